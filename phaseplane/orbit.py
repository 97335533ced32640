"""The orbit that leaves the saddle (K, 0), and the speed that makes it end as a front demands.

A monotone wave has a flux F = D U' that is a function of U, with F dF/dU + c F + D R = 0. Put
F = (U + shift) t y, and t = s T so that s runs from 0 at the saddle to 1 at the front:

    s y' + (1 + t) y + c - g(t)/y = 0.

Here y is positive and smooth whether the wave invades (T < 0), stands (T = 0) or recedes. The
unknowns log y and c are found together, by Newton's method on upwinded Legendre panels. That stays
well conditioned where shooting does not: as the front density nears 0, and where c is large.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from freefront.errors import SolveError
from freefront.model.problem import Array
from freefront.phaseplane.fronts import FrontState
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.piecewise import (
    NODES,
    POINTS,
    TO_SERIES,
    WEIGHTS,
    Piecewise,
    bisected,
    nodes_of,
    tails,
)

_LEFT, _RIGHT = legendre.legvander([-1.0, 1.0], POINTS - 1) @ TO_SERIES
_DERIVATIVE = legendre.legval(NODES, legendre.legder(TO_SERIES)).T
_LIFT = _LEFT / WEIGHTS
"""The weights with which a jump at a panel's left end enters the equations at its nodes."""


class EndCondition(NamedTuple):
    """The condition at the front, t = `extent`: constant + by_y y + by_speed c = 0."""

    extent: float
    constant: float
    by_y: float
    by_speed: float

    @classmethod
    def with_y(cls, extent: float, y: float) -> Self:
        return cls(extent, -y, 1.0, 0.0)

    def linearised(self, speed: float, log_y: float) -> tuple[float, float, float]:
        """Return the residual, and its derivatives by log y and by c, all divided by y."""
        y = np.exp(log_y)
        return (self.constant + self.by_speed * speed) / y + self.by_y, self.by_y, self.by_speed / y


@dataclass(frozen=True, eq=False)
class Orbit:
    """A solved orbit from the saddle to the front, with its speed."""

    medium: Medium
    end: EndCondition
    speed: float
    log_y: Piecewise
    front_y: float
    front_density: float
    response: Array
    """The derivatives of the speed and the front's log y by the end condition's residual."""

    @property
    def extent(self) -> float:
        return self.end.extent

    @property
    def front(self) -> FrontState:
        outflow = -(self.front_density + self.medium.shift) * self.extent * self.front_y
        return FrontState(self.front_density, outflow + 0.0, self.speed)

    @property
    def front_forcing(self) -> float:
        return float(self.medium.forcing(np.array([self.extent]))[0])

    @property
    def front_log_slope(self) -> float:
        """The derivative d(log y)/dt at the front."""
        t, y = self.extent, self.front_y
        if abs(t) > 1e-6:
            return -(1 + t + (self.speed - self.front_forcing / y) / y) / t
        # That is 0/0 at the saddle, so expand about it, on the orbit's own side.
        step = 1e-5 if t > 0 else -1e-5
        g, next_g, last_g = self.medium.forcing(t + step * np.arange(3.0))
        return ((4 * next_g - 3 * g - last_g) / (2 * step) - y**2) / (2 * y**2 + g)


def uniform_orbit(medium: Medium, speed: float, side: float = -1.0) -> Orbit:
    """Return the uniform state U = K, as the limit of ever shorter orbits."""
    y, end = float(medium.leaving(speed, side)), EndCondition(0.0, -speed, 0.0, 1.0)
    log_y = Piecewise(np.array([0.0, 1.0]), np.array([[math.log(y)]]))
    return Orbit(medium, end, speed, log_y, y, medium.capacity, np.full(2, np.nan))


