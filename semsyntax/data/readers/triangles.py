"""The cells of a matrix as papers and programs print it: whole or a triangle, perhaps with means and SDs."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semsyntax.data.cells import MISSING, parse_number
from semsyntax.data.readers.header import clean_name
from semsyntax.diagnostics import SemError
from semsyntax.numerics.arrays import Floats

_SUMMARIES = {
    "mean": re.compile(r"(?i)(m|means?)[.:]?"),
    "sd": re.compile(r"(?i)(s\.? ?ds?|std\.?( ?dev\w*)?|stdev|standard deviations?)[.:]?"),
    "n": re.compile(r"(?i)n(obs)?[.:]?"),
}
_DASHES = re.compile(r"[-–—−]+")
_NUMBERING = re.compile(r"\(?\d+[.)]\s+")


class Line(NamedTuple):
    row: int  # from 1
    label: str
    cells: tuple[str, ...]  # numbers and dashes


@dataclass(frozen=True)
class Printed:
    names: tuple[str, ...]  # empty if none are printed
    matrix: Floats  # whole, though not yet known to be symmetric
    mean: Floats | None = None
    sd: Floats | None = None


def bare(cell: str) -> str:
    """A printed number without its significance stars."""
    return cell.strip().rstrip("*†‡").strip()


def _is_entry(cell: str, decimal: str) -> bool:
    return parse_number(bare(cell), decimal) is not None or bool(_DASHES.fullmatch(cell))


def _summary(label: str) -> str | None:
    return next((kind for kind, pattern in _SUMMARIES.items() if pattern.fullmatch(label)), None)


def _line(row: int, cells: Sequence[str], decimal: str, origin: str) -> Line:
    """Words before the numbers are the label. A number before the words only counts the rows."""
    numbered = len(cells) > 1 and re.fullmatch(r"\(?\d+[.)]?", cells[0]) and not _is_entry(cells[1], decimal)
    cells = cells[1:] if numbered and cells[1][0].isalpha() else cells
    first = next((k for k, cell in enumerate(cells) if _is_entry(cell, decimal)), len(cells))
    for cell in cells[first:]:
        if not _is_entry(cell, decimal):
            raise SemError(f"{origin}, row {row}: `{cell[:40]}` is not a number", hint="correct or delete it")
    return Line(row, _label(" ".join(cells[:first])), tuple(cells[first:]))


def _label(cell: str) -> str:
    numbering = _NUMBERING.match(cell)
    return clean_name(cell[numbering.end() :] if numbering else cell)


def _counts_columns(cells: Sequence[str]) -> bool:
    """A header such as `Variable M SD 1 2 3`."""
    digits = [cell.strip("().") for cell in cells if any(map(str.isdigit, cell))]
    counting = digits in ([str(k + start) for k in range(len(digits))] for start in (0, 1))
    return len(digits) > 1 and counting and (len(digits) > 2 or len(cells) > 2)


def _split(rows: Sequence[Sequence[str]], decimal: str, origin: str) -> tuple[list[str], list[Line]]:
    """The header, and the lines of the body. Titles above and notes below are left out."""
    filled = [[cell.strip() for cell in row] for row in rows]
    filled = [[cell for cell in row if cell.lower() not in MISSING] for row in filled]
    numbered = [(k + 1, cells) for k, cells in enumerate(filled) if cells]
    numeric = [k for k, (_, cells) in enumerate(numbered) if _is_entry(cells[-1], decimal)]
    counted = next((k for k, (_, cells) in enumerate(numbered[:-1][:6]) if _counts_columns(cells)), None)
    if counted is not None:
        numeric = [k for k in numeric if k > counted]
    elif numeric and len(numeric) > 1 and re.match(r"(?i)table\b", numbered[numeric[0]][1][0]):
        numeric = numeric[1:]
    while numeric and re.match(r"(?i)\*|notes?\b", numbered[numeric[-1]][1][0]):
        numeric.pop()
    if not numeric:
        raise SemError(
            f"{origin} has no rows of numbers", hint="put names first, and only numbers after them"
        )
    first = numeric[0] if counted is None else counted + 1
    body = [_line(row, cells, decimal, origin) for row, cells in numbered[first : numeric[-1] + 1]]
    above = [cells for _, cells in numbered[:first]]
    # Without a diagonal, the first row of a triangle is only its label.
    if above and counted is None and body[0].label and len(body[0].cells) == 1:
        alone = _line(0, above[-1][:2], decimal, origin) if len(above[-1]) <= 2 else None
        diagonal = [parse_number(bare(line.cells[-1]), decimal) for line in body[:2] if line.cells]
        if (
            alone
            and len(above) > 1
            and above[-2][-len(body) - 1 :][:1] == [alone.label]
            and 1 not in diagonal
        ):
            return [_label(cell) for cell in above[-2]], [alone, *body]
    return [_label(cell) for cell in above[-1]] if above else [], body


def _numbers(cells: Sequence[str], decimal: str) -> Floats:
    """A dash is NaN."""
    return np.array([parse_number(bare(cell), decimal) for cell in cells], float)


def _shaped(lines: Sequence[Line], decimal: str) -> Floats | None:
    """The matrix, if the lines have the lengths of a square or of a triangle."""
    size, lengths = len(lines), [len(line.cells) for line in lines]
    rising = list(range(1, size + 1))
    shapes = {"whole": [size] * size, "lower": rising, "upper": rising[::-1], "below": list(range(size))}
    shape = next((shape for shape, expected in shapes.items() if lengths == expected), None)
    if shape is None or not size:
        return None
    matrix = np.full((size, size), np.nan)
    for k, line in enumerate(lines):
        start = k if shape == "upper" else 0
        matrix[k, start : start + lengths[k]] = _numbers(line.cells, decimal)
    np.fill_diagonal(matrix, np.where(np.isnan(matrix.diagonal()), 1.0, matrix.diagonal()))
    upper = np.triu_indices(size, 1)
    if shape == "whole" and not matrix[upper].any():  # zeros stand for the half that is left out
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
            or (not core[0].cells and extra and "sd" not in kinds)
        ):
            continue
        if (matrix := _shaped(core, decimal)) is not None:
            found = {kind: _numbers(line.cells, decimal) for kind, line in zip(kinds, extra, strict=True)}
            labels = tuple(line.label for line in core)
            return Printed(labels if all(labels) else (), matrix, found.get("mean"), found.get("sd"))
    return None


def _summary_columns(header: Sequence[str], lines: Sequence[Line], decimal: str) -> Printed | None:
    """Means and SDs in the first or the last columns, as in APA tables."""
    kinds = [_summary(cell) for cell in header]
    count = sum(kind is not None for kind in kinds)
    if "sd" not in kinds or any(len(line.cells) < count for line in lines):
        return None
    own, rest = (slice(-count, None), slice(-count)) if kinds[-1] else (slice(count), slice(count, None))
    found = _summary_rows([line._replace(cells=line.cells[rest]) for line in lines], decimal)
    columns = np.array([_numbers(line.cells[own], decimal) for line in lines]).T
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


def read_printed(rows: Sequence[Sequence[str]], decimal: str, origin: str, size: int = 0) -> Printed:
    """`size` is the number of variables, if the user has named them."""
    header, lines = _split(rows, decimal, origin)
    found = _summary_columns(header, lines, decimal) or _summary_rows(lines, decimal)
    if found is None or (size and len(found.matrix) != size):
        found = _summary_rows(_rewrapped(lines, size or len(header)), decimal) or found
    if found is None:
        lengths = ", ".join(str(len(line.cells)) for line in lines[:20])
        raise SemError(
            f"{origin} is neither a square matrix nor a triangle: its rows hold {lengths} numbers",
            hint="let each row run to the diagonal or to the end, and label a row of SDs `SD`",
        )
    count = len(found.matrix)
    columns = [cell for cell in header if not _summary(cell)] if len(header) > count + 1 else header
    columns = columns[-count:] if found.names else columns  # the column of labels may have a name
    columns = columns if len(columns) == count and not _counts_columns(header) else []
    if not found.names:
        return replace(found, names=tuple(columns))
    if sorted(columns) == sorted(found.names) and tuple(columns) != found.names:
        raise SemError(
            f"the rows and the columns of {origin} are in different orders", hint="order them alike"
        )
    return found


def read_vector(rows: Sequence[Sequence[str]], decimal: str, origin: str) -> tuple[tuple[str, ...], Floats]:
    """One row or one column of numbers, with their names if they have any."""
    header, lines = _split(rows, decimal, origin)
    if len(lines) > 2 and lines[0][1:] == ("", ("0",)) and lines[1].label:
        lines = lines[1:]  # pandas heads a series with 0
    if len(lines) > 1 and all(len(line.cells) == 2 and line.cells[0].isdigit() for line in lines):
        lines = [line._replace(cells=line.cells[1:]) for line in lines]  # R's row numbers
    values = _numbers([cell for line in lines for cell in line.cells], decimal)
    if len(lines) == len(values) > 1 and all(line.label for line in lines):
        return tuple(line.label for line in lines), values
    if len(values) == len(header) + 1 > 2 and lines[0].cells[0] in ("0", "1") and len(lines) == 1:
        values = values[1:]  # the row's own number
    return tuple(header[-len(values) :]) if len(header) >= len(values) else (), values
