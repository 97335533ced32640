"""Drive a solver through a case, saving as it goes."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freefront.errors import InputError
from freefront.inputs.case import Case
from freefront.inputs.case.advice import case_warnings
from freefront.inputs.case.files import as_stored, portable
from freefront.inputs.case.petsc_options import ineffective_warnings
from freefront.interrupts import Signals
from freefront.model.records import Behaviour, Ending, Outcome, Reading, State
from freefront.parallel import abort, all_arrive, world
from freefront.results.layout import CASE, SUMMARY
from freefront.results.record import RunRecord
from freefront.results.recording import Recorder
from freefront.results.storage import read_record
from freefront.runs.deadline import enforce_deadline
from freefront.runs.failures import failure_message, unsolved_start
from freefront.runs.folder import Checkpoint, Draw, RunFolder
from freefront.runs.installation import require_dolfinx
from freefront.runs.observers import Observer as Observer
from freefront.runs.observers import ProgressDisplay
from freefront.runs.progress import Progress, has_bar
from freefront.runs.ranks import once_among_ranks

if TYPE_CHECKING:
    from mpi4py import MPI

_CUT_SHORT = Ending(Outcome.INTERRUPTED, "The run stopped before its end. --resume goes on.")
_QUIET, _QUIET_IN_LOG = 1.0, 10.0  # seconds before a script's run shows progress
_STALE = 0.5  # seconds, after which the last reading no longer says what the run is doing
_FAR_FROM_NEGATIVE = 0.01  # of the tolerance, at the nodes: a warning takes a thousand times more
# Neither PETSc nor the form compiler is safe in two threads at once.
ONE_AT_A_TIME = threading.RLock()


class _Interrupted(BaseException):
    """A signal has asked the run to stop, and the solver is at a point where it can be saved."""


def run_once(
    case: Case,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    draw: Draw | None = None,
) -> RunRecord:
    """Run a case for a script: quietly unless it is slow, and once if all MPI ranks ask for it."""
    _require_runnable(case, out, overwrite, resume)

    def work(folder: str | PathLike[str] | None = out) -> RunRecord:
        flags = {"overwrite": overwrite, "resume": resume} if folder is not None else {}
        delay = _QUIET if has_bar() else _QUIET_IN_LOG
        observer = Observer() if world()[0] else ProgressDisplay(Progress(1.0, delay=delay))
        with closing(observer), Signals() as signals:
            result = run(case, folder, observer, signals, draw=draw, **flags)
        if signals.received:
            signal.raise_signal(signals.received[0])  # saved: now let it do what it was sent to do
        return result

    with ONE_AT_A_TIME:
        if world()[1] == 1 or out is None or case.problem.region.meshed:
            result = work()
        else:
            result = once_among_ranks(
                Path(out, SUMMARY),
                portable(case),
                work,
                lambda held: replace(read_record(Path(out)), case=case) if held else work(None),
            )
    return result


def run(
    case: Case,
    out: str | PathLike[str] | None,
    observer: Observer,
    signals: Signals,
    *,
    overwrite: bool = False,
    resume: bool = False,
    alone: bool = False,
    brief: bool = False,
    draw: Draw | None = None,
) -> RunRecord:
    """Solve until the end, an event, or a signal. A `brief` result may lack profiles and states."""
    _require_runnable(case, out, overwrite, resume, alone)
    with ONE_AT_A_TIME:
        from mpi4py import MPI

        if resume and out is not None:
            case = as_stored(case, Path(out, CASE))
        comm = MPI.COMM_WORLD if case.problem.region.meshed and not alone else MPI.COMM_SELF
        folder = None if out is None else RunFolder(Path(out), case, comm)
        with folder.opened(overwrite=overwrite, resume=resume) if folder else nullcontext() as past:
            if past and _has_ended(case, past.result):
                result = past.result
            else:
                result = _Run(case, comm, folder, past, observer, brief).finish(signals)
            if folder and draw and result.saved_times and result.outcome is not Outcome.INTERRUPTED:
                folder.draw(result, draw)
    return result


def _require_runnable(
    case: Case, out: object, overwrite: bool, resume: bool, alone: bool = False
) -> None:
    if not isinstance(case, Case):
        raise InputError("solve takes a Case. For a file, pass freefront.read_case(path).")
    if resume and (overwrite or out is None):
        raise InputError("resume needs the folder to go on from, and excludes overwrite.")
    require_dolfinx(alone=alone or not case.problem.region.meshed)


def _has_ended(case: Case, past: RunRecord) -> bool:
    end, reached = case.problem.times[-1], past.final.time
    if end < reached:
        raise InputError(
            f"the saved run is already at t = {reached:g}. Give a later end.", key="time.end"
        )
    if past.outcome is Outcome.STOPPED:
        return case.problem.stop == past.case.problem.stop
    if past.outcome is Outcome.COMPLETED:
        return end == reached
    return past.outcome in (Outcome.BLOW_UP, Outcome.REACHED_WALL)


class _Run:
    """The loop of one run, which advances the solver, records readings and saves them."""

    def __init__(
        self,
        case: Case,
        comm: "MPI.Comm",
        folder: RunFolder | None,
        past: Checkpoint | None,
        observer: Observer,
        brief: bool,
    ) -> None:
        self.comm, self.folder, self.observer = comm, folder, observer
        self.problem = replace(case.problem, scales=past.scales) if past else case.problem
        self._is_brief = brief and not (case.problem.region.meshed or case.species)
        scales = self.problem.scales
        self.recorder = (
            Recorder.continuing(case, past.result, scales) if past else Recorder(case, scales)
        )
        from freefront.fem.solve.compiling import stopwatch
        from freefront.fem.solve.driver import geometry_for

        geometry_for(self.problem)  # imports it, which is no part of solving
        self._compiling, self._past = stopwatch, past
        self._next_commit = 0.0
        self._start: tuple[Reading, Any] | None = None
        """The first reading and snapshot, while they wait to be saved."""
        self._last: Reading | None = None
        self._is_writing = self._is_meshing = False
        self._reported = -math.inf

    def _activity(self) -> str | None:
        """Return what the run is doing, unless its last reading says so. Any thread may ask."""
        if self._compiling.is_running:
            return "compiling the equations, which is done only once"
        if self._is_meshing:
            return "making the mesh"
        if time.monotonic() < self._reported + _STALE or not hasattr(self, "solver"):
            return None
        now = self.problem.start + self.problem.scales.time * self.solver.now.time
        doing = "saving" if self._is_writing else "solving"
        return f"t = {now:<9.4g} {doing}, with {self.comm.size * self.solver.unknowns:,} unknowns"

    def _clock(self) -> float:
        """Return the seconds on a clock that stands still while forms compile."""
        return time.perf_counter() - self._compiling.seconds

    def finish(self, signals: Signals) -> RunRecord:
        """Solve, and end as a failed run whatever goes wrong but bad input or a failed write."""
        # A communicator of its own, so that its barrier cannot match a collective of the solve.
        failure_comm = self.comm.Dup() if self.comm.size > 1 else None
        self.observer.follow(self.problem, self._activity)
        try:
            self._prepare_for(signals)
            self._set_up()
            signals.deferred = True  # from here on there is something to save
            self.solver.observer = partial(self._stop_if_asked, signals)
            result = self._end(self._integrate(signals))
        except KeyboardInterrupt:
            if self.comm.size > 1 or self._is_writing or not signals.received:
                raise
            signals.deferred = True
            result = self._abandon()
        except Exception as error:
            if isinstance(error, InputError) and self.folder:
                self.folder.withdraw()
            if isinstance(error, InputError) or (isinstance(error, OSError) and self._is_writing):
                raise
            message = failure_message(error, self.problem, self._last)
            result = self._fail(
                self._shared_failure(message, failure_comm) if failure_comm else message
            )
        if failure_comm:
            failure_comm.Free()
        return result

    def _prepare_for(self, signals: Signals) -> None:
        """Arrange that a meshed run, whose steps may be long, can be cut off at any moment."""
        if not self.problem.region.meshed:
            return
        if self.folder and self.folder.is_new:
            self._is_writing = True
            self.folder.reserve(self._unsolved())
            self._is_writing = False
        is_shared, is_quiet = self.comm.size > 1, self.comm.rank > 0
        if enforce_deadline(signals, is_shared=is_shared, is_quiet=is_quiet) and is_shared:
            signals.deferred = True  # an exception on one rank would leave the others waiting

    def _unsolved(self) -> RunRecord:
        """Return the result of a run that was interrupted before it had anything to save."""
        recorder = replace(self.recorder, readings=[unsolved_start(self.problem)])
        return recorder.result(_CUT_SHORT)

    def _abandon(self) -> RunRecord:
        """Keep what was recorded, with the last checkpoint, as the solver is in mid-step."""
        if self._last is not None:
            return self._fail(_CUT_SHORT.message, Outcome.INTERRUPTED)
        if self._past:
            return replace(
                self._past.result, outcome=Outcome.INTERRUPTED, message=_CUT_SHORT.message
            )
        if self.folder and self.folder.is_new:
            self.folder.reserve(self._unsolved())
        return self._unsolved()

    def _stop_if_asked(self, signals: Signals) -> None:
        asked = bool(signals.received)
        if any(self.comm.allgather(asked)) if self.comm.size > 1 else asked:
            raise _Interrupted

    def _set_up(self) -> None:
        from freefront.fem.solve.driver import Driver

        self._warn(_warnings(self.recorder.case))
        started = self._clock()
        self._is_meshing = True
        self.solver = Driver(self.problem, self._past.states if self._past else (), self.comm)
        self._is_meshing = False
        self.recorder.seconds += self._clock() - started
        self._warn(self.solver.warnings())
        self.recorder.notes += self.solver.notes()
        if self._past and self._past.result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
            self.recorder.rewind(self.solver.time)
        if not self._past:
            # The start is held back until a step has shown the solver's options to be sound, so
            # that bad ones overwrite nothing.
            self._start = self.solver.reading(), self._snapshot()

    def _warn(self, found: Iterable[str]) -> None:
        for warning in found:
            self.recorder.warn(warning)
            self.observer.warn(warning)

    def _end(self, ending: Ending) -> RunRecord:
        if self.recorder.saved_times[-1] != self.solver.time:
            self._save(self.solver.reading(), self._snapshot())
        result = self.recorder.result(ending, self.solver.notes())
        return self._commit(result, self.solver.state()) if self.folder else result

    def _shared_failure(self, message: str, failure_comm: "MPI.Comm") -> str:
        """Return the message of a failure that every rank has met, or else end the whole job.

        Ranks that wait for this one inside MPI cannot be called back, so there is no other way.
        """
        if all_arrive(failure_comm):
            stage = len(self.recorder.saved_times), len(self.recorder.states), self._start is None
            messages, stages = zip(*failure_comm.allgather((message, stage)), strict=True)
            if len(set(stages)) == 1:
                return messages[0]
            if failure_comm.rank:
                failure_comm.Barrier()  # until rank 0 has ended the job
        try:
            if self.folder:
                self.folder.mark_failed(self._failed_result(message))
        finally:
            print(f"freefront: the run failed on rank {self.comm.rank}. {message}", file=sys.stderr)
            abort(failure_comm, 1)
        return message

    def _fail(self, message: str, outcome: Outcome = Outcome.FAILED) -> RunRecord:
        """Keep what was recorded, and ask nothing more of a solver that may be in any state."""
        if self._past and self._last is None:  # nothing is new, so the folder stays as it was
            past = replace(self._past.result, behaviour=Behaviour.UNDECIDED)
            return replace(past, outcome=Outcome.FAILED, message=message)
        with suppress(Exception):  # this may be just what failed
            self._save_start()
        result = self._failed_result(message, outcome)
        try:
            return self._commit(result, None) if self.folder else result
        except (InputError, OSError):
            raise
        except Exception:
            return replace(result, message=f"{message} The results could not be saved.")

    def _failed_result(self, message: str, outcome: Outcome = Outcome.FAILED) -> RunRecord:
        readings = self.recorder.readings
        if not readings:
            readings.append(unsolved_start(self.problem))
        if self._last and self._last.time > readings[-1].time:
            readings.append(self._last)
        return self.recorder.result(Ending(outcome, message))

    def _integrate(self, signals: Signals) -> Ending:
        solver = self.solver
        for target in self.problem.times:
            while solver.time < target:
                started = self._clock()
                ending, reading = self._advance(target, signals), solver.reading()
                self.recorder.seconds += self._clock() - started
                self._save_start()
                if reading.time == target:
                    self._save(reading, self._snapshot())
                self.recorder.note(reading)
                if self.problem.equations.events:
                    log = solver.events
                    self.recorder.note_events(reading, log.occurrences, bool(log.due))
                self._last, self._reported = reading, time.monotonic()
                self.observer.progress(reading)
                if ending := ending or self._between_steps(reading, signals):
                    return ending
        return Ending(Outcome.COMPLETED)

    def _advance(self, target: float, signals: Signals) -> Ending | None:
        try:
            with signals.abandonable() if self.comm.size == 1 else nullcontext():
                ending = self.solver.advance(target)
            if ending and ending.outcome is Outcome.FAILED:
                self._stop_if_asked(signals)  # Ctrl-C reaches the compiler too, which then fails
        except _Interrupted:
            return _CUT_SHORT
        return ending

    def _between_steps(self, reading: Reading, signals: Signals) -> Ending | None:
        """Return an ending if a signal asks for one, and save when that will cost little."""
        now = time.monotonic()
        asked, due = bool(signals.received), self.folder is not None and now > self._next_commit
        if self.comm.size > 1:
            asked, due = map(any, zip(*self.comm.allgather((asked, due)), strict=True))
        if reading.time == self.problem.times[-1]:
            return None
        if asked:
            return _CUT_SHORT
        if due:
            self.recorder.note(reading, always=True)
            self._commit(self.recorder.result(_CUT_SHORT, self.solver.notes()), self.solver.state())
            cost = time.monotonic() - now if self._next_commit else 0.0  # the first also imports
            self._next_commit = time.monotonic() + max(0.5, 20 * cost)
        return None

    def _snapshot(self) -> Any:
        """Return the solver's snapshot.

        A brief run needs one only to warn of a negative density.
        """
        if self._is_brief:
            low, high = self.solver.geometry.density_range(self.solver.now)
            if low >= -_FAR_FROM_NEGATIVE * self.problem.tolerance * high:
                return None
        return self.solver.snapshot()

    def _save_start(self) -> None:
        if start := self._start:
            self._start = None
            self._save(*start)

    def _save(self, reading: Reading, snapshot: Any) -> None:
        if self.folder:
            self._is_writing = True
            self.folder.store(len(self.recorder.saved_times), snapshot)
            self._is_writing = False
        if reading.time > self.problem.start and not self._is_brief:
            state = {name: array.copy() for name, array in self.solver.state().items()}
            shared = self.comm.size > 1 and not self.folder
            self.recorder.states[reading.time] = self.comm.allgather(state) if shared else [state]
        for warning in self.recorder.save(reading, snapshot):
            self.observer.warn(warning)

    def _commit(self, result: RunRecord, state: State | None) -> RunRecord:
        assert self.folder
        self._is_writing = True
        states = self.folder.commit(result, state)
        self._is_writing = False
        if self.problem.region.meshed:  # too large to keep, now that the folder has them
            self.recorder.states.clear()
            states = replace(states, held={})
        return replace(result, states=states)


def _warnings(case: Case) -> Iterator[str]:
    problem = case.problem
    yield from case_warnings(case)
    yield from ineffective_warnings(case.solver.petsc)
    if problem.region.meshed:
        from freefront.inputs.case.ill_posedness import warning

        if text := warning(problem):
            yield text
    elif case.initial.wave is not None and case.initial.perturbation == 0:
        from freefront.phaseplane import waves_of

        waves = waves_of(problem.equations, problem.region.outward).waves
        wave = waves[0 if case.initial.wave.strip().lower() == "slowest" else -1]
        if not wave.stable:
            yield (
                "The run starts exactly on an unstable wave, so when and which way it leaves is "
                "decided by tiny errors. Set initial.perturbation, such as -0.001 or 0.001."
            )
