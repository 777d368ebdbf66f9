import pytest

import semsyntax
from semsyntax.datasets import load

PUPILS = load("holzinger_swineford")
THREE = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"


def test_indices_agree_with_lavaan():
    """The figures are from `modindices` of lavaan 0.6-14."""
    table = semsyntax.fit(THREE, PUPILS).modification_indices
    assert len(table) == 54
    assert list(table["statement"][:3]) == ["visual =~ x9", "x7 ~~ x8", "visual =~ x7"]
    assert list(table["mi"][:3]) == pytest.approx([36.411, 34.145, 18.631], abs=2e-3)
    assert list(table["epc"][:3]) == pytest.approx([0.577, 0.536, -0.422], abs=1e-3)
    assert list(table["epc_std"][:3]) == pytest.approx([0.515, 0.859, -0.349], abs=1e-3)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (THREE + "speed ~ visual + ageyr\ntextual ~ visual", {}),
        (THREE + "speed ~ visual + textual + sex\nx9 ~~ 0*x1", {}),
        (THREE, {"group_by": "school", "group_equal": "loadings intercepts"}),
        (THREE, {"group_by": "school", "orthogonal": True}),
    ],
)
def test_a_pasted_statement_frees_one_parameter(model, options):
    fit = semsyntax.fit(model, PUPILS, **options)
    free = set(semsyntax.compile(model, PUPILS, **options).table.query("free").pipe(keys))
    table = fit.modification_indices
    for _, row in table.groupby(["op", "lhs"]).head(2).iterrows():
        pasted = semsyntax.compile(f"{model}\n{row['statement']}", PUPILS, **options).table.query("free")
        assert set(keys(pasted)) ^ free == set(keys(row.to_frame().T)), row["statement"]
    small = table[table["mi"] < 2].query("op == '~~'").iloc[0]
    gain = (
        fit.measures["chisq"]
        - semsyntax.fit(f"{model}\n{small['statement']}", PUPILS, **options).measures["chisq"]
    )
    assert gain == pytest.approx(small["mi"], rel=0.25)


def keys(frame):
    rows = frame[["lhs", "op", "rhs", "group"]].itertuples(index=False)
    return [(frozenset((a, b)) if op == "~~" else (a, b), op, group) for a, op, b, group in rows]


def test_both_levels_are_tried():
    model = "%within%\nfw =~ y1 + y2 + y3\nfw ~ x1\n%between%\nfb =~ y1 + y2 + y3\nfb ~ w1\n"
    fit = semsyntax.fit(model, load("twolevel"), cluster="cluster")
    assert set(fit.modification_indices["level"]) == {1, 2}
    row = fit.modification_indices.query("statement == 'y3 ~ w1'").iloc[0]
    refit = semsyntax.fit(model + "y3 ~ w1", load("twolevel"), cluster="cluster")
    assert row["mi"] == pytest.approx(fit.measures["chisq"] - refit.measures["chisq"], rel=0.05)


def test_a_saturated_model_has_none():
    assert semsyntax.fit("f =~ x1 + x2 + x3", PUPILS).modification_indices.empty
    assert semsyntax.fit("x1 ~ x2", PUPILS).modification_indices.empty


def test_marginal_ml_tries_what_it_can_fit():
    fit = semsyntax.fit("f =~ N1..N4\nf ~ gender", load("bfi")[:600], ordinal="N1..N4", estimator="ml")
    assert set(fit.modification_indices["statement"]) == {f"N{k} ~ gender" for k in range(1, 5)}
