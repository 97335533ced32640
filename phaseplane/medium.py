"""The diffusivity and reaction as a wave meets them, on its way from a carrying capacity K.

The density is measured by t = log((U + shift)/(K + shift)), which keeps its relative accuracy
however small it is. A shift is needed only where the wave must reach U = 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes, zeros
from freefront.model.expression import Expression, Operation, apply
from freefront.model.law import Law
from freefront.model.problem import Array

_SPARSE = np.array([1e-30, 1e-60])  # of the capacity: where limits at zero density are read
_KINK_OFFSET = 1e-13  # of the capacity: far enough from it to be on one side of a kink
_GAUSS = np.array([[0.5 - 12**-0.5], [0.5 + 12**-0.5]])


@dataclass(frozen=True)
class Medium:
    """The diffusivity and reaction, with the capacity from which an orbit leaves."""

    diffusivity: Law
    reaction: Law
    capacity: float
    shift: float = 0.0

    def density(self, t: Any) -> Any:
        return np.maximum(self.capacity * np.exp(t) + self.shift * np.expm1(t), 0.0)

    def beside(self, t: Any, side: Any) -> Any:
        """Return the density, but never so near the capacity that round-off could put it across."""
        return self.density(
            np.where(abs(t) < _KINK_OFFSET, np.where(side > 0, _KINK_OFFSET, -_KINK_OFFSET), t)
        )

    def coordinate(self, density: float) -> float:
        return math.log((density + self.shift) / (self.capacity + self.shift))

    @cached_property
    def reaction_slope(self) -> Law:
        return _derivative(self.reaction)

    @cached_property
    def _recovery_rates(self) -> Array:
        """The values of -R' just below the capacity, and just above."""
        rates = -self.reaction_slope(self.capacity * (1 + np.array([-_KINK_OFFSET, _KINK_OFFSET])))
        smooth = math.isclose(*rates, rel_tol=1e-8)
        return np.full(2, rates.mean()) if smooth else rates

    @property
    def recovery_rate(self) -> float:
        """The rate -R'(K) at which a uniform population grows back to its capacity."""
        return self.recovery_on(-1)

    def recovery_on(self, side: float) -> float:
        """Return -R' below the capacity if `side` < 0, above it if `side` > 0, or else the less."""
        rates = self._recovery_rates
        return float(rates[int(side > 0)] if side else rates.min())

    @property
    def has_kink(self) -> bool:
        """Whether the reaction has a kink at the capacity."""
        return self.recovery_on(-1) != self.recovery_on(1)

    @property
    def sides(self) -> tuple[float, ...]:
        """The ways in which an orbit can leave the capacity: -1 is downwards."""
        return (-1.0, 1.0) if self.recovery_on(1) > 0 else (-1.0,)

    def leaving(self, speed: Any, side: float) -> Any:
        """Return y at the saddle, which is the positive root of y^2 + c y + D R' = 0."""
        g = self.diffusivity(self.capacity) * self.recovery_on(side)
        larger = np.sqrt(speed**2 / 4 + g) + abs(speed) / 2
        return np.where(speed > 0, g / larger, larger)

    def zeros_on(self, side: float) -> list[float]:
        """Return the values of t at the reaction's other zeros, on one side of the capacity."""
        t = (self.coordinate(u) for u, _ in zeros(self.reaction))
        return [each for each in t if each * side > 1e-12]

    @cached_property
    def length(self) -> float:
        return math.sqrt(self.diffusivity(self.capacity) / self.recovery_rate)

    @cached_property
    def speed(self) -> float:
        return self.length * self.recovery_rate

    @cached_property
    def _kinks(self) -> Array:
        """The values of t where min, max, abs or a comparison switches in either law."""
        t = np.array([self.coordinate(u) for u in _kinks_of(self.diffusivity, self.reaction)])
        return t[abs(t) > 1e-12]

    def kinks_within(self, extent: float) -> Array:
        """Return the kinks between the capacity and t = `extent`, as fractions of the way."""
        return self._kinks[(self._kinks * extent > 0) & (abs(self._kinks) < abs(extent))] / extent

    def check(self) -> None:
        """Raise SolveError unless (K, 0) is a saddle, from which an orbit can be followed."""
        nearby = abs(self.reaction(self.capacity * (1 - 1e-4))) / (1e-4 * self.capacity)
        if not 1e-3 * nearby < self.recovery_rate < 1e3 * nearby:
            raise SolveError("the reaction has no finite, negative slope at its capacity.")
        if not 0 < self.diffusivity(self.capacity) < math.inf:
            raise SolveError("the diffusivity is not positive at the capacity.")

    def range_towards(self, limit: float) -> float:
        """Return how far t can go towards a limit with the laws defined and D positive."""

        def admitted(fraction: Array) -> Array:
            t = limit * fraction
            return ((self.diffusivity(self.density(t)) > 0) & np.isfinite(self.forcing(t))) - 0.5

        ends = sign_changes(admitted, np.geomspace(1e-9, 1 - 1e-12, 2000), passes=3)
        return limit * ends[0] * (1 - 1e-6) if ends.size else limit

    def forcing(self, t: Array) -> Array:
        """Return g = -D R / ((U + shift) t), which is positive at t = 0 and smooth through it."""
        u = self.density(t)
        rates = self.reaction(u)
        if self._cancels and (sparse := u < 1e-4 * self.capacity).any():
            rates[sparse] = u[sparse] * self.reaction_slope(u[sparse] * _GAUSS).mean(axis=0)
        g = -rates / ((u + self.shift) * t)
        if (near := abs(t) < 3e-4).any():
            # R is all round-off near its zero, so average its slope by two-point quadrature.
            inner = t[near] * _GAUSS
            slopes = self.reaction_slope(
                self.beside(inner, inner) if self.has_kink else self.density(inner)
            )
            g[near] = -np.mean(slopes * np.exp(inner - t[near]), axis=0)
        return self.diffusivity(u) * g

    @cached_property
    def _cancels(self) -> bool:
        """Whether R is lost in round-off near zero density though R' is not, as 1 - exp(-u) is."""
        u = self.capacity * _SPARSE
        slopes, rate = self.reaction_slope(u), self.reaction(u[0])
        if not math.isclose(*slopes, rel_tol=1e-9) or math.isclose(rate, slopes[0] * u[0]):
            return False
        return abs(rate) < 1e-14 * self.capacity * self.recovery_rate


