"""The family of orbits that each front condition chooses among."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.phaseplane.branch import Branch, Node, Target
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import End, Orbit, solve_orbit
from freefront.phaseplane.piecewise import Piecewise, nodes_of

_LOWEST, _HIGHEST = math.log(1e-250), math.log(1e5)
"""The range of front densities that is searched, as log(U*/K)."""

_TOLERANCE = 1e-8
"""For log y along an orbit. The speed is superconvergent, and comes out near round-off."""


def steady_orbit(medium: Medium) -> Orbit:
    """The uniform state U = K, as the limit of ever shorter orbits."""
    log_y = Piecewise(np.array([0.0, 1.0]), np.array([[math.log(medium.speed)]]))
    return Orbit(medium, 0.0, 0.0, log_y, medium.speed, medium.speed)


class ConservingBranch(Branch):
    """The speed curve: mass-conserving fronts by x = log(U*/K). Interpolates log y at the front.

    The speed is a function of U* even where U* is not one of the speed, as with an Allee effect.
    """

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        steady = self._node(steady_orbit(medium))
        self.nodes = [steady]
        for limit in (_LOWEST, _HIGHEST):
            self.follow(steady, medium.range_towards(limit), self._spent)

    def _spent(self, node: Node) -> bool:
        """Whether the orbit all but turns back before the front, or is absurdly fast."""
        speed = abs(node.orbit.speed) / self.medium.speed
        return node.x != 0 and not 1e-6 * min(1.0, abs(node.x)) < speed < 1e8

    def solve(self, x: float, near: Node) -> Node:
        # As the speed of an invading wave levels off, y falls as 1/|x|.
        step = near.x * math.log(x / near.x) if max(x, near.x) < -1 else x - near.x
        shift = near.slope * step if x > 0 else math.log((1 + abs(near.x)) / (1 - x))
        speed = -x * math.exp(near.value + near.slope * step)
        guess = near.orbit.log_y.raised(shift)
        return self._node(solve_orbit(self.medium, End(x), speed, guess, _TOLERANCE))

    def _node(self, orbit: Orbit) -> Node:
        x = orbit.extent
        below, g, above = self.medium.forcing(x + np.array([-1e-5, 0.0, 1e-5]))
        if abs(x) < 1e-6:  # the general formula is 0/0, so expand about the steady state
            slope = (above - below) / (6e-5 * g) + 1 / 6
        else:
            slope = (g * orbit.response / orbit.front_y**3 - 1) / x
        return Node(x, orbit, math.log(orbit.front_y), slope)

    def reach(self, node: Node) -> float:
        step = min(0.5 + node.x / 2, 1.5) if node.x > 0 else 0.5 - node.x
        return min(step, 0.8 / abs(node.slope)) if node.slope else step

    def to_speed(self, x: Any, value: Any, slope: Any) -> tuple[Any, Any]:
        y = np.exp(value)
        return -x * y, -y * (1 + x * slope)


_cached = lru_cache(maxsize=16)(ConservingBranch)


def conserving_branch(medium: Medium) -> ConservingBranch:
    """The speed curve. It is the same for every velocity law, so a sweep computes it once."""
    return _cached(medium).copy()


class StefanBranch(Branch):
    """Orbits that end at t = `extent`, by x = log y there. Interpolates asinh of the speed.

    As y falls the speed rises. The family is followed from a very fast retreat until it has
    overtaken both zero and the target, which is a constant or a multiple of y.
    """

    def __init__(self, medium: Medium, density: float, target: Target) -> None:
        self.medium, self.target = medium, target
        self.extent = extent = medium.coordinate(density)
        if medium.range_towards(extent) != extent:
            raise SolveError("short of the front, a law is undefined or the diffusivity is zero.")
        breaks = np.linspace(0.0, 1.0, 1 + 2 ** math.ceil(math.log2(1 + abs(extent))))
        t = extent * nodes_of(breaks)
        fastest = 1e4 * max(medium.speed, math.sqrt(abs(medium.forcing(t) * t).max()))
        # At such a speed the reaction hardly matters, and F = -c (U - K).
        log_y = Piecewise.through(breaks, np.log(-fastest * np.expm1(-t) / t))
        first = self._node(math.log(-fastest * math.expm1(-extent) / extent), -fastest, log_y)
        self.nodes = [first]
        self.follow(first, math.log(1e-6 * medium.speed), self.overtaken)

    def overtaken(self, node: Node) -> bool:
        return node.orbit.speed > max(1e-6 * self.medium.speed, 1.01 * self.target(node.x)[0])

    def solve(self, x: float, near: Node) -> Node:
        speed, _ = self.to_speed(x, near.value + near.slope * (x - near.x), 0.0)
        return self._node(x, speed, near.orbit.log_y)

    def _node(self, x: float, speed: float, log_y: Piecewise) -> Node:
        orbit = solve_orbit(self.medium, End(self.extent, math.exp(x)), speed, log_y, _TOLERANCE)
        unit = self.medium.speed
        slope = orbit.response / math.hypot(unit, orbit.speed)
        return Node(x, orbit, math.asinh(orbit.speed / unit), slope)

    def reach(self, node: Node) -> float:
        return min(1.5, 1.5 / abs(node.slope)) if node.slope else 1.5

    def to_speed(self, x: Any, value: Any, slope: Any) -> tuple[Any, Any]:
        unit = self.medium.speed
        return unit * np.sinh(value), unit * np.cosh(value) * slope
