"""Sample a solution on spines as points in space, for pictures and files."""

import math
from collections.abc import Sequence

import numpy as np

from freefront.fem.spines.solution import POSITION, SpineSolution
from freefront.meshes.axis.axis import Axis, grid
from freefront.model.problem import Array, Problem
from freefront.model.records import FieldPiece

# For each dimension, this is the longest segment that still looks smooth in a picture, as a
# fraction of each axis.
_LONGEST = {2: (1 / 48, 1 / 128), 3: (1 / 16, 1 / 24, 1 / 48)}
# An outline has enough segments to look smooth, and few enough for a spreadsheet.
_OUTLINE_SEGMENTS = 256, 8192


def piece_of(now: SpineSolution, problem: Problem, time: float) -> FieldPiece:
    """Return this rank's part of the field in the user's units. Every rank must call this."""
    mesh, comm, scales = now.mesh, now.mesh.comm, problem.scales
    depths, *along = map(_samples, mesh.axes, _LONGEST[len(mesh.axes)])
    first, last = (len(along[0]) - 1) * np.array([comm.rank, comm.rank + 1]) // comm.size
    along[0] = along[0][first : last + 1 if last > first else last]
    rows = mesh.between_spines(now.table, along)
    L, down = rows[:, now.space.layout[POSITION]], mesh.depth.evaluation(depths).sparse().T
    points = _in_space(problem, now.shape.place(L, depths), [a[:, None] for a in grid(along)])
    shape = (*map(len, along), len(depths))
    stretch = now.shape.stretch(L, depths)
    first_species, *others = (
        (
            name,
            (scales.unit(name) * (rows[:, now.space.layout[name]] @ down) / stretch).reshape(shape),
        )
        for name in problem.equations.names
    )
    return FieldPiece(
        time,
        points.reshape(*shape, 3),
        first_species[1],
        np.broadcast_to(depths, shape),
        _outline(now, problem, now.L),
        dict(others),
    )


def _outline(now: SpineSolution, problem: Problem, L: Array) -> list[Array]:
    """Return a 2D front on rank 0, as points that are evenly spaced in y or theta."""
    if now.mesh.comm.rank or len(now.mesh.along) > 1:
        return []
    (axis,) = now.mesh.along
    segments = 2 ** math.ceil(math.log2(axis.degree * axis.length / axis.widths.min()))
    along = np.linspace(0, axis.length, np.clip(segments, *_OUTLINE_SEGMENTS) + 1)
    along = along[:-1] if axis.periodic else along
    return [_in_space(problem, axis.evaluation(along) @ L, [along])[:, :2]]


def _samples(axis: Axis, longest: float) -> Array:
    parts = np.maximum(axis.degree, np.ceil(axis.widths / (longest * axis.length)))
    counts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(counts[-1] + 1), counts, axis.edges)


def _in_space(problem: Problem, r: Array, along: Sequence[Array]) -> Array:
    region, unit = problem.region, problem.scales.length
    r, theta, phi = r * unit, along[0], along[-1]
    if not region.round:
        coordinates = [r, along[0] * unit, 0 * r]
    elif region.dimension == 2:
        x, y = region.centre
        coordinates = [x + r * np.cos(theta), y + r * np.sin(theta), 0 * r]
    else:
        across = r * np.sin(theta)
        coordinates = [across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)]
    return np.stack(np.broadcast_arrays(*coordinates), axis=-1)
