"""Equilibria and whole trajectories of U' = W, (D W)' = -c W - R, for drawing phase portraits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import zeros
from freefront.model.problem import Array
from freefront.phaseplane.medium import Medium

_START = 1e-7
"""How near the saddle, relative to the capacity, a trajectory starts."""


class Equilibrium(NamedTuple):
    density: float
    kind: str
    """saddle, centre, degenerate, or a stable or unstable node or spiral."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """U and W = dU/dz at points z, which start from 0 next to the saddle."""

    z: Array
    density: Array
    gradient: Array


@np.errstate(all="ignore")
def equilibria(medium: Medium, speed: float) -> tuple[Equilibrium, ...]:
    densities = [0.0] * int(medium.reaction(0.0) == 0) + [u for u, _ in zeros(medium.reaction)]
    return tuple(
        Equilibrium(u, _kind(speed, medium.diffusivity(u) * medium.reaction_slope(u)))
        for u in densities
    )


def _kind(speed: float, stiffness: float) -> str:
    """From the roots of m^2 + c m + D R' = 0."""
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
    y = math.hypot(speed / 2, medium.speed) - speed / 2
    top = medium.density(medium.range_towards(math.log(top / capacity)))
    bottom = _lowest_density(medium)

    def rates(_: float, state: Array) -> list[float]:
        u = min(max(state[0], bottom), top)
        gradient = state[1] / diffusivity(u)
        return [gradient, -speed * gradient - medium.reaction(u)]

    def inside(_: float, state: Array) -> float:
        return (state[0] - bottom) * (top - state[0])

    inside.terminal = True  # type: ignore[attr-defined]
    offset = (1 if rising else -1) * _START * capacity
    solution = solve_ivp(
        rates,
        (0.0, 30 * diffusivity(capacity) / y + (80 * medium.length if speed else 0.0)),
        [capacity + offset, y * offset],
        method="LSODA",
        events=inside,
        dense_output=True,
        rtol=1e-10,
        atol=[1e-14 * capacity, 1e-14 * capacity * y],
    )
    if not solution.success:
        raise SolveError(f"the trajectory at speed {speed:g} failed: {solution.message}")
    z = np.union1d(solution.t, np.linspace(0.0, solution.t[-1], 1500))
    density, flux = solution.sol(z)
    return Trajectory(z, density, flux / diffusivity(density))


def _lowest_density(medium: Medium) -> float:
    """Spirals swing below zero. They are followed there if the laws make sense."""
    below = -medium.capacity * np.linspace(0.0, 1.0, 50)
    if (medium.diffusivity(below) > 0).all() and np.isfinite(medium.reaction(below)).all():
        return -medium.capacity
    return medium.density(medium.range_towards(math.log(1e-4)))
