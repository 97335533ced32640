"""The steady species and the integrals of a 1D solution, made consistent with the rest of it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from freefront.fem import layout
from freefront.fem.control.samples import LawSamples
from freefront.fem.control.tails import Tail
from freefront.fem.geometry import CannotContinue
from freefront.fem.interval.integrals import ModelForms
from freefront.fem.interval.kernels import fastest_system
from freefront.fem.interval.mesh import DEGREE, IntervalMesh
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.physics.coupled_laws import CoupledLaws
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.fem.solve.system import System
from freefront.model.conditions import Dirichlet
from freefront.model.features import switch_tests
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem
from freefront.model.scalars import ScalarKind
from freefront.model.scales import Scales

_WIDEST, _NARROWING = (
    0.05,
    4.0,
)  # the tolerance of the widest ramps, and its fall from each to the next
_NEGATIVE = 1e-3  # of its peak: a density so far below zero may belong to a spurious solution


class NoSteadyState(CannotContinue):
    """No equilibrium was found. `last` is the solution at which the search gave up."""

    def __init__(self, names: list[str], last: IntervalSolution) -> None:
        super().__init__(
            f"no steady state of {' and '.join(names)} was found. There is none if a source has no "
            "outlet, or grows faster than diffusion can drain it. Check the reaction and the "
            "conditions, or remove steady."
        )
        self.last = last


class SteadyFields:
    """The unknowns of a dimensionless problem that follow at once from the others."""

    def __init__(self, problem: Problem, tails: Mapping[str, Tail]) -> None:
        """Take the problem as it was written."""
        self._as_written, self._tails = problem, tails
        equations, self._tolerance = problem.equations, problem.tolerance
        self.species = [species for species in equations.species if species.is_steady]
        self.scalars = [s.name for s in equations.unknown_scalars if s.kind is not ScalarKind.ODE]
        instant = {*self.scalars, *(species.name for species in self.species)}
        self.followers = [
            (boundary.name, condition.species)
            for boundary in equations.boundaries
            for condition in boundary.conditions
            if isinstance(condition, Dirichlet) and condition.species not in instant
            if any(law.variables & instant for law in laws_in(condition))
        ]
        """Each boundary that holds a changing species at a value that depends on these."""

    def __bool__(self) -> bool:
        return bool(self.species or self.scalars)

    def solved(self, now: IntervalSolution, system: System, t: float) -> IntervalSolution:
        equilibrium = self._equilibrium(now.mesh, system, t)
        x = equilibrium.by_newton(now.x, self._tolerance)
        if x is None and (near := self._by_narrowing_ramps(now, t)) is not None:
            x = equilibrium.by_newton(near, self._tolerance)
        if x is None or self._turns_negative(now, replace(now, x=x)):
            relaxed, has_rested = equilibrium.by_relaxation(now.x, self._tolerance)
            if not has_rested:
                names = [species.name for species in self.species] or ["the integrals"]
                raise NoSteadyState(names, replace(now, x=relaxed))
            x = relaxed
        return replace(now, x=x)

    def _by_narrowing_ramps(self, now: IntervalSolution, t: float) -> Array | None:
        """Return the solution for ramps that are a little too wide, found from far wider ones."""
        x: Array | None = None
        for tolerance, forms in self._wider_forms:
            equilibrium = self._equilibrium(now.mesh, fastest_system(forms, now.mesh), t)
            start = now.x if x is None else x
            if (x := equilibrium.by_newton(start, tolerance)) is None:
                x, has_rested = equilibrium.by_relaxation(start, tolerance)
                if not has_rested:
                    return None
        return x

    @cached_property
    def _wider_forms(self) -> list[tuple[float, ModelForms]]:
        """Return ever smaller tolerances, each with the forms whose ramps it would give."""
        problem, tolerance, found = self._as_written, _WIDEST, []
        has_ramps = switch_tests(problem.equations.laws, problem.equations.variables)
        while has_ramps and tolerance > _NARROWING**0.5 * self._tolerance:
            samples = LawSamples(replace(problem, tolerance=tolerance))
            equations = CoupledLaws(samples, self._tails, Scales()).problem.equations
            found.append(
                (tolerance, ModelForms.of_equations(equations, problem.region.dimension, DEGREE))
            )
            tolerance /= _NARROWING
        return found

    def _turns_negative(self, before: IntervalSolution, after: IntervalSolution) -> bool:
        def is_negative(now: IntervalSolution, name: str) -> bool:
            return bool(now.densities[name].min() < -_NEGATIVE * abs(now.densities[name]).max())

        unsigned = (species.name for species in self.species if not species.is_signed)
        return any(is_negative(after, name) and not is_negative(before, name) for name in unsigned)

    def _equilibrium(self, mesh: IntervalMesh, system: System, t: float) -> Equilibrium:
        names, masses = [species.name for species in self.species], np.zeros(mesh.layout.size)
        fields = [mesh.layout[name] for name in (*names, *map(layout.variable, self.scalars))]
        for name in names:
            masses[mesh.layout[name]] = mesh.node_weights[mesh.nodes[name]]
        free = list(fields)
        for end, boundary in enumerate(mesh.boundaries):
            for condition in boundary.conditions:
                name = condition.species
                if name in names:
                    own = layout.condition_unknowns(boundary.name, condition)
                    free += [mesh.layout[multiplier] for multiplier in own]
                if isinstance(condition, Dirichlet):  # whose equation has the row of its node
                    is_behind = end in mesh.pieces[name]
                    node = (
                        mesh.places(name, end)[:1] if is_behind else mesh.places(name, end - 1)[-1:]
                    )
                    masses[node] = 0.0
                    free += [node] * ((boundary.name, name) in self.followers)
        return Equilibrium(system, t, np.concatenate(free), fields, masses)
