"""A file's ending names its format."""

from collections.abc import Collection, Iterable
from pathlib import Path

from semsyntax.diagnostics import SemError, listed
from semsyntax.files import check_writable


def checked_ending(path: Path, endings: Collection[str], what: str, inputs: Iterable[Path] = ()) -> str:
    """The ending of `path`, if it is one of `endings` and the file can be written."""
    check_writable(path, inputs)
    if path.suffix.lower() not in endings:
        raise SemError(
            f"`{path.name}` does not end in a format for {what}", hint=f"the endings are {listed(endings)}"
        )
    return path.suffix.lower()
