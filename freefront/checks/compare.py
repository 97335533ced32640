"""Set a run against a user's own results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.checks.compare_files import UserResults, read_results
from freefront.checks.resampling import nearest, saved_at, solve_twice
from freefront.errors import InputError, SolveError, blaming
from freefront.inputs.tables.table_file import TableFile
from freefront.model.problem import Array
from freefront.model.records import Outcome, Profile
from freefront.model.sections import Stop
from freefront.results.record import RunRecord
from freefront.runs.replay import densities_at

MOST_TIMES = 1000
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Difference:
    """One quantity at each time; for a profile, at the point where the two differ most."""

    quantity: str
    times: Array
    theirs: Array
    ours: Array
    our_error: Array
    typical: float
    """The root mean square of the difference, over every point."""

    @property
    def worst(self) -> int:
        return int(np.argmax(abs(self.theirs - self.ours)))


@dataclass(frozen=True, eq=False)
class RunComparison:
    """The differences between a run and the user's own results."""

    kind: str
    differences: Sequence[Difference]
    profiles: Mapping[str, Sequence[tuple[Profile, Profile]]]
    """The user's profile and ours at each time, by species or else under "density"."""
    notes: Sequence[str]
    reading: Sequence[str]
    """The sentences that say which columns were used, and what was skipped."""


def compare(run: RunRecord, given: Any, species: str | None = None) -> RunComparison:
    """Solve the run's case again at the file's times, so that no interpolation is blamed on it.

    `species` is the one that a plain density or mass in the file belongs to, by default the first.
    """
    problem, file = run.case.problem, TableFile.of(given)
    theirs = read_results(file, run, species)
    with blaming(file=file.path):
        if theirs.profiles and problem.region.meshed:
            raise InputError("profiles need a 1D run. Give a table of time and mean position.")
        times, notes = _common_times(theirs, run)
        answer, second = _solved_at(run, times)
        differences = list(_of_front(theirs, times, answer, second))
        kept, pairs, outside = set(times.tolist()), {}, 0
        for name, all_given in theirs.profiles.items():
            if profiles := [profile for profile in all_given if profile.time in kept]:
                difference, lost = _of_profiles(name, profiles, answer, second)
                differences.append(difference)
                outside += lost
                title = name if run.case.species else "density"
                pairs[title] = [(each, _profile_at(answer, name, each.time)) for each in profiles]
        if outside:
            notes.append(f"Left out: {outside:,} of your points, beyond freefront's front or wall.")
        _require_finite(differences)
    return RunComparison(theirs.kind, differences, pairs, [*notes, *answer.warnings], theirs.notes)


def _require_finite(differences: Sequence[Difference]) -> None:
    if not differences:
        raise InputError("it has no value at a time within the run. Add some, or run for longer.")
    for each in differences:
        if (bad := each.times[~np.isfinite(each.theirs)]).size:
            raise InputError(
                f"the {each.quantity} is not finite at t = {bad[0]:g}. Keep the rows before that."
            )


def _common_times(theirs: UserResults, run: RunRecord) -> tuple[Array, list[str]]:
    given = np.union1d(theirs.times, [p.time for own in theirs.profiles.values() for p in own])
    start, end, notes = run.case.problem.start, run.final.time, []
    singular = run.outcome in (Outcome.BLOW_UP, Outcome.REACHED_WALL, Outcome.FAILED)
    margin = -1e-4 if singular else _ROUND_OFF  # solved again, it may end a little sooner
    times = given[(given >= start) & (given <= end + margin * (end - start))]
    if not times.size:
        raise InputError(
            f"its times, {given[0]:g} to {given[-1]:g}, all lie outside the run's, {start:g} to "
            f"{end:g}. Convert their units with --scale, or run the case with a later time.end."
        )
    if beyond := len(given) - len(times):
        notes.append(
            f"Left out: {beyond:,} of your times. The run ends at t = {end:g} ({run.outcome})."
        )
    if len(times) > MOST_TIMES:
        notes.append(f"Of {len(times):,} times, {MOST_TIMES:,} evenly spread rows are compared.")
        times = times[np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int)]
    return times, notes


def _solved_at(run: RunRecord, times: Array) -> tuple[RunRecord, RunRecord]:
    if times[-1] == run.case.problem.start:
        return run, run
    # The run has shown that no stop rule comes first, and one at the very end must not.
    case = replace(run.case, stop=Stop())
    results = solve_twice(saved_at(case, times.tolist()))
    for result in results:
        if result.outcome is not Outcome.COMPLETED:
            raise SolveError(f"the case could not be solved at the file's times. {result.message}")
    return results


def _of_front(theirs: UserResults, times: Array, *results: RunRecord) -> Iterator[Difference]:
    rows = np.flatnonzero(np.isin(theirs.times, times))
    rows = rows[np.argsort(theirs.times[rows], kind="stable")]
    histories = [result.history for result in results]
    for name, values in theirs.front.items():
        kept = rows if theirs.profiles else rows[~np.isnan(values[rows])]
        when, given = theirs.times[kept], values[kept]
        if when.size:
            ours, second = (getattr(h, name)[nearest(h.time, when)] for h in histories)
            quantity = _in_words(name)
            yield Difference(quantity, when, given, ours, abs(ours - second), _rms(given - ours))


def _in_words(column: str) -> str:
    if column == "rear_position":
        return "rear position"
    kind, _, species = column.partition("_")
    words = kind if kind == "mass" else f"front {kind}"
    return f"{words} of {species}" if species else words


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _of_profiles(
    name: str, profiles: Sequence[Profile], *results: RunRecord
) -> tuple[Difference, int]:
    """Return the difference at equal x, and the number of points where the species is not."""
    sizes = [len(profile.x) for profile in profiles]
    x, given = (np.concatenate([getattr(p, key) for p in profiles]) for key in ("x", "density"))
    t = np.repeat([min(profile.time, results[0].final.time) for profile in profiles], sizes)
    ours, second = (densities_at(result, {"x": x}, t)[name] for result in results)
    inside, errors, rows = ~np.isnan(ours), np.nan_to_num(abs(ours - second)), []
    for profile, own in zip(profiles, np.split(np.arange(len(x)), np.cumsum(sizes)), strict=False):
        if (points := own[inside[own]]).size:
            worst = points[np.argmax(abs(given[points] - ours[points]))]
            rows.append((profile.time, given[worst], ours[worst], errors[points].max()))
    if not rows:
        low, high = _profile_at(results[0], name, profiles[-1].time).x[[0, -1]]
        raise InputError(
            f"none of its points lies in the population, from x = {low:g} to {high:g}. "
            "Check the units and the origin of x."
        )
    quantity = f"profile of {name}" if results[0].case.species else "profile"
    times, theirs, at_worst, error = np.transpose(rows)
    typical = _rms((given - ours)[inside])
    return Difference(quantity, times, theirs, at_worst, error, typical), int((~inside).sum())


def _profile_at(result: RunRecord, name: str, time: float) -> Profile:
    return result.species[name].profiles[nearest(np.array(result.saved_times), np.array([time]))[0]]
