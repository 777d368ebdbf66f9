"""The result of the classical tests of differential item functioning."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemWarning, listed
from semsyntax.report import plots
from semsyntax.report.cells import p_clause
from semsyntax.report.document import Document, Picture, Section
from semsyntax.results.base import Result
from semsyntax.results.bcsm import Bcsm
from semsyntax.results.items import Background

ADJUSTMENTS = {
    "holm": "adjusted for the number of items by Holm's method",
    "bh": "adjusted for the number of items by Benjamini and Hochberg's method",
    "none": "not adjusted",
}
# The columns that a report shows, under headings short enough for one line.
_SIDE_BY_SIDE = {
    "mh_flagged": "MH",
    "mh_ets_delta": "delta",
    "mh_grade": "ETS",
    "logistic_flagged": "logistic",
    "logistic_delta_r2": "R2 gain",
    "logistic_grade": "grade",
    "pairs_flagged": "pairs",
    "pairs_shift": "shift",
    "bcsm_flagged": "BCSM",
}
_MANTEL_HAENSZEL = {
    "chisq": "chisq",
    "df": "df",
    "pvalue": "p",
    "pvalue_adjusted": "p adj.",
    "odds_ratio": "odds ratio",
    "ci_lower": "lower",
    "ci_upper": "upper",
}
_LOGISTIC = {
    "chisq_uniform": "uniform",
    "pvalue_uniform": "p unif.",
    "chisq_nonuniform": "non-unif.",
    "pvalue_nonuniform": "p non-unif.",
    "chisq_total": "total",
    "pvalue": "p",
    "pvalue_adjusted": "p adj.",
    "odds_ratio": "odds ratio",
    "delta_r2_nagelkerke": "Nagelkerke",
    "delta_r2_mckelvey_zavoina": "McKelvey-Zavoina",
}
_PANELS = 4
_P_VALUES = ("p", "p adj.", "p unif.", "p non-unif.")
_LEGEND = (
    "Grades: A is negligible, B moderate, C large. A negative delta, or a positive shift, means that the "
    "item is harder for the focal group. `pairs` flags an item that moved against most of the others."
)
_REFERENCES = (
    "Bechger, T. M., & Maris, G. (2015). A statistical test for differential item pair functioning. "
    "Psychometrika, 80, 317-340.",
    "Mantel, N., & Haenszel, W. (1959). Statistical aspects of the analysis of data from retrospective "
    "studies of disease. Journal of the National Cancer Institute, 22, 719-748.",
    "Zumbo, B. D. (1999). A handbook on the theory and methods of differential item functioning (DIF). "
    "Ottawa: Department of National Defense.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dif(Result):
    """What `dif` returns. Tables by item have a row for each item and focal group.

    Attributes:
        items: The methods' verdicts and effect sizes, side by side.
        mantel_haenszel: The test, the odds ratio (reference to focal), the ETS delta and its grade.
        logistic: Tests of uniform and non-uniform DIF, both changes in R2, and the odds ratio.
        item_pair_test: `chisq`, `df` and `pvalue`, over all groups.
        item_pair_tests: The same for each focal group against the reference.
        item_pairs: The z of each pair of items. With several focal groups, `.loc[label]` is one's matrix.
        bcsm: The Bayesian test, if it was asked for.
    """

    _kind = "dif"

    items: pd.DataFrame
    mantel_haenszel: pd.DataFrame
    logistic: pd.DataFrame
    item_pair_test: dict[str, float]
    item_pair_tests: pd.DataFrame
    item_pairs: pd.DataFrame
    bcsm: Bcsm | None
    _settings: Mapping[str, Any]
    _background: Background
    _warnings: tuple[SemWarning, ...]

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self._background.nobs

    def _pair_matrices(self) -> dict[str, pd.DataFrame]:
        """The square matrix of each focal group, by its label."""
        size = self.item_pairs.shape[1]
        return {
            label: self.item_pairs.iloc[k * size : (k + 1) * size].set_axis(self.item_pairs.columns)
            for k, label in enumerate(self.item_pair_tests["label"])
        }

    def _inputs(self) -> Sequence[Path]:
        return self._background.files

    def _contents(self) -> Mapping[str, Any]:
        names = ("items", "mantel_haenszel", "logistic", "item_pair_test", "item_pair_tests", "nobs")
        # One row for each cell, since an item may bear the name of a key column.
        steps, labels = self.item_pairs.columns, self.item_pair_tests["label"]
        cells = pd.MultiIndex.from_product([labels, steps, steps], names=["label", "item", "other"])
        pairs = cells.to_frame(index=False).assign(z=self.item_pairs.to_numpy().ravel())
        return {name: getattr(self, name) for name in names} | {
            "item_pairs": pairs,
            "settings": self._settings,
        }

    def _verdict(self) -> tuple[str, ...]:
        table, (reference, *focal) = self.items, self._background.sizes
        flagged = table[table["mh_flagged"] | table["logistic_flagged"] | table["pairs_flagged"]]
        large = flagged[(flagged["mh_grade"] == "C") | (flagged["logistic_grade"] == "C")]
        names = flagged["item"].unique()
        others = f"Group `{focal[0]}` is" if len(focal) == 1 else f"Each of {len(focal)} groups is"
        sentences = [
            f"{others} compared with the reference group `{reference}`.",
            f"Flagged by at least one method: {len(names)} of {table['item'].nunique()} items"
            + (f", {listed(names)}." if len(names) else "."),
        ]
        if len(large):
            sentences.append(f"The difference is large (grade C) for {listed(large['item'].unique())}.")
        if not math.isnan(pvalue := self.item_pair_test["pvalue"]):
            outcome = "finds" if pvalue < self._settings["alpha"] else "does not find"
            sentences.append(
                f"The item-pair test {outcome} that the items' distances differ ({p_clause(pvalue)})."
            )
        return tuple(sentences)

    def _sections(
        self, title: str, table: pd.DataFrame, columns: Mapping[str, str], note: str
    ) -> list[Section]:
        """One section for each focal group, with the note under the last."""
        shown, labels = [name for name in columns if name in table], self.item_pair_tests["label"].tolist()
        return [
            Section(
                title if len(labels) == 1 else f"{title}: group {label}",
                table=rows[["item", *shown]].rename(columns=columns),
                notes=(note,) * (label == labels[-1]),
                p_values=_P_VALUES,
            )
            for label, rows in table.groupby("label", sort=False)
        ]

    def _document(self) -> Document:
        odds = "An odds ratio above 1 means higher answers in the reference group, at equal scores."
        gains = "The last two columns are gains in R2 from the group and its product with the score."
        by_group = self.item_pair_tests.drop(columns="group") if len(self.item_pair_tests) > 1 else None
        sections = (
            *self._sections("The methods side by side", self.items, _SIDE_BY_SIDE, _LEGEND),
            *self._sections("Mantel-Haenszel", self.mantel_haenszel, _MANTEL_HAENSZEL, odds),
            *self._sections("Logistic regression", self.logistic, _LOGISTIC, gains),
            Section("Item-pair test", facts=self.item_pair_test, table=by_group),
            Section("Flags", text=(self._rule(),)),
            self._background.section(self._background.groups()),
        )
        method = (
            "Differential item functioning was tested by the method of Mantel and Haenszel (1959), by "
            "ordinal logistic regression (Zumbo, 1999) and by the item-pair test (Bechger & Maris, 2015)."
        )
        bayesian = self.bcsm._document() if self.bcsm else Document("", (), ())
        return Document(
            "Differential item functioning",
            self._verdict() + bayesian.verdict[:1],
            sections,
            self._warnings,
            self._background.model_text,
            self._background.settings({**self._settings, **bayesian.settings}),
            (method, self._rule(), *bayesian.methods),
            tuple(sorted(_REFERENCES + bayesian.references)),
            self._plots() + bayesian.pictures[:1],
        )

    def _plots(self) -> tuple[Picture, ...]:
        worst = self.item_pair_tests.dropna(subset="pvalue").nlargest(_PANELS, "chisq").sort_index()["label"]
        matrices, groups = self._pair_matrices(), len(self.item_pair_tests)
        panels = {label if groups > 1 else "": matrices[label] for label in worst}
        caption = (
            "The z of each pair of items. Items that keep their distance in both groups form a pale block."
        )
        if groups > _PANELS:
            caption += f" The {len(panels)} groups that differ most from the reference are shown."
        return (Picture("item_pairs", caption, lambda: plots.heat_map(panels, label="z")),) if panels else ()

    def _rule(self) -> str:
        score = "the studied item and those not flagged" if self._settings["purify"] else "all items"
        return (
            f"People were matched on the sum of {score}. Items were flagged at "
            f"p < {self._settings['alpha']:g}, {ADJUSTMENTS[self._settings['adjust']]}."
        )
