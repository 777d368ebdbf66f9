"""The files that a result can be saved as."""

from collections.abc import Iterable
from pathlib import Path

from semsyntax.report.endings import checked_ending

ENDINGS = (".html", ".json", ".csv", ".xlsx", ".tex", ".md", ".txt")


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path to which no result can be saved."""
    checked_ending(path, ENDINGS, "a result", inputs)
