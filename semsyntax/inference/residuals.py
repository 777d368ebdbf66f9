"""The sample's statistics against the implied ones.

Every estimator acts like weighted least squares near its solution. With `W` its weight, `V` the covariance of
the statistics and `H = (Delta' W Delta)^-1`, the residuals have the covariance `Q V Q'`, where
`Q = I - Delta H Delta' W` (Maydeu-Olivares and Shi 2017).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from semsyntax.data.moment_statistics import moment_statistics
from semsyntax.data.sample import Moments
from semsyntax.data.statistics import Statistic, Statistics
from semsyntax.diagnostics import SemError
from semsyntax.estimators.least_squares import LeastSquares
from semsyntax.estimators.least_squares.weights import NormalTarget, Target, Whiten, normal_weight
from semsyntax.estimators.normal import Normal
from semsyntax.inference.estimates import Estimates
from semsyntax.model.counting import carries_mean
from semsyntax.model.scaling import Fitted, Structure
from semsyntax.model.table import Form, Op, Row, Status
from semsyntax.numerics.arrays import Floats, require_memory
from semsyntax.numerics.blocks import Blocks, Inverse
from semsyntax.numerics.linear import inverse_root


class _Comparison(NamedTuple):
    group: int
    keys: tuple[Statistic, ...]
    sample: Floats
    fitted: Fitted


def has_residuals(estimates: Estimates) -> bool:
    return estimates.table.form in (Form.MOMENTS, Form.RESPONSES)


def _moments(estimates: Estimates, group: int) -> Iterator[tuple[Statistic, float, bool]]:
    """The means and then the covariances of the saturated model, and whether each is a fixed covariate's."""
    table, blocks = estimates.table, [block for block in estimates.table.blocks if block.group == group]
    each = [estimates.family.moments[block.place] for block in blocks]
    means = [dict(zip(moments.names, moments.mean.tolist(), strict=True)) for moments in each]
    for block in blocks if table.means else ():
        for name in filter(partial(carries_mean, table, block), block.observed):
            given = table.fixed_x and all(name not in other.outcomes for other in blocks)
            yield Statistic(name, "~1", "", block.level), sum(own.get(name, 0.0) for own in means), given
    for block, (names, _, cov) in zip(blocks, each, strict=True):
        index, fixed = (
            {name: k for k, name in enumerate(names)},
            set(block.covariates if table.fixed_x else ()),
        )
        for a, b in combinations_with_replacement(block.observed, 2):
            yield Statistic(a, "~~", b, block.level), cov[index[a], index[b]], a in fixed and b in fixed


def _compare(estimates: Estimates, group: int) -> _Comparison:
    family = estimates.family
    if isinstance(family, LeastSquares):
        keys, sample = family.targets[group - 1].keys, family.targets[group - 1].values
    else:
        found = {key: value for key, value, given in _moments(estimates, group) if not given}
        keys, sample = tuple(found), np.array(list(found.values()))
    fitted = Structure(estimates.table, group, keys).at(estimates.values)
    assert fitted is not None
    return _Comparison(group, keys, sample, fitted)


def _deviations(estimates: Estimates, own: _Comparison, values: Floats) -> Floats:
    """The standard deviations in `values` of each statistic's two variables; 1 for an ordinal one."""
    table, variances = estimates.table, {}
    for block in table.blocks:
        if block.group == own.group and not table.conditional:
            names, _, cov = estimates.family.moments[block.place]
            variances |= {
                (name, block.level): v for name, v in zip(names, cov.diagonal().tolist(), strict=True)
            }
    variances |= {
        (a, level): v for (a, _, b, level), v in zip(own.keys, values.tolist(), strict=True) if a == b
    }
    both = np.array(
        [(variances.get((a, level), 1.0), variances.get((b, level), 1.0)) for a, _, b, level in own.keys]
    )
    return np.asarray(np.sqrt(np.where(both > 0, both, math.nan)).T)


def _frame(estimates: Estimates, own: _Comparison) -> pd.DataFrame:
    frame = pd.DataFrame(own.keys, columns=["lhs", "op", "rhs", "level"])
    frame.insert(3, "group", own.group)
    sample, implied, ops = own.sample, own.fitted.statistics, frame["op"].to_numpy()
    by_sample, by_model = (_deviations(estimates, own, values) for values in (sample, implied))
    of_pairs = sample / by_sample.prod(axis=0) - implied / by_model.prod(axis=0)
    kinds = [(frame["lhs"] == frame["rhs"]).to_numpy(), ops == "~~", ops == "~1", ops == "|"]
    scaled = np.select(kinds, [0.0, of_pairs, (sample - implied) / by_sample[0], sample - implied], math.nan)
    return frame.assign(sample=sample, implied=implied, residual=sample - implied, correlation=scaled)


