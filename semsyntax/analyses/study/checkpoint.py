"""A study's saved replications: a header, then one line of JSON for each, appended as it arrives.

A kill can tear only the last line, which is dropped and run again.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from semsyntax.diagnostics import SemError, listed
from semsyntax.files import check_writable, write_atomically
from semsyntax.numerics.arrays import Floats

_FORMAT = "semsyntax-checkpoint"
_ANOTHER = "give `checkpoint` another name, or delete the file to start again"


class Outcome(NamedTuple):
    """One sample's results, for each model in turn."""

    n: int
    replication: int
    figures: list[Floats]  # empty for a model that could not be fitted
    faults: list[str]  # why not


class Checkpoint:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise SemError("`checkpoint` must be the path of a file", hint='write `checkpoint="study.jsonl"`')
        self.path = Path(path)
        check_writable(self.path)
        self.header: dict[str, Any] | None = None
        if self.path.exists() and self.path.stat().st_size:
            try:
                with self.path.open("rb") as file:
                    self.header = json.loads(file.readline(100_000))
            except (OSError, ValueError):
                self.header = {}
            if not isinstance(self.header, dict) or self.header.get("format") != _FORMAT:
                raise SemError(f"`{self.path}` exists, and is not a saved study", hint="choose another name")

    @property
    def seed(self) -> int | None:
        seed = (self.header or {}).get("seed")
        return seed if isinstance(seed, int) else None

    def resume(self, design: Mapping[str, Any], widths: list[int]) -> list[Outcome]:
        """What was saved of this very design. `widths` is the length of each model's figures."""
        if self.header is None:
            write_atomically(self.path, json.dumps({"format": _FORMAT, **design}) + "\n")
            return []
        if changed := [name for name, value in design.items() if self.header.get(name) != value]:
            raise SemError(
                f"`{self.path}` was saved by another study: it differs in {listed(changed)}", hint=_ANOTHER
            )
        outcomes, whole = [], 0
        with self.path.open("r+b") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    file.truncate(whole)
                    break
                whole += len(line)
                if number > 1:
                    outcomes.append(self._read(line, number, widths))
        return outcomes

    def _read(self, line: bytes, number: int, widths: list[int]) -> Outcome:
        try:
            n, replication, figures, faults = json.loads(line)
            arrays = [np.array(each, float) for each in figures]
            if all(a.shape in ((0,), (w,)) for a, w, _ in zip(arrays, widths, faults, strict=True)):
                return Outcome(int(n), int(replication), arrays, list(map(str, faults)))
        except (ValueError, TypeError):
            pass
        raise SemError(f"line {number} of `{self.path}` is damaged", hint="delete that line, and run again")

    def add(self, outcome: Outcome) -> None:
        figures = [[x if np.isfinite(x) else None for x in each.tolist()] for each in outcome.figures]
        line = json.dumps([outcome.n, outcome.replication, figures, outcome.faults], separators=(",", ":"))
        try:
            with self.path.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            hint = "what was saved is kept: make room, and run the study again"
            raise SemError(f"`{self.path}` cannot be written: {error.strerror}", hint=hint) from None
