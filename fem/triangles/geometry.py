"""Solve for 2D fronts of any shape with a moving mesh of triangles, on any number of ranks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from mpi4py import MPI

import numpy as np
import shapely

from freefront.fem.control.kinks import Kinks
from freefront.fem.control.tolerance import ErrorEstimate
from freefront.fem.control.tuning import Tuning
from freefront.fem.geometry import CannotContinue, FastestPoint, Geometry, PlanarState, RunEnded
from freefront.fem.physics.laws import separate
from freefront.fem.physics.smoothing import with_smoothed_jumps
from freefront.fem.physics.weak_dirichlet import WeakConditions
from freefront.fem.readings import FrontSample, Level, Measures, Totals
from freefront.fem.solve import compiling
from freefront.fem.solve.assembly import BoundForms, CompiledForms, on_facets
from freefront.fem.solve.distributed import DistributedSystem
from freefront.fem.solve.events import Event
from freefront.fem.triangles import motion, quality, readings
from freefront.fem.triangles.domain import TriangleDomain
from freefront.fem.triangles.errors import TriangleErrorEstimator
from freefront.fem.triangles.forms import weak_form
from freefront.fem.triangles.levels import LevelTracker
from freefront.fem.triangles.meshing import Remesher
from freefront.fem.triangles.size import refuse_large_mesh
from freefront.fem.triangles.solution import FrontHistory, TriangleSolution, TriangleSpace
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import SHARES, BoundaryTopology
from freefront.meshes.triangles.mesh import Topology, TriangleMesh
from freefront.meshes.triangles.space import cell_function
from freefront.meshes.triangles.triangulation import MeshError, NoFront
from freefront.model.polygon_domain import ComplexPoints, xy
from freefront.model.problem import Array, Problem, Variables
from freefront.model.records import CHANGES, Change, Ending, FieldPiece, Outcome, State

_weak_form = lru_cache(maxsize=8)(weak_form)
_OVERLAP_BISECTIONS = 12  # Few are needed, as any overlap near the limit will do.
# A mesh is kept only below these fractions of the limits on its error and on its overshoot of a
# wall's corner. Any nearer to them, it would not last long.
_KEEP_ERROR, _KEEP_OVERSHOOT = 0.9, 0.5
# A film thinner than this many Resolution.gap has reached the wall. This is just before it would be
# cleaned away.
_AT_WALL = 2.5
# A ring is looked at once its area is this fraction of that at which the last one is gone.
_LAST_AREA = 0.8


class Triangles(Geometry[TriangleSolution]):
    """The discretisation of a 2D region by curved triangles that move with its fronts."""

    name = "triangles"
    tuning = replace(
        Tuning(),
        step_share=0.25,
        round_step_share=0.25,
        step_range=(1e-10, 1e-3),
        cell_share=20.0,
        cell_range=(1e-9, 0.05),
        fall_per_cell=2.0,
        layer_share=0.2,
        steps_per_check=1,
        first_step=0.1,
        most_growth=2.5,  # Meshes are short-lived, so steps must grow back quickly.
        settling_steps=12,
        steps_per_review=10,
        saving=0.5,
    )

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(problem, comm)
        self._domain = TriangleDomain(self.problem, comm)
        self.size, self.control.width = self._domain.size, self._domain.width
        self.control.start_layers(0.0, self.size)
        weak = WeakConditions(self.problem, self.control)
        kinks = Kinks(self.problem, self.control)
        self.regularised.notes += [*weak.notes(problem.scales), *kinks.notes()]
        self._errors = TriangleErrorEstimator(
            self._domain, self.as_written, self.control, self.sources, weak, kinks
        )
        self._meshing = Remesher(self._domain, self.control, self._errors, self.clock_time)
        self._contact, self._levels = self._meshing.contact, LevelTracker(self.problem)
        self._shape, self._numbers = separate(weak.applied(self.problem.equations))
        self._forms: CompiledForms | None = None
        self._systems: dict[TriangleSpace, DistributedSystem] = {}
        self._kept: TriangleSpace | None = None
        self._last: TriangleSolution | None = None
        """This is the solution at which no front was left, once there is one."""

    def prepared_problem(self, problem: Problem) -> Problem:
        return with_smoothed_jumps(problem)

    def start(self) -> TriangleSolution:
        refuse_large_mesh(self._domain)
        return self._meshing.first()

    def taken_over(self, planar_state: PlanarState) -> TriangleSolution:
        return self._meshing.first(planar_state)

    def system(self, start: TriangleSolution) -> DistributedSystem:
        """Return the system of equations on a solution's mesh.

        It is cached, as the stepper often goes on with the same mesh, and setting it up costs as
        much as several steps.
        """
        if start.space not in self._systems:
            self._systems.clear()  # The old system is dropped first, to free its factors.
            self._systems[start.space] = self._new_system(start)
        return self._systems[start.space]

    def _new_system(self, start: TriangleSolution) -> DistributedSystem:
        with compiling.stopwatch:
            symbols, data, form = _weak_form(self._shape, self.problem.region.round)
            if self._forms is None:
                self._forms = CompiledForms(symbols, form, self.comm)
        space, mesh, cells = start.space, start.space.mesh, start.space.partition.cells
        functions = space.partition.function_space(symbols.space.ufl_element())
        table = motion.cell_data(
            mesh,
            self._domain.dish,
            space.corners,
            space.speeds * space.sharp,
            self._domain.resolution,
            self._domain.is_stefan,
        )
        kinds = np.append(
            mesh.boundary.connectivity.kinds, np.full(len(table) - len(mesh.bulges), -1)
        )[cells]
        # These are (cell, local facet) pairs. An arc is always its cell's first facet.
        facets = {k: np.kron(np.flatnonzero(kinds == k), [1, 0]).astype(np.int32) for k in range(3)}
        fixed = {data: cell_function(functions.mesh, table[cells])}
        forms = BoundForms(self._forms, functions, on_facets(facets), self._numbers, fixed=fixed)
        return DistributedSystem(forms, self.problem.petsc_options)

    def max_time_step(self, now: TriangleSolution) -> float:
        return quality.max_time_step(now)

    def estimate_error(self, now: TriangleSolution) -> ErrorEstimate:
        return self._errors.estimate_error(now, self.clock_time(now.time))

    def remeshed(
        self,
        good: TriangleSolution,
        like: TriangleSolution,
        estimate: ErrorEstimate | None,
        *,
        coarsen: bool,
    ) -> TriangleSolution:
        if estimate is None and not good.time:
            return good
        if good is like and estimate and coarsen and self._can_keep_mesh(good, estimate):
            self._kept = good.space
            return good
        try:
            return self._meshing.renewed(
                good, (estimate or self.estimate_error(good)).indicators, coarsen
            )
        except MeshError as error:
            raise CannotContinue(f"{error}. Try another solver.tolerance.") from None
        except NoFront:
            raise self._without_front(good) from None

    def _without_front(self, now: TriangleSolution) -> RunEnded:
        """Return the end of a run whose last front is too small to mesh, at the time it is gone."""
        (population, void), changes = now.cleaned, self._contact.changes(now, None)
        history = now.space.history
        ended = history._replace(changes=(*history.changes, *changes))
        time = max(now.time, *(change.time for change in changes))
        self._last = now.waited(time, ended)
        what = "The last wound closed" if void.area < population.area else "The population vanished"
        return RunEnded(Ending(Outcome.REACHED_WALL, f"{what}, and no front is left."), self._last)

    def _can_keep_mesh(self, now: TriangleSolution, estimate: ErrorEstimate) -> bool:
        """Return whether the present mesh can be kept, and stepping go on with a lower floor.

        That is preferred, as a new mesh would bring new errors that take time to decay.
        """
        if now.space is self._kept:
            return False  # Keeping it was tried, so it is the mesh that holds the steps back.
        boundary = now.mesh.boundary
        unresolved = (
            self._contact.touches(boundary)
            or self._contact.corner_overshoot(boundary) > _KEEP_OVERSHOOT
            or boundary.smallest_area < self._domain.resolution.last_area
        )
        is_rough = now.time == self.control.layers_start
        return estimate.worst < _KEEP_ERROR and not (
            unresolved
            or is_rough
            or self.is_over_refined(now, estimate)
            or self._contact.overlap(boundary, now.space.mesh.boundary)
        )

    def is_over_refined(self, now: TriangleSolution, estimate: ErrorEstimate) -> bool:
        mesh, needed = estimate.indicators.mesh, estimate.indicators.cells_needed
        # Cells near the boundary may be small only to follow its shape.
        spared = len(mesh.areas) - needed - 3 * len(mesh.bulges)
        return spared > self.tuning.saving * len(mesh.areas)

    def events(self, start: TriangleSolution) -> list[Event]:
        def at(time: float, x: Array) -> TriangleSolution:
            return start.with_values(time, x, x)

        def overlap(time: float, x: Array) -> float:
            boundary = at(time, x).mesh.boundary
            return max(
                self._contact.overlap(boundary, start.mesh.boundary),
                self._contact.corner_overshoot(boundary),
            )

        found = self.stop_events(start) + self._levels.events(start)
        limit = 1 + overlap(start.time, start.x)
        found.append(Event(lambda t, x: limit - overlap(t, x), bisections=_OVERLAP_BISECTIONS))
        least = _LAST_AREA * self._domain.resolution.last_area
        found.append(
            Event(
                lambda t, x: at(t, x).mesh.boundary.smallest_area - least,
                bisections=_OVERLAP_BISECTIONS,
            )
        )
        region = self.problem.region
        if region.width or (region.round and region.wall):
            ending = Ending(Outcome.REACHED_WALL, "The front reached the wall.")
            found.append(
                Event(lambda t, x: self._distance_to_contact(at(t, x)), lambda solution: ending)
            )
        return found

    def _distance_to_contact(self, now: TriangleSolution) -> float:
        """Return a distance that falls to zero as the front reaches the wall behind it.

        A run in a channel or a disc ends when any part of its front does so.
        """
        region, boundary = self.problem.region, now.mesh.boundary
        points = np.column_stack([boundary.points, boundary.at(SHARES)])[
            boundary.connectivity.on_front
        ]
        gaps = region.outward * (self._domain.places(points)["x"] - region.wall)
        return float(gaps.min()) - _AT_WALL * self._domain.resolution.gap

    def variables(self, now: TriangleSolution) -> Variables:
        places = self._domain.places(now.mesh.nodes)
        return {**places, "t": self.clock_time(now.time), **now.densities}

    def density_range(self, now: TriangleSolution) -> tuple[float, float]:
        return float(now.fields.min()), float(now.fields.max())

    def fastest_point(self, now: TriangleSolution) -> FastestPoint:
        return readings.fastest_point(now)

    def clearance(self, now: TriangleSolution) -> float:
        return self.size

    def _resolved_fronts(self, now: TriangleSolution) -> list[ComplexPoints] | None:
        """Return the true fronts if the mesh's own overlap or have vanished, and otherwise None."""
        if now is self._last:
            return []
        return readings.resolved_fronts(now) if self._contact.touches(now.mesh.boundary) else None

    def front_position(self, now: TriangleSolution) -> float:
        return readings.front_position(now, is_gone=now is self._last)

    def front_sample(self, now: TriangleSolution) -> FrontSample:
        return readings.front_sample(now, self.clock_time(now.time))

    def totals(self, now: TriangleSolution) -> Totals:
        return readings.totals(now, self._resolved_fronts(now))

    def level(self, now: TriangleSolution, name: str, level: float) -> Level:
        return self._levels.measure(now)

    def measure(self, now: TriangleSolution) -> Measures:
        self._levels.note(now)
        return super().measure(now)

    def snapshot(self, now: TriangleSolution, time: float) -> FieldPiece:
        fronts = self._resolved_fronts(now)
        piece = readings.piece_of(now, self.given, time, fronts)
        piece = replace(piece, levels=self._levels.curves(now, self.given))
        return piece if now.time else replace(piece, smoothing=self._smoothing(now))

    def _smoothing(self, start: TriangleSolution) -> float:
        """Return how far the first mesh misses a point that the user drew, or 0 if it is usual."""
        polygon_domain, boundary = self._domain.polygon_domain, start.mesh.boundary
        if not polygon_domain.drawn:
            return 0.0
        edge = polygons.as_lines(polygons.rings_of(boundary, push=0.0))
        shapely.prepare(edge)
        drawn = shapely.points(shapely.get_coordinates(polygon_domain.fronts))
        miss = shapely.length(shapely.shortest_line(edge, drawn)).max()
        return miss * self.given.scales.length if miss > self._domain.resolution.error else 0.0

    def densities_at(self, now: TriangleSolution, points: Array) -> Mapping[str, Array]:
        return readings.densities_at(now, self.given, points)

    def state(self, now: TriangleSolution) -> State:
        """Return the arrays that are needed to resume. Rank 0 stores them all."""
        if self.comm.rank:
            return {}
        mesh, changes = now.mesh, now.space.history.changes
        return {
            "cells": mesh.topology.cells,
            **({} if mesh.topology.columns is None else {"columns": mesh.topology.columns}),
            "following": mesh.boundary.connectivity.following,
            "kinds": mesh.boundary.connectivity.kinds,
            "points": xy(mesh.points),
            "bulges": mesh.bulges,
            "fields": now.fields,
            "masses": np.array([*now.masses.values()]),
            "ledgers": np.array([*now.mass_balances.values()]),
            "lost": np.array(now.space.history.lost),
            "changes": np.array([(c.time, CHANGES.index(c.kind), c.x, c.y) for c in changes]),
            **self._levels.state(),
        }

    def restored(self, time: float, states: Sequence[State]) -> TriangleSolution:
        state, names = states[0], self.problem.equations.names
        connectivity = BoundaryTopology(state["following"], state["kinds"])
        topology = Topology(state["cells"], connectivity, state.get("columns"))
        mesh = TriangleMesh(topology, state["points"] @ np.array([1, 1j]), state["bulges"])
        self._levels.restore(state)
        fields, rows = state["fields"].copy(), state["changes"].tolist()
        for field, mass in zip(fields, state["masses"], strict=True):
            self._meshing.keep_mass(mesh, field, mass)
        changes = tuple(Change(when, CHANGES[int(kind)], x, y) for when, kind, x, y in rows)
        mass_balances = dict(zip(names, state["ledgers"].tolist(), strict=True))
        return self._meshing.on(
            mesh, time, fields, mass_balances, FrontHistory(changes, float(state["lost"]))
        )
