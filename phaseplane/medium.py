"""The diffusivity and reaction as a wave meets them, on its way from a carrying capacity K.

The density is measured by t = log((U + shift)/(K + shift)), which keeps its relative accuracy
however small it is. A shift is needed only where the wave must reach U = 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes, zeros
from freefront.model.expression import Expression, Operation, apply
from freefront.model.law import Law
from freefront.model.problem import Array


@dataclass(frozen=True)
class Medium:
    diffusivity: Law
    reaction: Law
    capacity: float
    shift: float = 0.0

    def density(self, t: Any) -> Any:
        return self.capacity * np.exp(t) + self.shift * np.expm1(t)

    def coordinate(self, density: float) -> float:
        return math.log((density + self.shift) / (self.capacity + self.shift))

    @cached_property
    def reaction_slope(self) -> Law:
        return self.reaction.derivative()

    @cached_property
    def recovery_rate(self) -> float:
        """-R'(K), the rate at which a uniform population returns to its capacity."""
        return -float(self.reaction_slope(self.capacity))

    @cached_property
    def length(self) -> float:
        return math.sqrt(self.diffusivity(self.capacity) / self.recovery_rate)

    @cached_property
    def speed(self) -> float:
        return self.length * self.recovery_rate

    @cached_property
    def _kinks(self) -> Array:
        """The values of t where min, max, abs or a comparison switches in either law."""
        laws = (self.diffusivity, self.reaction)
        switches = {switch for law in laws for switch in _switches(law.expression)}
        t = np.array([self.coordinate(u) for switch in switches for u, _ in zeros(Law(switch))])
        return t[abs(t) > 1e-12]

    def kinks_within(self, extent: float) -> Array:
        """The kinks between the capacity and t = `extent`, as fractions of the way."""
        return self._kinks[(self._kinks * extent > 0) & (abs(self._kinks) < abs(extent))] / extent

    def check(self) -> None:
        """Raise SolveError unless (K, 0) is a saddle, from which an orbit can be followed."""
        nearby = abs(self.reaction(self.capacity * (1 - 1e-4))) / (1e-4 * self.capacity)
        if not 1e-3 * nearby < self.recovery_rate < math.inf:
            raise SolveError("the reaction has no finite, negative slope at its capacity.")
        if not 0 < self.diffusivity(self.capacity) < math.inf:
            raise SolveError("the diffusivity is not positive at the capacity.")

    def range_towards(self, limit: float) -> float:
        """How far t can go towards a limit with the laws defined and the diffusivity positive."""

        def admitted(fraction: Array) -> Array:
            t = limit * fraction
            return ((self.diffusivity(self.density(t)) > 0) & np.isfinite(self.forcing(t))) - 0.5

        ends = sign_changes(admitted, np.geomspace(1e-9, 1 - 1e-12, 2000), passes=3)
        return limit * ends[0] * (1 - 1e-6) if ends.size else limit

    def forcing(self, t: Array) -> Array:
        """g = -D R / ((U + shift) t), which is positive at t = 0 and smooth through it."""
        u = self.density(t)
        g = -self.reaction(u) / ((u + self.shift) * t)
        if (near := abs(t) < 3e-4).any():
            # R is all round-off near its zero, so average its slope by two-point quadrature.
            inner = t[near] * np.array([[0.5 - 12**-0.5], [0.5 + 12**-0.5]])
            slopes = self.reaction_slope(self.density(inner))
            g[near] = -np.mean(slopes * np.exp(inner - t[near]), axis=0)
        return self.diffusivity(u) * g


def _switches(expression: Expression) -> Iterator[Expression]:
    """Expressions whose zeros are where this one stops being smooth."""
    if isinstance(expression, Operation):
        if expression.name == "abs":
            yield expression.operands[0]
        elif expression.name in ("min", "max", "<", "<="):
            yield apply("-", *expression.operands)
        for operand in expression.operands:
            yield from _switches(operand)
