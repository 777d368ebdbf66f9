"""tests/benchmarks/lavaan_export.py runs the scripts in R. Here they are read back, which needs no R."""

import io

import numpy as np
import pandas as pd
import pytest

import semsyntax
from semsyntax import SemError
from semsyntax.report.export import export

MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\n"
DATA = semsyntax.datasets.load("holzinger_swineford")


def exported(model, target, data=DATA, data_file=None, **options):
    return export(semsyntax.compile(model, data, **options)._plan, target, data_file)


def lavaan_model(script):
    return script.split("model <- '")[1].split("'")[0]


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {"std_lv": True}),
        (MODEL + "p =~ 0\np ~ 1*x7 + x8\np ~~ 0*p\nvisual + textual ~ p", {}),
        (MODEL, {"effect_coding": True, "meanstructure": True}),
        (MODEL, {"group_by": "school", "group_equal": "loadings intercepts", "group_partial": "x3 ~ 1"}),
        (MODEL + "x1 ~~ lower(0.9)*x1 + (0) x4\ntextual ~ visual + ageyr + sex + ageyr:sex", {}),
        ("f =~ one*x1 + 1*x1 + a*x2 + b*x3 + x4\na == -(-b)^2 + one\nd := a - (b - 2^-1)", {}),
    ],
)
def test_the_lavaan_model_is_the_same_model_without_the_options(model, options):
    ours = semsyntax.fit(model, DATA, **options)
    theirs = semsyntax.fit(
        lavaan_model(exported(model, "lavaan", **options).text), DATA, group_by=options.get("group_by")
    )
    assert theirs.measures["df"] == ours.measures["df"]
    assert sorted(theirs.parameters["est"]) == pytest.approx(sorted(ours.parameters["est"]), abs=1e-4)


def test_lavaan_gets_the_options_and_the_order_of_answers():
    data = DATA.assign(x1=pd.cut(DATA["x1"], [0, 4, 5, 9], labels=["low", "mid", "high"]).astype(str))
    options = {"categories": {"x1": ["low", ["mid", "high"]]}, "missing": "pairwise", "group_by": "school"}
    text = exported(MODEL, "lavaan", data, ordinal="x1", **options).text
    for part in (
        'data$x1 <- unname(c("low" = 0, "mid" = 1, "high" = 1)[trimws(data$x1)])',
        'estimator = "WLSMV"',
        'ordered = "x1"',
        'missing = "pairwise"',
        'group.label = c("Pasteur", "Grant-White")',
        "x1 | t1",
        '"ntotal") == 301',
    ):
        assert part in text


def test_odd_names_get_stand_ins_and_stay_in_strings_and_comments(odd_analysis, odd_fit, odd_names):
    model, data, options = odd_analysis
    script = exported(model, "lavaan", data, "rows.csv", **options)
    again = semsyntax.fit(lavaan_model(script.text), pd.read_csv(io.StringIO(script.data)), group_by="school")
    assert again.measures["chisq"] == pytest.approx(odd_fit.measures["chisq"])
    assert 'data$a_b <- data[["a\\"b"]]' in exported(model, "lavaan", data, **options).text
    lines = exported(model, "mplus", data, **options).text.splitlines()
    for name in odd_names:
        assert {line[0] for line in lines if name in line} == {"!"}


def test_mplus_input():
    model = "f =~ a*x1 + NA*x1 + a*x2 + 0.5?x3\nf ~~ 1*f\nf ~ b*ageyr\nF := plogis(a)^2\nb > 0"
    text = exported(model, "mplus", data_file="rows.dat", estimator="mlr", cluster="agemo").text
    assert " ".join(text[text.index("DATA:") :].split()) == (
        'DATA: FILE = "rows.dat"; LISTWISE = ON; VARIABLE: NAMES = x1 x2 x3 ageyr agemo; '
        "USEVARIABLES = x1 x2 x3 ageyr; MISSING = *; CLUSTER = agemo; "
        "ANALYSIS: TYPE = COMPLEX; ESTIMATOR = MLR; MODEL = NOCOVARIANCES; INFORMATION = OBSERVED; "
        "MODEL: f BY x1* (a); f BY x2* (a); f BY x3*0.5; f@1; f ON ageyr* (b); x1*; x2*; x3*; "
        "[x1*]; [x2*]; [x3*]; [f@0]; "
        "MODEL CONSTRAINT: NEW(F1); F1 = (1 / (1 + EXP(-(a)))) ** 2; b > 0; OUTPUT: STANDARDIZED;"
    )


