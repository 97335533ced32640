"""Measurements of a dimensionless solution on triangles, and its picture in the user's units."""

import math
from functools import partial

import numpy as np
import shapely

from freefront.fem.geometry import FastestPoint
from freefront.fem.readings import Extent, FrontSample, Totals
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import FRONT, SHARES, dot, unit
from freefront.model.plan import ComplexPoints, PolygonDomain, points_of, xy
from freefront.model.problem import Array, Problem
from freefront.model.records import Change, FieldPiece

_SEGMENTS, _LEAST_PARTS = 256, 6  # an outline looks smooth with so many in all, and on each arc
_LEAST_JUMP = 10  # tolerances, to which the mesh holds the initial data
_VTK_ORDER = [0, 1, 2, 5, 3, 4]
_SHORT_FRONT = 50  # times the shortest arc. Such a front may speed up as it vanishes


def totals(now: TriangleSolution, fronts: list[ComplexPoints] | None) -> Totals:
    """Return the sums over the region. Any `fronts` that are given replace the mesh's own."""
    rim = now.mesh.rim
    extent = Extent(rim.area, float(rim.weights.sum()), len(rim.links.fronts))
    if fronts is not None:
        perimeter = sum(abs(np.diff(front)).sum() for front in fronts)
        extent = Extent(now.cleaned[0].area, perimeter, len(fronts))
    return Totals(now.masses, now.mass_balances, float(now.fields[0].max()), extent=extent)


def resolved_fronts(now: TriangleSolution) -> list[ComplexPoints]:
    (population, void), setting = now.cleaned, now.space.setting
    if population.is_empty or void.is_empty:
        return []
    lines = PolygonDomain(population, setting.dish).fronts_beyond(setting.resolution.gap / 2)
    return [points_of(line) for line in shapely.get_parts(shapely.line_merge(lines, directed=True))]


def front_position(now: TriangleSolution) -> float:
    """The mean x or radius of the fronts. A region has neither, and gives a radius for its area."""
    setting, rim = now.space.setting, now.mesh.rim
    region = setting.problem.region
    if region.shape != "region":
        return _mean(now, setting.places(rim.at(SHARES))["x"])
    return math.sqrt(max(region.wall**2 + region.outward * rim.area / math.pi, 0.0))


def _mean(now: TriangleSolution, values: Array) -> float:
    weights = now.mesh.rim.weights
    return float(np.sum(weights * values, where=weights > 0) / weights.sum())


def _mean_curvature(now: TriangleSolution) -> float:
    rim = now.mesh.rim
    shares = np.where(rim.links.contacts, 0.5, rim.links.on_front)
    return float((rim.turns @ rim.links.on_front + rim.kinks @ shares) / rim.weights.sum())


def front_sample(now: TriangleSolution, t: float) -> FrontSample:
    setting, mesh = now.space.setting, now.mesh
    at = {name: mesh.on_arcs(u, SHARES) for name, u in now.densities.items()}

    def slope(u: Array) -> float:
        normals = -1j * unit(mesh.rim.chords)
        return _mean(now, dot(mesh.slopes(u)[: len(normals), 1:].mean(axis=1), normals)[:, None])

    has_moved = now.time > now.space.time
    return FrontSample(
        variables=at | {**setting.places(mesh.rim.at(SHARES)), "t": np.array(t)},
        mean=partial(_mean, now),
        curvature=_mean_curvature(now),
        normal_speed=(lambda: _mean(now, now.normal_speeds)) if has_moved else None,
        slopes=lambda: {name: slope(u) for name, u in now.densities.items()},
        least_jump=_LEAST_JUMP * setting.problem.tolerance,
        is_initial=not now.time,
    )


def fastest_point(now: TriangleSolution) -> FastestPoint:
    rim, setting, position = now.mesh.rim, now.space.setting, front_position(now)
    if now.time == now.space.time:
        return FastestPoint(position, 0.0, 0.0)
    speeds = abs(now.normal_speeds).mean(axis=1) * rim.links.on_front
    arc = int(np.argmax(speeds))
    (chain,) = (chain for chain in rim.links.fronts if arc in chain)
    is_short = rim.weights[chain].sum() < _SHORT_FRONT * setting.resolution.floor
    if setting.problem.region.shape != "region":
        position = float(setting.places(rim.points[arc])["x"])
    return FastestPoint(position, float(speeds[arc]), 0.0 if is_short else setting.length)


def piece_of(
    now: TriangleSolution,
    problem: Problem,
    time: float,
    fronts: list[ComplexPoints] | None,
    changes: list[Change],
) -> FieldPiece:
    """`problem` is in the user's units. `fronts` replace the mesh's own, unless there are none."""
    mesh, scales, partition = now.mesh, problem.scales, now.space.partition
    rim, centre = mesh.rim, complex(*problem.region.centre)
    line = rim.polyline(max(math.ceil(_SEGMENTS / rim.links.on_front.sum()), _LEAST_PARTS))
    fronts = fronts or [rim.traced(chain, line) for chain in rim.links.fronts]
    nodes, cells = np.unique(
        mesh.topology.cell_nodes[partition.cells][:, _VTK_ORDER], return_inverse=True
    )
    first, *others = ((name, scales.unit(name) * u[nodes]) for name, u in now.densities.items())
    points = centre + scales.length * mesh.nodes[nodes]

    def in_units(change: Change) -> Change:
        place = centre + scales.length * complex(change.x, change.y)
        time = float(problem.start + scales.time * change.time)
        return Change(time, change.kind, float(place.real), float(place.imag))

    return FieldPiece(
        time,
        np.column_stack([xy(points), np.zeros(len(nodes))]),
        first[1],
        _depths(now)[nodes],
        [] if partition.comm.rank else [xy(centre + scales.length * front) for front in fronts],
        dict(others),
        cells.reshape(-1, 6),
        tuple(map(in_units, sorted(changes))),
        lost=now.space.past.lost,
    )


def densities_at(now: TriangleSolution, problem: Problem, points: Array) -> dict[str, Array]:
    """In the user's units, and NaN outside. A point as near the front as it is known is on it."""
    setting, scales = now.space.setting, problem.scales
    at = (points - problem.region.centre) @ np.array([1, 1j]) / scales.length
    within = polygons.covered(now.mesh.rim).buffer(setting.resolution.error)
    inside = shapely.contains_xy(within, at.real, at.imag)
    found = np.full((len(now.densities), len(at)), np.nan)
    if inside.any():
        at = at[inside]
        found[:, inside] = now.mesh.evaluated(now.fields, at) if now.time else setting.data(at)
    return {name: scales.unit(name) * u for name, u in zip(now.densities, found, strict=True)}


def _depths(now: TriangleSolution) -> Array:
    """0 on the fronts, and 1 at the node that is furthest from them."""
    mesh, links = now.mesh, now.mesh.topology.links
    depths = mesh.topology.at_nodes(mesh.depths(FRONT))
    depths = np.maximum(depths, 1e-6 * mesh.sizes.min())  # an inner edge may join two fronts
    depths[mesh.topology.cell_nodes[np.flatnonzero(links.on_front), 1:4]] = 0.0
    return depths / depths.max()
