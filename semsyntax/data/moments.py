"""Means and covariances, by a stable update that takes the rows in blocks."""

from typing import NamedTuple

import numpy as np

from semsyntax.data.sample import Group, Moments
from semsyntax.numerics.arrays import Floats

_BLOCK_ROWS = 5000  # a centred block stays in the processor's cache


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
    weight = float(size if weights is None else weights.sum())
    some = values[:: max(size // 512, 1)]
    shift = some.mean(axis=0) if weights is None else weights @ values / weight
    # The shift takes a third of the time. Means within ten SDs of 0 cost only two digits without it.
    large = size > _BLOCK_ROWS and weights is None and values.flags.forc
    shifted = not (large and (np.abs(shift) < 10 * some.std(axis=0)).all())
    sums, squares, ones = np.zeros(width), np.zeros((width, width)), np.ones(min(_BLOCK_ROWS, size))
    for first in range(0, size, _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        block = values[rows] - shift if shifted else values[rows]
        root = ones[: len(block)]
        if weights is not None:
            root = np.sqrt(weights[rows])
            block *= root[:, None]
        sums += root @ block
        squares += block.T @ block
    offset = sums / weight
    return Scatter(weight, shift * shifted + offset, squares - weight * np.outer(offset, offset))


def group_moments(group: Group) -> Moments:
    """The weighted moments of complete data, with divisor N."""
    if group.values is None:
        assert group.moments is not None
        return group.moments
    return scatter(group.values, group.weights).moments(group.names)
