"""Check a case's sections against each other, and build the problem that they describe."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.case.coupling import check_species, refuse_on_mesh, with_scalars
from freefront.inputs.case.edge_jumps import without_edge_jumps
from freefront.inputs.case.initial import InitialDensity, initial_densities
from freefront.inputs.case.levels import with_level_rules
from freefront.inputs.case.monitors import check_units, stop_rules, tracked_level
from freefront.inputs.case.natural_units import capacity_of, natural_scales
from freefront.inputs.case.no_front import equations_without_front
from freefront.inputs.case.petsc_options import for_petsc
from freefront.inputs.case.region import sample_side, starting_region
from freefront.inputs.case.validate import check_boundaries, check_start
from freefront.model.build_equations import EquationBuilder, species_names
from freefront.model.build_events import EventBuilder
from freefront.model.build_scalars import ScalarBuilder
from freefront.model.equations import Equations
from freefront.model.problem import Problem, Region, Variables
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
    Units,
    Wall,
)
from freefront.model.values import Values

MAX_SAVED_TIMES = 10_000
TOLERANCE_1D = 1e-7
TOLERANCE_MESHED = 1e-4
TOLERANCE_RANGE = (1e-12, 1e-2)


@np.errstate(all="ignore")
def build_problem(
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
    units: Units,
    solver: Solver,
    variables: Mapping[str, Any],
    events: Sequence[Mapping[str, Any]],
) -> Problem:
    region, two_fronts = starting_region(domain, values, units.length), domain.rear is not None
    values.round = region.round
    values.species = species_names(species, values)
    values.definitions = scalars = ScalarBuilder(values, variables, region, has_rear=two_fronts)
    scalars.check_names()
    walls = {"wall": region.wall, "far_wall": region.far_wall}
    centres = [name for name, place in walls.items() if region.round and place == 0]
    statement = EquationBuilder(values, model, species, region.along, centres)
    has_front = two_fronts or rear is not None or not (front == Front() or region.fills_dish)
    if has_front:
        equations = statement.equations(front, wall, rear, two_fronts=two_fronts)
    else:
        equations = equations_without_front(statement, region, front, wall, stop)
    start = values.number("time.start", time.start or 0)
    times = _saved_times(time, start, values)
    equations = replace(equations, scalars=(named := tuple(scalars.named())))
    listed = EventBuilder(values, scalars, equations, start, times[-1]).events(events)
    equations = replace(equations, scalars=(*scalars.unnamed(), *named), events=listed)
    refuse_on_mesh(equations, region, values.keys, species)
    check_boundaries(equations, region)
    check_species(equations)
    densities = initial_densities(initial, species, region, equations, values, start)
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
        stop=stop_rules(stop, region, equations, values),
        petsc_options=for_petsc(solver.petsc),
        has_front=has_front,
    )
    check_start(problem, values.keys)
    capacities = {laws.name: capacity_of(laws, problem) for laws in equations.species}
    check_units(units, equations.names)
    tracked, level = tracked_level(track, equations, capacities, values)
    scales = natural_scales(problem, capacities)
    if region.meshed:
        problem = replace(problem, equations=without_edge_jumps(equations, region))
    problem = replace(problem, scales=scales, level=level, level_species=tracked)
    return with_level_rules(problem, track, stop, values)


def _samples(
    equations: Equations, region: Region, densities: Mapping[str, InitialDensity], time: float
) -> dict[str, Variables]:
    found: dict[str, Any] = {}
    knots = sum((given.knots for given in densities.values()), ())
    for side in ("inside",) if region.far_wall is None else ("beyond", "inside"):
        points = sample_side(region, side, knots)
        found[side] = dict(zip(("x", *region.along), points, strict=True))
        for laws in equations.species:
            density = densities[laws.name].density
            found[side][laws.name] = density(*points) if laws.lives(side) else 0 * points[0]
    for boundary in equations.boundaries:
        side = "beyond" if boundary.name == "far_wall" else "inside"
        row = 0 if boundary.name == "front" else -1
        found[boundary.name] = {name: values[row] for name, values in found[side].items()}
    beyond = [laws.name for laws in equations.species if laws.side == "beyond"]
    found["front"] |= {name: found["beyond"][name][0] for name in beyond}
    found = {place: variables | {"t": np.float64(time)} for place, variables in found.items()}
    is_plain = not (equations.is_coupled or any(b.uses_curvature for b in equations.boundaries))
    return found if is_plain else with_scalars(found, equations, region)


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
        times += [float(f"{t:.14g}") if abs(t) > 1e-12 * every else 0.0 for t in steps]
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
