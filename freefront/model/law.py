"""A law: a function of the density that evaluates on floats, arrays and UFL."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from freefront.model.expression import Expression, Operation, apply, evaluate, substitute
from freefront.model.formula import parse

# The derivative of each operation with respect to each operand, a then b.
_PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-a/b^2"),
    "^": ("b*a^(b - 1)", "log(a)*a^b"),
    "<": ("0", "0"),
    "<=": ("0", "0"),
    "negative": ("-1",),
    "exp": ("exp(a)",),
    "log": ("1/a",),
    "log10": ("1/(log(10)*a)",),
    "sqrt": ("0.5/sqrt(a)",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + tan(a)^2",),
    "asin": ("1/sqrt(1 - a^2)",),
    "acos": ("-1/sqrt(1 - a^2)",),
    "atan": ("1/(1 + a^2)",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - tanh(a)^2",),
    "asinh": ("1/sqrt(a^2 + 1)",),
    "acosh": ("1/sqrt(a^2 - 1)",),
    "atanh": ("1/(1 - a^2)",),
    "erf": ("2/sqrt(pi)*exp(-a^2)",),
    "erfc": ("-2/sqrt(pi)*exp(-a^2)",),
    "abs": ("(0 <= a) - (a < 0)",),
}


@dataclass(frozen=True)
class Law:
    """Diffusivity, reaction or front velocity, as a function of `u`."""

    expression: Expression

    def __call__(self, u: Any) -> Any:
        value = evaluate(self.expression, {"u": u})
        return np.full(np.shape(u), value) if self.is_constant and np.ndim(u) else value

    @property
    def is_constant(self) -> bool:
        return isinstance(self.expression, float)

    def derivative(self) -> "Law":
        return Law(_differentiate(self.expression))

    def scaled(self, density: float, unit: float) -> "Law":
        """The same law, taking u in units of `density` and giving values in `unit`."""
        inner = substitute(self.expression, {"u": apply("*", density, "u")})
        return Law(apply("*", 1 / unit, inner))


@cache
def _partial(name: str, index: int) -> Expression:
    return parse(_PARTIALS[name][index], ("a", "b"), {})


def _differentiate(expression: Expression) -> Expression:
    if not isinstance(expression, Operation):
        return float(isinstance(expression, str))
    if expression.name == "^" and expression.operands[1] == 0.0:
        return 0.0
    if expression.name in ("where", "min", "max"):
        *test, yes, no = expression.operands
        test = test or [apply("<", *((yes, no) if expression.name == "min" else (no, yes)))]
        slopes = _differentiate(yes), _differentiate(no)
        return slopes[0] if slopes[0] == slopes[1] else apply("where", *test, *slopes)
    operands = dict(zip("ab", expression.operands, strict=False))
    total: Expression = 0.0
    for index, operand in enumerate(expression.operands):
        inner = _differentiate(operand)
        if inner != 0.0:
            outer = substitute(_partial(expression.name, index), operands)
            total = _unless(0.0, "+", total, _unless(1.0, "*", outer, inner))
    return total


def _unless(neutral: float, name: str, a: Expression, b: Expression) -> Expression:
    return b if a == neutral else a if b == neutral else apply(name, a, b)


type LawLike = float | str | Callable[[Any], Any]
