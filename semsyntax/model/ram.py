"""A block of the table as RAM matrices, with the factored Jacobian of its moments.

`A` holds the paths, `S` the (residual) covariances and `m` the intercepts, over the observed variables
and then the latent ones. With `B = (I - A)^-1`, `T` its observed rows and `C = T S B'`, every row of the
table moves the implied moments by

    dSigma = h (u v' + v u')        dmu = c u

where `u` is a column of `T`, and `v` one of `T` or of `C`. So all that an estimator needs comes from
gathers out of small Gram matrices, and no matrix of moments by moments is formed.
"""

from functools import cached_property

import numpy as np

from semsyntax.model.table import Block, Op, Status, Table
from semsyntax.numerics.arrays import Floats, Indices

PATH, COVARIANCE, INTERCEPT, ELSEWHERE = range(4)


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
        self.rows, self.kind, self.i, self.j = np.array(cells, dtype=np.intp).T
        self.paths, self.covariances, self.intercepts = (
            (self.rows[of_kind], self.i[of_kind], self.j[of_kind])
            for of_kind in (self.kind == PATH, self.kind == COVARIANCE, self.kind == INTERCEPT)
        )
        self.sources = np.flatnonzero(np.bincount(self.paths[2], minlength=1))
        is_path = self.kind == PATH
        self.v = self.j + self.size * is_path
        self.h = np.where(self.kind == COVARIANCE, np.where(self.i == self.j, 0.5, 1.0), 1.0 * is_path)
        self.c = np.where(is_path, self.j, np.where(self.kind == INTERCEPT, self.size, self.size + 1))

    def cells(self, rows: Indices) -> Indices:
        """The cell of each table row."""
        found = self.rows.searchsorted(rows)
        return np.where(self.rows[found] == rows, found, len(self.rows) - 1)

    def matrices(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """`A`, `S` and `m`, from a value for each row of the table. Any number type will do."""
        a, s = np.zeros((2, self.size, self.size), values.dtype)
        m = np.zeros(self.size, values.dtype)
        rows, i, j = self.paths
        a[i, j] = values[rows]
        rows, i, j = self.covariances
        s[i, j] = s[j, i] = values[rows]
        rows, i, _ = self.intercepts
        m[i] = values[rows]
        return a, s, m

    def at(self, values: Floats) -> "Implied":
        """Raises `LinAlgError` where a feedback loop makes `I - A` singular."""
        a, s, m = self.matrices(values)
        # Only the few variables that paths leave need inverting.
        leaving = a[:, self.sources]
        among = leaving[self.sources]
        b = np.eye(self.size)
        b[:, self.sources] += leaving @ np.linalg.inv(np.eye(len(among)) - among) if among.any() else leaving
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
        self.total_cov: Floats = b @ s @ b.T
        self.total_mean: Floats = b @ m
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
        return Jacobian(self, self.ram.cells(rows), self.ram.size if total else self.ram.observed)


class Jacobian:
    """The factored derivatives of the moments, one column for each row asked for."""

    def __init__(self, implied: Implied, cells: Indices, variables: int) -> None:
        ram = implied.ram
        self.implied, self.cells = implied, cells
        self.basis = implied.basis[:variables]
        self.u, self.v, self.h = ram.i[cells], ram.v[cells], ram.h[cells]
        self.c = np.concatenate([implied.total_mean, (1, 0)])[ram.c[cells]]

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
        gradient: Floats = 2 * self.h * (t.T @ by_cov @ self.basis)[self.u, self.v]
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
            traces = uu * vv + uv * uv.T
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
