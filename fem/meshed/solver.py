"""The solver for channel, disc and ball: adaptive in space and time, on any number of ranks."""

import time as clock
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from freefront.errors import SolveError
from freefront.fem.events import BlowUpWatch, Event, step_watching, stop_events
from freefront.fem.laws import separate
from freefront.fem.meshed.accuracy import Verdict
from freefront.fem.meshed.endings import Endings
from freefront.fem.meshed.forms import Shape, front_fields
from freefront.fem.meshed.output import Piece, piece_of
from freefront.fem.meshed.readings import front_density, front_position, reading_of
from freefront.fem.meshed.solution import Solution
from freefront.fem.meshed.start import DEGREE, Start, too_large
from freefront.fem.meshed.system import MeshedSystem, compiled_forms
from freefront.fem.stepper import Stepper
from freefront.meshes.spine_adaptation import refined, refitted, wasteful
from freefront.meshes.spines import SpineMesh, reference_axes
from freefront.model.problem import Problem
from freefront.model.records import BlowUp, Ending, Outcome, Reading, State

_FIRST_STEP = 0.01  # of the last step on the mesh before, as BDF starts again from first order
_SETTLING_STEPS = 25
_STEPS_PER_REVIEW = 20
_ATTEMPTS = 10
_ARRIVAL = Ending(Outcome.REACHED_WALL)


class _TooLarge(SolveError):
    """The mesh has reached its limit."""


def _options(problem: Problem, least_step: float) -> dict[str, str]:
    options = {"snes_max_it": "12", "ts_adapt_dt_min": repr(least_step or 1e-200)}
    if problem.petsc_options.get("pc_type", "lu") == "lu":
        options["pc_factor_mat_solver_type"] = "mumps"
    return options


@dataclass(frozen=True, eq=False)
class _Leg:
    """The stretch of a run that is spent on one mesh.

    A finer mesh exposes the errors of the one before, which die away by themselves. To follow
    that in detail would only call for finer meshes still. So at first, for the span of one former
    step, the density's roughness is overlooked and steps are no shorter than `least_step`.
    """

    start: Solution
    stepper: Stepper
    least_step: float

    @property
    def settled(self) -> bool:
        elapsed = self.stepper.time - self.start.time
        return _FIRST_STEP * elapsed >= self.least_step or self.stepper.steps > _SETTLING_STEPS

    def is_over(self, verdict: Verdict) -> bool:
        """Whether the mesh is about to be too coarse or is wasteful, or the stepper is spent."""
        if not self.settled:
            return verdict.of_front > 1
        mesh, stepper = self.start.mesh, self.stepper
        # The stepper holds changes since its start, whose round-off swamps a density that fell far.
        faded = (1e-14 * abs(self.start.table.ravel()) > verdict.allowed).any()
        if verdict.worst > 1 or stepper.next_step < 2 * self.least_step:
            return True
        due = stepper.steps % _STEPS_PER_REVIEW == 0
        spare = due and any(map(wasteful, mesh.axes, verdict.excesses))
        return spare or mesh.comm.allreduce(faded, MPI.LOR)


