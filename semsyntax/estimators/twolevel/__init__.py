"""Maximum likelihood for continuous variables at two levels."""

from semsyntax.estimators.twolevel.family import TwoLevel

__all__ = ["TwoLevel"]
