"""Evaluate a solution on spines at any points in space."""

import math

import numpy as np

from freefront.fem.geometry import PlanarState
from freefront.fem.spines.solution import SpineSolution
from freefront.meshes.axis.axis import Axis
from freefront.model.problem import Array, Problem

# Points are taken this many at a time, to limit the memory that their cells' values take.
_AT_ONCE = 20_000
_ROUND_OFF = 1e-12


def densities_at(now: SpineSolution, problem: Problem, points: Array) -> dict[str, Array]:
    """Return the densities at the points in the user's units, with NaN outside the region.

    A point within the tolerance of the front counts as on it. The whole solution must be on one
    rank.
    """
    parts = np.array_split(points, 1 + len(points) // _AT_ONCE)
    found = [_densities(now, problem, part) for part in parts]
    return {name: np.concatenate([part[name] for part in found]) for name in found[0]}


def planar_state_of(now: SpineSolution) -> PlanarState:
    """Return a 2D solution in a form that is independent of its mesh. Every rank must call this."""
    from freefront.model.polygon_domain import PolygonDomain

    mesh, region, names = now.mesh, now.space.problem.region, now.space.equations.names
    contents = [mesh.whole(now.contents[name]) for name in names]

    def densities(points: np.ndarray) -> Array:
        r, *along = region.places(points.ravel()).values()
        return _sampled(now, contents, r, along)[1].reshape(len(names), *points.shape)

    polygon_domain = PolygonDomain.of(region, lambda along: mesh.along[0].evaluation(along) @ now.L)
    totals = ({name: total(name) for name in names} for total in (now.mass, now.mass_balance))
    return PlanarState(now.time, polygon_domain, densities, *totals)


def _densities(now: SpineSolution, problem: Problem, points: Array) -> dict[str, Array]:
    r, along = _on_spines(problem, points)
    depth, values = _sampled(now, list(now.contents.values()), r, along)
    inside = (depth >= -problem.tolerance) & (depth <= 1 + _ROUND_OFF)
    for axis, at in zip(now.mesh.along, along, strict=True):
        inside &= abs(at / axis.length - 0.5) <= 0.5 + _ROUND_OFF
    found = {name: np.full(len(r), np.nan) for name in now.contents}
    for name, u in zip(found, values[:, inside], strict=True):
        if not (now.time or problem.equations.of(name).is_steady):
            u = now.space.problem.densities[name](r[inside], *(at[inside] for at in along))
        found[name][inside] = problem.scales.unit(name) * u
    return found


def _sampled(
    now: SpineSolution, contents: list[Array], r: Array, along: list[Array]
) -> tuple[Array, Array]:
    """Return each point's depth, and the densities there or at the nearest end of its spine."""
    spines, weights = np.zeros((len(r), 1), int), np.ones((len(r), 1))
    for axis, at in zip(now.mesh.along, along, strict=True):
        nodes, basis = _basis(axis, at)
        width = spines.shape[1] * nodes.shape[1]
        spines = (axis.size * spines[:, :, None] + nodes[:, None]).reshape(-1, width)
        weights = (weights[:, :, None] * basis[:, None]).reshape(-1, width)
    L = (weights * now.L[spines]).sum(axis=1)
    depth = (r - L) / (now.shape.wall - L)
    within = np.nan_to_num(depth).clip(0, 1)
    nodes, basis = _basis(now.mesh.depth, within)
    cells = (m[spines[..., None], nodes[:, None]] for m in contents)
    values = np.array([np.einsum("ps,pd,psd->p", weights, basis, m) for m in cells])
    return depth, values / now.shape.stretch(L, within)


def _basis(axis: Axis, points: Array) -> tuple[np.ndarray, Array]:
    """Return the nodes of each point's cell, and the values of their basis functions there."""
    matrix = axis.evaluation(points)
    return matrix.columns.reshape(-1, axis.degree + 1), matrix.entries.reshape(-1, axis.degree + 1)


def _on_spines(problem: Problem, points: Array) -> tuple[Array, list[Array]]:
    """Return the points' dimensionless x or radius, and their coordinates along the front."""
    region, unit = problem.region, problem.scales.length
    if not region.round:
        return points[:, 0] / unit, [points[:, 1] / unit]
    x, y = (points[:, :2] - region.centre).T
    around, across = np.arctan2(y, x) % (2 * math.pi), np.hypot(x, y)
    if region.dimension == 2:
        return across / unit, [around]
    return np.hypot(across, points[:, 2]) / unit, [np.arctan2(across, points[:, 2]), around]
