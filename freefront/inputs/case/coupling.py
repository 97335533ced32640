"""Check steady species, carried species and scalars, and find the values that they start from."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.model.conditions import Dirichlet, Neumann
from freefront.model.equations import Equations, SpeciesLaws
from freefront.model.equilibria import carrying_capacities
from freefront.model.expression import Operation, names, parts
from freefront.model.law import Law, laws_in
from freefront.model.problem import Region, Variables
from freefront.model.scalars import ScalarKind
from freefront.model.variables import CURVATURE, POSITIONS

_SURFACES = (1.0, 2 * np.pi, 4 * np.pi)


def refuse_on_mesh(
    equations: Equations, region: Region, keys: Mapping[Law, str], tables: Mapping[str, object]
) -> None:
    """Refuse the first thing in a 2D or 3D case that its mesh cannot solve.

    `tables` holds the case's `[species]` tables, by name.
    """
    for species in (each for each in equations.species if each.is_carried and region.meshed):
        raise InputError(
            f"drift or taxis with no diffusion cannot yet be solved in a {region.shape}. Give a "
            "small value above 0, or use a planar, circular or spherical shape.",
            key=f"species.{species.name}.diffusivity",
        )
    if region.polygon_domain:
        for key, what in _beyond_triangles(equations, keys, tables):
            raise InputError(
                f"{what} cannot yet be solved for a front of any outline. Use a 1D shape, or a "
                "channel, disc or ball whose front has one position for each direction.",
                key=key,
            )


def _beyond_triangles(
    equations: Equations, keys: Mapping[Law, str], tables: Mapping[str, object]
) -> Iterator[tuple[str, str]]:
    for species in equations.species:
        if species.is_steady:
            yield f"species.{species.name}.steady", "a steady species"
        if species.vector_drift:
            table = f"species.{species.name}" if species.name in tables else "model"
            yield f"{table}.drift", "a vector drift"
    yield from ((f"variables.{name}", "a variable") for name in equations.named_scalars)
    if equations.events:
        yield "events", "an event"
    new = {CURVATURE: "curvature"} | {own: f"{name}_position" for name, own in POSITIONS.items()}
    new |= {s.name: "an integral" for s in equations.scalars if s.kind is ScalarKind.INTEGRAL}
    for law, key in keys.items():
        yield from ((key, f"a law with {new[name]}") for name in sorted(law.variables & new.keys()))


def check_species(equations: Equations) -> None:
    for species in equations.species:
        if species.is_steady:
            _refuse_without_outlet(species, equations)
        if species.is_carried:
            _refuse_rough_flow(species)


def _refuse_without_outlet(species: SpeciesLaws, equations: Equations) -> None:
    """Refuse a steady species whose level nothing fixes, so that it has no solution or many."""
    name = species.name
    own = [c for b in equations.boundaries for c in b.conditions if c.species == name]
    is_held = any(isinstance(condition, Dirichlet) for condition in own)
    if not (is_held or any(name in law.variables for law in (species.reaction, *laws_in((*own,))))):
        raise InputError(
            f"nothing fixes the level of {name}, so it has no single steady state: whatever is "
            "made has no outlet. Hold it at a boundary, as with front_density = 0, or let its "
            "reaction or a flux depend on it.",
            key=f"species.{name}.steady",
        )


def _refuse_rough_flow(species: SpeciesLaws) -> None:
    at = f"species.{species.name}"
    if species.name in dict(species.taxis):
        raise InputError(
            f"taxis along its own gradient is diffusion. Remove this, and write diffusivity = "
            f'"k*{species.name}" for a sensitivity of -k.',
            key=f"{at}.taxis.{species.name}",
        )
    for key, law in (("drift", species.drift), *((f"taxis.{c}", law) for c, law in species.taxis)):
        jumps = (p for p in parts(law.expression) if isinstance(p, Operation))
        if any(p.name in ("<", "<=", "floor") and "x" in names(p) for p in jumps):
            raise InputError(
                f"jumps with x, and with no diffusion {species.name} may pile up "
                "there without limit. Smooth the jump, as with tanh, or give it a diffusivity.",
                key=f"{at}.{key}",
            )


def known_at_start(equations: Equations, region: Region) -> dict[str, float]:
    """Return the scalars whose first values need no densities: the positions and the ODEs."""
    places = {POSITIONS["front"]: region.front, POSITIONS["rear"]: region.wall}
    return {
        scalar.name: places.get(scalar.name, scalar.initial.at({}))
        for scalar in equations.scalars
        if scalar.kind in (ScalarKind.MEAN, ScalarKind.ODE)
    }


def steady_guess(species: SpeciesLaws, equations: Equations, region: Region, time: float) -> float:
    """Return a uniform density from which to look for a steady species' first state.

    It is what a boundary holds, or else what a flux or the reaction would bring it to rest at.
    """
    at: dict[str, Any] = dict.fromkeys(equations.variables, 1.0) | {"x": region.front, "t": time}
    at |= known_at_start(equations, region)
    at[CURVATURE] = region.curvature(region.front) if region.front else 0.0
    own = [c for b in equations.boundaries for c in b.conditions if c.species == species.name]
    held = [float(c.value.at(at)) for c in own if isinstance(c, Dirichlet)]
    if held := [value for value in held if value and np.isfinite(value)]:
        return max(held, key=abs) if species.is_signed else max(*held, 0.0)
    for law in (*(c.inflow for c in own if isinstance(c, Neumann)), species.reaction):
        if species.name in law.variables:
            others = {name: float(at[name]) for name in law.variables}
            if found := carrying_capacities(law.given(others | {species.name: "u"})):
                return found[-1]
    return 0.0


def with_scalars(
    samples: Mapping[str, Variables], equations: Equations, region: Region
) -> dict[str, Variables]:
    """Return samples of the start with the scalars' values, of which integrals are only rough."""
    values = {name: np.float64(value) for name, value in known_at_start(equations, region).items()}
    d, inside = region.dimension, samples["inside"]
    order = np.argsort(x := inside["x"], axis=0)
    x, across = np.take_along_axis(x, order, 0), region.width or _SURFACES[d - 1]
    for scalar in (s for s in equations.scalars if s.kind is ScalarKind.INTEGRAL):
        f = np.take_along_axis(scalar.law.at({**inside, **values}) + 0 * x, order, 0)
        spread = x ** (d - 1) if region.round else 1.0
        values[scalar.name] = across * np.mean(np.trapezoid(f * spread, x, axis=0))
    found: dict[str, Any] = {place: {**at, **values} for place, at in samples.items()}
    for boundary in equations.boundaries:
        at, sign = found[boundary.name], -1 if boundary is equations.back else 1
        at[CURVATURE] = np.where(abs(at["x"]) > 1e-300, sign * region.curvature(at["x"]), 0.0)[()]
    return found
