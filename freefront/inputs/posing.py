"""Check a case's sections against each other, and pose the problem that they describe."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.initial import Start, starts
from freefront.inputs.natural_units import capacity_of, natural_scales
from freefront.inputs.petsc_options import for_petsc
from freefront.inputs.region import sample_side, starting_region
from freefront.inputs.soundness import check_boundaries, check_start
from freefront.model.equations import Equations
from freefront.model.problem import Problem, Region, StopRules, Variables
from freefront.model.scales import Scales
from freefront.model.sections import (
    Domain,
    Front,
    Initial,
    Model,
    Solver,
    Species,
    Stop,
    Time,
    Track,
    Wall,
)
from freefront.model.stating import Statement
from freefront.model.values import Values

MAX_SAVED_TIMES = 10_000
TOLERANCE_1D = 1e-7
TOLERANCE_MESHED = 1e-4
TOLERANCE_RANGE = (1e-12, 1e-2)


@np.errstate(all="ignore")
def pose(
    values: Values,
    *,
    model: Model,
    species: Mapping[str, Species],
    front: Front,
    rear: Front | None,
    wall: Wall,
    domain: Domain,
    initial: Initial,
    time: Time,
    stop: Stop,
    track: Track,
    solver: Solver,
) -> Problem:
    region, two_fronts = starting_region(domain, values), domain.rear is not None
    values.round = region.round
    statement = Statement(values, model, species, region.along)
    equations = statement.equations(front, wall, rear, two_fronts=two_fronts)
    check_boundaries(equations, region)
    start = values.number("time.start", time.start or 0)
    times = _saved_times(time, start, values)
    densities = starts(initial, species, region, equations, values, start)
    problem = Problem(
        equations,
        region,
        {name: given.density for name, given in densities.items()},
        times,
        _tolerance(solver, region, values),
        Scales(),
        _samples(equations, region, densities, start),
        start,
        knots=sum((given.knots for given in densities.values()), ()),
        jumps=sum((given.jumps for given in densities.values()), ()),
        stop=_stop_rules(stop, region, values, has_wall=not two_fronts),
        petsc_options=for_petsc(solver.petsc),
    )
    check_start(problem, values.keys)
    capacities = {laws.name: capacity_of(laws, problem) for laws in equations.species}
    level = (capacity := capacities[equations.names[0]]) and capacity / 2
    level = level if track.level is None else values.positive("track.level", track.level)
    return replace(problem, scales=natural_scales(problem, capacities), level=level)


def _samples(
    equations: Equations, region: Region, densities: Mapping[str, Start], time: float
) -> dict[str, Variables]:
    found: dict[str, Any] = {}
    knots = sum((given.knots for given in densities.values()), ())
    for side in ("beyond", "inside")[region.far_wall is None :]:
        points = sample_side(region, side, knots)
        found[side] = dict(zip(("x", *region.along), points, strict=True))
        for laws in equations.species:
            density = densities[laws.name].density
            found[side][laws.name] = density(*points) if laws.lives(side) else 0 * points[0]
    for boundary in equations.boundaries:
        side, row = (
            "beyond" if boundary.name == "far_wall" else "inside",
            -(boundary.name != "front"),
        )
        found[boundary.name] = {name: values[row] for name, values in found[side].items()}
    beyond = [laws.name for laws in equations.species if laws.side == "beyond"]
    found["front"] |= {name: found["beyond"][name][0] for name in beyond}
    return {place: variables | {"t": np.float64(time)} for place, variables in found.items()}


def _saved_times(time: Time, start: float, values: Values) -> tuple[float, ...]:
    if time.end is None:
        raise InputError("is missing. Add, for example, end = 60 under [time].", key="time.end")
    end = (values.number if start else values.positive)("time.end", time.end)
    if end <= start:
        raise InputError(f"{end:g} is not after time.start. Give a later time.", key="time.end")
    listed: Any = () if time.save is None else time.save
    listed = [listed] if isinstance(listed, str) or not isinstance(listed, Iterable) else [*listed]
    _limit_saved_times("time.save", len(listed))
    read, span = values.number if start < 0 else values.non_negative, end - start
    times = [read("time.save", saved) for saved in listed]
    if time.save_every is not None or time.save is None:
        every = span / 10 if time.save_every is None else time.save_every
        every = values.positive("time.save_every", every)
        _limit_saved_times("time.save_every", len(times) + span / every)
        # Rounded, so that three times 0.1 is the 0.3 that the user will look for.
        steps = (start + every * count for count in range(1, int(span / every) + 1))
        times += [float(f"{t:.14g}") * (abs(t) > 1e-12 * every) + 0.0 for t in steps]
    kept = [end]
    for saved in sorted(times, reverse=True):
        if start < saved < kept[-1] - 1e-12 * abs(kept[-1]):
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


def _stop_rules(stop: Stop, region: Region, values: Values, *, has_wall: bool) -> StopRules:
    position = density = None
    if stop.front_position is not None:
        key = "stop.front_position"
        position = (values.non_negative if region.round else values.number)(
            key, stop.front_position
        )
        if position == region.front:
            raise InputError("the front starts there. Give a place it must reach.", key=key)
        if has_wall and region.outward * (position - region.wall) < 0:
            raise InputError(
                f"{position:g} is behind the wall at {region.wall:g}, where the front cannot go. "
                "Give a place on the front's side.",
                key=key,
            )
    if stop.front_density is not None:
        density = values.positive("stop.front_density", stop.front_density)
    return StopRules(position, density)
