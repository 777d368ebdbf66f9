"""Where the variables stand. Graphviz orders them from left to right, with few crossings."""

from typing import NamedTuple

from semsyntax.diagnostics import import_extra
from semsyntax.report.diagram.graph import Node, Panel
from semsyntax.report.diagram.shapes import NAME_SIZE, SMALL_SIZE, Shape, text_width

_INCH = 72
_HEADROOM = 72  # around a variable whose variance is drawn above or below it
_STEEPEST = 1.5  # of the arrows into the last column


class Layout(NamedTuple):
    shapes: dict[str, Shape]
    first: set[str]  # the column at the left, whose covariances bow to the left
    last: set[str]  # the column at the right, where the paths end


def _size(node: Node) -> tuple[float, float]:
    width = max(text_width(node.name, NAME_SIZE), text_width(node.note, SMALL_SIZE))
    height = 31 if node.note else 22
    return (max(1.25 * width + 16, 58), height + 14) if node.latent else (max(width + 14, 42), height)


def _centres(
    panel: Panel, sizes: dict[str, tuple[float, float]], first: set[str], last: set[str]
) -> dict[str, tuple[float, float]]:
    """Graphviz sees only numbered boxes, so it needs no fonts and meets none of the user's text."""
    graph = import_extra("pygraphviz", "all", "a path diagram").AGraph(directed=True, strict=False)
    longest = max((text_width(path.mark.text, SMALL_SIZE) for path in panel.paths), default=0)
    graph.graph_attr.update(rankdir="LR", splines="none", nodesep=0.11, ranksep=(longest + 58) / _INCH)
    graph.node_attr.update(shape="box", fixedsize="true", label="")
    ids = {name: str(number) for number, name in enumerate(sizes)}
    for name, (width, height) in sizes.items():
        graph.add_node(
            ids[name], width=width / _INCH, height=(height + _HEADROOM * (name not in last)) / _INCH
        )
    for path in panel.paths:
        graph.add_edge(ids[path.tail], ids[path.head], weight=1 if path.mark.tested else 4)
    for rank, names in (("source", first), ("sink", last)):
        graph.add_subgraph([ids[name] for name in sizes if name in names], name=rank, rank=rank)
    graph.layout(prog="dot")
    places = {name: graph.get_node(ids[name]).attr["pos"].split(",") for name in sizes}
    return {name: (float(x), -float(y)) for name, (x, y) in places.items()}


def lay_out(panel: Panel) -> Layout:
    explained = panel.explained
    last = explained - {path.tail for path in panel.paths}
    first = {name for arc in panel.covariances for name in arc[:2]} - explained
    sizes = {node.name: _size(node) for node in panel.nodes}
    widest = max((sizes[name][0] for name in last), default=0)
    sizes |= {name: (widest, sizes[name][1]) for name in last}
    centres = _centres(panel, sizes, first, last)
    spans = [(centres[path.tail], centres[path.head]) for path in panel.paths if path.head in last]
    extra = max([0, *(abs(b[1] - a[1]) / _STEEPEST - (b[0] - widest / 2 - a[0]) for a, b in spans)])
    shapes = {}
    for node in panel.nodes:
        x, y = centres[node.name]
        shapes[node.name] = Shape(x + extra * (node.name in last), y, *sizes[node.name], node.latent)
    return Layout(shapes, first, last)
