import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.diagnostics import SemError

NAMES = ("X", "Y", "M")
R = np.array([[1, 0.5, -0.25], [0.5, 1, 0.3], [-0.25, 0.3, 1]])
SD, MEAN = np.array([2, 1.5, 4]), np.array([10, 20.5, 30])
COV = R * np.outer(SD, SD)
FRAME = pd.DataFrame(COV, NAMES, NAMES)


@pytest.fixture
def published(sample_of, tmp_path):
    def prepare(matrix, **options):
        if isinstance(matrix, str):
            (tmp_path / "m.txt").write_text(matrix, "utf-8")
            matrix = tmp_path / "m.txt"
        return sample_of(None, "X Y M", sample_cov=matrix, **({"sample_nobs": (50,)} | options))

    return prepare


@pytest.mark.parametrize(
    ("matrix", "options", "has_means"),
    [
        (FRAME.to_csv(), {}, False),
        (FRAME.to_csv(index=False), {}, False),
        (FRAME.to_csv(sep=";", decimal=",", header=False), {}, False),
        (FRAME.to_string(), {}, False),
        (FRAME.where(np.tri(3, dtype=bool)).to_csv(index_label="name"), {}, False),
        (FRAME.where(np.tri(3, dtype=bool).T).to_csv(), {}, False),
        ("X Y M\n4\n1.5 2.25\n-2 1.8 16", {}, False),
        ("4\n1,5 2,25\n-2 1,8 16", {"names": NAMES}, False),
        ("4 1.5 2.25 -2\n1.8 16", {"names": NAMES}, False),
        ("1\n.5 1\n-.25 .3 1\n2 1.5 4", {"names": NAMES}, False),
        ("10 20.5 30\n2 1.5 4\n1\n.5 1\n-.25 .3 1", {"names": NAMES}, True),
        ("Table 1\nX 1.00\nY .50** 1.00\nM −.25* .30 1.00\nM 10 20.5 30\nSD 2 1.5 4\n* p < .05", {}, True),
        ("Variable 1 2 3\n1. X —\n2. Y .5 —\n3. M -.25 .3 —\nSD 2 1.5 4", {}, False),
        ("Variable,M,SD,1,2\n1. X,10,2,,\n2. Y,20.5,1.5,.5,\n3. M,30,4,-.25,.3", {}, True),
        (",X,Y,M\nX,,,\nY,.5,,\nM,-.25,.3,\nSD,2,1.5,4", {}, False),
        ("  |  X Y M\n---+------\nX | 4\nY | 1.5 2.25\nM | -2 1.8 16", {}, False),
        ("| |X|Y|M|\n|---|---|---|---|\n|X|4|||\n|Y|1.5|2.25||\n|M|-2|1.8|16|", {}, False),
        (
            "ROWTYPE_,VARNAME_,X,Y,M\nMEAN,,10,20.5,30\nN,X,50,50,50\nN,Y,50,50,50\nN,M,50,50,50\n"
            "COV,X,4,1.5,-2\nCOV,Y,1.5,2.25,1.8\nCOV,M,-2,1.8,16",
            {},
            True,
        ),
        (FRAME, {"sample_mean": pd.Series(MEAN, NAMES)[::-1]}, True),
        (FRAME[["M", "X", "Y"]], {"sample_mean": dict(zip(NAMES, MEAN, strict=True))}, True),
        (FRAME.reset_index(), {}, False),
        (COV, {"names": NAMES, "sample_mean": MEAN}, True),
        (np.tril(COV), {"names": NAMES, "sample_mean": list(MEAN)}, True),
        ([[4], [1.5, 2.25], [-2, 1.8, 16]], {"names": NAMES}, False),
    ],
    ids=range(24),
)
def test_a_matrix_in_any_printed_form(published, matrix, options, has_means):
    sample = published(matrix, **options)
    moments = sample.groups[0].moments
    np.testing.assert_allclose(moments.cov, COV)
    np.testing.assert_array_equal(moments.mean, MEAN if has_means else np.nan)
    assert (sample.published, sample.nobs, sample.warnings) == (True, 50, ())


def paper_table(upper, diagonal, numbered, corner, empty_row, summaries, separator):
    """The correlations of W, X, Y and M, in one of the ways in which journals print them."""
    names, sd = ["W", *NAMES], [3, *SD]
    cells = np.block([[np.ones(1), np.full(3, 0.1)], [np.full((3, 1), 0.1), R]])
    spare = None if diagonal or empty_row else 0 if upper else 3  # the column that stays empty
    columns = [k for k in range(4) if k != spare]
    header = [str(k + 1) if numbered else names[k] for k in columns]
    rows = [[corner, *["M (SD)"] * (summaries == "columns"), *header]]
    for i, name in enumerate(names):
        own = [diagonal if i == j else f"{cells[i, j]:.2f}*" * ((j > i) == upper) for j in columns]
        label = f"{i + 1}. {name}" if numbered else name
        if summaries == "columns" or empty_row or any(own):
            rows.append([label, *[f"1.5 ({sd[i]:.1f})"] * (summaries == "columns"), *own])
    rows += [["SD", *map(str, sd)]] * (summaries == "rows")
    return "\n".join(separator.join(row) for row in rows)


