"""How near a moving mesh is to the end of its use, whatever the densities on it."""

import math

import numpy as np

from freefront.fem.triangles.solution import TriangleSolution, TriangleSpace
from freefront.meshes.triangles.boundary import BoundaryCurve, dot, unit
from freefront.model.problem import Array

_FLAT, _FLATTER = 0.2, 0.35  # a cell is spent below this quality, and this share of its first
_SQUEEZED = 0.03  # or at this share of its first area
_LOSS_PER_STEP = 0.7  # of a cell's area, at most
_THINNER = 0.25  # of its first angle, at which a wedge is spent
_WORSE = 2.0  # an arc is spent this far beyond what a new one may be, and what it first was
_KINK_MISS = 1 / 12  # of an arc's length times a kink beside it: how far it misses a smooth curve
_MOST_ROTATION = 0.8  # radians, as the directions in which vertices may slide are fixed


def distortion(now: TriangleSolution, t: float) -> float:
    """Above 1, the mesh is spent. A new one never is. Collective."""
    mesh, first = now.strip, now.space.strip
    flat = np.minimum(_FLAT, _FLATTER * first.qualities) / mesh.qualities
    squeezed = _SQUEEZED * (first.stretches / mesh.stretches).max(axis=1)
    of_cells = min(mesh.largest(np.maximum(flat, squeezed)), 2.0)  # so long as none is inside out
    return float(max(of_cells, _of_arcs(now.mesh.rim, now.space), _of_corners(now, t)))


def max_time_step(now: TriangleSolution) -> float:
    """That leaves every cell some of its area, at the present rates. Collective."""
    mesh, wait = now.strip, 1e-6 * (now.time - now.space.time)
    later = now.space.partition.strip(now.mesh_after(wait))
    losses = mesh.largest(1 - later.stretches / mesh.stretches)
    return _LOSS_PER_STEP * wait / losses if losses > 0 else math.inf


def _of_arcs(rim: BoundaryCurve, space: TriangleSpace) -> float:
    limits, first, smooth = space.setting.resolution, space.mesh.rim, ~space.corners

    def misses(of: BoundaryCurve) -> Array:
        lengths = np.sqrt(abs(of.chords) * abs(of.chords[of.links.preceding]))
        return np.maximum(_KINK_MISS * lengths / limits.allowed(lengths), 1 / limits.turn) * abs(
            of.kinks
        )

    kinked = misses(rim) / np.maximum(misses(first), 1.0) * smooth
    bent = abs(rim.turns) / np.maximum(abs(first.turns), limits.turn)
    rotation = abs(np.angle(rim.chords / first.chords))
    return max(kinked.max() / _WORSE, bent.max() / _WORSE, rotation.max() / _MOST_ROTATION)


def _of_corners(now: TriangleSolution, t: float) -> float:
    """A corner may fade away. Or the front may move away from it, and leave it too sharp."""
    space, rim = now.space, now.mesh.rim
    limits, first, links = space.setting.resolution, space.mesh.rim, rim.links
    tracked = space.corners & links.on_front & ~links.contacts
    faded = (0.3 * limits.corner / abs(rim.kinks[tracked])).max(initial=0.0)
    # As a wedge thins, its tip runs ever faster, and reaches in a finite time whatever is ahead.
    wedges, at_first = (np.cos(of.kinks[space.corners] / 2) for of in (rim, first))
    faded = max(faded, (_THINNER * at_first / wedges).max(initial=0.0))
    if not space.sharp:
        return min(faded, 2.0)
    opens = (links.on_front | links.contacts) & (now.front_speeds(t) * rim.kinks > 0)
    normals = -1j * np.where(links.on_front, rim.leaving, rim.arriving)
    travel = abs(dot(rim.points - first.points, unit(normals)))
    overshoot = travel * (1 / np.cos(rim.kinks / 2) - 1) * opens
    return min(max(faded, overshoot.max() / (_WORSE * limits.error)), 2.0)
