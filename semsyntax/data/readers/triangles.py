"""The cells of a matrix as papers and programs print it: whole or a triangle, perhaps with means and SDs."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.data.cells import parse_number
from semsyntax.data.readers.printout import Line, bare, counts_columns, split_lines
from semsyntax.diagnostics import SemError
from semsyntax.numerics.arrays import Floats

_SUMMARIES = {
    "mean": re.compile(r"(?i)(m|means?)[.:]?"),
    "sd": re.compile(r"(?i)(\(sd\)|s\.? ?ds?|std\.?( ?dev\w*)?|stdev|standard deviations?)[.:]?"),
    "n": re.compile(r"(?i)n(obs)?[.:]?"),
}


@dataclass(frozen=True)
class Printed:
    names: tuple[str, ...]  # empty if none are printed
    matrix: Floats  # whole, though not yet known to be symmetric
    mean: Floats | None = None
    sd: Floats | None = None
    doubtful_diagonal: bool = False  # printed as correlations are, but not 1


def _summary(label: str) -> str | None:
    return next((kind for kind, pattern in _SUMMARIES.items() if pattern.fullmatch(label)), None)


def _with_empty_row(header: Sequence[str], lines: list[Line]) -> list[Line]:
    """A triangle without its diagonal has one empty row. If that is not printed, the header shows it."""
    counted = counts_columns(header)
    columns = [cell.strip("().") if counted else cell for cell in header]
    keys = [line.number if counted else line.label for line in lines]
    if len(columns) < 3 or len(lines) < 2:
        return lines
    if [len(line.cells) for line in lines[:2]] == [1, 2] and keys[0] and keys[0] in columns[1:]:
        place = columns.index(keys[0], 1)
        before, size = columns[place - 1], sum(len(line.cells) == k + 1 for k, line in enumerate(lines))
        # The first cell of a header may be the name of the labels, and not of a variable.
        certain = (columns[0] == "" and place > 1) or keys[size - 1] not in columns
        if (before == "1") if counted else (before and certain):
            return [Line(0, before, ()), *lines]
    if columns[-1] not in keys and columns[-2] and columns[-2] in keys[1:]:
        end = keys.index(columns[-2], 1) + 1
        if [len(line.cells) for line in lines[end - 2 : end]] == [2, 1]:
            return [*lines[:end], Line(0, columns[-1], ()), *lines[end:]]
    return lines


def _numbers(cells: Sequence[str], decimal: str) -> Floats:
    """A dash is NaN, and so is a number in brackets."""
    return np.array([parse_number(bare(cell), decimal) for cell in cells], float)


def _shaped(lines: Sequence[Line], decimal: str) -> Floats | None:
    """The matrix, if the lines have the lengths of a square or of a triangle."""
    size, lengths = len(lines), [len(line.cells) for line in lines]
    rising, short = list(range(1, size + 1)), list(range(size))
    if not size or lengths not in ([size] * size, rising, rising[::-1], short, short[::-1]):
        return None
    matrix = np.full((size, size), np.nan)
    for k, line in enumerate(lines):
        start = size - lengths[k] if lengths[0] > lengths[-1] else 0
        matrix[k, start : start + lengths[k]] = _numbers(line.cells, decimal)
    np.fill_diagonal(matrix, np.where(np.isnan(matrix.diagonal()), 1.0, matrix.diagonal()))
    upper = np.triu_indices(size, 1)
    if lengths[0] == lengths[-1] and not matrix[upper].any():  # zeros stand for the half that is left out
        matrix[upper] = np.nan
    return np.where(np.isnan(matrix), matrix.T, matrix)


def _summary_rows(lines: Sequence[Line], decimal: str) -> Printed | None:
    """Try the few ways in which rows of means, SDs and counts may stand around the matrix."""
    for above, below in sorted(itertools.product(range(4), repeat=2), key=lambda pair: (-sum(pair), pair)):
        core, extra = lines[above : len(lines) - below], [*lines[:above], *lines[len(lines) - below :]]
        if len(core) < (2 if extra else 1) or any(len(line.cells) != len(core) for line in extra):
            continue
        kinds = [_summary(line.label) for line in extra]
        if not any(line.label for line in extra) and len(extra) <= 2:
            kinds = [*("mean", "sd")[2 - len(extra) :]]
        # In a triangle without its diagonal, a last variable called M looks like a row of means.
        if (
            None in kinds
            or len(set(kinds)) < len(kinds)
            or (len(core[0].label) > 1 and _summary(core[0].label) in kinds)
            or (not (core[0].cells and core[-1].cells) and extra and "sd" not in kinds)
        ):
            continue
        if (matrix := _shaped(core, decimal)) is not None:
            found = {kind: _numbers(line.cells, decimal) for kind, line in zip(kinds, extra, strict=True)}
            labels = tuple(line.label for line in core)
            return Printed(labels if all(labels) else (), matrix, found.get("mean"), found.get("sd"))
    return None


def _summary_columns(header: Sequence[str], lines: Sequence[Line], decimal: str) -> Printed | None:
    """Means and SDs in the first or the last columns, as in APA tables."""
    named = [_summary(cell) for cell in header]
    runs = [list(run) for _, run in itertools.groupby(named, bool)]  # a variable may be called M or N too
    kinds = next((run for run in runs if "sd" in run), [])
    count = len(kinds)
    if not kinds or any(len(line.cells) < count for line in lines):
        return None
    own, rest = (
        (slice(-count, None), slice(-count)) if kinds is runs[-1] else (slice(count), slice(count, None))
    )
    found = _summary_rows([line._replace(cells=line.cells[rest]) for line in lines], decimal)
    columns = np.array(
        [_numbers([cell.strip("()") for cell in line.cells[own]], decimal) for line in lines]
    ).T
    summaries = dict(zip(filter(None, kinds), columns, strict=True))
    if found is None or len(found.matrix) < len(lines):
        return None
    return replace(found, mean=summaries.get("mean"), sd=summaries["sd"])


def _rewrapped(lines: Sequence[Line], size: int) -> list[Line]:
    """A lower triangle whose line breaks fall anywhere, as Mplus and LISREL take it."""
    cells = [cell for line in lines for cell in line.cells]
    if any(line.label for line in lines) or len(cells) != size * (size + 1) // 2:
        return []
    return [Line(k + 1, "", tuple(cells[k * (k + 1) // 2 :][: k + 1])) for k in range(size)]


def _looks_like_correlations(matrix: Floats, lines: Sequence[Line]) -> bool:
    """Papers drop the zero from numbers that cannot pass 1, and star correlations."""
    styled = any(re.fullmatch(r"[-−]?[.,]\d{2,3}|.*\d\*+", cell) for line in lines for cell in line.cells)
    return styled and bool((matrix.diagonal() < 1).all())


def read_printed(rows: Sequence[Sequence[str]], decimal: str, origin: str, size: int = 0) -> Printed:
    """`size` is the number of variables, if the user has named them."""
    header, lines = split_lines(rows, decimal, origin)
    lines = _with_empty_row(header, lines)
    header = [cell for cell in header if cell]
    found = _summary_columns(header, lines, decimal) or _summary_rows(lines, decimal)
    if found is None or (size and len(found.matrix) != size):
        found = _summary_rows(_rewrapped(lines, size or len(header)), decimal) or found
    if found is None:
        lengths = ", ".join(str(len(line.cells)) for line in lines[:20])
        raise SemError(
            f"{origin} is neither a square matrix nor a triangle: its rows hold {lengths} numbers",
            hint="if the rows are cases, give the file in `data:`"
            if len(lines) > 6 + max(len(line.cells) for line in lines)
            else "fill each row, with no gap, to the diagonal or to the end, and label a row of SDs `SD`",
        )
    found = replace(found, doubtful_diagonal=_looks_like_correlations(found.matrix, lines))
    return _named(found, [] if counts_columns(header) else header, origin)


def _named(found: Printed, header: Sequence[str], origin: str) -> Printed:
    """With the header's names if the rows have none. Where both have names, they must agree."""
    count = len(found.matrix)
    columns = header
    if len(header) > count + 1:
        columns = [cell for cell in header if cell in found.names or not _summary(cell)]
    if not found.names:
        return replace(found, names=tuple(columns) if len(columns) == count else ())
    shared = [name for name in columns if name in found.names and not _summary(name)]
    # The last name of the header belongs to the last row, unless that column is left out with the diagonal.
    pairs = zip(columns[::-1], found.names[::-1], strict=False)
    shifted = any(name != own and name in found.names for name, own in pairs)
    if (shifted and not (found.matrix.diagonal() == 1).all()) or shared != sorted(
        shared, key=found.names.index
    ):
        raise SemError(
            f"the rows and the columns of {origin} are in different orders", hint="order them alike"
        )
    return found


def read_vector(rows: Sequence[Sequence[str]], decimal: str, origin: str) -> tuple[tuple[str, ...], Floats]:
    """One row or one column of numbers, with their names if they have any."""
    header, lines = split_lines(rows, decimal, origin)
    header = [cell for cell in header if cell]
    if len(lines) > 2 and lines[0][1:3] == ("", ("0",)) and lines[1].label:
        lines = lines[1:]  # pandas heads a series with 0
    if len(lines) > 1 and all(len(line.cells) == 2 and line.cells[0].isdigit() for line in lines):
        lines = [line._replace(cells=line.cells[1:]) for line in lines]  # R's row numbers
    values = _numbers([cell for line in lines for cell in line.cells], decimal)
    if len(lines) == len(values) > 1 and all(line.label for line in lines):
        return tuple(line.label for line in lines), values
    if len(values) == len(header) + 1 > 2 and lines[0].cells[0] in ("0", "1") and len(lines) == 1:
        values = values[1:]  # the row's own number
    return tuple(header[-len(values) :]) if len(header) >= len(values) else (), values
