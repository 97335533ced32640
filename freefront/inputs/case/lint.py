"""Warn of boundaries and species that are valid as stated, but are probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from freefront.inputs.case.definition import Case
from freefront.model.equations import Equations, Interface
from freefront.model.law import laws_in
from freefront.model.variables import gradients_of

_ANY_VALUE = np.array([0.37, 1.9])  # a law that is 0 at both of these is taken to be 0 throughout


def likely_mistakes(case: Case) -> Iterator[str]:
    equations = case.problem.equations
    moving = [boundary for boundary in equations.boundaries if boundary.moves]
    free_slopes = [(end, name) for end in moving for name in _slopes_without_dirichlet(case, end)]
    for boundary, name in free_slopes:
        # A rear that only copies the front's law needs no warning of its own.
        if boundary is equations.front or (equations.front, name) not in free_slopes:
            yield (
                f"The {boundary.name}'s velocity uses the slope or outflow of {name}, but {name} "
                "is not held there and nothing crosses, so it may never move. Give "
                f"{_key(case, boundary, name, 'density')}, or {_key(case, boundary, name, 'flux')} "
                "= 0 if this is meant."
            )
    if equations.back.moves:
        yield from _missing_rear_conditions(
            case, [name for end, name in free_slopes if end is equations.back]
        )
    yield from _motionless_front(equations)
    yield from _ineffective_taxis(equations)
    yield from _ambiguous_direction(case)


def _key(case: Case, boundary: Interface, name: str, kind: str) -> str:
    return f"species.{name}.{boundary.name}_{kind}" if case.species else f"{boundary.name}.{kind}"


def _sealed_by_default(case: Case, boundary: Interface) -> list[str]:
    """Return the species that nothing crosses for, only because the case does not say."""
    found = []
    for condition in (c for c in boundary.conditions if c.is_sealed):
        name = condition.species
        said = [getattr(case.species.get(name), f"{boundary.name}_flux", None)]
        if name == case.problem.equations.names[0]:
            said += [case.front.flux, getattr(getattr(case, boundary.name), "flux", None)]
        if all(flux is None for flux in said):
            found.append(name)
    return found


def _slopes_without_dirichlet(case: Case, boundary: Interface) -> list[str]:
    assert boundary.velocity
    used = boundary.velocity.variables
    sealed = _sealed_by_default(case, boundary)
    return [name for name in sealed if any(each in used for each in gradients_of(name))]


def _missing_rear_conditions(case: Case, warned: list[str]) -> Iterator[str]:
    """Warn of a species' front_density or front_flux, which is not copied to the rear."""
    rear = case.problem.equations.back
    for name in _sealed_by_default(case, rear):
        own = case.species.get(name)
        for kind, idle in (("density", [None]), ("flux", [None, 0])):
            if name not in warned and getattr(own, f"front_{kind}", None) not in idle:
                yield (
                    f"species.{name} has a front_{kind} and no condition at the rear, where "
                    f"therefore nothing crosses. Give {_key(case, rear, name, kind)} too, or "
                    "rear_flux = 0 if this is meant."
                )


@np.errstate(all="ignore")
def _motionless_front(equations: Equations) -> Iterator[str]:
    front, law = equations.front, equations.front.velocity
    empty = [
        condition.species
        for condition in front.conditions
        if condition.fixes_density
        and equations.of(condition.species).side != "both"
        and all(part.is_zero for part in laws_in(condition))
    ]
    if law and (used := sorted(law.variables.intersection(empty))):
        at = {
            name: np.zeros_like(_ANY_VALUE) if name in used else _ANY_VALUE
            for name in law.variables
        }
        if not np.any(law.at(at)) and not front.has_tension:
            yield (
                f"The front's velocity is 0 when {used[0]} is, and {used[0]} is held at 0 there, "
                f"so it will not move. For a speed set by what arrives, use outflow({used[0]})."
            )


def _ambiguous_direction(case: Case) -> Iterator[str]:
    """Warn of a layer on a round wall, which may as well be meant to grow inward."""
    region, domain = case.problem.region, case.domain
    is_on_wall = region.front == region.wall and domain.rear is None
    if is_on_wall and region.round and region.wall > 0 and domain.grows is None:
        yield (
            f"The front starts on the wall at radius {region.wall:g}, and is taken to move away "
            'from the centre. Set domain.grows = "inward" if it moves towards the centre, or '
            '"outward" if this is meant.'
        )


def _ineffective_taxis(equations: Equations) -> Iterator[str]:
    for species in equations.species:
        for other, _ in species.taxis:
            if {species.side, equations.of(other).side} == {"inside", "beyond"}:
                yield (
                    f"species.{species.name}.taxis.{other} does nothing, since the two live on "
                    f'opposite sides of the front. Give {other} side = "both".'
                )
