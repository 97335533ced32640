"""The scalars of a 1D solution as numbers, for its variables, its events and its stop rules."""

import weakref
from collections.abc import Iterator, Mapping

from freefront.fem.geometry import Geometry
from freefront.fem.interval.quadrature import Quadrature
from freefront.fem.interval.slopes import outward_slopes
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import initial_source
from freefront.fem.readings import FrontValues, front_densities
from freefront.model.features import is_polynomial, switch_tests
from freefront.model.problem import Array, Variables
from freefront.model.variables import CURVATURE, POSITIONS


class IntervalScalars:
    """The reader of the scalars of a geometry's solutions."""

    def __init__(self, geometry: Geometry[IntervalSolution]) -> None:
        self._geometry = weakref.proxy(geometry)  # or each would wait for the garbage collector
        self._last: tuple[Array, tuple[float, bool, bool], Variables] | None = None
        self._integrands = geometry.regularised.integrands
        solved = (scalar.name for scalar in geometry.problem.equations.unknown_scalars)
        laws = (self._integrands[name] for name in solved if name in self._integrands)
        self._rough = [law for law in laws if not is_polynomial(law.expression)]
        # A steady species shows the error of its source at once, as an integral does.
        steady = (
            s for s in geometry.as_written.equations.species if s.is_steady and s.lives("inside")
        )
        sources = (s.reaction for s in steady if switch_tests([s.reaction], s.reaction.variables))
        self._rough += map(geometry.regularised.defined, sources)

    def error_ratios(self, now: IntervalSolution, t: float) -> Iterator[Array]:
        """Yield each cell's error in each integral that the steps take, over what is allowed."""
        for law in self._rough:
            quadrature = Quadrature(now, law, {**now.scalars, "t": t})
            yield quadrature.error_ratios(self._geometry.problem.tolerance)

    def at_front(
        self, now: IntervalSolution, t: float, *, is_given: bool, has_rates: bool
    ) -> Variables:
        """Return the variables at the front. `is_given` says to use the initial data themselves."""
        # All the events and stop rules ask in turn about the same step.
        if not (
            self._last and self._last[0] is now.x and self._last[1] == (t, is_given, has_rates)
        ):
            self._last = now.x, (t, is_given, has_rates), self._values(now, t, is_given, has_rates)
        return self._last[2]

    def _values(
        self, now: IntervalSolution, t: float, is_given: bool, has_rates: bool
    ) -> Variables:
        problem, front, mesh = self._geometry.problem, self._geometry.front_sample(now), now.mesh
        if not front.is_initial:
            front = front._replace(variables={**front.variables, "t": t})
        at = {**front.variables, **front_densities(problem.equations, front), "t": t}
        at |= {
            CURVATURE: front.curvature,
            POSITIONS["front"]: at["x"],
            POSITIONS["rear"]: now.ends[-1],
        }
        source = initial_source(problem, mesh) if is_given else None

        integrands = self._integrands

        def slopes() -> Mapping[str, float]:
            speed = mesh.normal(mesh.front) * now.speeds[mesh.front] if has_rates else None
            return front.slopes() if is_given else outward_slopes(now, mesh.front, at, speed)

        def integral(name: str, values: Mapping[str, float]) -> float:
            quadrature = Quadrature(now, integrands[name], values, source)
            return quadrature.by_cell(problem.tolerance).sum()

        found = FrontValues(at, problem.equations, slopes, integral)
        for name in self._integrands:  # the weak form's own rule is less accurate at a jump
            found.pop(name, None)
        return found
