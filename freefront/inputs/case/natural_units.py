"""Choose units in which a problem's growth, diffusion and densities are of order one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from freefront.model.conditions import NumericTrace
from freefront.model.equations import SpeciesLaws
from freefront.model.equilibria import carrying_capacities
from freefront.model.law import Law
from freefront.model.problem import Problem
from freefront.model.scalars import ScalarKind
from freefront.model.scales import Scales

_TIMES = 17  # at which laws in time are sampled; odd, so as not to keep step with a round period
_SPANS = 8  # a run in which nothing else sets a time lasts so many natural times


def capacity_of(species: SpeciesLaws, problem: Problem) -> float | None:
    """Return a species' largest capacity, at the front and with the others at their means."""
    return max(
        carrying_capacities(law_of_one_density(species.reaction, species, problem)), default=None
    )


def law_of_one_density(law: Law, species: SpeciesLaws, problem: Problem) -> Law:
    """Return a law in the species' own density `u` alone, with all else at its mean."""
    side, front = _side(species, problem), problem.samples["front"]
    others: dict[str, Any] = {
        name: float(np.mean((side if name in problem.densities else front)[name]))
        for name in law.variables
    }
    return (
        law.given(others | {species.name: "u"})
        if law.variables - {"u"} or species.name != "u"
        else law
    )


def natural_scales(problem: Problem, capacities: Mapping[str, float | None]) -> Scales:
    """Return the natural units of the first species that diffuses, and is not steady if any is not.

    Without growth, the length is the region's size.
    """
    equations, region = problem.equations, problem.region
    units = _units(problem, capacities)
    diffusing = sorted((s for s in equations.species if s.diffuses), key=lambda s: s.is_steady)
    lead = next(iter(diffusing), equations.species[0])
    density = -units[lead.name] if _is_mostly_negative(lead, problem) else units[lead.name]
    diffusivity, rate = _diffusivity(lead, problem, density), _rate(lead, problem, density)
    spread = math.sqrt(diffusivity * (problem.times[-1] - problem.start))
    length = math.sqrt(diffusivity / rate) if rate else abs(region.front - region.wall) or spread
    time = length**2 / diffusivity
    if lead.is_steady or (lead.is_carried and not diffusing):  # no diffusion sets the pace
        size = abs(region.front - region.wall) or length
        length, time = length if lead.is_steady else size, _time_without_diffusion(problem, units)
    units |= _scalar_units(problem, units, length, time)
    first, *others = ((name, _rounded(unit)) for name, unit in units.items())
    return Scales(_rounded(length), _rounded(time), first[1], dict(others))


def _time_without_diffusion(problem: Problem, units: Mapping[str, float]) -> float:
    """Return the time of the fastest reaction that is not steady, or else a share of the run."""
    changing = (s for s in problem.equations.species if not s.is_steady)
    rates = [_rate(species, problem, units[species.name]) for species in changing]
    return 1 / max(_SPANS / (problem.times[-1] - problem.start), *rates, 0.0)


def _scalar_units(
    problem: Problem, densities: Mapping[str, float], length: float, time: float
) -> dict[str, float]:
    """Return the size of each scalar: what it starts with, or what its laws would bring."""
    equations, units = problem.equations, dict[str, float]()
    for scalar in (s for s in equations.scalars if s.kind is not ScalarKind.MEAN):
        start = problem.samples["inside" if scalar.dimension else "front"]
        usual = {**_through_time(start, problem), **densities, **units}
        usual = equations.with_slopes(usual, {name: u / length for name, u in densities.items()})
        if scalar.kind is ScalarKind.ODE:
            usual[scalar.name] = start[scalar.name]
            laws = [law for e in equations.events for name, law in e.changes if name == scalar.name]
            sizes = [start[scalar.name], max((_largest(law.at(usual)) for law in laws), default=0)]
            decay = _largest(scalar.law.derivative(scalar.name).at(usual))
            sizes.append(_largest(scalar.law.at(usual)) / (1 / time + decay))
        elif scalar.kind is ScalarKind.INTEGRAL:
            sizes = [length**scalar.dimension * _largest(scalar.law.at(usual))]
            sizes.append(length**scalar.dimension)
        else:
            sizes = []
        units[scalar.name] = next((size for size in map(_largest, sizes) if size), 1.0)
    return units


