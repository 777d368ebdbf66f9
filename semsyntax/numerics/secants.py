"""Quasi-Newton corrections to a fixed inverse metric, from the last few steps."""

import numpy as np

from semsyntax.numerics.arrays import Floats
from semsyntax.numerics.blocks import Inverse

_KEPT = 12


class Secants:
    """L-BFGS in the matrix form of Byrd, Nocedal and Schnabel (1994), which needs no loop over the steps."""

    def __init__(self, size: int) -> None:
        self._steps, self._changes = np.empty((2, _KEPT, size))
        self._curvatures = np.empty(_KEPT)
        self._inverse = np.zeros((_KEPT, _KEPT))  # of the upper triangle of steps times changes
        self.count = 0

    def clear(self) -> None:
        self.count = 0

    def add(self, step: Floats, change: Floats) -> None:
        """`change` is that of the gradient over `step`. Their product must be positive."""
        if self.count == _KEPT:
            for kept in (self._steps, self._changes, self._curvatures):
                kept[:-1] = kept[1:]
            self._inverse[:-1, :-1] = self._inverse[1:, 1:]
            self.count -= 1
        k = self.count
        self._steps[k], self._changes[k] = step, change
        products = self._steps[: k + 1].dot(change)
        self._curvatures[k] = curvature = products[k]
        self._inverse[:k, k] = self._inverse[:k, :k].dot(products[:k]) / -curvature
        self._inverse[k, k] = 1 / curvature
        self.count += 1

    def solve(self, metric: Inverse, gradient: Floats) -> Floats:
        k = self.count
        if not k:
            return metric @ gradient
        steps, changes, inverse = self._steps[:k], self._changes[:k], self._inverse[:k, :k]
        shares = inverse.dot(steps.dot(gradient))
        solved: Floats = metric @ (gradient - shares.dot(changes))
        solved += (self._curvatures[:k] * shares - changes.dot(solved)).dot(inverse).dot(steps)
        return solved
