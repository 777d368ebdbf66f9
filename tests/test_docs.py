"""The manual's examples run, in a scratch copy of examples/."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import semsyntax
from semsyntax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console|sem)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_commands(block, capsys):
    """Lines under a command are an excerpt of its output, with `...` where something is left out."""
    for command, shown in re.findall(
        r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.replace("\\\n", ""), re.MULTILINE
    ):
        words = shlex.split(command, comments=True)
        assert words[0] == "semsyntax", "only our own commands belong in a console block"
        if words[1] == "example":  # it overwrites nothing, so the scratch copy must make room
            for name in words[2:3]:
                Path(f"{name}.sem").unlink()
        redirected = words.index(">") if ">" in words else len(words)
        status = main(words[1:redirected])
        printed = capsys.readouterr()
        assert status == ("error:" in shown), command + printed.err
        for target in words[redirected + 1 :]:
            Path(target).write_text(printed.out, encoding="utf-8")
        for line in shown.splitlines():
            assert line.strip() == "..." or " ".join(line.split()) in " ".join(
                (printed.out + printed.err).split()
            )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.stem
)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    namespace = {}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "console":
            run_commands(block, capsys)
        else:
            assert semsyntax.parse(block).statements


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.sem")), ids=lambda path: path.stem)
def test_example_compiles_with_its_data(example):
    assert example.read_text("utf-8").startswith("# ")
    assert len(semsyntax.compile(example).table)
