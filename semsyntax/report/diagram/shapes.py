"""The geometry of a diagram. Lengths are in points, and y runs down the page."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from semsyntax.diagnostics import printable
from semsyntax.numerics.arrays import Floats

NAME_SIZE, SMALL_SIZE, TITLE_SIZE = 10.5, 8.5, 12.0
_STEP = 3.0  # between the points of a curve, so that no label can slip between two


@cache
def _advance(character: str) -> float:
    """A character's width in ems. One that the bundled font lacks is taken to be square."""
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont("DejaVu Sans"))
    if not font.get_char_index(ord(character)):
        return 1.0
    font.set_size(100, 72)
    return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / 100


def text_width(text: str, size: float) -> float:
    return size * sum(map(_advance, printable(text)))


class Shape(NamedTuple):
    """A box or an ellipse, by its centre."""

    x: float
    y: float
    width: float
    height: float
    round: bool = False

    @property
    def centre(self) -> Floats:
        return np.array([self.x, self.y])

    def holds(self, points: Floats) -> "np.typing.NDArray[np.bool_]":
        scaled = np.abs(points - self.centre) / (self.width / 2, self.height / 2)
        return np.asarray(np.linalg.norm(scaled, 2 if self.round else np.inf, axis=-1) < 1)

    def edge(self, direction: Floats) -> Floats:
        """The point of the outline that lies in `direction` from the centre."""
        scaled = direction / (self.width / 2, self.height / 2)
        return np.asarray(self.centre + direction / np.linalg.norm(scaled, 2 if self.round else np.inf))


def curve(*controls: Floats) -> Floats:
    """Close points along the Bézier curve of the control points."""
    points = np.array(controls, dtype=float)
    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    t = np.linspace(0, 1, max(int(length / _STEP), 24))[:, None, None]
    stack = np.broadcast_to(points, (len(t), *points.shape))
    while stack.shape[1] > 1:
        stack = (1 - t) * stack[:, :-1] + t * stack[:, 1:]
    return np.asarray(stack[:, 0])


def bow(start: Shape | Floats, end: Shape | Floats, bulge: float) -> Floats:
    """A curve between two outlines or points, whose middle lies about `bulge` off the straight line."""
    a, b = (one.centre if isinstance(one, Shape) else one for one in (start, end))
    normal = np.array([b[1] - a[1], a[0] - b[0]]) / np.linalg.norm(b - a)
    middle = (a + b) / 2 + 2 * bulge * normal
    a, b = (one.edge(middle - one.centre) if isinstance(one, Shape) else one for one in (start, end))
    return curve(a, (a + b) / 2 + 2 * bulge * normal, b)


def as_array(shapes: Sequence[Shape]) -> Floats:
    return np.array([shape[:4] for shape in shapes], dtype=float).reshape(-1, 4)


def touches(boxes: Floats, others: Floats, margin: float = 0.0) -> "np.typing.NDArray[np.bool_]":
    """Which of `boxes` (rows of x, y, width, height) meet which of `others`."""
    across, down = (
        np.abs(boxes[:, None, k] - others[:, k]) < (boxes[:, None, k + 2] + others[:, k + 2]) / 2 + margin
        for k in (0, 1)
    )
    return np.asarray(across & down)


def dots(points: Floats) -> Floats:
    """Points as boxes of no size."""
    return np.hstack([points, np.zeros_like(points)])
