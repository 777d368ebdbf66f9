"""Do WLSMV's standard errors and test hold on clustered ordinal items? A simulation.

    python tests/benchmarks/ordinal_clusters.py [REPLICATIONS]

Six four-point items load on one factor. A fifth of the variance of the factor and of each residual lies
between clusters, so the one-level model is true and only the independence of the rows fails.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import semsyntax

LOADINGS = np.array([0.8, 0.7, 0.6, 0.7, 0.5, 0.6])
THRESHOLDS = np.array([-0.8, 0.0, 0.9])
ITEMS = [f"u{k + 1}" for k in range(len(LOADINGS))]
BETWEEN, SIZE = 0.2, 15
SURVEY = {"weights": "weight", "missing": "pairwise"}
DESIGNS = [
    (200, {}),
    (200, {"cluster": "school"}),
    (50, {"cluster": "school"}),
    (200, {"cluster": "school", **SURVEY}),
]


def draw(rng: np.random.Generator, clusters: int, survey: bool) -> pd.DataFrame:
    """A survey keeps half of the rows that are low on the first item, and loses a tenth of the answers."""
    school, width = np.repeat(np.arange(clusters), SIZE), len(ITEMS) + 1
    normal = np.sqrt(BETWEEN) * rng.normal(size=(clusters, width))[school]
    normal += np.sqrt(1 - BETWEEN) * rng.normal(size=normal.shape)
    responses = normal[:, :1] * LOADINGS + normal[:, 1:] * np.sqrt(1 - LOADINGS**2)
    data = pd.DataFrame(np.digitize(responses, THRESHOLDS), columns=ITEMS)
    if not survey:
        return data.assign(school=school)
    chance = np.where(responses[:, 0] < 0, 0.5, 1.0)
    data = data.mask(rng.random(data.shape) < 0.1).assign(school=school, weight=1 / chance)
    return data[rng.random(len(data)) < chance]


def study(clusters: int, options: dict[str, Any], replications: int) -> dict[str, Any]:
    rng = np.random.default_rng(2026)
    estimates, errors, tests = [], [], []
    for _ in range(replications):
        data = draw(rng, clusters, "weights" in options)
        fit = semsyntax.fit("f =~ " + " + ".join(ITEMS), data, ordinal=ITEMS, std_lv=True, **options)
        rows = pd.concat([fit.parameters[fit.parameters.op == op] for op in ("=~", "|")])
        estimates.append(rows.est.to_numpy())
        errors.append(rows.se.to_numpy())
        tests.append((fit.measures["chisq_scaled"], fit.measures["pvalue_scaled"]))
    misses = np.abs(np.array(estimates) - np.r_[LOADINGS, np.tile(THRESHOLDS, len(ITEMS))])
    chisq, pvalue = np.transpose(tests)
    return {
        "clusters": clusters,
        "options": " ".join(options) or "none",
        "se / sd": np.mean(np.mean(errors, axis=0) / np.std(estimates, axis=0, ddof=1)),
        "95% coverage": np.mean(misses < 1.96 * np.array(errors)),
        "mean chisq (9 df)": chisq.mean(),
        "rejected at 5%": np.mean(pvalue < 0.05),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", semsyntax.SemWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(pd.DataFrame(study(*design, count) for design in DESIGNS).round(3).to_string(index=False))
