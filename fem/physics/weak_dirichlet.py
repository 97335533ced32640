"""Held densities on a mesh, where they are imposed by Nitsche's method.

A Stefan front whose data start with a jump sets off infinitely fast, from a layer that no mesh
resolves. So it starts behind a contact resistance R, with u - u_f = R (-D du/dn), which fades in a
time t0. What crosses the front still moves it, so the error in its position is of the order of t0.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.fem.control.tolerance import NEGLIGIBLE, ErrorControl
from freefront.model.conditions import Condition, Dirichlet
from freefront.model.equations import Equations, Interface
from freefront.model.expression import apply, substitute
from freefront.model.formula import parse
from freefront.model.law import ZERO, Law
from freefront.model.problem import Problem
from freefront.model.scales import Scales
from freefront.model.variables import gradients_of

_FADING = parse("size*exp((start - t)/time)", ("size", "start", "time", "t"), {})
# A latent density of less than this many tolerances comes of a diffusivity that vanishes.
_NO_LATENT = 30.0
# At a sharp edge, c is the first multiple of sqrt(tolerance) if D doubles with u to within the
# second number. If not, D(c) is the third multiple of the tolerance and the bulk's D.
_LINEAR_EDGE, _LINEAR, _EDGE_SHIFT = 1.0, 0.05, 10.0
_DENSITIES = np.geomspace(1e-12, 0.1, 100)


@dataclass(frozen=True)
class WeakDirichlet(Dirichlet):
    """A held density that u may miss as far as q misses the elements' own flux.

    The exact solution satisfies that too, and data that do not can relax.
    """

    least_diffusivity: Law = ZERO
    """The penalty is never weaker than for this diffusivity, though the species' own may vanish."""
    resistance: Law = ZERO
    lead: Law = ZERO
    drag: Law = ZERO
    """The slope and the flow, times these two, stand for part of the resistance's drop in u."""

    def equations(self, at: Any, *tests: Any) -> Any:
        if not self.surface_tension.is_zero:
            return self.density(at) * tests[0] - self._prescribed(at, tests[0])
        missed, gain = self._penalised(at)
        return (missed - gain * at.value(self.value)) * tests[0]

    def density(self, at: Any) -> Any:
        """Return the held value. Curvature has no value at a point, so with it u stands in."""
        if self.surface_tension.is_zero:
            return at.value(self.value)
        missed, gain = self._penalised(at)
        return missed / gain

    def _penalised(self, at: Any) -> tuple[Any, Any]:
        """Return a and b, such that the condition holds the density at a/b."""
        D, q, speed = at.diffusivity(), self.normal_flux(at), at.speed_through_flow()
        penalty = at.edge.nitsche_length / (D + at.value(self.least_diffusivity))
        drop = at.value(self.resistance) * (q + at.value(self.value) * speed)
        drop += at.value(self.lead) * at.gradient() - at.value(self.drag) * (at.sweep - speed)
        return at.inside - drop - penalty * (q + D * at.gradient()), 1 + penalty * speed


