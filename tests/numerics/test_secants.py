import numpy as np
import pytest

from semsyntax.numerics.blocks import Blocks, Inverse
from semsyntax.numerics.secants import Secants


@pytest.mark.parametrize("count", [0, 1, 5, 15])
def test_it_equals_the_dense_update_by_the_last_twelve_steps(count):
    rng = np.random.default_rng(count)
    metric, hessian = (np.cov(rng.normal(size=(20, 60))) for _ in range(2))
    steps, gradient = rng.normal(size=(count, 20)), rng.normal(size=20)
    secants, dense = Secants(20), np.linalg.inv(metric)
    for step in steps:
        secants.add(step, hessian @ step)
    for step in steps[-12:]:
        change = hessian @ step
        turn = np.eye(20) - np.outer(step, change) / (step @ change)
        dense = turn @ dense @ turn.T + np.outer(step, step) / (step @ change)
    inverse = Inverse(Blocks(20, [(np.arange(20), metric)]))
    assert secants.solve(inverse, gradient) == pytest.approx(dense @ gradient)
