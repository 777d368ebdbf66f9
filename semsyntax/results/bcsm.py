"""The result of the Bayesian covariance structure test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemWarning, listed
from semsyntax.numerics.arrays import Floats
from semsyntax.report import plots
from semsyntax.report.document import Document, Picture, Section
from semsyntax.results.base import Result
from semsyntax.results.items import Background

_DEPARTURES_SHOWN, _TRACES_SHOWN = 3, 6
_MANY_GROUPS = "With this many groups, about one sound threshold in ten is flagged: judge its covariance too."
_METHOD = (
    "Each threshold was tested for invariance with the Bayesian covariance structure model of Fox, Koops, "
    "Feskens and Beinhauer (2020) and fractional Bayes factors (O'Hagan, 1995), from "
    "{iterations} iterations a chain ({chains} in all), with the first {burn_in} dropped."
)
_REFERENCES = (
    "Fox, J.-P., Koops, J., Feskens, R., & Beinhauer, L. (2020). Bayesian covariance structure modelling for "
    "measurement invariance testing. Behaviormetrika, 47, 385-410.",
    "O'Hagan, A. (1995). Fractional Bayes factors for model comparison. Journal of the Royal Statistical "
    "Society B, 57, 99-138.",
)


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    whole = table.assign(ess=table["ess"].round().astype("Int64"))
    return whole.rename(columns={"ci_lower": "lower", "ci_upper": "upper"})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bcsm(Result):
    """What `bcsm` returns.

    Attributes:
        thresholds: For each threshold, the covariance with its interval, both log Bayes factors for
            invariance, the verdict, R-hat and the effective sample size.
        item_parameters: Discriminations and thresholds, on the probit scale.
        group_means: The groups' factor means, in SDs within a group.
        departures: How much higher each threshold lies in each group than on average.
        draws: Arrays by chain, draw and parameter, as ArviZ takes them.
    """

    _kind = "bcsm"

    thresholds: pd.DataFrame
    item_parameters: pd.DataFrame
    group_means: pd.DataFrame
    departures: pd.DataFrame
    draws: dict[str, Floats]
    _settings: Mapping[str, int]
    _background: Background
    _warnings: tuple[SemWarning, ...]

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self._background.nobs

    def _inputs(self) -> Sequence[Path]:
        return self._background.files

    def _contents(self) -> Mapping[str, Any]:
        names = ("thresholds", "item_parameters", "group_means", "departures", "nobs")
        return {name: getattr(self, name) for name in names} | {"settings": self._settings}

    def _verdict(self) -> tuple[str, ...]:
        table = self.thresholds
        flagged, groups = table[table["flagged"]], len(self.group_means)
        where = f", in {listed(flagged['item'].unique())}" if len(flagged) else ""
        return (
            f"Across {groups} groups, {len(flagged)} of {len(table)} thresholds show strong evidence against "
            f"invariance{where}.",
            f"The evidence favours invariance for {(table['log_fbf02'] > 0).sum()} of them. With {groups} "
            f"groups, the odds for invariance cannot pass {groups} to 1.",
        )

    def _document(self) -> Document:
        table = self.thresholds
        flagged = self.departures.merge(table.loc[table["flagged"], ["item", "threshold"]])
        largest = flagged.groupby(["item", "threshold"]).head(_DEPARTURES_SHOWN).drop(columns="group")
        sections = [
            Section(
                "Evidence for each threshold",
                table=table[["item", "threshold", "log_fbf02", "verdict"]],
                notes=(
                    "A negative log Bayes factor speaks against invariance; below -3.4 the odds pass 30.",
                    *[_MANY_GROUPS] * (len(self.group_means) >= 20),
                ),
            ),
            Section(
                "Covariance within groups",
                table=_compact(table.drop(columns=["log_fbf02", "verdict", "flagged"])),
                notes=("The posterior median and 95% interval. Under invariance the covariance is 0.",),
            ),
        ]
        if len(largest):
            note = "A positive shift, in probits, makes the higher answer harder to give in that group."
            sections.append(
                Section("Groups that depart most on flagged thresholds", table=largest, notes=(note,))
            )
        sections += [
            Section("Item parameters", table=_compact(self.item_parameters.drop(columns="sd"))),
            self._background.section(
                _compact(self.group_means.drop(columns=["group", "sd"])).rename(columns={"est": "mean"})
            ),
            Section("Sampling", facts=self._settings),
        ]
        return Document(
            "Bayesian covariance structure test of invariance",
            self._verdict(),
            tuple(sections),
            self._warnings,
            self._background.model_text,
            self._background.settings(self._settings),
            (_METHOD.format(**self._settings),),
            _REFERENCES,
            self._plots(),
        )

    def _plots(self) -> tuple[Picture, ...]:
        table = self.thresholds
        cuts = table["item"] + "|" + table["threshold"].astype(str)
        names = cuts.where(table["item"].duplicated(keep=False), table["item"])
        evidence = table["log_fbf02"].dropna()
        worst = evidence.nsmallest(_TRACES_SHOWN).index
        factors = Picture(
            "bayes_factors",
            "Each threshold's log Bayes factor for invariance. Below -3.4 it is flagged.",
            lambda: plots.bayes_factors(names[evidence.index].tolist(), evidence.to_numpy()),
        )
        traces = Picture(
            "traces",
            "The chains of the log Bayes factor, for the thresholds with most evidence against invariance.",
            lambda: plots.traces(self.draws["log_fbf02"][:, :, worst], names[worst].tolist()),
        )
        return (factors, traces) if len(evidence) else ()
