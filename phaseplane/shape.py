"""An orbit laid out in space: the density and flux at each distance behind the front."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.model.problem import Array
from freefront.phaseplane.orbit import End, Orbit, solve_orbit
from freefront.phaseplane.piecewise import integral_from_right, nodes_of

_ORIGIN = np.zeros(1)


class Section(NamedTuple):
    """The wave at some points. The flux is in logs, since its size may span 250 decades."""

    density: Array
    log_flux: Array
    """log(|D U'| / (U* + shift))."""
    drift: Array
    """The integral of c/D from the front."""


class _Integral:
    """The integral of h(s)/s from s = 1, as a function of log s."""

    def __init__(self, h: Callable[[Array], Array], breaks: Array) -> None:
        self.h = h
        (self.limit,) = h(_ORIGIN)
        self.rest = integral_from_right(lambda s: (h(s) - self.limit) / s, breaks, self.limit)

    def __call__(self, log_s: Array) -> Array:
        return self.limit * log_s + self.rest(np.exp(log_s))


class Shape:
    """Along an orbit dz = D ds / (s y). This integrates that, and inverts it."""

    def __init__(self, orbit: Orbit) -> None:
        medium, extent = orbit.medium, orbit.extent
        end = End(extent, orbit.front_y) if medium.shift else End(extent)
        self.orbit = orbit = solve_orbit(medium, end, orbit.speed, orbit.log_y, 1e-11)

        def slowness(s: Array) -> Array:
            return np.exp(-orbit.log_y(s))

        def stride(s: Array) -> Array:
            return medium.diffusivity(medium.density(extent * s)) * slowness(s)

        self._position = _Integral(stride, orbit.log_y.breaks)
        self._travel = _Integral(slowness, orbit.log_y.breaks)
        s = np.union1d(nodes_of(self._position.rest.breaks), np.geomspace(1e-20, 1, 80))
        self._log_s = np.log(s)
        self._z = np.maximum.accumulate(self._position(self._log_s))

    @property
    def depth(self) -> float:
        """How far behind the front the density is at capacity to within round-off."""
        return -float(self._z[0])

    @property
    def kinks(self) -> Array:
        """The positions at which a law is not smooth."""
        return self._position(np.log(self.orbit.medium.kinks_within(self.orbit.extent)))

    def density(self, z: Array) -> Array:
        return self.orbit.medium.density(self.orbit.extent * np.exp(self._invert(z)))

    def section(self, z: Array) -> Section:
        orbit, log_s = self.orbit, self._invert(z)
        s, extent = np.exp(log_s), orbit.extent
        log_flux = np.log(abs(extent)) + log_s + extent * (s - 1) + orbit.log_y(s)
        return Section(
            orbit.medium.density(extent * s), log_flux, orbit.speed * self._travel(log_s)
        )

    def _invert(self, z: Array) -> Array:
        """log s at each position, by Newton's method within the bracket that a table gives."""
        position, inside = self._position, np.maximum(z, self._z[0])
        index = np.searchsorted(self._z[1:-1], inside)
        low, high = self._log_s[index], self._log_s[index + 1]
        log_s = np.interp(inside, self._z, self._log_s)
        for _ in range(30):
            miss = position(log_s) - inside
            log_s = np.clip(log_s - miss / position.h(np.exp(log_s)), low, high)
            if (abs(miss) < 1e-9 * (position.limit - inside)).all():
                return log_s + (z - inside) / position.limit
        raise SolveError("the wave's profile did not converge. Check that the laws are smooth.")
