"""Normal-theory maximum likelihood at one level: ML, MLM, MLMV, MLR and MLF, with or without missing data."""

from semsyntax.estimators.normal.complete import Normal
from semsyntax.estimators.normal.incomplete import Incomplete

__all__ = ["Incomplete", "Normal"]
