"""Numbered ranges of variables: `q1..q9`, `r08..r11`."""

import re

from semsyntax.diagnostics import SemError, Span
from semsyntax.syntax.ir import Range

MAX_VARIABLES = 2000
_DIGITS = "0123456789"
_RANGE = re.compile(r"(?!\.?\d)(?:(?!\.\.).)++(?<=\d)\.\.(?!\.).*\d")


def looks_like_range(text: str) -> bool:
    return ".." in text and _RANGE.fullmatch(text) is not None


def _split(name: str) -> tuple[str, str]:
    stem = name.rstrip(_DIGITS)
    return stem, name[len(stem) :]


def names_between(first: str, last: str, span: Span | None) -> list[str]:
    """The names from `first` to `last`, padded with zeros as `first` is."""
    (stem, low), (other, high) = _split(first), _split(last)
    written = f"{first}..{last}"
    if stem != other or not low or not high:
        raise SemError(
            f"the ends of the range `{written}` must differ only in their last number",
            span,
            f"write `{first}..{stem}{high or 9}`; if it is one column's name, put it in backticks",
        )
    if max(len(low), len(high)) > 18 or int(high) - int(low) >= MAX_VARIABLES:
        raise SemError(
            f"the range `{written}` is past the limit of {MAX_VARIABLES:,} variables", span, "check its ends"
        )
    if int(high) < int(low):
        raise SemError(f"the range `{written}` runs backward", span, f"write `{last}..{first}`")
    names = [f"{stem}{number:0{len(low)}}" for number in range(int(low), int(high) + 1)]
    if names[-1] != last:
        raise SemError(
            f"the ends of the range `{written}` are padded differently", span, f"write `{first}..{names[-1]}`"
        )
    return names


def expand(node: Range) -> list[str]:
    return names_between(node.first, node.last, node.span)
