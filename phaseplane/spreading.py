"""How fast a population would spread into empty space, with no front to hold it back.

That is the least speed of a wave from a capacity down to zero density (van Saarloos, Physics
Reports 386, 2003). It is the limit of the speed curve as the front's density vanishes.
"""

import math
from functools import lru_cache

import numpy as np

from freefront.errors import SolveError
from freefront.model.equations import Equations
from freefront.model.equilibria import DENSITIES, carrying_capacities
from freefront.model.expression import apply
from freefront.model.law import Law
from freefront.phaseplane.families import StefanBranch, conserving_branch
from freefront.phaseplane.medium import Medium


def spreading_speed(equations: Equations, outward: float = 1.0) -> float | None:
    """Along x if `outward` is 1, and against it if -1. None if the phase plane cannot tell."""
    species, *others = equations.species
    laws = [law.given({species.name: "u"}) for law in (species.diffusivity, species.reaction)]
    if others or not species.drift.is_constant or any(law.variables - {"u"} for law in laws):
        return None
    speed = _spreading(*laws)
    return None if speed is None else speed + outward * species.drift.at({})


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _spreading(diffusivity: Law, reaction: Law) -> float | None:
    capacities = carrying_capacities(reaction)
    growth = Law(apply("*", diffusivity.expression, reaction.expression))
    sparse = min(capacities, default=1.0) * np.array([1e-30, 1e-60])
    near, nearer = growth(sparse) / sparse
    if nearer > 1.001 * near > 0:
        return math.inf
    stiffness = max(float(growth.derivative()(sparse[1])), 0.0)
    pulled = 2 * math.sqrt(stiffness)
    u = DENSITIES[max(capacities, default=math.inf) > DENSITIES]
    if stiffness and not (growth(u) / u > stiffness * (1 + 1e-9)).any():
        return pulled
    try:
        speeds = [_limit(Medium(diffusivity, reaction, capacity)) for capacity in capacities]
    except SolveError:
        return None
    return max(speeds + [pulled] * (stiffness > 0)) if speeds else None


def _limit(medium: Medium) -> float:
    medium.check()
    speed = conserving_branch(medium).nodes[0].orbit.speed
    if speed > 1e-5 * medium.speed:
        return float(speed)
    shifted = Medium(medium.diffusivity, medium.reaction, medium.capacity, 1e-3 * medium.capacity)
    return float(StefanBranch(shifted, 0.0, lambda x: (math.inf, 0.0)).nodes[0].orbit.speed)
