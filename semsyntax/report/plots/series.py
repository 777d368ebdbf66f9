"""Plots with a line for each group, class or parameter."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.report.canvas import FONT_SIZE, GREY, plain, styled
from semsyntax.report.headings import heading
from semsyntax.report.plots.panels import (
    CHARACTER,
    LINE,
    PAGE,
    add_legend,
    grid,
    grow,
    look,
    name_columns,
    split,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Z = 1.96
_DODGE = 0.25  # of the distance between two positions, shared by the series so that their bars stay apart


class _Series:
    """Gives each series one look in all panels, and one entry in the legend."""

    def __init__(self, names: "pd.Series[Any]") -> None:
        self.numbers = {str(name): number for number, name in enumerate(names.unique())}
        self.handles: dict[str, Any] = {}

    def draw(self, axes: "Axes", name: str, x: Any, y: Any, **changes: Any) -> None:
        (self.handles[name],) = axes.plot(x, y, **{**look(self.numbers[name]), **changes})

    def draw_by_position(self, axes: "Axes", frame: pd.DataFrame, positions: list[Any]) -> None:
        """`frame` has `x`, `series`, `value` and perhaps `se`; x is looked up in `positions`."""
        places = {x: place for place, x in enumerate(positions)}
        for name, rows in split(frame, "series").items():
            x = np.array([places[value] for value in rows["x"]], dtype=float)
            order, number = np.argsort(x), self.numbers[name]
            y = rows["value"].to_numpy(float, na_value=np.nan)
            if "se" in rows:
                x += _DODGE * ((number + 0.5) / len(self.numbers) - 0.5)
                reach = _Z * rows["se"].to_numpy(float, na_value=np.nan)
                axes.vlines(x, y - reach, y + reach, color=look(number)["color"], linewidth=1)
            self.draw(axes, name, x[order], y[order])
        axes.grid(axis="y")


@styled()
def item_curves(
    frame: pd.DataFrame, notes: Mapping[str, str] | None = None, xlabel: str = "Factor"
) -> "Figure":
    """Each item's expected score by the factor, with a line for each group: `item group x y`."""
    items, series = split(frame, "item"), _Series(frame["group"])
    columns = 3 if len(items) <= 9 else 4
    figure, panels = grid(len(items), columns, 1.9, min(PAGE, 1.2 + 2.4 * len(items)))
    room = int((PAGE / columns - 0.4) / CHARACTER)
    for axes, (item, rows) in zip(panels, items.items(), strict=False):
        for group, curve in split(rows, "group").items():
            series.draw(axes, group, curve["x"], curve["y"], marker="")
        note = [plain(notes[item], room)] if notes and item in notes else []
        axes.set_title("\n".join([plain(item, room), *note]), fontsize=FONT_SIZE)
        axes.locator_params(nbins=4)
    figure.supxlabel(plain(xlabel, 80), fontsize=FONT_SIZE)
    figure.supylabel("Expected score", fontsize=FONT_SIZE)
    add_legend(figure, series.handles)
    return figure


@styled()
def profiles(frame: pd.DataFrame, ylabel: str = "Probability") -> "Figure":
    """A line for each class across the variables: `class variable value`, perhaps `se` and `panel`."""
    frame = frame.rename(columns={"class": "series", "variable": "x"})
    parts, series = split(frame, "panel"), _Series(frame["series"])
    width = max([PAGE, *(1 + LINE * rows["x"].nunique() for rows in parts.values())])
    figure, panels = grid(len(parts), 1, 2.6, width)
    for axes, (name, rows) in zip(panels, parts.items(), strict=False):
        variables = list(rows["x"].unique())
        series.draw_by_position(axes, rows, variables)
        grow(figure, name_columns(axes, variables, width - 0.8))
        axes.set_ylabel(plain(name or ylabel, 30))
        if (name or ylabel) == "Probability":
            axes.set_ylim(-0.03, 1.03)
    add_legend(figure, series.handles)
    return figure


def _side_by_side(frame: pd.DataFrame, xlabel: str, ylabel: str) -> tuple["Figure", list["Axes"]]:
    parts, series = split(frame, "panel"), _Series(frame["series"])
    columns = 1 if len(parts) <= 1 else 3 if len(parts) in (3, 5, 6) else 2
    width = PAGE if columns > 1 else 5.5
    figure, panels = grid(len(parts), columns, 2.5, width)
    positions = list(frame["x"].unique())
    if pd.api.types.is_numeric_dtype(frame["x"]):
        positions.sort()
    names = [f"{x:.10g}" if isinstance(x, float) else x for x in positions]
    for number, (axes, (name, rows)) in enumerate(zip(panels, parts.items(), strict=False)):
        series.draw_by_position(axes, rows, positions)
        height = name_columns(axes, names, width / columns - 0.7)
        for target in rows["target"].dropna().unique() if "target" in rows else ():
            axes.axhline(target, color=GREY, linestyle="--", linewidth=0.9, zorder=1)
        axes.set_title(plain(name, int((width / columns - 0.5) / CHARACTER)))
        axes.set_xlabel(plain(xlabel))
        if number % columns == 0:
            axes.set_ylabel(plain(ylabel))
            grow(figure, height)
    if list(series.handles) != list(parts):  # else the titles say it all
        add_legend(figure, series.handles)
    return figure, panels


@styled()
def lines(frame: pd.DataFrame, xlabel: str = "", ylabel: str = "") -> "Figure":
    """A line for each measure over numbers or names: `x series value`, perhaps `panel`."""
    printed = {column: frame[column].map(heading) for column in ("series", "panel") if column in frame}
    return _side_by_side(frame.assign(**printed), xlabel, ylabel)[0]


@styled()
def rates(frame: pd.DataFrame) -> "Figure":
    """A study's rates by sample size: `n series rate`, perhaps `se`, `panel` and `target`."""
    figure, panels = _side_by_side(frame.rename(columns={"n": "x", "rate": "value"}), "Sample size", "Rate")
    for axes in panels:
        low, high = axes.get_ylim()
        margin = max(0.1 - (high - low), 0) / 2  # so that Monte Carlo noise does not look like a trend
        axes.set_ylim(max(low - margin, -0.02), min(high + margin, 1.02))
    return figure
