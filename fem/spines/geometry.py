"""Solve on a channel, disc or ball with a mesh of spines, on any number of ranks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from mpi4py import MPI

import numpy as np

from freefront.errors import InputError, SolveError
from freefront.fem import layout
from freefront.fem.control.kinks import Kinks
from freefront.fem.control.tolerance import ErrorEstimate
from freefront.fem.control.tuning import Tuning
from freefront.fem.geometry import (
    CannotContinue,
    FastestPoint,
    Geometry,
    Solution,
    UnsupportedShape,
)
from freefront.fem.physics.laws import LawNumbers, separate
from freefront.fem.physics.smoothing import with_smoothed_jumps
from freefront.fem.physics.weak_dirichlet import WeakConditions
from freefront.fem.readings import FrontSample, Level, Totals
from freefront.fem.solve import compiling
from freefront.fem.solve.assembly import BoundForms, CompiledForms, on_facets
from freefront.fem.solve.distributed import DistributedSystem
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.fem.solve.events import Event
from freefront.fem.solve.steady import ATTEMPTS, NoSteadyState
from freefront.fem.spines import changes, readings, scalars
from freefront.fem.spines.errors import SpineErrorEstimator
from freefront.fem.spines.forms import by_depth, flat_fields, weak_form
from freefront.fem.spines.limits import ShapeLimits
from freefront.fem.spines.output import piece_of
from freefront.fem.spines.sampling import densities_at, planar_state_of
from freefront.fem.spines.solution import SpineSolution, SpineSpace
from freefront.fem.spines.start import DEGREE, InitialMesher, is_crowded, too_large
from freefront.meshes.axis.adaptation import cells_wanted
from freefront.meshes.spines.adaptation import anticipated, refined, refitted
from freefront.meshes.spines.mesh import SpineMesh, reference_axes
from freefront.meshes.spines.space import end_facets, function_space
from freefront.model.equations import Equations
from freefront.model.problem import Array, Problem, Variables
from freefront.model.records import FieldPiece, State
from freefront.model.scalars import ScalarKind

_weak_form = lru_cache(maxsize=8)(weak_form)


class Spines(Geometry[SpineSolution]):
    """The discretisation of a channel, disc or ball whose front is a graph over the wall."""

    name = "spines"
    # A step here costs far more than its error estimate, and the degree is half the interval's.
    tuning = replace(
        Tuning(),
        step_share=0.1,
        round_step_share=0.1,
        step_range=(1e-12, 1e-3),
        cell_share=10.0,
        cell_range=(1e-12, 0.1),
        fall_per_cell=3.0,
        layer_share=0.1,
        steps_per_check=1,
        first_step=0.01,
        settling_steps=25,
        steps_per_review=20,
        saving=0.3,
    )

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(problem, comm)
        self._weak = weak = WeakConditions(self.problem, self.control)
        kinks, equations = Kinks(self.problem, self.control), self.problem.equations
        self.regularised.notes += [*weak.notes(problem.scales), *kinks.notes()]
        self._errors = SpineErrorEstimator(
            self.as_written, equations, self.control, self.sources, kinks
        )
        self._limits, self._has_kinks = ShapeLimits(problem), bool(kinks.names)
        self._start = InitialMesher(self.problem, self.control, self._errors)
        self._forms: dict[Equations, CompiledForms] = {}
        self._own = self._separated(equations)
        self._last_system: tuple[SpineMesh, DistributedSystem] | None = None

    def _separated(self, equations: Equations) -> tuple[Equations, LawNumbers]:
        return separate(_solved_part(self._weak.applied(equations)), has_sealed_walls=True)

    def prepared_problem(self, problem: Problem) -> Problem:
        return with_smoothed_jumps(problem)

    def start(self) -> SpineSolution:
        try:
            start = self._start.fitted(self.comm, self.clock_time(0.0))
        except SolveError as error:  # an axis would be too long
            fix = "Raise solver.tolerance, or make the region smaller or smoother."
            raise InputError(f"{error} along one axis. {fix}", key="solver.tolerance") from None
        if not self._needs_solve:
            return start
        try:
            found = self._resolved(start, self._start.on)
        except NoSteadyState as error:
            raise error.at_start() from None
        if not found:
            raise InputError(
                "no mesh resolves the steady species. Raise it.", key="solver.tolerance"
            )
        return found

    @property
    def _needs_solve(self) -> bool:
        equations = self.problem.equations
        means = any(scalar.kind is ScalarKind.MEAN for scalar in equations.unknown_scalars)
        return bool(self._steady) or means or equations.front.uses_curvature

    def _resolved(
        self, first: SpineSolution, on: Callable[[SpineMesh], SpineSolution]
    ) -> SpineSolution | None:
        """Return new data with their steady species, on a mesh that is refined to resolve them."""
        found, patience = first, ATTEMPTS
        for _ in range(self.tuning.attempts):
            try:
                found = self._consistent(found)
            except NoSteadyState as error:  # a mesh that is too coarse may have none
                found, patience = (
                    found.with_values(found.time, error.last, 0 * error.last),
                    patience - 1,
                )
                if not (patience and 1 < (estimate := self.estimate_error(found)).worst < np.inf):
                    raise
            else:
                if (estimate := self.estimate_error(found)).worst < 1 or estimate.indicators.corner:
                    return found
            mesh = refined(found.mesh, estimate.indicators.error_ratios)
            if too_large(mesh, len(found.contents)):
                break
            found = on(mesh)
        return None

    def _consistent(self, now: SpineSolution) -> SpineSolution:
        if not self._needs_solve:
            return now
        self._last_system = None  # so that its matrix goes before the next is made
        self._last_system = now.mesh, (own := self.system(now))

        def equilibrium(equations: Equations | None) -> Equilibrium:
            shape = equations and self._separated(equations)
            system = self._system(now, *shape) if shape else own
            return changes.equilibrium_of(
                now, self._steady.names, system, self.clock_time(now.time)
            )

        def extremes(x: Array, name: str) -> tuple[float, float]:
            m = x[: now.table.size].reshape(now.table.shape)[:, now.space.layout[name]]
            low, high = (self.largest(float(v.max(initial=-np.inf))) for v in (-m, m))
            return -low, high

        x = self._steady.solved(now.x, equilibrium, extremes)
        return now.with_values(now.time, x, np.zeros_like(x))

    def after_event(self, now: SpineSolution, number: int) -> SpineSolution:
        event, key = self.problem.equations.events[number], f"events.{number + 1}"
        has_rates = bool(self.largest(float(now.rates.any())))
        values = self.front_values(now, self.problem.start + now.time, has_rates=has_rates)
        self._has_changed = True

        def on(mesh: SpineMesh) -> SpineSolution:
            return changes.changed(now.on(mesh), event, key, values)

        if found := self._resolved(on(changes.searching_mesh(now, event)), on):
            return found
        raise CannotContinue(f"{key} leaves a density that is too rough to resolve. Smooth it.")

    def front_values(self, now: SpineSolution, t: float, *, has_rates: bool = False) -> Variables:
        return scalars.front_values(
            now,
            readings.front_sample(now),
            self.regularised.integrands,
            t,
            has_rates and now.time > 0,
        )

    def system(self, start: SpineSolution) -> DistributedSystem:
        last, self._last_system = self._last_system, None
        return last[1] if last and last[0] is start.mesh else self._system(start, *self._own)

    def _system(
        self, start: SpineSolution, shape: Equations, numbers: LawNumbers
    ) -> DistributedSystem:
        equations, mesh = self.problem.equations, start.mesh
        if shape not in self._forms:
            with compiling.stopwatch:
                form = _weak_form(shape, self.problem.region.along, DEGREE)
                self._forms[shape] = CompiledForms(*form, self.comm)
        counts = map(len, (equations.names, flat_fields(equations), equations.unknown_scalars))
        space, ends = function_space(mesh, *counts), by_depth(equations).items()
        facets = {depth: end_facets(mesh, depth) for depth, end in ends if end.has_terms}
        inputs = [*start.shape[:-1], *[mesh.spine_weights.sum()] * bool(equations.unknown_scalars)]
        forms = BoundForms(self._forms[shape], space, on_facets(facets), numbers, inputs)
        return DistributedSystem(forms, self.problem.petsc_options)

    def estimate_error(self, now: SpineSolution) -> ErrorEstimate:
        return self._errors.estimate_error(now, self.clock_time(now.time))

    def remeshed(
        self,
        good: SpineSolution,
        like: SpineSolution,
        estimate: ErrorEstimate | None,
        *,
        coarsen: bool,
    ) -> SpineSolution:
        if estimate is None:
            return self._consistent(good) if self.schedule.switches_at(good.time) else good
        error_ratios, species = estimate.indicators.error_ratios, len(good.contents)
        if good.time and good.time == self.control.layers_start:
            error_ratios = self._start.with_layers(like, error_ratios)
        saving = self.tuning.saving
        mesh = (
            refitted(like.mesh, error_ratios, saving)
            if coarsen
            else refined(like.mesh, error_ratios)
        )
        if refusal := too_large(mesh, species):
            raise CannotContinue(refusal)
        if coarsen and estimate.worst > 1 and good.time > self.control.layers_start:
            lasting = refitted(like.mesh, anticipated(like.mesh, error_ratios), saving)
            mesh = mesh if too_large(lasting, species) else lasting
        moved = self._start.on(mesh) if self._is_given(good) else good.on(mesh)
        # Otherwise the settling steps solve for the steady species. Solved now, they would show the
        # curvature of the old cells' kinks, and call for ever finer ones.
        is_checked = not good.time or self.schedule.switches_at(good.time)
        return self._consistent(moved) if is_checked else moved

    def is_over_refined(self, now: SpineSolution, estimate: ErrorEstimate) -> bool:
        axes = zip(now.mesh.axes, estimate.indicators.error_ratios, strict=True)
        return any(
            cells_wanted(a, error_ratio) < (1 - self.tuning.saving) * a.cells
            for a, error_ratio in axes
        )

    def events(self, start: SpineSolution) -> list[Event]:
        limits = self._limits
        return [
            *self.stop_events(start),
            Event(
                lambda t, x: limits.distance_to_contact(start.with_values(t, x, x)), limits.arrival
            ),
        ]

    def refuse_shape(self, now: SpineSolution, estimate: ErrorEstimate) -> None:
        if (self._has_kinks or not now.time) and is_crowded(now.mesh, self.problem):
            raise UnsupportedShape("a density has a kink that spines cannot follow.")
        self._limits.refuse_shape(now, estimate.indicators)

    def successor(self, now: SpineSolution) -> tuple[Geometry[Any], Solution] | None:
        if self.problem.region.dimension > 2 or not self.given.equations.suits_triangles:
            return None
        from freefront.fem.triangles.geometry import Triangles

        triangles = Triangles(self.given, self.comm)
        triangles.control.start_layers(self.control.layers_start, triangles.size)
        if now.time:
            return triangles, triangles.taken_over(planar_state_of(now))
        return triangles, triangles.start()

    def variables(self, now: SpineSolution) -> Variables:
        return {**now.places, "t": self.clock_time(now.time), **now.densities, **now.scalars}

    def fastest_point(self, now: SpineSolution) -> FastestPoint:
        speeds = abs(now.front_speeds())
        spine = np.argmax(speeds)
        return FastestPoint(float(now.L[spine]), float(speeds[spine]), float(now.clearance[spine]))

    def front_position(self, now: SpineSolution) -> float:
        return readings.front_position(now)

    def front_sample(self, now: SpineSolution) -> FrontSample:
        sample = readings.front_sample(now)
        if sample.is_initial and self._steady.names:
            return sample._replace(slopes=partial(scalars.mean_slopes, now, sample, False))
        return sample

    def totals(self, now: SpineSolution) -> Totals:
        return readings.totals(now)

    def level(self, now: SpineSolution, name: str, level: float) -> Level:
        return readings.nearest_level(now, name, level)

    def snapshot(self, now: SpineSolution, time: float) -> FieldPiece:
        return piece_of(now, self.given, time)

    def densities_at(self, now: SpineSolution, points: Array) -> Mapping[str, Array]:
        return densities_at(now, self.given, points)

    def state(self, now: SpineSolution) -> State:
        return {
            **{f"edges_{i}": axis.edges for i, axis in enumerate(now.mesh.axes)},
            "spines": now.mesh.spines,
            "least_width": np.array(self._errors.least_width),
            **{
                f"x:{layout.variable(name)}": np.array(value) for name, value in now.scalars.items()
            },
            **now.space.layout.named(now.table, "x:"),
            **now.space.layout.named(now.rates, "rate:"),
        }

    def restored(self, time: float, states: Sequence[State]) -> SpineSolution:
        """Rebuild a solution from stored states, from which each rank picks its own spines."""
        region, self._errors.least_width = self.problem.region, float(states[0]["least_width"])
        edges = [states[0][f"edges_{i}"] for i in range(region.dimension)]
        space = SpineSpace(
            SpineMesh(self.comm, reference_axes(region, DEGREE, edges)), self.problem
        )

        def mine(state: State, kind: str) -> Array:
            table = space.layout.joined(state, kind, rows=state["spines"].shape)
            return table[np.isin(state["spines"], space.mesh.spines)]

        tables = (np.vstack([mine(state, kind) for state in states]) for kind in ("x:", "rate:"))
        values = {
            name: float(states[0][f"x:{layout.variable(name)}"]) for name in space.scalar_names
        }
        self._has_changed = bool(len(states[0].get("events", ())))
        return space.solution(time, next(tables), next(tables), values)


def _solved_part(equations: Equations) -> Equations:
    """Return the equations without what is only watched or reported, which a form does not need."""
    return replace(equations, scalars=equations.unknown_scalars, events=())
