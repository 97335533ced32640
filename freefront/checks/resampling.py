"""Get a solution at other times and places than a run saved, without adding error to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from freefront.inputs.case import Case
from freefront.inputs.case.build_problem import TOLERANCE_RANGE
from freefront.model.problem import Array
from freefront.model.records import Outcome, Profile
from freefront.model.sections import Time
from freefront.results.record import RunRecord
from freefront.runs.rerun import solved_again
from freefront.runs.run import run_once


def saved_at(case: Case, times: Sequence[float]) -> Case:
    """Return the same case, saved at these times and ending at the last."""
    return replace(case, time=Time(start=case.time.start, end=max(times), save=times))


def solve_twice(case: Case) -> tuple[RunRecord, RunRecord]:
    """Return the case's answer, and one at another tolerance that estimates its error."""
    answer = run_once(case)
    second = next(solved_again(case, 10 if case.problem.region.meshed else 100, TOLERANCE_RANGE))
    if second.outcome is Outcome.INTERRUPTED:
        raise KeyboardInterrupt
    return answer, second


def nearest(times: Array, wanted: Array) -> list[int]:
    """Return the index of the nearest of the ascending `times`, for each wanted time."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted).tolist()


def density_at(profile: Profile, x: Array) -> Array:
    """Interpolate a profile by a spline. Straight lines would be a thousand times worse."""
    points, first = np.unique(profile.x, return_index=True)
    return make_interp_spline(points, profile.density[first], k=min(5, len(points) - 1))(x)


def density_with_uncertainty(profile: Profile, x: Array) -> tuple[Array, Array]:
    """Return `density_at`, and its error as estimated from half the points.

    The end points are left out, as a held density may have just switched there.
    """
    profile = Profile(profile.time, profile.x[1:-1], profile.density[1:-1])
    size, gap = len(profile.x), profile.x.searchsorted(x)
    # At one point the halves may agree by chance, so the gaps beside it are looked at too.
    gaps = (gap + np.arange(-1, 2)[:, None]).clip(1, size - 1)
    points = np.append(x, (profile.x[gaps - 1] + profile.x[gaps]) / 2)
    density = density_at(profile, points)
    halves = (np.r_[0, first : size - 1 : 2, size - 1] for first in (1, 2))
    thinned = (Profile(profile.time, profile.x[i], profile.density[i]) for i in halves)
    doubts = sum(abs(density_at(half, points) - density) for half in thinned)
    return density[: len(x)], np.reshape(doubts, (-1, len(x))).max(axis=0)