def test_no_style_of_table_is_misread(sample_of, tmp_path):
    path, refused = tmp_path / "paper.txt", []
    styles = list(
        itertools.product(
            [False, True], ["", "—", "1", "(.85)"], [False, True], ["", "Variable"], [False, True],
            ["", "rows", "columns"], ["\t", "  "],
        )
    )  # fmt: skip
    for style in styles:
        path.write_text(paper_table(*style), "utf-8")
        try:
            cov = sample_of(None, "X Y", sample_cov=path, sample_nobs=(50,)).groups[0].moments.cov
        except SemError:
            refused.append(style)
        else:
            np.testing.assert_allclose(cov, (COV if style[5] else R)[:2, :2], err_msg=path.read_text("utf-8"))
    assert {style[:3] for style in refused} <= {(True, "", True)}  # a header that counts from 2


def test_a_matrix_behind_a_cover_sheet(published, tmp_path):
    with pd.ExcelWriter(tmp_path / "m.xlsx") as writer:
        pd.DataFrame({"Year": [2020]}).to_excel(writer, sheet_name="About", index=False)
        FRAME.to_excel(writer, sheet_name="Matrix")
    np.testing.assert_allclose(published(tmp_path / "m.xlsx").groups[0].moments.cov, COV)


def test_reliabilities_on_the_diagonal_get_a_warning(published):
    assert "reliabilities" in published("X .85\nY .50 .79\nM -.25 .30 .91").warnings[0].message


@pytest.mark.parametrize(
    "text",
    [
        "10 20.5 30",
        "10\n20.5\n30",
        "M,Y,X\n30,20.5,10",
        '"","x"\n"Y",20.5\n"X",10\n"M",30',
        ",0\nX,10\nY,20.5\nM,30",
    ],
)
def test_means_from_a_file(published, tmp_path, text):
    (tmp_path / "means.csv").write_text(text)
    sample = published(FRAME, sample_mean=tmp_path / "means.csv")
    np.testing.assert_array_equal(sample.groups[0].moments.mean, MEAN)


def test_groups_come_from_lists_and_mappings(published):
    means = {"b": MEAN + 1, "a": MEAN}
    keyed = published({"a": FRAME, "b": 2 * FRAME}, sample_nobs=(50, 60), sample_mean=means)
    listed = published(
        [COV, 2 * COV],
        names=NAMES,
        sample_nobs=(50, 60),
        sample_mean=[MEAN, MEAN + 1],
        group_labels=("a", "b"),
    )
    for sample in (keyed, listed):
        assert [(group.label, group.nobs) for group in sample.groups] == [("a", 50), ("b", 60)]
        np.testing.assert_allclose(sample.groups[1].moments.cov, 2 * COV)
        np.testing.assert_allclose(sample.groups[1].moments.mean, MEAN + 1)


def test_correlations_get_a_warning(published):
    assert "correlation" in published(R, names=NAMES).warnings[0].message


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        ("X Y M\n1 .5 .2\n.4 1 .3\n.2 .3 1", {}, "not symmetric: `X` with `Y`"),
        ("X Y M\n1\n.9 1\n.9 -.9 1", {}, "not positive definite"),
        ("X Y M\n1\n.9 1\n.9 .1 .2 1", {}, "1, 2, 4 numbers"),
        ("X Y M\n1\n.9 1\n.9 o.3 1", {}, "row 4: `o.3`"),
        ("X 4\nY 1.5 2.25\nM -2 1.8 16\nSD 1 1 1", {}, "diagonal"),
        (COV, {}, "names:"),
        (COV, {"names": ("X", "Y")}, "lists 2"),
        (FRAME, {"sample_nobs": ()}, "sample_nobs"),
        ([FRAME, FRAME], {}, "one for each group"),
        (FRAME, {"sample_mean": [1, 2]}, "2 means for 3"),
        (FRAME, {"weights": "w"}, "raw data"),
        (FRAME, {"missing": "fiml"}, "raw data"),
        (FRAME.iloc[:2, :2], {}, "`M` is not a column"),
    ],
    ids=range(13),
)
def test_a_bad_matrix_is_explained(published, matrix, options, words):
    with pytest.raises(SemError, match=words):
        published(matrix, **options)


PIECES = [
    *',;\t \n\n\n  -*"',
    "X ",
    "Y ",
    "M ",
    "SD ",
    "1 ",
    "1. ",
    "2 ",
    ".5 ",
    "0",
    "Table",
    "1e999",
    "0,3",
]


@settings(max_examples=400)
@given(
    text=st.lists(st.sampled_from(PIECES), max_size=30).map("".join), named=st.booleans(), means=st.booleans()
)
def test_any_text_ends_in_a_matrix_or_an_error(sample_of, tmp_path_factory, text, named, means):
    path = tmp_path_factory.getbasetemp() / "fuzz.txt"
    path.write_text(text)
    options = {"sample_cov": FRAME, "sample_mean": path} if means else {"sample_cov": path}
    try:
        sample = sample_of(None, "X Y", sample_nobs=(9,), names=("X", "Y") * (named and not means), **options)
        assert np.linalg.eigvalsh(sample.groups[0].moments.cov).min() > 0
    except SemError as error:
        assert error.hint
