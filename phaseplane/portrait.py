"""Find the equilibria and trajectories of U' = W, (D W)' = -c W - R, for phase portraits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import zeros
from freefront.model.problem import Array
from freefront.phaseplane.medium import Medium, growth_of, limit_at_zero

_START = 1e-7
"""The distance from the saddle at which a trajectory starts, relative to the capacity."""


class Equilibrium(NamedTuple):
    density: float
    kind: str
    """The type of the point: saddle, centre, degenerate, or a stable or unstable node or spiral."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The values of U and W = dU/dz at points z, which start from 0 next to the saddle."""

    z: Array
    density: Array
    gradient: Array


@np.errstate(all="ignore")
def equilibria(medium: Medium, speed: float) -> tuple[Equilibrium, ...]:
    reaction, capacity = medium.reaction, medium.capacity
    # Laws are read from above zero density, where u*log(u) and max(u, 0) have their meaning.
    stiffness = growth_of(medium.diffusivity, medium.reaction_slope)
    points = [(u, stiffness(u * (1 - 1e-13))) for u, _ in zeros(reaction)]
    if not limit_at_zero(reaction, capacity):
        points.insert(0, (0.0, limit_at_zero(stiffness, capacity)))
    return tuple(Equilibrium(u, _kind(speed, value)) for u, value in points)


def _kind(speed: float, stiffness: float) -> str:
    """Return the type of an equilibrium, from the roots of m^2 + c m + D R' = 0."""
    if stiffness < 0:
        return "saddle"
    if not 0 < stiffness < math.inf:
        return "degenerate"
    if speed == 0:
        return "centre"
    shape = "node" if speed**2 >= 4 * stiffness else "spiral"
    return f"stable {shape}" if speed > 0 else f"unstable {shape}"


@np.errstate(all="ignore")
def trajectory(medium: Medium, speed: float, rising: bool, top: float) -> Trajectory:
    """Shoot along the unstable manifold until it settles, or leaves -K < U < `top`."""
    from scipy.integrate import solve_ivp  # slow to import, and only pictures need it

    diffusivity, capacity = medium.diffusivity, medium.capacity
    y = float(medium.leaving(speed, 1 if rising and 1 in medium.sides else -1))
    top = medium.density(medium.range_towards(math.log(top / capacity)))
    bottom = _lowest_density(medium)

    last = 30 * diffusivity(capacity) / y + (80 * medium.length if speed else 0.0)

    def rates(_: float, state: Array) -> list[float]:
        """Return the rates of U, D U' and z per dz/D, in which a sharp front is not singular."""
        u = np.float64(min(max(state[0], bottom), top))
        return [state[1], -speed * state[1] - diffusivity(u) * medium.reaction(u), diffusivity(u)]

    def inside(_: float, state: Array) -> float:
        return min(state[0] - bottom, top - state[0], (1 - state[2] / last) * capacity)

    inside.terminal = True  # type: ignore[attr-defined]
    offset = (1 if rising else -1) * _START * capacity
    solution = solve_ivp(
        rates,
        (0.0, 1e6 * last / diffusivity(capacity)),
        [capacity + offset, y * offset, 0.0],
        method="LSODA",
        events=inside,
        dense_output=True,
        rtol=1e-10,
        atol=[1e-14 * capacity, 1e-14 * capacity * y, 1e-10 * last],
    )
    if not solution.success:
        raise SolveError(f"the trajectory at speed {speed:g} failed: {solution.message}")
    even = np.interp(np.linspace(0.0, solution.y[2, -1], 1500), solution.y[2], solution.t)
    density, flux, z = solution.sol(np.union1d(solution.t, even))
    return Trajectory(z, density, flux / diffusivity(density))


def _lowest_density(medium: Medium) -> float:
    """Return how low a trajectory is followed. Spirals go below zero if the laws allow."""
    below = -medium.capacity * np.linspace(0.0, 1.0, 50)
    if (medium.diffusivity(below) > 0).all() and np.isfinite(medium.reaction(below)).all():
        return -medium.capacity
    return medium.density(medium.range_towards(math.log(1e-4)))
