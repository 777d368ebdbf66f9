"""Does it matter? The score tests and effect sizes in a fit's report, and the refit that checks one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.diagnostics import SemError, SemWarning
from semsyntax.inference.difference import difference_test
from semsyntax.inference.effect_sizes import Comparison, effect_sizes
from semsyntax.inference.estimates import Estimates
from semsyntax.inference.score.changes import chosen, review, sensitivity
from semsyntax.inference.score.interest import interest
from semsyntax.inference.score.targets import NAMING, compared
from semsyntax.model.table import Form, Table
from semsyntax.report import plots
from semsyntax.report.document import Document, Part, Picture, Section
from semsyntax.report.text import format_value
from semsyntax.results.base import Result

if TYPE_CHECKING:
    from semsyntax.results.fit import Fit

_SHOWN = 12  # rows of a table that may have thousands
_PANELS = 4
_EPC = (
    "Oberski, D. L. (2014). Evaluating sensitivity of parameters of interest to measurement invariance in "
    "latent variable models. Political Analysis, 22, 45-60.",
    "Oberski, D. L., Vermunt, J. K., & Moors, G. B. D. (2015). Evaluating measurement invariance in "
    "categorical data latent variable models with the EPC-interest. Political Analysis, 23, 550-563.",
)
_EPC_METHOD = (
    "Restrictions were examined by score tests and by the expected change in the parameters of interest "
    "(Oberski, 2014; Oberski, Vermunt & Moors, 2015)."
)
_DMACS = (
    "Nye, C. D., & Drasgow, F. (2011). Effect size indices for analyses of measurement equivalence: "
    "Understanding the practical importance of differences between groups. Journal of Applied Psychology, "
    "96, 966-980."
)


def parameter_names(frame: pd.DataFrame, table: Table) -> list[str]:
    """Each row as a reader knows it: by its statement, with its group and level if there are several."""
    levels = table.levels > 1 and table.form is not Form.CLASSES  # a class variable has one level
    sharing = Counter((row.lhs, str(row.op), row.rhs, row.level, row.tie) for row in table.rows if row.tie)
    common = {key[:4] for key, count in sharing.items() if count == len(table.groups)}
    # A parameter that all groups share has one row, unless the restriction parts it.
    parted = frame.duplicated(frame.columns.intersection(["restriction", "lhs", "op", "rhs", "level"]), False)

    def name(lhs: str, op: str, rhs: str, group: int, level: int, apart: bool) -> str:
        if op == ":=":
            return lhs
        label = table.groups[group - 1]
        grouped = len(table.groups) > 1 and (apart or (lhs, op, rhs, level) not in common)
        where = [label if label[:1].isalpha() else f"group {label}"] if grouped else []
        where += [("within", "between")[level - 1]] if levels else []
        return f"{lhs} {op} {rhs}".rstrip() + (f" ({', '.join(where)})" if where else "")

    return [name(*row) for row in frame[NAMING[:5]].assign(apart=parted).itertuples(index=False)]


def aspect(changes: str) -> str:
    return changes.replace(", ", " and ")


def _idle(rows: Any) -> Any:
    """A sign that was never established is a small loss."""
    return (rows["changes"] == "sign") & (abs(rows["est"]) < 1.96 * rows["se"])


def caveat(row: Any) -> str:
    return " (neither is significant)" if _idle(row) else ""


def in_errors(change: float, se: float) -> str:
    return f" ({abs(change) / se:.1f} standard errors)" if se > 0 else ""


def _gravest(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that change a conclusion; else those that change any sign; else all."""
    marked = frame[frame["changes"] != ""]
    return next(rows for rows in (marked[~_idle(marked)], marked, frame) if len(rows))


def foremost(frame: pd.DataFrame) -> tuple[Mapping[Any, Any], int]:
    """The real change that a reader must hear of first, and how many change a sign or significance."""
    among = _gravest(frame)
    weight = (among["change"] / among["se"].where(among["se"] > 0, 1.0)).abs().fillna(0)
    return among.iloc[int(np.argmax(weight))].to_dict(), int((frame["changes"] != "").sum())


def _by_weight(frame: pd.DataFrame) -> pd.DataFrame:
    """The largest changes first: in standard errors if there are any."""
    scale = next((key for key in ("epc_per_se", "epc_std") if frame[key].notna().any()), "epc")
    return frame.loc[frame[scale].abs().sort_values(ascending=False, kind="stable").index]


