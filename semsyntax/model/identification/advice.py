"""What to tell the author of a model whose parameters are confounded."""

from collections.abc import Sequence

from semsyntax.diagnostics import SemWarning, listed
from semsyntax.model.defaults import loadings
from semsyntax.model.table import Op, Row, Status, Table


def _sets_scale(row: Row) -> bool:
    return row.status is Status.FIXED and row.value != 0


def _remedy(table: Table, rows: Sequence[Row], lacking: int) -> str:
    latent = [row for row in rows if row.lhs in table.block(*row.place).latents]
    for row in (row for row in latent if row.is_variance):
        own = loadings(table, table.block(*row.place))[row.lhs]
        if (
            own
            and not any(map(_sets_scale, own))
            and all(each in rows or each.tie or not each.free for each in own)
        ):
            return f"give `{row.lhs}` a scale, as in `{own[0].statement('1*')}` or `{row.statement('1*')}`"
    for row in latent:
        own = loadings(table, table.block(*row.place))[row.lhs]
        if row.op is Op.INTERCEPT:
            return (
                f"give `{row.lhs}` an origin, as in `{row.statement('0*')}`, or fix an indicator's intercept"
            )
        if len(own) == 1 and row.is_variance:
            return f"`{row.lhs}` has one indicator: fix that indicator's residual variance, or add indicators"
        if len(own) == 2 and (row.is_variance or row in own):
            return f"`{row.lhs}` has two indicators: add one, equate their loadings, or let it covary"
    return f"fix {'one' if lacking == 1 else lacking} of them, or add variables that tell them apart"


def confounded(table: Table, positions: Sequence[int], lacking: int) -> SemWarning:
    """Points at the last of the rows that the user wrote: the likeliest to be one too many."""
    rows = [table.rows[position] for position in positions]
    names = listed(map(table.describe, positions))
    written = [row for row in rows if not row.rule] or rows
    problem = f"{names} cannot be told apart" if len(rows) > 1 else f"the data say nothing about {names}"
    return SemWarning(
        f"the model is not identified: {problem}", written[-1].span, _remedy(table, rows, lacking)
    )
