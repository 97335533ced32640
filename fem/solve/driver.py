"""The one loop: step, estimate the error, remesh, retry, and watch for events and endings."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from freefront.errors import SolveError
from freefront.fem.control.endings import Endings
from freefront.fem.control.stalls import StallDetector, finest_place
from freefront.fem.control.tolerance import ErrorEstimate
from freefront.fem.geometry import Geometry, RunEnded, Solution, UnsupportedShape
from freefront.fem.layout import FORMAT, GEOMETRIES, geometry_of, upgraded
from freefront.fem.readings import Measures, reading_of
from freefront.fem.solve.event_log import EventLog
from freefront.fem.solve.events import Event, EventDetector
from freefront.fem.solve.stepper import Stepper
from freefront.model.problem import Array, Problem
from freefront.model.records import Ending, Reading, State

_SAME_TIME = 1e-12  # relative: an event that another sets off so soon happens at the same time


@dataclass(eq=False)
class MeshEpoch:
    """The part of a run that is spent on one mesh, between two switches of the laws."""

    start: Any
    stepper: Stepper
    watch: EventDetector
    end: float
    least_step: float
    """While the mesh settles, steps are no shorter than this."""
    base: Any
    """The last good solution, on this mesh."""
    round_off: Array
    """The round-off in each unknown at the start."""
    begun: int
    reviewed: int
    estimated: int = 0
    """These three count the steps at the start, at the last review of waste and at the last
    estimate.
    """


def geometry_for(problem: Problem, states: Sequence[State] = ()) -> type[Geometry[Any]]:
    """Return the geometry that starts a problem, or that saved these states."""
    if not problem.region.meshed:
        from freefront.fem.interval.geometry import Interval

        return Interval
    needs_triangles = problem.region.polygon_domain or problem.outlines_level
    if geometry_of(states[0]) == "triangles" if states else needs_triangles:
        from freefront.fem.triangles.geometry import Triangles

        return Triangles
    from freefront.fem.spines.geometry import Spines

    return Spines


def _least_masses(problem: Problem) -> dict[str, float]:
    """Return what each mass balance is relative to, at least. A signed field's mass may be 0."""
    region = problem.region
    volume = min(abs(region.front - region.wall), 1.0) ** region.dimension
    # A flow that has yet to bring a species in leaves round-off of it.
    return {
        s.name: volume * (1.0 if s.is_signed else problem.tolerance * s.is_carried)
        for s in problem.equations.species
    }


