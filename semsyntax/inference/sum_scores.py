"""The reliability of a sum of ordinal answers, from a model of their latent responses (Green and Yang 2009).

An item's expected answer is a function of one normal variable. With its coefficients `c` in the orthonormal
Hermite polynomials, two items covary by `sum_n c_n c'_n r^n` (Mehler's formula), whatever the link.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from semsyntax.numerics.arrays import Floats

_TERMS = 400  # enough for correlations up to 0.97
_GRID = np.linspace(-10, 10, 801)


class Answer(NamedTuple):
    coefficients: Floats  # from the first power on
    variance: float


def _weighted_hermite(x: Floats) -> Iterator[Floats]:
    """The orthonormal polynomials from degree 0 on, times the normal density."""
    before, now = np.zeros(x.shape), np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    for n in range(_TERMS + 1):
        yield now
        before, now = now, (x * now - math.sqrt(n) * before) / math.sqrt(n + 1)


def _variance(above: Floats) -> float:
    """Of an answer coded 0, 1, 2, ..., from its chances of lying above each threshold."""
    return float((2 * np.arange(len(above)) + 1) @ above - above.sum() ** 2)


def continuous(sd: float) -> Answer:
    return Answer(sd * np.eye(1, _TERMS)[0], sd**2)


def probit(cuts: list[Floats]) -> Iterator[Answer]:
    """Items whose standard normal responses are cut at these thresholds."""
    terms = np.array(list(_weighted_hermite(np.concatenate([np.zeros(0), *cuts]))))[:-1]
    terms /= np.sqrt(np.arange(1, _TERMS + 1))[:, None]
    for own, end in zip(cuts, np.cumsum([len(own) for own in cuts]), strict=True):
        yield Answer(terms[:, end - len(own) : end].sum(axis=1), _variance(special.ndtr(-own)))


def logit(cuts: list[Floats], slopes: Floats) -> Iterator[Answer]:
    """Items that lie above a threshold with the chance `expit(slope z - cut)`, for a standard normal `z`."""
    terms = np.array(list(_weighted_hermite(_GRID))) * (_GRID[1] - _GRID[0])
    for own, slope in zip(cuts, slopes, strict=True):
        moments = terms @ special.expit(slope * _GRID[:, None] - own)
        yield Answer(moments[1:].sum(axis=1), _variance(moments[0]))


def sum_reliability(answers: list[Answer], loadings: Floats, correlations: Floats, signs: Floats) -> float:
    """The share of the variance of the signed sum that one factor explains. `loadings` are standardised."""
    coefficients = np.array([answer.coefficients for answer in answers]).T * signs
    apart = correlations - np.diag(correlations.diagonal())
    if max(np.abs(apart).max(), np.abs(loadings).max()) > 1 + 1e-9:
        return math.nan
    true, total, power = 0.0, sum(answer.variance for answer in answers), np.ones(apart.shape)
    for n, own in enumerate(coefficients, start=1):
        power = np.where(np.abs(power) > 1e-16, power * apart, 0.0)
        true += float(own @ loadings**n) ** 2
        total += float(own @ power @ own)
        if not power.any() and np.abs(loadings).max() ** n < 1e-8:
            break
    return true / total
