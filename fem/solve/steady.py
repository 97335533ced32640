"""The search for the steady species and the integrals that go with the rest of a solution."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from freefront.errors import InputError, SolveError
from freefront.fem.control.samples import LawSamples
from freefront.fem.control.tails import Tail
from freefront.fem.physics.coupled_laws import CoupledLaws
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.model.conditions import Dirichlet
from freefront.model.equations import Equations
from freefront.model.features import switch_tests
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem
from freefront.model.scalars import ScalarKind
from freefront.model.scales import Scales

ATTEMPTS = 4
"""A steady species may fail to rest on so many ever finer meshes, before it is taken not to."""
_WIDEST, _NARROWING = 0.05, 4.0  # the widest ramps' tolerance, and its fall to each of the next
_NEGATIVE = 1e-3  # of its peak: a density so far below zero may belong to a spurious solution


class NoSteadyState(SolveError):
    """No equilibrium was found. `last` holds the unknowns at which the search gave up."""

    def __init__(self, names: list[str], last: Any) -> None:
        super().__init__(
            f"no steady state of {' and '.join(names) or 'the integrals'} was found. There is none "
            "if a source has no outlet, or grows faster than diffusion can drain it. Check the "
            "reaction and the conditions, or remove steady"
        )
        self.names, self.last = names, last

    def at_start(self) -> InputError:
        key = f"species.{self.names[0]}.steady" if self.names else "variables"
        return InputError(f"at the start, {self}.", key=key)


class SteadyFields:
    """The unknowns of a dimensionless problem, as written, that follow at once from the others."""

    def __init__(self, problem: Problem, tails: Mapping[str, Tail]) -> None:
        self._problem, self._tails, equations = problem, tails, problem.equations
        self.names = [species.name for species in equations.species if species.is_steady]
        scalars = [s.name for s in equations.unknown_scalars if s.kind is not ScalarKind.ODE]
        self._instant = instant = {*scalars, *self.names}
        self.followers = [
            (boundary.name, condition.species)
            for boundary in equations.boundaries
            for condition in boundary.conditions
            if isinstance(condition, Dirichlet) and condition.species not in instant
            if any(law.variables & instant for law in laws_in(condition))
        ]
        """Each boundary that holds a changing species at a value that depends on these."""

    def __bool__(self) -> bool:
        return bool(self._instant)

    def solved(
        self,
        x: Array,
        equilibrium_of: Callable[[Equations | None], Equilibrium],
        extremes: Callable[[Array, str], tuple[float, float]],
    ) -> Array:
        """Return consistent unknowns, searching from x. This is collective.

        `equilibrium_of` takes other equations, or None for the problem's own. `extremes` gives
        the least and the largest density of a species.
        """

        def is_negative(x: Array, name: str) -> bool:
            low, high = extremes(x, name)
            return low < -_NEGATIVE * max(high, -low)

        equilibrium, tolerance = equilibrium_of(None), self._problem.tolerance
        found = equilibrium.by_newton(x, tolerance)
        if found is None and (near := self._by_narrowing_ramps(x, equilibrium_of)) is not None:
            found = equilibrium.by_newton(near, tolerance)
        unsigned = [name for name in self.names if not self._problem.equations.of(name).is_signed]
        if found is None or any(is_negative(found, n) and not is_negative(x, n) for n in unsigned):
            found, has_rested = equilibrium.by_relaxation(x, tolerance)
            if not has_rested:
                raise NoSteadyState(self.names, found)
        return found

    def _by_narrowing_ramps(
        self, start: Array, equilibrium_of: Callable[[Equations], Equilibrium]
    ) -> Array | None:
        """Return the solution for ramps that are a little too wide, found from far wider ones."""
        x = None
        for tolerance, equations in self._wider_equations:
            equilibrium = equilibrium_of(equations)
            if (x := equilibrium.by_newton(start, tolerance)) is None:
                x, has_rested = equilibrium.by_relaxation(start, tolerance)
                if not has_rested:
                    return None
            start = x
        return x

    @cached_property
    def _wider_equations(self) -> list[tuple[float, Equations]]:
        """Return ever smaller tolerances, each with the equations whose ramps it would give."""
        problem, tolerance, found = self._problem, _WIDEST, []
        has_ramps = switch_tests(problem.equations.laws, problem.equations.variables)
        while has_ramps and tolerance > _NARROWING**0.5 * problem.tolerance:
            samples = LawSamples(replace(problem, tolerance=tolerance))
            found.append((tolerance, CoupledLaws(samples, self._tails, Scales()).problem.equations))
            tolerance /= _NARROWING
        return found
