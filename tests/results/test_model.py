import json
import pickle

import pytest
import sympy as sp

import semsyntax
from semsyntax import SemError
from semsyntax.model.identification import rank

THREE = "visual =~ x1..x3\ntextual =~ x4..x6\nspeed =~ x7..x9"
ONE = "f =~ y1 + a*y2 + y3"


def test_the_jacobian_is_that_of_the_implied_statistics_by_the_symbols():
    model = semsyntax.compile(ONE)
    assert model.jacobian() == model.implied().jacobian(model.symbols)
    assert [symbol.name for symbol in model.symbols[:3]] == ["a", "[f=~y3]", "[y1~~y1]"]
    assert [symbol.name for symbol in model.statistics[:2]] == ["var(y1)", "cov(y1,y2)"]
    assert model.matrices[0].names == ("y1", "y2", "y3", "f")


@pytest.mark.parametrize(
    ("options", "parameters", "df"),
    [  # as lavaan 0.6-14 counts them
        ({}, 21, 24),
        ({"effect_coding": True}, 21, 24),
        ({"group_by": "school", "group_equal": ["loadings", "intercepts"]}, 48, 60),
    ],
)
def test_counts(options, parameters, df):
    found = semsyntax.compile(THREE, **options).identification()
    assert (found.identified, found.parameters, found.rank, found.df) == (True, parameters, parameters, df)
    assert found.confounded == found.warnings == ()


@pytest.mark.parametrize(
    ("text", "line", "culprit", "advice"),
    [
        ("z ~~ z\nf =~ NA*y1 + y2 + y3", 2, "f ~~ f", "`f ~~ 1*f`"),
        ("f =~ y1 + y2", 1, "y2 ~~ y2", "two indicators"),
        ("f =~ y1\ny1 ~~ y1", 2, "f ~~ f", "one indicator"),
        (ONE + "\nf ~ 1", 2, "y3 ~1", "`f ~ 0*1`"),
        ("y ~ x\nz ~ y + x\ny ~~ z", 2, "y ~~ z", "fix or remove some"),
        (THREE + "\ng =~ visual + textual\ng ~~ 0*speed", 4, "g ~~ g", "`g` has two indicators"),
    ],
)
def test_a_model_that_is_not_identified_compiles_and_is_explained(text, line, culprit, advice):
    model = semsyntax.compile(text)
    found = model.identification()
    (warning,) = found.warnings
    assert not found.identified
    assert culprit in found.confounded
    assert warning.line == line
    assert advice in warning.message
    assert "not identified" in model.summary().splitlines()[2]


def test_solving_gives_the_textbook_formula():
    found = semsyntax.compile(ONE).identification(solve=True, time_limit=120)
    assert found.solutions[sp.Symbol("a")] == sp.Symbol("cov(y2,y3)") / sp.Symbol("cov(y1,y3)")
    assert json.loads(found.to_json())["solutions"]["a"] == "cov(y2,y3)/cov(y1,y3)"
    assert "a = cov(y2,y3)/cov(y1,y3)" in found.summary()


@pytest.mark.parametrize(
    ("text", "seconds", "reason"),
    [
        (ONE, 0.001, "time limit of 0.001 s"),
        ("f =~ y1 + y2", 120, "identify the model first"),
        ("f =~ y1..y60", 120, "limit of 100 parameters"),
        (ONE + "\nexp(a) == 2", 120, "whole powers"),
    ],
)
def test_without_formulas_the_reason_is_given_and_the_rank_stands(text, seconds, reason):
    model = semsyntax.compile(text)
    found = model.identification(solve=True, time_limit=seconds)
    assert found.solutions is None
    assert reason in found.warnings[-1].message
    assert found.rank == model.identification().rank


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), "5", True])
def test_a_time_limit_must_be_a_time(seconds):
    with pytest.raises(SemError, match="time_limit"):
        semsyntax.compile(ONE).identification(solve=True, time_limit=seconds)


def test_past_the_limit_the_summary_still_shows_the_table(monkeypatch):
    monkeypatch.setattr(rank, "MAX_PARAMETERS", 5)
    model = semsyntax.compile(ONE)
    with pytest.raises(SemError, match="limit of 5 parameters"):
        model.identification()
    assert "Identification was not checked." in model.summary()
    assert "f =~ y2" in model.summary()
    assert json.loads(model.to_json())["identification"] is None


def test_a_model_pickles_after_use_and_fits_in_80_columns():
    model = semsyntax.compile(THREE + "\nx1 ~~ lower(0)*start(1)*v*x1\nsd := sqrt(v)", effect_coding=True)
    jacobian, summary = model.jacobian(), model.summary()
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.jacobian(), copy.summary()) == (jacobian, summary)
    assert pickle.loads(pickle.dumps(model.identification())).df == 24
    assert max(map(len, summary.splitlines())) <= 80


def test_a_class_model_is_judged_by_its_pattern_probabilities():
    """Goodman (1974): four binary items do not identify three classes, though the count allows it."""
    two, three = (semsyntax.compile("C =~ u1..u4", ordinal="all", classes=f"C({k})") for k in (2, 3))
    assert (two.identification().identified, two.identification().df) == (True, 6)
    assert (three.identification().rank, three.identification().df) == (13, 1)
    assert "fewer classes" in three.summary()
    with pytest.raises(SemError, match="latent class model"):
        two.jacobian()
