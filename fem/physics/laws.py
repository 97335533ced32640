"""The model's laws on UFL, with their numbers left open so that new values compile nothing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from freefront.errors import SolveError
from freefront.model.expression import (
    ARITHMETIC,
    NUMPY,
    Algebra,
    Expression,
    Operation,
    evaluate,
    lift_numbers,
    substitute,
)
from freefront.model.formula import parse
from freefront.model.law import ZERO, Law, laws_in, map_laws
from freefront.model.problem import Array

_LARGEST_EXPONENT = 650.0  # leaves a factor of 1e25 below overflow
_WHOLE = 1.5 * 2.0**52  # the floats near this are exactly the whole numbers
_HUGE = 2.0**200  # adding this to a number leaves nothing of it
_DIFFERENTIATING = "?"  # a variable that is 0, but 1 in a derivative with respect to a parameter
_OPEN_POWER = parse(
    "a^whole*(1 + on*(n - whole)*log(abs(a) + 1e-300))", ("a", "n", "whole", "on"), {}
)
_UFL: Algebra = {
    **ARITHMETIC,
    **{
        name: getattr(ufl, name)
        for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh")
    },
    "^": lambda a, b: _power(a, b),
    # A steep switch written with these would otherwise overflow, and have no derivative.
    "exp": lambda a: ufl.exp(ufl.min_value(a, _LARGEST_EXPONENT)),
    "cosh": lambda a: ufl.cosh(_within(a, _LARGEST_EXPONENT)),
    "tanh": lambda a: ufl.tanh(_within(a, _LARGEST_EXPONENT / 4)),
    "log": ufl.ln,
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a * a + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a * a - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "erf": ufl.erf,
    "erfc": lambda a: _erfc(a),
    "abs": abs,
    "floor": lambda a: _floor(a),
    "blend": NUMPY["blend"],
    # UFL's own become calls to C's fmin and fmax, which take longer than the rest of a plain law.
    "min": lambda a, b: ufl.conditional(ufl.lt(a, b), a, b),
    "max": lambda a, b: ufl.conditional(ufl.gt(a, b), a, b),
    "<": lambda a, b: ufl.conditional(ufl.lt(a, b), 1.0, 0.0),
    "<=": lambda a, b: ufl.conditional(ufl.le(a, b), 1.0, 0.0),
    "where": lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no),
}


def _within(a: Expr, limit: float) -> Expr:
    return ufl.max_value(ufl.min_value(a, limit), -limit)


def _power(base: Expr, exponent: Expr | float) -> Expr:
    if not isinstance(exponent, float):
        return base**exponent
    # Small powers are several times quicker as products than through C's pow.
    return math.prod([base] * int(exponent)) if 1 <= exponent <= 4 else base ** int(exponent)


def _floor(a: Expr) -> Expr:
    """Return the floor, which UFL lacks, through the rounding of floating-point sums.

    UFL takes the nearest whole number to have the slope of `a`. The term that is subtracted is
    exactly zero and has that slope too, so the difference has none.
    """
    nearest = _added_and_removed(a, _WHOLE) - _added_and_removed(a, _HUGE)
    return nearest - ufl.conditional(ufl.lt(a, nearest), 1.0, 0.0)


def _added_and_removed(a: Expr, large: float) -> Expr:
    """Return (a + large) - large. Each `max_value` only keeps the compiler from regrouping it."""
    total = ufl.max_value(ufl.max_value(a, -_HUGE) + large, -_HUGE)
    return ufl.max_value(total - large, -_HUGE)


def _erfc(a: Expr) -> Expr:
    """Return erfc. UFL has only erf, and 1 - erf has no digits left in the tail.

    Beyond 3, where it still has eleven, ten terms of Laplace's continued fraction have more.
    """
    far = ufl.max_value(a, 3.0)
    fraction = 2 * far * far + 41
    for n in range(10, 0, -1):
        fraction = 2 * far * far + (4 * n - 3) - (2 * n - 1) * (2 * n) / fraction
    tail = 2 / math.sqrt(math.pi) * far * ufl.exp(-far * far) / fraction
    return ufl.conditional(ufl.gt(a, 3.0), tail, 1 - ufl.erf(a))


class LawNumbers(NamedTuple):
    """The numbers that were lifted out of some laws, in the order of their names `#i`."""

    values: list[float]
    laws: list[Law]
    unassembled: tuple[Law, ...] = ()
    """These are the laws of walls that the form leaves out, as nothing crosses them."""

    def derivatives(self, parameter: str) -> list[float]:
        """Return how fast each number changes with a named parameter."""
        if any(any(law.number_derivatives(parameter)) for law in self.unassembled):
            raise SolveError(
                f"on this mesh there is no derivative with respect to {parameter} at a value that "
                "seals a wall. Change it slightly."
            )
        return [slope for law in self.laws for slope in law.number_derivatives(parameter)]


class _ZeroNumber(Law):
    """The shape of a law that a parameter makes zero. Its term stays, to give a derivative."""

    @property
    def is_zero(self) -> bool:
        return True


def separate[T](holder: T, *, has_sealed_walls: bool = False) -> tuple[T, LawNumbers]:
    """Split equations, or any part of them, into their shape and their numbers.

    Equal shapes can share a compiled form. A law that is written as zero adds no term.
    `has_sealed_walls` says that the form covers every boundary that `has_terms`.
    """
    inert = () if has_sealed_walls else getattr(holder, "boundaries", ())
    numbers = LawNumbers([], [], tuple(laws_in(tuple(b for b in inert if b.is_inert))))

    def lifted(law: Law) -> Law:
        if law.is_zero and not law.parameters:
            return ZERO
        if law.parameters:
            law = law.rewritten(_with_open_exponents(law.written, law.parameters))
        numbers.laws.append(law)
        shape, own = lift_numbers(law.expression, len(numbers.values))
        numbers.values.extend(own)
        return _ZeroNumber(shape) if law.is_zero else Law(shape)

    return map_laws(holder, lifted), numbers


def _with_open_exponents(part: Expression, values: tuple[tuple[str, float], ...]) -> Expression:
    """Return a formula with each whole power of a parameter as a product that has its slope."""
    if not isinstance(part, Operation):
        return part
    operands = tuple(_with_open_exponents(operand, values) for operand in part.operands)
    if part.name == "^" and not isinstance(operands[1], float):
        base, power = (Law(operand, values).expression for operand in part.operands)
        if isinstance(power, float) and power.is_integer() and not isinstance(base, float):
            parts = {"a": operands[0], "n": operands[1], "whole": power, "on": _DIFFERENTIATING}
            return substitute(_OPEN_POWER, parts)
    return Operation(part.name, operands)


def on_ufl(law: Law, variables: Mapping[str, Any]) -> Expr:
    return ufl.as_ufl(evaluate(law.expression, variables, _UFL))


class Inputs:
    """All that a form takes as numbers, in one Constant.

    It holds the time, the Jacobian's two weights, the numbers of the laws, and the geometry's own.
    A derivative with respect to a parameter is taken along `direction`, which has the same order.
    """

    def __init__(self, domain: ufl.Mesh, shape: object, own: int) -> None:
        count = sum(name[0] == "#" for law in laws_in(shape) for name in law.variables)
        self.constant, self.direction = (ufl.Constant(domain, (3 + count + own,)) for _ in range(2))
        time, a, b, *rest = self.constant
        self.is_differentiating = ufl.Constant(domain)
        """The switch of the terms that only a derivative with respect to a parameter needs."""
        self.variables = {"t": time, _DIFFERENTIATING: self.is_differentiating}
        self.variables |= {f"#{i}": rest[i] for i in range(count)}
        self.weights, self.own = (a, b), rest[count:]

    @staticmethod
    def values(numbers: Sequence[float], own: Sequence[float]) -> Array:
        """Return values for the constant, with zeros for the time and the weights."""
        return np.array([0.0, 0.0, 0.0, *numbers, *own])
