"""The solver for channel, disc and ball: adaptive in space and time, on any number of ranks."""

import math
import time as clock
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from freefront.errors import SolveError
from freefront.fem.events import BlowUpWatch, Event, step_watching, stop_events
from freefront.fem.laws import separate
from freefront.fem.meshed_endings import Endings
from freefront.fem.meshed_forms import Shape, front_fields
from freefront.fem.meshed_output import Piece, piece_of
from freefront.fem.meshed_readings import front_density, front_position, reading_of
from freefront.fem.meshed_solution import Solution
from freefront.fem.meshed_start import DEGREE, accuracy_for, sampled, starting_solution, too_large
from freefront.fem.meshed_system import MeshedSystem, compiled_forms
from freefront.fem.stepper import Stepper
from freefront.meshes.spine_adaptation import TARGET, refitted, wasteful
from freefront.meshes.spines import SpineMesh, reference_axes
from freefront.model.problem import Problem
from freefront.model.records import BlowUp, Ending, Outcome, Reading, State

OPTIONS = {"pc_factor_mat_solver_type": "mumps"}
_STEPS_BEFORE_COARSENING = 20
_ARRIVAL = Ending(Outcome.REACHED_WALL)


class _TooLarge(SolveError):
    """The mesh has reached its limit."""


class MeshedSolver:
    def __init__(
        self, problem: Problem, states: Sequence[State] = (), comm: MPI.Comm = MPI.COMM_WORLD
    ) -> None:
        self._given, self._problem = problem, problem.dimensionless()
        laws, self._numbers = separate(self._problem.equations)
        self._front_fields = front_fields(laws)
        self._accuracy = accuracy_for(self._problem)
        self._endings, self._watch = Endings(problem), BlowUpWatch(problem.tolerance)
        self._stepper: Stepper | None = None
        if states:
            self._restore(states, comm)
        else:
            self._now = starting_solution(self._problem, self._accuracy, self._front_fields, comm)
            self._rate = self._now.holding(np.zeros_like(self._now.table))
            self._largest_mass, self._step = self._now.mass, self._accuracy.settling_time
        self._verdict = self._accuracy.judge(self._now)
        started = clock.perf_counter()
        self._forms = compiled_forms(laws, problem.region.dimension, DEGREE, comm)
        self.compile_seconds = clock.perf_counter() - started

    @property
    def time(self) -> float:
        return self._now.time * self._given.scales.time

    @property
    def unknowns(self) -> int:
        """On all ranks together."""
        return int(self._now.mesh.first_spines[-1]) * self._now.table.shape[1]

    def advance(self, until: float) -> Ending | None:
        if ending := self._endings.misshapen(self._now, self._verdict):
            return ending
        try:
            with np.errstate(all="ignore"):
                ending = self._advance(until / self._given.scales.time)
        except _TooLarge as error:
            return self._endings.oversized(self._now, str(error))
        except SolveError as error:
            return self._endings.stuck(self._now, str(error))
        self._largest_mass = max(self._largest_mass, self._now.mass)
        if ending is _ARRIVAL:
            return self._endings.arrival(self._now)
        return ending or self._blow_up() or self._endings.bad_diffusivity(self._now)

    def _advance(self, until: float) -> Ending | None:
        """Take a step. If the mesh was too coarse for it, refine and take it again."""
        stepper, start = self._stepper, self._now
        if stepper is None or self._mesh_is_stale(stepper):
            stepper, start = self._restart(self._verdict.excesses)
        longest = self._accuracy.longest_step(self._now, self._rate)
        if longest < min(stepper.next_step, (until - stepper.time) / 2):
            until = stepper.time + longest
        for _ in range(20):
            ending = step_watching(stepper, until, self._events(start))
            reached = replace(start.holding(stepper.x), time=stepper.time)
            verdict, self._step = self._accuracy.judge(reached), stepper.next_step
            if verdict.worst < 4:
                self._now, self._rate = reached, reached.holding(stepper.rate)
                self._verdict, stepper.allowed[:] = verdict, verdict.allowed
                return ending
            stepper, start = self._restart([np.maximum(e, TARGET) for e in verdict.excesses], start)
        raise SolveError("no mesh was fine enough")

    def _mesh_is_stale(self, stepper: Stepper) -> bool:
        """Whether it is about to be too coarse, or is wasteful."""
        mesh, verdict = self._now.mesh, self._verdict
        # The stepper holds changes since its start, whose round-off swamps a density that fell far.
        faded = (1e-14 * abs(self._origin) > verdict.allowed).any()
        if verdict.worst > 1 or mesh.comm.allreduce(faded, MPI.LOR):
            return True
        due = stepper.steps % _STEPS_BEFORE_COARSENING == 0
        return due and any(map(wasteful, mesh.axes, verdict.excesses))

    def _restart(self, excesses: list, judged: Solution | None = None) -> tuple[Stepper, Solution]:
        """A new stepper from the last good solution, on a mesh that suits these errors."""
        now = self._now
        mesh = (
            now.mesh
            if judged is None and not now.time
            else refitted((judged or now).mesh, excesses)
        )
        if refusal := too_large(mesh):
            raise _TooLarge(refusal)
        start = now.on(mesh) if now.time else sampled(self._problem, mesh, self._front_fields)
        if self._stepper:
            self._stepper.close()
        self._stepper, self._origin = None, start.table.ravel()  # frees the old matrix first
        self._stepper = Stepper(
            MeshedSystem(self._forms, mesh, start.shape, self._numbers),
            self._origin,
            start.time,
            0.02 * self._step,  # BDF starts again from first order
            self._accuracy.judge(start).allowed,
            OPTIONS,
            self._problem.petsc_options,
        )
        return self._stepper, start

    def _events(self, start: Solution) -> list[Event]:
        problem = self._problem
        events = stop_events(
            problem.stop,
            lambda x: front_position(start.holding(x)),
            lambda x: front_density(start.holding(x), problem),
        )
        return [*events, Event(lambda x: self._endings.clearance(start.holding(x)), _ARRIVAL)]

    def _blow_up(self) -> Ending | None:
        """Watches the fastest point of the front."""
        now, scales, speeds = self._now, self._given.scales, abs(self._rate.L)
        size, at = max(now.density_range[1], speeds.max()), np.argmax(speeds)
        if found := self._watch.update(now.time, float(now.L[at]), size, now.room[at]):
            blow_up = BlowUp(found.time * scales.time, found.position * scales.length)
            return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)
        return None

    def reading(self) -> Reading:
        return reading_of(
            self._now, self._rate, self._problem, self._given.scales, self._largest_mass
        )

    def snapshot(self) -> Piece:
        return piece_of(self._now, self._given)

    def state(self) -> State:
        now = self._now
        return {
            **{f"edges_{i}": axis.edges for i, axis in enumerate(now.mesh.axes)},
            "spines": now.mesh.spines,
            "unknowns": now.table,
            "rates": self._rate.table,
            "scalars": np.array([now.time, self._largest_mass, self._step, self._accuracy.grain]),
        }

    def _restore(self, states: Sequence[State], comm: MPI.Comm) -> None:
        """Each rank picks its own spines, so the ranks that saved them may have been any number."""
        region, first = self._problem.region, states[0]
        time, self._largest_mass, self._step, self._accuracy.grain = first["scalars"].tolist()
        edges = [first[f"edges_{i}"] for i in range(region.dimension)]
        mesh = SpineMesh(comm, reference_axes(region, DEGREE, edges))
        mine = [np.isin(state["spines"], mesh.spines) for state in states]
        table, rates = (
            np.vstack([state[name][rows] for state, rows in zip(states, mine, strict=True)])
            for name in ("unknowns", "rates")
        )
        self._now = Solution(time, mesh, Shape.of(region), table)
        self._rate = self._now.holding(rates)
