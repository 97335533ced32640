"""Measure how much of a region lies above the tracked level, for a case with no front."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from freefront.fem.readings import Level
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes.triangles.mesh import basis
from freefront.model.problem import Array

# Each side of a cell is cut into this many parts. The area's error falls as the square of this.
_PARTS = 8
_DIFFERENCE = 1e-6  # A level's speed is a finite difference over this fraction of the time so far.


def level_radius(now: TriangleSolution, name: str, level: float) -> Level:
    """Return the radius of a disc with the area that is above the level, and its rate of change.

    Both are NaN if the density does not cross the level.
    """
    radius = _radius(now, name, level)
    if not (now.time and math.isfinite(radius)):
        return Level(radius)
    step = _DIFFERENCE * now.time
    later = replace(now, whole=now.whole + step * now.rates)
    return Level(radius, (_radius(later, name, level) - radius) / step)


def _radius(now: TriangleSolution, name: str, level: float) -> float:
    mesh = now.mesh
    excess = now.densities[name][mesh.topology.cell_nodes] - level
    is_above = excess > 0
    shares = is_above.all(axis=1).astype(float)
    if not (crossed := is_above.any(axis=1) & (shares == 0)).any():
        return math.nan
    shares[crossed] = _positive_share(np.tensordot(excess[crossed], _in_parts(), (1, 2))).mean(1)
    return math.sqrt(shares @ mesh.integrals(np.ones(mesh.topology.nodes)) / math.pi)


@cache
def _in_parts() -> Array:
    """Return the basis functions at the corners of the equal small triangles that tile a cell."""
    origins = [i + 1j * j for i in range(_PARTS) for j in range(_PARTS - i)]
    upright = [(z, z + 1, z + 1j) for z in origins]
    inverted = [(z + 1, z + 1 + 1j, z + 1j) for z in origins if z.real + z.imag < _PARTS - 1]
    return basis(np.array(upright + inverted) / _PARTS)


def _positive_share(corners: Array) -> Array:
    """Return the share of a triangle in which a linear function with these values is positive."""
    low, middle, high = np.moveaxis(np.sort(corners), -1, 0)
    with np.errstate(all="ignore"):
        near_high = high**2 / ((high - low) * (high - middle))
        near_low = low**2 / ((high - low) * (middle - low))
    return np.select([high <= 0, low >= 0, middle <= 0], [0.0, 1.0, near_high], 1 - near_low)