def _verdict(ranked: pd.DataFrame) -> tuple[str, ...]:
    marked = ranked[ranked["changes"] != ""]
    top = _gravest(ranked).iloc[0]
    move = f"from {format_value(top['est'])} to {format_value(top['est'] + top['epc'])}"
    if len(marked):
        others = marked["restriction"].nunique() - 1
        more = f" In all, {others + 1} restrictions would change a sign or significance." if others else ""
        return (
            f"Freeing `{top['restriction']}` is expected to change the {aspect(top['changes'])} of "
            f"`{top['parameter']}`, {move}{caveat(top)}.{more}",
        )
    size = in_errors(top["epc"], top["se"])
    kept = "sign or significance" if np.isfinite(top["se"]) else "sign"
    return (
        f"No tested restriction, freed alone, is expected to change the {kept} of a parameter of interest. "
        f"The largest change: freeing `{top['restriction']}` would move `{top['parameter']}` {move}{size}.",
    )


def _rest(shown: int, total: int, attribute: str) -> tuple[str, ...]:
    return (f"`{attribute}` has all {total:,} rows.",) if shown < total else ()


def _what_matters(ranked: pd.DataFrame) -> Section:
    moving = ranked[~(ranked["epc_per_se"].abs() < 0.005) | (ranked.index == ranked.index[0])]
    marked = moving[moving["changes"] != ""]
    top = _gravest(moving)[:1]
    shown = moving[moving.index.isin([*moving.index[:_SHOWN], *marked.index[:_SHOWN], *top.index])]
    notes = [
        "epc is the expected change in the parameter (EPC-interest) if that restriction alone were freed."
    ]
    columns = ["restriction", "parameter", "est", "se", "epc"]
    if len(marked):
        columns.append("changes")
        notes.append("Significance is at 5%, with the standard error to expect after freeing.")
    notes.append(f'To check by a refit: `release("{top["restriction"].iloc[0]}")`.')
    return Section(
        "Does it matter?",
        table=shown[columns].replace({"changes": {"sign, significance": "both"}}),
        notes=(" ".join([*notes, *_rest(len(shown), len(ranked), "epc_interest")]),),
    )


def _tests(e: Estimates) -> Section:
    found = sensitivity(e)
    tests = found.score_tests.sort_values(["pvalue", "score"], ascending=[True, False]).head(2 * _SHOWN)
    single = found.epc_self.drop_duplicates("restriction", keep=False).set_index("restriction")["epc"]
    table = tests[[key for key in ("restriction", "score", "score_scaled", "df", "pvalue") if key in tests]]
    notes = ["The p-values come from the scaled scores."] if "score_scaled" in tests else []
    if len(single):
        table = table.assign(epc_self=table["restriction"].map(single))
        notes.append("epc_self is the expected change in the restricted parameter itself.")
    notes += _rest(len(tests), len(found.score_tests), "score_tests")
    # A fit has these among its own warnings if its model asked for the tests.
    unsaid = () if review(e) else tuple(f"Note: {warning.message}." for warning in found.warnings)
    return Section("Score tests", table=table, notes=(*([" ".join(notes)] if notes else []), *unsaid))


def part(e: Estimates) -> Part:
    found = sensitivity(e)
    contents = {key: getattr(found, key) for key in ("score_tests", "epc_self", "epc_interest")}
    if found.score_tests.empty:
        return Part(contents=contents)
    if found.epc_interest.empty:
        ask = Section("Does it matter?", ("Name parameters in `interest:` to see how far each would move.",))
        return Part((), (ask, _tests(e)), contents, ("Restrictions were examined by score tests.",))
    ranked = _by_weight(found.epc_interest)
    ranked = ranked.assign(parameter=parameter_names(ranked, e.table))
    drawn = ranked[ranked["parameter"].isin(ranked["parameter"].unique()[:_PANELS])]
    est, margin = drawn["est"], 1.96 * drawn["se"]
    drawn = drawn.assign(interest=drawn["parameter"], ci_lower=est - margin, ci_upper=est + margin)
    caption = "Where the most sensitive parameters of interest would go if one restriction were freed."
    picture = Picture("epc_interest", caption, lambda: plots.epc_interest(drawn))
    return Part(
        _verdict(ranked), (_what_matters(ranked), _tests(e)), contents, (_EPC_METHOD,), _EPC, (picture,)
    )


def effect_size_part(e: Estimates) -> Part:
    """Empty unless anchors link the groups and some item differs between them."""
    try:
        sizes = effect_sizes(e)
    except SemError:
        return Part()
    differing = sizes[sizes["dmacs"] > 1e-6].sort_values("dmacs", ascending=False)
    if differing.empty:
        return Part()
    shown = differing.head(_SHOWN).drop(columns=["factor", "sd", "anchor"])
    shown = shown.assign(group=[e.table.groups[group - 1] for group in shown["group"]])
    note = (
        f"dMACS is the distance from the expected item score in group `{e.table.groups[0]}`, in item SDs. "
        "The bias is in points of the item, and of the sum of its factor's items. A positive sign means "
        "higher scores in that group at equal factor values."
    )
    notes = (" ".join([note, *_rest(len(shown), len(differing), "effect_sizes")]),)
    largest = differing.drop_duplicates("item").head(_SHOWN).set_index("item")["dmacs"]

    def draw() -> Any:
        comparison = Comparison(e)
        points = [point for item in largest.index for point in comparison.curves(item)]
        labels = {str(item): f"dMACS {size:.2f}" for item, size in largest.items()}
        return plots.item_curves(pd.DataFrame(points, columns=["item", "group", "x", "y"]), notes=labels)

    return Part(
        sections=(Section("Size of the differences in items", table=shown, notes=notes),),
        contents={"effect_sizes": sizes},
        methods=("The size of non-invariance is given as dMACS (Nye & Drasgow, 2011).",),
        references=(_DMACS,),
        pictures=(Picture("item_curves", "Expected scores of the items that differ between groups.", draw),),
    )


