"""The estimates that a release may move, and how they compare between two fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from semsyntax.inference.score.interest import Interest
from semsyntax.inference.score.units import standard_units
from semsyntax.model.constraints import defined
from semsyntax.model.table import Op, Table
from semsyntax.numerics.arrays import Floats, require_memory
from semsyntax.syntax.printer import print_expression

if TYPE_CHECKING:
    from semsyntax.inference.estimates import Estimates

NAMING = ["lhs", "op", "rhs", "group", "level", "label"]
_CRITICAL = float(ndtri(0.975))


def changes(est: Floats, se: Floats, new: Floats, new_se: Floats) -> list[str]:
    """What a reader would conclude otherwise: "sign", "significance" (at 5%), both or nothing."""
    sign = est * new < 0
    significance = (np.abs(est) > _CRITICAL * se) != (np.abs(new) > _CRITICAL * new_se)
    significance &= np.isfinite(se + new_se)
    words = np.array(["", "sign", "significance", "sign, significance"])
    return list(words[sign + 2 * significance].tolist())


def standard_errors(e: "Estimates", jacobian: Floats) -> Floats:
    return np.full(len(jacobian), np.nan) if e.cov is None or not len(jacobian) else e.errors(jacobian)


def of_rows(e: "Estimates", positions: Sequence[int]) -> pd.DataFrame:
    """The rows' names, their estimates, and the `unit` that standardises a change in them."""
    rows = [e.table.rows[position] for position in positions]
    names = [(row.lhs, str(row.op), row.rhs, row.group, row.level, row.label) for row in rows]
    frame = pd.DataFrame(names, columns=NAMING).astype({"group": int, "level": int})
    return frame.assign(est=e.values[list(positions)], unit=standard_units(e.solution, rows))


def describe(e: "Estimates", chosen: Interest) -> tuple[pd.DataFrame, Floats]:
    """`of_rows` with the definitions below, and the derivatives of all by the table's rows."""
    table, count = e.table, len(chosen.rows)
    shape = count + len(chosen.definitions), len(table.rows)
    require_memory(4 * shape[0] * shape[1], "EPC-interest", "name fewer parameters in `interest:`")
    frame, jacobian = of_rows(e, chosen.rows), np.zeros(shape)
    jacobian[np.arange(count), list(chosen.rows)] = 1.0
    if not chosen.definitions:
        return frame, jacobian
    values, derivatives = defined(table)(e.values)
    jacobian[count:] = derivatives[list(chosen.definitions)]
    cells = [
        (
            each.name.text,
            ":=",
            print_expression(each.expression),
            1,
            1,
            each.name.text,
            values[number],
            np.nan,
        )
        for number in chosen.definitions
        for each in [table.definitions[number]]
    ]
    below = pd.DataFrame(cells, columns=frame.columns)
    return (pd.concat([frame, below], ignore_index=True) if count else below), jacobian


def _beside(frame: pd.DataFrame, est: Floats, se: Floats, new: Floats, new_se: Floats) -> pd.DataFrame:
    marks = changes(est, se, new, new_se)
    return frame.assign(est=est, se=se, est_freed=new, se_freed=new_se, change=new - est, changes=marks)


def compared(before: "Estimates", after: "Estimates", chosen: Interest) -> pd.DataFrame:
    """Parameters of `before`, beside the same ones in a fit with fewer restrictions."""
    same = chosen._replace(rows=tuple(after.table.positions[before.table.rows[k].key] for k in chosen.rows))
    (old, by_old), (new, by_new) = describe(before, chosen), describe(after, same)
    est, est_freed = old["est"].to_numpy(float), new["est"].to_numpy(float)
    return _beside(
        old[NAMING], est, standard_errors(before, by_old), est_freed, standard_errors(after, by_new)
    )


def _mean_contrasts(table: Table, places: Sequence[tuple[str, int, int]]) -> Floats:
    contrasts = np.zeros((len(places), len(table.rows)))
    for number, (factor, group, level) in enumerate(places):
        for which, sign in ((group, 1.0), (1, -1.0)):
            contrasts[number, table.positions[factor, Op.INTERCEPT, "", which, level]] = sign
    return contrasts


def mean_differences(before: "Estimates", after: "Estimates") -> pd.DataFrame:
    """Each later group's latent means less the first's, in two fits. `d` is in the first group's SDs."""
    table = before.table
    rows = [
        row
        for row in table.rows
        if row.op is Op.INTERCEPT and row.free and row.group > 1
        if row.lhs in table.block(1, row.level).latents
    ]
    places, in_first = [(row.lhs, *row.place) for row in rows], [row._replace(group=1) for row in rows]
    figures, sizes = [], []
    for e in (before, after):
        contrasts = _mean_contrasts(e.table, places)
        figures += [contrasts @ np.nan_to_num(e.values), standard_errors(e, contrasts)]
        sizes.append(figures[-2] * standard_units(e.solution, in_first))
    frame = _beside(pd.DataFrame(places, columns=["factor", "group", "level"]), *figures)
    return frame.assign(d=sizes[0], d_freed=sizes[1])
