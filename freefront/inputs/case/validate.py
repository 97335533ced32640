"""Refuse a problem that has no solution from its very start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.model.equations import Equations, Interface, SpeciesLaws
from freefront.model.law import Law, laws_in
from freefront.model.problem import Problem, Region, Variables
from freefront.model.scalars import ScalarKind

_NEAR_ZERO = (1e-50, 1e-150)
_DENSITIES = 201  # at which a law is tried, between the least and the most that the run starts with


def check_boundaries(equations: Equations, region: Region) -> None:
    beyond = [species.name for species in equations.species if species.lives("beyond")]
    if beyond and region.meshed:
        raise InputError(
            f"in a {region.shape} every species lives inside the front. Remove this, or use a "
            "planar, circular or spherical shape.",
            key=f"species.{beyond[0]}.side",
        )
    if beyond and region.far_wall is None:
        raise InputError(
            f"is missing, and '{beyond[0]}' lives beyond the front. Add, for example, "
            f"far_wall = {2 * region.front - region.wall or 10:g} under [domain].",
            key="domain.far_wall",
        )
    if region.far_wall is not None and not beyond:
        raise InputError(
            'no species lives beyond the front. Remove this, or give one side = "beyond".',
            key="domain.far_wall",
        )
    is_open = (
        region.shape == "region"
        and region.polygon_domain
        and not region.polygon_domain.dish.bounded
    )
    if is_open and not equations.back.is_inert:
        raise InputError(
            "is missing, and its edge is the wall that has a density or a flux. Add, for "
            "example, dish = { radius = 10 }.",
            key="domain.dish",
        )
    for boundary, place in ((equations.back, region.wall), (equations.far_wall, region.far_wall)):
        if region.round and place == 0 and boundary and not boundary.is_inert:
            raise InputError(
                "is 0, the centre, where no density or flux can be given. Give the wall's radius.",
                key=f"domain.{boundary.name}",
            )
    if region.front == region.wall and not _can_fill(equations):
        raise InputError(
            f"meets the {equations.back.name} at {region.wall:g}, which leaves no room for the "
            "population, and nothing brings one in. Move one of them, or give a density or flux "
            "under [wall].",
            key="domain.front",
        )


def _can_fill(equations: Equations) -> bool:
    conditions = [c for boundary in (equations.front, equations.back) for c in boundary.conditions]
    sources = [s.reaction.given({s.name: 0.0}) for s in equations.species if s.lives("inside")]
    return any(not law.is_zero for law in (*laws_in(tuple(conditions)), *sources))


def check_start(problem: Problem, keys: Mapping[Law, str]) -> None:
    """Refuse laws that are undefined where the run starts. `keys` says which key gave each."""
    equations = problem.equations
    for boundary in equations.boundaries:
        given = problem.samples[boundary.name]
        for law in laws_in(boundary.conditions):
            if "t" not in law.variables:  # such as 1/sqrt(t) is never asked for at the start
                _refuse_unless(np.isfinite, "finite", law, given, keys, equations)
    for species in equations.species:
        _check_species(species, problem, keys)
    for boundary in (boundary for boundary in equations.boundaries if boundary.velocity):
        _check_velocity(boundary, problem, keys)
    for scalar in equations.unknown_scalars:
        if scalar.kind is ScalarKind.ODE and "t" not in scalar.law.variables:
            at = equations.front.imposed(problem.samples["front"])
            at = equations.with_slopes(at, dict.fromkeys(equations.names, 0.0))
            _refuse_unless(np.isfinite, "finite", scalar.law, at, keys, equations)


def _check_species(species: SpeciesLaws, problem: Problem, keys: Mapping[Law, str]) -> None:
    name, boundaries = species.name, problem.equations.boundaries
    held = [b.imposed(problem.samples[b.name])[name] for b in boundaries if b.meets(name)]
    for side in (side for side in ("inside", "beyond") if species.lives(side)):
        given = problem.samples[side]
        ends = np.concatenate([given[name], *held], axis=None)
        u = np.linspace(np.nanmin(ends), np.nanmax(ends), _DENSITIES)
        for law in laws_in(species):
            # A density that is only held at a boundary never reacts.
            tried = u[1:] if law is species.reaction and u[0] < given[name].min() else u
            at = {name: tried} if law.variables <= {name} else given
            if law is species.diffusivity and species.diffuses:
                _refuse_unless(
                    lambda D: (D >= 0) & (np.inf > D),
                    "positive and finite",
                    law,
                    at,
                    keys,
                    problem.equations,
                )
            elif "t" not in law.variables or law is not species.reaction:
                _refuse_unless(np.isfinite, "finite", law, at, keys, problem.equations)


def _check_velocity(boundary: Interface, problem: Problem, keys: Mapping[Law, str]) -> None:
    equations, law = problem.equations, boundary.velocity
    assert law
    region, given = problem.region, problem.samples[boundary.name]
    curvature = region.curvature(region.front) if boundary.name == "front" and region.front else 0
    at = equations.with_slopes(
        boundary.imposed(given, curvature), dict.fromkeys(equations.names, 0.0)
    )
    if "t" not in law.variables:
        _refuse_unless(np.isfinite, "finite", law, at, keys, equations)
    (name, *others), kappa = equations.names, equations.kappa(boundary)
    if others or kappa is None or region.front == region.wall or equations.of(name).is_steady:
        return
    # A jump in density at the front has a similarity solution only above Stefan number -1.
    number = np.min(kappa.at(at) * (given[name] - at[name]) / equations.diffusivity.at(at))
    if number <= -1:
        raise InputError(
            f"kappa (u - u_f)/D is {number:.4g} at the {boundary.name}, and at -1 or below the "
            "problem has no solution: it would recede at infinite speed. Raise kappa, or give "
            f"an initial density that is nearer {np.mean(at[name]):g} there.",
            key=keys.get(law),
        )


def _off_zero(at: Variables, equations: Equations, least: float) -> Variables:
    """Return the variables with each density at least `least`, unless it is rightly negative."""
    moved = dict(at)
    for species in (species for species in equations.species if species.name in at):
        u = at[species.name]
        moved[species.name] = np.where(species.is_signed & (u < 0), u, np.maximum(u, least))
    return moved


def _refuse_unless(
    test: Any, wanted: str, law: Law, at: Variables, keys: Mapping[Law, str], equations: Equations
) -> None:
    if law.is_constant and test(np.float64(law.at({}))):
        return
    guessed = [s.name for s in equations.species if s.is_steady]
    guessed += [s.name for s in equations.scalars if guessed and s.kind is ScalarKind.INTEGRAL]
    if not law.variables.isdisjoint(guessed):  # the solver has yet to find where those start
        return
    names = sorted(law.variables, key=lambda name: name in ("x", "t"))
    # At zero density a law is its limit from above. One that grows without bound has none.
    near, nearer = (law.at(_off_zero(at, equations, least)) for least in _NEAR_ZERO)
    limit = np.where(abs(nearer) > 2 * abs(near) + 1, nearer * np.inf, nearer)
    value, *variables = np.broadcast_arrays(limit, *(at[name] for name in names))
    if (bad := ~test(value)).any():
        where = ", ".join(f"{n} = {v[bad][0]:g}" for n, v in zip(names, variables, strict=True))
        raise InputError(
            f"is {value[bad][0]:g} at {where}, which the run starts with. Make it {wanted} there.",
            key=keys.get(law),
        )