def test_mplus_gets_short_names_short_lines_and_the_rows_in_its_order():
    names = [f"satisfaction_{k}" for k in range(30)]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 30)), columns=names).assign(
        on=["b", "a"] * 100
    )
    data.iloc[0, 1] = np.nan
    script = exported("f =~ " + " + ".join(names), "mplus", data, "rows.dat", missing="fiml", group_by="on")
    assert max(map(len, script.text.splitlines())) <= 90
    columns = script.text.split("NAMES =")[1].split(";")[0].split()
    assert len(set(columns)) == 31
    assert max(map(len, columns)) == 8
    rows = pd.read_csv(io.StringIO(script.data), sep=" ", names=columns, na_values="*")
    np.testing.assert_allclose(rows[rows["on1"] == 1].iloc[:, :30], data[names][::2], rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "target", "words", "line"),
    [
        (MODEL + "x1 ~~ (0) x4", "lavaan", "`x1 ~~ x4` will be fixed at zero, but not tested", 3),
        (MODEL + "visual ~ b*textual\ninterest: b", "mplus", "no EPC-interest", 4),
        (MODEL + "likelihood: wishart", "mplus", "divides by N", 3),
        ("f =~ x1 + a*x2 + b*x3\nm := max(a, b)\nn := 2*m", "mplus", "`n` is left out", 3),
    ],
)
def test_what_is_left_out_is_named(model, target, words, line):
    script = exported(model, target)
    assert [warning.line for warning in script.omitted if words in warning.message] == [line]
    assert words in " ".join(part for row in script.text.splitlines() for part in row[1:].split())


@pytest.mark.parametrize(
    ("model", "target", "words"),
    [
        ("classes: C(2)\nC =~ x1 + x2 + x3", "lavaan", "no latent classes"),
        ("censored: x1(0, NA)\nx1 ~ x2", "lavaan", "no censored"),
        ("censored: x1(0, 9)\nx1 ~ x2", "mplus", "both a floor and a ceiling"),
        ("f =~ x1 + a*x2 + b*x3\nmin(a, b) > 0", "mplus", r"`min\(\)` in a constraint"),
        ("ordinal: sex\nf =~ x1 + x2 + sex\nsex ~ 1\nsex | 0*t1", "mplus", "holds `sex ~1` at 0"),
        (MODEL, "stata", "no export to `stata`"),
    ],
)
def test_another_model_is_never_written(model, target, words):
    with pytest.raises(SemError, match=words):
        exported(model, target)


def test_without_data_nothing_is_guessed():
    assert "visual =~ 1*x1 + x2 + x3" in exported(MODEL, "lavaan", None).text
    with pytest.raises(SemError, match="needs data for the categories"):
        exported(MODEL, "lavaan", None, ordinal="x1")


def test_r_reads_the_file_as_we_did_or_a_warning_says_not(tmp_path):
    rows = DATA.assign(school=DATA["school"].map({"Pasteur": "007", "Grant-White": "7"})).to_csv(index=False)
    (tmp_path / "d.csv").write_text("Two schools\n" + rows, "utf-16-le")
    script = exported(MODEL, "lavaan", tmp_path / "d.csv", group_by="school")
    assert 'fileEncoding = "UTF-16LE", colClasses = c("school" = "character")' in script.text
    assert ["1 title line" in warning.message for warning in script.omitted] == [True]
    assert not exported(MODEL, "lavaan", tmp_path / "d.csv", "rows.csv", group_by="school").omitted
