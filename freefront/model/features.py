"""Find where laws switch or change quickly, in time or space, so that no solver misses it.

Sampling can miss a short dose. Here a formula is bounded over whole intervals (Moore, Interval
Analysis, 1966), and intervals are split until the bounds show that nothing hides in them.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Set
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.expression import (
    NUMPY,
    Expression,
    Operation,
    apply,
    evaluate,
    memoized,
    names,
    parts,
    substitute,
)
from freefront.model.formula import parse
from freefront.model.law import Law
from freefront.model.problem import Array

MAX_INTERVALS = 400_000
_SHARES = np.linspace(0, 1, 9)  # Each pass splits an interval in eight.
# Splitting stops at this fraction of the whole range, as floats next to zero could be split almost
# for ever.
_FINEST = 1e-30
# An interval hides nothing if a function changes over it by less than this fraction of its range.
_SMALL_CHANGE = 0.25
_TINY = 1e-300
_COORDINATES = frozenset({"x", "y", "theta", "phi"})
_COMPARISONS = ("<", "<=")
# These are the even and the odd value of floor(a), each continued half a step past its jumps.
_EVEN_AND_ODD = [
    parse(text, ("a",), {}) for text in ("2*floor(a/2 + 0.25)", "2*floor(a/2 - 0.25) + 1")
]

type Ramp = Callable[[Operation], Expression | None]
"""Such a function gives a ramp from 0 to 1 to replace a comparison, or None to keep it."""


class Switch(NamedTuple):
    """A place or time at which a law jumps or has a kink, between neighbouring floats."""

    before: float
    after: float
    at: float
    """This is whichever of the two floats is nearer to the threshold."""


def switch_tests(laws: Iterable[Law], variables: Iterable[str]) -> list[Operation]:
    """Return the comparisons, in these variables alone, that decide a branch of any law."""
    allowed, found = frozenset(variables), []
    for law in laws:
        if law.variables & allowed:
            found += [t for t in _tests(law.expression) if names(t) and names(t) <= allowed]
    return list(dict.fromkeys(found))


@memoized
def _tests(expression: Expression) -> tuple[Operation, ...]:
    found = []
    for part in parts(expression):
        if isinstance(part, Operation) and part.name in _COMPARISONS:
            found.append(part)
        elif isinstance(part, Operation) and part.name == "floor":
            # A floor jumps just where it turns from even to odd, or back.
            found.append(Operation("<", (apply("mod", part.operands[0], 2.0), 1.0)))
        elif isinstance(part, Operation) and part.name in ("min", "max", "abs"):
            found.append(Operation("<", (*part.operands, 0.0)[:2]))
    return tuple(found)


class _NamedTest(Operation):
    """A comparison with the parameters' values put in, which remembers how it was written."""

    law: Law


def margin(test: Expression) -> Law:
    """Return the difference of a comparison's sides, which changes sign where it switches."""
    law = test.law if isinstance(test, _NamedTest) else Law(test)
    assert isinstance(law.written, Operation)
    return law.rewritten(apply("-", *law.written.operands))


def margin_size(test: Expression) -> Law:
    """Return how much a comparison's margin changes if each of its variables changes by itself."""
    gap = margin(test)
    total: Expression = 0.0
    for name in sorted(gap.variables):
        total = apply("+", total, apply("abs", apply("*", name, gap.written_derivative(name))))
    return gap.rewritten(total)


def is_sign_test(test: Expression) -> bool:
    """Return whether a comparison only asks for the sign of one variable, as u > 0 does."""
    name, *others = names(test) or ("",)
    with np.errstate(all="ignore"):
        return not others and margin(test).at({name: np.float64(0)}) == 0


def law_with_steps(law: Law, step: Ramp) -> Law:
    """Return a law with ramps for its comparisons, and with its parameters still named.

    `step` is given each comparison with the parameters' values put in. Its `margin` names them.
    """
    values = dict(law.parameters)

    def named(test: Operation) -> Expression | None:
        if not isinstance(valued := substitute(test, values), Operation):
            return None
        given = _NamedTest(*valued)
        given.law = law.rewritten(test)
        return step(given)

    return law.rewritten(with_steps(law.written, named))


def with_steps(expression: Expression, step: Ramp) -> Expression:
    """Return the expression with ramps for its comparisons, and for its floors in place."""
    if not isinstance(expression, Operation):
        return expression
    if expression.name in (*_COMPARISONS, "floor"):
        return _across_floors(expression, _floors_in_place(expression), step)
    if expression.name == "where" and is_staircase(first := expression.operands[0]):
        is_not_zero = first if is_test(first) else apply("<", 0.0, apply("abs", first))
        expression = Operation("where", (is_not_zero, *expression.operands[1:]))
    operands = [with_steps(operand, step) for operand in expression.operands]
    if expression.name == "where" and is_test(expression.operands[0]):
        test, yes, no = operands
        if test != expression.operands[0]:
            return apply("+", apply("*", test, yes), apply("*", apply("-", 1.0, test), no))
    return apply(expression.name, *operands)


