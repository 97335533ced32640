"""Held densities on a mesh, where they are imposed by Nitsche's method.

A Stefan front whose data start with a jump sets off infinitely fast, from a layer that no mesh
resolves. So it starts behind a contact resistance R, with u - u_f = R (-D du/dn), which fades in a
time t0. What crosses the front still moves it, so the error in its position is of the order of t0.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.fem.control.tolerance import NEGLIGIBLE, ErrorControl
from freefront.model.conditions import Condition, Dirichlet
from freefront.model.equations import Interface
from freefront.model.expression import substitute
from freefront.model.formula import parse
from freefront.model.law import ZERO, Law
from freefront.model.problem import Problem
from freefront.model.variables import gradients_of

_FADING = parse(
    "lasting + size*exp((start - t)/time)", ("lasting", "size", "start", "time", "t"), {}
)
# A latent density of less than this many tolerances comes of a diffusivity that vanishes at the
# front. The front is then the population's own sharp edge, and nothing crosses it. A lasting
# resistance keeps it a little behind that edge's tip, where its density gives its speed.
_NO_LATENT = 30.0
_DENSITIES = np.geomspace(1e-12, 0.1, 100)


@dataclass(frozen=True)
class WeakDirichlet(Dirichlet):
    """A held density that u may miss as far as q misses the elements' own flux.

    The exact solution satisfies that too, and data that do not can relax.
    """

    least_diffusivity: Law = ZERO
    """The penalty is never weaker than for this diffusivity, though the species' own may vanish."""
    resistance: Law = ZERO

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
        return at.inside - drop - penalty * (q + D * at.gradient()), 1 + penalty * speed


class WeakConditions:
    """A dimensionless meshed problem, with each Dirichlet condition in its weak form."""

    def __init__(self, problem: Problem, control: ErrorControl) -> None:
        self._given, self._control = problem, control
        self.latent: dict[str, float] = {}
        """For each species that pushes the front, this is the mass that a unit of area costs it."""
        self.starts_gradually = False
        boundaries = tuple(
            replace(b, conditions=tuple(self._weak(b, c) for c in b.conditions))
            for b in problem.equations.boundaries
        )
        self.problem = replace(problem, equations=replace(problem.equations, boundaries=boundaries))

    def _weak(self, boundary: Interface, held: Condition) -> Condition:
        if not isinstance(held, Dirichlet):
            return held
        name, control = held.species, self._control
        least = Law(control.bulk_diffusivity(name)) if control.is_degenerate(name) else ZERO
        weak = WeakDirichlet(name, held.value, held.surface_tension, least)
        if not (boundary.velocity and boundary.velocity.variables & set(gradients_of(name))):
            return weak
        given = self._given.samples[boundary.name]
        jump = float(np.max(abs(boundary.imposed(given)[name] - given[name])))
        self.latent[name] = latent = self._latent_density(boundary, name, jump or 1.0)
        lasting = (
            self._edge_density(held) / latent
            if latent < _NO_LATENT * self._given.tolerance
            else 0.0
        )
        if jump < self._given.tolerance:
            return replace(weak, resistance=Law(lasting))
        self.starts_gradually = True
        # The front then starts no faster than diffusion crosses the first layer.
        length, D = control.onset_length, control.bulk_diffusivity(name)
        size = length / D * max(jump / latent, 1.0)
        values = {
            "size": size,
            "start": self._given.start,
            "time": length**2 / D,
            "lasting": lasting,
        }
        return replace(weak, resistance=Law(substitute(_FADING, values)))

    def _edge_density(self, held: Dirichlet) -> float:
        """Return the density that a sharp edge has at a negligible distance behind its tip."""
        name, given = held.species, self._given.samples["front"]
        law = self._given.equations.of(name).diffusivity
        D = np.array([np.max(law.at({**given, name: u})) for u in _DENSITIES])
        most = self._given.tolerance * self._control.bulk_diffusivity(name)
        return float(_DENSITIES[most > D].max(initial=0.0))

    def _latent_density(self, boundary: Interface, name: str, jump: float) -> float:
        """Return the outflow over the speed that it gives, which is D/kappa on a Stefan front."""
        equations, control = self._given.equations, self._control
        at = boundary.imposed(self._given.samples[boundary.name])
        outflow = control.bulk_diffusivity(name) * jump / control.onset_length
        level = dict.fromkeys(equations.names, 0.0)
        steep = level | {name: -outflow / equations.of(name).diffusivity.at(at)}
        slow, fast = (boundary.speed(equations.with_slopes(at, each)) for each in (level, steep))
        return outflow / float(np.nanmax(abs(fast - slow), initial=NEGLIGIBLE))
