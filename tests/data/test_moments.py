import numpy as np
import pytest

from semsyntax.data.moments import scatter


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("centre", [0, 5, 1e8])
@pytest.mark.parametrize("size", [30, 12_345])
def test_moments_keep_their_digits_wherever_the_data_lie(size, centre, weighted):
    rng = np.random.default_rng(1)
    values, weights = centre + rng.normal(size=(size, 3)), rng.random(size) if weighted else None
    found = scatter(values, weights).moments(("a", "b", "c"))
    assert found.mean == pytest.approx(np.average(values, axis=0, weights=weights), rel=1e-12, abs=1e-13)
    assert found.cov == pytest.approx(np.cov((values - centre).T, aweights=weights, bias=True), abs=1e-12)
