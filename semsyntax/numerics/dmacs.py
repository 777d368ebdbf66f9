"""dMACS (Nye & Drasgow 2011): the distance between two groups' expected item scores, in item SDs.

The gap is the reference group's curve minus the focal group's, averaged over the focal group's factor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from semsyntax.numerics.arrays import Floats

_REACH = 8.5  # factor SDs on each side of the mean; the normal density is 1e-16 there
_MOST_NODES = 200_001


class Gap(NamedTuple):
    """The root mean square and the mean of the gap, in the item's units. Divide by the SD for dMACS."""

    size: float
    signed: float


class Curve(NamedTuple):
    """An ordinal item scored 0, 1, ...: `P(Y > c) = F(slope * factor - thresholds[c])`.

    `F` is logistic or standard normal, so divide a probit item's figures by its residual SD first.
    """

    slope: float
    thresholds: Floats
    link: str = "probit"

    def expected(self, factor: Floats) -> Floats:
        predictor = self.slope * factor[:, None] - self.thresholds
        return np.asarray((expit(predictor) if self.link == "logit" else ndtr(predictor)).sum(axis=1))


def linear_gap(intercept: float, loadings: Floats | float, mean: Floats | float, cov: Floats | float) -> Gap:
    """From the differences in intercept and loadings, and the moments of one factor or several."""
    slopes = np.atleast_1d(loadings)
    signed = float(intercept + slopes @ np.atleast_1d(mean))
    variance = float(slopes @ np.atleast_2d(cov) @ slopes)
    return Gap(math.hypot(signed, math.sqrt(max(variance, 0))), signed)


def ordinal_gap(reference: Curve, focal: Curve, mean: float, variance: float) -> Gap:
    """By the trapezoid rule, which is exact to rounding once its step resolves the steeper curve."""
    sd = math.sqrt(variance)
    steepest = max(abs(reference.slope) * sd, abs(focal.slope) * sd, 1)
    z = np.linspace(-_REACH, _REACH, int(min(2 * _REACH * steepest / 0.25, _MOST_NODES)))
    factor = mean + sd * z
    return weighted_gap(reference.expected(factor) - focal.expected(factor), np.exp(-(z**2) / 2))


def weighted_gap(gaps: Floats, weights: Floats) -> Gap:
    shares = weights / weights.sum()
    return Gap(math.sqrt(shares @ gaps**2), float(shares @ gaps))


def pooled_sd(sd_reference: float, n_reference: float, sd_focal: float, n_focal: float) -> float:
    """Nye and Drasgow average the two SDs, not their squares."""
    total = (n_reference - 1) * sd_reference + (n_focal - 1) * sd_focal
    return total / (n_reference + n_focal - 2)