def _floors_in_place(expression: Expression) -> list[Operation]:
    """Return the floors that depend on a coordinate, each before any that it contains."""
    found = dict.fromkeys(p for p in parts(expression) if isinstance(p, Operation))
    return [part for part in reversed(found) if part.name == "floor" and names(part) & _COORDINATES]


def is_staircase(expression: Expression) -> bool:
    """Return whether an expression changes with place only in jumps, some of them a floor's."""
    slopes = (Law(expression).derivative(name) for name in names(expression) & _COORDINATES)
    return bool(_floors_in_place(expression)) and all(slope.is_zero for slope in slopes)


def _across_floors(whole: Expression, floors: list[Operation], step: Ramp) -> Expression:
    """Return a comparison or a floor as a blend of its values on the two sides of each jump.

    To smooth the floor inside a comparison instead would move the place where that switches.
    """
    if not floors:
        is_comparison = isinstance(whole, Operation) and whole.name in _COMPARISONS
        if not is_comparison or is_staircase(margin(whole).expression):
            return whole
        assert isinstance(whole, Operation)
        return whole if (ramp := step(whole)) is None else ramp
    (floor, *others), (a,) = floors, floors[0].operands
    is_even = step(Operation("<", (0.0, apply("sin", apply("*", math.pi, a)))))
    if is_even is None or is_staircase(a):  # A staircase jumps only where the floors inside it do.
        return _across_floors(whole, others, step)
    sides = (_replaced(whole, floor, substitute(value, {"a": a})) for value in _EVEN_AND_ODD)
    return apply("blend", is_even, *(_across_floors(side, others, step) for side in sides))


def _replaced(whole: Expression, old: Operation, new: Expression) -> Expression:
    if whole == old or not isinstance(whole, Operation):
        return new if whole == old else whole
    return Operation(whole.name, tuple(_replaced(part, old, new) for part in whole.operands))


def is_test(expression: Expression) -> bool:
    """Return whether an expression's value is always 0 or 1."""
    if not isinstance(expression, Operation):
        return expression in (0.0, 1.0)
    values = {"<": (), "<=": (), "*": expression.operands, "where": expression.operands[1:]}
    return expression.name in values and all(map(is_test, values[expression.name]))


@np.errstate(all="ignore")
def switches(tests: Iterable[Expression], variable: str, low: float, high: float) -> list[Switch]:
    """Return every point at which comparisons in one variable switch, in ascending order."""
    found: list[Switch] = []
    for switch in sorted(s for test in tests for s in _switches(test, variable, low, high)):
        # Two tests of one threshold, or round-off at a crossing, make one switch.
        if found and switch.before <= found[-1].after + 4 * math.ulp(switch.before):
            found[-1] = found[-1]._replace(after=max(switch.after, found[-1].after))
        else:
            found.append(switch)
    return found


def _switches(test: Expression, variable: str, low: float, high: float) -> Iterator[Switch]:
    def differ(starts: Array, ends: Array) -> Any:
        return evaluate(test, {variable: starts}) != evaluate(test, {variable: ends})

    starts, ends = np.array([low]), np.array([high])
    while names(test) and len(starts):
        least, most = bounds(test, variable, starts, ends)
        undecided = least < most
        # This happens where two sides only touch.
        if undecided.sum() * len(_SHARES) > MAX_INTERVALS:
            undecided &= differ(starts, ends)
        starts, ends = starts[undecided], ends[undecided]
        if not _can_split(starts, ends, high - low).any():
            real = differ(starts, ends)
            sides = np.array([starts[real], ends[real]])
            misses = abs(margin(test).at({variable: sides}))
            nearer = np.where(misses[1] < misses[0], sides[1], sides[0])
            yield from map(Switch, *sides.tolist(), nearer.tolist())
            return
        starts, ends = _split(starts, ends, variable)


class Variation:
    """The cumulative variation of the fastest smooth part of some laws, relative to its range.

    It rises by 2 over a pulse of any height or width, so a step or a cell over which it rises by
    well under 1 cannot hide one.
    """

    @np.errstate(all="ignore")
    def __init__(self, laws: Iterable[Law], variable: str, low: float, high: float) -> None:
        curves = [
            _running_change(part, variable, low, high) for part in curved_parts(laws, {variable})
        ]
        self.points = np.unique(np.concatenate([[low, high], *(curve[0] for curve in curves)]))
        rises = [np.diff(np.interp(self.points, *curve)) for curve in curves]
        self.totals = np.append(0.0, np.cumsum(np.max([0 * self.points[1:], *rises], axis=0)))

    def __bool__(self) -> bool:
        return bool(self.totals[-1])

    def __call__(self, points: Any) -> Any:
        return np.interp(points, self.points, self.totals)

    def reach(self, point: float, rise: float) -> float:
        """Return the distance beyond a point over which the variation rises by `rise`."""
        return (
            float(np.interp(self(point) + rise, self.totals, self.points, right=math.inf)) - point
        )

    def steep_places(self, width: float) -> list[float]:
        """Return the middle of each stretch where the variation rises by a half within `width`."""
        steep = self(self.points + width / 2) - self(self.points - width / 2) > 0.5
        runs = np.split(self.points, np.flatnonzero(np.diff(steep)) + 1)[int(not steep[0]) :: 2]
        return [float(np.interp(self(run[[0, -1]]).mean(), self(run), run)) for run in runs]


