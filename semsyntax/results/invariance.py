"""The result of `invariance`."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from semsyntax.diagnostics import SemError, SemWarning, did_you_mean, listed
from semsyntax.files import write_atomically
from semsyntax.inference.score.interest import interest
from semsyntax.inference.score.targets import compared, mean_differences
from semsyntax.model.table import Op
from semsyntax.options import SPECS, Kind
from semsyntax.report.document import Document
from semsyntax.results.base import Result, Text
from semsyntax.results.fit import Fit
from semsyntax.results.rungs import Freed, Rule, Rung
from semsyntax.syntax import ir
from semsyntax.syntax.printer import print_statement
from semsyntax.syntax.settings import option_lines

_MEASURES = (
    *("npar", "logl", "chisq", "chisq_scaled", "df", "pvalue", "pvalue_scaled", "cfi", "cfi_scaled"),
    *("cfi_robust", "rmsea", "rmsea_scaled", "rmsea_robust", "srmr", "aic", "bic"),
)


def _has(rung: Rung, name: str) -> bool:
    measure, _, form = name.partition("_")
    return rung.variant(measure) == name if form == "robust" else name in rung.fit.measures


def _difference(rung: Rung | None) -> dict[str, Any]:
    test = rung.test if rung else None
    figures = (test.statistic, test.df, test.pvalue) if test else (math.nan,) * 3
    return dict(zip(("chisq_diff", "df_diff", "pvalue_diff"), figures, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Invariance(Result):
    """The invariance ladder, the search for partial invariance, and what that does to the conclusions."""

    _kind = "invariance"

    _rule: Rule
    _rungs: Mapping[str, Rung]
    _partial_rungs: Mapping[str, Rung]
    _freed: tuple[Freed, ...]
    _stops: Mapping[str, str]
    _warnings: tuple[SemWarning, ...]

    @property
    def warnings(self) -> Sequence[SemWarning]:
        return self._warnings

    @property
    def fits(self) -> dict[str, Fit]:
        """Each step's fit, with nothing released."""
        return {step: rung.fit for step, rung in self._rungs.items()}

    @property
    def partial_fits(self) -> dict[str, Fit]:
        """The fit that the search ended with, for each step from the first release on."""
        return {step: rung.fit for step, rung in self._partial_rungs.items()}

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self._named_fits.values())

    @property
    def _named_fits(self) -> dict[str, Fit]:
        return self.fits | {f"partial {step}": fit for step, fit in self.partial_fits.items()}

    def _table(self, rungs: Mapping[str, Rung]) -> pd.DataFrame:
        rows = [
            {"step": step}
            | {name: rung.fit.measures[name] for name in _MEASURES if _has(rung, name)}
            | _difference(rung)
            | {f"delta_{name}": rung.change(name) for name in ("cfi", "rmsea", "srmr")}
            | {"holds": self._rule.holds(rung)}
            for step, rung in rungs.items()
        ]
        return pd.DataFrame(rows).astype({"holds": "boolean"})

    @cached_property
    def steps(self) -> pd.DataFrame:
        """Each step's fit measures, its test against the step below, the changes in fit, and `holds`."""
        return self._table(self._rungs)

    @cached_property
    def partial_steps(self) -> pd.DataFrame:
        """As `steps`, for `partial_fits`. Each is tested against the partial step below it."""
        return self._table(self._partial_rungs) if self._partial_rungs else self.steps.iloc[:0]

    @cached_property
    def partial(self) -> pd.DataFrame:
        """Every release in order: its score test, and the step's difference test after it."""
        columns = ["step", "restriction", "statement", "reason", "score", "df", "pvalue", *_difference(None)]
        rows = [(*each[:7], *_difference(each.rung).values()) for each in self._freed]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[4:], float))

    def _pair(self, step: str) -> tuple[Fit, Fit]:
        return self.fits[step], self.partial_fits.get(step, self.fits[step])

    @cached_property
    def means(self) -> pd.DataFrame:
        """Latent mean differences from the first group in the scalar model, and with the releases freed."""
        if "scalar" not in self._rungs:
            raise SemError("there are no latent means without the scalar step", hint="see the warnings")
        full, partial = self._pair("scalar")
        return mean_differences(full._estimates, partial._estimates)

    @cached_property
    def interest(self) -> pd.DataFrame:
        """The same for the other parameters of interest, such as regressions among factors."""
        full, partial = self._pair(self._main_step)
        table = full._plan.table
        wanted, latents = interest(table, full._plan.options), full._plan.draft.latents
        rows = {table.rows[k].tie or k: k for k in reversed(wanted.rows)}.values()
        others = (
            k
            for k in sorted(rows)
            if table.rows[k].op is not Op.INTERCEPT or table.rows[k].lhs not in latents
        )
        return compared(full._estimates, partial._estimates, wanted._replace(rows=tuple(others)))

    @property
    def _main_step(self) -> str:
        """The step whose estimates a comparison of the groups would report."""
        return [step for step in self._rungs if step != "strict"][-1]

    def model_text(self, step: str) -> str:
        """A step, such as "metric" or "partial scalar", as a model that gives the same fit."""
        return Text(self._text(step, None))

    def write_steps(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write each step into `folder` as a `.sem` file that gives the same fit."""
        paths = {step: Path(folder) / f"{step.replace(' ', '_')}.sem" for step in self._named_fits}
        own = self.fits["configural"]._plan.program.path
        if own and any(path.resolve() == own.resolve() for path in paths.values()):
            raise SemError(f"a step would overwrite the model file `{own}`", hint="choose another folder")
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            problem = f"the folder `{folder}` cannot be made: {error.strerror}"
            raise SemError(problem, hint="choose another") from None
        for step, path in paths.items():
            write_atomically(path, self._text(step, path))
        return list(paths.values())

    def _text(self, step: str, target: Path | None) -> str:
        fits = self._named_fits
        if step not in fits:
            hint = did_you_mean(str(step), fits, f"the steps are {listed(fits)}")
            raise SemError(f"there is no step `{step}`", hint=hint)
        return "\n".join([f"# The {step} step of the invariance ladder", *_lines(fits[step], target), ""])

    def _inputs(self) -> Sequence[Path]:
        return self.fits["configural"]._inputs()

    def _contents(self) -> Mapping[str, Any]:
        contents = {"steps": self.steps, "partial": self.partial, "partial_steps": self.partial_steps}
        means = {"means": self.means} if "scalar" in self._rungs else {}
        return {**contents, **means, "interest": self.interest, "converged": self.converged}

    def _document(self) -> Document:
        from semsyntax.results.invariance_report import document

        return document(self)


def _seen_from(source: Any, target: Path | None) -> Any:
    """A path as the file `target` must spell it."""
    if isinstance(source, tuple):
        return tuple(_seen_from(each, target) for each in source)
    if target is None or not isinstance(source, Path):
        return source
    here, there = target.resolve().parent, source.expanduser().resolve()
    apart = here.parts[:2] != there.parts[:2]
    return there if apart else Path(os.path.relpath(there, here))


def _lines(fit: Fit, target: Path | None) -> Iterator[str]:
    options = fit._plan.options
    sources = [name for name, spec in SPECS.items() if spec.kind is Kind.SOURCE and options.given(name)]
    moved = {name: _seen_from(getattr(options, name), target) for name in sources}
    lines = option_lines(replace(options, file=None, **moved))
    if unwritten := [name for name in sources if name not in lines]:
        yield f"# Give {listed(unwritten)} again when you fit this: the ladder had no file to name."
    yield from (f"{name}: {line}" for name, line in lines.items() if SPECS[name].in_file)
    yield ""
    yield from (print_statement(s) for s in fit._plan.program.statements if not isinstance(s, ir.Option))
