"""What puts an expected change on the scale of `std_all`, for rows in the table or not."""

import math
from collections.abc import Sequence

import numpy as np

from semsyntax.estimators.solution import Solution
from semsyntax.model.table import Form, Op, Place, Row
from semsyntax.numerics.arrays import Floats


def _deviations(solution: Solution, place: Place) -> dict[str, tuple[float, float]]:
    """Each variable's total and residual standard deviation."""
    implied = solution.implied[place]
    variances = np.array([implied.total_cov.diagonal(), implied.s.diagonal()])
    total, residual = np.sqrt(np.where(variances > 0, variances, np.nan)).tolist()
    return dict(zip(implied.ram.names, zip(total, residual, strict=True), strict=True))


def standard_units(solution: Solution, rows: Sequence[Row]) -> Floats:
    """The factor for each row, at the present estimates. NaN where there is no such scale."""
    if solution.table.form is Form.CLASSES:
        return np.full(len(rows), np.nan)
    known = {place: _deviations(solution, place) for place in {row.place for row in rows}}

    def unit(row: Row) -> float:
        sd = known[row.group, row.level]
        if row.op is Op.COVARIANCE:
            return sd[row.lhs][0] ** -2 if row.lhs == row.rhs else 1 / (sd[row.lhs][1] * sd[row.rhs][1])
        if row.op is Op.LOADING:
            return sd[row.lhs][0] / sd[row.rhs][0]
        if row.op is Op.REGRESSION:
            return sd[row.rhs][0] / sd[row.lhs][0]
        return math.nan if row.op is Op.SCALE else 1 / sd[row.lhs][0]

    return np.array([unit(row) for row in rows])
