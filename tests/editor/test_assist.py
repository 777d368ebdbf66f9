import pytest

from semsyntax.editor.assist import complete, hover
from semsyntax.editor.outline import Outline

MODEL = 'data: "d.csv"\nclasses: C(2)\nf =~ x1 + lam*x2 + label("b2")*x3..x5\ntwice := 2*lam\n'


@pytest.fixture
def at_cursor(tmp_path):
    (tmp_path / "d.csv").write_text("x1,x2,my age\n1,2,3\n4,5,6\n")

    def place(marked):
        text = MODEL + marked
        return Outline(text.replace("¦", ""), tmp_path / "m.sem"), text.index("¦")

    return place


@pytest.mark.parametrize(
    ("marked", "typed", "offered", "absent"),
    [
        ("esti¦", "esti", {"estimator: ", "%within%", "f"}, {"jobs: ", "esti"}),
        ("%w¦", "%w", {"%within%"}, set()),
        ("estimator: ¦", "", {"mlr", "wlsmv"}, {"x1"}),
        ("estimator:¦\ny ~ x", "", {"mlr"}, {"x1"}),
        ("group.equal: loadings,\n  int¦", "int", {"intercepts"}, {"x1"}),
        ("std_lv: t¦", "t", {"true", "false"}, set()),
        ("cluster: ¦", "", {"x1", "`my age`"}, {"lam"}),
        ("interest: ¦", "", {"lam", "b2", "twice"}, {"x1"}),
        ("y ~ x1 + ¦", "", {"x2", "f", "C", "lam", "start"}, {"estimator: "}),
        ("y ~ x1 +\n  ¦\nz ~ x2", "", {"x2"}, {"estimator: "}),
        ("y ~ `my a¦", "`my a", {"`my age`"}, set()),
        ("y ~ `my¦`", "`my`", {"`my age`"}, set()),
        ("y ~~~ $ (\nd := sqrt(la¦", "la", {"lam", "b2", "exp"}, {"x1", "la"}),
        ("y ~ x1 # see ¦", "", set(), {"x1"}),
    ],
)
def test_completion_in_half_typed_lines(at_cursor, marked, typed, offered, absent):
    span, suggestions = complete(*at_cursor(marked))
    texts = {suggestion.text for suggestion in suggestions}
    assert span.text == typed
    assert offered <= texts
    assert not absent & texts


@pytest.mark.parametrize(
    ("marked", "words", "home"),
    [
        ("miss¦ing: ml", "`fiml`", None),
        ("y ~¦~ x", "covaries", None),
        ("y ~ (¦0) x", "score test", None),
        ("y ~ x¦2", "Column 2", None),
        ("y ~ q¦1..q3", "q1 + q2 + q3", None),
        ("y ~ f¦+x", "f =~ x1", 3),
        ("C¦ ~ x", "classes: C(2)", 2),
        ("lam¦ > 0", "A label", 3),
        ("interest: tw¦ice", "twice := 2*lam", 4),
    ],
)
def test_hover_and_definition(at_cursor, marked, words, home):
    outline, offset = at_cursor(marked)
    word = outline.word_at(offset)
    assert words in hover(outline, word)
    assert [outline.span(each).line for each in outline.homes(word)] == ([home] if home else [])
