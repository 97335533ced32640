"""The laws as the finite differences evaluate them, and what in them slows convergence.

A law is taken as written, with two exceptions that an implicit integrator cannot do without. A jump
with a density becomes a ramp that narrows with the grid. A law with no value below zero, where
round-off can put a density, keeps its value at zero there.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from freefront.model.equations import SpeciesLaws
from freefront.model.expression import Expression, Operation, apply, evaluate, names, parts
from freefront.model.features import margin, with_steps
from freefront.model.law import Law, laws_in, map_laws
from freefront.model.problem import Array, Problem
from freefront.model.scalars import Scalar, ScalarKind

_TINY_DENSITY = 1e-250  # a density at which a law's limit at zero is taken
_TINY_IN_RATIO = 1e-100  # the same for a ratio of densities, whose squares must not underflow
_VANISHING = 1e-3  # of the usual diffusivity: central differences would then ripple on any grid
# In natural lengths, what a ramp's width takes the region's extent to lie between. A small region
# may grow, and in a large one a ramp must still be narrow beside the densities themselves.
_LEAST_EXTENT, _MOST_EXTENT = 2.0, 20.0
_BENDS = 1.5  # in a sink's ramp, which then spans a cell or two
_WIDEST = 8.0  # over the cells: a grid that cannot resolve a sink must still narrow its ramp
_NO_JUMP = 1e-12  # in natural units: round-off
_UNDERSHOOT = 0.1  # of a ramp's width: it returns to 0 over this, and so dips by under 4%
_FAINT = 1e-6  # in natural units: a density that is far below any in the bulk
_PROBES = np.array([0.23, 0.61, 0.87, 1.9])  # densities in natural units, none of them special


def evaluable(problem: Problem, cells: int) -> Problem:
    """Return a dimensionless problem with its laws made fit for a grid of so many cells."""
    equations = map_laws(problem.equations, partial(_continued, problem))
    ramps = {test: _ramp(test, _ramp_width(problem, test, cells)) for test in _jumps(problem)}
    if not ramps:
        return replace(problem, equations=equations)
    ramped = map_laws(equations, lambda law: Law(with_steps(law.expression, ramps.get)))
    scalars = tuple(
        new if new.kind is ScalarKind.ODE else _with_resting_ramps(old, problem, ramps)
        for old, new in zip(equations.scalars, ramped.scalars, strict=True)
    )
    return replace(problem, equations=replace(ramped, scalars=scalars, events=equations.events))


def _with_resting_ramps(
    scalar: Scalar, problem: Problem, ramps: Mapping[Operation, Expression]
) -> Scalar:
    """Return an integral with only the ramps on which a density may rest, however it tests them."""
    own: dict[Operation, Expression] = {}
    for laws in problem.equations.species if scalar.kind is ScalarKind.INTEGRAL else ():
        for test in (
            t for t in _density_tests(laws.reaction) if t in ramps and laws.name in names(t)
        ):
            for name in ("<", "<="):
                own[Operation(name, test.operands)] = ramps[test]
                own[Operation(name, test.operands[::-1])] = apply("-", 1.0, ramps[test])
    return replace(scalar, law=Law(with_steps(scalar.law.expression, own.get)))


def _continued(problem: Problem, law: Law) -> Law:
    unsigned = [s.name for s in problem.equations.species if not s.is_signed]
    unsigned = [name for name in unsigned if name in law.variables]
    probes, below = _probes(problem, law), np.array([[-_TINY_DENSITY], [0.0]])
    is_defined = np.isfinite(law.at(probes))

    def fails(changes: Mapping[str, Any]) -> bool:
        return bool((is_defined & ~np.isfinite(law.at(probes | dict(changes)))).any())

    least = {name: _TINY_DENSITY for name in unsigned if fails({name: below})}
    if not least and fails(dict.fromkeys(unsigned, below)):
        least = dict.fromkeys(unsigned, _TINY_IN_RATIO)
    return law.continued(least)


def _probes(problem: Problem, law: Law) -> dict[str, Any]:
    """Return a few ordinary values of a law's variables, spread over the region and the run."""
    shares, region = _PROBES / 2, problem.region
    values = {name: np.roll(_PROBES, k) for k, name in enumerate(sorted(law.variables))}
    return values | {
        "x": region.wall + shares * ((region.far_wall or region.front) - region.wall),
        "t": problem.start + shares * (problem.times[-1] - problem.start),
    }


def _ramp(test: Operation, width: float) -> Expression:
    """Return a smooth step that has the comparison's own value where its two sides are equal.

    So `u > 0` is false at u = 0, and a sink that it switches off leaves nothing behind. The ramp
    passes through that point with no kink, since a density comes to rest there, and returns to 0
    just beyond it.
    """
    low, high = test.operands if test.name == "<" else test.operands[::-1]
    s = apply("/", apply("-", high, low), width)
    ramp = apply("*", apply("tanh", s), apply("exp", apply("/", apply("min", s, 0.0), _UNDERSHOOT)))
    return ramp if test.name == "<" else apply("-", 1.0, ramp)


