"""The 1D solver: adaptive in space and time, for every symmetric shape and front condition."""

import time as clock
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from freefront.errors import SolveError
from freefront.fem.events import BlowUpWatch, Event, step_watching, stop_events
from freefront.fem.interval.accuracy import Accuracy
from freefront.fem.interval.readings import measure, profile
from freefront.fem.interval.solution import DEGREE, MOVED, NODES, Frame, InitialData, Moment
from freefront.fem.interval.system import IntervalSystem, compiled_forms
from freefront.fem.laws import separate
from freefront.fem.stepper import Stepper
from freefront.meshes.interval_adaptation import adapted
from freefront.model.problem import Array, Problem
from freefront.model.records import BlowUp, Ending, Outcome, Profile, Reading, State

OPTIONS = {
    # A band with a border fills in nowhere, and its pivots may be of any size.
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": "1e-300",
}
_STEPS_PER_CHECK = 6
_CHECKS_PER_AUDIT = 1500
_CONTACT = 1e-6  # of the starting gap or the natural length: nearer than this is at the wall


class IntervalSolver:
    def __init__(self, problem: Problem, states: Sequence[State] = ()) -> None:
        self._scales, self._problem = problem.scales, problem.dimensionless()
        self._region = self._problem.region
        laws, self._numbers = separate(self._problem.equations)
        started = clock.perf_counter()
        self._forms = compiled_forms(laws, self._region.dimension, DEGREE)
        self.compile_seconds = clock.perf_counter() - started
        self._watch = BlowUpWatch(problem.tolerance)
        self._stepper: Stepper | None = None
        self._events: list[Event] = []
        with np.errstate(all="ignore"):
            self._accuracy = accuracy = Accuracy(self._problem)
            self._initial = InitialData(self._problem, accuracy.first_cell)
            if states:
                self._now = Moment.from_state(states[0], self._region)
                self._largest_mass, self._step = states[0]["solver"].tolist()
            else:
                self._now = self._initial.resolved(lambda moment: accuracy.judge(moment).excess)
                self._largest_mass, self._step = self._now.mass, accuracy.settling_time
        self._checks, self._audited_time = 0, self._now.time

    @property
    def time(self) -> float:
        return self._now.time * self._scales.time

    def advance(self, until: float) -> Ending | None:
        until /= self._scales.time
        while True:
            try:
                with np.errstate(all="ignore"):
                    self._maintain()
                    ending = self._take_steps(until)
            except SolveError as error:
                return Ending(Outcome.FAILED, self._explain(error))
            self._largest_mass = max(self._largest_mass, self._now.mass)
            if ending or self._now.time >= min(until, self._accuracy.settling_time):
                return ending or self._blow_up() or self._ill_posed()

    def _maintain(self) -> None:
        """Start afresh if the mesh is about to be too coarse, is wasteful, or has stretched."""
        now, mesh = self._now, self._now.frame.mesh
        self._audit_progress()
        if self._stepper is None:
            self._restart(now.on(mesh.edges) if now.time else now)
            return
        allowed, excess = self._verdict
        room = self._region.room(now.position) / self._region.room(now.frame.front)
        # The stepper holds changes since its start, whose round-off swamps a density that fell far.
        faded = (3e-14 * abs(self._start.x) > allowed)[NODES].any()
        if excess.max() > 1 or not 0.3 < room < 10 or faded:
            self._remesh(adapted(mesh, excess))
        elif mesh.cells > 24 and self._checks % 10 == 0 and self._stepper.steps > 40:
            edges = adapted(mesh, excess)
            if len(edges) < 0.6 * mesh.cells:
                self._remesh(edges)

    def _audit_progress(self) -> None:
        """Steps that succeed but get nowhere, as at a jump in a law, must not go on for ever."""
        self._checks += 1
        if self._checks % _CHECKS_PER_AUDIT == 0:
            if self._now.time < 1.001 * self._audited_time or self._now.time < 1e-9:
                raise SolveError("the time steps stay too small to get anywhere")
            self._audited_time = self._now.time

    def _take_steps(self, until: float) -> Ending | None:
        """Take a few steps. If the mesh was too coarse for them, refine and take them again."""
        for _ in range(40):
            stepper, ending = self._stepper, None
            assert stepper
            for _ in range(_STEPS_PER_CHECK):
                ending = step_watching(stepper, until, self._events)
                if ending or stepper.time == until:
                    break
            reached = replace(self._start, time=stepper.time, x=stepper.x, rate=stepper.rate)
            verdict, self._step = self._accuracy.judge(reached), stepper.next_step
            if verdict.excess.max() < 4:
                self._now, self._verdict = reached, verdict
                stepper.allowed[:] = verdict.allowed
                return ending
            excess = np.maximum(verdict.excess, self._verdict.excess)
            self._remesh(adapted(reached.frame.mesh, excess, coarsen=False))
        raise SolveError("no mesh was fine enough")

    def _remesh(self, edges: Array) -> None:
        self._restart(self._now.on(edges) if self._now.time else self._initial.on(edges))

    def _restart(self, start: Moment) -> None:
        if self._stepper:
            self._stepper.close()
        self._start, self._verdict = start, self._accuracy.judge(start)
        self._events = self._events_in(start.frame)
        self._stepper = Stepper(
            IntervalSystem(self._forms, start.frame, self._numbers, self._accuracy.seed_growth),
            start.x,
            start.time,
            0.02 * self._step,  # BDF starts again from first order
            self._verdict.allowed,
            OPTIONS,
            self._problem.petsc_options,
            ramp=True,
        )

    def _events_in(self, frame: Frame) -> list[Event]:
        region = self._region
        contact = _CONTACT * min(region.room(region.front), 1.0)
        name = "centre" if region.round and region.wall == 0 else "wall"
        places = {name: region.wall + region.outward * contact}
        if region.round and region.outward < 0:
            places["centre"] = contact

        def arrival(name: str, place: float) -> Event:
            message = f"The front came within {contact * self._scales.length:.2g} of the {name}."
            ending = Ending(Outcome.REACHED_WALL, message)
            return Event(lambda x: frame.position(x) - place, ending)

        stops = stop_events(self._problem.stop, frame.position, frame.front_density)
        return stops + [arrival(name, place) for name, place in places.items()]

    def _blow_up(self) -> Ending | None:
        now, scales = self._now, self._scales
        size = max(now.densities.max(), abs(now.rate[MOVED]))
        room = self._region.room(now.position)
        if found := self._watch.update(now.time, now.position, float(size), room):
            blow_up = BlowUp(found.time * scales.time, found.position * scales.length)
            return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)
        return None

    def _ill_posed(self) -> Ending | None:
        law, u = self._problem.equations.diffusivity, self._now.densities
        if law.is_constant or (D := law(u)).min() > -1e-9:
            return None
        return Ending(
            Outcome.FAILED,
            f"The density reached {u[np.argmin(D)] * self._scales.density:.6g}, where the "
            "diffusivity is not positive. Give model.diffusivity a law that stays positive.",
        )

    def _explain(self, error: SolveError) -> str:
        u = self._now.densities * self._scales.density
        return (
            f"At t = {self.time:.6g}, {error}. The density lay between {u.min():.3g} and "
            f"{u.max():.3g}: check that the laws are finite and smooth over that range and just "
            "beyond it, and the diffusivity positive. If so, try another solver.tolerance."
        )

    def reading(self) -> Reading:
        return measure(self._now, self._problem, self._scales, self._largest_mass)

    def snapshot(self) -> Profile:
        return profile(self._now, self._problem, self._scales)

    def state(self) -> State:
        return {**self._now.state(), "solver": np.array([self._largest_mass, self._step])}
