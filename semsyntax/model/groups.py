"""`group_equal` and `group_partial`: what is held equal across groups, and what that sets free."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from semsyntax.diagnostics import SemWarning, did_you_mean, listed
from semsyntax.model.counting import carries_mean, carries_scale
from semsyntax.model.defaults import latent_carries_mean
from semsyntax.model.table import Block, Form, Op, Row, Status, Table
from semsyntax.model.user_rows import compact, spellings
from semsyntax.options import Options

_BY_OP = {Op.LOADING: "loadings", Op.REGRESSION: "regressions", Op.THRESHOLD: "thresholds"}


def kind_of(row: Row, block: Block, table: Table) -> str:
    """The word of `group_equal` that covers a row, or ""."""
    if row.lhs in block.covariates or row.lhs in table.auxiliary:
        return ""
    latent = row.lhs in block.latents
    if row.op is Op.INTERCEPT:
        return "means" if latent else "intercepts"
    if row.op is Op.COVARIANCE:
        if row.lhs == row.rhs:
            return "lv_variances" if latent else "residuals"
        return "lv_covariances" if latent and row.rhs in block.latents else "residual_covariances"
    return _BY_OP.get(row.op, "")


def _released(table: Table, options: Options) -> set[str]:
    """The names of the rows that `group_partial` leaves out."""
    if not options.group_partial:
        return set()
    rows = {spelling: row for row in table.rows for spelling in spellings(row)}
    released = set()
    for statement in options.group_partial:
        row = rows.get(compact(statement))
        if row is None:
            known = {row.statement() for row in rows.values()}
            hint = did_you_mean(statement, known, 'quote each statement whole, as in "x3 ~ 1"')
            raise options.error(
                "group_partial", f"`{statement}` is no parameter of the model", hint, statement
            )
        kind = kind_of(row, table.block(*row.place), table)
        if kind not in options.group_equal:
            hint = f"add `{kind}` to `group_equal:`, or remove this" if kind else "remove this"
            raise options.error("group_partial", f"`{statement}` is not held equal anyway", hint, statement)
        released.add(row.name)
    return released


def _held(table: Table, options: Options, released: set[str]) -> dict[tuple[str, Op, str, int], list[int]]:
    """The rows to hold equal: for each statement, its row in each group."""
    held, kinds = defaultdict(list), set()
    for position, row in enumerate(table.rows):
        kind = kind_of(row, table.block(row.group, row.level), table)
        kinds.add(kind)
        if kind in options.group_equal and row.name not in released:
            held[(*row.key[:3], row.level)].append(position)
    for kind in options.group_equal:
        if kind not in kinds:
            nominal = kind == "thresholds" and options.classes
            hint = "the categories of class indicators have `intercepts`" if nominal else f"remove `{kind}`"
            raise options.error("group_equal", f"the model has no {kind} to hold equal", hint, kind)
    if "residuals" in options.group_equal and table.delta:
        problem = "the residual variances of ordinal items are no parameters under `parameterization: delta`"
        raise options.error("group_equal", problem, "add `parameterization: theta`", "residuals")
    return held


def _identified(table: Table, options: Options, held: Sequence[list[int]]) -> Iterator[int]:
    """The defaults that the equalities make needless in the later groups (Wu and Estabrook 2016)."""
    equal = set(options.group_equal)
    firsts = [table.rows[positions[0]] for positions in held]
    cuts = Counter(row.lhs for row in firsts if row.op is Op.THRESHOLD)
    scaled = {(row.lhs, row.level) for row in firsts if row.op is Op.LOADING} if options.std_lv else set()
    kept = {position for positions in held for position in positions}
    for position, row in enumerate(table.rows):
        if row.group == 1 or row.status is not Status.FIXED or not row.rule or position in kept:
            continue
        name, block = row.lhs, table.block(row.group, row.level)
        if row.is_variance and name in block.latents:
            free = (name, row.level) in scaled
        elif name in block.latents:
            free = (
                row.op is Op.INTERCEPT and "intercepts" in equal and latent_carries_mean(table, block, name)
            )
        elif row.op is Op.INTERCEPT:
            free = cuts[name] >= 1 and carries_mean(table, block, name)
        else:
            free = cuts[name] >= 2 and carries_scale(table, block, name) and table.form is not Form.MARGINAL
        if free:
            yield position


def _without_needless_sums(table: Table) -> Table:
    """A later group takes its scale from what it shares. Its own sum would hold a released item equal."""
    if not table.sums or table.form is Form.CLASSES:
        return table
    sums = (
        s
        for s in table.sums
        if s.keys[0][3] == 1 or not any(table.rows[table.positions[k]].tie for k in s.keys)
    )
    return replace(table, sums=tuple(sums))


def tie_groups(table: Table, options: Options) -> Table:
    """Apply `group_equal`. What the model itself sets group by group stays so, with a warning."""
    if not options.group_equal:
        return table
    held = list(_held(table, options, _released(table, options)).values())
    rows, apart = list(table.rows), []
    for position in _identified(table, options, held):
        rows[position] = rows[position].freed()
    for positions in held:
        same = [rows[position] for position in positions]
        fixed = {row.value for row in same if row.status is Status.FIXED}
        if (
            len({row.label for row in same}) > 1
            or len(fixed) > 1
            or (fixed and any(row.free for row in same))
        ):
            apart.append(same[0])
        elif len(same) > 1 and same[0].free:
            tie = same[0].name + (" (between)" if same[0].level == 2 else "")
            for position in positions:
                rows[position] = rows[position]._replace(tie=rows[position].tie or tie)
    table = _without_needless_sums(table.with_rows(tuple(rows)))
    if not apart:
        return table
    problem = f"`group_equal` does not hold {listed(row.name for row in apart)} equal"
    hint = "the model sets this group by group; list it under `group_partial:` if you mean that"
    return table.with_warnings([SemWarning(problem, apart[0].span, hint)])
