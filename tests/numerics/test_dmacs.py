import numpy as np
import pytest
from scipy import stats

from semsyntax.numerics.dmacs import Curve, linear_gap, ordinal_gap


@pytest.mark.parametrize("slope", [0.5, -2, 40])
def test_probit_curves_have_a_closed_form(slope):
    """Each curve is the probability that a normal response passes its threshold."""
    mean, variance, slopes, thresholds = 0.3, 1.7, np.array([slope, 1.1]), np.array([0.4, -0.6])
    spread = np.sqrt(1 + slopes**2 * variance)
    limits, loadings = (slopes * mean - thresholds) / spread, slopes * np.sqrt(variance) / spread

    def both(i, j):
        r = loadings[i] * loadings[j]
        return stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(limits[[i, j]])

    gap = ordinal_gap(Curve(slope, thresholds[:1]), Curve(1.1, thresholds[1:]), mean, variance)
    assert gap.signed == pytest.approx(-np.diff(stats.norm.cdf(limits))[0], abs=1e-12)
    assert gap.size**2 == pytest.approx(both(0, 0) - 2 * both(0, 1) + both(1, 1), abs=1e-7)


def test_a_linear_item_on_two_factors():
    mean, cov, loadings = np.array([0.5, -1]), np.array([[1, 0.6], [0.6, 2]]), np.array([0.3, -0.2])
    gaps = 0.1 + np.random.default_rng(1).multivariate_normal(mean, cov, 200_000) @ loadings
    assert linear_gap(0.1, loadings, mean, cov) == pytest.approx(
        (np.sqrt(np.mean(gaps**2)), gaps.mean()), rel=5e-3
    )
