"""What the text of one cell means: a number, a missing value or a word."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

# Compared without regard to case. In a column of words the second set holds ordinary answers.
MISSING = frozenset({"", ".", "na", "n/a", "nan", "<na>", "#n/a", "#null!", "null", "\\n"})
_MISSING_NUMBER = frozenset(
    {"none", "missing", "-", "--", "–", "—", "*", "?", "..", "n.a.", "-nan", "#na", "#nv", "._"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata and SAS
)
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "infinity": math.inf}
_PLAIN = re.compile(r"(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(
    r"[1-9]\d{0,2}([, '’\xa0\u202f\u2009])\d{3}(\1\d{3})*(\.\d*)?|[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", re.ASCII
)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SWAP_MARKS = str.maketrans(",.", ".,")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}|(-?\d+)\.0+")


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number that `text` spells, with or without thousands marks."""
    text = text.strip().lower()
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    sign = -1.0 if text.startswith(("-", "−", "–")) else 1.0
    if sign < 0 or text.startswith("+"):
        text = text[1:]
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if _PLAIN.fullmatch(text):
        return sign * float(text.replace("d", "e"))  # Fortran programs write 1.0D+00
    if _THOUSANDS.fullmatch(text):
        return sign * float(re.sub(r"[^\d.]", "", text))
    return sign * _WORDS[text] if text in _WORDS else None


def number_text(value: float) -> str:
    """The shortest text of a number: 1 and 1.0 both read `1`."""
    return str(int(value)) if abs(value) < 1e18 and value == int(value) else repr(float(value))


def label_text(text: str) -> str:
    """A label with single spaces, no padding and composed accents. `1.0` reads `1`, but `007` stays."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] or whole[2] if whole else text


def quoted(label: str) -> str:
    """A label as an option's line must spell it."""
    if re.fullmatch(r"[^\W\d][\w.]*|-?\d+(\.\d+)?", label):
        return label
    return f"'{label}'" if '"' in label else f'"{label}"'


@dataclass(frozen=True)
class Marks:
    """The user's own marks for a missing value."""

    texts: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, na_values: Iterable[str]) -> "Marks":
        texts = frozenset(text.strip() for text in na_values)
        numbers = (parse_number(text) for text in sorted(texts))
        return cls(texts, tuple(number for number in numbers if number is not None))

    def declares(self, text: str, decimal: str) -> bool:
        return text.strip() in self.texts or (
            bool(self.numbers) and parse_number(text, decimal) in self.numbers
        )

    def number(self, text: str, decimal: str) -> float | None:
        """A cell of a numeric column: NaN if it is missing, None if it is a word."""
        value = parse_number(text, decimal)
        text = text.strip()
        if text in self.texts or value in self.numbers:
            return math.nan
        if value is None and (text.lower() in MISSING or text.lower() in _MISSING_NUMBER):
            return math.nan
        return value
