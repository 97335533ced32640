"""Solutions by different methods, sampled alike so that they can be subtracted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.checks.resampling import density_at, nearest
from freefront.model.problem import Array
from freefront.model.records import Profile, Reading
from freefront.results.result import Result

QUANTITIES = ("time", "front position", "front density", "front speed", "mass")
"""The first columns of a sample, which are the first fields of a Reading."""
_MOST_TIMES = 20
_PROFILE_STRIDE = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """A row for each time: the `QUANTITIES`, then the density at points along the profile."""

    method: str
    values: Array

    @property
    def final(self) -> Array:
        return self.values[-1, : len(QUANTITIES)]

    @property
    def last_densities(self) -> Array:
        return self.values[-1, len(QUANTITIES) :]


class Gap(NamedTuple):
    """The largest relative difference between two samples."""

    by_time: Array
    where: str

    @property
    def size(self) -> float:
        return float(self.by_time.max())

    def __str__(self) -> str:
        return f"{self.size:.1e}, in the {self.where}"


class Sampler:
    """Takes its times, its points and the size of each quantity from one result."""

    def __init__(self, result: Result) -> None:
        saved = np.array(result.saved_times)
        # An early end comes at a slightly different time by each method, so it gets room.
        earlier = saved[(saved > 0) & (saved < 0.999 * saved[-1])]
        stride = len(earlier) // _MOST_TIMES + 1
        self.times: Array = np.append(earlier[stride - 1 :: stride], saved[-1])
        # Points are shares of the way across, so that each method's lie inside its own front.
        self.shares: list[Array] = [
            ((profile.x - profile.x[0]) / np.ptp(profile.x))[::_PROFILE_STRIDE]
            for profile in self._pick(result.profiles)
        ]
        self._sizes = self._sizes_in(result)

    def of_result(self, result: Result) -> Sample:
        readings = [result.at(time) for time in result.saved_times]
        method = f"finite elements, tolerance {result.case.problem.tolerance:.3g}"
        return self.sample(method, readings, result.profiles)

    def sample(
        self, method: str, readings: Sequence[Reading], profiles: Sequence[Profile]
    ) -> Sample:
        values = np.array(self._pick(readings))[:, : len(QUANTITIES)]
        densities = [
            density_at(profile, profile.x[0] + shares * np.ptp(profile.x))
            for profile, shares in zip(self._pick(profiles), self.shares, strict=True)
        ]
        return Sample(method, np.hstack([values, densities]) if densities else values)

    def gap(self, first: Sample, second: Sample) -> Gap:
        relative = np.nan_to_num(abs(first.values - second.values) / self._sizes, nan=np.inf)
        row, column = np.unravel_index(relative.argmax(), relative.shape)
        quantity = QUANTITIES[column] if column < len(QUANTITIES) else "profile"
        return Gap(relative.max(axis=1), f"{quantity} at t = {self.times[row]:.6g}")

    def _pick[T: Reading | Profile](self, states: Sequence[T]) -> list[T]:
        if not states:
            return []
        rows = nearest(np.array([state.time for state in states]), self.times[:-1])
        return [states[row] for row in (*rows, -1)]

    def _sizes_in(self, result: Result) -> Array:
        """What a difference is relative to. For most, the largest value so far."""
        history, scales = result.history, result.case.problem.scales
        rows = nearest(history.time, self.times)

        def largest(values: Array, least: float = np.finfo(float).tiny) -> Array:
            return np.maximum(np.maximum.accumulate(abs(values))[rows], least)

        peak = largest(history.peak_density)
        columns = [
            self.times,
            largest(history.position - history.position[0], scales.length),
            peak,
            np.maximum(abs(history.speed[rows]), scales.speed),
            largest(history.mass),
        ]
        return np.column_stack(columns + [peak] * (len(self.shares[0]) if self.shares else 0))
