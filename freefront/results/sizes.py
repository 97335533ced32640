"""The sizes against which the changes and errors of a signed species are judged.

Its mass and its peak may be zero or negative however large the field is, so they cannot serve.
"""

import math

from freefront.model.problem import Problem
from freefront.model.records import Reading

_UNIT_BALL = {1: 1.0, 2: math.pi, 3: 4 * math.pi / 3}  # by dimension; in 1D, from 0 to 1


def typical_mass(problem: Problem, reading: Reading, name: str) -> float:
    """Return the mass that a species would have at its natural density, where it now lives."""
    region, species = problem.region, problem.equations.of(name)
    if "area" in reading.extra:
        return problem.scales.unit(name) * reading.extra["area"]
    walls = {"inside": reading.extra.get("rear_position", region.wall), "beyond": region.far_wall}
    ends = [reading.position, *(at or 0.0 for side, at in walls.items() if species.lives(side))]
    volume = max(ends) ** region.dimension - min(ends) ** region.dimension
    return problem.scales.unit(name) * _UNIT_BALL[region.dimension] * volume
