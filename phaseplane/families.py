"""The family of orbits that a front's balance leaves: by its density, or else by its outflow."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from freefront.errors import SolveError
from freefront.phaseplane.branch import Branch, ContinuationPoint
from freefront.phaseplane.fronts import CONSERVING, FrontRelation, FrontState
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import EndCondition, Orbit, solve_orbit, uniform_orbit
from freefront.phaseplane.piecewise import Piecewise, nodes_of

LOWEST, HIGHEST = math.log(1e-250), math.log(1e5)
"""The range of front densities that is searched, as log(U*/K)."""

TOLERANCE = 1e-8
"""The tolerance of log y along an orbit. The speed is superconvergent, to near round-off."""

_FLATTEST = 1e-6  # y at the front, in the medium's units, of an orbit that all but turns back
_FASTEST = 1e8
_STEEPEST = 1e12  # outflow over density, past which the front is as good as held at zero
_FAST_RETREAT = 1e4  # a speed at which the reaction hardly matters, so that the orbit is known
_BESIDE = 1e-9  # how far from a kink at the capacity each side's slope is taken


class DensityBranch(Branch):
    """The fronts that obey a balance, by x = log(U*/K). Its second value is log y at the front.

    The speed is a function of U* even where U* is not one of the speed, as with an Allee effect.
    """

    def __init__(self, medium: Medium, balance: FrontRelation) -> None:
        self.medium, self.balance = medium, balance
        end = self._end(0.0)
        if not math.isfinite(speed := -end.constant / end.by_speed):
            raise SolveError("the flux at the front is not defined at the capacity.")
        self.uniform = uniform_orbit(medium, speed + 0.0)
        self.nodes = [self._start(side) for side in medium.sides]
        if not medium.has_kink:
            del self.nodes[1:]
        self.unfinished: list[float] = []
        """The sides, -1 below the capacity and 1 above, on which it ends short of its range."""
        for side in medium.sides:
            limit = medium.range_towards(HIGHEST if side > 0 else LOWEST)
            last = -1 if side > 0 else 0
            self.follow(self.nodes[last], limit, self._is_at_limit)
            if self.nodes[last].x != limit:
                self.unfinished.append(side)

    def up_to(self, x: float) -> Self:
        """Return a copy of the family that ends at x."""
        twin = self.copy()
        twin.nodes = [node for node in twin.nodes if node.x <= x]
        twin.unfinished = sorted({*self.unfinished, 1.0})
        return twin

    def _start(self, side: float) -> ContinuationPoint:
        x, speed = side * _BESIDE if self.medium.has_kink else 0.0, self.uniform.speed
        guess = uniform_orbit(self.medium, speed, side).log_y
        return self._node(solve_orbit(self.medium, self._end(x), speed, guess, TOLERANCE))

    def _is_at_limit(self, node: ContinuationPoint) -> bool:
        """Return whether the orbit all but turns back, or is absurdly fast or steep."""
        unit, x = self.medium.speed, abs(node.x)
        steepness = x * node.orbit.front_y / unit
        ordinary = _FLATTEST * min(1.0, x) <= steepness < _STEEPEST
        return not (ordinary and abs(node.orbit.speed) < _FASTEST * unit)

    def _end(self, x: float) -> EndCondition:
        """Return the balance at x, which is linear in the outflow -U x y and in the speed."""
        at = FrontState(u := self.medium.density(x), 0.0, 0.0)
        by_outflow, by_speed = (self.balance.partial(name, at) for name in "wc")
        return EndCondition(x, self.balance(at) / u, -x * by_outflow, by_speed / u)

    def solve(self, x: float, near: ContinuationPoint) -> ContinuationPoint:
        # As the speed of an invading wave levels off, y falls as 1/|x|.
        step = near.x * math.log(x / near.x) if max(x, near.x) < -1 else x - near.x
        shift = near.slope[1] * step if x > 0 else math.log((1 + abs(near.x)) / (1 - x))
        speed, _ = self.to_speed(near.value + near.slope * step, near.slope)
        guess = near.orbit.log_y.raised(shift)
        return self._node(solve_orbit(self.medium, self._end(x), speed, guess, TOLERANCE))

    def through(self, orbit: Orbit) -> ContinuationPoint:
        """Return the node of an orbit that obeys the balance, however it was found."""
        end = self._end(orbit.extent)
        return self._node(solve_orbit(self.medium, end, orbit.speed, orbit.log_y, TOLERANCE))

    def _node(self, orbit: Orbit) -> ContinuationPoint:
        unit, at, y = self.medium.speed, orbit.front, orbit.front_y
        by_density, by_outflow = (self.balance.partial(name, at) for name in "uw")
        # How the end's residual changes as the same orbit is followed farther.
        miss = (by_density + by_outflow * at.speed - by_outflow * orbit.front_forcing / y) / y
        of_speed, of_log_y = -miss * orbit.response
        value = np.array([math.asinh(at.speed / unit), math.log(y)])
        slope = np.array([of_speed / math.hypot(unit, at.speed), of_log_y + orbit.front_log_slope])
        if not np.isfinite(slope).all():
            raise SolveError("the flux at the front has no finite slope.")
        return ContinuationPoint(orbit.extent, orbit, value, slope)

    def reach(self, node: ContinuationPoint) -> float:
        step = min(0.5 + node.x / 2, 1.5) if node.x > 0 else 0.5 - node.x
        return min(step, 0.8 / abs(node.slope[1])) if node.slope[1] else step

    def to_front(self, x: Any, value: Any, slope: Any) -> tuple[FrontState, FrontState]:
        u, y, (speed, rise) = self.medium.density(x), np.exp(value[1]), self.to_speed(value, slope)
        rates = FrontState(u, -u * y * (1 + x + x * slope[1]), rise)
        return FrontState(u, -u * x * y, speed), rates


_cached = lru_cache(maxsize=16)(DensityBranch)


def density_branch(medium: Medium, balance: FrontRelation = CONSERVING.balance) -> DensityBranch:
    """Return the speed curve. It serves every velocity law, so a sweep computes it once."""
    return _cached(medium, balance).copy()


class OutflowBranch(Branch):
    """The fronts of one density, by x = log |outflow| in the medium's units.

    As the outflow falls the speed rises. The family is followed from a very fast retreat until it
    has left the front's law behind for good.
    """

    def __init__(self, medium: Medium, density: float, motion: FrontRelation) -> None:
        self.medium, self.density, self.motion = medium, density, motion
        self._unit = math.copysign(medium.capacity * medium.speed, medium.capacity - density)
        shifted = replace(medium, shift=medium.capacity)
        extent = shifted.coordinate(density)
        if shifted.range_towards(extent) != extent:
            raise SolveError("short of the front, a law is undefined or the diffusivity is zero.")
        breaks = np.linspace(0.0, 1.0, 1 + 2 ** math.ceil(math.log2(1 + abs(extent))))
        t = extent * nodes_of(breaks)
        speed = -_FAST_RETREAT * max(medium.speed, math.sqrt(abs(shifted.forcing(t) * t).max()))
        # At such a speed F = -c (U - K).
        log_y = Piecewise.through(breaks, np.log(speed * np.expm1(-t) / t))
        x = math.log(speed * (density - medium.capacity) / self._unit)
        self.nodes = [self._node(x, self._shifted(x), speed, log_y)]
        self.finished = self.follow(self.nodes[0], LOWEST, self._is_at_limit)

    def overtaken(self, node: ContinuationPoint) -> bool:
        """Return whether an orbit is faster than the front's law, at its outflow and any less."""
        at = node.orbit.front
        outflows = at.outflow * np.append(np.linspace(1, 0, 200), np.geomspace(1e-2, 1e-30, 200))
        gaps = self.motion(FrontState(self.density, outflows, np.full(outflows.size, at.speed)))
        return not (gaps > -0.01 * abs(at.speed) - _FLATTEST * self.medium.speed).any()

    def _is_at_limit(self, node: ContinuationPoint) -> bool:
        flat = node.orbit.front_y < _FLATTEST * self.medium.speed
        return flat or (node.orbit.speed > 0 and self.overtaken(node))

    def _shifted(self, x: float) -> Medium:
        """Return the medium, shifted by the density over which a small outflow bends a wave."""
        return replace(self.medium, shift=self.medium.capacity * math.exp(min(x, 0.0)))

    def solve(self, x: float, near: ContinuationPoint) -> ContinuationPoint:
        step = near.x * math.log(x / near.x) if self._in_tail(max(x, near.x)) else x - near.x
        speed, _ = self.to_speed(near.value + near.slope * step, near.slope)
        medium = self._shifted(x)
        stretch = (1 + abs(near.orbit.extent)) / (1 + abs(medium.coordinate(self.density)))
        return self._node(x, medium, speed, near.orbit.log_y.raised(math.log(stretch)))

    def _node(self, x: float, medium: Medium, speed: float, log_y: Piecewise) -> ContinuationPoint:
        extent, unit = medium.coordinate(self.density), medium.speed
        y = -self._unit * math.exp(x) / ((self.density + medium.shift) * extent)
        orbit = solve_orbit(medium, EndCondition.with_y(extent, y), speed, log_y, TOLERANCE)
        orbit = replace(orbit, front_density=self.density)
        slope = orbit.response[0] / math.hypot(unit, orbit.speed)
        return ContinuationPoint(
            x, orbit, np.array([math.asinh(orbit.speed / unit), x]), np.array([slope, 1.0])
        )

    def _in_tail(self, x: float) -> bool:
        return x < -1 and self.density < self.medium.capacity * math.exp(x)

    def reach(self, node: ContinuationPoint) -> float:
        step = 1.5
        if self._in_tail(node.x):
            step = max(step, min(-node.x, node.x - np.log(self.density / self.medium.capacity)))
        return min(step, 1.5 / abs(node.slope[0])) if node.slope[0] else step

    def to_front(self, x: Any, value: Any, slope: Any) -> tuple[FrontState, FrontState]:
        outflow, (speed, rise) = self._unit * np.exp(x), self.to_speed(value, slope)
        return FrontState(self.density, outflow, speed), FrontState(0.0, outflow, rise)
