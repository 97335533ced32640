"""Measure the distortion of a moving mesh, whatever the densities on it."""

import math

import numpy as np

from freefront.fem.triangles.solution import TriangleSolution, TriangleSpace
from freefront.meshes.triangles.boundary import BoundaryCurve, dot, unit
from freefront.model.problem import Array

# A cell needs remeshing once its quality is below both the first number and the second times its
# initial quality.
_FLAT, _FLATTER = 0.2, 0.35
_SQUEEZED = 0.03  # It also needs remeshing once it has shrunk to this fraction of its initial area.
_LOSS_PER_STEP = 0.7  # A step may remove at most this fraction of a cell's area.
# A wedge needs remeshing once it has thinned to this fraction of its initial angle.
_THINNER = 0.25
# An arc needs remeshing once it is this many times worse than both a new arc's limit and its own
# initial state.
_WORSE = 2.0
# An arc misses a smooth curve by this times its length and the angle of a kink beside it.
_KINK_MISS = 1 / 12
# An arc may rotate by this many radians, as the directions in which vertices slide are fixed.
_MOST_ROTATION = 0.8


def distortion(now: TriangleSolution, t: float) -> float:
    """Return a measure of distortion that exceeds 1 when the mesh needs remeshing.

    It never does on a new mesh. Every rank must call this function.
    """
    mesh, first = now.strip, now.space.strip
    flat = np.minimum(_FLAT, _FLATTER * first.qualities) / mesh.qualities
    squeezed = _SQUEEZED * (first.stretches / mesh.stretches).max(axis=1)
    # The cap of 2 holds so long as no cell is inverted.
    of_cells = min(mesh.largest(np.maximum(flat, squeezed)), 2.0)
    return float(
        max(of_cells, _arc_distortion(now.mesh.boundary, now.space), _corner_distortion(now, t))
    )


def max_time_step(now: TriangleSolution) -> float:
    """Return the longest time step that leaves every cell some area, at the present rates.

    Every rank must call this function.
    """
    mesh, wait = now.strip, 1e-6 * (now.time - now.space.time)
    later = now.space.partition.strip(now.mesh_after(wait))
    losses = mesh.largest(1 - later.stretches / mesh.stretches)
    return _LOSS_PER_STEP * wait / losses if losses > 0 else math.inf


def _arc_distortion(boundary: BoundaryCurve, space: TriangleSpace) -> float:
    limits, first, smooth = space.domain.resolution, space.mesh.boundary, ~space.corners

    def misses(of: BoundaryCurve) -> Array:
        lengths = np.sqrt(abs(of.chords) * abs(of.chords[of.connectivity.preceding]))
        return np.maximum(_KINK_MISS * lengths / limits.allowed(lengths), 1 / limits.turn) * abs(
            of.kinks
        )

    kinked = misses(boundary) / np.maximum(misses(first), 1.0) * smooth
    bent = abs(boundary.turns) / np.maximum(abs(first.turns), limits.turn)
    rotation = abs(np.angle(boundary.chords / first.chords))
    return max(kinked.max() / _WORSE, bent.max() / _WORSE, rotation.max() / _MOST_ROTATION)


def _corner_distortion(now: TriangleSolution, t: float) -> float:
    """Return the distortion of the tracked corners.

    A corner may flatten out, or the front may move away from it and leave it too sharp.
    """
    space, boundary = now.space, now.mesh.boundary
    limits, first, connectivity = (
        space.domain.resolution,
        space.mesh.boundary,
        boundary.connectivity,
    )
    tracked = space.corners & connectivity.on_front & ~connectivity.contacts
    faded = (0.3 * limits.corner / abs(boundary.kinks[tracked])).max(initial=0.0)
    # As a wedge thins, its tip moves ever faster, and reaches whatever is ahead in a finite time.
    wedges, at_first = (np.cos(of.kinks[space.corners] / 2) for of in (boundary, first))
    faded = max(faded, (_THINNER * at_first / wedges).max(initial=0.0))
    if not space.sharp:
        return min(faded, 2.0)
    opens = (connectivity.on_front | connectivity.contacts) & (
        now.front_speeds(t) * boundary.kinks > 0
    )
    normals = -1j * np.where(connectivity.on_front, boundary.leaving, boundary.arriving)
    travel = abs(dot(boundary.points - first.points, unit(normals)))
    overshoot = travel * (1 / np.cos(boundary.kinks / 2) - 1) * opens
    return min(max(faded, overshoot.max() / (_WORSE * limits.error)), 2.0)
