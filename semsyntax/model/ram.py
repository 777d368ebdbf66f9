"""A block of the table as RAM matrices, with the factored Jacobian of its moments.

`A` holds the paths, `S` the (residual) covariances and `m` the intercepts, over the observed variables
and then the latent ones. With `B = (I - A)^-1`, `T` its observed rows and `C = T S B'`, every row of the
table moves the implied moments by

    dSigma = h (u v' + v u')        dmu = c u

where `u` is a column of `T`, and `v` one of `T` or of `C`. So all that an estimator needs comes from
gathers out of small Gram matrices, and no matrix of moments by moments is formed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from semsyntax.model.table import Block, Op, Status, Table
from semsyntax.numerics.arrays import Floats, Indices

PATH, COVARIANCE, INTERCEPT, ELSEWHERE = range(4)


class Picked(NamedTuple):
    cells: Indices
    u: Indices
    v: Indices
    h: Floats
    c: Indices  # among the variables' means, followed by 1 and 0


class Ram:
    """Where each row of one block stands in the matrices.

    In a conditional table the covariates have no moments of their own, so that `Implied.cov` and `.mean`
    are those given covariates of 0. `joint` keeps their moments all the same.
    """

    def __init__(self, table: Table, block: Block, joint: bool = False) -> None:
        self.block = block
        self.names = block.observed + block.latents
        self.observed, self.size = len(block.observed), len(self.names)
        index = {name: position for position, name in enumerate(self.names)}
        skipped = Status.SAMPLE if table.conditional and not joint else None
        cells = []
        for position in table.members[block.place]:
            lhs, op, rhs, _, _, status = table.rows[position][:6]
            if status is skipped:
                continue
            if op is Op.COVARIANCE:
                cells.append((position, COVARIANCE, index[lhs], index[rhs]))
            elif op is Op.LOADING:
                cells.append((position, PATH, index[rhs], index[lhs]))
            elif op is Op.INTERCEPT:
                cells.append((position, INTERCEPT, index[lhs], 0))
            elif op is Op.REGRESSION or op is Op.COMPOSITE:
                cells.append((position, PATH, index[lhs], index[rhs]))
        # The last cell stands for every row that is not in these matrices.
        cells.append((len(table.rows), ELSEWHERE, 0, 0))
        self.rows, self.kind, self.i, self.j = np.array(list(zip(*cells, strict=True)), dtype=np.intp)
        is_path, is_covariance, is_intercept = (self.kind == kind for kind in (PATH, COVARIANCE, INTERCEPT))
        self.paths, self.covariances, self.intercepts = (
            (self.rows[of_kind], self.i[of_kind], self.j[of_kind])
            for of_kind in (is_path, is_covariance, is_intercept)
        )
        leaves = np.bincount(self.paths[2], minlength=self.size)
        self.sources = leaves.nonzero()[0]
        self.chained = bool(leaves[self.paths[1]].any())  # whether one path leads on to another
        self.v = self.j + self.size * is_path
        self.h = is_path + is_covariance / (1 + (self.i == self.j))
        self.c = np.where(is_path, self.j, self.size + 1 - is_intercept)
        self._picked: tuple[Indices, Picked] | None = None

    def cells(self, rows: Indices) -> Indices:
        """The cell of each table row."""
        found = self.rows.searchsorted(rows)
        return np.where(self.rows[found] == rows, found, len(self.rows) - 1)

    def pick(self, rows: Indices) -> Picked:
        """The factors of some rows. The optimiser asks for the same ones at every step."""
        if self._picked is None or self._picked[0] is not rows:
            cells = self.cells(rows)
            self._picked = rows, Picked(cells, self.i[cells], self.v[cells], self.h[cells], self.c[cells])
        return self._picked[1]

    def matrices(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """`A`, `S` and `m`, from a value for each row of the table. Any number type will do."""
        square = self.size, self.size
        a, s, m = (np.zeros(shape, values.dtype) for shape in (square, square, self.size))
        rows, i, j = self.paths
        a[i, j] = values[rows]
        rows, i, j = self.covariances
        s[i, j] = s[j, i] = values[rows]
        rows, i, _ = self.intercepts
        m[i] = values[rows]
        return a, s, m

    def at(self, values: Floats) -> "Implied":
        """Raises `LinAlgError` where a feedback loop makes `I - A` singular."""
        b, s, m = self.matrices(values)
        if self.chained:  # only the few variables that paths leave need inverting
            leaving = b[:, self.sources]
            b[:, self.sources] = leaving @ np.linalg.inv(np.eye(len(self.sources)) - leaving[self.sources])
        b.ravel()[:: self.size + 1] += 1
        return Implied(self, b, s, m)


def ram_of(table: Table, block: Block, joint: bool = False) -> Ram:
    """The block's `Ram`, made once for each table."""
    key = block.place, joint and table.conditional
    if key not in table.lowered:
        table.lowered[key] = Ram(table, block, joint)
    ram: Ram = table.lowered[key]
    return ram


