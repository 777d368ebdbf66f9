"""The fractional Bayes factors, and what they say in words."""

import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1

from semsyntax.numerics.arrays import Floats

STRONG = 3.4  # odds of 30
_MODERATE = 1.1  # odds of 3


def log_gamma_share(shape: Floats | float, x: Floats) -> Floats:
    """The log of the regularised lower incomplete gamma function, also where that underflows."""
    shapes, x = np.broadcast_arrays(shape, x)
    share = gammainc(shapes, x)
    tiny = share < 1e-280
    result = np.log(np.where(tiny, 1, share))
    a, x = shapes[tiny], x[tiny]
    result[tiny] = a * np.log(x) - x - gammaln(a + 1) + np.log(hyp1f1(1, a + 1, x))
    return np.asarray(result)


def log_bayes_factors(q: Floats, groups: Floats) -> tuple[Floats, Floats]:
    """For invariance: against any covariance, and against a positive one. The fraction is 1 / groups."""
    h = np.maximum(q / 2, 1e-200)
    against_any = (
        (groups - 1) * (np.log(h) / 2 - h / groups) - gammaln(groups / 2) + np.log(np.pi * groups) / 2
    )
    return against_any, against_any + log_gamma_share(0.5, h / groups) - log_gamma_share(groups / 2, h)


def verdict(log_factor: float) -> str:
    if np.isnan(log_factor):
        return "not tested"
    size = abs(log_factor)
    strength = "strong" if size > STRONG else "moderate" if size > _MODERATE else "weak"
    return f"{strength} evidence {'against' if log_factor < 0 else 'for'} invariance"