@memoized
def is_polynomial(expression: Expression) -> bool:
    def is_plain(part: Operation) -> bool:
        last = part.operands[-1]
        whole = isinstance(last, float) and last.is_integer() and last > 0
        plain = part.name in ("+", "-", "*", "negative")
        return {"/": isinstance(last, float), "^": whole}.get(part.name, plain)

    return all(is_plain(part) for part in parts(expression) if isinstance(part, Operation))


def curved_parts(
    laws: Iterable[Law], variables: Set[str], also: Set[str] = frozenset()
) -> list[Expression]:
    """Return the nonlinear subexpressions that could form a pulse in these variables.

    Each uses some of `variables`, and no other names but those in `also`.
    """
    plain = ("+", "-", "*", "negative", "<", "<=", "where", "abs", "floor")
    found = (
        part
        for law in laws
        if law.variables & variables
        for part in _parts_outside_blends(law.expression)
    )
    return [
        part
        for part in dict.fromkeys(found)
        if isinstance(part, Operation) and part.name not in plain
        if names(part) & variables and names(part) <= variables | also
    ]


def _parts_outside_blends(expression: Expression) -> Iterator[Expression]:
    """Yield the parts of an expression but the sides of a blend, which jump where it omits them."""
    if isinstance(expression, Operation) and expression.name == "blend":
        if not is_test(weight := expression.operands[0]):
            yield from (weight, expression)
        return
    for operand in expression.operands if isinstance(expression, Operation) else ():
        yield from _parts_outside_blends(operand)
    yield expression


def _running_change(
    part: Expression, variable: str, low: float, high: float
) -> tuple[Array, Array]:
    starts, ends = np.array([low]), np.array([high])
    lowest, highest, kept = math.inf, -math.inf, []
    while len(starts):
        values = evaluate(part, {variable: np.append(starts, ends)})
        values = values[np.isfinite(values)]
        lowest, highest = values.min(initial=lowest), values.max(initial=highest)
        least, most = bounds(part, variable, starts, ends)
        unresolved = most - least > _SMALL_CHANGE * (highest - lowest) + 1e-12 * abs(highest)
        unresolved &= _can_split(starts, ends, high - low)
        kept.append(ends[~unresolved])
        starts, ends = _split(starts[unresolved], ends[unresolved], variable)
    points = np.unique(np.concatenate([[low], *kept]))
    rises = abs(np.diff(evaluate(part, {variable: points}))) / (highest - lowest)
    smooth = np.isfinite(rises) & _can_split(points[:-1], points[1:], high - low)
    return points, np.append(0.0, np.cumsum(np.where(smooth, rises, 0.0)))


def _can_split(starts: Array, ends: Array, span: float) -> Any:
    return ends - starts > np.spacing(np.maximum(abs(starts), abs(ends))) + _FINEST * span


def _split(starts: Array, ends: Array, variable: str) -> tuple[Array, Array]:
    if len(starts) * len(_SHARES) > MAX_INTERVALS:
        raise SolveError(f"a law changes with {variable} too often to be followed")
    points = np.minimum(starts[:, None] + np.outer(ends - starts, _SHARES), ends[:, None])
    points[:, -1] = ends
    wide = np.diff(points) > 0
    return points[:, :-1][wide], points[:, 1:][wide]


def bounds(expression: Expression, variable: str, low: Array, high: Array) -> tuple[Array, Array]:
    """Return lower and upper bounds of an expression over each interval of its variable."""
    return evaluate(expression, {variable: (low, high)}, _BOUNDS)


def _enclose(function: Callable[..., Any], periodic: bool, *operands: Any) -> tuple[Array, Array]:
    """Return bounds of one operation over intervals of its operands.

    Every operation is monotone in each operand, except about 0, 1, -1 or a multiple of pi/2.
    """
    candidates = []
    for place, operand in enumerate(operands):
        if isinstance(operand, tuple):
            low, high = operand
            turns = np.array([[-1.0], [-_TINY], [_TINY], [1.0]])
            if periodic:
                turns = np.pi / 2 * (np.ceil(low / (np.pi / 2)) + np.arange(4)[:, None])
            points = np.vstack([low, high, np.clip(turns, low, high)])
            operand = points.reshape(len(points), *[1] * place, -1)
        candidates.append(operand)
    values = function(*candidates)
    values = values.reshape(-1, values.shape[-1])
    return np.fmin.reduce(values), np.fmax.reduce(values)


_BOUNDS = {
    name: partial(_enclose, function, name in ("sin", "cos", "tan"))
    for name, function in NUMPY.items()
}
