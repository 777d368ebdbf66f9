"""Finding the column names and the first row of data among a table's first rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from semsyntax.data.cells import Marks, parse_number
from semsyntax.diagnostics import SemError, SemWarning

Row = Sequence[str]
EMPTY, NUMBER, WORD = range(3)
_NAME = re.compile(r"[^\W\d][\w.]*")
_WINDOW = 40  # columns that are looked at closely


@lru_cache(maxsize=4096)
def cell_kind(cell: str) -> int:
    value = Marks().number(cell, ".")
    if value is None:
        return WORD if parse_number(cell, ",") is None else NUMBER
    return NUMBER if value == value else EMPTY


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def filled_length(row: Row) -> int:
    return next((k + 1 for k in reversed(range(len(row))) if row[k].strip()), 0)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest length among the rows with the most to say; titles and notes have little."""
    counts = Counter(len(row) for row in rows if not is_blank(row))
    return max(counts, key=lambda width: (counts[width] * min(width, 4), width), default=0)


def clean_name(cell: str) -> str:
    name = " ".join(cell.replace("\u200b", "").replace("\ufeff", "").splitlines()).strip()
    return name[1:-1].strip() if len(name) > 2 and name[0] == name[-1] and name[0] in "'\"" else name


def _as_sought(names: Sequence[str], sought: Collection[str]) -> list[str]:
    """The names in the model's spelling, where they differ in nothing that the eye can see."""

    def seen(name: str) -> str:
        return " ".join(unicodedata.normalize("NFC", name).split())

    spellings = {seen(name): name for name in set(sought).difference(names)}
    return [name if name in sought else spellings.get(seen(name), name) for name in names]


def _uncommented(names: list[str], width: int, sought: Collection[str]) -> list[str]:
    """NumPy and gnuplot write the header as a comment."""
    if names[0] == "#" and len(names) > width:
        return names[1:]
    bare = names[0].lstrip("# ")
    return [bare, *names[1:]] if bare in sought and bare not in names and names[0] not in sought else names


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]  # one for each cell of a row of data; "" for a column without a name
    first_row: int  # of the data, among the rows that were shown
    widths: frozenset[int]  # the lengths that a row of data may have
    notes: tuple[str, ...] = ()
    warnings: tuple[SemWarning, ...] = ()
    advice: str = ""


