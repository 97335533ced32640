"""An orbit laid out in space: the density and flux at each distance behind the front."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.problem import Array
from freefront.phaseplane.orbit import Orbit, solve_orbit
from freefront.phaseplane.piecewise import integral_from_right, nodes_of

_ORIGIN = np.zeros(1)
_AT_ONCE = 4000  # points, whose series then stay in the cache. A 2D start asks for a million


class WaveSamples(NamedTuple):
    """The wave at some points. The flux is in logs, since its size may span 250 decades."""

    density: Array
    log_flux: Array
    """The logarithm of |D U'| / (U* + shift)."""
    drift: Array
    """The integral of c/D from the front."""


class _Distance:
    """The integral of h(s)/s from the front, s = 1, as a function of log s; and its inverse."""

    def __init__(self, h: Callable[[Array], Array], breaks: Array) -> None:
        self.h = h
        (self.limit,) = h(_ORIGIN)
        self.rest = integral_from_right(lambda s: (h(s) - self.limit) / s, breaks, self.limit)
        self._log_s = np.log(np.union1d(nodes_of(self.rest.breaks), np.geomspace(1e-20, 1, 80)))
        self.table = np.maximum.accumulate(self(self._log_s))

    def __call__(self, log_s: Array) -> Array:
        return self.limit * log_s + self.rest(np.exp(log_s))

    def invert(self, z: Array) -> Array:
        """Return log s at each distance."""
        if np.size(z) > _AT_ONCE:
            parts = np.array_split(z.ravel(), 1 + z.size // _AT_ONCE)
            return np.concatenate([*map(self._inverse, parts)]).reshape(z.shape)
        return self._inverse(z)

    def _inverse(self, z: Array) -> Array:
        """Invert the integral by Newton's method, within the bracket that the table gives."""
        inside = np.clip(z, self.table[0], self.table[-1])
        index = np.searchsorted(self.table[1:-1], inside)
        low, high = self._log_s[index], self._log_s[index + 1]
        log_s = np.interp(inside, self.table, self._log_s)
        for _ in range(30):
            miss = self(log_s) - inside
            slope = np.maximum(self.h(np.exp(log_s)), 1e-300)  # it is zero at a sharp front
            log_s = np.clip(log_s - miss / slope, low, high)
            if (abs(miss) < 1e-9 * (np.minimum(slope, self.limit) - inside)).all():
                break
        if not (abs(miss) < 1e-9 * (self.limit - inside)).all():
            raise SolveError("the wave's profile did not converge. Check that the laws are smooth.")
        return log_s + np.minimum(z - inside, 0.0) / self.limit


class WaveProfile:
    """An orbit as a function of position, from integrating dz = D ds / (s y) and inverting.

    It also lays the wave out by a stretched distance, whose step is dz D(K)/D. In that the wave is
    smooth even at a front where D is zero.
    """

    def __init__(self, orbit: Orbit) -> None:
        medium, extent, density = orbit.medium, orbit.extent, orbit.front_density
        if extent:
            finer = solve_orbit(medium, orbit.end, orbit.speed, orbit.log_y, 1e-11)
            orbit = replace(finer, front_density=density)
        self.orbit, self.diffusivity = orbit, float(medium.diffusivity(medium.capacity))

        def stride(s: Array) -> Array:
            return medium.diffusivity(medium.density(extent * s)) * np.exp(-orbit.log_y(s))

        def stretched_stride(s: Array) -> Array:
            return self.diffusivity * np.exp(-orbit.log_y(s))

        self._position = self._stretched = _Distance(stretched_stride, orbit.log_y.breaks)
        if not medium.diffusivity.is_constant:
            self._position = _Distance(stride, orbit.log_y.breaks)

    @property
    def depth(self) -> float:
        """The stretched distance at which the density is at capacity to within round-off."""
        return -float(self._stretched.table[0])

    @property
    def kinks(self) -> Array:
        """The stretched positions at which a law is not smooth."""
        return self._stretched(np.log(self.orbit.medium.kinks_within(self.orbit.extent)))

    def density(self, z: Array) -> Array:
        return self.orbit.medium.density(self.orbit.extent * np.exp(self._position.invert(z)))

    def stretched(self, z: Array) -> Array:
        return self._stretched(self._position.invert(z))

    def section(self, stretched: Array) -> WaveSamples:
        orbit, log_s = self.orbit, self._stretched.invert(stretched)
        s, extent = np.exp(log_s), orbit.extent
        log_flux = np.log(abs(extent)) + log_s + extent * (s - 1) + orbit.log_y(s)
        # At a kink, the uniform state takes the side on which it recovers more slowly.
        medium = orbit.medium
        side = extent or medium.recovery_on(-1) - medium.recovery_on(1)
        u = medium.beside(extent * s, side) if medium.has_kink else medium.density(extent * s)
        return WaveSamples(u, log_flux, orbit.speed * stretched / self.diffusivity)
