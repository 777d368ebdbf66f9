"""The result of comparing models: information criteria, the evidence that they give, and nested tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.diagnostics import SemError, SemWarning, listed
from semsyntax.inference.criteria import CRITERIA
from semsyntax.report import plots
from semsyntax.report.cells import p_clause
from semsyntax.report.document import Document, Picture, Section
from semsyntax.results.base import Result

BOLLEN = (
    "Bollen, K. A., Harden, J. J., Ray, S., & Zavisca, J. (2014). BIC and alternative Bayesian information "
    "criteria in the selection of structural equation models. Structural Equation Modeling, 21, 1-19."
)
_RAFTERY = (
    "Raftery, A. E. (1995). Bayesian model selection in social research. Sociological Methodology, 25, "
    "111-163."
)
_METHOD = (
    "The models were compared by information criteria (Bollen et al., 2014), with the grades of evidence of "
    "Raftery (1995)."
)
_CRITERIA_NOTE = "Lower is better. The adjustment in bic2 is for sample size."
_UNITS_NOTE = "kbic and ibic depend on the variables' units, so compare them only on the same data."
_EVIDENCE_NOTE = (
    "The Bayes factor and the grade are those of the best model against this one. A weight is the model's "
    "probability, if one of these is true and all were equally likely beforehand."
)


def _grade(difference: float) -> str:
    if difference > 10:
        return "very strong"
    return "strong" if difference >= 6 else "positive" if difference >= 2 else "weak"


def weigh(criteria: pd.DataFrame) -> pd.DataFrame:
    """Each model against the best one, by every criterion that all the models have."""
    rows = []
    for name in CRITERIA:
        values = criteria[name].to_numpy(float)
        if np.isnan(values).any():
            continue
        differences = values - values.min()
        with np.errstate(over="ignore"):
            factors = np.exp(differences / 2)
        grades = ["best" if difference < 1e-6 else _grade(difference) for difference in differences]
        weights = 1 / factors / (1 / factors).sum()
        rows += [
            (name, *row) for row in zip(criteria["model"], differences, factors, weights, grades, strict=True)
        ]
    return pd.DataFrame(rows, columns=["criterion", "model", "difference", "bayes_factor", "weight", "grade"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """What `compare` and `criteria` return. A table that does not apply raises an error that says why."""

    _kind = "comparison"

    nobs: int
    _tables: Mapping[str, pd.DataFrame | str]  # each table, or why there is none
    _warnings: tuple[SemWarning, ...] = ()
    _test_method: tuple[str, str] = ("", "")  # with its reference
    _files: tuple[Path, ...] = ()
    _model_text: str = ""
    _settings: Mapping[str, str] = field(default_factory=dict)

    def _table(self, name: str) -> pd.DataFrame:
        table = self._tables[name]
        if isinstance(table, str):
            raise SemError(f"there is no `{name}` here: {table}", hint=f"see {listed(self._contents())}")
        return table.copy()

    @property
    def criteria(self) -> pd.DataFrame:
        """`model npar logl aic bic bic2 hbic kbic ibic spbic`."""
        return self._table("criteria")

    @property
    def against_saturated(self) -> pd.DataFrame:
        """Each criterion minus the saturated model's, after `model df chisq`."""
        return self._table("against_saturated")

    @property
    def evidence(self) -> pd.DataFrame:
        """`criterion model difference bayes_factor weight grade`: each model against the best one."""
        return self._table("evidence")

    @property
    def tests(self) -> pd.DataFrame:
        """`model against chisq_diff df_diff pvalue note`: each model against the nearest that contains it."""
        return self._table("tests")

    @property
    def measures(self) -> pd.DataFrame:
        """Each model's own test and fit measures."""
        return self._table("measures")

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    def _inputs(self) -> Sequence[Path]:
        return self._files

    def _contents(self) -> Mapping[str, Any]:
        tables = {name: table for name, table in self._tables.items() if not isinstance(table, str)}
        return {**tables, "nobs": self.nobs}

    def _verdict(self) -> Iterator[str]:
        evidence = self._tables["evidence"]
        if isinstance(evidence, str):
            yield f"There are no information criteria: {evidence}."
        elif evidence["model"].nunique() > 1:
            by_bic = evidence[evidence["criterion"] == "bic"].sort_values("difference", kind="stable")
            best, second = by_bic.to_dict("records")[:2]
            if second["grade"] == "best":
                yield f"BIC is lowest for {listed(by_bic['model'][by_bic['grade'] == 'best'])} alike."
            else:
                yield (
                    f"BIC prefers `{best['model']}`, by {second['difference']:.1f} over `{second['model']}`: "
                    f"{second['grade']} evidence."
                )
            chosen = evidence[evidence["grade"] == "best"]
            agreeing = chosen["criterion"][chosen["model"] == best["model"]]
            for model, rows in chosen[~chosen["criterion"].isin(agreeing)].groupby("model", sort=False):
                yield f"By {', '.join(rows['criterion'].str.upper())}, `{model}` is best."
        tests = self._tables["tests"]
        if isinstance(tests, str):
            return
        tested = tests.dropna(subset="pvalue").to_dict("records")
        if not tested:
            yield "There is no difference test; the notes below say why."
        for test in tested if len(tested) <= 3 else ():
            outcome = "fits" if test["pvalue"] < 0.05 else "does not fit"
            shown = p_clause(test["pvalue"])
            yield f"`{test['model']}` {outcome} significantly worse than `{test['against']}` ({shown})."

    def _test_section(self, tests: pd.DataFrame) -> Section:
        tested = tests[tests["against"] != ""].drop(columns="note").astype({"df_diff": int})
        notes = [f"Each line gives {self._test_method[0]}."] if tests["pvalue"].notna().any() else []
        for note, rows in tests[tests["note"] != ""].groupby("note", sort=False):
            notes.append(f"No test for {listed(rows['model'], 20)}: {note}.")
        return Section("Tests of nested models", table=tested if len(tested) else None, notes=tuple(notes))

    def _sections(self) -> Iterator[Section]:
        tables = {
            name: table if name == "tests" else table.dropna(axis=1, how="all")
            for name, table in self._tables.items()
            if not isinstance(table, str)
        }
        if "measures" in tables:
            yield Section("Fit of each model", table=tables["measures"], p_values=("pvalue", "pvalue_scaled"))
        if "tests" in tables:
            yield self._test_section(tables["tests"])
        if "criteria" in tables:
            notes = (_CRITERIA_NOTE, _UNITS_NOTE)[: 1 + ("kbic" in tables["criteria"])]
            yield Section("Information criteria", table=tables["criteria"], notes=notes)
        if "against_saturated" in tables:
            note = "Below zero, the criterion prefers the model to the saturated one."
            yield Section(
                "Criteria minus the saturated model's", table=tables["against_saturated"], notes=(note,)
            )
        if "evidence" in tables:
            evidence = tables["evidence"]
            wide = evidence.pivot(index="model", columns="criterion", values="difference")
            wide = wide.loc[evidence["model"].unique(), evidence["criterion"].unique()]
            yield Section("Criteria minus the best model's", table=wide.reset_index())
            by_bic = evidence[evidence["criterion"] == "bic"].drop(columns="criterion")
            yield Section("Evidence by BIC", table=by_bic, notes=(_EVIDENCE_NOTE,))

    def _plots(self) -> Iterator[Picture]:
        evidence, measures = self._tables["evidence"], self._tables["measures"]
        if not isinstance(evidence, str):
            rows = evidence.rename(columns={"model": "x", "criterion": "series", "difference": "value"})
            caption = "Each criterion minus its lowest value. The best model is at 0."
            yield Picture("criteria", caption, lambda: plots.lines(rows, "Model", "Difference"))
        elif not isinstance(measures, str):
            names = [name for name in measures.columns if name.startswith(("cfi", "rmsea", "srmr"))]
            rows = measures.melt("model", names, "series").rename(columns={"model": "x"})
            rows = rows.assign(panel=rows["series"]).dropna()
            yield Picture(
                "measures", "Each model's fit measures.", lambda: plots.lines(rows, "Model", "Value")
            )

    def _document(self) -> Document:
        method, reference = self._test_method
        weighed = not isinstance(self._tables["evidence"], str)
        return Document(
            f"Comparison of models on {self.nobs:,} rows",
            tuple(self._verdict()),
            tuple(self._sections()),
            self._warnings,
            self._model_text,
            self._settings,
            methods=(_METHOD,) * weighed + (f"Nested models were compared by {method}.",) * bool(method),
            references=(BOLLEN, _RAFTERY) * weighed + (reference,) * bool(reference),
            pictures=tuple(self._plots()),
        )
