"""What a latent class fit says about its classes, its rows and its indicators."""

from semsyntax.inference.classes.membership import class_sizes, posterior
from semsyntax.inference.classes.profiles import profiles
from semsyntax.inference.classes.residuals import bivariate_residuals

__all__ = ["bivariate_residuals", "class_sizes", "posterior", "profiles"]
