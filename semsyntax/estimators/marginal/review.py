"""Faults of the data, and of a solution, that only marginal maximum likelihood has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from semsyntax.diagnostics import SemError, SemWarning, listed
from semsyntax.estimators.marginal.objective import Integral, MarginalPoint
from semsyntax.model.table import Table

_ROUGH = 1e-4  # in the log-likelihood of a case; standard errors are then off by about 2%
_STEEP = 0.985  # a share of a response's variance; under the logit link, a discrimination of 15


def require_answers(table: Table, integrals: Sequence[Integral]) -> None:
    """A threshold next to an empty category has no finite estimate, unless another group holds it."""
    faults: dict[str | int, list[SemError | None]] = defaultdict(list)
    for integral in integrals:
        layout, items = integral.layout, integral.layout.items
        for item, counts in zip(np.flatnonzero(items.ordinal), integral.cases.category_counts, strict=True):
            name = items.names[item]
            for k, position in enumerate(layout.cut_rows[items.owners == item].tolist()):
                row, fault = table.rows[position], None
                if row.free and not counts[k : k + 2].all():
                    answer = table.categories[name][k + bool(counts[k])]
                    fault = SemError(
                        f"nobody answered `{answer}` to `{name}`{table.where(layout.group)}, "
                        f"so `{row.name}` has no estimate",
                        table.spans.get(name),
                        "merge categories with `categories:`"
                        + ", or hold the thresholds equal across groups" * (len(integrals) > 1),
                    )
                faults[row.tie or position].append(fault)
    for found in faults.values():
        if found[0] and all(found):
            raise found[0]


def steep_items(point: MarginalPoint) -> Iterator[SemWarning]:
    layout, setting = point.integral.layout, point.parts[0].setting
    total = setting.implied.cov.diagonal()[layout.items.variables]
    steep = layout.items.ordinal & (setting.variances < (1 - _STEEP) * total)
    if names := [layout.items.names[k] for k in np.flatnonzero(steep)]:
        yield SemWarning(
            f"the answers to {listed(names)}{layout.table.where(layout.group)} are predicted almost "
            "perfectly, so the slopes may have no finite estimate",
            layout.table.spans.get(names[0]),
            "look for an item that repeats another, or for a covariate that separates the answers",
        )


def rough_quadrature(points: Sequence[MarginalPoint]) -> Iterator[SemWarning]:
    """Integrate once more at the estimates, with more nodes."""
    change, finest = 0.0, 0
    for point in points:
        if depth := point.integral.dimensions:
            nodes = point.integral.nodes_for(depth)
            nodes += 2 if depth > 2 else max(nodes // 2, 4)
            if finer := replace(point.integral, nodes=nodes).at(point.values):
                change, finest = change + finer.value - point.value, max(finest, nodes)
    if abs(change) > np.clip(_ROUGH * sum(point.integral.cases.group.nobs for point in points), 0.1, 1.0):
        yield SemWarning(
            f"the integration is rough: with {finest} nodes the log-likelihood changes by {-change:.2f}",
            points[0].integral.layout.options.span("quadrature"),
            f"set `quadrature: {finest}` or more, and see whether the estimates move",
        )
