"""The linear stability of a wave, in one dimension and to ripples along its front.

Move the front by eps exp(iky + wt), and let phi be the change in density at a fixed distance behind
it. With psi = D phi, the front's extra speed v = w eps, and the flux j = psi' + c phi,

    w phi = j' + (R' - D k^2) phi + U' v + D U' k^2 eps.

The front condition gives v and j(0). In this frame translation is eps alone, so at k = 0 it is
removed exactly by leaving eps out, and a fold's double eigenvalue does no harm. The equation is
discretised by spectral elements and all its eigenvalues are found, since some may be complex.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes
from freefront.model.problem import Array
from freefront.phaseplane.fronts import MassConserving, Stefan
from freefront.phaseplane.piecewise import Piecewise, bisected, nodes_of, tails
from freefront.phaseplane.shape import Shape

_DEGREE = 12
_MAX_ELEMENTS = 120
_TOP = legendre.Legendre.basis(_DEGREE)
_LOBATTO = np.concatenate([[-1.0], np.sort(_TOP.deriv().roots().real), [1.0]])
_WEIGHTS = 2 / (_DEGREE * (_DEGREE + 1) * _TOP(_LOBATTO) ** 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(_LOBATTO, _DEGREE))
_DERIVATIVE = legendre.legval(_LOBATTO, legendre.legder(_TO_SERIES)).T
_INSIDE = _LOBATTO * (1 - 1e-10)
"""Laws are read just inside each element, so that a jump at its end counts on the right side."""


@dataclass(frozen=True)
class Linearisation:
    """The problem for one wavenumber."""

    shape: Shape
    front: MassConserving | Stefan
    wavenumber: float

    @property
    def edge(self) -> float:
        """Where the essential spectrum ends: the decay of a disturbance far behind the front."""
        medium = self.shape.orbit.medium
        return -medium.recovery_rate * (1 + (medium.length * self.wavenumber) ** 2)

    def eigenvalue(self) -> complex | None:
        """The leading eigenvalue, if one lies to the right of the essential spectrum."""
        breaks = self._mesh(self._weighted_decay())
        while True:
            matrix = self._matrix(breaks, weighted=True)
            values = np.linalg.eigvals(matrix)
            leading = values[values.real.argmax()]
            if 1e-14 * abs(matrix.diagonal()).max() > abs(leading) - self.edge:
                raise SolveError("the wave's stability is lost in round-off: a law is too steep.")
            if leading.real <= self.edge:
                return None
            leading = leading if leading.imag else leading.real
            rough = _rough(self._mode(breaks, matrix, leading), 1e-6)
            if not rough.any():
                return complex(leading.real, abs(leading.imag))
            breaks = _refined(breaks, rough)

    def eigenfunction(self, eigenvalue: complex) -> Callable[[Array], Array]:
        """phi, scaled so that its extreme is 1. Of an oscillating mode, the real part."""
        orbit, w = self.shape.orbit, eigenvalue if eigenvalue.imag else eigenvalue.real
        diffusivity = orbit.medium.diffusivity
        d, c = diffusivity(orbit.medium.capacity), orbit.speed
        decay = (np.sqrt(c**2 + 4 * d * (w - self.edge)).real - c) / (2 * d)
        breaks = self._mesh(max(decay / 2, 1e-5 / orbit.medium.length))
        while True:
            psi = self._mode(breaks, self._matrix(breaks, weighted=False), w)
            if not (rough := _rough(psi, 1e-7)).any():
                break
            breaks = _refined(breaks, rough)
        phi = psi / diffusivity(self.shape.density(nodes_of(breaks, _INSIDE)))
        phi = (phi / (phi.flat[abs(phi).argmax()] or 1.0)).real
        series = Piecewise(breaks, phi @ _TO_SERIES.T)
        return lambda z: series(np.maximum(z, breaks[0]))

    def oscillation_onsets(self) -> Array:
        """Each f'(U*) at which a mass-conserving wave has an eigenvalue i omega, with omega > 0.

        Let the front's density answer a speed exp(wt) with gain G(w). An eigenvalue has f' G = 1,
        so these are 1/G wherever G(i omega) is real.
        """
        medium, u = self.shape.orbit.medium, self._front_density
        mass, rates, by_speed = self._bulk(self._mesh(self._weighted_decay()), weighted=True)
        by_speed[-1] -= 1
        root, d = np.sqrt(mass[1:]), medium.diffusivity(u)
        poles, modes = np.linalg.eigh(rates[1:, 1:-1] / np.outer(root, root))
        residues = u / d * modes[-1] / root[-1] * (by_speed[1:] / root @ modes)

        def gain(omega: Array) -> np.ndarray:
            return 1 / (1j * omega[..., None] - poles) @ residues

        omega = np.geomspace(1e-3 * medium.recovery_rate, 100 * d * self._steepness() ** 2, 200)
        return 1 / gain(sign_changes(lambda w: gain(w).imag, omega, passes=4)).real

    def _weighted_decay(self) -> float:
        """The least rate at which a mode right of the edge decays, once it is weighted."""
        medium = self.shape.orbit.medium
        return max(abs(self.shape.orbit.speed) / (2 * medium.speed), 1e-4) / medium.length

    def _mesh(self, decay: float) -> Array:
        """Elements that grow away from the front, split until they resolve the laws."""
        medium = self.shape.orbit.medium
        first, last = 2 / self._steepness(), self.shape.depth + 12 / decay
        count = max(math.ceil(math.log(last / first, 3.5)), 1)
        breaks = np.union1d(-np.geomspace(min(first, last / 4), last, count + 1), 0.0)
        breaks = np.union1d(breaks, self.shape.kinks)
        while True:
            u = self.shape.density(nodes_of(breaks, _INSIDE))
            d = medium.diffusivity(u)
            potential, width = medium.reaction_slope(u) / d, np.diff(breaks)
            size = abs(potential).max(axis=1) + 1 / np.minimum(width, medium.length) ** 2
            rough = (tails(potential, _TO_SERIES) > 1e-6 * size) | (
                tails(np.log(d), _TO_SERIES) > 1e-6
            )
            if not rough.any():
                return breaks
            breaks = _refined(breaks, rough)

    def _steepness(self) -> float:
        """An upper estimate of the rate at which the leading mode can vary near the front."""
        orbit, front, k = self.shape.orbit, self.front, self.wavenumber
        u = self._front_density
        d = orbit.medium.diffusivity(u)
        if isinstance(front, Stefan):
            feedback = abs(front.kappa) * front.surface_tension * k**2
        else:
            feedback = max(-front.velocity.derivative()(u), 0.0) * u
        return k + 1 / orbit.medium.length + (abs(orbit.speed) + feedback) / d

    @property
    def _front_density(self) -> float:
        front = self.front
        return front.density if isinstance(front, Stefan) else self.shape.orbit.front_density

    def _matrix(self, breaks: Array, weighted: bool) -> Array:
        """w x = matrix x, where x holds psi at the free nodes and then, unless k = 0, eps."""
        mass, rates, by_speed = self._bulk(breaks, weighted)
        if isinstance(self.front, Stefan):
            rates, speed = self._stefan(self.front, mass, rates, by_speed)
        else:
            speed, by_speed = self._conserving(self.front, by_speed)
        free = len(rates)
        rates = (rates + np.outer(by_speed[:free], speed)) / mass[:free, None]
        matrix = np.vstack([rates, speed])[1:, 1:]  # psi = 0 at the far end
        if not np.isfinite(matrix).all():
            raise SolveError("the wave's stability is undefined: a law has no finite slope on it.")
        return matrix if self.wavenumber else matrix[:-1, :-1]

    def _bulk(self, breaks: Array, weighted: bool) -> tuple[Array, Array, Array]:
        """The weak form, w mass psi = rates (psi, eps) + by_speed v, without the front's flux.

        Densities are in units of U* + shift. Weighting psi by exp(integral of c/2D) makes the
        operator symmetric, so that eigenvalues keep their accuracy at any speed.
        """
        orbit, k, share = self.shape.orbit, self.wavenumber, 0.5 * weighted
        u, log_flux, drift = self.shape.section(nodes_of(breaks, _INSIDE))
        d, half = orbit.medium.diffusivity(u), np.diff(breaks)[:, None] / 2
        weights, identity = half * _WEIGHTS, np.eye(_DEGREE + 1)
        flux = np.sign(orbit.extent) * np.exp(log_flux + share * drift)
        gradient, carry = _DERIVATIVE / half[..., None], (orbit.speed / d)[..., None] * identity
        test, trial = gradient + share * carry, gradient + (1 - share) * carry
        blocks = (weights * (orbit.medium.reaction_slope(u) / d - k**2))[..., None] * identity
        blocks -= np.einsum("eqi,eq,eqj->eij", test, weights, trial)

        blocks[1:, 0, 0] += self._jumps(breaks, u, log_flux)

        nodes = _numbering(breaks)
        mass, by_speed, by_eps = (
            np.bincount(nodes.ravel(), (weights * part).ravel())
            for part in (1 / d, flux / d, k**2 * flux)
        )
        rates = np.zeros((mass.size, mass.size + 1))
        np.add.at(rates, (nodes[..., None], nodes[:, None]), blocks)
        rates[:, -1] = by_eps
        return mass, rates, by_speed

    def _jumps(self, breaks: Array, u: Array, log_flux: Array) -> Array:
        """Where the reaction jumps, R'/D holds a point mass: the jump over the flux D U'."""
        orbit, reaction = self.shape.orbit, self.shape.orbit.medium.reaction
        unit = math.copysign(self._front_density + orbit.medium.shift, orbit.extent)
        masses = (reaction(u[1:, 0]) - reaction(u[:-1, -1])) / (unit * np.exp(log_flux[1:, 0]))
        return np.where(np.isin(breaks[1:-1], self.shape.kinks), masses, 0.0)

    def _conserving(self, front: MassConserving, by_speed: Array) -> tuple[Array, Array]:
        """v = f' phi - gamma k^2 eps, and j = -U* v."""
        u, speed = self._front_density, np.zeros(by_speed.size + 1)
        speed[-2] = u * front.velocity.derivative()(u) / self.shape.orbit.medium.diffusivity(u)
        speed[-1] = -front.surface_tension * self.wavenumber**2
        return speed, np.append(by_speed[:-1], by_speed[-1] - 1)

    def _stefan(
        self, front: Stefan, mass: Array, rates: Array, by_speed: Array
    ) -> tuple[Array, Array]:
        """phi = -gamma k^2 eps, and D v = -kappa (j - c phi - D' U' phi), which gives j."""
        orbit, law = self.shape.orbit, self.shape.orbit.medium.diffusivity
        unit, d = front.density + orbit.medium.shift, law(front.density)
        kappa, phi = front.kappa * unit, -front.surface_tension * self.wavenumber**2 / unit
        rates = np.column_stack([rates[:, :-2], rates[:, -1] + d * phi * rates[:, -2]])
        speed = kappa * rates[-1]
        if phi:
            slope = unit * orbit.extent * orbit.front_y / d
            speed[-1] += kappa * phi * (orbit.speed + slope * law.derivative()(front.density))
        return rates[:-1], speed / (d + kappa * (mass[-1] * d * phi - by_speed[-1]))

    def _mode(self, breaks: Array, matrix: Array, eigenvalue: complex) -> Array:
        """psi on each element, by inverse iteration."""
        nudge = 1e-10 * (abs(eigenvalue) + self.shape.orbit.medium.recovery_rate)
        shifted, x = matrix - (eigenvalue + nudge) * np.eye(len(matrix)), np.ones(len(matrix))
        for _ in range(3):
            x = np.linalg.solve(shifted, x / abs(x).max())
        psi, eps = (x[:-1], x[-1]) if self.wavenumber else (x, 0.0)
        if not self.shape.orbit.extent and eps and abs(psi).max() < 1e-12 * abs(eps):
            psi = 0 * psi  # a uniform state's front may ripple and leave the density as it is
        if isinstance(self.front, Stefan):
            medium, u = self.shape.orbit.medium, self.front.density
            drop = self.front.surface_tension * self.wavenumber**2 * eps / (u + medium.shift)
            psi = np.append(psi, -medium.diffusivity(u) * drop)
        return np.append(0.0, psi)[_numbering(breaks)]


def _numbering(breaks: Array) -> np.ndarray:
    """The global number of each element's nodes."""
    return _DEGREE * np.arange(breaks.size - 1)[:, None] + np.arange(_DEGREE + 1)


def _rough(values: Array, tolerance: float) -> np.ndarray:
    return tails(values, _TO_SERIES) > tolerance * abs(values).max()


def _refined(breaks: Array, rough: np.ndarray) -> Array:
    if breaks.size > _MAX_ELEMENTS:
        raise SolveError("the wave's stability cannot be resolved. Check that the laws are smooth.")
    return bisected(breaks, rough)
