"""dMACS from the figures that a paper prints. For a model fitted here, see `Fit.effect_sizes`.

A positive signed dMACS means that, at equal factor values, the reference group scores higher.
"""

from semsyntax.analyses.published.figures import (
    Dmacs,
    curves,
    graded,
    linear,
    pooled_sd,
    sd_from_shares,
    unstandardize,
)
from semsyntax.analyses.published.table import from_table

__all__ = [
    "Dmacs",
    "curves",
    "from_table",
    "graded",
    "linear",
    "pooled_sd",
    "sd_from_shares",
    "unstandardize",
]
