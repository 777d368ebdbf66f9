"""A printed table of numbers as a header and labelled lines, without its title, rules and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from semsyntax.data.cells import MISSING, parse_number
from semsyntax.data.readers.header import clean_name
from semsyntax.diagnostics import SemError

_STAND_IN = re.compile(r"[-–—−]+|\(\d*[.,]\d+\)")  # for the diagonal: a dash, or a reliability in brackets
_NUMBERING = re.compile(r"\(?(\d+)[.)]\s+")
_WITH_SD = re.compile(r"(M|Mean|[-−]?[\d.,]+) ?(\((?:SD|[\d.,]+)\))")
_RULE = re.compile(r"[-_=+:]{3,}")
_ROW_TYPE = re.compile(r"(CORR|COV) +")  # in the matrix files of SPSS and SAS


class Line(NamedTuple):
    row: int  # from 1
    label: str
    cells: tuple[str, ...]  # numbers and dashes
    number: str = ""  # by which the header may cite this row


def bare(cell: str) -> str:
    """A printed number without its significance stars."""
    return cell.strip().rstrip("*†‡").strip()


def _is_entry(cell: str, decimal: str) -> bool:
    return parse_number(bare(cell), decimal) is not None or bool(_STAND_IN.fullmatch(cell))


def _line(row: int, cells: Sequence[str], decimal: str, origin: str) -> Line:
    """Words before the numbers are the label. A number before the words only counts the rows."""
    number = ""
    worded = len(cells) > 1 and cells[1][0].isalpha() and not _is_entry(cells[1], decimal)
    if worded and re.fullmatch(r"\(?\d+[.)]?", cells[0]):
        number, cells = cells[0].strip("()."), cells[1:]
    elif numbering := _NUMBERING.match(cells[0]):
        number = numbering[1]
    first = next((k for k, cell in enumerate(cells) if _is_entry(cell, decimal)), len(cells))
    for cell in cells[first:]:
        if not _is_entry(cell, decimal):
            raise SemError(f"{origin}, row {row}: `{cell[:40]}` is not a number", hint="correct or delete it")
    return Line(row, _label(" ".join(cells[:first])), tuple(cells[first:]), number)


def _label(cell: str) -> str:
    prefix = _NUMBERING.match(cell) or _ROW_TYPE.match(cell)
    return clean_name(cell[prefix.end() :] if prefix else cell)


def counts_columns(cells: Sequence[str]) -> bool:
    """A header such as `Variable M SD 1 2 3`."""
    digits = [cell.strip("().") for cell in cells if any(map(str.isdigit, cell))]
    counting = digits in ([str(k + start) for k in range(len(digits))] for start in (0, 1))
    return len(digits) > 1 and counting and (len(digits) > 2 or len(cells) > 2)


def _filled(row: Sequence[str]) -> list[str]:
    """A row's cells, without gaps and rules. `3.1 (0.9)` is two cells."""
    cells = [cell for cell in map(str.strip, row) if cell.lower() not in MISSING and cell != "|"]
    if all(map(_RULE.fullmatch, cells)):
        return []
    pairs = map(_WITH_SD.fullmatch, cells)
    return [
        part for cell, pair in zip(cells, pairs, strict=True) for part in (pair.groups() if pair else [cell])
    ]


def _body(rows: Sequence[Sequence[str]], decimal: str, origin: str) -> tuple[int, int]:
    """Where the rows of numbers start and end."""
    numeric = [k for k, cells in enumerate(rows) if _is_entry(cells[-1], decimal)]
    counted = next((k for k, cells in enumerate(rows[:-1][:6]) if counts_columns(cells)), None)
    if counted is not None:
        numeric = [k for k in numeric if k > counted]
    elif len(numeric) > 1 and re.match(r"(?i)table\b", rows[numeric[0]][0]):
        numeric = numeric[1:]
    while numeric and re.match(r"(?i)\*|notes?\b", rows[numeric[-1]][0]):
        numeric.pop()
    if not numeric:
        raise SemError(
            f"{origin} has no rows of numbers", hint="put names first, and only numbers after them"
        )
    first, end = numeric[0] if counted is None else counted + 1, numeric[-1] + 1
    # Without a diagonal, the first or the last row of a triangle is only its label.
    if first > 1 and len(rows[first - 1]) == 1 and rows[first - 1][0] in rows[first - 2]:
        first -= 1
    if counted is not None and rows[end:] and re.match(rf"\(?{end - first + 1}\b", rows[end][0]):
        end += 1
    return first, end


def split_lines(rows: Sequence[Sequence[str]], decimal: str, origin: str) -> tuple[list[str], list[Line]]:
    """The header, which starts with "" if its corner is empty, and the lines of the body."""
    numbered = [(k + 1, cells) for k, cells in enumerate(map(_filled, rows)) if cells]
    first, end = _body([cells for _, cells in numbered], decimal, origin)
    body = [_line(row, cells, decimal, origin) for row, cells in numbered[first:end]]
    if not first:
        return [], body
    row, header = numbered[first - 1]
    corner = [""] * (not rows[row - 1][0].strip())
    if header[0] == "ROWTYPE_":  # SPSS gives the count of every pair
        body = [line for line in body if not line.label.startswith("N ")]
    return corner + [_label(cell) for cell in header], body
