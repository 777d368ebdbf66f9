"""The estimates are the optimum, wherever the search starts and whatever the order and the units."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax

HS = semsyntax.datasets.load("holzinger_swineford")
MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
CHISQ = 85.305522  # lavaan


def estimates(fit):
    return {f"{row.lhs}{row.op}{row.rhs}": row.est for row in fit.parameters.itertuples()}


@given(st.integers(0, 10**6), st.sampled_from(["ml", "gls", "uls"]))
@settings(max_examples=40)
def test_a_models_own_moments_give_its_parameters_back(seed, estimator):
    rng = np.random.default_rng(seed)
    factors, each = rng.integers(1, 4), rng.integers(3, 6)
    names = [f"y{k}" for k in range(factors * each)]
    loadings = rng.uniform(0.4, 1.5, (factors, each)) * rng.choice([-1, 1], (factors, each))
    loadings[:, 0] = 1
    paths, residuals = (
        np.tril(rng.uniform(-0.6, 0.6, (factors, factors)), -1),
        rng.uniform(0.2, 1, len(names)),
    )
    pattern = np.kron(np.eye(factors), np.ones((each, 1))) * loadings.reshape(-1, 1)
    reach = pattern @ np.linalg.inv(np.eye(factors) - paths)
    cov = pd.DataFrame(reach @ reach.T + np.diag(residuals), names, names)
    wanted = {f"f{k // each}=~{name}": loadings.flat[k] for k, name in enumerate(names)}
    wanted |= {f"f{i}~f{j}": paths[i, j] for i in range(factors) for j in range(i)}
    options = {"likelihood": "wishart"} if estimator == "ml" else {"estimator": estimator}
    found = estimates(semsyntax.fit("\n".join(wanted), sample_cov=cov, sample_nobs=200, **options))
    wanted |= {f"{name}~~{name}": value for name, value in zip(names, residuals, strict=True)}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, abs=1e-5)


@given(st.integers(0, 10**6), st.sampled_from(["ml", "mlr", "mlmv"]))
@settings(max_examples=15)
def test_order_and_units_do_not_matter(seed, estimator):
    rng = np.random.default_rng(seed)
    names = [f"x{k}" for k in range(1, 10)]
    frame = (HS[names] * 10.0 ** rng.integers(-6, 7, 9)).iloc[rng.permutation(301), rng.permutation(9)]
    lines = [f"f{k} =~ " + " + ".join(rng.permutation(names[3 * k : 3 * k + 3])) for k in rng.permutation(3)]
    fit, plain = (
        semsyntax.fit("\n".join(lines), frame, estimator=estimator),
        semsyntax.fit(MODEL, HS, estimator=estimator),
    )
    assert not fit.warnings
    for name in ("chisq", "cfi", "srmr") + ("chisq_scaled",) * (estimator != "ml"):
        assert fit.measures[name] == pytest.approx(plain.measures[name], rel=1e-6)


def test_the_hash_seed_does_not_matter():
    script = "import semsyntax; print(semsyntax.fit('examples/democracy.sem').to_json())"
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    ]
    assert runs[0] == runs[1]
    assert json.loads(runs[0])["measures"]["chisq"] == pytest.approx(38.125, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_weak_marker_reaches_the_optimum_of_a_strong_one(seed):
    frame = HS.assign(noise=np.random.default_rng(seed).normal(size=301))
    weak = semsyntax.fit("f =~ noise + x4 + x5 + x6; g =~ x1 + x2 + x3", frame)
    strong = semsyntax.fit("f =~ x4 + x5 + x6 + noise; g =~ x1 + x2 + x3", frame)
    assert weak.converged
    assert weak.measures["chisq"] == pytest.approx(strong.measures["chisq"], abs=1e-5)
    assert "weak marker" in weak.warnings[0].message


def test_a_large_fixed_covariance_gets_a_start():
    fit = semsyntax.fit(MODEL + "\nx5 ~~ 3*x8", HS)
    assert fit.converged
    assert np.abs(fit._estimates.solution.state.gradient).max() < 1e-3


def test_an_improper_solution_meets_its_closed_form():
    cov = HS[["x1", "x2", "x7"]].cov(ddof=0).to_numpy()
    fit = semsyntax.fit("f =~ x1 + x2 + x7", HS)
    assert estimates(fit)["f~~f"] == pytest.approx(cov[0, 1] * cov[0, 2] / cov[1, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("constraints", "fixed"),
    [
        ("a > 0.9; b < 5", "0.9*x2 + x3"),
        ("a^2 + 1 <= 1.04", "0.2*x2 + x3"),
        ("a > 1; b > a", "1*x2 + b*x3; b > 1"),
        ("a == 2*b; 2*a == 4*b; b == 0.3", "0.6*x2 + 0.3*x3"),
        ("log(a) == 0; a*b == 2", "1*x2 + 2*x3"),
    ],
)
def test_binding_constraints_equal_fixed_values(constraints, fixed):
    rest = "g =~ x4 + x5 + x6; f =~ x1 + "
    bound, plain = semsyntax.fit(f"{rest} a*x2 + b*x3; {constraints}", HS), semsyntax.fit(rest + fixed, HS)
    assert bound.converged
    assert bound.measures["chisq"] == pytest.approx(plain.measures["chisq"], abs=1e-6)
    assert bound.parameters.se.tolist() == pytest.approx(plain.parameters.se.tolist(), abs=1e-5)


def test_a_model_with_nothing_free():
    fit = semsyntax.fit("x1 ~~ 1*x1", HS)
    variance = HS.x1.var(ddof=0)
    assert fit.measures["chisq"] == pytest.approx(301 * (variance - np.log(variance) - 1))
    assert "Chi-square" in fit.summary()


def test_a_start_table_is_used():
    first = semsyntax.fit(MODEL, HS)
    again = semsyntax.fit(MODEL, HS, start=first.parameters)
    assert again._estimates.solution.iterations <= 1
    assert semsyntax.fit(MODEL, HS, starts=3, seed=1).measures["chisq"] == pytest.approx(CHISQ)


@pytest.mark.parametrize("jobs", [1, 2])
def test_random_starts_leave_a_local_optimum(jobs):
    model = "f =~ x1 + x2 + x3 + start(-1)*a*x7\na^2 == 0.25"
    stuck, found = (semsyntax.fit(model, HS, **more) for more in ({}, {"starts": 12, "jobs": jobs}))
    assert [fit.parameters["est"][3] for fit in (stuck, found)] == pytest.approx([-0.5, 0.5])
    assert found.measures["chisq"] < stuck.measures["chisq"]


def test_a_released_intercept_is_free_under_effect_coding():
    options = {"group_by": "school", "group_equal": ["loadings", "intercepts"], "group_partial": ["x3 ~ 1"]}
    coded, marked = (
        semsyntax.fit(MODEL, HS, effect_coding=flag, **options).measures for flag in (True, False)
    )
    assert (coded["chisq"], coded["df"]) == pytest.approx((marked["chisq"], marked["df"]))
