"""The sizes against which changes and errors are judged, where a value may itself be zero."""

import math

import numpy as np

from freefront.model.problem import Array, Problem
from freefront.model.records import Reading

_UNIT_BALL = {1: 1.0, 2: math.pi, 3: 4 * math.pi / 3}  # by dimension; in 1D, from 0 to 1
_LATE = 0.25  # the last part of a run, in which a front is seen to move or to rest
_MOVED = 10.0  # tolerances of its size: a front that goes further is not at rest


def typical_mass(problem: Problem, reading: Reading, name: str) -> float:
    """Return the mass that a species would have at its natural density, where it now lives.

    A signed species' own mass may be zero however large the field is.
    """
    region, species = problem.region, problem.equations.of(name)
    if "area" in reading.extra:
        return problem.scales.unit(name) * reading.extra["area"]
    walls = {"inside": reading.extra.get("rear_position", region.wall), "beyond": region.far_wall}
    ends = [reading.position, *(at or 0.0 for side, at in walls.items() if species.lives(side))]
    volume = max(ends) ** region.dimension - min(ends) ** region.dimension
    return problem.scales.unit(name) * _UNIT_BALL[region.dimension] * volume


def typical_speed(problem: Problem, times: Array, positions: Array) -> float:
    """Return the speed against which that of a front or a level with this history is judged.

    The natural speed is that of the first species that diffuses, which may be far quicker than any
    front, as a nutrient is. So a front that is seen to move is judged by its own size and time.
    """
    known, scales = np.isfinite(positions), problem.scales
    times, positions = times[known], positions[known]
    if len(times) < 2 or not (span := times[-1] - times[0]):
        return scales.speed
    size = max(np.ptp(positions), min(abs(positions[-1] - problem.region.wall), scales.length))
    travel = abs(positions[-1] - np.interp(times[-1] - _LATE * span, times, positions))
    is_moving = travel > min(_MOVED * problem.tolerance, 0.01) * size
    return min(scales.speed, size / span) if is_moving else scales.speed