def _ramp_width(problem: Problem, test: Operation, cells: int) -> float:
    """Return a width that shrinks as the square of a cell, and so keeps the grid second order.

    A sink q bends a density by q h^2 / D over one cell. A narrower ramp than that is no more
    accurate, and makes each node that passes it cost many time steps.
    """
    extent = abs(problem.region.front - problem.region.wall)
    width = (min(max(extent, _LEAST_EXTENT), _MOST_EXTENT) / cells) ** 2
    for laws in (laws for laws in problem.equations.species if laws.name in names(test)):
        if laws.diffuses and test in _density_tests(laws.reaction):
            D = np.nanmedian(laws.diffusivity.at(_probes(problem, laws.diffusivity)))
            bend = _jump(problem, laws.reaction, test) * (extent / cells) ** 2 / abs(D)
            width = max(width, min(_BENDS * bend, _WIDEST / cells))
    law = margin(test)
    slopes = [law.derivative(name).at(_probes(problem, law)) for name in _densities(test)]
    return width * float(np.nanmedian(sum(map(abs, slopes)))) or width


def _jumps(problem: Problem) -> list[Operation]:
    """Return the comparisons of densities at which some law jumps."""
    laws = problem.equations.laws
    found = (test for law in laws for test in _density_tests(law) if _jump(problem, law, test))
    return list(dict.fromkeys(found))


def _densities(test: Operation) -> list[str]:
    return sorted(names(test) - {"x", "t"})


def _density_tests(law: Law) -> Iterator[Operation]:
    for part in parts(law.expression):
        if isinstance(part, Operation) and part.name in ("<", "<=") and _densities(part):
            yield part


def _jump(problem: Problem, law: Law, test: Operation) -> float:
    """Return how far a law jumps where a comparison switches. For u*(u > 0) that is 0."""

    def on_branch(value: float, part: Expression) -> Expression:
        if part == test:
            return value
        if not isinstance(part, Operation):
            return part
        if part.name in ("<", "<="):  # a jump may show only while another comparison holds
            return 0.5
        return apply(part.name, *(on_branch(value, operand) for operand in part.operands))

    at, name = _probes(problem, law), _densities(test)[0]
    # One step of Newton's method reaches the threshold, unless the comparison is nonlinear.
    step = margin(test).at(at) / margin(test).derivative(name).at(at)
    at[name] = at[name] - np.where(np.isfinite(step), step, 0.0)
    blended = with_steps(law.expression, lambda part: apply("*", 1.0, part))
    off, on = (evaluate(on_branch(value, blended), at) for value in (0.0, 1.0))
    jump = float(np.max(np.nan_to_num(abs(on - off), nan=1.0, posinf=1.0)))
    return jump if jump > _NO_JUMP else 0.0


def can_vanish(laws: SpeciesLaws, problem: Problem) -> bool:
    """Return whether a diffusivity is all but zero anywhere among the densities of the start."""
    law, values = laws.diffusivity, []
    used = [name for name in problem.equations.names if name in law.variables]
    if not used:
        return not laws.diffuses
    for side in (side for side in ("inside", "beyond") if laws.lives(side)):
        start = problem.samples[side]
        for chosen in product(*((0 * start["x"], start[name]) for name in used)):
            values.append(law.at({**start, **dict(zip(used, chosen, strict=True))}))
    usual = law.at(_probes(problem, law))
    return bool(np.nanmin(np.hstack(values)) <= _VANISHING * np.nanmedian(abs(usual)))


def has_tail(laws: SpeciesLaws, problem: Problem) -> bool:
    """Return whether a density fades smoothly to zero, with no edge at which it ends."""
    own = [test for test in _density_tests(laws.reaction) if laws.name in names(test)]
    probes = _probes(problem, laws.reaction)
    # A sink that is still on at a faint density empties it in a finite time.
    faint = laws.reaction.at(probes | {laws.name: _FAINT})
    is_drained = bool(own) and np.any(faint < -np.sqrt(_FAINT) * abs(laws.reaction.at(probes)))
    return not is_drained and not can_vanish(laws, problem)


def round_off(expression: Expression) -> Expression:
    """Return the size of the terms that may cancel in an expression, and so of its round-off."""
    if not isinstance(expression, Operation):
        return apply("abs", expression)
    name, (first, *others) = expression
    if name in ("+", "-", "*"):
        return apply("*" if name == "*" else "+", round_off(first), round_off(others[0]))
    if name == "negative":
        return round_off(first)
    if name == "/":
        return apply("/", round_off(first), apply("abs", others[0]))
    if name == "where":
        return apply("where", first, *map(round_off, others))
    return apply("+", apply("abs", expression), 1.0) if name == "log" else apply("abs", expression)


@np.errstate(all="ignore")
def roughness(given: Problem) -> str:
    """Say where the finite differences may fall short of second order, or return nothing."""
    problem = given.dimensionless()
    species = problem.equations.species
    if any(laws.diffuses and can_vanish(laws, problem) for laws in species):
        return "where the diffusivity vanishes"
    if any(_is_steep(law, problem) for law in laws_in(species)):
        return "where a law is infinitely steep, at zero density"
    if any(laws.is_carried for laws in species):
        return "where a flow carries a jump or a peak, with no diffusion"
    floors = (p for law in problem.equations.laws for p in parts(law.expression))
    if _jumps(problem) or any(
        isinstance(p, Operation) and p.name == "floor" and _densities(p) for p in floors
    ):
        return "where a law switches with the density"
    return ""


def _is_steep(law: Law, problem: Problem) -> bool:
    probes: dict[str, Array] = _probes(problem, law)
    used = [s.name for s in problem.equations.species if s.name in law.variables]
    return any(not np.isfinite(law.derivative(n).at(probes | {n: 0 * _PROBES})).all() for n in used)
