"""List each factor with its indicators: a tool that needs only Lark and the grammar file.

python list_factors.py sem.lark MODEL.sem
"""

import sys
from pathlib import Path

from lark import Lark, Token, Tree


def variables(side: Tree | Token) -> list[str]:
    """The variables on one side of a relation. Each is the last part of its term."""
    if isinstance(side, Token):
        return [side.strip("`")] if side.type in ("NAME", "QUOTED_NAME", "RANGE") else []
    if side.data == "sum":
        return [name for term in side.children for name in variables(term)]
    if side.data == "interaction":
        return [":".join(name for part in side.children for name in variables(part))]
    return variables(side.children[-1])


def main(grammar: str, model: str) -> None:
    parser = Lark(Path(grammar).read_text(encoding="utf-8"), parser="lalr")
    indicators: dict[str, list[str]] = {}
    for relation in parser.parse(Path(model).read_text(encoding="utf-8")).find_data("relation"):
        left, operator, right = relation.children
        if operator.startswith("="):
            for factor in variables(left):
                indicators.setdefault(factor, []).extend(variables(right))
    for factor, names in indicators.items():
        print(f"{factor}: {', '.join(dict.fromkeys(names))}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
