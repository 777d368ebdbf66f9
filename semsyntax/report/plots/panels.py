"""Grids of panels, legends and named axes, sized to their contents."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from semsyntax.diagnostics import display_width
from semsyntax.report.canvas import COLOURS, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAGE = 7.0  # inches: the text width of a report, so that print is as large as it is drawn
CHARACTER = 0.078  # inches: a generous mean width
LINE = 0.17
_MARKERS = "osD^vPX*"
_DASHES = ("-", "--", "-.", ":")


def grid(
    count: int, columns: int, height: float, width: float = PAGE, **shared: Any
) -> tuple["Figure", list["Axes"]]:
    """`count` panels, each `height` inches high, in rows of at most `columns`."""
    count = max(count, 1)
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = new_figure(width, rows * height + 0.4)
    cells = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in cells[count:]:
        spare.remove()
    return figure, cells[:count]


def split(frame: pd.DataFrame, column: str) -> dict[str, pd.DataFrame]:
    """The rows by the values of `column`, as they first appear. Without that column, all as one."""
    if column not in frame:
        return {"": frame}
    return {str(name): rows for name, rows in frame.groupby(column, sort=False, observed=True)}


def look(number: int) -> dict[str, Any]:
    """The colour, marker and dash of a series."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markersize": 4.5,
        "linewidth": 1.4,
    }


def extent(labels: Iterable[str]) -> tuple[float, float]:
    """The inches that the widest and the tallest of the labels take."""
    texts = [label.split("\n") for label in labels] or [[""]]
    widest = max(display_width(line) for lines in texts for line in lines)
    return widest * CHARACTER, max(map(len, texts)) * LINE


def grow(figure: "Figure", inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)


def add_legend(figure: "Figure", handles: Mapping[str, Any]) -> None:
    """A legend above the panels, where it can cover nothing. The figure grows to hold it."""
    if not any(handles):
        return
    labels = [plain(name, 44) for name in handles]
    width, height = extent(labels)
    columns = max(1, min(len(labels), int(figure.get_figwidth() / (width + 0.65))))
    # Matplotlib drops a label that starts with `_`, so the texts are set afterwards.
    legend = figure.legend(handles.values(), ["-"] * len(labels), loc="outside upper center", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    grow(figure, math.ceil(len(labels) / columns) * (height + 0.04) + 0.1)


def name_rows(axes: "Axes", labels: Sequence[str]) -> None:
    """Label the positions 0, 1, 2, ... from the top down."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def name_columns(axes: "Axes", names: Sequence[object], inches: float) -> float:
    """Label the positions 0, 1, 2, ..., upright if they would touch. Returns the height that this takes."""
    labels = [plain(name, 28) for name in names]
    width, height = extent(labels)
    upright = (width + 0.08) * len(labels) > inches
    axes.set_xticks(range(len(labels)), labels, rotation=90 * upright)
    axes.set_xlim(-0.5, max(len(labels), 1) - 0.5)
    return width if upright else height
