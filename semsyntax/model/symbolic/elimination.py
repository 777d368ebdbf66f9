"""Solving polynomial equations for their unknowns one at a time, as one would by hand.

With more equations than unknowns, some expressions are zero only because the model restricts the moments.
One numeric solution, the witness, shows which those are, so that nothing is ever divided by them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

Polynomial: TypeAlias = Any


class System(NamedTuple):
    equations: Sequence[Any]  # rational expressions that are zero
    unknowns: Sequence[Any]
    witness: Mapping[Any, float]  # a value for every symbol


class Solved(NamedTuple):
    formulas: dict[Any, Any]  # empty if the system needs more than square roots
    unique: bool  # no root had to be chosen


class _Eliminator:
    def __init__(self, system: System) -> None:
        self.ring = sp.ring(list(system.witness), sp.QQ)[0]
        self.values = list(system.witness.values())
        self.unknowns = {self.ring.symbols.index(symbol) for symbol in system.unknowns}
        self.equations = [
            self.ring(sp.numer(sp.together(equation)).expand()) for equation in system.equations
        ]
        self.irreducible: set[Polynomial] = set()

    def vanishes(self, polynomial: Polynomial) -> bool:
        terms = [
            float(factor) * math.prod(self.values[k] ** power for k, power in enumerate(powers) if power)
            for powers, factor in polynomial.items()
        ]
        return abs(math.fsum(terms)) <= 1e-11 * math.fsum(map(abs, terms))

    def degrees(self, polynomial: Polynomial) -> dict[int, int]:
        return {
            k: degree for k, degree in enumerate(polynomial.degrees()) if degree > 0 and k in self.unknowns
        }

    def choices(self) -> Iterator[tuple[tuple[int, ...], int, int]]:
        """The lowest degree first; then the fewest unknowns, and the simplest divisor and equation."""
        for number, equation in enumerate(self.equations):
            degrees = self.degrees(equation)
            for k, degree in degrees.items():
                divisor = equation.coeff_wrt(k, degree)
                yield (degree, len(degrees), len(divisor), len(equation)), number, k

    def factor(self, equation: Polynomial) -> Polynomial:
        """The factor that makes the equation hold, or zero if that says nothing about the unknowns."""
        if equation in self.irreducible:
            return equation
        factors = [self.ring(part) for part, _ in sp.factor_list(equation.as_expr())[1]]
        held = min(
            filter(self.vanishes, factors), key=lambda part: len(self.degrees(part)), default=self.ring.zero
        )
        self.irreducible.add(held)
        return held

    def triangle(self) -> list[tuple[int, Polynomial]]:
        """Each unknown with an equation in it and in those that come after it."""
        steps = []
        while choice := min(self.choices(), default=None):
            (degree, *_), number, k = choice
            chosen = self.equations[number]
            leading = chosen.coeff_wrt(k, degree)
            if (simpler := self.factor(chosen)) != chosen:
                self.equations[number] = simpler
            elif self.vanishes(leading):
                self.equations[number] = chosen - leading * self.ring.gens[k] ** degree
                self.equations.append(leading)
            else:
                others = self.equations[:number] + self.equations[number + 1 :]
                others = [other.prem(chosen, k) if other.degree(k) >= degree else other for other in others]
                self.equations = [other for other in others if self.degrees(other)]
                if all(other.degree(k) < 1 for other in self.equations):
                    steps.append((k, chosen))
                    self.unknowns.remove(k)
                else:
                    self.equations.append(chosen)
        return steps


def solve(system: System) -> Solved:
    eliminator = _Eliminator(system)
    formulas: dict[Any, Any] = {}
    steps = eliminator.triangle()
    if eliminator.unknowns:
        return Solved({}, False)
    for k, equation in reversed(steps):
        unknown, degree = eliminator.ring.symbols[k], equation.degree(k)
        c = [equation.coeff_wrt(k, power).as_expr().xreplace(formulas) for power in range(degree + 1)]
        if degree == 1:
            formulas[unknown] = sp.factor(-c[0] / c[1])
            continue
        if degree > 2:
            return Solved({}, False)
        middle = sp.factor(-c[1] / (2 * c[2]))
        root = sp.Pow(sp.factor(middle**2 - c[0] / c[2]), sp.S.Half)
        above = system.witness[unknown] >= middle.xreplace(system.witness)
        formulas[unknown] = middle + root if above else middle - root
    return Solved(formulas, all(equation.degree(k) == 1 for k, equation in steps))
