"""Check a case's sections against each other, and pose the problem that they describe."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.initial import initial_density, sample_region, starting_region
from freefront.inputs.petsc_options import for_petsc
from freefront.model.equations import Equations, Front, Model, Scales, Stefan
from freefront.model.equilibria import carrying_capacities
from freefront.model.law import Law
from freefront.model.problem import Array, Problem, Region, StopRules
from freefront.model.sections import Domain, Initial, Solver, Stop, Time, Track
from freefront.model.values import Number, Values

MAX_SAVED_TIMES = 10_000
TOLERANCE_1D = 1e-7
TOLERANCE_MESHED = 1e-4
TOLERANCE_RANGE = (1e-12, 1e-2)


def pose(
    parameters: Mapping[str, Number],
    *,
    model: Model,
    front: Front,
    domain: Domain,
    initial: Initial,
    time: Time,
    stop: Stop,
    track: Track,
    solver: Solver,
) -> Problem:
    values = Values(parameters)
    equations = Equations.build(front, model, parameters)
    region = starting_region(domain, values)
    times = _saved_times(time, values)
    density, knots = initial_density(initial, region, equations, values)
    with np.errstate(all="ignore"):
        start = density(*sample_region(region, knots))
        _check_laws(equations, start)
        _check_stefan_start(equations, region, float(start.flat[0]))
        capacity = max(carrying_capacities(equations.reaction), default=None)
        scales = _natural_scales(equations, region, capacity, float(start.max()))
    problem = Problem(
        equations,
        region,
        density,
        times,
        _tolerance(solver, region, values),
        scales,
        knots,
        _stop_rules(stop, region, values),
        capacity and capacity / 2,
        for_petsc(solver.petsc),
    )
    if track.level is not None:
        problem = replace(problem, level=values.positive("track.level", track.level))
    return problem


def _saved_times(time: Time, values: Values) -> tuple[float, ...]:
    if time.end is None:
        raise InputError("is missing. Add, for example, end = 60 under [time].", key="time.end")
    end = values.positive("time.end", time.end)
    listed: Any = () if time.save is None else time.save
    listed = [listed] if isinstance(listed, str) or not isinstance(listed, Iterable) else [*listed]
    _limit_saved_times("time.save", len(listed))
    times = [values.non_negative("time.save", saved) for saved in listed]
    if time.save_every is not None or time.save is None:
        every = end / 10 if time.save_every is None else time.save_every
        every = values.positive("time.save_every", every)
        _limit_saved_times("time.save_every", len(times) + end / every)
        # Rounded, so that three times 0.1 is the 0.3 that the user will look for.
        times += [float(f"{every * count:.14g}") for count in range(1, int(end / every) + 1)]
    kept = [end]
    for saved in sorted(times, reverse=True):
        if 0 < saved < kept[-1] * (1 - 1e-12):
            kept.append(saved)
    return tuple(reversed(kept))


def _limit_saved_times(key: str, count: float) -> None:
    if count > MAX_SAVED_TIMES:
        raise InputError(
            f"asks for {count:,.6g} saved times and the limit is {MAX_SAVED_TIMES:,}. Save fewer: "
            "front.csv follows the front between them.",
            key=key,
        )


def _tolerance(solver: Solver, region: Region, values: Values) -> float:
    if solver.tolerance is None:
        return TOLERANCE_MESHED if region.meshed else TOLERANCE_1D
    tolerance, (low, high) = values.number("solver.tolerance", solver.tolerance), TOLERANCE_RANGE
    if not low * 0.999 <= tolerance <= high * 1.001:
        raise InputError(
            f"{tolerance:g} is out of range. Give a value from {low:g} to {high:g}.",
            key="solver.tolerance",
        )
    return tolerance


def _stop_rules(stop: Stop, region: Region, values: Values) -> StopRules:
    position = density = None
    if stop.front_position is not None:
        key = "stop.front_position"
        position = (values.non_negative if region.round else values.number)(
            key, stop.front_position
        )
        if position == region.front:
            raise InputError("the front starts there. Give a place it must reach.", key=key)
        if region.outward * (position - region.wall) < 0:
            raise InputError(
                f"{position:g} is behind the wall at {region.wall:g}, where the front cannot go. "
                "Give a place on the front's side.",
                key=key,
            )
    if stop.front_density is not None:
        density = values.positive("stop.front_density", stop.front_density)
    return StopRules(position, density)


def _check_laws(equations: Equations, start: Array) -> None:
    """The laws must hold over all the densities that the run starts with."""
    front = equations.front
    ends = [start.min(), start.max(), *([front.density] if isinstance(front, Stefan) else [])]
    u = np.linspace(min(ends), max(ends), 201)
    laws: list[tuple[str, Law, Array]] = [
        ("model.diffusivity", equations.diffusivity, u),
        # A Stefan front's own density is never met inside the population.
        ("model.reaction", equations.reaction, u[1:] if isinstance(front, Stefan) else u),
    ]
    if not isinstance(front, Stefan):
        laws.append(("front.velocity", front.velocity, start.flatten()[:1]))
    for key, law, densities in laws:
        value = law(densities)
        bad = ~np.isfinite(value) | ((value <= 0) & (key == "model.diffusivity"))
        if bad.any():
            wanted = "positive" if key == "model.diffusivity" else "finite"
            raise InputError(
                f"is {value[bad][0]:g} at u = {densities[bad][0]:g}, a density that the run starts "
                f"with. Make it {wanted} there.",
                key=key,
            )


def _check_stefan_start(equations: Equations, region: Region, density: float) -> None:
    """A jump in density at the front has a similarity solution only above Stefan number -1."""
    front = equations.front
    if isinstance(front, Stefan):
        held = front.held(region.curvature(region.front))
        number = front.kappa * (density - held) / equations.diffusivity(held)
        if number <= -1:
            raise InputError(
                f"kappa (u - u_f)/D is {number:.4g} at the front, and at -1 or below the problem "
                "has no solution: the front would recede at infinite speed. Raise kappa, or give "
                f"an initial density that is nearer {held:g} at the front.",
                key="front.kappa",
            )


def _natural_scales(
    equations: Equations, region: Region, capacity: float | None, peak: float
) -> Scales:
    """Units in which growth and diffusion are of order one; without growth, the region's size."""
    density = capacity or peak or 1.0
    spreads = equations.diffusivity(np.array([density, peak]))
    diffusivity = float(next(D for D in (*spreads, 1.0) if 0 < D < math.inf))
    slopes = abs(equations.reaction.derivative()(np.array([0.0, density])))
    rate = float(slopes[np.isfinite(slopes)].max(initial=0.0))
    length = math.sqrt(diffusivity / rate) if rate else abs(region.front - region.wall)
    units = (length, length**2 / diffusivity, density)
    return Scales(*(2.0 ** round(math.log2(unit)) for unit in units))
