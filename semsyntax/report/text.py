"""A document as plain text, 80 columns wide."""

import math
import textwrap
from numbers import Integral, Real

import numpy as np
import pandas as pd

from semsyntax.diagnostics import display_width, printable
from semsyntax.report.document import Document, Section

WIDTH = 80


def format_value(value: object, p_value: bool = False) -> str:
    """Three decimals, unless the number would then read as zero or grow too long."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return printable(str(value))
    number = float(value)
    if math.isnan(number):
        return ""
    if p_value:
        return "<.001" if number < 0.001 else f"{number:.3f}"
    if 1e-10 < abs(number) < 0.0005 or abs(number) >= 1e8:
        return f"{number:.1e}"
    return f"{number:z.3f}"


def _pad(text: str, width: int, right: bool) -> str:
    fill = " " * (width - display_width(text))
    return fill + text if right else text + fill


def _table(frame: pd.DataFrame, p_values: tuple[str, ...]) -> list[str]:
    """Columns that do not fit continue below, with the first column repeated."""
    columns = []
    for name, values in frame.items():
        cells = [printable(str(name)), *(format_value(v, name in p_values) for v in values.tolist())]
        width = max(map(display_width, cells))
        right = not any(isinstance(value, str) and value for value in values.tolist())
        columns.append([_pad(cell, width, right) for cell in cells])
    panels = [columns[:1]]
    for column in columns[1:]:
        if len(panels[-1]) > 1 and sum(display_width(c[0]) + 2 for c in [*panels[-1], column]) > WIDTH:
            panels.append(columns[:1])
        panels[-1].append(column)
    lines = []
    for panel in panels:
        lines += [("  " + "  ".join(cells)).rstrip() for cells in zip(*panel, strict=True)] + [""]
    return lines[:-1]


def _wrap(text: str, indent: str = "  ", hanging: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_on_hyphens=False,
    )


def _section(section: Section) -> list[str]:
    lines = ["", *_wrap(section.title, "")]
    for paragraph in section.text:
        lines += _wrap(paragraph)
    width = max(map(display_width, section.facts), default=0) + 2
    for name, value in section.facts.items():
        shown = format_value(value, name in section.p_values)
        lines += _wrap(_pad(name, width, False) + shown, hanging=" " * width)
    if section.table is not None:
        lines += _table(section.table, section.p_values)
    for note in section.notes:
        lines += _wrap(note)
    return lines


def render_text(document: Document) -> str:
    lines = _wrap(document.title, "")
    lines.append("=" * min(display_width(document.title), WIDTH))
    for sentence in document.verdict:
        lines += _wrap(sentence, "")
    if document.warnings:
        lines += ["", "Warnings"]
        for warning in document.warnings:
            place = f"line {warning.line}: " if warning.line else ""
            lines += _wrap(f"- {place}{warning.message}", hanging="  ")
    for section in document.sections:
        lines += _section(section)
    return "\n".join(lines) + "\n"
