"""The estimates, with the matrices and traces that inference shares. Each is computed once, when used."""

import math
from functools import cached_property

import numpy as np

from semsyntax.estimators.contract import Information
from semsyntax.estimators.problem import State
from semsyntax.model.counting import count_statistics
from semsyntax.model.ram import Implied, ram_of
from semsyntax.model.table import Place
from semsyntax.numerics.arrays import Floats, Indices
from semsyntax.numerics.blocks import Blocks, Inverse


class Solution:
    def __init__(self, state: State, converged: bool, iterations: int, active: Indices) -> None:
        self.state, self.converged, self.iterations = state, converged, iterations
        self.active = active  # the inequalities and bounds that hold the estimates back
        self.problem = problem = state.problem
        self.family, self.table, self.parameters = problem.family, problem.table, problem.parameters
        self.estimator = problem.family.estimator
        self._inverses: dict[Information, Inverse] = {}

    @cached_property
    def values(self) -> Floats:
        """The estimate of every row of the table."""
        return self.family.complete(self.table, self.state.values)

    @cached_property
    def implied(self) -> dict[Place, Implied]:
        """Each block's joint moments, covariates included."""
        return {b.place: ram_of(self.table, b, joint=True).at(self.values) for b in self.table.blocks}

    @cached_property
    def binding(self) -> Floats | None:
        """The Jacobian of the equalities and of the active inequalities."""
        if not self.problem.constraints:
            return None
        theta = self.state.theta
        active = self.problem.inequalities(theta).jacobian[self.active]
        return np.concatenate([self.problem.equalities(theta).jacobian, active])

    def inverse(self, kind: Information | None = None) -> Inverse:
        """The inverse information within the constraints; by default, that of the standard errors."""
        kind = kind or self.estimator.information
        if kind not in self._inverses:
            self._inverses[kind] = Inverse(self.state.information(kind), self.binding)
        return self._inverses[kind]

    @cached_property
    def meat(self) -> Blocks:
        return self.state.information(Information.FIRST_ORDER)

    @cached_property
    def npar(self) -> int:
        """The free parameters, net of equalities."""
        if not self.problem.constraints:
            return self.parameters.size
        if not len(self.active):
            return self.inverse().rank
        equalities = self.problem.equalities(self.state.theta).jacobian
        return Inverse(self.state.information(Information.EXPECTED), equalities).rank

    @property
    def df(self) -> int:
        return count_statistics(self.table) - self.npar

    @property
    def logl(self) -> float:
        return self.family.log_likelihoods(self)[0]

    @property
    def chisq(self) -> float:
        saturated = self.family.saturated_value
        return math.nan if saturated is None else max(2 * (self.state.value - saturated), 0.0)

    @cached_property
    def first_trace(self) -> float:
        """`tr(U V)`: the mean of `chisq` if the model holds."""
        return sum(point.saturated_trace() for point in self.state.points) - self.inverse().trace(self.meat)

    @cached_property
    def second_trace(self) -> float:
        """`tr((U V)^2)`: half the variance of `chisq` if the model holds."""
        groups = self.parameters.groups
        spreads = [point.spread(share.rows) for point, share in zip(self.state.points, groups, strict=True)]
        parts = [
            (g.parameters, g.collapse_both(cross)) for g, (_, cross) in zip(groups, spreads, strict=True)
        ]
        cross = self.inverse().trace(Blocks(self.parameters.size, parts))
        product = self.meat @ self.inverse().dense()
        return sum(square for square, _ in spreads) - 2 * cross + float(np.vdot(product, product.T))
