"""Means and covariances, by a stable update that takes the rows in blocks."""

from typing import NamedTuple

import numpy as np

from semsyntax.data.sample import Group, Moments
from semsyntax.numerics.arrays import Floats

_BLOCK_ROWS = 5000  # a centred block stays in the processor's cache
_PANEL_ROWS, _NARROW = 1000, 32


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


def _products(block: Floats) -> Floats:
    """`block.T @ block` without its last row. BLAS is twice as fast on narrow data in short panels."""
    if block.shape[1] > _NARROW:
        return np.asarray(block.T @ block)[:-1]
    panels = (block[first : first + _PANEL_ROWS] for first in range(0, len(block), _PANEL_ROWS))
    return np.asarray(sum(panel[:, :-1].T @ panel for panel in panels))


def scatter(values: Floats, weights: Floats | None = None) -> Scatter:
    """One pass over complete rows, shifted by a rough mean so that no digits cancel."""
    size, width = values.shape
    weight = float(size if weights is None else weights.sum())
    shift = values[:: max(size // 512, 1)].mean(axis=0) if weights is None else weights @ values / weight
    # The last column is 1, so that one product gives the sums and the squares.
    buffer = np.ones((min(_BLOCK_ROWS, size), width + 1), order="F")
    total = np.zeros((width, width + 1))
    for first in range(0, size, _BLOCK_ROWS):
        rows = values[first : first + _BLOCK_ROWS]
        block = buffer[: len(rows)]
        np.subtract(rows, shift, out=block[:, :width])
        if weights is not None:
            block = block * np.sqrt(weights[first : first + _BLOCK_ROWS, None])
        total += _products(block)
    offset, squares = total[:, width] / weight, total[:, :width]
    return Scatter(weight, shift + offset, (squares + squares.T) / 2 - weight * np.outer(offset, offset))


def group_moments(group: Group) -> Moments:
    """The weighted moments of complete data, with divisor N."""
    if group.values is None:
        assert group.moments is not None
        return group.moments
    return scatter(group.values, group.weights).moments(group.names)
