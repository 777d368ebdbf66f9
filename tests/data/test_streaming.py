import numpy as np
import pandas as pd
import pytest

from semsyntax.data.moments import group_moments
from semsyntax.data.readers import arrow, delimited, text
from semsyntax.diagnostics import SemError

STREAM = {"moments_suffice": True}


@pytest.fixture(params=["arrow", "plain"], autouse=True)
def small_blocks(monkeypatch, request):
    for module, name, value in (
        (text, "FIRST_BLOCK", 900),
        (text, "BLOCK", 7001),
        (delimited, "STREAMED_FROM", 0),
        (delimited, "ARROW_FROM", 0 if request.param == "arrow" else 2**30),
        (arrow, "STREAMED_ROWS", 1),
        (arrow, "_BATCH_ROWS", 300),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.fixture
def frame():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(1500, 3)) + np.array([0, 1e6, 0]), columns=list("abc"))
    frame = frame.assign(
        g=rng.choice(["north", "south", None], 1500), note=["two\nlines", "plain", "é"] * 500
    )
    frame.loc[1200:, "g"] = frame.g[1200:].replace("south", "South")
    frame.loc[[5, 900], "a"], frame.loc[[700, 1400], "c"] = np.nan, -99
    return frame


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("d.csv", {}),
        ("d.csv.gz", {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "cp1252"}),
        ("d.txt", {"sep": "\t", "encoding": "utf-16", "na_rep": "-"}),
        ("d.parquet", None),
    ],
)
def test_a_stream_gives_the_groups_moments_and_warnings_of_the_frame(
    sample_of, frame, tmp_path, name, keywords
):
    path = tmp_path / name
    frame.to_parquet(path) if keywords is None else frame.to_csv(path, index=False, **keywords)
    expected = sample_of(frame, "a b", "c", group_by=("g",))
    assert len(expected.warnings) == 3
    for roles in (STREAM, None):
        found = sample_of(path, "a b", "c", roles, group_by=("g",), na_values=("-",))
        assert [w.message for w in found.warnings] == [w.message for w in expected.warnings]
        for one, other in zip(expected.groups, found.groups, strict=True):
            assert (one.label, one.nobs, other.values is None) == (other.label, other.nobs, bool(roles))
            np.testing.assert_allclose(group_moments(other).cov, group_moments(one).cov, atol=1e-10)
            np.testing.assert_allclose(group_moments(other).mean, group_moments(one).mean, rtol=1e-12)


@pytest.mark.parametrize("roles", [STREAM, None])
@pytest.mark.parametrize(
    ("line", "words"),
    [("1,what,3", r"row 1300 \(line 1301\), column `b`"), ("1,2", "line 1301"), ("1,inf,3", "line 1301")],
)
def test_a_late_fault_is_located(sample_of, frame, tmp_path, roles, line, words):
    lines = frame[list("abc")].to_csv(index=False).splitlines()
    lines[1300] = line
    (tmp_path / "d.csv").write_text("\n".join(lines))
    with pytest.raises(SemError, match=words):
        sample_of(tmp_path / "d.csv", "a b c", roles=roles)


def test_a_decimal_comma_may_first_appear_late(sample_of, tmp_path):
    (tmp_path / "d.csv").write_text("a;b\n" + "1;2\n3;1\n" * 2000 + "2,5;1.000\n")
    sample = sample_of(tmp_path / "d.csv", "a b")
    assert sample.groups[0].values[-1].tolist() == [2.5, 1000]


def test_a_constant_column_is_found_in_a_stream(sample_of, frame, tmp_path):
    frame.assign(a=0.1).to_csv(tmp_path / "d.csv")
    with pytest.raises(SemError, match="`a` is constant"):
        sample_of(tmp_path / "d.csv", "a b", roles=STREAM)