def _shown(estimates: Estimates, frames: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(frames, ignore_index=True)
    auxiliary = frame[["lhs", "rhs"]].isin(estimates.table.auxiliary).any(axis=1)
    return frame[~auxiliary].reset_index(drop=True)


def _comparisons(estimates: Estimates) -> list[_Comparison]:
    if estimates.table.form is Form.CLASSES:
        raise SemError("a latent class model has no residual covariances", hint="see `bivariate_residuals`")
    if not has_residuals(estimates):
        problem = "marginal maximum likelihood fits the answers themselves, so it has no residual covariances"
        raise SemError(problem, hint="see `modification_indices`, or fit ordinal items by `estimator: wlsmv`")
    return [_compare(estimates, group + 1) for group in range(len(estimates.table.groups))]


def plain_residuals(estimates: Estimates) -> pd.DataFrame:
    """`residuals` without the costly `z`."""
    return _shown(estimates, [_frame(estimates, own) for own in _comparisons(estimates)])


def residuals(estimates: Estimates) -> pd.DataFrame:
    """`z` is NaN where the model reproduces a statistic exactly."""
    comparisons, frames = _comparisons(estimates), []
    for own, errors in zip(comparisons, _errors(estimates, comparisons), strict=True):
        frames.append(_frame(estimates, own).assign(z=(own.sample - own.fitted.statistics) / errors))
    return _shown(estimates, frames)


def _errors(estimates: Estimates, comparisons: list[_Comparison]) -> list[Floats]:
    solution, parts = estimates.solution, []
    for own, share in zip(comparisons, solution.parameters.groups, strict=True):
        require_memory(6.0 * len(own.keys) * len(share.rows), "standardised residuals", "use fewer variables")
        if (target := _target(estimates, own)) is None:
            return [np.full(len(each.keys), math.nan) for each in comparisons]
        delta = share.collapse(own.fitted.jacobian(share.rows).T).T
        parts.append((share.parameters, target, delta, target.whiten(delta)))
    size = solution.parameters.size
    inverse = Inverse(Blocks(size, [(index, w.T @ w) for index, _, _, w in parts]), solution.binding).dense()
    cov = inverse @ (
        Blocks(size, [(index, w.T @ target.spread(w)) for index, target, _, w in parts]) @ inverse
    )
    errors = []
    for index, target, delta, whitened in parts:
        moved = (
            delta @ cov[np.ix_(index, index)]
            - 2 * _carried(target, delta, whitened) @ inverse[np.ix_(index, index)]
        )
        variance = target.variance + (moved * delta).sum(axis=1)
        errors.append(np.sqrt(np.where(variance > 1e-8 * target.variance, variance, math.nan)))
    return errors


def _carried(target: Target, delta: Floats, whitened: Floats) -> Floats:
    """`V W Delta`."""
    if isinstance(target, NormalTarget):
        return delta
    if target.root is not None:
        return target.root @ (target.whiten(target.root).T @ whitened)
    assert target.cov is not None
    return target.whiten(target.cov).T @ whitened


def _target(estimates: Estimates, own: _Comparison) -> Target | None:
    """One group's `W` and `V`. A target divides by one row fewer than it is told of."""
    family, group = estimates.family, estimates.family.sample.groups[own.group - 1]
    if isinstance(family, LeastSquares):
        return family.targets[own.group - 1]
    if not isinstance(family, Normal):
        return _saturated_target(estimates, own)
    implied, count = estimates.solution.implied[own.group, 1], round(family.counts[own.group - 1]) + 1
    moments = Moments(implied.ram.block.observed, implied.mean, implied.cov)
    if not family.estimator.sandwich:
        return NormalTarget(moments, own.keys, count)
    statistics = moment_statistics(group, family.moments[own.group, 1], own.keys, family.options)
    return _with_influence(statistics, normal_weight(moments, own.keys, count))


def _with_influence(statistics: Statistics, whiten: Whiten) -> Target:
    return Target(
        replace(statistics, influence=statistics.influence * math.sqrt(1 - 1 / statistics.nobs)), whiten
    )


def _saturated_target(estimates: Estimates, own: _Comparison) -> Target | None:
    """With missing data or two levels: from the likelihood of a table whose rows are the moments."""
    family, table = estimates.family, estimates.table
    require_memory(6.0 * len(own.keys) ** 2, "standardised residuals", "use fewer variables")
    moments = list(_moments(estimates, own.group))
    rows = tuple(
        Row(lhs, Op(op), rhs, own.group, level, Status.SAMPLE if given else Status.OPEN)
        for (lhs, op, rhs, level), _, given in moments
    )
    blocks = tuple(block._replace(latents=()) for block in table.blocks)
    saturated = replace(table, rows=rows, blocks=blocks, definitions=(), constraints=(), sums=())
    point = family.objective(saturated, own.group).at(np.array([value for _, value, _ in moments]))
    free = np.flatnonzero([row.free for row in rows])
    information = None if point is None else point.observed(free)
    root = None if information is None else inverse_root(information)
    if point is None or root is None:
        return None
    influence = point.scores(free) @ root.T @ root if family.estimator.sandwich else root
    statistics = Statistics(own.keys, own.sample, influence, family.sample.groups[own.group - 1].nobs)
    return _with_influence(statistics, partial(np.matmul, root @ information))
