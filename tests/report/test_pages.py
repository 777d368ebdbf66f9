"""Every kind of report, in a real browser and through a real LaTeX."""

import subprocess
from functools import cache

import pytest

import semsyntax
from tests.report.browser import Browser

MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6"
ITEMS = "ability =~ quad + deriv + elasticity + integral + interest"
POPULATION = "y ~ 0.4?x\ny ~~ 1?y\nx ~~ 1?x"


def school(call, model=MODEL, **options):
    return call(model, semsyntax.datasets.load("holzinger_swineford"), **options)


def exam(call, model=ITEMS, **options):
    return call(model, semsyntax.datasets.load("math_exam"), ordinal="all", **options)


# Each kind of result, with the pictures that its page must have.
KINDS = {
    "fit": (
        lambda: school(semsyntax.fit, MODEL + " + (0) x3\ntextual ~ b*visual", interest="b"),
        {"diagram", "epc_interest", "residuals"},
    ),
    "comparison": (
        lambda: semsyntax.compare(
            {"a": school(semsyntax.fit), "uncorrelated_factors": school(semsyntax.fit, orthogonal=True)}
        ),
        {"criteria"},
    ),
    "invariance": (lambda: school(semsyntax.invariance, group_by="school"), {"diagram", "item_curves"}),
    "dif": (lambda: exam(semsyntax.dif, group_by="group"), {"item_pairs"}),
    "bcsm": (
        lambda: exam(semsyntax.bcsm, group_by="group", chains=2, iterations=200, seed=1, jobs=1),
        {"bayes_factors", "traces"},
    ),
    "classes": (
        lambda: exam(semsyntax.fit, classes={"ability": 2}, starts=3, seed=1, jobs=1),
        {"diagram", "profiles"},
    ),
    "study": (lambda: semsyntax.study(POPULATION, n=[30, 60], replications=5, seed=1, jobs=1), {"rates"}),
}
# The text of each picture that crosses the picture's edge, and each table that is wider than the page.
CUT_OFF = """[
  ...[...document.querySelectorAll('svg text')].filter(text => {
    const a = text.getBoundingClientRect(), b = text.ownerSVGElement.getBoundingClientRect();
    return a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1 || a.bottom > b.bottom + 1;
  }),
  ...[...document.querySelectorAll('.sem-table')].filter(table => table.scrollWidth > table.clientWidth),
].map(each => each.textContent)"""


@cache
def result(kind):
    return KINDS[kind][0]()


@pytest.fixture(scope="module")
def browser(find_program, tmp_path_factory):
    program = find_program("chromium", "chromium-browser", "google-chrome")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    opened.call(
        "Emulation.setDeviceMetricsOverride", width=1000, height=800, deviceScaleFactor=1, mobile=False
    )
    yield opened
    opened.close()


def each(browser, selector, part="textContent"):
    return browser.value(f"[...document.querySelectorAll('{selector}')].map(each => each.{part})")


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_stands_alone_in_a_browser(kind, browser, tmp_path):
    page, document = tmp_path / "report.html", result(kind)._document()
    result(kind).save(page)
    browser.open(page)
    assert browser.requests() == [page.as_uri()]
    assert browser.complaints() == []
    lengths = [len(section.table) for section in document.sections if section.table is not None]
    assert lengths
    last_of_each = ".sem-table:last-of-type thead + tbody"  # a wide table continues below
    assert each(browser, last_of_each, "rows.length") == [length for length in lengths if length]
    assert set(each(browser, "figure:has(svg)", "dataset.name")) >= KINDS[kind][1]
    assert min(each(browser, "svg", "getBoundingClientRect().height")) > 80
    assert browser.value(CUT_OFF) == []
    assert {"Methods", "Model", "Versions"} <= set(each(browser, "h2"))


def test_the_browser_would_notice_a_fault(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text('<img src="absent.png"><svg width="20" height="20"><text y="15">too long</text></svg>')
    browser.open(page)
    assert (tmp_path / "absent.png").as_uri() in browser.requests()
    assert browser.complaints()
    assert browser.value(CUT_OFF) == ["too long"]


def test_names_show_as_typed_in_a_browser(odd_fit, odd_names, odd_groups, browser, tmp_path):
    odd_fit.save(tmp_path / "odd.html")
    browser.open(tmp_path / "odd.html")
    assert each(browser, "img, script, b, i") == browser.complaints() == []
    assert {*odd_names, *(f"Group {label}" for label in odd_groups)} <= set(each(browser, "svg text"))
    assert all(f"visual =~ {name}" in " ".join(each(browser, "td")) for name in odd_names[:3])
    assert "</pre><script>alert(1)</script>" in each(browser, "pre")[0]


def compile_latex(program, source):
    command = [program, "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape"]
    done = subprocess.run([*command, source.name], cwd=source.parent, capture_output=True, timeout=120)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert "Overfull" not in log, log


@pytest.mark.parametrize("kind", KINDS)
def test_the_latex_compiles(kind, find_program, tmp_path):
    result(kind).save(tmp_path / "report.tex")
    compile_latex(find_program("pdflatex"), tmp_path / "report.tex")


def test_the_latex_of_odd_names_compiles(odd_fit, find_program, tmp_path):
    odd_fit.save(tmp_path / "odd.tex")
    compile_latex(find_program("pdflatex"), tmp_path / "odd.tex")