class WeakConditions:
    """The weak form of each Dirichlet condition of a dimensionless meshed problem."""

    def __init__(self, problem: Problem, control: ErrorControl) -> None:
        self._given, self._control = problem, control
        self.latent: dict[str, float] = {}
        """For each species that pushes the front, this is the mass that a unit of area costs it."""
        self.starts_gradually, self._onset = False, 0.0
        self._conditions = {
            (boundary.name, held.species): self._weak(boundary, held)
            for boundary in problem.equations.boundaries
            for held in boundary.conditions
            if isinstance(held, Dirichlet)
        }

    def applied(self, equations: Equations) -> Equations:
        """Return the problem's equations, or a variant of them, with the weak conditions."""

        def weak(boundary: Interface, held: Condition) -> Condition:
            if not isinstance(held, Dirichlet):
                return held
            found = self._conditions[boundary.name, held.species]
            return replace(found, value=held.value, surface_tension=held.surface_tension)

        boundaries = tuple(
            replace(b, conditions=tuple(weak(b, c) for c in b.conditions))
            for b in equations.boundaries
        )
        return replace(equations, boundaries=boundaries)

    def notes(self, scales: Scales) -> list[str]:
        if not self.starts_gradually:
            return []
        return [
            "The start does not meet the density that the front holds, which is reached gradually "
            f"over a time of {self._onset * scales.time:.1g}."
        ]

    def _weak(self, boundary: Interface, held: Dirichlet) -> WeakDirichlet:
        name, control = held.species, self._control
        least = Law(control.bulk_diffusivity(name)) if control.is_degenerate(name) else ZERO
        weak = WeakDirichlet(name, held.value, held.surface_tension, least)
        pushes = boundary.velocity and boundary.velocity.variables & set(gradients_of(name))
        if not pushes or self._given.equations.of(name).is_steady:
            return weak
        given = self._given.samples[boundary.name]
        jump = float(np.max(abs(boundary.imposed(given)[name] - given[name])))
        self.latent[name] = latent = self._latent_density(boundary, name, jump or 1.0)
        if latent < _NO_LATENT * self._given.tolerance:
            weak = self._at_sharp_edge(weak, latent)
        return weak if jump < self._given.tolerance else self._gradual(weak, jump / latent)

    def _gradual(self, held: WeakDirichlet, stefan_number: float) -> WeakDirichlet:
        """Return a condition whose front starts no faster than diffusion crosses its layer."""
        self.starts_gradually = True
        length, D = self._control.onset_length, self._control.bulk_diffusivity(held.species)
        size, time = length / D * max(stefan_number, 1.0), length**2 / D
        self._onset = max(self._onset, time)
        fading = substitute(_FADING, {"size": size, "start": self._given.start, "time": time})
        return replace(held, resistance=Law(apply("+", held.resistance.written, fading)))

    def _at_sharp_edge(self, held: WeakDirichlet, latent: float) -> WeakDirichlet:
        """Return the condition of a front that is the population's own sharp edge.

        Nothing crosses it, and the least ripple would throw it forward. So a lasting resistance
        makes it speed up by u/c, for a small density c. It then stands where the density is about
        c, which is a negligible way behind the tip. If D is in proportion to u, c would have to be
        tiny. But the slope then gives the edge's speed, and u/c need only correct that.
        """
        name, tolerance = held.species, self._given.tolerance
        law, given = self._given.equations.of(name).diffusivity, self._given.samples["front"]

        def diffusivity(u: float) -> float:
            return float(np.max(law.at({**given, name: u})))

        c = min(_LINEAR_EDGE * math.sqrt(tolerance), _DENSITIES[-1])
        if abs(diffusivity(c) / diffusivity(c / 2) - 2) < _LINEAR:
            return replace(held, resistance=Law(c / latent), lead=law.given({name: c}), drag=Law(c))
        most = _EDGE_SHIFT * tolerance * self._control.bulk_diffusivity(name)
        c = max((u for u in _DENSITIES if diffusivity(u) < most), default=0.0)
        return replace(held, resistance=Law(float(c) / latent), drag=Law(float(c)))

    def _latent_density(self, boundary: Interface, name: str, jump: float) -> float:
        """Return the outflow over the speed that it gives, which is D/kappa on a Stefan front."""
        equations, control = self._given.equations, self._control
        at = boundary.imposed(self._given.samples[boundary.name])
        outflow = control.bulk_diffusivity(name) * jump / control.onset_length
        level = dict.fromkeys(equations.names, 0.0)
        steep = level | {name: -outflow / equations.of(name).diffusivity.at(at)}
        slow, fast = (boundary.speed(equations.with_slopes(at, each)) for each in (level, steep))
        return outflow / float(np.nanmax(abs(fast - slow), initial=NEGLIGIBLE))
