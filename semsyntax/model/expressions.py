"""Expressions of `:=` and constraints as SymPy, and as functions with their gradients.

SymPy objects are built node by node from the IR. Users' names never reach SymPy's code generator.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from semsyntax.diagnostics import SemError
from semsyntax.numerics.arrays import Floats
from semsyntax.syntax import ir

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


def names_in(expression: ir.Expression) -> Iterator[ir.Name]:
    pending = [expression]
    while pending:
        match pending.pop():
            case ir.Name() as name:
                yield name
            case ir.Negation(operand=operand):
                pending.append(operand)
            case ir.Binary(left=left, right=right):
                pending += [right, left]
            case ir.Call(arguments=arguments):
                pending += reversed(arguments)


@lru_cache(maxsize=1)
def _functions() -> Mapping[str, Callable[..., Any]]:
    import sympy as sp

    def extreme(sign: int) -> Callable[..., Any]:
        def of(first: Any, *others: Any) -> Any:
            for other in others:
                first = (first + other + sign * sp.Abs(first - other)) / 2
            return first

        return of

    same = ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "tanh", "atanh")
    return {
        **{name: getattr(sp, name) for name in same},
        "abs": sp.Abs,
        "log2": lambda x: sp.log(x) / sp.log(2),
        "log10": lambda x: sp.log(x) / sp.log(10),
        "pnorm": lambda x: sp.erfc(-x / sp.sqrt(2)) / 2,
        "qnorm": lambda x: sp.sqrt(2) * sp.erfinv(2 * x - 1),
        "dnorm": lambda x: sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi),
        "plogis": lambda x: 1 / (1 + sp.exp(-x)),
        "qlogis": lambda x: sp.log(x / (1 - x)),
        "min": extreme(-1),
        "max": extreme(1),
    }


def to_sympy(expression: ir.Expression, symbols: Mapping[str, Any]) -> Any:
    import sympy as sp

    match expression:
        case ir.Name(text=text):
            return symbols[text]
        case ir.Number(value=value):
            return sp.Integer(value) if value == int(value) and abs(value) <= 64 else sp.Float(value)
        case ir.Negation(operand=operand):
            return -to_sympy(operand, symbols)
        case ir.Binary(op=op, left=left, right=right):
            parts, function = [to_sympy(left, symbols), to_sympy(right, symbols)], _OPERATORS[op]
        case ir.Call(function=name, arguments=arguments):
            parts, function = [to_sympy(argument, symbols) for argument in arguments], _functions()[name]
    if not all(part.is_number for part in parts):
        return function(*parts)
    # Constants are kept as floats of an ordinary size: SymPy would take `9^9^9` at its word.
    if function is operator.pow and abs(parts[1]) > 1e6:
        value = sp.oo
    else:
        value = function(*(sp.Float(part) for part in parts)).evalf()
    if not (value.is_real and abs(value) < 1e300):
        raise SemError(
            f"`{expression.span.text}` is not a finite number", expression.span, "correct the constant"
        )
    return value


class Formula:
    """An expression, compiled. Its arguments come in the order of `names`, as numbers or as arrays."""

    def __init__(self, expression: ir.Expression) -> None:
        import sympy as sp
        from scipy import special

        self.names = tuple(dict.fromkeys(name.text for name in names_in(expression)))
        # Not x0, x1: SymPy gives those names to its common subexpressions.
        symbols = [sp.Symbol(f"p{number}", real=True) for number in range(len(self.names))]
        body = to_sympy(expression, dict(zip(self.names, symbols, strict=True)))
        parts = [body, *(_derivative(body, symbol) for symbol in symbols)]
        parts = [sp.nan if part.has(sp.zoo) else part for part in parts]
        modules = [{"erfc": special.erfc, "erfinv": special.erfinv}, "numpy"]
        self._parts = sp.lambdify(symbols, parts, modules, cse=True, docstring_limit=0)

    def __call__(self, arguments: Floats) -> Floats:
        """The value, then the derivative by each name. NaN outside the expression's domain."""
        with np.errstate(all="ignore"):
            parts = np.array(np.broadcast_arrays(*self._parts(*arguments), arguments.sum(axis=0))[:-1])
        return np.where(parts.imag == 0, parts.real, np.nan)


def _derivative(body: Any, symbol: Any) -> Any:
    """SymPy differentiates `Abs` of what may be complex into terms that no float can evaluate."""
    import sympy as sp

    class RealAbs(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            return sp.sign(self.args[0])

    if not body.has(sp.Abs):
        return body.diff(symbol)
    return body.replace(sp.Abs, RealAbs).diff(symbol).replace(RealAbs, sp.Abs)


@lru_cache(maxsize=4096)
def formula(expression: ir.Expression) -> Formula:
    return Formula(expression)
