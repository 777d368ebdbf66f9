"""From the IR to text."""

import re
from collections.abc import Sequence
from functools import cache

from semsyntax.syntax import ir
from semsyntax.syntax.parser import lark_parser
from semsyntax.syntax.ranges import looks_like_range
from semsyntax.syntax.tokens import content

_STRENGTH = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_NEGATION = 3


@cache
def terminal(name: str) -> re.Pattern[str]:
    """The grammar's own pattern for a terminal."""
    return re.compile(lark_parser().get_terminal(name).pattern.to_regexp())


def quote_name(name: str) -> str:
    """A variable or a label, in backticks if it needs them."""
    bare = terminal("NAME").fullmatch(name) and not looks_like_range(name) and content(name) == name
    return name if bare else "`" + name.replace("`", "``") + "`"


def quote_value(text: str, *, always: bool = False) -> str:
    """An option's value, in quotes if it needs them."""
    if not always and re.fullmatch(r"[\w.-]+", text) and ".." not in text and content(text) == text:
        return text
    return '"' + text.replace('"', '""') + '"'


def print_number(value: float | None) -> str:
    return "NA" if value is None else repr(float(value)).removesuffix(".0")


def print_value(text: str, arguments: Sequence[Sequence[str]], *, quoted: bool | None = None) -> str:
    head = text if quoted is False else quote_value(text, always=bool(quoted))
    inside = ", ".join(" + ".join(map(quote_value, parts)) for parts in arguments)
    return f"{head}({inside})" if arguments else head


def print_expression(node: ir.Expression, least: int = 0) -> str:
    """The expression, in parentheses if its operator binds more weakly than `least`."""
    match node:
        case ir.Name(text):
            return quote_name(text)
        case ir.Call(function, arguments):
            return f"{function}({', '.join(map(print_expression, arguments))})"
        case ir.Number(value):
            text, strength = print_number(value), _NEGATION if value < 0 else 5
        case ir.Negation(operand):
            text, strength = f"-{print_expression(operand, _NEGATION)}", _NEGATION
        case ir.Binary(op, left, right):
            strength = _STRENGTH[op]
            needs = (strength + 1, _NEGATION) if op == "^" else (strength, strength + 1)
            sign = f" {op} " if op in "+-" else op
            text = print_expression(left, needs[0]) + sign + print_expression(right, needs[1])
    return f"({text})" if strength < least else text


def _setting(value: float | str | None, *, bare: bool) -> str:
    if not isinstance(value, str):
        return print_number(value)
    plain = bare and value not in ("", "NA", "Inf") and quote_name(value) == value
    return value if plain else quote_value(value, always=True)


def _modifier(node: ir.Modifier) -> str:
    if node.kind == "tested":
        return f"(0: {quote_name(str(node.values[0]))}) " if node.values else "(0) "
    text = ", ".join(_setting(value, bare=node.kind == "set") for value in node.values)
    text = f"c({text})" if len(node.values) > 1 else text
    return f"{text}*" if node.kind == "set" else f"{node.kind}({text})*"


def print_term(node: ir.Term) -> str:
    match node.target:
        case ir.Name(text):
            target = quote_name(text)
        case ir.Range(first, last):
            target = f"{first}..{last}"
        case ir.Product(factors):
            target = ":".join(quote_name(factor.text) for factor in factors)
        case ir.Constant(value):
            target = str(value)
    return "".join(map(_modifier, node.modifiers)) + target


def print_statement(node: ir.Statement) -> str:
    match node:
        case ir.Relation(lhs, op, rhs):
            return f"{' + '.join(map(print_term, lhs))} {op} {' + '.join(map(print_term, rhs))}"
        case ir.Definition(name, expression):
            return f"{quote_name(name.text)} := {print_expression(expression)}"
        case ir.Constraint(left, comparison, right):
            return f"{print_expression(left)} {comparison} {print_expression(right)}"
        case ir.Option(name, values):
            return (
                f"{name.text}: {' '.join(print_value(v.text, v.arguments, quoted=v.quoted) for v in values)}"
            )
        case ir.LevelHeader(level):
            return "%within%" if level == 1 else "%between%"
        case ir.GroupHeader(label):
            return f"group: {quote_value(label)}"
