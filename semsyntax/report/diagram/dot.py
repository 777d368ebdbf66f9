"""A diagram in Graphviz's DOT language, for those who want to change it by hand."""

from collections.abc import Iterator, Sequence

from semsyntax.diagnostics import printable
from semsyntax.report.diagram.graph import Mark, Panel

_RESIDUAL = "shape=ellipse, fontsize=9, width=0.3, height=0.25, margin=0"


def _quoted(*lines: str) -> str:
    # Graphviz reads backslash escapes and HTML entities even in a quoted label.
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines if line) + '"'


def _style(mark: Mark, *more: str) -> str:
    looks = ["style=dashed"] * mark.tested + ['fontname="Helvetica-Oblique"'] * mark.fixed
    return "[" + ", ".join([f"label={_quoted(mark.text)}", *looks, *more]) + "];"


def _statements(panel: Panel, prefix: str) -> Iterator[str]:
    ids = {node.name: f"{prefix}n{number}" for number, node in enumerate(panel.nodes, start=1)}
    explained = panel.explained
    yield f"label={_quoted(panel.title, panel.remark)};"
    for node in panel.nodes:
        own = ids[node.name]
        yield f"{own} [label={_quoted(node.name, node.note)}, shape={'ellipse' if node.latent else 'box'}];"
        if node.variance and node.name in explained:
            yield f"{own}e {_style(node.variance, _RESIDUAL)}"
            yield f"{own} -> {own}e [dir=back];"
        elif node.variance:
            yield f"{own} -> {own} {_style(node.variance, 'dir=both')}"
    for path in panel.paths:
        yield f"{ids[path.tail]} -> {ids[path.head]} {_style(path.mark)}"
    ids |= {
        node.name: ids[node.name] + "e" for node in panel.nodes if node.variance and node.name in explained
    }
    for arc in panel.covariances:
        yield f"{ids[arc.tail]} -> {ids[arc.head]} {_style(arc.mark, 'dir=both, constraint=false')}"


def to_dot(panels: Sequence[Panel]) -> str:
    lines = [
        "digraph model {",
        "  graph [rankdir=LR, nodesep=0.15, ranksep=0.6, pencolor=gray80, fontname=Helvetica];",
        "  node [fontname=Helvetica, fontsize=11, height=0.35];",
        "  edge [fontname=Helvetica, fontsize=9, arrowsize=0.6];",
    ]
    for number, panel in enumerate(panels, start=1):
        lines.append(f"  subgraph {'cluster_' * (len(panels) > 1)}panel{number} {{")
        lines += [f"    {statement}" for statement in _statements(panel, f"p{number}")]
        lines.append("  }")
    return "\n".join([*lines, "}"]) + "\n"
