"""Define laws: functions of density, position and time that evaluate on floats, arrays and UFL."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from freefront.model.cancellation import accurately
from freefront.model.expression import (
    Expression,
    Operation,
    apply,
    evaluate,
    memoized,
    names,
    substitute,
)
from freefront.model.formula import parse
from freefront.model.scales import Scales

# These are the partial derivatives of each operation with respect to its operands a, b and c.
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
    "blend": ("b - c", "a", "1 - a"),
}


@dataclass(frozen=True)
class Law:
    """A formula in named variables, such as `u`, `x`, `t` and `slope(u)`, and named parameters."""

    written: Expression
    parameters: tuple[tuple[str, float], ...] = ()

    @cached_property
    def expression(self) -> Expression:
        """Return the formula with the parameters' values substituted."""
        return substitute(self.written, dict(self.parameters)) if self.parameters else self.written

    @cached_property
    def variables(self) -> frozenset[str]:
        return names(self.expression)

    @property
    def is_constant(self) -> bool:
        return not self.variables

    @property
    def is_zero(self) -> bool:
        return self.expression == 0.0

    def __call__(self, u: Any) -> Any:
        """Evaluate a law that depends on `u` alone."""
        value = self.at({"u": u})
        return np.full(np.shape(u), value) if self.is_constant and np.ndim(u) else value

    def at(self, values: Mapping[str, Any]) -> Any:
        """Evaluate the law on numbers or arrays. A constant law gives one number."""
        return evaluate(self.expression, values)

    def of(self, variables: Sequence[str]) -> Callable[..., Any]:
        """Return the law as a function that takes arrays of these variables and gives an array."""

        def function(*values: Any) -> Any:
            value = accurately(self.expression, dict(zip(variables, values, strict=True)))
            return value + np.zeros(np.broadcast(0, *values).shape)

        return function

    def given(self, values: Mapping[str, Expression]) -> "Law":
        """Return the law with some of its variables fixed or renamed."""
        return Law(substitute(self.written, values), self.parameters) if values else self

    def rewritten(self, written: Expression) -> "Law":
        """Return another formula in the same parameters."""
        return Law(written, self.parameters)

    def number_derivatives(self, parameter: str) -> list[float]:
        """Return the derivative of each number of a scaled law, in the order of `lift_numbers`."""
        values = dict(self.parameters)
        return [
            float(evaluate(_derivative(part, _marked(parameter)), values))
            for part, is_exponent in _constant_parts(self.written, values.keys())
            if not (is_exponent and float(evaluate(part, values)).is_integer())
        ]

    def linearised(self, value: float) -> Expression:
        """Return a formula that has this value, and a constant law's slope in each parameter."""
        total: Expression = value
        for name, now in self.parameters:
            if (slope := float(self.derivative(name).at({}))) and np.isfinite(slope):
                total = apply("+", total, apply("*", slope, apply("-", name, now)))
        return total

    def continued(self, least: Mapping[str, float]) -> "Law":
        """Return the law extended as a constant below each of these densities."""
        return self.given({name: apply("max", name, value) for name, value in least.items()})

    def derivative(self, name: str = "u") -> "Law":
        """Return the derivative of the law with respect to a variable or a parameter."""
        if name in dict(self.parameters):
            return Law(_derivative(self.written, name), self.parameters)
        return Law(_derivative(self.expression, name))

    def written_derivative(self, name: str) -> Expression:
        """Return the derivative with respect to a variable, with the parameters still named."""
        return _derivative(self.written, name)

    def scaled(self, scales: Scales, unit: float) -> "Law":
        """Return the law with its variables in units of `scales` and its values in `unit`."""
        if self.written == 0.0:
            return self
        changes = {name: apply("*", scales.unit(name), name) for name in self.variables}
        changes |= {name: _marked(name) for name, _ in self.parameters}
        parameters = tuple((_marked(name), value) for name, value in self.parameters)
        return Law(apply("*", 1 / unit, substitute(self.written, changes)), parameters)


ZERO = Law(0.0)


def _marked(parameter: str) -> str:
    """Return a parameter's name in a scaled law, which the solver may join with `t` or `y`."""
    return "$" + parameter.removeprefix("$")


def _constant_parts(
    whole: Expression, parameters: Set[str], *, is_exponent: bool = False
) -> Iterator[tuple[Expression, bool]]:
    """Yield each largest part that holds no variable, and whether it is an exponent."""
    if names(whole) <= parameters:
        yield whole, is_exponent
    elif isinstance(whole, Operation):
        for index, part in enumerate(whole.operands):
            yield from _constant_parts(
                part, parameters, is_exponent=(whole.name, index) == ("^", 1)
            )


def map_laws[T](holder: T, change: Callable[[Law], Law]) -> T:
    """Return a copy of nested dataclasses and tuples, with `change` applied to each law."""
    changed: Any = holder
    if isinstance(holder, Law):
        changed = change(holder)
    elif isinstance(holder, tuple):
        changed = tuple(
            [item if isinstance(item, str) else map_laws(item, change) for item in holder]
        )
    elif fields := _fields(holder):
        kind: Any = type(holder)
        changed = kind(*map_laws(fields, change))
    return changed


def laws_in(holder: object) -> Iterator[Law]:
    if isinstance(holder, Law):
        yield holder
    else:
        for item in holder if isinstance(holder, tuple) else _fields(holder):
            if isinstance(item, Law):
                yield item
            elif not isinstance(item, str):
                yield from laws_in(item)


def _fields(holder: object) -> tuple[Any, ...]:
    """Return the values of a dataclass's fields, or an empty tuple for any other object."""
    return tuple([getattr(holder, name) for name in getattr(holder, "__match_args__", ())])


@cache
def _partial(name: str, index: int) -> Expression:
    return parse(_PARTIALS[name][index], ("a", "b", "c"), {})


def _differentiate(expression: Expression, name: str) -> Expression:
    if not isinstance(expression, Operation):
        return float(expression == name)
    if expression.name == "floor" or (expression.name == "^" and expression.operands[1] == 0.0):
        return 0.0
    if expression.name in ("where", "min", "max"):
        *test, yes, no = expression.operands
        test = test or [apply("<", *((yes, no) if expression.name == "min" else (no, yes)))]
        slopes = _differentiate(yes, name), _differentiate(no, name)
        return slopes[0] if slopes[0] == slopes[1] else apply("where", *test, *slopes)
    operands = dict(zip("abc", expression.operands, strict=False))
    total: Expression = 0.0
    for index, operand in enumerate(expression.operands):
        inner = _differentiate(operand, name)
        if inner != 0.0:
            outer = substitute(_partial(expression.name, index), operands)
            total = _apply_unless_identity(
                0.0, "+", total, _apply_unless_identity(1.0, "*", outer, inner)
            )
    return total


_derivative = memoized(_differentiate)


def _apply_unless_identity(neutral: float, name: str, a: Expression, b: Expression) -> Expression:
    return b if a == neutral else a if b == neutral else apply(name, a, b)


type LawLike = float | str | Callable[..., Any]
