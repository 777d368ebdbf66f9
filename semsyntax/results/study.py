"""The result of a Monte Carlo study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemError, SemWarning, listed
from semsyntax.report import plots
from semsyntax.report.document import Document, Picture, Section
from semsyntax.results.base import Result
from semsyntax.results.comparison import BOLLEN

_MORRIS = (
    "Morris, T. P., White, I. R., & Crowther, M. J. (2019). Using simulation studies to evaluate statistical "
    "methods. Statistics in Medicine, 38, 2074-2102."
)
_ERRORS = "Bias, coverage, power and their Monte Carlo errors follow Morris et al. (2019)."
_SHOWN = ("true", "bias", "rmse", "sd", "se", "coverage", "power")
_MOST_LINES = 6
_MOST_MODELS = 3  # whose parameters a report lists


def _named(table: pd.DataFrame) -> "pd.Series[str]":
    """Each row as one name, with its group and level where there are several."""
    names = (table["lhs"] + " " + table["op"] + " " + table["rhs"]).str.strip()
    for column in ("group", "level"):
        if table[column].max() > 1:
            names += (f" ({column} " + table[column].astype(str) + ")").where(table["op"] != ":=", "")
    return names


def _errors(table: pd.DataFrame, names: Sequence[str]) -> tuple[str, ...]:
    largest = {name: table[f"{name}_mcse"].max() for name in names if f"{name}_mcse" in table}
    parts = [f"{name} {value:.2g}" for name, value in largest.items() if value > 0]
    return (f"Largest Monte Carlo errors: {', '.join(parts)}.",) if parts else ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """What `study` returns. A column that ends in `_mcse` is the Monte Carlo error of the one before it.

    Attributes:
        parameters: For each model, `n` and parameter: `true mean bias rmse sd se coverage power`.
        models: For each model and `n`: `converged improper chisq rejection`.
        sample_size: For each effect, `n_needed` for the power asked for, and the least `n_tried` that had it.
        replications: Each model's test and criteria in each sample.
        seed: The seed that repeats the study.
    """

    _kind = "study"

    parameters: pd.DataFrame
    models: pd.DataFrame
    sample_size: pd.DataFrame
    replications: pd.DataFrame
    seed: int
    _selection: pd.DataFrame | str  # or why there is none
    _alpha: float
    _power: float
    _groups: int
    _model_text: str
    _settings: Mapping[str, str]
    _warnings: tuple[SemWarning, ...]

    @property
    def selection(self) -> pd.DataFrame:
        """How often each criterion picks each model (`rate`), and its median `difference` from the first."""
        if isinstance(self._selection, str):
            raise SemError(f"there is no `selection` here: {self._selection}", hint="see `models`")
        return self._selection

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    def _contents(self) -> Mapping[str, Any]:
        names = ["models", "parameters", "sample_size", "replications", "seed"]
        names += ["selection"] * (not isinstance(self._selection, str))
        return {name: getattr(self, name) for name in names}

    def _samples(self) -> str:
        sizes, each = self.models["n"].unique(), " in each group" * (self._groups > 1)
        count, shown = self.replications["replication"].max(), listed(sizes, 20).replace("`", "")
        return f"{count:,} sample{'s' * int(count > 1)} of {shown} rows{each}, from seed {self.seed}"

    def _verdict(self) -> Iterator[str]:
        yield f"{self._samples()}."
        first, each = self.models["model"].iloc[0], " in each group" * (self._groups > 1)
        needs = self.sample_size[self.sample_size["model"] == first].dropna(subset="n_needed")
        if len(needs):
            hardest = needs["n_needed"].idxmax()
            yield (
                f"For {self._power:.0%} power on every effect, `{first}` needs about "
                f"{needs['n_needed'][hardest]:,.0f} rows{each}; `{_named(needs)[hardest]}` needs the most."
            )
        if not isinstance(self._selection, str):
            for n, rates in self._selection[self._selection["criterion"] == "bic"].groupby("n"):
                best = rates.sort_values("rate", ascending=False, kind="stable").iloc[0]
                yield f"At n = {n}, BIC picks `{best['model']}` most often: {best['rate']:.0%}."

    def _selection_sections(self) -> Iterator[Section]:
        if isinstance(self._selection, str):
            return
        for n, rows in self._selection.groupby("n"):
            wide = rows.pivot(index="model", columns="criterion", values="rate")
            wide = wide.loc[rows["model"].unique(), rows["criterion"].unique()].reset_index()
            note = f"Over the {rows['samples'].max():,} samples in which every model converged."
            title = f"How often each criterion picks each model, n = {n}"
            yield Section(title, table=wide, notes=(note, *_errors(rows, ["rate"])))

    def _parameter_sections(self) -> Iterator[Section]:
        names = self.models["model"].unique()
        for name in names if len(names) <= _MOST_MODELS else names[:1]:
            needs = self.sample_size[self.sample_size["model"] == name]
            if needs["n_needed"].notna().any():
                table = needs[["true", "n_needed", "n_needed_mcse", "n_tried"]]
                table = table.round(dict.fromkeys(table.columns[1:], 0)).astype(
                    dict.fromkeys(table.columns[1:], "Int64")
                )
                table.insert(0, "parameter", _named(needs))
                note = (
                    "n_needed is extrapolated: confirm it with a study at that size. n_tried is the smallest "
                    "size in this study that had the power."
                )
                yield Section(f"Rows for {self._power:.0%} power: {name}", table=table, notes=(note,))
            for n, rows in self.parameters[self.parameters["model"] == name].groupby("n"):
                table = rows[list(_SHOWN)].dropna(axis=1, how="all")
                table.insert(0, "parameter", _named(rows))
                yield Section(f"Parameters: {name}, n = {n}", table=table, notes=_errors(rows, _SHOWN))
        if len(names) > _MOST_MODELS:
            yield Section("Other models", text=("Their parameters are in the table `parameters`.",))

    def _plots(self) -> Iterator[Picture]:
        def panel(table: pd.DataFrame, series: Any, rate: str, target: float) -> pd.DataFrame:
            columns = {"series": series, "rate": table[rate], "se": table[f"{rate}_mcse"]}
            return (
                table[["n"]].assign(**columns, panel=rate.capitalize(), target=target).dropna(subset="rate")
            )

        first = self.models["model"].iloc[0]
        own, needs = (table[table["model"] == first] for table in (self.parameters, self.sample_size))
        own = own.assign(name=_named(own))
        hardest = needs.sort_values("n_needed", ascending=False).merge(own, on=list(needs.columns[:7]))[
            "name"
        ]
        own = own[own["name"].isin(hardest.unique()[:_MOST_LINES])]
        rows = pd.concat(
            [
                panel(own, own["name"], "power", self._power),
                panel(own, own["name"], "coverage", 1 - self._alpha),
                panel(self.models, self.models["model"], "rejection", self._alpha),
            ]
        )
        if len(rows):
            caption = (
                f"Power and coverage for the effects of `{first}` that need the most rows; rejection rates."
            )
            yield Picture("rates", caption, lambda: plots.rates(rows))
        if not isinstance(self._selection, str):
            chosen = self._selection[self._selection["model"] == first]
            picks = panel(chosen, chosen["criterion"], "rate", math.nan).assign(panel="Picked")
            yield Picture(
                "selection", f"How often each criterion picks `{first}`.", lambda: plots.rates(picks)
            )

    def _document(self) -> Document:
        rates = ["converged", "improper", "chisq", "rejection"]
        note = (
            f"All but `converged` are over the fits that converged. Tests are at the level {self._alpha:g}."
        )
        table = self.models[["model", "n", *rates]].dropna(axis=1, how="all")
        overview = Section("Models", table=table, notes=(note, *_errors(self.models, rates)))
        return Document(
            "Monte Carlo study",
            tuple(self._verdict()),
            (overview, *self._selection_sections(), *self._parameter_sections()),
            self._warnings,
            self._model_text,
            self._settings,
            (f"The models were fitted to {self._samples()}.", _ERRORS),
            (BOLLEN,) * (not isinstance(self._selection, str)) + (_MORRIS,),
            tuple(self._plots()),
        )
