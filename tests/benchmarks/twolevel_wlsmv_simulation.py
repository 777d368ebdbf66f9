"""Two-level WLSMV against a known population: bias, coverage of 95% intervals, and the test's size.

    python tests/benchmarks/twolevel_wlsmv_simulation.py [--samples 500] [--clusters 50 120 300] [--jobs 2]

The samples are drawn here, with no help from the package, so that a fault in it cannot cancel itself.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import semsyntax
from semsyntax.options import Options
from semsyntax.parallel import run_tasks

MODEL = """
cluster: id
ordinal: binary ordinal
censored: censored(0, NA)
missing: pairwise

%within%
  fw =~ continuous + binary + ordinal + censored
  fw ~ x
%between%
  fb =~ continuous + binary + ordinal + censored
  fb ~ w
"""
OUTCOMES = ("continuous", "binary", "ordinal", "censored")
# For each level: the factor, its covariate and slope, its residual variance, loadings, residual variances.
LEVELS = {
    1: ("fw", "x", 0.4, 0.6, (1.0, 1.1, 0.9, 0.8), (0.8, 1.0, 1.0, 0.7)),
    2: ("fb", "w", -0.3, 0.4, (1.0, 0.8, 1.2, 0.9), (0.2, 0.15, 0.25, 0.2)),
}
INTERCEPTS = {"continuous": 2.0, "censored": 0.7}  # this puts 30% of `censored` at its floor
THRESHOLDS = {"binary": (0.4,), "ordinal": (-1.5, -0.3, 0.7, 1.9)}
SIZES = (5, 20)
MISSING = 0.05


def population() -> dict[tuple[str, str, str, int], float]:
    """The true value of every free parameter."""
    truth = {(name, "~1", "", 2): value for name, value in INTERCEPTS.items()}
    for name, cuts in THRESHOLDS.items():
        truth |= {(name, "|", f"t{k}", 2): cut for k, cut in enumerate(cuts, start=1)}
    for level, (factor, covariate, slope, variance, loadings, residuals) in LEVELS.items():
        truth |= {(factor, "~", covariate, level): slope, (factor, "~~", factor, level): variance}
        for name, loading, residual in zip(OUTCOMES, loadings, residuals, strict=True):
            if name != OUTCOMES[0]:
                truth[factor, "=~", name, level] = loading
            if level == 2 or name not in THRESHOLDS:
                truth[name, "~~", name, level] = residual
    return truth


def draw(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    ids = np.repeat(np.arange(clusters), rng.integers(*SIZES, clusters, endpoint=True))
    data, responses = pd.DataFrame({"id": ids}), np.zeros((len(ids), len(OUTCOMES)))
    for units, (_, covariate, slope, variance, loadings, residuals) in zip(
        (np.arange(len(ids)), ids), LEVELS.values(), strict=True
    ):
        given, own = rng.normal(size=(2, units.max() + 1))
        errors = rng.normal(size=(len(given), len(OUTCOMES))) * np.sqrt(residuals)
        responses += (np.outer(slope * given + np.sqrt(variance) * own, loadings) + errors)[units]
        data[covariate] = given[units]
    for name, response in zip(OUTCOMES, responses.T, strict=True):
        seen = np.digitize(response, THRESHOLDS[name]) if name in THRESHOLDS else response + INTERCEPTS[name]
        data[name] = np.where(rng.random(len(ids)) < MISSING, np.nan, seen)
    return data.assign(censored=data["censored"].clip(lower=0))


def replicate(task: tuple[int, int]) -> tuple[pd.DataFrame, dict[str, float]] | str:
    """One sample's parameters and measures, or the reason that it has none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", semsyntax.SemWarning)
        try:
            fit = semsyntax.fit(MODEL, draw(task[0], np.random.default_rng(task)))
        except semsyntax.SemError as error:
            return error.problem
    if not fit.converged:
        return "not converged"
    truth = pd.Series(population())
    rows = fit.parameters.set_index(["lhs", "op", "rhs", "level"]).loc[truth.index]
    covered = (rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"])
    return rows[["est", "se"]].assign(covered=covered), dict(fit.measures)


def parameter_table(fits: list[pd.DataFrame]) -> pd.DataFrame:
    est, se, covered = (pd.concat([fit[c] for fit in fits], axis=1) for c in ("est", "se", "covered"))
    truth, spread = pd.Series(population()), est.std(axis=1)
    bias = est.mean(axis=1) - truth
    columns = {
        "true": truth,
        "bias": bias,
        "bias %": 100 * bias / truth,
        "se / sd": np.sqrt((se**2).mean(axis=1)) / spread,
        "coverage %": 100 * covered.mean(axis=1),
    }
    return pd.DataFrame(columns).rename_axis(["lhs", "op", "rhs", "level"])


def report(clusters: int, outcomes: list[tuple[pd.DataFrame, dict[str, float]] | str]) -> None:
    fits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    print(f"\n{clusters} clusters: {len(fits)} of {len(outcomes)} samples fitted")
    for reason, count in Counter(outcome for outcome in outcomes if isinstance(outcome, str)).items():
        print(f"  {count}: {reason}")
    table, measures = parameter_table([fit[0] for fit in fits]), pd.DataFrame([fit[1] for fit in fits])
    print(table.sort_values(["level", "op"]).round(3).to_string())
    print(table.groupby("level")[["bias %", "se / sd", "coverage %"]].agg(["min", "mean", "max"]).round(2))
    chisq, rejected = measures["chisq_scaled"], 100 * (measures["pvalue_scaled"] < 0.05).mean()
    print(
        f"test on {measures['df'].iloc[0]:.0f} df: mean {chisq.mean():.2f}, variance {chisq.var():.1f}, "
        f"rejected at 5%: {rejected:.1f}%"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--clusters", type=int, nargs="+", default=[50, 120, 300])
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    for clusters in arguments.clusters:
        tasks = [(clusters, sample) for sample in range(arguments.samples)]
        options = Options(jobs=arguments.jobs)
        report(clusters, list(run_tasks(replicate, tasks, options, f"{clusters} clusters")))


if __name__ == "__main__":
    main()
