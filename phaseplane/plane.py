"""The phase plane of a model: everything about its waves that needs no particular front."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from freefront.errors import InputError, SolveError
from freefront.model.equations import Equations
from freefront.model.equilibria import carrying_capacities
from freefront.model.problem import Array
from freefront.model.sections import Front, Model
from freefront.model.stating import plain_equations
from freefront.model.values import Number, Values
from freefront.phaseplane.branch import Node
from freefront.phaseplane.families import ConservingBranch, StefanBranch, conserving_branch
from freefront.phaseplane.fronts import WaveModel
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.portrait import Equilibrium, Trajectory, equilibria, trajectory
from freefront.phaseplane.regimes import RegimeMap, least_stable_slope, regime_map, tangent_slope


class Truncation(NamedTuple):
    """A point (U, dU/dz) at which a front cuts the trajectory off."""

    density: float
    gradient: float


class PhasePlane:
    """The trajectories that leave a carrying capacity: the one nearest `capacity`, or the largest.

    `model` and `parameters` are those of a case, and all results are in their units.
    """

    def __init__(
        self,
        model: Model | None = None,
        parameters: Mapping[str, Number] | None = None,
        capacity: float | None = None,
    ) -> None:
        self._medium = _medium(plain_equations(Front(velocity=0), model, parameters), capacity)

    @classmethod
    def of(cls, equations: Equations | WaveModel, capacity: float | None = None) -> Self:
        """The phase plane of checked equations, such as `case.problem.equations`."""
        plane = cls.__new__(cls)
        plane._medium = _medium(equations, capacity)
        return plane

    @property
    def capacity(self) -> float:
        return self._medium.capacity

    @property
    def length(self) -> float:
        """The model's own length, sqrt(-D/R') at capacity."""
        return self._medium.length

    @property
    def time(self) -> float:
        """The model's own time, -1/R' at capacity."""
        return 1 / self._medium.recovery_rate

    @cached_property
    @np.errstate(all="ignore")
    def _branch(self) -> ConservingBranch:
        return conserving_branch(self._medium)

    @property
    def density_range(self) -> tuple[float, float]:
        """The front densities over which the speed curve is known."""
        low, high = self._medium.density(self._branch.x[[0, -1]])
        return float(low), float(high)

    def speed(self, front_density: ArrayLike) -> Array:
        """The speed curve c(U*): the speed of the mass-conserving wave with this front density."""
        return np.vectorize(lambda u: self._node(u).orbit.speed, "d")(front_density)[()]

    def slope(self, front_density: ArrayLike) -> Array:
        """dc/dU* along the speed curve."""
        slope = np.vectorize(lambda u: tangent_slope(self._branch, self._node(u)), "d")
        return slope(front_density)[()]

    def front_densities(self, speed: float) -> tuple[float, ...]:
        """The inverse U*(c), ascending. Logistic growth gives one at most; an Allee effect two."""
        return tuple(point.density for point in self.truncations(speed))

    @np.errstate(all="ignore")
    def stable_slope(self, front_density: float) -> float:
        """A velocity law through this point of the curve is stable if f'(U*) exceeds this."""
        return least_stable_slope(self._branch, self._node(front_density))

    @np.errstate(all="ignore")
    def truncations(self, speed: float, density: float | None = None) -> tuple[Truncation, ...]:
        """Where a mass-conserving front, or a Stefan front of this `density`, ends the wave.

        The Stefan front's kappa is then -speed/gradient.
        """
        speed, medium = Values().number("speed", speed), self._medium

        def target(x: Array) -> tuple[Array, Array]:
            return speed + 0 * x, 0 * x

        if density is None:
            nodes = self._branch.copy().crossings(target) if speed else [self._branch.exact(0.0)]
            ends = [node.orbit.front_density for node in nodes]
            return tuple(Truncation(u, float(self.conserving_gradient(speed, u))) for u in ends)
        density = Values().non_negative("density", density)
        if density == medium.capacity or not medium.diffusivity(density) > 0:
            return ()
        # A fast wave bends towards U = 0 on the scale of the mass-conserving front's density.
        medium = replace(medium, shift=min((medium.capacity, *self.front_densities(speed))))
        branch = StefanBranch(medium, density, target)
        per_y = (density + medium.shift) * branch.extent / medium.diffusivity(density)
        orbits = [node.orbit for node in branch.crossings(target)]
        return tuple(Truncation(density, float(per_y * orbit.front_y)) for orbit in orbits)

    def equilibria(self, speed: float) -> tuple[Equilibrium, ...]:
        """Each equilibrium (U, 0) with U >= 0, and its type at this speed."""
        return equilibria(self._medium, Values().number("speed", speed))

    def trajectory(self, speed: float, rising: bool | None = None) -> Trajectory:
        """The whole trajectory from the capacity, past any front. It rises if `speed` < 0."""
        speed = Values().number("speed", speed)
        rising = speed < 0 if rising is None else rising
        top = 1.5 * max((2 * self.capacity, *self.front_densities(speed)))
        return trajectory(self._medium, speed, rising, top)

    @np.errstate(all="ignore")
    def conserving_gradient(self, speed: float, density: ArrayLike) -> Array:
        """W = -c U / D(U): the curve on which a front conserves mass."""
        u = np.asarray(density, dtype=float)
        return -speed * u / self._medium.diffusivity(u)

    def flow(self, speed: float, density: ArrayLike, gradient: ArrayLike) -> tuple[Array, Array]:
        """The vector field (dU/dz, dW/dz) at points (U, W)."""
        u, w = np.broadcast_arrays(np.asarray(density, float), np.asarray(gradient, float))
        law = self._medium.diffusivity
        return w, -(speed * w + law.derivative()(u) * w**2 + self._medium.reaction(u)) / law(u)

    @np.errstate(all="ignore")
    def regimes(self, alpha: ArrayLike, beta: ArrayLike) -> RegimeMap:
        """The waves of the law f = alpha u + beta, counted at each point of a grid."""
        return regime_map(self._branch.copy(), _axis("alpha", alpha), _axis("beta", beta))

    @np.errstate(all="ignore")
    def _node(self, density: float) -> Node:
        low, high = self.density_range
        if not low * (1 - 1e-12) <= density <= high * (1 + 1e-12):
            raise InputError(
                f"no wave is known with a front density of {density:g}. "
                f"Give one from {low:.3g} to {high:.3g}."
            )
        return self._branch.exact(math.log(density / self.capacity))


@np.errstate(all="ignore")
def _medium(given: Equations | WaveModel, capacity: float | None) -> Medium:
    equations = WaveModel.of(given)
    capacities = carrying_capacities(equations.reaction)
    if not capacities:
        raise InputError(
            "has no stable carrying capacity, so there are no waves. "
            "Give a reaction that falls through zero at a positive density.",
            key="model.reaction",
        )
    wanted = capacities[-1] if capacity is None else Values().positive("capacity", capacity)
    nearest = min(capacities, key=lambda found: abs(found - wanted))
    medium = Medium(equations.diffusivity, equations.reaction, nearest)
    try:
        medium.check()
    except SolveError as error:
        raise InputError(f"{error} The phase plane needs a saddle there.", key="model") from None
    return medium


def _axis(key: str, values: ArrayLike) -> Array:
    axis = np.atleast_1d(np.asarray(values, dtype=float))
    if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
        raise InputError("is not a list of finite numbers. Try numpy.linspace.", key=key)
    return axis