def _units(problem: Problem, capacities: Mapping[str, float | None]) -> dict[str, float]:
    """Return the size of each species' density. A capacity says nothing of a negative field's."""
    all_species, units = problem.equations.species, {}
    for species in all_species:
        capacity = None if _is_mostly_negative(species, problem) else capacities[species.name]
        units[species.name] = capacity or _typical_density(species, problem, {})
    # A species that starts empty may be fed by others that do too, as in a chain of life stages.
    for _ in all_species:
        known = {name: unit for name, unit in units.items() if unit}
        for species in (species for species in all_species if species.name not in known):
            units[species.name] = _typical_density(species, problem, known)
    return {name: unit or 1.0 for name, unit in units.items()}


def _is_mostly_negative(species: SpeciesLaws, problem: Problem) -> bool:
    """Return whether a signed species starts, or is held, further below zero than above it."""
    if not species.is_signed:
        return False
    name, samples = species.name, problem.samples
    held = [b.imposed(samples[b.name])[name] for b in problem.equations.boundaries]
    values = np.concatenate([*held, *(sample[name] for sample in samples.values())], axis=None)
    return _largest(values.clip(max=0)) > _largest(values.clip(min=0))


def _rounded(unit: float) -> float:
    return 2.0 ** round(math.log2(unit))


def _side(species: SpeciesLaws, problem: Problem) -> Mapping[str, Any]:
    return problem.samples["inside" if species.lives("inside") else "beyond"]


def _through_time(variables: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    times = np.linspace(problem.start, problem.times[-1], _TIMES)
    return {**variables, "t": times.reshape(-1, *[1] * np.ndim(variables["x"]))}


def _largest(values: Any) -> float:
    sizes = np.abs(values)
    return float(np.max(sizes, where=sizes < math.inf, initial=0.0))


def _diffusivity(species: SpeciesLaws, problem: Problem, density: float) -> float:
    peak = np.max(_side(species, problem)[species.name])
    spreads = law_of_one_density(species.diffusivity, species, problem)(np.array([density, peak]))
    return float(next(D for D in (*spreads, 1.0) if 0 < D < math.inf))


def _rate(species: SpeciesLaws, problem: Problem, density: float) -> float:
    """Return the largest |R'|, at no density and at this one. A brief dose does not count."""
    slope = species.reaction.derivative(species.name)
    at = _through_time(_side(species, problem), problem)
    if "t" not in slope.variables:
        return max(_largest(slope.at(at | {species.name: np.float64(u)})) for u in (0.0, density))
    rates = [
        max(_largest(slope.at(at | {species.name: np.float64(u), "t": t})) for u in (0.0, density))
        for t in at["t"]
    ]
    return float(np.median(rates)) or max(rates)


def _typical_density(species: SpeciesLaws, problem: Problem, others: Mapping[str, float]) -> float:
    """Return the most that a species starts with or is held at, or else what its sources bring in.

    The sources are taken at the start, but with the densities that `others` gives.
    """
    name, side, span = species.name, _side(species, problem), problem.times[-1] - problem.start
    held = [_largest(sample[name]) for sample in problem.samples.values()]
    if species.is_steady:  # its sources act for as long as it takes to diffuse across the region
        width = abs(problem.region.front - problem.region.wall)
        span = width**2 / _diffusivity(species, problem, 1.0) or span
    brought = [span * _largest(species.reaction.at({**_through_time(side, problem), **others}))]
    for boundary in problem.equations.boundaries:
        at = {**_through_time(problem.samples[boundary.name], problem), **others}
        for condition in (c for c in boundary.conditions if c.species == name):
            trace = NumericTrace(at[name], at, outside=at[name])
            held.append(_largest(condition.imposed(trace)))
            depth = math.sqrt(span * _diffusivity(species, problem, 1.0))
            brought.append(span / depth * _largest(condition.normal_flux(trace)))
    return max(held) or max(brought)
