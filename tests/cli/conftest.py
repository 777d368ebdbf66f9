import shlex
import shutil
from typing import NamedTuple

import pytest

from semsyntax.cli import main
from semsyntax.files import shipped


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with `m.sem`, a smaller `one.sem`, and their data in `d.csv`."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(shipped("examples") / "data" / "holzinger_swineford.csv", "d.csv")
    (tmp_path / "m.sem").write_text('data: "d.csv"\nvisual =~ x1..x3\ntextual =~ x4..x6\nspeed =~ x7..x9\n')
    (tmp_path / "one.sem").write_text('data: "d.csv"\ng =~ x1..x9\n')
    return tmp_path


@pytest.fixture
def sh(folder, capsys):
    def run(line: str) -> Outcome:
        status = main(shlex.split(line))
        return Outcome(status, *capsys.readouterr())

    return run
