import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import semsyntax
from semsyntax import SemError

HS = semsyntax.datasets.load("holzinger_swineford")
STORED = Path(__file__).with_name("fit_format_1.json")


@pytest.fixture(scope="module")
def fit():
    return semsyntax.fit("examples/holzinger.sem")


def test_a_regression_meets_least_squares():
    fit = semsyntax.fit("x1 ~ 1 + a*x2 + b*x3\nratio := a/b", HS)
    design = np.c_[np.ones(301), HS.x2, HS.x3]
    slopes, (squares,), *_ = np.linalg.lstsq(design, HS.x1, rcond=None)
    cov = squares / 301 * np.linalg.inv(design.T @ design)
    gradient = np.array([0, 1 / slopes[2], -slopes[1] / slopes[2] ** 2])
    assert fit.parameters.est[:3].tolist() == pytest.approx(slopes)
    assert fit.vcov.to_numpy()[:3, :3] == pytest.approx(cov)
    assert fit.parameters.se.iloc[-1] == pytest.approx(np.sqrt(gradient @ cov @ gradient))
    assert fit.r_squared == pytest.approx({"x1": 1 - squares / 301 / HS.x1.var(ddof=0)})
    assert fit.implied.set_index(["lhs", "op", "rhs"]).value["x1", "~~", "x2"] == pytest.approx(
        HS.x1.cov(HS.x2, ddof=0)
    )


def test_json_still_holds_all_of_format_1(fit):
    stored, now = json.loads(STORED.read_text()), json.loads(fit.to_json(), parse_constant=pytest.fail)
    assert now["format_version"] == stored["format_version"] == 1
    assert now.keys() >= stored.keys()
    assert {name: now["measures"][name] for name in stored["measures"]} == pytest.approx(
        stored["measures"], rel=1e-5
    )
    for old, new in zip(stored["parameters"], now["parameters"], strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old, abs=1e-4)


def test_it_pickles(fit):
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "mlmv", "group_by": "school"}, {"missing": "fiml"}, {"se": "none"}]
)
def test_the_summary_fits_80_columns(options):
    summary = semsyntax.fit("examples/holzinger.sem", **options).summary()
    assert max(map(len, summary.splitlines())) <= 80
    assert "visual =~ x2" in summary
    assert "nan" not in summary.split()


@pytest.mark.parametrize(
    "name",
    ["class_sizes", "intraclass", "level_fit", "effect_sizes", "item_parameters", "bootstrap_intervals"],
)
def test_what_does_not_apply_says_why(fit, name):
    with pytest.raises(SemError) as caught:
        getattr(fit, name)
    assert caught.value.hint


def test_an_absent_measure_is_a_key_error_with_a_hint(fit):
    assert fit.measures.get("cfi_scaled") is None
    with pytest.raises(KeyError, match="did you mean `rmsea`"):
        fit.measures["rmesa"]


def test_later_edits_of_the_frame_do_not_reach_the_fit():
    frame = HS.assign(x1=HS.x1.mask(HS.index == 0))
    fit, wanted = (semsyntax.fit("f =~ x1 + x2 + x3", data) for data in (frame, frame.copy()))
    frame["x2"] = 0.0
    assert fit.factor_scores.equals(wanted.factor_scores)
