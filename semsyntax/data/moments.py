"""Means and covariances, by a stable update that takes the rows in blocks."""

from typing import NamedTuple

import numpy as np

from semsyntax.data.sample import Group, Moments
from semsyntax.numerics.arrays import Floats

_BLOCK_CELLS = 40_000  # a centred block stays in the processor's cache


class Scatter(NamedTuple):
    """The total weight, the means, and the sums of squares and products about them."""

    weight: float
    mean: Floats
    squares: Floats

    def merged(self, other: "Scatter") -> "Scatter":
        """The update of Chan, Golub and LeVeque (1979)."""
        weight = self.weight + other.weight
        step, share = other.mean - self.mean, other.weight / weight
        between = np.outer(step, step) * (self.weight * share)
        return Scatter(weight, self.mean + share * step, self.squares + other.squares + between)

    def moments(self, names: tuple[str, ...]) -> Moments:
        return Moments(names, self.mean, self.squares / self.weight)


def scatter(values: Floats, weights: Floats | None = None) -> Scatter:
    """One pass over complete rows, shifted by a rough mean so that no digits cancel."""
    size, width = values.shape
    step = max(_BLOCK_CELLS // (width + 1), 4 * width)
    if weights is None:
        shift = values[:: max(size // 512, 1)].mean(axis=0)
    else:
        shift = weights @ values / weights.sum()
    # The last column is 1, so that one product gives the weight, the sums and the squares.
    buffer = np.ones((min(step, size), width + 1), order="F")
    total = np.zeros((width + 1, width + 1))
    for first in range(0, size, step):
        rows = values[first : first + step]
        block = buffer[: len(rows)]
        np.subtract(rows, shift, out=block[:, :width])
        if weights is not None:
            block = block * np.sqrt(weights[first : first + step, None])
        total += block.T @ block
    weight = float(total[width, width])
    offset = total[width, :width] / weight
    return Scatter(weight, shift + offset, total[:width, :width] - weight * np.outer(offset, offset))


def group_moments(group: Group) -> Moments:
    """The weighted moments of complete data, with divisor N."""
    if group.values is None:
        assert group.moments is not None
        return group.moments
    return scatter(group.values, group.weights).moments(group.names)
