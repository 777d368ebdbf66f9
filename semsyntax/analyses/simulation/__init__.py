"""Drawing data from a model with values, or from a fit."""

from semsyntax.analyses.simulation.frames import simulate

__all__ = ["simulate"]
