"""What a path diagram shows of a parameter table, before anything has a place."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from semsyntax.model.table import Block, Form, Op, Row, Status, Table
from semsyntax.numerics.arrays import Floats

MOST_COVARIANCES = 36  # in a panel; more would hide the paths
_MOST_THRESHOLDS = 6
_CELL = re.compile(r"\[[^\[\]]*\]$")  # `Class[2]`


class Mark(NamedTuple):
    """How a parameter is shown."""

    text: str
    fixed: bool = False
    tested: bool = False


class Node(NamedTuple):
    name: str
    latent: bool
    note: str = ""  # the intercept and the thresholds
    variance: Mark | None = None


class Edge(NamedTuple):
    tail: str
    head: str
    mark: Mark


class Panel(NamedTuple):
    title: str
    nodes: tuple[Node, ...]
    paths: tuple[Edge, ...]
    covariances: tuple[Edge, ...]
    remark: str = ""

    @property
    def explained(self) -> set[str]:
        """The variables that have a residual."""
        return {path.head for path in self.paths}


def _number(value: float) -> str:
    if not math.isfinite(value):
        return ""
    if 1e-8 < abs(value) < 0.005:
        return f"{value:.3f}" if abs(value) >= 0.0005 else f"{value:.0e}"
    return f"{value:z.2f}" if abs(value) < 100 else f"{value:.0f}" if abs(value) < 1e6 else f"{value:.1e}"


def _mark(row: Row, value: float | None) -> Mark:
    if row.tested:
        return Mark("(0)", tested=True)
    fixed = row.status is Status.FIXED
    if fixed and (value is None or math.isclose(value, row.value)):
        number = f"{row.value:.4g}"
    else:
        number = "" if value is None else _number(value)
    return Mark(" = ".join(filter(None, (row.label, number))), fixed)


def _is_drawn(row: Row, table: Table) -> bool:
    absent = row.status is Status.FIXED and row.value == 0 and not row.tested
    helping = row.lhs in table.auxiliary or row.rhs in table.auxiliary
    return not (absent or helping or row.status is Status.SAMPLE or row.op is Op.SCALE)


def _variable(name: str, table: Table, known: set[str]) -> str:
    """A class model has a row for each cell, as in `A[1] ~ Class[2]:Group[1]`, and an arrow for them all."""
    if table.form is not Form.CLASSES or name in known:
        return name
    whole = _CELL.sub("", name)
    return whole if whole in known else ":".join(_CELL.sub("", part) for part in name.split(":"))


def _note(marks: dict[Op, list[Mark]], explained: bool) -> str:
    parts = [f"{'int.' if explained else 'mean'} {mark.text}" for mark in marks[Op.INTERCEPT] if mark.text]
    cuts = [mark.text or "·" for mark in marks[Op.THRESHOLD]]
    if len(cuts) > _MOST_THRESHOLDS or set(cuts) == {"·"}:
        parts.append(f"{len(cuts) + 1} categories")
    elif cuts:
        parts.append("τ " + " | ".join(cuts))
    return "; ".join(parts)


def _title(table: Table, block: Block) -> str:
    group = [f"Group {table.groups[block.group - 1]}"] if len(table.groups) > 1 else []
    level = [("Within", "Between")[block.level - 1]] if table.levels > 1 else []
    return ": ".join(group + level)


def _marked(table: Table, block: Block, values: Floats | None) -> Iterator[tuple[str, Op, str, Mark]]:
    known = {name for other in table.blocks for name in other.observed + other.latents}
    for position in table.members[block.place]:
        row = table.rows[position]
        if not _is_drawn(row, table):
            continue
        lhs, rhs = _variable(row.lhs, table, known), _variable(row.rhs, table, known)
        if table.form is not Form.CLASSES:
            yield lhs, row.op, rhs, _mark(row, None if values is None else float(values[position]))
        elif row.op is Op.LOADING or row.op is Op.REGRESSION or (row.op is Op.COVARIANCE and lhs != rhs):
            yield lhs, row.op, rhs, Mark("(0)" if row.tested else "", tested=bool(row.tested))


def panel_of(table: Table, block: Block, values: Floats | None) -> Panel:
    paths: dict[tuple[str, str], Mark] = {}
    covariances: dict[tuple[str, str], Mark] = {}
    own: dict[str, dict[Op, list[Mark]]] = defaultdict(lambda: defaultdict(list))
    for lhs, op, rhs, mark in _marked(table, block, values):
        if op in (Op.INTERCEPT, Op.THRESHOLD) or lhs == rhs:
            own[lhs][op].append(mark)
        elif op is Op.COVARIANCE:
            covariances[lhs, rhs] = mark
        else:
            paths[(lhs, rhs) if op is Op.LOADING else (rhs, lhs)] = mark
    remark = ""
    if len(covariances) > MOST_COVARIANCES:
        remark, covariances = f"{len(covariances)} covariances are not drawn.", {}
    latent = {name for other in table.blocks for name in other.latents}
    if block.level == 2 and table.form is not Form.CLASSES:  # a cluster's own mean is not observed
        latent |= set(table.block(block.group).outcomes)
    explained = {head for _, head in paths}
    names = [*block.latents, *block.observed, *(name for pair in [*paths, *covariances] for name in pair)]
    nodes = tuple(
        Node(
            name,
            name in latent or any(part in latent for part in name.split(":") if name not in block.outcomes),
            _note(own[name], name in explained),
            next(iter(own[name][Op.COVARIANCE]), None),
        )
        for name in dict.fromkeys(names)
        if name not in table.auxiliary
    )
    arrows, arcs = (tuple(Edge(*ends, mark) for ends, mark in some.items()) for some in (paths, covariances))
    return Panel(_title(table, block), nodes, arrows, arcs, remark)
