"""What every result can do: show itself, and be saved."""

import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from semsyntax.diagnostics import Diagnostic, SemWarning
from semsyntax.files import write_atomically
from semsyntax.report.document import Document
from semsyntax.report.text import render_text
from semsyntax.version import __version__

FORMAT_VERSION = 1


class Text(str):
    """A string that a notebook or a prompt shows as it would be printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that does not exist is null."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, Diagnostic):
        return {"message": value.message, "line": value.line, "column": value.column}
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


class Result(ABC):
    """A subclass says what it holds in `_document` and `_contents`; every format follows from those."""

    _kind: ClassVar[str]

    @property
    @abstractmethod
    def warnings(self) -> Sequence[SemWarning]:
        """What the reader of this result must know."""

    @abstractmethod
    def _document(self) -> Document:
        """The result as a reader should meet it."""

    @abstractmethod
    def _contents(self) -> Mapping[str, Any]:
        """The public tables and values by attribute name, unrounded, for JSON and spreadsheets."""

    def summary(self) -> str:
        """The report as text, 80 columns wide."""
        return Text(render_text(self._document()))

    def to_json(self) -> str:
        """The result as strict JSON, with a format version."""
        header = {
            "format": f"semsyntax-{self._kind}",
            "format_version": FORMAT_VERSION,
            "semsyntax": __version__,
        }
        contents = _plain({**header, **self._contents(), "warnings": list(self.warnings)})
        return json.dumps(contents, indent=1, ensure_ascii=False, allow_nan=False) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that the file's ending names."""
        target = Path(path)
        write_atomically(target, self.to_json() if target.suffix.lower() == ".json" else self.summary())

    def __str__(self) -> str:
        return str(self.summary())
