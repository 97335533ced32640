"""The first mesh, fitted to the starting front and density."""

from mpi4py import MPI

import numpy as np

from freefront.errors import InputError
from freefront.fem.meshed_accuracy import Accuracy
from freefront.fem.meshed_forms import LEDGER, POSITION, SLOPE, Shape
from freefront.fem.meshed_solution import Solution
from freefront.meshes.axis import grid
from freefront.meshes.interval_adaptation import graded
from freefront.meshes.spine_adaptation import TARGET, refitted
from freefront.meshes.spines import SpineMesh, extents, reference_axes
from freefront.model.problem import Array, Problem, Region

DEGREE = 4
MAX_NODES = {2: 1_000_000, 3: 150_000}
"""For each rank, by dimension. At the limit a rank needs about 4 GB."""
_SEARCH = {2: (48, 61), 3: (24, 7, 13)}  # cells fine enough to notice a narrow feature
_ROUGH_NODES = 30_000


def too_large(mesh: SpineMesh) -> str | None:
    """Why this mesh is refused, if it is."""
    limit = MAX_NODES[len(mesh.axes)]
    if mesh.nodes <= limit * mesh.comm.size:
        return None
    return (
        f"the mesh would need {mesh.nodes:,} nodes or more, and the limit is {limit:,} for each "
        "rank. Raise solver.tolerance, make the region smaller or smoother, or run on more ranks."
    )


def accuracy_for(problem: Problem) -> Accuracy:
    region = problem.region
    depths, *along = grid([np.linspace(0, length, 17) for length in extents(region)])
    u = problem.density(Shape.of(region).place(_front(region, along), depths), *along)
    return Accuracy(problem, float(np.min(u)), float(np.max(u)))


def starting_solution(
    problem: Problem, accuracy: Accuracy, front_fields: int, comm: MPI.Comm
) -> Solution:
    region = problem.region
    _check_joins_up(region)
    counts = _SEARCH[region.dimension]
    edges = [np.linspace(0, n, cells + 1) for n, cells in zip(extents(region), counts, strict=True)]
    near_front = graded(accuracy.first_length / abs(region.front - region.wall))
    edges[0] = np.append(near_front[near_front < 0.7 * edges[0][1]], edges[0][1:])
    mesh = SpineMesh(comm, reference_axes(region, DEGREE, edges))
    for attempt in range(40):
        start = sampled(problem, mesh, front_fields)
        verdict = accuracy.judge(start)
        excesses = verdict.excesses
        excesses[0][0] = max(excesses[0][0], _first_cell_excess(start, accuracy))
        if attempt >= 8:  # coarsening has had its chance, and could go round in circles
            excesses = [np.maximum(excess, TARGET) for excess in excesses]
        better = _without_idle_axes(refitted(mesh, excesses), verdict.excesses)
        if verdict.corner or better.axes == mesh.axes or (attempt >= 8 and verdict.worst < 1):
            return start
        if better.nodes > _ROUGH_NODES and _has_jump(start, accuracy, excesses):
            accuracy.grain = 4 * accuracy.grain or accuracy.first_length / 4
        elif refusal := too_large(better):
            raise InputError(refusal, key="solver.tolerance")
        else:
            mesh = better
    raise InputError("no mesh resolves the start. Smooth the front or the density.", key="initial")


def sampled(problem: Problem, mesh: SpineMesh, front_fields: int) -> Solution:
    """The initial data on a mesh."""
    region, shape = problem.region, Shape.of(problem.region)

    def fields(depths: Array, along: list[Array]) -> tuple[Array, Array]:
        L = _front(region, along)
        u = problem.density(*np.broadcast_arrays(shape.place(L, depths), *along))
        return u * shape.stretch(L, depths), np.repeat(L, front_fields, axis=1)

    knots = (region.front - np.array(problem.knots[:200])) / (region.front - region.wall)
    table = mesh.projected(fields, np.append(mesh.depth.subdivided(2), np.clip(knots, 0, 1)))
    start, on_front = Solution(0.0, mesh, shape, table), table[:, mesh.depth.size :]
    on_front[:, LEDGER] = start.m @ mesh.depth.node_weights
    if front_fields > SLOPE:
        rise = start.u @ mesh.depth.evaluation(np.zeros(1), derivative=1).toarray()[0]
        slant = mesh.from_front(np.hypot(1, start.front.slopes))[mesh.spines]
        on_front[:, SLOPE] = slant * rise / shape.gap(on_front[:, POSITION])
    return start


def _front(region: Region, along: list[Array]) -> Array:
    return np.zeros_like(along[0]) + (region.outline(*along) if region.outline else region.front)


def _without_idle_axes(mesh: SpineMesh, excesses: list[Array]) -> SpineMesh:
    """One cell serves for a coordinate along which nothing varies but round-off."""
    along = [
        axis.with_edges(axis.edges[[0, -1]]) if axis.cells > 1 and excess.max() < 1e-3 else axis
        for axis, excess in zip(mesh.along, excesses[1:], strict=True)
    ]
    return SpineMesh(mesh.comm, [mesh.depth, *along])


def _first_cell_excess(start: Solution, accuracy: Accuracy) -> float:
    """Data seldom meet the front condition, so a layer will form there at once."""
    width = start.mesh.depth.widths[0] * start.shape.gap(start.L).max()
    return TARGET * float(width / accuracy.first_length) ** DEGREE


def _has_jump(start: Solution, accuracy: Accuracy, excesses: list[Array]) -> bool:
    """Whether cells far thinner than anything that lasts still fail, as along a slanting jump."""
    axis = start.mesh.depth
    thin = axis.widths * start.shape.gap(start.L).max() < accuracy.first_length / 2
    return accuracy.grain < accuracy.first_length and bool((thin & (excesses[0] > 1)).sum() > 8)


def _check_joins_up(region: Region) -> None:
    if not region.round:
        return
    turn = np.array([0, 2 * np.pi])
    along = [turn] if region.dimension == 2 else grid([np.linspace(0, np.pi, 9), turn])
    first, last = _front(region, along).reshape(-1, 2).T
    if abs(first - last).max() > 1e-6 * region.front:
        name = "theta" if region.dimension == 2 else "phi"
        raise InputError(
            f"the front does not join up: it differs between {name} = 0 and {name} = 2*pi. "
            f"Write it with sin({name}) and cos({name}).",
            key="domain.front",
        )