def solve_orbit(
    medium: Medium, end: EndCondition, speed: float, log_y: Piecewise, tolerance: float
) -> Orbit:
    """Correct a guess at the speed and log y, refining until log y is within `tolerance`."""
    # A guess brings its halvings, which are short binary fractions, but not its kinks.
    halvings = log_y.breaks[log_y.breaks % 2.0**-40 == 0]
    breaks = np.union1d(halvings, medium.kinks_within(end.extent))
    while True:
        system = _Collocation(medium, end, breaks)
        values, speed, response = system.solve(log_y(system.s), speed)
        log_y = Piecewise.through(breaks, values)
        rough = (tails(values) > tolerance) | system.overdamped(values, speed)
        if not rough.any():
            y, density = np.exp(values[-1] @ _RIGHT), float(medium.density(end.extent))
            return Orbit(medium, end, speed, log_y, y, density, response)
        breaks = bisected(breaks, rough)


class _Collocation:
    """The equation for v = log y on one mesh: s v' + 1 + t + c/y - g/y^2 = 0."""

    def __init__(self, medium: Medium, end: EndCondition, breaks: Array) -> None:
        self.end, self.speed_scale = end, medium.speed
        self.s, self.half = nodes_of(breaks), np.diff(breaks)[:, None] / 2
        self.t = end.extent * self.s
        self.g = medium.forcing(self.t)
        # The first panel takes nothing from its left: at s = 0 the equation fixes y by itself.
        self.inflow = breaks[:-1, None] / self.half * _LIFT
        self.transport = (self.s / self.half)[..., None] * _DERIVATIVE
        self.transport += self.inflow[..., None] * _LEFT

    def solve(self, v: Array, c: float) -> tuple[Array, float, Array]:
        """Return log y, c and the response, which takes one more step to reach round-off."""
        size = math.inf
        for _ in range(25):
            dv, dc, response = self._newton_step(v, c)
            last, size = size, max(abs(dv).max(), abs(dc) / (abs(c) + self.speed_scale))
            if not size < math.inf:
                break
            damping = min(1.0, 0.7 / (size + 1e-300))
            v, c = v + damping * dv, c + damping * dc
            if size < 1e-11 or max(last, size) < 1e-7:
                return v, c, response
        raise SolveError("the wave's orbit did not converge. Check that the laws are smooth.")

    def overdamped(self, v: Array, c: float) -> np.ndarray:
        """Return the panels so long that the scheme would damp a disturbance that grows."""
        rate = (c - 2 * self.g * np.exp(-v)) * np.exp(-v) / self.s
        return (rate * self.half) @ WEIGHTS > 12

    def _newton_step(self, v: Array, c: float) -> tuple[Array, float, Array]:
        """Solve each panel in terms of its inflow and c, then join the panels' ends."""
        r, ends, n = np.exp(-v), v @ _RIGHT, len(v)
        residual = np.matmul(self.transport, (v - ends[:, None])[..., None])[..., 0]
        residual += self.inflow * np.diff(ends, prepend=0.0)[:, None]
        residual += 1 + self.t + (c - self.g * r) * r
        jacobian = self.transport + ((2 * self.g * r - c) * r)[..., None] * np.eye(POINTS)
        unit = abs(c) + self.speed_scale
        parts = _solve(jacobian, np.stack([-residual, self.inflow, -unit * r], axis=-1))
        own, by_inflow, by_speed = (_RIGHT @ parts).T

        miss, by_end, by_c = self.end.linearised(c, ends[-1])
        matrix, right = np.eye(n + 1), np.zeros((n + 1, 2))
        matrix[np.arange(1, n), np.arange(n - 1)] = -by_inflow[1:]
        matrix[:n, n], matrix[n, n - 1 :] = -by_speed, (by_end, by_c * unit)
        right[:n, 0], right[n] = own, (-miss, 1.0)
        step, response = _solve(matrix, right).T

        inflow = np.append(0.0, step[: n - 1])[:, None]
        dv = parts[..., 0] + parts[..., 1] * inflow + parts[..., 2] * step[n]
        return dv, unit * step[n], np.array([unit * response[n], response[n - 1]])


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
