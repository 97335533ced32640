"""The laws as the solvers take them: finite and harmless at zero density, and below it.

Round-off can leave a density slightly negative. There every law keeps its value at zero, which is
its limit from above, so laws that agree on true densities give the same run however they are
written. Each change made here moves the answer by less than the tolerance.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from freefront.fem.tails import DENSITIES, STEEP, Survey, Tail
from freefront.model.equations import Boundary, SpeciesLaws
from freefront.model.expression import Expression, Operation, apply, names, substitute
from freefront.model.features import margin, switches, with_steps
from freefront.model.formula import parse
from freefront.model.law import ZERO, Law, map_laws
from freefront.model.problem import Problem

_UNFELT = 1e-3  # of the tolerance: how far a law may be moved by being cut off above zero
_BELOW_FLOOR = 1e-15  # of the floor: where a limit at zero is taken
_BESIDE = np.array([1 - 1e-12, 1 + 1e-12])  # clear of a value that a law has only on its jump
# A jump in a boundary's law becomes a ramp so many tolerances wide, well clear of a step's error.
# One in a reaction, whose error is of higher order, is this times sqrt(tolerance) wide.
_JUMP_WIDTH, _SLIDING_WIDTH = 10.0, 0.2
_NARROWEST = 3.2e-5  # of the threshold: the steps stall on a reaction's ramp that is any narrower
# Below `level` a reaction is a straight line to its value at zero. If it would grow there, that
# line is flat up to half the level, so that noise seeds nothing.
_REACTION = parse(
    "zero + max(min(u*gain - offset, 1), least)*(above - zero)",
    ("zero", "u", "gain", "offset", "least", "above"),
    {},
)
# Ahead of a sharp edge nothing diffuses, and in a moving mesh high-order BDF amplifies noise. This
# sink damps it. It takes at most the floor in a growth time, and only where the edge is.
_DAMPING = parse("min(rate*u, floor)/(1 + max(u, 0)/edge)", ("u", "floor", "rate", "edge"), {})
# This differs from D only where D is near its least value e, so the error is about e squared. At
# the start e is larger, as an edge that sets off from a step is at first infinitely fast and thin.
_DIFFUSIVITY = parse(
    "sqrt(sqrt(D^4 + (e*e*(1 + time/(t - start + delay)))^2))",
    ("D", "e", "time", "t", "start", "delay"),
    {},
)


def regularised(problem: Problem, tails: Mapping[str, Tail]) -> Problem:
    equations = problem.equations
    surveys = [Survey(species, problem) for species in equations.species]
    clipped = [survey for survey in surveys if not _is_truly_negative(survey)]
    species = []
    for survey in surveys:
        laws, tail = survey.species, tails[survey.name]
        others = [other for other in clipped if other is not survey]
        reaction = _continued(_sliding(laws.reaction, laws.name, problem.tolerance), others)
        if survey in clipped:
            reaction = _floored(reaction, survey, tail)
        reaction = _damped(reaction, survey.name, tail) if tail.is_pushed else reaction
        laws = map_laws(replace(laws, reaction=ZERO), partial(_continued, surveys=clipped))
        laws = replace(laws, reaction=reaction)
        species.append(_spreading(laws, survey, tail.least_diffusivity))
    boundaries = (_at_boundary(boundary, clipped, problem) for boundary in equations.boundaries)
    return replace(
        problem, equations=replace(equations, species=tuple(species), boundaries=tuple(boundaries))
    )


def short_of_tolerance(problem: Problem) -> list[str]:
    """The species whose reaction has a jump that cannot be made as sharp as the tolerance asks."""
    if _SLIDING_WIDTH * math.sqrt(problem.tolerance) >= _NARROWEST:
        return []
    return [
        s.name
        for s in problem.equations.species
        if _sliding(s.reaction, s.name, problem.tolerance).expression != s.reaction.expression
    ]


def _is_truly_negative(survey: Survey) -> bool:
    """Surface tension can hold a density below zero. Laws that allow it then stand as written."""
    front = survey.problem.equations.front
    if not front.has_tension or not front.surface_tension.is_zero:
        return False
    if np.min(front.imposed(survey.problem.samples["front"])[survey.name]) > 0:
        return False
    laws = (survey.species.diffusivity, survey.species.reaction)
    return all(np.isfinite(survey.of(law, np.array([-DENSITIES[-1], 0.0]))).all() for law in laws)


def _continued(law: Law, surveys: list[Survey]) -> Law:
    return law.continued({s.name: _cut_off(law, s) for s in surveys if s.name in law.variables})


def _cut_off(law: Law, survey: Survey) -> float:
    """Zero if the law is smooth there. Otherwise, as high as leaves it unchanged."""
    ends = np.array([0.0, DENSITIES[0]])
    values, slopes = survey.of(law, ends), survey.of(law.derivative(survey.name), ends)
    if (abs(slopes) < STEEP).all() and (abs(values[1] - values[0]) < DENSITIES[-1]).all():
        return 0.0
    values = survey.of(law, DENSITIES)
    unfelt = abs(values - values[0]).max(axis=1) <= _UNFELT * survey.problem.tolerance
    return float(DENSITIES[np.logical_and.accumulate(unfelt)].max(initial=DENSITIES[0]))


def _floored(reaction: Law, survey: Survey, tail: Tail) -> Law:
    name = survey.name
    if name not in reaction.variables or tail.lifts_off:
        return reaction.continued({name: tail.floor}) if name in reaction.variables else reaction
    decays, level = reaction.variables == {name} and not tail.growth, 2 * tail.floor
    limit = _cut_off(reaction, survey) and min(_BELOW_FLOOR * tail.floor, DENSITIES[0] ** 1.5)
    parts: dict[str, Expression] = {
        "zero": reaction.given({name: limit}).expression,
        "u": name,
        "above": reaction.continued({name: level}).expression,
        "gain": (1 if decays else 2) / level,
        "offset": 0.0 if decays else 1.0,
        "least": -1 / level if decays else 0.0,
    }
    return Law(substitute(_REACTION, parts))


def _damped(reaction: Law, name: str, tail: Tail) -> Law:
    values = {"floor": tail.floor, "rate": 1 / tail.sharpness, "edge": tail.rough}
    return Law(apply("-", reaction.expression, substitute(_DAMPING, {"u": name, **values})))


def _spreading(laws: SpeciesLaws, survey: Survey, least: float) -> SpeciesLaws:
    if not least:
        return laws
    problem = survey.problem
    time = min(problem.times[0] - problem.start, 1.0)
    values = {"e": least, "time": time, "start": problem.start, "delay": time * problem.tolerance}
    D = substitute(_DIFFUSIVITY, {"D": laws.diffusivity.expression, **values})
    return replace(laws, diffusivity=Law(D))


def _ramp(test: Operation, width: float, middle: float = 0.5) -> Expression:
    """For a comparison of one density, over this share of it. At its threshold it is `middle`."""
    gap, (name,) = margin(test), names(test)
    slope = apply("abs", apply("*", name, gap.derivative(name).expression))
    steps = apply("/", gap.expression, apply("+", apply("*", width, slope), DENSITIES[0]))
    return apply("min", apply("max", apply("-", middle, steps), 0.0), 1.0)


def _sliding(reaction: Law, name: str, tolerance: float) -> Law:
    """A density can come to rest on a jump from growth to decline, where it would chatter for ever.

    The jump becomes a ramp that is zero at the threshold, so the density rests just there.
    """
    if reaction.variables != {name}:
        return reaction

    def ramp(test: Operation) -> Expression | None:
        for switch in switches([test], name, DENSITIES[-1], 1 / DENSITIES[-1]):
            sides = {name: np.array([switch.before, switch.after]) * _BESIDE}
            (below, above), holds_below = reaction.at(sides), Law(test).at(sides)[0]
            if below >= 0 >= above and below - above > math.sqrt(tolerance):
                share = (-above if holds_below else below) / (below - above)
                return _ramp(test, max(_SLIDING_WIDTH * math.sqrt(tolerance), _NARROWEST), share)
        return None

    return Law(with_steps(reaction.expression, ramp))


def _at_boundary(boundary: Boundary, surveys: list[Survey], problem: Problem) -> Boundary:
    """A front too can come to rest on a jump in its law."""
    densities = set(problem.equations.names)

    def ramp(test: Operation) -> Expression | None:
        is_of_one = len(names(test)) == 1 and names(test) <= densities
        return _ramp(test, _JUMP_WIDTH * problem.tolerance) if is_of_one else None

    def changed(law: Law) -> Law:
        ramped = Law(with_steps(law.expression, ramp)) if law.variables & densities else law
        cut_offs = {s.name: _cut_off(law, s) for s in surveys if s.name in law.variables}
        return ramped.continued(cut_offs)

    return map_laws(boundary, changed)
