"""The 1D geometry, for every symmetric shape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import numpy as np

from freefront.errors import InputError
from freefront.fem import layout
from freefront.fem.control.tolerance import ErrorEstimate
from freefront.fem.control.tuning import Tuning
from freefront.fem.geometry import CannotContinue, FastestPoint, Geometry
from freefront.fem.interval import checkpoints, errors, readings
from freefront.fem.interval.breakpoints import Breakpoints
from freefront.fem.interval.changes import Change
from freefront.fem.interval.contacts import Contacts, Shock
from freefront.fem.interval.integrals import ModelForms
from freefront.fem.interval.kernels import fastest_system
from freefront.fem.interval.level_nodes import LevelNodes
from freefront.fem.interval.levels import nearest_level
from freefront.fem.interval.mesh import DEGREE, IntervalMesh
from freefront.fem.interval.sampling import density_at
from freefront.fem.interval.scalars import IntervalScalars
from freefront.fem.interval.slopes import outward_slopes
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import (
    BoundaryLayers,
    first_mesh,
    growing_time,
    widened,
    with_solved_start,
)
from freefront.fem.interval.steady import equilibrium_on
from freefront.fem.interval.switch_nodes import SwitchNodes
from freefront.fem.interval.system import lag_for
from freefront.fem.readings import FrontSample, Level, Measures, Totals, front_speed
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.fem.solve.events import Event
from freefront.fem.solve.steady import ATTEMPTS, NoSteadyState
from freefront.fem.solve.system import System
from freefront.meshes.axis.adaptation import adapted, cells_wanted, target
from freefront.meshes.axis.axis import Axis
from freefront.model.equations import Equations
from freefront.model.problem import Array, Problem, Variables
from freefront.model.records import Ending, Outcome, Profile, State

_CONTACT = 1e-6  # of the widest gap so far or the natural length: nearer than this is at the wall
_NEAR_CONTACT = 1e-3  # of that length, and of the time so far: the rest can only be foreseen
_STRETCH_RANGE = (0.3, 10.0)  # a mesh stretched further is laid anew, so that m keeps its digits
_LIVES_AHEAD = 2  # of the last mesh: cells in a thinning layer are made to last so many more
_FEW_CELLS = 24  # a step's cost hardly falls with fewer


class Interval(Geometry[IntervalSolution]):
    """The geometry of planar, circular and spherical regions, which are solved on an interval."""

    name = "interval"
    tuning = Tuning(
        round_step_share=0.03,
        roughest_share=1.0,
        calm_ratio=0.5,
        ramp_share=0.05,
        most_diffusivity=3e-4,
        roughest_edge=0.1,
        loose_tolerance=5e-6,
        step_range=(Tuning.step_range[0], 3e-4),
    )

    def __init__(self, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(problem, comm)
        self._form = ModelForms.of_equations(
            self.problem.equations, problem.region.dimension, DEGREE
        )
        self._lag = lag_for(self.as_written.equations)
        width = abs(problem.region.front - problem.region.wall)
        switch_nodes = SwitchNodes(self.as_written, self.regularised.ramps.thresholds)
        level_nodes = LevelNodes(
            self.as_written,
            self.regularised,
            self.tails,
            self.control,
            has_switches=not switch_nodes.is_needed,
        )
        self._breakpoints = Breakpoints(
            self.as_written,
            level_nodes,
            switch_nodes,
            Contacts(self.problem),
            width / problem.scales.length or 1.0,
        )
        self._scalars = IntervalScalars(self)
        self._last_system: tuple[IntervalMesh, System] | None = None
        self._layers = BoundaryLayers(self.problem, self.control, self._breakpoints)
        self._widest_clearance = self.problem.region.clearance(self.problem.region.front)
        if not width:
            self.control.start_layers(
                0.0, math.inf
            )  # the sliver is itself no more than a thin layer
            self.control.quiet_time = growing_time(self.problem)

    def prepared_problem(self, problem: Problem) -> Problem:
        return widened(problem)

    def start(self) -> IntervalSolution:
        try:
            start = self._first_solution(None)
            return self._first_solution(start) if self._changes_first_mesh(start) else start
        except NoSteadyState as error:
            raise error.at_start() from None
        except Shock as error:
            raise InputError(
                f"at the start, {error}", key=f"species.{error.name}.initial"
            ) from None

    def _changes_first_mesh(self, start: IntervalSolution) -> bool:
        """Return whether a solved start shows what a guess cannot: flows, switches, held values."""
        points = self._breakpoints
        if self._steady.followers or points.contacts or (self._steady and points.has_jumps):
            return True
        return bool(points.switch_nodes) and points.switch_nodes.are_missing(
            start, self.variables(start)
        )

    def _first_solution(self, rough: IntervalSolution | None) -> IntervalSolution:
        t, mesh = self.clock_time(0.0), first_mesh(self.problem)
        ends = mesh.moving[0] if rough or not self._steady else ()
        speeds = ((end, readings.initial_speed(mesh, end, self.problem)) for end in ends)
        self._breakpoints.contacts.add_jumps(self.problem.jumps)
        tracked = (
            self._breakpoints.switch_nodes.found(rough, self.variables(rough)) if rough else ()
        )
        mesh = self._layers.graded(self._breakpoints.laid(mesh, t, speeds, tracked, rough), None, t)
        if found := self._resolved(mesh, lambda mesh: self._layers.on(mesh, None, t)):
            return found
        raise InputError("is too rough to resolve. Smooth it.", key="initial")

    def _resolved(
        self, mesh: IntervalMesh, on: Callable[[IntervalMesh], IntervalSolution]
    ) -> IntervalSolution | None:
        """Return rough data on this mesh, refined until it resolves them."""
        patience = ATTEMPTS
        for _ in range(self.tuning.attempts):
            try:
                found = self._consistent(found := on(mesh))
            except NoSteadyState as error:  # a mesh that is too coarse may have none
                estimate, patience = (
                    self.estimate_error(found := replace(found, x=error.last)),
                    patience - 1,
                )
                if not (patience and 1 < estimate.worst < math.inf):
                    raise
            else:
                self._breakpoints.contacts.refuse_shock(found, self.given.scales)
                if (estimate := self.estimate_error(found)).worst < 1:
                    return found
            mesh = self._adapted(found, estimate, coarsen=False)
        return None

    def _consistent(self, now: IntervalSolution) -> IntervalSolution:
        if not self._steady:
            return now
        mesh, t = now.mesh, self.clock_time(now.time)
        self._last_system = mesh, (own := fastest_system(self._form, mesh, self._lag))

        def equilibrium_of(equations: Equations | None) -> Equilibrium:
            forms = equations and ModelForms.of_equations(equations, mesh.dimension, DEGREE)
            return equilibrium_on(
                mesh, self._steady, fastest_system(forms, mesh) if forms else own, t
            )

        def extremes(x: Array, name: str) -> tuple[float, float]:
            return float((m := x[mesh.layout[name]]).min()), float(m.max())

        now = replace(now, x=self._steady.solved(now.x, equilibrium_of, extremes))
        if self._is_given(now):
            self.problem = self._layers.problem = with_solved_start(self.problem, now)
        return now

    def after_event(self, now: IntervalSolution, number: int) -> IntervalSolution:
        t, key = self.clock_time(now.time), f"events.{number + 1}"
        values = self.front_values(
            now, self.problem.start + now.time, has_rates=bool(now.rate.any())
        )
        change = Change(self.problem.equations.events[number], key, now, values)
        self._has_changed = True
        if not self.problem.equations.is_abrupt(number):
            return self._consistent(change.before)
        self._breakpoints.add_jumps(change.jumps)
        mesh = self._laid_anew(self._adapted(now, None, coarsen=False), now, t)
        mesh = self._layers.graded(mesh, change.before, t, change)
        if found := self._resolved(
            mesh, lambda mesh: self._layers.on(mesh, change.before, t, change)
        ):
            return found
        raise CannotContinue(f"{key} leaves a density that is too rough to resolve. Smooth it.")

    def system(self, start: IntervalSolution) -> System:
        if self._last_system and self._last_system[0] is start.mesh:
            return self._last_system[1]
        return fastest_system(self._form, start.mesh, self._lag)

    def estimate_error(self, now: IntervalSolution) -> ErrorEstimate:
        expected_sizes = {name: self._expected_size(now, name) for name in now.densities}
        law_ratios = self._breakpoints.law_ratios(now, t := self.clock_time(now.time))
        for ratios in self._scalars.error_ratios(now, t):
            if switch_nodes := self._breakpoints.switch_nodes:
                ratios[switch_nodes.excused_cells(now, self.variables(now))] = 0.0
            law_ratios = ratios if law_ratios is None else np.maximum(ratios, law_ratios)
        return errors.estimate_error(now, self.control, expected_sizes, law_ratios)

    def refuse_shape(self, now: IntervalSolution, estimate: ErrorEstimate) -> None:
        self._breakpoints.contacts.refuse_shock(now, self.given.scales)

    def _expected_size(self, now: IntervalSolution, name: str) -> Array:
        nodes = now.mesh.nodes[name]

        def variables() -> Variables:
            return {n: at[nodes] if np.ndim(at) else at for n, at in self.variables(now).items()}

        def distances(boundary: str) -> Array:
            end = [own.name for own in now.mesh.boundaries].index(boundary)
            return now.node_offsets[nodes] - now.offsets[end]

        return self.sources.expected_size(name, now.time, now.densities[name], variables, distances)

    def remeshed(
        self,
        good: IntervalSolution,
        like: IntervalSolution,
        estimate: ErrorEstimate | None,
        *,
        coarsen: bool,
    ) -> IntervalSolution:
        if estimate is None and self._is_given(good):
            return good
        mesh, t = self._adapted(like, estimate, coarsen=coarsen), self.clock_time(good.time)
        before = None if self._is_given(good) else good
        if is_new_time := like.mesh is good.mesh and before is not None:
            if self._breakpoints.contacts and self.schedule.starts_layers(good.time):
                self._breakpoints.contacts.add_jumps(())  # what flows in may have changed at once
            mesh = self._laid_anew(mesh, good, t)
        if good.time == self.control.layers_start:
            mesh = self._layers.graded(mesh, before, t) if is_new_time else mesh
            return self._consistent(self._layers.on(mesh, before, t))
        own = layout.scalar_unknowns(
            replace(b, velocity=None) for b in self.problem.equations.boundaries
        )
        own += map(layout.variable, mesh.scalar_places)
        scalars = {name: good.x[good.mesh.layout[name][0]] for name in own}
        scalars |= {layout.mass_balance(name): good.mass_balance(name) for name in mesh.pieces}
        source, breaks = good.seen_from(mesh, self._breakpoints.sliver)
        source = self._breakpoints.with_new_ground(source, mesh, {**good.scalars, "t": t})
        projected = IntervalSolution.projected(good.time, mesh, source, breaks)
        if len(mesh.lengths) != len(good.lengths):  # a sliver that comes or goes counts as crossing
            for name in (species.name for species in mesh.species if species.is_carried):
                scalars[layout.mass_balance(name)] += projected.mass(name) - good.mass(name)
        return self._consistent(projected.with_scalars(scalars))

    def _adapted(
        self, like: IntervalSolution, estimate: ErrorEstimate | None, *, coarsen: bool
    ) -> IntervalMesh:
        """Return a solution's mesh as it now lies, with its cells changed as an estimate asks."""
        edges = like.mesh.edges
        if estimate is not None:
            pieces = zip(like.mesh.axes, self._by_piece(like, estimate), strict=True)
            edges = [
                adapted(
                    axis, _foreseen(axis, error_ratio) if coarsen else error_ratio, coarsen=coarsen
                ).edges
                for axis, error_ratio in pieces
            ]
        return replace(like.mesh, ends=like.ends, lengths=like.lengths, edges=edges)

    def _laid_anew(self, mesh: IntervalMesh, now: IntervalSolution, t: float) -> IntervalMesh:
        """Return the mesh with the junctions that a solution calls for."""
        points = self._breakpoints
        variables = self.variables(now) if points.level_nodes or points.switch_nodes else {}
        tracked = [*points.level_nodes.found(now, variables)] if points.level_nodes else []
        tracked += points.switch_nodes.found(now, variables)
        return points.laid(mesh, t, points.discontinuities.speeds(now), tracked, now)

    def history_transfer(
        self, old: IntervalSolution, new: IntervalSolution
    ) -> Callable[[Array], Array] | None:
        has_same_pieces = list(old.mesh.boundaries) == list(new.mesh.boundaries)
        if has_same_pieces and np.array_equal(old.lengths, new.mesh.lengths):
            return partial(old.carried, new)
        return None

    def _by_piece(self, now: IntervalSolution, estimate: ErrorEstimate) -> list[Array]:
        return [estimate.indicators[first:last] for first, last in pairwise(now.mesh.first_cells)]

    def is_distorted(self, now: IntervalSolution) -> bool:
        mesh, (least, most) = now.mesh, _STRETCH_RANGE
        ratios = now.widening.tolist()
        if mesh.dimension > 1:
            ratios += (now.ends / mesh.ends)[mesh.moving[0]].tolist()
        stretched = not least < min(ratios) <= max(ratios) < most
        missing = self._breakpoints.are_missing(now, self.clock_time(now.time))
        if switch_nodes := self._breakpoints.switch_nodes:
            missing = missing or switch_nodes.are_missing(now, self.variables(now))
        return stretched or missing or self._breakpoints.level_nodes.are_missing(now)

    def is_over_refined(self, now: IntervalSolution, estimate: ErrorEstimate) -> bool:
        cells = len(estimate.indicators)
        wanted = map(cells_wanted, now.mesh.axes, self._by_piece(now, estimate))
        return cells > _FEW_CELLS and sum(wanted) < (1 - self.tuning.saving) * cells

    def events(self, start: IntervalSolution) -> list[Event]:
        mesh = start.mesh
        self._widest_clearance = max(self._widest_clearance, start.clearance)
        contact = _CONTACT * min(self._widest_clearance, 1.0)
        gaps = mesh.gaps

        def arrival(now: IntervalSolution) -> Ending:
            return self._arrival(gaps.names[int(np.argmin(gaps.at(now.x)))], contact)

        reached = Event(
            lambda time, x: min(gaps.at(x).tolist()) - contact, arrival, is_of_ends=True
        )
        turns = self._breakpoints.contacts.events(start, self.schedule.clock(start.time).at)
        turns += self._breakpoints.switch_nodes.events(start, self.variables)
        return [*self.stop_events(start), reached, *self._breakpoints.events(start), *turns]

    def moving_ends(self, start: IntervalSolution) -> np.ndarray:
        return start.mesh.moving[1]

    def ending_near_wall(self, now: IntervalSolution) -> Ending | None:
        """Return an ending if the density squeezed in a closing gap has outrun the steps or their
        digits.
        """
        gaps = now.mesh.gaps
        nearest = int(np.argmin(gaps.at(now.x)))
        closing = -(gaps.slopes @ now.rate[gaps.places])[nearest]
        if not now.clearance < _NEAR_CONTACT * min(self._widest_clearance, 1.0, closing * now.time):
            return None
        ending = self._arrival(gaps.names[nearest], now.clearance)
        time = self.given.start + (now.time + now.clearance / closing) * self.given.scales.time
        return replace(
            ending, message=f"{ending.message} At its speed it arrives at t = {time:.6g}."
        )

    def _arrival(self, names: tuple[str, str], contact: float) -> Ending:
        within = f"came within {contact * self.given.scales.length:.2g} of"
        return Ending(Outcome.REACHED_WALL, f"The {names[0]} {within} the {names[1]}.")

    def variables(self, now: IntervalSolution) -> Variables:
        found: dict[str, Any] = {"x": now.place(now.node_offsets), "t": self.clock_time(now.time)}
        for name, nodes in now.mesh.nodes.items():
            found[name] = np.zeros_like(now.stretch)
            found[name][nodes] = now.densities[name]
        return found | now.scalars

    def front_values(
        self, now: IntervalSolution, t: float, *, has_rates: bool = False
    ) -> Variables:
        return self._scalars.at_front(now, t, is_given=self._is_given(now), has_rates=has_rates)

    def density_range(self, now: IntervalSolution) -> tuple[float, float]:
        return min(u.item(u.argmin()) for u in now.densities.values()), max(now.peaks.values())

    def fastest_point(self, now: IntervalSolution) -> FastestPoint:
        speeds = abs(now.speeds).tolist()
        end = -1 if speeds[-1] > speeds[now.mesh.front] else now.mesh.front
        return FastestPoint(float(now.ends[end]), speeds[end], now.clearance)

    def front_position(self, now: IntervalSolution) -> float:
        return now.ends.item(now.mesh.front)

    def front_sample(self, now: IntervalSolution) -> FrontSample:
        if not self._is_given(now):
            return readings.front_sample(now, self.problem)
        sample = readings.initial_sample(now.mesh, now.mesh.front, self.problem)
        if not self._steady.names:
            return sample
        solved = outward_slopes(now, now.mesh.front, sample.variables, None)
        slopes = {**sample.slopes(), **{name: solved[name] for name in self._steady.names}}
        return sample._replace(slopes=slopes.copy)

    def totals(self, now: IntervalSolution) -> Totals:
        return readings.totals(now, self.problem)

    def level(self, now: IntervalSolution, name: str, level: float) -> Level:
        found = nearest_level(now, name, level)
        return found if now.time else Level(found.position)

    def measure(self, now: IntervalSolution) -> Measures:
        found, region, equations = super().measure(now), self.given.region, self.problem.equations
        if now.time or region.front != region.wall:
            return found
        # A start of no width is reported as it was given, and not as the sliver that it became.
        front = readings.initial_sample(now.mesh, now.mesh.front, self.problem, sliver=True)
        masses, balances = found.totals.masses, found.totals.balances
        inside = {s.name: 0.0 for s in equations.species if s.side == "inside"}
        return found._replace(
            position=self.problem.region.wall,
            speed=front_speed(equations, front, equations.front),
            totals=found.totals._replace(
                masses={**masses, **inside}, balances={**balances, **inside}
            ),
        )

    def snapshot(self, now: IntervalSolution, time: float) -> Profile:
        return readings.profile(now, self.problem, self.given.scales, time)

    def densities_at(self, now: IntervalSolution, points: Array) -> Mapping[str, Array]:
        scales, x = self.given.scales, points[:, 0] / self.given.scales.length
        names = self.problem.equations.names
        return {n: scales.unit(n) * density_at(now, self.problem, n, x) for n in names}

    def state(self, now: IntervalSolution) -> State:
        return checkpoints.state_of(now, self._breakpoints)

    def restored(self, time: float, states: Sequence[State]) -> IntervalSolution:
        self._has_changed = bool(len(states[0].get("events", ())))
        return checkpoints.restored(time, states[0], self.problem, self._breakpoints)


def _foreseen(axis: Axis, error_ratio: Array) -> Array:
    """Return the ratios, raised for a layer at an end that is likely to go on thinning."""
    worst = int(error_ratio.argmax())
    if error_ratio[worst] > 1 and worst in (0, axis.cells - 1):
        return error_ratio * np.maximum(error_ratio / target(axis), 1.0) ** _LIVES_AHEAD
    return error_ratio
