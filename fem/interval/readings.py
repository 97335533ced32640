"""Measurements of a dimensionless 1D solution."""

from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from freefront.fem.interval.forms import SURFACES
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import fed_slopes, initial_source
from freefront.fem.readings import FrontSample, Totals, front_speed
from freefront.meshes.axis.crossings import FLAT
from freefront.model.problem import Array, Problem
from freefront.model.records import Profile
from freefront.model.scales import Scales

PROFILE_POINTS = 1001
"""A profile has so many points on each side of the front."""
_SHARES = np.linspace(0, 2, PROFILE_POINTS)
_DIFFERENCE = 1e-5  # of a length: about the cube root of round-off, for a second-order difference


def totals(now: IntervalSolution, problem: Problem) -> Totals:
    mesh, surface, equations = now.mesh, SURFACES[now.mesh.dimension - 1], problem.equations
    peak = now.peaks[first := equations.names[0]]
    if not now.time:
        source = initial_source(problem, mesh)
        peak = max(source(first, p, mesh.axes[p].nodes).max() for p in mesh.pieces[first])
    return Totals(
        {name: surface * now.mass(name) for name in equations.names},
        {name: surface * now.mass_balance(name) for name in equations.names},
        float(peak),
        now.ends.item(-1) if equations.back.moves else None,
    )


def front_sample(now: IntervalSolution, problem: Problem) -> FrontSample:
    mesh, end = now.mesh, now.mesh.front
    at = _variables(now, end, problem)

    def normal_speed() -> float:
        return mesh.normal(end) * now.speeds.item(end)

    return FrontSample(at, float, mesh.curvature(end, at["x"]), normal_speed, dict, FLAT, False)


def _variables(now: IntervalSolution, end: int, problem: Problem) -> dict[str, float]:
    return now.at_end(end) | {"x": now.ends[end], "t": problem.start + now.time}


def initial_sample(
    mesh: IntervalMesh, end: int, problem: Problem, sliver: bool = False
) -> FrontSample:
    """Return a boundary at the start, from the data themselves and not from their layers."""
    source, equations = initial_source(problem, mesh), problem.equations
    slopes = dict.fromkeys(equations.names, 0.0)
    at = {**problem.samples[mesh.boundaries[end].name], **slopes, "x": mesh.ends[end]}
    for name, span in mesh.pieces.items():
        if span.start <= end <= span.stop:
            piece, inward = (end, 1) if end in span else (end - 1, -1)
            length = abs(mesh.lengths[piece])
            step = inward * _DIFFERENCE * min(length, 1.0)
            u = source(name, piece, (inward < 0) + step / length * np.arange(3.0))
            along = mesh.normal(0) * (3 * u[0] - 4 * u[1] + u[2]) / (2 * step)
            at[name], slopes[name] = u[0], mesh.normal(end) * along
    if sliver:  # the wall's conditions reach the front at once
        at, slopes = equations.back.imposed(at, 0.0), slopes | fed_slopes(problem)
    return FrontSample(at, float, mesh.curvature(end, at["x"]), None, slopes.copy, FLAT, True)


def initial_speed(mesh: IntervalMesh, end: int, problem: Problem) -> float:
    sample = initial_sample(mesh, end, problem)
    return front_speed(problem.equations, sample, mesh.boundaries[end])


@lru_cache(maxsize=1)
def _output_points(mesh: IntervalMesh) -> list[tuple[Array, np.ndarray, Array]]:
    """Return each piece's output depths, with the nodes and weights that interpolate there.

    On each side, half are spaced evenly, and half as the cells are.
    """
    starts, found = mesh.offsets, []
    for side in filter(None, (range(mesh.front), range(mesh.front, len(mesh.axes)))):
        by_piece = [starts[p] + abs(mesh.lengths[p]) * mesh.edges[p][:-1] for p in side]
        edges = np.concatenate([*by_piece, [starts[side.stop]]])
        share = (edges - edges[0]) / (edges[-1] - edges[0]) + np.arange(len(edges)) / (
            len(edges) - 1
        )
        points = np.interp(_SHARES, share, edges)
        cuts = [0, *points.searchsorted(starts[side.start + 1 : side.stop]), len(points)]
        for piece, (first, last) in zip(side, pairwise(cuts), strict=True):
            part = points[first:last]
            depths = ((part - starts[piece]) / abs(mesh.lengths[piece])).clip(0, 1)
            found.append((depths, *mesh.axes[piece].basis_at(depths)))
    return found


def profile(now: IntervalSolution, problem: Problem, scales: Scales, time: float) -> Profile:
    mesh, points = now.mesh, _output_points(now.mesh)
    firsts = [0, *accumulate(len(depths) for depths, _, _ in points)]
    x, densities = np.empty(firsts[-1]), {name: np.zeros(firsts[-1]) for name in mesh.pieces}
    for piece, (depths, nodes, weights) in enumerate(points):
        part, near, far = slice(*firsts[piece : piece + 2]), *now.ends[piece : piece + 2]
        x[part] = near - depths * now.lengths[piece]
        x[part][depths.searchsorted(1.0) :] = far
        for name in (name for name, span in mesh.pieces.items() if piece in span):
            if now.time:
                m = np.einsum("ij,ij->i", weights, now.x[mesh.places(name, piece)].take(nodes))
                densities[name][part] = m / now.stretch_at(piece, depths)
            else:
                densities[name][part] = initial_source(problem, mesh)(name, piece, depths)
    for name, span in mesh.pieces.items() if now.time else ():
        for end, point in ((span.start, firsts[span.start]), (span.stop, firsts[span.stop] - 1)):
            # A held density is met to round-off, which would show as a tiny negative one.
            at, boundary = _variables(now, end, problem), mesh.boundaries[end]
            if boundary.fixes_density:
                at = boundary.imposed(at, mesh.curvature(end, at["x"]))
            densities[name][point] = at[name]
    order = slice(None, None, -int(mesh.normal(0)))
    first, *others = ((name, u[order] * scales.unit(name)) for name, u in densities.items())
    return Profile(time, x[order] * scales.length, first[1], dict(others))
