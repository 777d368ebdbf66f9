"""What a model with two levels adds to a fit."""

from semsyntax.inference.levels.comparison import level_fit
from semsyntax.inference.levels.scores import factor_scores
from semsyntax.inference.levels.variances import intraclass

__all__ = ["factor_scores", "intraclass", "level_fit"]
