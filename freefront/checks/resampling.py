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
    density, size = density_at(profile, x), len(profile.x)
    halves = (np.r_[0, first : size - 1 : 2, size - 1] for first in (1, 2))
    rough = [density_at(Profile(profile.time, profile.x[i], profile.density[i]), x) for i in halves]
    return density, abs(rough - density).sum(axis=0)
