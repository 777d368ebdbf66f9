"""Under a small violation, one Newton step must come near a refit, whatever the estimator."""

import numpy as np
import pandas as pd
import pytest

import semsyntax

ITEMS = ["y1", "y2", "y3", "y4"]
MIMIC = "f =~ y1..y4\nf ~ b*x\ny2 ~ (0) x\ninterest: b"
LEVELS = "%within%\nf =~ y1..y4\nf ~ b*x\ny2 ~ (0) x\n%between%\ny1 ~~ y1\ninterest: b"
CLASSES = "classes: C(2)\nC =~ y1..y4\nC ~ x\ny2 ~ (0) x"


def sample(kind):
    # The outer products and the sandwiches need many rows to settle.
    rng, n = np.random.default_rng(3), 3000 if kind else 30_000
    x, cluster = rng.integers(2, size=n), np.arange(n) // 20
    factor = 0.5 * x + rng.normal(size=n)
    if "classes" in kind:
        factor = 3.0 * (factor > 0.25) - 1.5
    y = factor[:, None] * [1.0, 0.9, 0.8, 0.7] + 0.8 * rng.normal(size=(n, 4))
    y[:, 1] += 7 / n**0.5 * x
    y[:, 0] += 0.5 * rng.normal(size=n // 20)[cluster]
    if "ordinal" in kind:
        y = np.digitize(y, [-0.5, 0.7]).astype(float)
    if "floor" in kind:
        y[:, 0] = np.maximum(y[:, 0], -0.5)
    if "gaps" in kind:
        y[rng.random(y.shape) < 0.1] = np.nan
    return pd.DataFrame(y, columns=ITEMS).assign(x=x, cluster=cluster, w=rng.uniform(0.5, 1.5, n))


GROUPS = {"group_by": "x", "group_equal": "loadings intercepts"}
ORDINAL_GROUPS = {"group_by": "x", "group_equal": "thresholds loadings intercepts", "ordinal": "all"}
CASES = {
    **{name: (MIMIC, "", {"estimator": name}) for name in ("ml", "mlm", "mlmv", "mlr", "mlf", "gls", "wls")},
    "fiml": (MIMIC, "gaps", {"missing": "fiml"}),
    "fiml mlr": (MIMIC, "gaps", {"missing": "fiml", "estimator": "mlr"}),
    "survey": (MIMIC, "", {"weights": "w", "cluster": "cluster"}),
    **{
        name: (MIMIC, "ordinal", {"ordinal": ITEMS, "estimator": name}) for name in ("wlsmv", "wlsm", "ulsmv")
    },
    "groups": ("f =~ y1..y4", "", GROUPS),
    "ordinal groups": ("f =~ y1..y4", "ordinal", ORDINAL_GROUPS),
    "two levels": (LEVELS, "", {"cluster": "cluster"}),
    "two ordinal levels": (LEVELS, "ordinal", {"cluster": "cluster", "ordinal": ITEMS}),
    "graded": (MIMIC, "ordinal", {"ordinal": ITEMS, "estimator": "ml"}),
    "censored": (MIMIC + "\ncensored: y1(-0.5, NA)", "floor", {}),
    "classes": (CLASSES, "ordinal classes", {"ordinal": ITEMS, "starts": 3, "seed": 1}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_expected_changes_are_near_a_refit(case):
    model, kind, options = CASES[case]
    fit = semsyntax.fit(model, sample(kind), **options)
    name = "y2 ~1" if "group_by" in options else "y2 ~ x"
    release = fit.release(name)
    assert release.test["chisq_diff"] > 2
    assert release.test["score"] == pytest.approx(release.test["chisq_diff"], rel=0.05)
    assert list(release.changes["epc"]) == pytest.approx(list(release.changes["change"]), rel=0.08, abs=1e-4)
    real = release.changes.query("role == 'interest'")
    assert real["change"].abs().max() > 0.001
    expected = fit.epc_interest.query("restriction == @name")
    assert list(expected["se_freed"]) == pytest.approx(list(real["se_freed"]), rel=0.03)


def test_a_derived_residual_variance_can_be_of_interest():
    fit = semsyntax.fit(MIMIC, sample("ordinal"), ordinal=ITEMS, interest=["y2 ~~ y2"])
    row = fit.release("y2 ~ x").changes.iloc[0]
    assert row["epc"] == pytest.approx(row["change"], rel=0.1)
