"""The speed at which a population would spread into empty space, with no front to hold it.

That is the least speed of a wave from a capacity down to zero density. It is the limit of the speed
curve as the front's density vanishes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.model.equations import Equations
from freefront.model.equilibria import DENSITIES, carrying_capacities
from freefront.model.law import Law
from freefront.phaseplane.families import OutflowBranch, density_branch
from freefront.phaseplane.fronts import BulkLaws, bulk_of, dirichlet_front
from freefront.phaseplane.medium import Medium, growth_of, limit_at_zero, pulled_speed

_LEAST_SPEED = 1e-5  # in the medium's units: a speed curve that ends below this has turned back
_STILL = 1e-9  # likewise: the error of a speed at which neither state wins


class Spreading(NamedTuple):
    speed: float
    kind: str
    """The kind of spreading: pulled, pushed, bistable, sharp or unbounded."""


def spreading_speed(equations: Equations | BulkLaws, outward: float = 1.0) -> float | None:
    """Return the spreading speed along x, or against it if `outward` is -1.

    The answer is None where the phase plane cannot tell.
    """
    found = spreading(equations, outward)
    return found.speed if found else None


def spreading(equations: Equations | BulkLaws, outward: float = 1.0) -> Spreading | None:
    try:
        bulk = bulk_of(equations, outward)
    except InputError:
        return None
    found = _without_drift(bulk.diffusivity, bulk.reaction)
    return found and Spreading(found.speed + bulk.drift, found.kind)


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _without_drift(diffusivity: Law, reaction: Law) -> Spreading | None:
    capacities = carrying_capacities(reaction)
    scale = min(capacities, default=1.0)
    pulled = pulled_speed(diffusivity, reaction, scale)
    if pulled == math.inf or limit_at_zero(reaction, scale) > 0:
        return Spreading(math.inf, "unbounded")
    u = DENSITIES[: np.searchsorted(DENSITIES, max(capacities, default=math.inf))]
    if pulled and not (growth_of(diffusivity, reaction)(u) / u > pulled**2 / 4 * (1 + 1e-9)).any():
        return Spreading(pulled, "pulled")  # growth is fastest at the tip, as with Fisher's law
    try:
        speed = max(_limit(Medium(diffusivity, reaction, capacity)) for capacity in capacities)
    except (SolveError, ValueError):  # the last if there is no capacity
        return None
    if pulled and speed <= pulled:
        return Spreading(pulled, "pulled")
    if reaction(1e-9 * scale) < 0:
        return Spreading(speed, "bistable")
    return Spreading(speed, "pushed" if limit_at_zero(diffusivity, scale) else "sharp")


def _limit(medium: Medium) -> float:
    medium.check()
    speed = density_branch(medium).nodes[0].orbit.speed
    if (
        speed < _LEAST_SPEED * medium.speed
    ):  # empty space wins, and only a held front can follow that
        speed = OutflowBranch(medium, 0.0, dirichlet_front(0.0).motion).nodes[0].orbit.speed
    return float(speed) if abs(speed) > _STILL * medium.speed else 0.0
