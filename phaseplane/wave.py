"""One travelling wave. Its profile and stability are computed when first asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from freefront.errors import InputError
from freefront.model.problem import Array
from freefront.phaseplane.fronts import WaveFront
from freefront.phaseplane.orbit import Orbit
from freefront.phaseplane.stability import Linearisation
from freefront.phaseplane.wave_profile import WaveProfile

_NEUTRAL = 1e-9
"""The growth rate, relative to the reaction's, below which it cannot be told from zero."""
_SHORTEST = 1e4
"""The largest wavenumber, in the model's own units, at which round-off leaves six digits."""


@dataclass(frozen=True)
class Wave:
    """A wave u = U(x - speed t), with its front at z = 0 and `capacity` far behind it."""

    speed: float
    front_density: float
    capacity: float
    _orbit: Orbit = field(repr=False, compare=False)
    _front: WaveFront = field(repr=False)
    _eigenvalues: dict[float, complex | None] = field(
        default_factory=dict, repr=False, compare=False
    )

    @classmethod
    def of(cls, orbit: Orbit, front: WaveFront) -> Self:
        """Return the wave of an orbit. This is internal.

        A law that is flatter than the speed curve gives the speed more exactly than the orbit does.
        """
        at, speed = orbit.front, orbit.speed + front.drift
        free = at._replace(density=at.density if front.density is None else 0.0, speed=0.0)
        parts = free._replace(outflow=0.0), free._replace(density=0.0)
        if sum(abs(front.motion.change(at, part)) for part in parts) < 0.1 * orbit.medium.speed:
            speed = front.motion(at._replace(speed=-front.drift)) if orbit.extent else speed
        return cls(float(speed) + 0.0, at.density, orbit.medium.capacity, orbit, front)

    @property
    def outflow(self) -> float:
        """The diffusive flux -D dU/dz at the front."""
        return float(self._orbit.front.outflow)

    @property
    def stable(self) -> bool:
        """Whether small disturbances in one dimension die away. At a fold they do not."""
        return self.growth_rate < 0

    @property
    def growth_rate(self) -> float:
        """The leading eigenvalue other than translation, else the essential spectrum's edge."""
        rate = self.transverse_growth_rate(0.0)
        return rate if abs(rate) > _NEUTRAL * self._orbit.medium.recovery_rate else 0.0

    def transverse_growth_rate(self, wavenumber: float) -> float:
        """Return the growth rate of a ripple cos(ky). At k = 0 translation does not count."""
        eigenvalue = self.eigenvalue(wavenumber)
        return self._linearised(wavenumber).edge if eigenvalue is None else eigenvalue.real

    @np.errstate(all="ignore")
    def eigenvalue(self, wavenumber: float = 0.0) -> complex | None:
        """Return the leading eigenvalue, or None if none lies right of the essential spectrum."""
        if wavenumber not in self._eigenvalues:
            self._eigenvalues[wavenumber] = self._linearised(wavenumber).eigenvalue()
        return self._eigenvalues[wavenumber]

    @np.errstate(all="ignore")
    def eigenfunction(self, wavenumber: float = 0.0) -> Callable[[ArrayLike], Array] | None:
        """Return the leading mode's change in density as a function of z <= 0, with extreme 1."""
        if (eigenvalue := self.eigenvalue(wavenumber)) is None:
            return None
        mode = self._linearised(wavenumber).eigenfunction(eigenvalue)
        return lambda z: mode(self._behind(z))

    @np.errstate(all="ignore")
    def profile(self, z: ArrayLike) -> Array:
        """Return the density U(z) at any z <= 0."""
        z = self._behind(z)
        # Round-off must not carry the density past the front's, which may be exactly zero.
        low, high = sorted((self.front_density, self.capacity))
        return np.where(z < 0, self._shape.density(z).clip(low, high), self.front_density)[()]

    @cached_property
    def _shape(self) -> WaveProfile:
        return WaveProfile(self._orbit)

    def _behind(self, z: ArrayLike) -> Array:
        z = np.asarray(z, dtype=float)
        if not (z < 1e-9 * self._orbit.medium.length).all():
            raise InputError("the wave lies behind its front. Give values of 0 or less.", key="z")
        return np.minimum(z, 0.0)

    def _linearised(self, wavenumber: float) -> Linearisation:
        limit = _SHORTEST / self._orbit.medium.length
        if not math.fabs(wavenumber) <= limit:
            raise InputError(
                f"{wavenumber:g} is too large to resolve. Give at most {limit:.3g}.",
                key="wavenumber",
            )
        return Linearisation(self._shape, self._front, math.fabs(wavenumber))
