"""Random combinations of the rows of one group's Jacobian, which have its rank at a fraction of its size.

In factored form a combination `e' dSigma f` costs two small products, so the Jacobian itself, with a row
for each moment, is never formed.

An ordinal variable's statistics are raw moments times its scale `s`. Dividing a row by its scales leaves the
rank alone, and leaves `dSigma[i, j] + Sigma[i, j] (g[i] + g[j])` with `g = ds / s`: no square root remains.
What follows from the parameters (`g` under theta, the residual variance under delta) gets a column of its
own, which the row for `i = j` then determines.
"""

from typing import NamedTuple

import numpy as np

from semsyntax.model.counting import carries_scale
from semsyntax.model.identification.arithmetic import Arithmetic, Array
from semsyntax.model.ram import PATH, Ram
from semsyntax.model.table import Op, Table
from semsyntax.numerics.arrays import Indices


class Level(NamedTuple):
    """One block's moments, as `ram.Implied` has them in floats."""

    ram: Ram
    b: Array
    basis: Array  # [T, C]
    total_mean: Array


def _level(ram: Ram, values: Array, table: Table, field: Arithmetic) -> Level:
    a, s, m = ram.matrices(values)
    b, leaving = np.eye(ram.size, dtype=field.dtype), a[:, ram.sources]
    among = field.reduce(np.eye(len(ram.sources), dtype=field.dtype) - leaving[ram.sources])
    b[:, ram.sources] = field.reduce(b[:, ram.sources] + field.dot(leaving, field.inverse(among)))
    t = b[: ram.observed]
    names = [name for name in ram.block.outcomes if name in table.categories] if table.delta else []
    if names:  # the residual variances that give each latent response the variance `s^-2`
        i = np.array([ram.names.index(name) for name in names])
        scale = values[[table.positions[name, Op.SCALE, name, *ram.block.place] for name in names]]
        s[i, i] = 0
        explained = field.reduce(field.dot(t[i], s) * t[i]).sum(axis=1)
        rest = field.reduce(field.reciprocal(field.reduce(scale * scale)) - explained)
        s[i, i] = field.dot(field.inverse(field.reduce(b[np.ix_(i, i)] ** 2)), rest)
    return Level(ram, b, np.hstack([t, field.dot(field.dot(t, s), b.T)]), field.dot(b, m))


class Sketch:
    """One group at one set of values. `rows` are the free rows that it is differentiated by."""

    def __init__(self, table: Table, group: int, rows: Indices, values: Array, field: Arithmetic) -> None:
        blocks = [table.block(group, level + 1) for level in range(table.levels)]
        self.table, self.values, self.field = table, values, field
        self.levels = [_level(Ram(table, block), values, table, field) for block in blocks]
        self.index = {name: k for k, name in enumerate(dict.fromkeys(n for b in blocks for n in b.observed))}
        self.ordinal = [
            name
            for block in blocks
            for name in block.outcomes
            if name in table.categories and carries_scale(table, block, name)
        ]
        self.thresholds = [
            k for block in blocks for k in table.members[block.place] if table.rows[k].op is Op.THRESHOLD
        ]
        scaled = self.ordinal if table.delta else []
        self.scale_rows = [table.positions[name, Op.SCALE, name, group, 1] for name in scaled]
        derived = [table.positions[name, Op.COVARIANCE, name, group, 1] for name in scaled]
        self.rows = np.array([*rows, *derived], np.intp)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` combinations, by the rows asked for and then by one column for each ordinal variable."""
        field = self.field
        by_rows = np.zeros((count, len(self.rows)), field.dtype)
        by_scales = np.zeros((count, len(self.index)), field.dtype)
        column = {position: k for k, position in enumerate(self.rows.tolist())}
        weights = field.random(rng, count, len(self.index)) * int(self.table.means)  # of the means
        weights[:, [self.index[name] for name in self.ordinal]] = 0
        for position in self.thresholds:  # each statistic is a threshold less its variable's mean
            weight, variable = field.random(rng, count), self.index[self.table.rows[position].lhs]
            weights[:, variable] = field.reduce(weights[:, variable] - weight)
            by_scales[:, variable] += field.reduce(weight * self.values[position])
            if position in column:
                by_rows[:, column[position]] += weight
        for level in self.levels:
            variables = [self.index[name] for name in level.ram.block.observed]
            own, scales = self._combine(level, weights[:, variables], rng)
            by_rows += own
            by_scales[:, variables] += scales
        by_scales = field.reduce(by_scales[:, [self.index[name] for name in self.ordinal]])
        if not self.table.delta:
            return np.hstack([field.reduce(by_rows), by_scales])
        by_scales = field.reduce(by_scales * field.reciprocal(self.values[self.scale_rows]))
        for position, part in zip(self.scale_rows, by_scales.T, strict=True):
            if position in column:
                by_rows[:, column[position]] += part
        return field.reduce(by_rows)

    def _combine(self, level: Level, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One level's covariances, means and slopes: by the rows, and by each observed variable's `g`."""
        field, ram, reduce, dot = self.field, level.ram, self.field.reduce, self.field.dot
        cells, t = ram.cells(self.rows), level.basis[:, : ram.size]
        u, v = ram.i[cells], ram.v[cells]
        h = np.array([field.number(x) for x in (0, 0.5, 1)])[(2 * ram.h[cells]).astype(int)]
        c = np.concatenate([level.total_mean, (1, 0)])[ram.c[cells]]
        e, f = field.random(rng, 2, *weights.shape)
        left, right = dot(e, level.basis), dot(f, level.basis)
        by_rows = reduce(h * reduce(left[:, u] * right[:, v] + left[:, v] * right[:, u]))
        by_rows += reduce(dot(weights, t)[:, u] * c)
        observed = slice(ram.size, ram.size + ram.observed)
        by_scales = reduce(e * right[:, observed] + f * left[:, observed])
        by_scales += reduce(weights * level.total_mean[: ram.observed])
        if self.table.conditional and self.table.fixed_x and ram.block.covariates:
            effects = level.b[:, len(ram.block.outcomes) : ram.observed]
            e = field.random(rng, *weights.shape)
            onward = dot(field.random(rng, len(e), effects.shape[1]), effects.T)
            by_rows += reduce(dot(e, t)[:, u] * onward[:, ram.j[cells]]) * (ram.kind[cells] == PATH)
            by_scales += reduce(e * onward[:, : ram.observed])
        return by_rows, by_scales