class Implied:
    """The moments that one block implies. `total_` ones cover the latent variables too."""

    def __init__(self, ram: Ram, b: Floats, s: Floats, m: Floats) -> None:
        self.ram, self.b, self.s, self.m = ram, b, s, m
        self.total_cov: Floats = b.dot(s).dot(b.T)
        self.total_mean: Floats = b.dot(m)
        self.cov = self.total_cov[: ram.observed, : ram.observed]
        self.mean = self.total_mean[: ram.observed]

    @property
    def slopes(self) -> Floats:
        """The total effects of the covariates: observed variables by covariates."""
        return self.b[: self.ram.observed, len(self.ram.block.outcomes) : self.ram.observed]

    @cached_property
    def basis(self) -> Floats:
        """`[B, B S B']`, whose observed rows are `[T, C]`."""
        return np.concatenate([self.b, self.total_cov], axis=1)

    def jacobian(self, rows: Indices, total: bool = False) -> "Jacobian":
        """The derivatives by any rows of the table, free or fixed. `total` covers latent variables too."""
        return Jacobian(self, self.ram.pick(rows), self.ram.size if total else self.ram.observed)


class Jacobian:
    """The factored derivatives of the moments, one column for each row asked for."""

    def __init__(self, implied: Implied, picked: Picked, variables: int) -> None:
        self.implied, self.basis = implied, implied.basis[:variables]
        self.cells, self.u, self.v, self.h, self._c = picked

    @cached_property
    def c(self) -> Floats:
        return np.concatenate([self.implied.total_mean, (1, 0)])[self._c]

    @cached_property
    def mean(self) -> Floats:
        """dmu: variables by rows."""
        return np.asarray(self.basis[:, self.u] * self.c)

    def cov(self, i: Indices, j: Indices) -> Floats:
        """dSigma[i, j]: the cells given, by rows."""
        u, v = self.basis[:, self.u] * self.h, self.basis[:, self.v]
        return np.asarray(u[i] * v[j] + v[i] * u[j])

    def slopes(self, i: Indices, j: Indices) -> Floats:
        """dB[i, j], the total effect of variable j on variable i: the cells given, by rows."""
        ram = self.implied.ram
        onward = self.implied.b[ram.j[self.cells]].T * (ram.kind[self.cells] == PATH)
        return np.asarray(self.basis[:, self.u][i] * onward[j])

    def chain(self, by_cov: Floats, by_mean: Floats | None = None) -> Floats:
        """The gradient of f, where `df = tr(by_cov dSigma) + by_mean' dmu` and `by_cov` is symmetric."""
        t = self.basis[:, : self.implied.ram.size]
        gradient: Floats = 2 * self.h * t.T.dot(by_cov).dot(self.basis)[self.u, self.v]
        return gradient if by_mean is None else gradient + self.c * (by_mean @ t)[self.u]

    def quadratic(self, vectors: Floats) -> Floats:
        """`e' dSigma e` for each row `e` of `vectors`."""
        projected = vectors @ self.basis
        return np.asarray(2 * self.h * projected[:, self.u] * projected[:, self.v])

    def times(self, vector: Floats) -> Floats:
        """`dSigma vector`: variables by rows."""
        projected = vector @ self.basis
        return np.asarray(
            self.h * (self.basis[:, self.u] * projected[self.v] + self.basis[:, self.v] * projected[self.u])
        )

    def _gathers(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        gram = self.basis.T @ weight @ self.basis
        from_u = gram.take(self.u, 0)
        return from_u.take(self.u, 1), from_u.take(self.v, 1), gram.take(self.v, 0).take(self.v, 1)

    def traces(self, x: Floats, y: Floats | None = None) -> Floats:
        """`tr(x dSigma_k y dSigma_l) / 2` for symmetric `x` and `y`; `y` is `x` if not given."""
        uu, uv, vv = self._gathers(x)
        if y is None:
            traces = np.multiply(uu, vv, out=uu)
            traces += np.multiply(uv, uv.T, out=vv)
        else:
            uu_y, uv_y, vv_y = self._gathers(y)
            traces = (uu * vv_y + vv * uu_y + uv * uv_y.T + uv.T * uv_y) / 2
        traces *= self.h
        traces *= self.h[:, None]
        return np.asarray(traces)

    def curvature(self, by_cov: Floats, by_mean: Floats | None = None) -> Floats:
        """The part of f's Hessian that comes from the second derivatives of the moments; see `chain`."""
        implied, ram = self.implied, self.implied.ram
        paths = np.flatnonzero(ram.kind[self.cells] == PATH)
        i, j = self.u[paths], ram.j[self.cells[paths]]
        t = self.basis[:, : ram.size]
        gram = t.T @ by_cov @ self.basis
        pull = np.zeros(ram.size) if by_mean is None else by_mean @ t
        left, right = gram[i], implied.basis[j]
        part = 2 * self.h * (left[:, self.u] * right[:, self.v] + left[:, self.v] * right[:, self.u])
        part += pull[i, None] * right[:, self.u] * self.c
        by_path = 2 * gram[:, ram.size :] + np.outer(pull, implied.total_mean)
        part[:, paths] += (implied.b[np.ix_(j, i)] * by_path[np.ix_(i, j)]).T
        curvature = np.zeros((len(self.cells), len(self.cells)))
        curvature[:, paths] = part.T
        curvature[paths] = part
        return curvature
