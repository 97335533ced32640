"""The phase plane of a model: everything about its waves that needs no particular front."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from freefront.errors import InputError, SolveError
from freefront.model.build_equations import plain_equations
from freefront.model.equations import Equations
from freefront.model.equilibria import carrying_capacities
from freefront.model.problem import Array
from freefront.model.sections import Front, Model
from freefront.model.values import Number, Values
from freefront.phaseplane.branch import Branch, ContinuationPoint
from freefront.phaseplane.detached import detached_fronts
from freefront.phaseplane.families import DensityBranch, OutflowBranch, density_branch
from freefront.phaseplane.fronts import (
    CONSERVING,
    BulkLaws,
    FrontState,
    WaveFront,
    bulk_of,
    dirichlet_front,
)
from freefront.phaseplane.medium import Medium
from freefront.phaseplane.orbit import Orbit
from freefront.phaseplane.portrait import Equilibrium, Trajectory, equilibria, trajectory
from freefront.phaseplane.regimes import RegimeMap, least_stable_slope, regime_map, tangent_slope
from freefront.phaseplane.search import orbits_of


class Truncation(NamedTuple):
    """A point (U, dU/dz) at which a front cuts the trajectory off."""

    density: float
    gradient: float


class PhasePlane:
    """The trajectories that leave a carrying capacity: the one nearest `capacity`, or the largest.

    `model` and `parameters` are those of a case, and all results are in their units. Speeds
    include the drift.
    """

    def __init__(
        self,
        model: Model | None = None,
        parameters: Mapping[str, Number] | None = None,
        capacity: float | None = None,
    ) -> None:
        bulk = bulk_of(plain_equations(Front(velocity=0), model, parameters))
        self._medium, self._drift = _medium(bulk, capacity), bulk.drift

    @classmethod
    def of(cls, equations: Equations | BulkLaws, capacity: float | None = None) -> Self:
        """Return the phase plane of checked equations, such as `case.problem.equations`."""
        plane, bulk = cls.__new__(cls), bulk_of(equations)
        plane._medium, plane._drift = _medium(bulk, capacity), bulk.drift
        return plane

    @property
    def capacity(self) -> float:
        return self._medium.capacity

    @property
    def drift(self) -> float:
        """The speed of the uniform state, behind a front that conserves mass."""
        return self._drift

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
    def _branch(self) -> DensityBranch:
        return density_branch(self._medium)

    @property
    def density_range(self) -> tuple[float, float]:
        """The front densities over which the speed curve is known."""
        low, high = self._medium.density(self._branch.x[[0, -1]])
        return float(low), float(high)

    def speed(self, front_density: ArrayLike) -> Array:
        """Return c(U*), the speed of the mass-conserving wave with this front density."""
        speed = np.vectorize(lambda u: self._node(u).orbit.speed + self._drift, "d")
        return speed(front_density)[()]

    def slope(self, front_density: ArrayLike) -> Array:
        """Return dc/dU* along the speed curve."""
        slope = np.vectorize(lambda u: tangent_slope(self._branch, self._node(u)), "d")
        return slope(front_density)[()]

    def front_densities(self, speed: float) -> tuple[float, ...]:
        """Return the inverse U*(c), ascending. Logistic growth has one at most; Allee's two."""
        return tuple(point.density for point in self.truncations(speed))

    @np.errstate(all="ignore")
    def stable_slope(self, front_density: float, speed: float | None = None) -> float:
        """Return the f'(U*) above which a velocity law through this point of the curve is stable.

        `speed` is needed only for a point on a part of the curve that `speed(U)` does not give.
        """
        if speed is None:
            return least_stable_slope(self._branch, self._node(front_density))
        orbits = self._orbits(CONSERVING.moving_at(self._relative(speed)))
        nearest = min(orbits, key=lambda o: abs(o.front_density - front_density), default=None)
        if nearest is None or not math.isclose(nearest.front_density, front_density, rel_tol=1e-3):
            return self.stable_slope(front_density)
        return least_stable_slope(self._branch, self._branch.through(nearest))

    @np.errstate(all="ignore")
    def truncations(self, speed: float, density: float | None = None) -> tuple[Truncation, ...]:
        """Return where a mass-conserving front, or a Stefan front of this `density`, ends a wave.

        The Stefan front's kappa is then -speed/gradient.
        """
        medium, front = self._medium, CONSERVING
        if density is not None:
            front = dirichlet_front(density := Values().non_negative("density", density))
            if density == medium.capacity or not medium.diffusivity(density) > 0:
                return ()
        ends = self.fronts(front, speed=speed)
        return tuple(Truncation(u, float(-w / medium.diffusivity(u)) + 0.0) for u, w, _ in ends)

    @np.errstate(all="ignore")
    def fronts(
        self, front: WaveFront, *, speed: float | None = None, density: float | None = None
    ) -> list[FrontState]:
        """Return each wave's end under this condition, at a speed or a density.

        This is internal.
        """
        still = replace(front, drift=0.0)
        if speed is not None:
            ends = [o.front for o in self._orbits(still.moving_at(self._relative(speed)))]
            return sorted(FrontState(float(u), float(w), speed) for u, w, _ in ends)
        assert density is not None
        orbits = (
            self._orbits(still.with_density(density, self._medium.speed)) if density > 0 else []
        )
        return sorted(FrontState(density, o.front.outflow, o.speed + self._drift) for o in orbits)

    @np.errstate(all="ignore")
    def family(self, front: WaveFront, fastest: float) -> list[FrontState]:
        """Return the ends of all waves under this condition, up to a speed. This is internal.

        The first is a curve. Any others are loose points of curves that do not join it.
        """
        curve: Branch
        if front.density is None:
            branch = density_branch(self._medium, front.balance)
            parts, curve = detached_fronts(branch), branch
        else:
            parts, motion = [], front.moving_at(fastest).motion
            curve = OutflowBranch(self._medium, front.density, motion)
        parts.insert(0, curve.fronts(curve.grid())[0])
        return [part._replace(speed=part.speed + self._drift) for part in parts]

    def _orbits(self, front: WaveFront) -> list[Orbit]:
        found = orbits_of(self._medium, front)
        if not found.searched:
            raise SolveError(found.omissions[0])
        return found.orbits

    def _relative(self, speed: float) -> float:
        """Return a speed in the frame that drifts with the population."""
        return Values().number("speed", speed) - self._drift

    def equilibria(self, speed: float) -> tuple[Equilibrium, ...]:
        """Return each equilibrium (U, 0) with U >= 0, and its type at this speed."""
        return equilibria(self._medium, self._relative(speed))

    def trajectory(
        self, speed: float, rising: bool | None = None, *, reach: float = 0.0
    ) -> Trajectory:
        """Return the whole trajectory from the capacity, past any front. It rises if `speed` < 0.

        If it rises without end, it is followed at least to the density `reach`.
        """
        relative = self._relative(speed)
        top = 1.5 * max((2 * self.capacity, reach, *self.front_densities(speed)))
        return trajectory(self._medium, relative, relative < 0 if rising is None else rising, top)

    def conserving_gradient(self, speed: float, density: ArrayLike) -> Array:
        """Return W = -c U / D(U), the curve on which a front conserves mass."""
        return self.gradient(density, (speed - self._drift) * np.asarray(density))

    @np.errstate(all="ignore")
    def gradient(self, density: ArrayLike, outflow: ArrayLike) -> Array:
        """Return the gradient W at which the outflow -D W is as given."""
        return -np.asarray(outflow) / self._medium.diffusivity(np.asarray(density, dtype=float))

    def flow(self, speed: float, density: ArrayLike, gradient: ArrayLike) -> tuple[Array, Array]:
        """Return the vector field (dU/dz, dW/dz) at points (U, W)."""
        u, w = np.broadcast_arrays(np.asarray(density, float), np.asarray(gradient, float))
        law, speed = self._medium.diffusivity, speed - self._drift
        return w, -(speed * w + law.derivative()(u) * w**2 + self._medium.reaction(u)) / law(u)

    @np.errstate(all="ignore")
    def regimes(self, alpha: ArrayLike, beta: ArrayLike) -> RegimeMap:
        """Return the waves of the law f = alpha u + beta, counted at each point of a grid."""
        axes = _axis("alpha", alpha), _axis("beta", beta)
        return regime_map(self._branch.copy(), *axes, self._drift)

    @np.errstate(all="ignore")
    def _node(self, density: float) -> ContinuationPoint:
        low, high = self.density_range
        if not low * (1 - 1e-12) <= density <= high * (1 + 1e-12):
            raise InputError(
                f"no wave is known with a front density of {density:g}. "
                f"Give one from {low:.3g} to {high:.3g}."
            )
        return self._branch.exact(math.log(density / self.capacity))


@np.errstate(all="ignore")
def _medium(equations: BulkLaws, capacity: float | None) -> Medium:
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