class Driver:
    """The solver of a problem, from its start or from the states of all the ranks that saved it.

    Times and readings are in the user's units. Under MPI every method is collective, and readings
    and endings are the same on all ranks.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        problem: Problem,
        states: Sequence[State] = (),
        comm: MPI.Comm = MPI.COMM_SELF,
        geometry: Geometry[Any] | None = None,
    ) -> None:
        self._problem, self._stalls = problem, StallDetector()
        self.observer: Callable[[], None] = lambda: None
        """This is called between steps and meshes. If it raises, the state may still be saved."""
        self._use(geometry or geometry_for(problem, states)(problem, comm))
        self._epoch: MeshEpoch | None = None
        self.now: Solution
        if states:
            self._restore([upgraded(state, problem.scales.time) for state in states])
        else:
            self.time, self.now, self._step = problem.start, self.geometry.start(), np.inf
            self._largest_masses = _least_masses(self.geometry.problem)
        self._estimate = self.geometry.estimate_error(self.now)
        self.events = EventLog(self.geometry, self.now, states[0] if states else None)
        self._checks, self._audited_time, self._clearance = 0, self.now.time, np.inf
        if not states:
            with suppress(UnsupportedShape):  # the first step reports it
                self._check_shape()

    def _use(self, geometry: Geometry[Any]) -> None:
        self.geometry, self._endings = geometry, Endings(geometry)
        self._tuning, self._control = geometry.tuning, geometry.control

    def _check_shape(self) -> None:
        try:
            self.geometry.refuse_shape(self.now, self._estimate)
        except UnsupportedShape:
            if not self._hand_over():
                raise

    def _hand_over(self) -> bool:
        if not (found := self.geometry.successor(self.now)):
            return False
        if self._epoch:
            self._epoch.stepper.close()
        (geometry, self.now), self._epoch = found, None
        self._use(geometry)
        self._estimate = geometry.estimate_error(self.now)
        return True

    def warnings(self) -> list[str]:
        at_start = [] if self.now.time else self.events.warnings_at_start(self.now)
        return [*self.geometry.regularised.warnings(), *at_start]

    def notes(self) -> list[str]:
        """Return a sentence for each change that the solver makes to the laws."""
        return self.geometry.regularised.notes

    @property
    def unknowns(self) -> int:
        """Return the number of unknowns on this rank."""
        return self.now.x.size

    @np.errstate(all="ignore")
    def advance(self, until: float) -> Ending | None:
        """Take a step or a few, landing exactly on `until` rather than passing it.

        An Ending says that the run cannot go on. The driver then holds its last good state.
        """
        start, unit = self._problem.start, self._problem.scales.time
        target = until / unit - start / unit
        try:
            ending = self._march(target) or self._endings.unforeseen(self.now, self._settled())
        except RunEnded as arrival:
            ending, self.now = arrival.ending, arrival.last or self.now
        except SolveError as error:
            if error.__cause__ and self.geometry.comm.size > 1:
                raise  # from inside PETSc, and perhaps on this rank alone: all must be stopped
            ending = self._endings.failed(self.now, error)
        finally:
            reached = self.now.time
            self.time = until if reached == target else min(start + unit * reached, until)
        return ending

    def _march(self, target: float) -> Ending | None:
        """Go on at least until the layers of a rough start are fine enough to report.

        It also stops as an event falls due, so that the state just before it can be reported.
        """
        moved_on = self.now.time * (1 + _SAME_TIME) + _SAME_TIME**2
        while True:
            self._check_shape()
            self._audit_progress()
            self._renew_if_due()
            event = self._take_steps(target)
            if self._epoch and self.now.time >= self._epoch.end:
                self.events.note(self.now)
            if event and event.ending:
                return event.ending(self.now)
            quiet = max(self._control.settling_time, self._control.quiet_time)
            if self.now.time >= min(target, moved_on if self.events.due else quiet):
                return None

    def _audit_progress(self) -> None:
        """Raise an error if steps succeed but get nowhere, as they can at a jump in a law."""
        self._checks += 1
        self._attend()
        if self._checks % self._tuning.checks_per_approach == 0:
            self._audit_approach()
        if self._checks % self._tuning.checks_per_audit == 0:
            least = (1 + self._tuning.least_progress) * self._audited_time
            if self.now.time < max(least, self._control.settling_time):
                place = finest_place(self.geometry, self.now)
                raise SolveError(
                    f"the time steps stay too small to get anywhere. The mesh is finest at {place}"
                )
            self._audited_time = self.now.time

    def _attend(self) -> None:
        self.observer()
        self._stalls.check(self.geometry, self.now)

    def _audit_approach(self) -> None:
        """End the run if the front is all but at a wall, and the steps bring it no nearer."""
        before, self._clearance = self._clearance, self.geometry.fastest_point(self.now).clearance
        is_stuck = self._clearance > (1 - self._tuning.least_approach) * before
        if is_stuck and (ending := self.geometry.ending_near_wall(self.now)):
            raise RunEnded(self._endings.short_of_wall(self.now) or ending)

    def _renew_if_due(self) -> None:
        epoch, now = self._epoch, self.now
        if epoch is None or now.time >= epoch.end:
            is_rough = any(map(self._problem.equations.is_abrupt, self.events.due))
            if not now.time or is_rough or self.geometry.schedule.starts_layers(now.time):
                if now.time:
                    self._control.start_layers(now.time, self.geometry.clearance(now))
                self._step = min(self._step, self._control.settling_time - now.time)
            self._apply_events()
            self._restart(self.now, self._estimate if epoch else None, coarsen=True)
        elif self._is_spent(epoch):
            self._restart(now, self._estimate, coarsen=True, is_smooth=True)

    def _apply_events(self) -> None:
        """Apply those that are due, in turn. One that passes a stop rule ends the run."""
        geometry = self.geometry
        while self.events.due:
            before, number = self.now, self.events.due[0]
            self.events.refuse_chatter(number, before.time)
            self.now = now = geometry.after_event(before, number)
            self.events.record(now.time)
            self._estimate = geometry.estimate_error(now)
            for old, new in zip(*map(geometry.stop_events, (before, now)), strict=True):
                gap = old.distance(before.time, before.x)
                if gap and gap * new.distance(now.time, now.x) <= 0 and new.ending:
                    raise RunEnded(new.ending(now))

    def _is_spent(self, epoch: MeshEpoch) -> bool:
        """Return whether the mesh is about to be too coarse, is too fine, or has lost its
        digits.
        """
        geometry, estimate, stepper = self.geometry, self._estimate, epoch.stepper
        if not self._settled():
            return estimate.of_shape > 1
        if (
            estimate.worst > 1
            or stepper.next_step < 2 * epoch.least_step
            or geometry.is_distorted(self.now)
        ):
            return True
        if stepper.steps >= epoch.reviewed + self._tuning.steps_per_review:
            epoch.reviewed = stepper.steps
            if geometry.is_over_refined(self.now, estimate):
                return True
        # The stepper holds changes since its start, whose round-off swamps a density that fell far.
        return bool(geometry.largest(float(np.count_nonzero(epoch.round_off > estimate.allowed))))

    def _settled(self) -> bool:
        """Return whether the mesh has had one former step, or its `settling_steps`, to settle."""
        if (epoch := self._epoch) is None:
            return False
        elapsed = epoch.stepper.time - epoch.start.time
        spanned = self._tuning.first_step * elapsed >= epoch.least_step
        return spanned or epoch.stepper.steps > epoch.begun + self._tuning.settling_steps

    def _take_steps(self, target: float) -> Event | None:
        """Take a few steps. If the mesh was too coarse for them, refine and take them again."""
        for _ in range(self._tuning.attempts):
            epoch = self._epoch
            assert epoch
            stepper, event = epoch.stepper, self._step_between_checks(epoch, min(target, epoch.end))
            reached = epoch.start.with_values(stepper.time, stepper.x, stepper.rate)
            estimate, settled = self._estimate_error(epoch, reached), self._settled()
            if (estimate.worst if settled else estimate.of_shape) < self._tuning.rejected_ratio:
                self._accept(epoch, reached, estimate)
                epoch.end = reached.time if event else epoch.end
                return event
            self._step = min(self._step, self._natural_step(epoch))
            self._restart(epoch.base, estimate, coarsen=False)
        raise SolveError("no mesh was fine enough")

    def _estimate_error(self, epoch: MeshEpoch, reached: Solution) -> ErrorEstimate:
        """Return a new estimate, or the last one if it is only a few steps old."""
        is_recent = 2 * (epoch.stepper.steps - epoch.estimated) < self._tuning.steps_per_check
        if epoch.estimated and is_recent and not self._control.in_layers(reached.time):
            return self._estimate
        epoch.estimated = epoch.stepper.steps
        return self.geometry.estimate_error(reached)

    def _step_between_checks(self, epoch: MeshEpoch, until: float) -> Event | None:
        stepper, schedule = epoch.stepper, self.geometry.schedule
        longest = self.geometry.max_time_step(epoch.base) if stepper.steps else np.inf
        last = stepper.steps + self._steps_to_next_check(stepper)
        while stepper.steps < last:
            limit = schedule.max_time_step(stepper.time)
            count = last - stepper.steps if limit == np.inf else 1
            if (
                event := epoch.watch.step(until, min(longest, limit), count)
            ) or stepper.time == until:
                return event
        return None

    def _steps_to_next_check(self, stepper: Stepper) -> int:
        tuning, problem = self._tuning, self.geometry.problem
        count, span = tuning.steps_per_check, problem.times[-1] - problem.start
        if not self._estimate.worst < tuning.calm_ratio:
            return count
        return int(min(max(span / tuning.least_checks / stepper.next_step, count), 2 * count))

    def _natural_step(self, epoch: MeshEpoch) -> float:
        """Return the step that the solution allows, which a settling mesh has not yet got back
        to.
        """
        step = epoch.stepper.next_step
        return step if self._settled() else min(self._step, step / (2 * self._tuning.first_step))

    def _accept(self, epoch: MeshEpoch, reached: Solution, estimate: ErrorEstimate) -> None:
        self.now = epoch.base = reached
        self._estimate, self._step = estimate, self._natural_step(epoch)
        epoch.stepper.allowed[:] = estimate.allowed

    def _restart(
        self,
        like: Solution,
        estimate: ErrorEstimate | None,
        *,
        coarsen: bool,
        is_smooth: bool = False,
    ) -> None:
        """Start again from the last good solution, on a mesh at least as fine as the estimate asks.

        If the stepper stands there and nothing switches, its past steps may still serve.
        """
        geometry, now = self.geometry, self.now
        self._control.observe(lambda: geometry.variables(now), geometry.largest)
        for attempt in range(self._tuning.attempts):
            self._attend()
            like = geometry.remeshed(now, like, estimate, coarsen=coarsen)
            estimate, coarsen = geometry.estimate_error(like), False
            # Finer cells find the kinks between the old ones, which a few steps will smooth.
            if estimate.worst < (self._tuning.rejected_ratio / 2 if attempt else 1):
                break
        else:
            raise SolveError("no mesh was fine enough")
        self._begin_epoch(like, estimate.allowed, is_smooth=is_smooth)

    def _begin_epoch(self, start: Solution, allowed: Array, *, is_smooth: bool) -> None:
        geometry, time = self.geometry, self.now.time
        # After a switch the solution really does change quickly, and every step must be checked.
        is_settling = self._tuning.settling_steps and time > self._control.layers_start
        is_settling = is_settling and not geometry.schedule.switches_at(time)
        least = self._tuning.first_step * self._step if is_settling else 0.0
        stepper = self._continued_stepper(start, allowed, least) if is_smooth else None
        stepper = stepper or self._new_stepper(start, allowed, least)
        self._epoch = MeshEpoch(
            start=start,
            stepper=stepper,
            watch=EventDetector(
                [*geometry.events(start), *self.events.watches(start)],
                stepper,
                geometry.moving_ends(start),
            ),
            end=geometry.schedule.next_switch(time),
            least_step=least,
            base=start,
            round_off=self._tuning.round_off * abs(start.x),
            begun=stepper.steps,
            reviewed=stepper.steps,
        )

    def _continued_stepper(self, start: Solution, allowed: Array, least: float) -> Stepper | None:
        """Return the last stepper, if its past steps can serve on the mesh of `start`."""
        assert self._epoch
        stepper = self._epoch.stepper
        if start is self.now:
            stepper.set_least_step(least)
            return stepper
        if stepper.can_move and (transfer := self.geometry.history_transfer(self.now, start)):
            stepper.move(self.geometry.system(start), start.x, allowed, transfer, least)
            return stepper
        return None

    def _new_stepper(self, start: Solution, allowed: Array, least: float) -> Stepper:
        if self._epoch:
            self._epoch.stepper.close()
        return Stepper(
            self.geometry.system(start),
            start.x,
            self.now.time,
            self._tuning.first_step * self._step,
            allowed,
            self._problem.petsc_options,
            clock=self.geometry.schedule.clock(self.now.time),
            most_growth=self._tuning.most_growth,
            least_step=least,
        )

    @np.errstate(all="ignore")
    def reading(self, found: Measures | None = None) -> Reading:
        """Return the reading of the solution now, or of the measures of a copy that steps with
        it.
        """
        found, errors = found or self.geometry.measure(self.now), [0.0]
        for name, mass in found.totals.masses.items():
            if self._problem.equations.of(name).is_steady:  # which has no balance to keep
                continue
            self._largest_masses[name] = largest = max(self._largest_masses[name], abs(mass))
            errors.append(abs(mass - found.totals.balances[name]) / (largest or 1.0))
        return reading_of(found, self._problem, self.time, max(errors))

    @np.errstate(all="ignore")
    def snapshot(self) -> Any:
        """Return the profile of a 1D solution, or this rank's piece of a field."""
        return self.geometry.snapshot(self.now, self.time)

    @np.errstate(all="ignore")
    def densities_at(self, points: Array) -> Mapping[str, Array]:
        """Return each species' density at rows of coordinates. This is for a run on one rank."""
        return self.geometry.densities_at(self.now, points)

    def state(self) -> State:
        return {
            **self.geometry.state(self.now),
            **self.events.state(),
            "format": np.array(FORMAT),
            "geometry": np.array(GEOMETRIES.index(self.geometry.name)),
            "clock": np.array([self.time, self.now.time, self._control.layers_start]),
            "step": np.array(self._step),
            "floors": np.array([tail.floor for tail in self.geometry.tails.values()]),
            "largest_masses": np.array([*self._largest_masses.values()]),
        }

    def _restore(self, states: Sequence[State]) -> None:
        self.time, elapsed, layers_start = states[0]["clock"].tolist()
        self._step, masses = float(states[0]["step"]), states[0]["largest_masses"].tolist()
        self._largest_masses = dict(zip(self._problem.equations.names, masses, strict=True))
        self.now = self.geometry.restored(elapsed, [self._without_noise(s) for s in states])
        if layers_start:
            self._control.start_layers(layers_start, self.geometry.clearance(self.now))

    def _without_noise(self, state: State) -> State:
        """Clear what lay beneath an old floor. A later end lowers the floor, and that noise would
        grow.
        """
        cleared = dict(state)
        for floor, (name, tail) in zip(
            state.get("floors", ()), self.geometry.tails.items(), strict=False
        ):
            if tail.floor < floor and (key := f"x:{name}") in state:
                cleared[key] = np.where(abs(state[key]) < floor, 0.0, state[key])
        return cleared
