"""Set a run against a user's own results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freefront.checks.compare_files import Results, read_results
from freefront.checks.resampling import density_at, nearest, saved_at, solve_twice
from freefront.errors import InputError, SolveError, blaming
from freefront.inputs.table_file import TableFile
from freefront.model.problem import Array
from freefront.model.records import Outcome, Profile
from freefront.results.result import Result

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
class Comparison:
    kind: str
    differences: Sequence[Difference]
    profiles: Sequence[tuple[Profile, Profile]]
    """Theirs and ours, at each time."""
    notes: Sequence[str]
    reading: Sequence[str]
    """Which columns were used, and what was skipped."""


def compare(run: Result, given: Any) -> Comparison:
    """Solve the run's case again at the file's times, so that no interpolation is blamed on it."""
    problem, file = run.case.problem, TableFile.of(given)
    theirs = read_results(file, problem.region.wall, run.final.time)
    with blaming(file=file.path):
        if theirs.profiles and problem.region.meshed:
            raise InputError("profiles need a 1D run. Give a table of time and mean position.")
        times, notes = _common_times(theirs, run)
        answer, second = _solved_at(run, times)
        differences = list(_of_front(theirs, times, answer, second))
        kept = set(times.tolist())
        if profiles := [profile for profile in theirs.profiles if profile.time in kept]:
            difference, outside = _of_profiles(profiles, answer, second)
            differences.append(difference)
            if outside:
                notes.append(
                    f"Left out: {outside:,} of your points, beyond freefront's front or wall."
                )
        _require_finite(differences)
    pairs = [(profile, _profile_at(answer, profile.time)) for profile in profiles]
    return Comparison(theirs.kind, differences, pairs, [*notes, *answer.warnings], theirs.notes)


def _require_finite(differences: Sequence[Difference]) -> None:
    if not differences:
        raise InputError("it has no value at a time within the run. Add some, or run for longer.")
    for each in differences:
        if (bad := each.times[~np.isfinite(each.theirs)]).size:
            raise InputError(
                f"the {each.quantity} is not finite at t = {bad[0]:g}. Keep the rows before that."
            )


def _common_times(theirs: Results, run: Result) -> tuple[Array, list[str]]:
    given = np.union1d(theirs.times, [profile.time for profile in theirs.profiles])
    end, notes = run.final.time, []
    singular = run.outcome in (Outcome.BLOW_UP, Outcome.REACHED_WALL, Outcome.FAILED)
    slack = -1e-4 if singular else _ROUND_OFF  # solved again, it may end a little sooner
    times = given[(given >= 0) & (given <= end * (1 + slack))]
    if not times.size:
        raise InputError(
            f"its times, {given[0]:g} to {given[-1]:g}, all lie outside the run's, 0 to {end:g}. "
            "Convert their units with --scale, or run the case with a later time.end."
        )
    if beyond := len(given) - len(times):
        notes.append(
            f"Left out: {beyond:,} of your times. The run ends at t = {end:g} ({run.outcome})."
        )
    if len(times) > MOST_TIMES:
        notes.append(f"Of {len(times):,} times, {MOST_TIMES:,} evenly spread rows are compared.")
        times = times[np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int)]
    return times, notes


def _solved_at(run: Result, times: Array) -> tuple[Result, Result]:
    if not times[-1]:
        return run, run
    # The run has shown that no stop rule comes first, and one at the very end must not.
    case = run.case.updated({"stop.front_position": None, "stop.front_density": None})
    results = solve_twice(saved_at(case, times.tolist()))
    for result in results:
        if result.outcome is not Outcome.COMPLETED:
            raise SolveError(f"the case could not be solved at the file's times. {result.message}")
    return results


def _of_front(theirs: Results, times: Array, *results: Result) -> Iterator[Difference]:
    rows = np.flatnonzero(np.isin(theirs.times, times))
    rows = rows[np.argsort(theirs.times[rows], kind="stable")]
    histories = [result.history for result in results]
    for name, values in theirs.front.items():
        kept = rows if theirs.profiles else rows[~np.isnan(values[rows])]
        when, given = theirs.times[kept], values[kept]
        if when.size:
            ours, second = (getattr(h, name)[nearest(h.time, when)] for h in histories)
            quantity = name if name == "mass" else f"front {name}"
            yield Difference(quantity, when, given, ours, abs(ours - second), _rms(given - ours))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _of_profiles(profiles: Sequence[Profile], *results: Result) -> tuple[Difference, int]:
    """The difference at equal x, and how many points lay outside our region."""
    rows, gaps, outside = [], [], 0
    for profile in profiles:
        low, high = _profile_at(results[0], profile.time).x[[0, -1]]
        slack = _ROUND_OFF * (high - low)
        inside = ~((profile.x < low - slack) | (profile.x > high + slack))
        outside += int((~inside).sum())
        if inside.any():
            x, given = np.clip(profile.x[inside], low, high), profile.density[inside]
            ours, second = (_density(result, profile.time, x) for result in results)
            gaps.append(given - ours)
            worst = np.argmax(abs(gaps[-1]))
            rows.append((profile.time, given[worst], ours[worst], abs(ours - second).max()))
    if not rows:
        raise InputError(
            f"none of its points lies in the population, from x = {low:g} to {high:g}. "
            "Check the units and the origin of x."
        )
    times, theirs, ours, error = np.transpose(rows)
    return Difference("profile", times, theirs, ours, error, _rms(np.concatenate(gaps))), outside


def _profile_at(result: Result, time: float) -> Profile:
    return result.profiles[nearest(np.array(result.saved_times), np.array([time]))[0]]


def _density(result: Result, time: float, x: Array) -> Array:
    # The start may have jumps and corners, which a spline would ring at.
    return density_at(_profile_at(result, time), x) if time else result.case.problem.density(x)
