"""Laws that jump in place, for meshes whose cells cannot follow the jump.

Each jump becomes a steep ramp, which adaptation resolves. The ramp is symmetric, so the error that
it makes is the square of its width.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

from freefront.model.expression import Expression, Operation, apply, names, substitute
from freefront.model.features import law_with_steps, margin
from freefront.model.formula import parse
from freefront.model.law import Law, map_laws
from freefront.model.problem import Problem
from freefront.model.scalars import ScalarKind

_WIDTH = 2.0  # times sqrt(tolerance), in natural lengths or the region's size if that is less
_RAMP = parse("(1 - tanh(z))/2", ("z",), {})
_METRIC: dict[str, Expression] = {"x": 1.0, "y": 1.0, "theta": "x"}  # the length of a unit step
_METRIC["phi"] = apply("*", "x", apply("sin", "theta"))
_CLEAR = 8.0  # widths from its middle, where a ramp is level
_LEVEL: Expression = 1e-160  # keeps a distance finite where the comparison has no slope
_HARMONIC = parse("low*high/(low + high - plain)", ("low", "high", "plain"), {})


def with_smoothed_jumps(problem: Problem) -> Problem:
    region = problem.region
    metric = {name: _METRIC[name] for name in ("x", *region.along)}
    width = _WIDTH * math.sqrt(problem.tolerance) * min(abs(region.front - region.wall), 1.0)

    def smoothed(law: Law, step: Callable[[Expression], Expression] = _ramp) -> Law:
        if not law.variables & metric.keys():
            return law

        def stepped(test: Operation) -> Expression | None:
            distance = _past(test, metric, width)
            return None if distance is None else step(distance)

        return law_with_steps(law, stepped)

    def in_series(D: Law) -> Law:
        """Return the diffusivity smoothed so that the resistance 1/D keeps its integral across a
        jump.
        """
        if (plain := smoothed(D).written) == D.written:
            return D
        low, high = (smoothed(D, partial(_below, z)).written for z in (-_CLEAR, _CLEAR))
        return D.rewritten(substitute(_HARMONIC, {"low": low, "high": high, "plain": plain}))

    equations = map_laws(problem.equations, smoothed)
    pairs = zip(equations.species, problem.equations.species, strict=True)
    species = tuple(replace(new, diffusivity=in_series(old.diffusivity)) for new, old in pairs)
    # What is only watched or reported stays as it was written.
    given, solved = problem.equations, {s.name for s in problem.equations.unknown_scalars}
    scalars = tuple(
        new if new.name in solved and new.kind is ScalarKind.INTEGRAL else old
        for new, old in zip(equations.scalars, given.scalars, strict=True)
    )
    events = tuple(
        replace(
            old,
            changes=tuple(
                (n, smoothed(law) if n in given.names else law) for n, law in old.changes
            ),
        )
        for old in given.events
    )
    changed = replace(equations, species=species, scalars=scalars, events=events)
    return replace(problem, equations=changed)


def _ramp(z: Expression) -> Expression:
    return substitute(_RAMP, {"z": apply("max", apply("min", z, 4 * _CLEAR), -4 * _CLEAR)})


def _below(limit: float, z: Expression) -> Expression:
    return apply("<", z, limit)


def _past(test: Operation, metric: dict[str, Expression], width: float) -> Expression | None:
    """Return the distance past a comparison in place, in widths of its ramp."""
    used, gap = names(test), margin(test)
    if not (used & metric.keys() and used <= {"t", *metric}):
        return None
    slopes = (apply("/", gap.written_derivative(n), metric[n]) for n in sorted(used - {"t"}))
    squares = reduce(partial(apply, "+"), (apply("^", slope, 2.0) for slope in slopes), _LEVEL)
    return apply("/", gap.written, apply("*", width, apply("sqrt", squares)))
