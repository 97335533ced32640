"""Measure a dimensionless solution on triangles, and sample it in the user's units."""

import math
from functools import partial

import numpy as np
import shapely

from freefront.fem.geometry import FastestPoint
from freefront.fem.readings import Extent, FrontSample, Totals
from freefront.fem.triangles.solution import TriangleSolution
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import FRONT, SHARES, dot, unit
from freefront.model.polygon_domain import ComplexPoints, PolygonDomain, points_of, xy
from freefront.model.problem import Array, Problem
from freefront.model.records import Change, FieldPiece

# An outline looks smooth with this many segments in all, and on each arc.
_SEGMENTS, _LEAST_PARTS = 256, 8
_LEAST_JUMP = 10  # The mesh represents the initial data to within this many tolerances.
_VTK_ORDER = [0, 1, 2, 5, 3, 4]
# A front shorter than this many of the shortest arcs may speed up as it vanishes.
_SHORT_FRONT = 50


def totals(now: TriangleSolution, fronts: list[ComplexPoints] | None) -> Totals:
    """Return the sums over the region. Any `fronts` that are given replace the mesh's own."""
    boundary = now.mesh.boundary
    extent = Extent(boundary.area, float(boundary.weights.sum()), len(boundary.connectivity.fronts))
    if fronts is not None:
        perimeter = sum(abs(np.diff(front)).sum() for front in fronts)
        extent = Extent(now.cleaned[0].area, perimeter, len(fronts))
    return Totals(now.masses, now.mass_balances, float(now.fields[0].max()), extent=extent)


def resolved_fronts(now: TriangleSolution) -> list[ComplexPoints]:
    (population, void), domain = now.cleaned, now.space.domain
    if population.is_empty or void.is_empty:
        return []
    lines = PolygonDomain(population, domain.dish).fronts_beyond(domain.resolution.gap / 2)
    return [points_of(line) for line in shapely.get_parts(shapely.line_merge(lines, directed=True))]


def front_position(now: TriangleSolution, *, is_gone: bool = False) -> float:
    """Return the mean x or radius of the fronts.

    The shape "region" has neither, so it gives the radius of a circle with the equivalent area.
    """
    domain, boundary = now.space.domain, now.mesh.boundary
    region = domain.problem.region
    if is_gone and region.shape == "region" and (region.outward < 0) == now.cleaned[1].is_empty:
        return 0.0
    if region.shape != "region":
        return _mean(now, domain.places(boundary.at(SHARES))["x"])
    return math.sqrt(max(region.wall**2 + region.outward * boundary.area / math.pi, 0.0))


def _mean(now: TriangleSolution, values: Array) -> float:
    weights = now.mesh.boundary.weights
    return float(np.sum(weights * values, where=weights > 0) / weights.sum())


def _mean_curvature(now: TriangleSolution) -> float:
    boundary = now.mesh.boundary
    shares = np.where(boundary.connectivity.contacts, 0.5, boundary.connectivity.on_front)
    return float(
        (boundary.turns @ boundary.connectivity.on_front + boundary.kinks @ shares)
        / boundary.weights.sum()
    )


def front_sample(now: TriangleSolution, t: float) -> FrontSample:
    domain, mesh = now.space.domain, now.mesh
    at = {name: mesh.on_arcs(u, SHARES) for name, u in now.densities.items()}

    def slope(u: Array) -> float:
        normals = -1j * unit(mesh.boundary.chords)
        return _mean(now, dot(mesh.slopes(u)[: len(normals), 1:].mean(axis=1), normals)[:, None])

    has_moved = now.time > now.space.time
    return FrontSample(
        variables=at | {**domain.places(mesh.boundary.at(SHARES)), "t": np.array(t)},
        mean=partial(_mean, now),
        curvature=_mean_curvature(now),
        normal_speed=(lambda: _mean(now, now.normal_speeds)) if has_moved else None,
        slopes=lambda: {name: slope(u) for name, u in now.densities.items()},
        least_jump=_LEAST_JUMP * domain.problem.tolerance,
        is_initial=not now.time,
    )


def fastest_point(now: TriangleSolution) -> FastestPoint:
    boundary, domain, position = now.mesh.boundary, now.space.domain, front_position(now)
    if now.time == now.space.time:
        return FastestPoint(position, 0.0, 0.0)
    speeds = np.where(boundary.connectivity.on_front, abs(now.normal_speeds).mean(axis=1), -1.0)
    arc = int(np.argmax(speeds))
    (chain,) = (chain for chain in boundary.connectivity.fronts if arc in chain)
    is_short = boundary.weights[chain].sum() < _SHORT_FRONT * domain.resolution.floor
    if domain.problem.region.shape != "region":
        position = float(domain.places(boundary.points[arc])["x"])
    return FastestPoint(position, float(speeds[arc]), 0.0 if is_short else domain.length)


def piece_of(
    now: TriangleSolution,
    problem: Problem,
    time: float,
    fronts: list[ComplexPoints] | None,
) -> FieldPiece:
    """Return this rank's part of the field, in the user's units, which `problem` is in.

    Any `fronts` that are given replace the mesh's own.
    """
    mesh, scales, partition = now.mesh, problem.scales, now.space.partition
    boundary, centre = mesh.boundary, complex(*problem.region.centre)
    line = boundary.polyline(
        max(math.ceil(_SEGMENTS / boundary.connectivity.on_front.sum()), _LEAST_PARTS)
    )
    fronts = fronts or [boundary.traced(chain, line) for chain in boundary.connectivity.fronts]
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
        tuple(map(in_units, sorted(now.space.history.changes))),
        lost=now.space.history.lost,
    )


def densities_at(now: TriangleSolution, problem: Problem, points: Array) -> dict[str, Array]:
    """Return the densities at the points in the user's units, with NaN outside the region.

    A point that is within the error in the front's position counts as on the front.
    """
    domain, scales = now.space.domain, problem.scales
    at = (points - problem.region.centre) @ np.array([1, 1j]) / scales.length
    within = polygons.covered(now.mesh.boundary).buffer(domain.resolution.error)
    inside = shapely.contains_xy(within, at.real, at.imag)
    found = np.full((len(now.densities), len(at)), np.nan)
    if inside.any():
        at = at[inside]
        found[:, inside] = now.mesh.evaluated(now.fields, at) if now.time else domain.data(at)
    return {name: scales.unit(name) * u for name, u in zip(now.densities, found, strict=True)}


def _depths(now: TriangleSolution) -> Array:
    """Return each node's distance from the fronts, scaled to be 1 at the furthest node."""
    mesh, connectivity = now.mesh, now.mesh.topology.connectivity
    depths = mesh.topology.at_nodes(mesh.depths(FRONT))
    depths = np.maximum(depths, 1e-6 * mesh.sizes.min())  # An inner edge may join two fronts.
    depths[mesh.topology.cell_nodes[np.flatnonzero(connectivity.on_front), 1:4]] = 0.0
    return depths / depths.max()
