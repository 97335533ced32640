"""Laws that jump in place, for meshes whose cells cannot follow the jump.

Each jump becomes a steep ramp, which adaptation resolves. The ramp is symmetric, so the error that
it makes is the square of its width.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

from freefront.model.expression import Expression, Operation, apply, names, substitute
from freefront.model.features import margin
from freefront.model.formula import parse
from freefront.model.law import Law, map_laws
from freefront.model.problem import Problem

_WIDTH = 2.0  # times sqrt(tolerance), in natural lengths or the region's size if that is less
_RAMP = parse("(1 - tanh(z))/2", ("z",), {})
_CLEAR = 8.0  # widths from its middle, where a ramp is level
_HARMONIC = parse("low*high/(low + high - plain)", ("low", "high", "plain"), {})


def blurred(problem: Problem, metric: dict[str, Expression]) -> Problem:
    """`metric` has the coordinates, each with the length of a unit step in it."""
    region = problem.region
    width = _WIDTH * math.sqrt(problem.tolerance) * min(abs(region.front - region.wall), 1.0)

    def blur(law: Law, step: Callable[[Expression], Expression] = _ramp) -> Law:
        if not law.variables & metric.keys():
            return law
        return Law(_stepped(law.expression, step, metric, width))

    def in_series(D: Law) -> Law:
        """Across a jump it is the resistance 1/D that must keep its integral."""
        if (plain := blur(D).expression) == D.expression:
            return D
        low, high = (blur(D, partial(_below, z)).expression for z in (-_CLEAR, _CLEAR))
        return Law(substitute(_HARMONIC, {"low": low, "high": high, "plain": plain}))

    equations = map_laws(problem.equations, blur)
    pairs = zip(equations.species, problem.equations.species, strict=True)
    species = tuple(replace(new, diffusivity=in_series(old.diffusivity)) for new, old in pairs)
    return replace(problem, equations=replace(equations, species=species))


def _ramp(z: Expression) -> Expression:
    return substitute(_RAMP, {"z": apply("max", apply("min", z, 4 * _CLEAR), -4 * _CLEAR)})


def _below(limit: float, z: Expression) -> Expression:
    return apply("<", z, limit)


def _stepped(
    expression: Expression,
    step: Callable[[Expression], Expression],
    metric: dict[str, Expression],
    width: float,
) -> Expression:
    """With each comparison in place turned into `step` of the distance past it, in widths."""
    if not isinstance(expression, Operation):
        return expression
    if expression.name in ("<", "<="):
        used = names(expression)
        if not (used & metric.keys() and used <= {"t", *metric}):
            return expression
        gap = margin(expression)
        slopes = [
            apply("/", gap.derivative(name).expression, metric[name]) for name in used - {"t"}
        ]
        squares = reduce(
            partial(apply, "+"), sorted((apply("^", s, 2.0) for s in slopes), key=repr)
        )
        steepness = apply("sqrt", apply("+", squares, math.ulp(0.0) ** 0.5))
        return step(apply("/", gap.expression, apply("*", width, steepness)))
    operands = [_stepped(operand, step, metric, width) for operand in expression.operands]
    if expression.name == "where" and _is_test(expression.operands[0]):
        test, yes, no = operands
        if test != expression.operands[0]:
            return apply("+", apply("*", test, yes), apply("*", apply("-", 1.0, test), no))
    return apply(expression.name, *operands)


def _is_test(expression: Expression) -> bool:
    """Whether it is always 0 or 1."""
    if not isinstance(expression, Operation):
        return expression in (0.0, 1.0)
    values = {"<": (), "<=": (), "*": expression.operands, "where": expression.operands[1:]}
    return expression.name in values and all(map(_is_test, values[expression.name]))
