"""Arrows, variances and estimates, each put where it covers least of what is there already."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.numerics.arrays import Floats
from semsyntax.report.diagram.graph import Edge, Mark, Node, Panel
from semsyntax.report.diagram.layout import lay_out
from semsyntax.report.diagram.shapes import SMALL_SIZE, Shape, as_array, bow, curve, dots, text_width, touches

_LEFT, _RIGHT = np.array([-1.0, 0.0]), np.array([1.0, 0.0])
_AROUND = [np.array([np.cos(a), -np.sin(a)]) for a in np.radians([90, 270, 120, 60, 240, 300, 150, 210, 180])]
_BULGES = [sign * size for size in (12, 22, 34, 48, 66, 90, 120, 160) for sign in (1, -1)]
_STUB = 16  # the arrow from a residual
_LANE = 30
_LABEL_HEIGHT = 10.5
_LABEL_GAP = 4  # on each side of an estimate, so that its arrow is not taken for a minus sign
_FROM_HEAD = 20  # between an indicator and the estimate on its arrow
_MOST_PORTS = 4  # arrows that can end on one side of a box


class Stroke(NamedTuple):
    points: Floats
    heads: int
    dashed: bool


class Scene:
    """One panel, ready to be drawn."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.shapes, self._first, self._last = lay_out(panel)
        self._arrows_into = Counter(path.head for path in panel.paths)
        self.residuals: dict[str, Shape] = {}
        self.strokes: list[Stroke] = []
        self.labels: list[tuple[Shape, Mark]] = []
        ends, explained = self._ends(), panel.explained
        # The variances keep clear of the paths that can run straight. Then all paths are routed round them.
        for path in panel.paths:
            if not self._obstacles(points := bow(*ends[path[:2]], 0), path):
                self._add(points, 1, path.mark)
        trials = len(self.strokes)
        for node in sorted(panel.nodes, key=lambda node: node.name not in self._last):
            if node.variance is not None:
                (self._add_residual if node.name in explained else self._add_loop)(node, node.variance)
        del self.strokes[:trials]
        numbers = {}
        for path in panel.paths:
            bulges = _BULGES[::2] if (path.head, path.tail) in ends else [0, *_BULGES]
            numbers[path] = self._add(self._clearest(*ends[path[:2]], bulges, path), 1, path.mark)
        lanes = self._lanes()
        arcs = [(arc, self._add(self._arc(arc, lanes.get(arc)), 2, arc.mark)) for arc in panel.covariances]
        self._add_labels([*numbers.items(), *arcs])

    def bounds(self) -> tuple[Floats, Floats]:
        """The corners of all that is drawn."""
        boxes = np.vstack([self._boxes(), dots(self._points())])
        return (boxes[:, :2] - boxes[:, 2:] / 2).min(0), (boxes[:, :2] + boxes[:, 2:] / 2).max(0)

    def _boxes(self, but: Sequence[Shape] = ()) -> Floats:
        shapes = [*self.shapes.values(), *self.residuals.values(), *(shape for shape, _ in self.labels)]
        return as_array([shape for shape in shapes if shape not in but])

    def _points(self) -> Floats:
        return np.vstack([np.empty((0, 2)), *(stroke.points for stroke in self.strokes)])

    def _add(self, points: Floats, heads: int, mark: Mark) -> int:
        self.strokes.append(Stroke(points, heads, mark.tested))
        return len(self.strokes) - 1

    def _obstacles(self, points: Floats, edge: Edge) -> int:
        """How much of a curve runs through the shapes that it joins, or close by any other."""
        own = [self.shapes[name] for name in edge[:2]]
        own += [self.residuals[name] for name in edge[:2] if name in self.residuals]
        inside = sum(shape.holds(points[2:-2]).sum() for shape in own)
        return int(inside + touches(dots(points), self._boxes(but=own), 5).sum())

    def _clearest(self, start: Shape, end: Shape | Floats, bulges: Sequence[float], edge: Edge) -> Floats:
        """The first bow that passes through nothing, or else the one that passes through least."""
        tried = []
        for bulge in bulges:
            points = bow(start, end, bulge)
            tried.append((self._obstacles(points, edge), points))
            if not tried[-1][0]:
                break
        return min(tried, key=lambda one: one[0])[1]

    def _ends(self) -> dict[tuple[str, str], tuple[Shape, Shape | Floats]]:
        """What each path joins. In the last column it ends on the near side, each at its own height."""
        sources = defaultdict(list)
        for path in sorted(self.panel.paths, key=lambda path: self._slope(path.tail, path.head)):
            sources[path.head].append(path.tail)
        ends: dict[tuple[str, str], tuple[Shape, Shape | Floats]] = {}
        for head, tails in sources.items():
            shape = self.shapes[head]
            for number, tail in enumerate(tails):
                height = 0.9 * ((number + 0.5) / len(tails) - 0.5) * shape.height
                port = shape.edge(np.array([-shape.width / 2, height]))
                ends[tail, head] = self.shapes[tail], port if self._has_ports(head) else shape
        return ends

    def _has_ports(self, name: str) -> bool:
        return name in self._last and self._arrows_into[name] <= _MOST_PORTS

    def _slope(self, tail: str, head: str) -> float:
        across, down = self.shapes[head].centre - self.shapes[tail].centre
        return -float(np.arctan2(down, across))

    def _beside(self, node: Node, size: tuple[float, float], gap: float) -> tuple[Floats, Shape]:
        """The freest direction from a variable, and a box of `size` that lies `gap` away in it."""
        shape, options = self.shapes[node.name], []
        for direction in [_RIGHT] if node.name in self._last else _AROUND:
            reach = np.linalg.norm(Shape(0, 0, *size, round=True).edge(direction))
            x, y = shape.edge(direction) + (gap + reach) * direction
            options.append((direction, Shape(x, y, *size, round=True)))
        if len(options) == 1:
            return options[0]
        boxes = as_array([box for _, box in options])
        cost = 100 * touches(boxes, self._boxes(but=[shape]), 3).sum(1)
        points = dots(self._points())
        cost += touches(boxes, points, 7).sum(1) + 5 * touches(boxes, points).sum(1)
        return options[int(cost.argmin())]

    def _add_residual(self, node: Node, mark: Mark) -> None:
        peers = [n for n in self.panel.nodes if n.name in self._last] if node.name in self._last else [node]
        width = max(text_width(peer.variance.text, SMALL_SIZE) for peer in peers if peer.variance)
        direction, residual = self._beside(node, (max(1.1 * width + 9, 18), 18), _STUB)
        self.residuals[node.name] = residual
        self._add(curve(residual.edge(-direction), self.shapes[node.name].edge(direction)), 1, mark)

    def _add_loop(self, node: Node, mark: Mark) -> None:
        """A variance, as an arrow with two heads from a variable to itself."""
        shape = self.shapes[node.name]
        direction, label = self._beside(node, (text_width(mark.text, SMALL_SIZE) + 3, _LABEL_HEIGHT), 19)
        foot, side = shape.edge(direction), np.array([-direction[1], direction[0]])
        a, b = (shape.edge(foot + sign * 7 * side - shape.centre) for sign in (1, -1))
        top = foot + 21 * direction
        self._add(curve(a, top + 14 * side, top - 14 * side, b), 2, mark)
        self.labels.append((label, mark))

    def _lanes(self) -> dict[Edge, int]:
        """How far out each covariance of an outer column runs: past those that it would touch."""
        lanes: dict[Edge, int] = {}
        for column in (self._first, self._last):
            spans = {
                arc: sorted(self.shapes[name].y for name in arc[:2])
                for arc in self.panel.covariances
                if arc.tail in column and arc.head in column
            }
            for arc, (top, bottom) in sorted(spans.items(), key=lambda item: item[1][1] - item[1][0]):
                inner = [
                    lanes[other]
                    for other, (a, b) in spans.items()
                    if other in lanes and min(b, bottom) - max(a, top) > 0.6 * (b - a)
                ]
                lanes[arc] = max(inner, default=-1) + 1
        return lanes

    def _arc(self, arc: Edge, lane: int | None) -> Floats:
        """A covariance joins residuals where there are any. In an outer column it bows outward."""
        start, end = (self.residuals.get(name, self.shapes[name]) for name in arc[:2])
        if lane is None:
            return self._clearest(start, end, _BULGES[2:], arc)
        column, outward = (self._first, _LEFT) if arc.tail in self._first else (self._last, _RIGHT)
        tilt = np.array([0, np.sign(end.y - start.y)]) * 0.9 * 0.55**lane  # keeps one variable's heads apart
        a, b = start.edge(outward + tilt), end.edge(outward - tilt)
        outer = max(self.residuals.get(name, self.shapes[name]).width / 2 for name in column)
        x = start.x + outward[0] * (outer + _LANE * (lane + 1))
        return curve(a, np.array([x, a[1]]), np.array([x, b[1]]), b)

    def _add_labels(self, edges: Sequence[tuple[Edge, int]]) -> None:
        """Each estimate on its own arrow, clear of the others' estimates and, if it can be, their arrows."""
        points = self._points()
        owners = np.repeat(range(len(self.strokes)), [len(stroke.points) for stroke in self.strokes])
        for edge, number in sorted(edges, key=lambda pair: len(self.strokes[pair[1]].points)):
            if not edge.mark.text:
                continue
            stroke = self.strokes[number]
            size = text_width(edge.mark.text, SMALL_SIZE) + 2 * _LABEL_GAP, _LABEL_HEIGHT
            spots = stroke.points[:: 1 + len(stroke.points) // 80]
            wanted = stroke.points[len(stroke.points) // 2]
            if stroke.heads == 1 and self._has_ports(edge.head):
                wanted = spots[np.abs(spots[:, 0] - (spots[-1, 0] - _FROM_HEAD - size[0] / 2)).argmin()]
            boxes = np.hstack([spots, np.tile(size, (len(spots), 1))])
            near = ((points > spots.min(0) - size) & (points < spots.max(0) + size)).all(1)
            cost = np.linalg.norm(spots - wanted, axis=1)
            cost += 10_000 * touches(boxes, self._boxes(), 2).sum(1)
            cost += 2_000 * touches(boxes, dots(stroke.points[[0, -1]]), 7).sum(1)
            others = dots(points[near & (owners != number)])
            crossed, close = (touches(boxes, others, margin).sum(1) for margin in (0, 5))
            x, y = spots[(cost + 150 * (crossed > 0) + 15 * crossed + 4 * close).argmin()]
            self.labels.append((Shape(x, y, *size), edge.mark))
