"""Measurement invariance across groups: the ladder of models, and the search for partial invariance."""

from semsyntax.analyses.invariance.analysis import invariance

__all__ = ["invariance"]