class Release(Result):
    """A refit with one restriction freed, beside what the score test expected of it.

    Attributes:
        fit: the new `Fit`.
        restriction: the name of what was freed.
        changes: `lhs op rhs group level label role est se epc change est_freed se_freed changes`, for the
            parameters of interest and then the freed ones. `epc` was expected, and `change` is real.
        test: `score`, `chisq_diff`, `df` and the latter's `pvalue`; scaled where the estimator's are.
    """

    _kind = "release"

    def __init__(self, before: Estimates, after: "Fit", restriction: str) -> None:
        self._before, self.fit = before, after
        self._restriction = chosen(before, restriction)
        self.restriction = self._restriction.name
        self._difference = difference_test(before.solution, after._estimates.solution)

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self.fit.warnings

    @cached_property
    def test(self) -> Mapping[str, float]:
        score = sensitivity(self._before).score_tests.set_index("restriction").loc[self.restriction].to_dict()
        return {
            "score": score.get("score_scaled", score["score"]),
            "chisq_diff": self._difference.statistic,
            "df": self._difference.df,
            "pvalue": self._difference.pvalue,
        }

    @cached_property
    def changes(self) -> pd.DataFrame:
        before, found = self._before, sensitivity(self._before)
        wanted = interest(before.table, before.options)
        wanted = wanted._replace(rows=tuple(dict.fromkeys(wanted.rows + self._restriction.rows)))
        expected = pd.concat(
            frame.loc[frame["restriction"] == self.restriction, [*NAMING, "epc"]].assign(role=role)
            for frame, role in ((found.epc_interest, "interest"), (found.epc_self, "freed"))
            if len(frame)
        )
        both = expected.drop_duplicates(NAMING).merge(
            compared(before, self.fit._estimates, wanted), on=NAMING
        )
        return both[[*NAMING, "role", "est", "se", "epc", "change", "est_freed", "se_freed", "changes"]]

    def _inputs(self) -> Sequence[Path]:
        return self.fit._inputs()

    def _contents(self) -> Mapping[str, Any]:
        return {"changes": self.changes, "restriction": self.restriction, "test": self.test}

    def _verdict(self, frame: pd.DataFrame) -> tuple[str, ...]:
        if not self.converged:
            return ("The refit did not converge, so its figures cannot be trusted.",)
        wanted = frame[frame["role"] == "interest"]
        if wanted.empty:
            return ()
        top, marked = foremost(wanted)
        old, new, expected = map(format_value, (top["est"], top["est_freed"], top["est"] + top["epc"]))
        move = f"`{top['parameter']}` goes from {old} to {new} (expected: {expected})"
        if marked:
            return (f"{move}, which changes its {aspect(top['changes'])}{caveat(top)}.",)
        kept = "sign and significance" if np.isfinite(top["se"]) else "sign"
        return (f"Every parameter of interest keeps its {kept}. The largest change: {move}.",)

    def _document(self) -> Document:
        frame = self.changes.assign(parameter=parameter_names(self.changes, self._before.table))
        columns = ["parameter", "est", "epc", "change", "est_freed", "se_freed"]
        sections: list[Section] = []
        for role, title in (("interest", "Parameters of interest"), ("freed", "Freed parameters")):
            rows = frame[frame["role"] == role]
            marks = ["changes"] if role == "interest" and (rows["changes"] != "").any() else []
            notes = () if sections else ("epc is the change that was expected; change is the real one.",)
            sections += [Section(title, table=rows[columns + marks], notes=notes)] if len(rows) else []
        difference = self._difference
        how = f"No difference test: {difference.note}." if difference.note else f"By {difference.method}."
        facts = dict(zip(("Score test", "Difference test", "df", "p"), self.test.values(), strict=True))
        return Document(
            f"Refit with {self.restriction} freed",
            self._verdict(frame),
            (*sections, Section("Test of the restriction", facts=facts, notes=(how,))),
            tuple(self.warnings),
            self.fit._plan.program.source.text,
            methods=(_EPC_METHOD,),
            references=(*_EPC, *filter(None, [difference.reference])),
        )
