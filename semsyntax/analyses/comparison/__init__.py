"""Comparing models: from their fits, or from the figures that another program printed."""

from semsyntax.analyses.comparison.fits import compare
from semsyntax.analyses.comparison.printed import criteria

__all__ = ["compare", "criteria"]
