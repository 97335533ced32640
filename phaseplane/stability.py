"""The linear stability of a wave, in one dimension and to ripples along its front.

Move the front by eps exp(iky + wt), and let phi be the change in density at a fixed distance behind
it. With psi = D phi, the front's extra speed v = w eps, and the flux j = psi' + c phi,

    w phi = j' + (R' - D k^2) phi + U' v + D U' k^2 eps.

The front's two relations give v and j(0). In this frame translation is eps alone, so at k = 0 it is
removed exactly by leaving eps out, and a fold's double eigenvalue does no harm. The equation is
discretised by spectral elements and all its eigenvalues are found, since some may be complex.
The elements are laid out in the stretched distance of `WaveProfile`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from freefront.errors import SolveError
from freefront.model.equilibria import sign_changes
from freefront.model.problem import Array
from freefront.phaseplane.fronts import WaveFront
from freefront.phaseplane.piecewise import Piecewise, bisected, nodes_of, tails
from freefront.phaseplane.wave_profile import WaveProfile

_DEGREE = 12
_MAX_ELEMENTS = 120
_TOP = legendre.Legendre.basis(_DEGREE)
_LOBATTO = np.concatenate([[-1.0], np.sort(_TOP.deriv().roots().real), [1.0]])
_WEIGHTS = 2 / (_DEGREE * (_DEGREE + 1) * _TOP(_LOBATTO) ** 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(_LOBATTO, _DEGREE))
_DERIVATIVE = legendre.legval(_LOBATTO, legendre.legder(_TO_SERIES)).T
_INSIDE = _LOBATTO * (1 - 1e-10)
"""The points at which laws are read: just inside, so a jump at an end is on its own side."""
_LEAST_DIFFUSIVITY = 1e-6
"""The least D, relative to that at capacity. It moves an eigenvalue by far less."""


@dataclass(frozen=True)
class Linearisation:
    """The eigenvalue problem of a wave's disturbances, for one wavenumber."""

    shape: WaveProfile
    front: WaveFront
    wavenumber: float

    @property
    def edge(self) -> float:
        """The end of the essential spectrum: the growth rate far behind the front."""
        orbit = self.shape.orbit
        return -orbit.medium.recovery_on(orbit.extent) - self.shape.diffusivity * self.wavenumber**2

    def eigenvalue(self) -> complex | None:
        """Return the leading eigenvalue, if one lies to the right of the essential spectrum."""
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
            leading, psi = self._mode(breaks, matrix, leading)
            if not (rough := _rough(psi, 1e-6)).any():
                return complex(leading.real, abs(leading.imag))
            breaks = _refined(breaks, rough)

    def eigenfunction(self, eigenvalue: complex) -> Callable[[Array], Array]:
        """Return phi, scaled so that its extreme is 1. An oscillating mode gives its real part."""
        orbit, w = self.shape.orbit, eigenvalue if eigenvalue.imag else eigenvalue.real
        d, c = self.shape.diffusivity, orbit.speed
        decay = (np.sqrt(c**2 + 4 * d * (w - self.edge)).real - c) / (2 * d)
        breaks = self._mesh(max(decay / 2, 1e-5 / orbit.medium.length))
        while True:
            _, psi = self._mode(breaks, self._matrix(breaks, weighted=False), w)
            if not (rough := _rough(psi, 1e-7)).any():
                break
            breaks = _refined(breaks, rough)
        phi = psi / self._diffusivity(self.shape.section(nodes_of(breaks, _INSIDE)).density)
        phi = (phi / (phi.flat[abs(phi).argmax()] or 1.0)).real
        series = Piecewise(breaks, phi @ _TO_SERIES.T)
        return lambda z: series(np.maximum(self.shape.stretched(z), breaks[0]))

    def oscillation_onsets(self) -> Array:
        """Return each f'(U*) at which a mass-conserving wave has an imaginary eigenvalue.

        Let the front's density answer a speed exp(wt) with gain G(w). An eigenvalue has f' G = 1,
        so these are 1/G wherever G(i omega) is real.
        """
        medium, u = self.shape.orbit.medium, self.shape.orbit.front_density
        mass, rates, by_speed = self._bulk(self._mesh(self._weighted_decay()), weighted=True)
        by_speed[-1] -= 1
        root, d = np.sqrt(mass[1:]), medium.diffusivity(u)
        poles, modes = np.linalg.eigh(rates[1:, 1:-1] / np.outer(root, root))
        residues = u / d * modes[-1] / root[-1] * (by_speed[1:] / root @ modes)

        def gain(omega: Array) -> np.ndarray:
            return 1 / (1j * omega[..., None] - poles) @ residues

        fastest = 100 * (self.shape.diffusivity * self._steepness()) ** 2 / d
        omega = np.geomspace(1e-3 * medium.recovery_rate, fastest, 200)
        return 1 / gain(sign_changes(lambda w: gain(w).imag, omega, passes=4)).real

    def _weighted_decay(self) -> float:
        """Return the least rate at which a mode right of the edge decays, once it is weighted."""
        medium = self.shape.orbit.medium
        return max(abs(self.shape.orbit.speed) / (2 * medium.speed), 1e-4) / medium.length

    def _mesh(self, decay: float) -> Array:
        """Return elements that grow away from the front, split until they resolve the laws."""
        first, last = 2 / self._steepness(), self.shape.depth + 12 / decay
        count = max(math.ceil(math.log(last / first, 3.5)), 1)
        breaks = np.union1d(-np.geomspace(min(first, last / 4), last, count + 1), 0.0)
        breaks = np.union1d(breaks, self.shape.kinks)
        while True:
            if not (rough := self._unresolved(breaks)).any():
                return breaks
            breaks = _refined(breaks, rough)

    def _unresolved(self, breaks: Array) -> np.ndarray:
        """Return the elements on which a law is not near enough a polynomial."""
        medium, u = self.shape.orbit.medium, self.shape.section(nodes_of(breaks)).density
        d = medium.diffusivity(u) / self.shape.diffusivity
        width = np.minimum(np.diff(breaks), medium.length)
        potential = medium.reaction_slope(u) * d / self.shape.diffusivity
        error = tails(potential) / (abs(potential).max(axis=1) + 1 / width**2)
        if (
            self.front.density == 0 and not self._dirichlet_change
        ):  # R' may be infinite, but psi is 0
            error *= np.minimum(-breaks[:-1] / medium.length, 1.0) ** 2
        # At a sharp front D has no logarithm, and a short element adds little to the error.
        spread = tails(np.log1p(d)) * width / medium.length if self._sharp else tails(np.log(d))
        return np.maximum(error, spread) > 1e-7

    def _steepness(self) -> float:
        """Return a bound on the rate at which the leading mode can vary near the front."""
        orbit, k = self.shape.orbit, self.wavenumber
        d = orbit.medium.diffusivity(np.float64(orbit.front_density))
        if self.front.density is None:
            feedback = max(self._front_response[1, 0], 0.0)
        else:
            feedback = abs(self.front.motion.partial("w", orbit.front) * d * self._dirichlet_change)
        stretch = max(d / self.shape.diffusivity, 1.0)
        sweep = (abs(orbit.speed) + feedback) / self.shape.diffusivity
        return (k + 1 / orbit.medium.length) * stretch + sweep

    @property
    def _unit(self) -> float:
        """The unit in which densities are measured."""
        return self.shape.orbit.front_density + self.shape.orbit.medium.shift

    @cached_property
    def _sharp(self) -> bool:
        """Whether the front is held at a density that all but stops diffusion."""
        if self.front.density is None:
            return False
        d = self.shape.orbit.medium.diffusivity(np.float64(self.front.density))
        return not d > _LEAST_DIFFUSIVITY * self.shape.diffusivity

    def _diffusivity(self, u: Array) -> Array:
        """Return the diffusivity at the elements' nodes."""
        d = self.shape.orbit.medium.diffusivity(u)
        if self._sharp:
            d = np.maximum(d, _LEAST_DIFFUSIVITY * self.shape.diffusivity)
            d[-1, -1] = max(d[-1, -1], 0.01 * d[-1, -2])  # or a short element is lost in round-off
        return d

    def _matrix(self, breaks: Array, weighted: bool) -> Array:
        """Return A in w x = A x. Here x holds psi at the free nodes and then, unless k = 0, eps."""
        mass, rates, by_speed = self._bulk(breaks, weighted)
        close = self._with_free_density if self.front.density is None else self._with_dirichlet
        rates, speed = close(mass, rates, by_speed)
        free = len(rates)
        rates = (rates + np.outer(by_speed[:free], speed)) / mass[:free, None]
        matrix = np.vstack([rates, speed])[1:, 1:]  # psi = 0 at the far end
        if not np.isfinite(matrix).all():
            raise SolveError("the wave's stability is undefined: a law has no finite slope on it.")
        return matrix if self.wavenumber else matrix[:-1, :-1]

    def _bulk(self, breaks: Array, weighted: bool) -> tuple[Array, Array, Array]:
        """Return the weak form, w mass psi = rates (psi, eps) + by_speed v, with no front flux.

        Densities are in units of U* + shift. Weighting psi by exp(integral of c/2D) makes the
        operator symmetric, so that eigenvalues keep their accuracy at any speed.
        """
        orbit, k, share = self.shape.orbit, self.wavenumber, 0.5 if weighted else 0.0
        u, log_flux, drift = self.shape.section(nodes_of(breaks, _INSIDE))
        d = self._diffusivity(u)
        half = np.diff(breaks)[:, None] / 2 * d / self.shape.diffusivity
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
        """Return the point masses in R'/D where the reaction jumps: each jump over D U'."""
        orbit, reaction = self.shape.orbit, self.shape.orbit.medium.reaction
        unit = math.copysign(self._unit, orbit.extent)
        masses = (reaction(u[1:, 0]) - reaction(u[:-1, -1])) / (unit * np.exp(log_flux[1:, 0]))
        return np.where(np.isin(breaks[1:-1], self.shape.kinks), masses, 0.0)

    @cached_property
    def _front_response(self) -> Array:
        """The rows v and j, for a unit phi and eps as columns. The outflow gains c phi - j."""
        at, relations = self.shape.orbit.front, (self.front.balance, self.front.motion)
        by_u, by_w, by_c, by_k = (
            np.array([relation.partial(name, at) for relation in relations]) for name in "uwck"
        )
        given = np.column_stack([by_u + at.speed * by_w, by_k * self.wavenumber**2])
        inverse = np.array([[by_w[1], -by_w[0]], [by_c[1], -by_c[0]]])
        return inverse @ given / (by_w[0] * by_c[1] - by_w[1] * by_c[0])

    def _with_free_density(self, mass: Array, rates: Array, by_speed: Array) -> tuple[Array, Array]:
        """Return the rates with the front's flux j added, and v."""
        orbit, speed = self.shape.orbit, np.zeros(mass.size + 1)
        per = np.array([self._unit / orbit.medium.diffusivity(orbit.front_density), 1.0])
        speed[-2:], flux = self._front_response * per
        rates[-1, -2:] += flux / self._unit
        return rates, speed

    @cached_property
    def _dirichlet_change(self) -> float:
        """The value of phi at the front for a unit eps, where the balance alone fixes it."""
        by_u, by_k = (self.front.balance.partial(name, self.shape.orbit.front) for name in "uk")
        if (change := -by_k * self.wavenumber**2 / by_u) and self._sharp:
            raise SolveError("surface tension would take a sharp front's density below zero.")
        return change

    def _with_dirichlet(self, mass: Array, rates: Array, by_speed: Array) -> tuple[Array, Array]:
        """Return the rates without the front's node, whose own equation gives j; and v."""
        at, motion, phi = self.shape.orbit.front, self.front.motion, self._dirichlet_change
        by_w, by_c, by_k = (motion.partial(name, at) for name in "wck")
        psi = self._dirichlet_psi
        rates = np.column_stack([rates[:, :-2], rates[:, -1] + psi * rates[:, -2]])
        pull = by_w * self._unit * rates[-1]
        pull[-1] += by_k * self.wavenumber**2
        if phi:
            pull[-1] += (motion.partial("u", at) + at.speed * by_w) * phi
        return rates[:-1], -pull / (by_c + by_w * self._unit * (by_speed[-1] - mass[-1] * psi))

    @property
    def _dirichlet_psi(self) -> float:
        orbit, phi = self.shape.orbit, self._dirichlet_change
        return phi and phi * orbit.medium.diffusivity(orbit.front_density) / self._unit

    def _mode(self, breaks: Array, matrix: Array, eigenvalue: complex) -> tuple[complex, Array]:
        """Return the eigenvalue again, and psi on each element, by inverse iteration.

        That keeps digits which the search for all eigenvalues loses to the shortest elements.
        """
        nudge = 1e-10 * (abs(eigenvalue) + self.shape.orbit.medium.recovery_rate)
        shifted, x = matrix - (eigenvalue + nudge) * np.eye(len(matrix)), np.ones(len(matrix))
        for _ in range(3):
            x = np.linalg.solve(shifted, before := x / abs(x).max())
        eigenvalue += nudge + np.vdot(x, before) / np.vdot(x, x)
        psi, eps = (x[:-1], x[-1]) if self.wavenumber else (x, 0.0)
        if not self.shape.orbit.extent and eps and abs(psi).max() < 1e-12 * abs(eps):
            psi = 0 * psi  # a uniform state's front may ripple and leave the density as it is
        if self.front.density is not None:
            psi = np.append(psi, self._dirichlet_psi * eps)
        return eigenvalue, np.append(0.0, psi)[_numbering(breaks)]


def _numbering(breaks: Array) -> np.ndarray:
    """Return the global number of each element's nodes."""
    return _DEGREE * np.arange(breaks.size - 1)[:, None] + np.arange(_DEGREE + 1)


def _rough(values: Array, tolerance: float) -> np.ndarray:
    return tails(values, _TO_SERIES) > tolerance * abs(values).max()


def _refined(breaks: Array, rough: np.ndarray) -> Array:
    if breaks.size > _MAX_ELEMENTS:
        raise SolveError("the wave's stability cannot be resolved. Check that the laws are smooth.")
    return bisected(breaks, rough)