class MeshedSolver:
    def __init__(
        self, problem: Problem, states: Sequence[State] = (), comm: MPI.Comm = MPI.COMM_WORLD
    ) -> None:
        self._scales, self._given, self._problem = problem.scales, problem, problem.dimensionless()
        laws, self._numbers = separate(self._problem.equations)
        self._start = Start(self._problem, front_fields(laws))
        self._accuracy = self._start.accuracy
        self._endings, self._watch = Endings(problem), BlowUpWatch(problem.tolerance)
        self._leg: _Leg | None = None
        if states:
            self._restore(states, comm)
        else:
            self._now = self._start.fitted(comm)
            self._rate = self._now.holding(np.zeros_like(self._now.table))
            self._largest_mass = self._now.mass
            self._step = self._accuracy.settling_time * min(100 * problem.tolerance, 1)
        self._verdict = self._accuracy.judge(self._now)
        started = clock.perf_counter()
        self._forms = compiled_forms(laws, problem.region.dimension, DEGREE, comm)
        self.compile_seconds = clock.perf_counter() - started

    @property
    def time(self) -> float:
        return self._now.time * self._scales.time

    @property
    def unknowns(self) -> int:
        """On all ranks together."""
        return int(self._now.mesh.first_spines[-1]) * self._now.table.shape[1]

    def advance(self, until: float) -> Ending | None:
        if ending := self._endings.misshapen(self._now, self._verdict):
            return ending
        try:
            with np.errstate(all="ignore"):
                ending = self._advance(until / self._scales.time)
        except _TooLarge as error:
            return self._endings.failed(self._now, str(error))
        except SolveError as error:
            if error.__cause__ and self._now.mesh.comm.size > 1:
                raise  # from inside PETSc, and perhaps on this rank alone: all must be stopped
            return self._endings.stuck(self._now, str(error))
        self._largest_mass = max(self._largest_mass, self._now.mass)
        if ending is _ARRIVAL:
            return self._endings.arrival(self._now)
        return ending or self._blow_up() or self._endings.bad_diffusivity(self._now)

    def _advance(self, until: float) -> Ending | None:
        """Take a step. If the mesh was too coarse for it, refine and take it again."""
        leg = self._leg or self._restart(self._now.mesh)
        if leg.stepper.steps and leg.is_over(self._verdict):
            leg = self._restart(refitted(self._now.mesh, self._verdict.excesses))
        for _ in range(_ATTEMPTS):
            stepper = leg.stepper
            ending = step_watching(stepper, until, self._events(leg.start))
            reached = replace(leg.start.holding(stepper.x), time=stepper.time)
            verdict = self._accuracy.judge(reached)
            self._step = (
                stepper.next_step if leg.settled else min(self._step, 50 * stepper.next_step)
            )
            if (verdict.worst if leg.settled else verdict.of_front) < 4:
                self._now, self._rate = reached, reached.holding(stepper.rate)
                self._verdict, stepper.allowed[:] = verdict, verdict.allowed
                return ending
            leg = self._restart(refined(reached.mesh, verdict.excesses))
        raise SolveError("no mesh was fine enough")

    def _restart(self, mesh: SpineMesh) -> _Leg:
        """From the last good solution, on this mesh or as fine a one as it needs."""
        start, verdict = self._moved_to(mesh)
        if self._leg:
            self._leg.stepper.close()
        first = _FIRST_STEP * self._step
        least = first if start.time else 0.0
        stepper = Stepper(
            MeshedSystem(self._forms, start.mesh, start.shape, self._numbers),
            start.table.ravel(),
            start.time,
            first,
            verdict.allowed,
            _options(self._problem, least),
            self._problem.petsc_options,
            ramp=True,
        )
        self._leg = _Leg(start, stepper, least)
        return self._leg

    def _moved_to(self, mesh: SpineMesh) -> tuple[Solution, Verdict]:
        for _ in range(_ATTEMPTS):
            if refusal := too_large(mesh):
                raise _TooLarge(refusal)
            moved = self._now.on(mesh) if self._now.time else self._start.on(mesh)
            verdict = self._accuracy.judge(moved)
            if verdict.worst < 1:
                break
            mesh = refined(mesh, verdict.excesses)
        return moved, verdict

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
        if not (self._leg and self._leg.settled):
            return None
        now, scales, speeds = self._now, self._scales, abs(self._rate.L) / self._now.front.slant
        size, at = max(now.density_range[1], speeds.max()), np.argmax(speeds)
        if found := self._watch.update(now.time, float(now.L[at]), size, now.room[at]):
            blow_up = BlowUp(found.time * scales.time, found.position * scales.length)
            return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)
        return None

    def reading(self) -> Reading:
        return reading_of(self._now, self._rate, self._problem, self._scales, self._largest_mass)

    def snapshot(self) -> Piece:
        return piece_of(self._now, self._given)

    def state(self) -> State:
        now = self._now
        return {
            **{f"edges_{i}": axis.edges for i, axis in enumerate(now.mesh.axes)},
            "degree": np.array(now.mesh.depth.degree),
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
        mesh = SpineMesh(comm, reference_axes(region, int(first["degree"]), edges))
        mine = [np.isin(state["spines"], mesh.spines) for state in states]
        table, rates = (
            np.vstack([state[name][rows] for state, rows in zip(states, mine, strict=True)])
            for name in ("unknowns", "rates")
        )
        self._now = Solution(time, mesh, Shape.of(region), table)
        self._rate = self._now.holding(rates)