@dataclass(frozen=True)
class _Survey:
    """The first rows of a table, and the columns in which most of their cells are numbers."""

    rows: Sequence[Row]
    width: int
    used: int  # columns that hold anything
    numeric: Sequence[int]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "_Survey":
        width = usual_width(rows)
        full = [row for row in rows if len(row) == width and not is_blank(row)]
        columns = list(zip(*full[len(full) // 2 :][-24:], strict=True))
        used = [k for k, column in enumerate(columns) if not is_blank(column)]
        numeric = []
        for k in used[:: len(used) // _WINDOW + 1]:
            kinds = list(map(cell_kind, columns[k]))
            if kinds.count(NUMBER) >= max(kinds.count(WORD), 1):
                numeric.append(k)
        return cls(rows, width, len(used), numeric)

    def count(self, position: int, kind: int) -> int:
        row = self.rows[position]
        shift = max(self.width - len(row), 0)  # R leaves out the name of the first column
        return sum(cell_kind(row[k - shift]) == kind for k in self.numeric if k >= shift)

    def is_data(self, position: int) -> bool:
        numbers = self.count(position, NUMBER)
        return numbers > len(self.numeric) / 2 and len(self.rows[position]) > self.width / 2

    def could_be_header(self, position: int) -> bool:
        row = self.rows[position]
        return sum(bool(cell.strip()) for cell in row) > self.used / 2 or (
            self.used == 2 == len(row) and not row[0].strip() and not is_blank(row)
        )

    def merit(self, position: int) -> tuple[int, int, int, int]:
        row = self.rows[position]
        fits = len(row) >= self.width - 1 and filled_length(row) <= self.width
        filled = len({cell.strip() for cell in row} - {""})
        return fits, min(filled, self.used), sum(bool(_NAME.fullmatch(cell)) for cell in row), -position


def _qualtrics_row(rows: Sequence[Row]) -> int | None:
    marked = (k for k, row in enumerate(rows[:10]) if any(cell.startswith('{"ImportId"') for cell in row[:3]))
    return next((k for k in marked if not all(map(is_blank, rows[:k]))), None)


def _header_row(survey: _Survey, sought: Collection[str] = ()) -> int | None:
    """The row before the data that holds the names that are sought, or else looks most like names."""
    rows, positions = survey.rows, range(len(survey.rows))
    if marked := _qualtrics_row(rows):
        return [k for k in range(marked) if not is_blank(rows[k])][-2:][0]
    if not survey.numeric:
        return next(filter(survey.could_be_header, positions), None)
    first_data = next(filter(survey.is_data, positions), len(positions))
    before = [k for k in range(first_data) if survey.count(k, WORD) > survey.count(k, NUMBER)]
    found = {k: len({cell.strip() for cell in rows[k]}.intersection(sought)) for k in before}
    candidates = [k for k in before if survey.could_be_header(k) or found[k] > 1]

    def merit(position: int) -> tuple[int, ...]:
        fits, *looks = survey.merit(position)
        return fits, found[position], *looks

    return max(candidates, key=merit, default=None)


def _row_names(names: Row, body: Sequence[Row], width: int) -> list[str]:
    """The first column, if it holds row names as R writes them: distinct, and with no cell in the header."""
    full = [row for row in body if len(row) == width and not is_blank(row)]
    firsts = [row[0].strip() for row in full]
    if len(names) != width - 1 or not any(row[-1].strip() for row in full) or len(set(firsts)) < len(firsts):
        return []
    fractions = sum(cell_kind(cell) == NUMBER and not cell.isdigit() for cell in firsts)
    return firsts if fractions < len(firsts) / 2 else []


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _skipped_titles(rows: Sequence[Row]) -> list[str]:
    count = sum(not is_blank(row) for row in rows)
    return [f"{_plural(count, 'title line')} skipped"] if count else []


def _given_header(survey: _Survey, names: Sequence[str], origin: str) -> Header:
    rows = survey.rows
    found = _header_row(survey) if survey.numeric else None
    if (
        found is not None
        and len(rows[found]) >= survey.width - 1
        and survey.merit(found)[2] >= survey.used / 2
    ):
        raise SemError(
            f"`names:` is for a file with no header, but {origin} has one: `{' '.join(rows[found])[:60]}`",
            hint="remove `names:`, or the header",
        )
    is_title = (
        survey.count(k, WORD) > survey.count(k, NUMBER) or _is_prose(rows[k], survey)
        for k in range(len(rows))
    )
    first = next((k for k, title in enumerate(is_title) if not title), 0)
    body = [row for row in rows[first:] if len(row) == survey.width]
    spare = survey.width - len(names)
    lead = spare if spare > 0 and all(is_blank(row[:spare]) for row in body) else 0
    if spare < 0 or any(filled_length(row) > lead + len(names) for row in body):
        raise SemError(
            f"`names:` lists {len(names)}, but {origin} has {_plural(survey.width, 'column')}",
            hint="give one name for each column, in order; each case must stand on one line",
        )
    padded = ("",) * lead + tuple(names) + ("",) * (spare - lead)
    return Header(padded, first, frozenset({survey.width}), tuple(_skipped_titles(rows[:first])))


def _is_prose(row: Row, survey: _Survey) -> bool:
    kinds = list(map(cell_kind, row))
    if not row or (len(row) == 1 and is_blank(row)):
        return True
    return WORD in kinds and (len(row) != survey.width or (filled_length(row) == 1 and survey.used > 2))


def _below_header(survey: _Survey, position: int, origin: str) -> tuple[int, list[str], list[SemWarning]]:
    """Where the data start, past any rows of question texts or units."""
    if marked := _qualtrics_row(survey.rows):
        return marked + 1, ["Qualtrics's extra header rows skipped"], []
    first, warnings = position + 1, []
    for k in range(first, min(first + 2, len(survey.rows) - 1)):
        words = {survey.rows[k][j] for j in survey.numeric if j < len(survey.rows[k])}
        if survey.count(k, NUMBER) or survey.count(k, WORD) < max(2, 0.75 * len(survey.numeric)):
            break
        first = k + 1
        problem = f"a row of words below the names in {origin} (`{max(words, key=len)[:40]}`) is skipped"
        warnings.append(
            SemWarning(problem, hint="it is read as a second header; if it is a case, correct it")
        )
    return first, [], warnings


def find_header(
    rows: Sequence[Row], names: Sequence[str], origin: str, sought: Collection[str], quoted: bool = False
) -> Header:
    """`names` are the user's, for a table without a header; `quoted` says that the file quotes its texts."""
    survey = _Survey.of(rows)
    if not survey.width:
        raise SemError(f"{origin} is empty", hint="check that the data were saved")
    if names:
        return _given_header(survey, names, origin)
    position, advice = _header_row(survey, sought), ""
    if position is None:
        filled = [k for k, row in enumerate(rows) if not is_blank(row)]
        position = next(filter(survey.could_be_header, filled), filled[0])
        if survey.count(position, WORD) == 0 and survey.numeric:
            advice = "its first row looks like data: if it has no header, list its columns in `names:`"
    found = [clean_name(cell) for cell in rows[position]]
    first, notes, warnings = _below_header(survey, position, origin)
    body = rows[first:]
    width = usual_width(body) or len(found)
    found = _as_sought(_uncommented(found, width, sought), sought)
    if row_names := _row_names(found, body, width):
        found.insert(0, "")
        notes.append("the first column holds row names")
        if not quoted and row_names[0].isdigit():
            problem = (
                f"{origin} has one name fewer than columns, so its first column is taken for row numbers"
            )
            warnings.append(SemWarning(problem, hint="if the header lacks another name, add it"))
    # Rows and header may differ by empty cells at their ends, and by nothing else.
    agrees = filled_length(found) <= width and all(
        filled_length(row) <= len(found) for row in body if len(row) == width
    )
    widths = frozenset({width, len(found)} if agrees else {len(found)})
    notes = _skipped_titles(rows[:position]) + notes
    return Header(tuple(found), first, widths, tuple(notes), tuple(warnings), advice)
