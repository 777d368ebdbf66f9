"""Looking a column's values over for infinities and for undeclared missing-value codes."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from semsyntax.data.cells import number_text
from semsyntax.data.layout import Layout
from semsyntax.data.table import Table
from semsyntax.diagnostics import SemError, SemWarning, listed
from semsyntax.numerics.arrays import Floats, Mask

_BLOCK_CELLS = 100_000
_LARGEST = 1e70  # fourth moments must not overflow
_CODES = frozenset(
    sign * float(code)
    for sign in (1, -1)
    for digits in range(2, 10)
    for code in (*(digit * digits for digit in "6789"), *("9" * (digits - 1) + last for last in "678"))
) | {9.0, -7.0, -8.0, -9.0, 99.9, -99.9, 99.99, -99.99, 999.9, -999.9, 999.99, -999.99}


class Extent(NamedTuple):
    """The range of a column, once the likely codes at its two ends are counted and set aside."""

    low: float
    high: float
    codes: Mapping[float, int]

    def merged(self, other: "Extent") -> "Extent":
        codes = Counter(self.codes) + Counter(other.codes)
        return Extent(min(self.low, other.low), max(self.high, other.high), codes)

    def far_codes(self) -> list[float]:
        low, high = self.low, self.high
        if not low < high:
            return []
        return [
            code
            for code in sorted(self.codes)
            if max(low - code, code - high) >= high - low or (code <= -9 and low >= 0)
        ]


def _extent(values: Floats, low: float, high: float) -> Extent:
    codes = {}
    while (code := high if high in _CODES else low) in _CODES:
        rest = values[values != code]
        codes[code], values = len(values) - len(rest), rest
        low, high = float(np.fmin.reduce(rest, initial=np.inf)), float(np.fmax.reduce(rest, initial=-np.inf))
    return Extent(low, high, codes)


def screen(values: Floats, table: Table, layout: Layout) -> tuple[list[Extent], Mask]:
    """Each column's extent, and whether it has missing values. Refuses infinities."""
    width = values.shape[1]
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    step = max(_BLOCK_CELLS // width, 1024)
    for first in range(0, len(values), step):
        block = values[first : first + step]
        low, high = np.minimum(low, block.min(axis=0)), np.maximum(high, block.max(axis=0))
    gaps = np.isnan(low)
    for k in np.flatnonzero(gaps):
        low[k] = np.fmin.reduce(values[:, k], initial=np.inf)
        high[k] = np.fmax.reduce(values[:, k], initial=-np.inf)
    for k in np.flatnonzero((low < -_LARGEST) | (high > _LARGEST)):
        name, row = layout.names[k], int(np.argmax(np.abs(values[:, k]) > _LARGEST))
        fault = "infinite" if np.isinf(values[row, k]) else "too large to compute with"
        problem = f"{table.place(row, name)}: the value `{values[row, k]}` is {fault}"
        raise SemError(problem, layout.spans[name], "correct it, or make it a missing value")
    return list(map(_extent, values.T, low.tolist(), high.tolist())), gaps


def code_warnings(extents: list[Extent], layout: Layout, worded: Collection[str] = ()) -> list[SemWarning]:
    """One warning for each code, with the columns that hold it."""
    found: dict[float, dict[str, Extent]] = {}
    for name, extent in zip(layout.names, extents, strict=True):
        if extent.codes and name not in worded and layout.variables[name] not in layout.options.categories:
            for code in extent.far_codes():
                found.setdefault(code, {})[name] = extent
    warnings = []
    for code, columns in found.items():
        count = sum(extent.codes[code] for extent in columns.values())
        low, high = min(e.low for e in columns.values()), max(e.high for e in columns.values())
        problem = (
            f"{number_text(code)} stands {'once' if count == 1 else f'{count} times'} in {listed(columns)}, "
            f"far outside the other values ({low:g} to {high:g}), and is read as a number"
        )
        hint = f"if it marks a missing value, add `na_values: {number_text(code)}`"
        warnings.append(SemWarning(problem, layout.spans[next(iter(columns))], hint))
    return warnings
