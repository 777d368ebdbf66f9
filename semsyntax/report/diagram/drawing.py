"""Scenes on a Matplotlib figure, whose bundled font lets a picture look the same on every machine."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from semsyntax.numerics.arrays import Floats
from semsyntax.report.canvas import COLOURS, GREY, INK, new_figure, plain, styled
from semsyntax.report.diagram.graph import Mark
from semsyntax.report.diagram.scene import Scene, Stroke
from semsyntax.report.diagram.shapes import NAME_SIZE, SMALL_SIZE, TITLE_SIZE, Shape, text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN, _HEADING = 12, 24
_LINE, _TESTED = "#4b5563", COLOURS[1]
_LATENT_FILL, _OBSERVED_FILL = "#e3eff8", "#f6f7f8"
_HEAD_LENGTH, _HEAD_WIDTH = 6.5, 2.3


def _write(axes: "Axes", x: float, y: float, text: str, size: float, **look: Any) -> None:
    if text:  # on a baseline, so that a descender does not shift a word
        axes.text(x, y + 0.36 * size, plain(text), fontsize=size, **{"ha": "center", "color": INK, **look})


def _write_mark(axes: "Axes", shape: Shape, mark: Mark) -> None:
    colour = _TESTED if mark.tested else GREY if mark.fixed else INK
    style = "italic" if mark.fixed else "normal"
    _write(axes, shape.x, shape.y, mark.text, SMALL_SIZE, color=colour, style=style)


def _outline(axes: "Axes", shape: Shape, fill: str, line: str) -> None:
    from matplotlib.patches import Ellipse, Rectangle

    x, y, width, height, is_round = shape
    look: dict[str, Any] = {"facecolor": fill, "edgecolor": line, "linewidth": 0.8, "zorder": 2.5}
    corner = (x - width / 2, y - height / 2)
    axes.add_artist(
        Ellipse((x, y), width, height, **look) if is_round else Rectangle(corner, width, height, **look)
    )


def _head(points: Floats) -> Floats:
    """The triangle at the end of a curve."""
    tip = points[-1]
    back = points[np.abs(np.linalg.norm(points - tip, axis=1) - _HEAD_LENGTH)[-12:].argmin() - 12] - tip
    back /= np.linalg.norm(back)
    base, side = tip + _HEAD_LENGTH * back, _HEAD_WIDTH * np.array([-back[1], back[0]])
    return np.array([tip, base + side, base - side])


def _arrows(axes: "Axes", strokes: Sequence[Stroke], colour: str, dashes: str) -> None:
    from matplotlib.collections import PolyCollection

    if not strokes:
        return
    gap = np.full((1, 2), np.nan)
    line = np.vstack([part for stroke in strokes for part in (stroke.points, gap)])
    axes.plot(*line.T, color=colour, linewidth=0.8, linestyle=dashes, solid_capstyle="butt")
    heads = [_head(stroke.points[::way]) for stroke in strokes for way in (1, -1)[: stroke.heads]]
    axes.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=2.6), autolim=False)


def _draw(axes: "Axes", scene: Scene) -> None:
    _arrows(axes, [stroke for stroke in scene.strokes if not stroke.dashed], _LINE, "-")
    _arrows(axes, [stroke for stroke in scene.strokes if stroke.dashed], _TESTED, "--")
    for node in scene.panel.nodes:
        shape = scene.shapes[node.name]
        _outline(axes, shape, _LATENT_FILL if node.latent else _OBSERVED_FILL, INK)
        _write(axes, shape.x, shape.y - 6 * bool(node.note), node.name, NAME_SIZE)
        _write(axes, shape.x, shape.y + 7, node.note, SMALL_SIZE, color=_LINE)
        if node.variance and node.name in scene.residuals:
            _outline(axes, scene.residuals[node.name], "white", GREY)
            _write_mark(axes, scene.residuals[node.name], node.variance)
    for shape, mark in scene.labels:
        _outline(axes, shape._replace(round=False), "white", "none")
        _write_mark(axes, shape, mark)


def _frame(scene: Scene) -> tuple[Floats, Floats]:
    """The corner and the size of a scene, with its title and its remark."""
    (low, high), panel = scene.bounds(), scene.panel
    words = max(1.15 * text_width(panel.title, TITLE_SIZE), text_width(panel.remark, SMALL_SIZE))
    spare = max(words - (high[0] - low[0]), 0) / 2 + _MARGIN
    low = low - (spare, _MARGIN + _HEADING * bool(panel.title))
    return low, high + np.array([spare, _MARGIN + _HEADING * bool(panel.remark)]) - low


@styled()
def draw(scenes: Sequence[Scene], columns: int) -> "Figure":
    """The scenes in rows of `columns`, at one point to the point."""
    frames = [_frame(scene) for scene in scenes]
    sizes = np.zeros((math.ceil(len(scenes) / columns), columns, 2))
    sizes.reshape(-1, 2)[: len(scenes)] = [size for _, size in frames]
    lefts, tops = np.cumsum([0, *sizes[..., 0].max(0)]), np.cumsum([0, *sizes[..., 1].max(1)])
    width, height = lefts[-1], tops[-1]
    figure = new_figure(width / 72, height / 72, arranged=False)
    for number, (scene, (low, size)) in enumerate(zip(scenes, frames, strict=True)):
        row, column = divmod(number, columns)
        bottom = 1 - (tops[row] + size[1]) / height
        axes = figure.add_axes((lefts[column] / width, bottom, size[0] / width, size[1] / height))
        axes.set(xlim=(low[0], low[0] + size[0]), ylim=(low[1] + size[1], low[1]))
        axes.set_axis_off()
        _draw(axes, scene)
        middle = low[0] + size[0] / 2
        _write(axes, middle, low[1] + _MARGIN + 6, scene.panel.title, TITLE_SIZE, weight="bold")
        _write(axes, middle, low[1] + size[1] - _MARGIN - 4, scene.panel.remark, SMALL_SIZE, color=GREY)
    return figure