def limit_at_zero(law: Law, capacity: float) -> float:
    """Return a law's limit at zero density from above, whatever it gives at zero itself."""
    near, nearer = law(capacity * _SPARSE)
    if abs(nearer) > 1.001 * abs(near):
        return math.copysign(math.inf, nearer)
    return float(nearer) if abs(nearer) > 0.999 * abs(near) else 0.0


def growth_of(diffusivity: Law, reaction: Law) -> Law:
    """Return the product D R, on which alone the speeds of waves depend."""
    return Law(apply("*", diffusivity.expression, reaction.expression))


def pulled_speed(diffusivity: Law, reaction: Law, capacity: float) -> float:
    """Return the speed of a pulled wave, which is 2 sqrt(D R/u) as u falls to zero."""
    growth = growth_of(diffusivity, reaction)
    stiffness = limit_at_zero(Law(apply("/", growth.expression, "u")), capacity)
    if math.isfinite(stiffness):  # the slope survives round-off that the ratio does not
        stiffness = limit_at_zero(growth.derivative(), capacity)
    return 2 * math.sqrt(max(stiffness, 0.0))


_derivative = lru_cache(maxsize=64)(Law.derivative)


@lru_cache(maxsize=64)
def _kinks_of(*laws: Law) -> list[float]:
    switches = {switch for law in laws for switch in _switches(law.expression)}
    return sorted({u for switch in switches for u, _ in zeros(Law(switch))})


def _switches(expression: Expression) -> Iterator[Expression]:
    """Yield expressions whose zeros are where this one stops being smooth."""
    if isinstance(expression, Operation):
        if expression.name == "abs":
            yield expression.operands[0]
        elif expression.name == "floor":
            yield apply("sin", apply("*", math.pi, expression.operands[0]))
        elif expression.name in ("min", "max", "<", "<="):
            yield apply("-", *expression.operands)
        for operand in expression.operands:
            yield from _switches(operand)
