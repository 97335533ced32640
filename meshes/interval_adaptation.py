"""Choosing the cells of the reference interval."""

import math

import numpy as np

from freefront.errors import SolveError
from freefront.meshes.interval import Function, IntervalMesh
from freefront.model.problem import Array

MAX_CELLS = 20_000
_GROWTH = 0.9  # a cell may be this much wider for each unit of distance from a finer one
_WIDEST = 0.5
_TARGET = 0.03  # of the allowed error, so that a new mesh lasts


def graded(first: float) -> Array:
    """Edges that widen geometrically from a cell of about `first` at the front."""
    first = min(first, _WIDEST / 2)
    span = math.log1p(_GROWTH / first)
    edges = np.expm1(np.linspace(0, span, math.ceil(1.2 * span / _GROWTH) + 1))
    return edges / edges[-1]


def adapted(mesh: IntervalMesh, excess: Array, *, coarsen: bool = True) -> Array:
    """Edges that even out the error, given each cell's error over what is allowed."""
    change = (_TARGET / np.maximum(excess, 1e-30)) ** (1 / mesh.degree)
    wanted = np.minimum(mesh.widths * np.clip(change, 0.2, 3.0 if coarsen else 1.0), _WIDEST)
    # Quarter cells, so that the limit on growth is felt inside a wide one.
    fine = np.interp(np.arange(4 * mesh.cells + 1) / 4, np.arange(mesh.cells + 1), mesh.edges)
    slack = _GROWTH * (fine[:-1] + fine[1:]) / 2
    wanted = np.repeat(wanted, 4)
    wanted = np.minimum.accumulate(wanted - slack) + slack
    wanted = np.minimum.accumulate((wanted + slack)[::-1])[::-1] - slack
    count = np.append(0.0, np.cumsum(np.diff(fine) / wanted))
    if not count[-1] < MAX_CELLS:
        raise SolveError(f"the solution needs more than {MAX_CELLS:,} cells")
    edges = np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, fine)
    if np.any(np.diff(edges) < 1e-12 * edges[1:] + 1e-30):
        raise SolveError("the solution has a feature too narrow to resolve")
    return edges


def smooth_pieces(function: Function, knots: Array) -> Array:
    """Breaks between which `function` is smooth, found by bisection round its jumps and kinks."""
    breaks = np.union1d(np.linspace(0, 1, 257), knots)
    while len(breaks) < 10 * MAX_CELLS:
        mesh = IntervalMesh(breaks, 8)
        values = function(mesh.nodes)
        error = mesh.roughness(values) * mesh.widths
        rough = (error > 1e-15 * abs(values).max()) & (mesh.widths > 1e-14)
        if not rough.any():
            break
        breaks = np.union1d(breaks, (breaks[:-1] + mesh.widths / 2)[rough])
    return breaks
