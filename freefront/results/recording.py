"""Collect what a solver reports into a RunRecord."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any

from freefront.inputs.case import Case
from freefront.model.records import Change, Ending, Occurrence, Outcome, Profile, Reading, State
from freefront.model.scales import Scales
from freefront.results.behaviour import classify
from freefront.results.record import History, Outline, RunRecord
from freefront.results.states import SavedStates

_LOST = (
    "A colony shrank to a point with cells still in it, so their density there became infinite. "
    "They are left out of the mass from then on. A front that slows as it gets denser avoids this."
)
_ROWS = 400  # a quiet run's history has about this many


@dataclass
class Recorder:
    """The readings, saved states and warnings of a run that is under way."""

    case: Case
    scales: Scales
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    readings: list[Reading] = field(default_factory=list)
    saved_times: list[float] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)
    outlines: list[Outline] = field(default_factory=list)
    states: dict[float, Sequence[State]] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    notes: list[str] = field(default_factory=list)
    level_outlines: list[Outline] = field(default_factory=list)
    events: tuple[Occurrence, ...] = ()

    @classmethod
    def continuing(cls, case: Case, past: RunRecord, scales: Scales) -> "Recorder":
        saved = list(past.saved_times)
        cut_short = past.outcome in (Outcome.INTERRUPTED, Outcome.FAILED)
        if cut_short and saved[-1] not in (past.case.problem.start, *past.case.problem.times):
            saved.pop()  # kept only because it was the last state
        return cls(
            case,
            scales,
            list(past.warnings),
            past.solve_seconds,
            [past.history[row] for row in range(len(past.history))],
            saved,
            list(past.profiles[: len(saved)]),
            list(past.outlines[: len(saved)]),
            changes=past.changes,
            notes=list(past.notes),
            level_outlines=[each for each in past.level_outlines if each.time in saved],
            events=past.events,
        )

    def rewind(self, time: float) -> None:
        """Forget all that is later than this time, as a failed run's checkpoint can be."""
        self.readings = [reading for reading in self.readings if reading.time <= time]
        count = sum(saved <= time for saved in self.saved_times)
        del self.saved_times[count:], self.profiles[count:], self.outlines[count:]
        self.level_outlines = [each for each in self.level_outlines if each.time <= time]

    def note(self, reading: Reading, *, always: bool = False) -> None:
        """Keep a reading, unless it adds little to a picture of the last."""
        if self.readings and self.readings[-1].time == reading.time:
            self.readings[-1] = reading  # near blow-up, steps vanish in the time's round-off
        elif always or self._has_changed(reading, self.readings[-1]):
            self.readings.append(reading)

    def note_events(self, reading: Reading, events: tuple[Occurrence, ...], is_due: bool) -> None:
        """Keep the events so far, and the readings just before and after each."""
        if is_due or len(events) > len(self.events):
            self.note(reading, always=True)
        self.events = events

    def _has_changed(self, new: Reading, old: Reading) -> bool:
        problem = self.case.problem
        span, elapsed = problem.times[-1] - problem.start, new.time - problem.start
        # The peak of a signed field may lie at zero, where all its changes are round-off.
        least = 0.1 * problem.scales.density if problem.equations.species[0].is_signed else 0.0
        return (
            new.time - old.time > min(span / _ROWS, 0.05 * elapsed)
            or (problem.outlines_level and isnan(new.level_position) != isnan(old.level_position))
            or abs(new.speed - old.speed) > 0.01 * max(abs(new.speed), 0.1 * problem.scales.speed)
            or abs(new.peak_density - old.peak_density) > 0.05 * max(abs(new.peak_density), least)
            or any(
                abs(new.extra[key] - old.extra[key]) > 0.05 * max(abs(new.extra[key]), faint)
                for name in problem.equations.names[1:]
                for key, faint in [(f"density_{name}", 0.1 * problem.scales.unit(name))]
            )
            or any(
                abs(new.extra[name] - old.extra[name])
                > 0.02 * max(abs(new.extra[name]), abs(old.extra[name]))
                for name in problem.equations.named_scalars
                if new.time - old.time > span / _ROWS**2
            )
        )

    def save(self, reading: Reading, snapshot: Any) -> list[str]:
        """Keep a saved time, and return any new warnings that it gives cause for."""
        self.note(reading, always=True)
        self.saved_times.append(reading.time)
        if snapshot is None:
            return []
        if isinstance(snapshot, Profile):
            self.profiles.append(snapshot)
            self.warnings += (found := list(self._check_signs(snapshot)))
            return found
        if fronts := snapshot.fronts:
            self.outlines.append(Outline.of(reading.time, fronts))
        if snapshot.levels:
            self.level_outlines.append(Outline.of(reading.time, snapshot.levels))
        self.changes = snapshot.changes
        found = [self._missed(snapshot)] if snapshot.smoothing else []
        if snapshot.lost > 10 * self.case.problem.tolerance and _LOST not in self.warnings:
            found.append(_LOST)
        self.warnings += found
        return found

    def _missed(self, start: Any) -> str:
        """Return a warning of what the first mesh leaves out of the figures."""
        from freefront.inputs.figures.specks import missing_from

        region = self.case.problem.region
        assert region.polygon_domain
        fronts = [front - region.centre for front in start.fronts]
        if fronts and any(dropped := missing_from(fronts, region.polygon_domain)):
            return f"At the start {dropped}, as too small to mesh. Lower solver.tolerance."
        return (
            f"The starting front was smoothed, by up to {start.smoothing:.2g}, where its detail is "
            "finer than solver.tolerance follows."
        )

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _check_signs(self, profile: Profile) -> Iterator[str]:
        for species in self.case.problem.equations.species:
            if species.is_signed:
                continue
            name, density = species.name, profile.others.get(species.name, profile.density)
            lowest = density.min()
            subject = f"The density of {name}" if self.case.species else "The density"
            start = f"{subject} is negative"
            if lowest >= 0 or any(warning.startswith(start) for warning in self.warnings):
                continue
            if lowest < -10 * self.case.problem.tolerance * self._peak(name):
                yield (
                    f"{start} ({lowest:.3g}) at t = {profile.time:g}, x = "
                    f"{profile.x[density.argmin()]:.6g}, and is reported as it is. A reaction "
                    f"that is negative at {name} = 0 does this, as do a flux outwards that does "
                    f"not stop there and surface tension on a Stefan front. {species.signed_hint}"
                )

    def _peak(self, name: str) -> float:
        if name == self.case.problem.equations.names[0]:
            return max(reading.peak_density for reading in self.readings)
        peaks = (profile.others[name].max() for profile in self.profiles)
        return max(self.case.problem.scales.unit(name), *peaks)

    def result(self, ending: Ending, notes: Sequence[str] = ()) -> RunRecord:
        """Return the run so far. `notes` are the solver's latest, which add to those kept."""
        history = History.of(self.readings)
        return RunRecord(
            case=self.case,
            outcome=ending.outcome,
            behaviour=classify(self.case.problem, history, ending.outcome),
            message=ending.message,
            blow_up=ending.blow_up,
            warnings=tuple(self.warnings),
            solve_seconds=self.seconds,
            saved_times=tuple(self.saved_times),
            history=history,
            profiles=tuple(self.profiles),
            outlines=tuple(self.outlines),
            states=SavedStates(self.scales, dict(self.states)),
            changes=self.changes,
            notes=tuple(dict.fromkeys([*self.notes, *notes])),
            level_outlines=tuple(self.level_outlines),
            events=self.events,
        )
