"""Tell a run that gets nowhere from one that is only slow, and say where it is held up."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import SolveError
from freefront.fem.geometry import Geometry, Solution
from freefront.fem.solve.compiling import stopwatch

PATIENCE = 24.0
"""A run is judged by so many seconds of the processor's time, which no other program uses up."""
# It is also judged by at least so many checks, and one more for so many unknowns. A large mesh gets
# more, as it may take minutes over a moment that a small one passes in seconds.
_LEAST_CHECKS, _UNKNOWNS_PER_CHECK = 40, 500
_SAMPLES = 24  # in that time
_LEAST_GAIN = 1e-4  # of the time that is left: at less in half the period, the run would take days
_QUICKENING = 2.0  # A run that gains so many times more in the second half is getting over it.
# A front that moves this share of its size, or a peak that changes by this share, is getting on
# however short the steps, as towards a blow-up.
_LEAST_TRAVEL, _LEAST_RISE = 1e-3, 0.2


class _Sample(NamedTuple):
    seconds: float
    checks: int
    time: float
    position: float
    peak: float


class StallDetector:
    """A watch on the pace of a dimensionless run. Its methods are collective."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()
        self._checks, self._origin, self._due = 0, self._seconds(), PATIENCE / _SAMPLES

    @staticmethod
    def _seconds() -> float:
        return time.thread_time() - stopwatch.thread_seconds

    def check(self, geometry: Geometry[Any], now: Solution) -> None:
        """Count a round of steps or a new mesh. Raise a SolveError if they lead nowhere."""
        self._checks += 1
        if (seconds := geometry.largest(self._seconds() - self._origin)) < self._due:
            return
        self._due, samples = seconds + PATIENCE / _SAMPLES, self._samples
        position, peak = geometry.front_position(now), geometry.density_range(now)[1]
        samples.append(last := _Sample(seconds, self._checks, now.time, position, peak))
        unknowns = geometry.comm.size * geometry.largest(now.x.size)
        checks = _LEAST_CHECKS + unknowns / _UNKNOWNS_PER_CHECK

        def is_old(sample: _Sample) -> bool:
            return seconds - sample.seconds >= PATIENCE and last.checks - sample.checks >= checks

        while len(samples) > 3 and is_old(samples[1]):
            samples.popleft()
        if is_old(samples[0]) and self._is_stalled(geometry, now):
            middle = samples[len(samples) // 2]
            gain = (last.time - middle.time) * geometry.given.scales.time
            raise SolveError(
                f"the time steps stay too small to get anywhere: the last "
                f"{seconds - middle.seconds:.0f} s of solving gained "
                f"{gain:.1g} in t. The mesh is finest at {finest_place(geometry, now)}"
            )

    def _is_stalled(self, geometry: Geometry[Any], now: Solution) -> bool:
        first, middle, last = (self._samples[i] for i in (0, len(self._samples) // 2, -1))
        problem, gain = geometry.problem, last.time - middle.time
        size = min(geometry.clearance(now), 1.0)
        return (
            gain < _LEAST_GAIN * (problem.times[-1] - problem.start - last.time)
            and gain <= _QUICKENING * (middle.time - first.time)
            and abs(last.position - middle.position) <= _LEAST_TRAVEL * size
            and abs(last.peak - middle.peak) <= _LEAST_RISE * abs(last.peak)
        )


def finest_place(geometry: Geometry[Any], now: Solution) -> str:
    """Return the coordinates, in the user's units, at which the mesh's nodes are closest."""
    from scipy.spatial import KDTree

    region, variables = geometry.given.region, geometry.variables(now)
    names = ("x", *region.along)
    columns = np.broadcast_arrays(*(variables[name] for name in names))
    nodes, own = np.unique(np.column_stack([c.ravel() for c in columns]), axis=0), []
    if len(nodes) > 1:
        gaps = KDTree(nodes).query(nodes, 2)[0][:, 1]
        own = [(float(gaps.min()), nodes[gaps.argmin()].tolist())]
    _, place = min(each for found in geometry.comm.allgather(own) for each in found)
    labels = ("radius" if region.round else "x", *region.along)
    return ", ".join(
        f"{label} = {value * geometry.given.scales.unit(name):.4g}"
        for label, name, value in zip(labels, names, place, strict=True)
    )
