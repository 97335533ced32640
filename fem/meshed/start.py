"""The first mesh, fitted to the starting front and density."""

from mpi4py import MPI

import numpy as np

from freefront.errors import InputError
from freefront.fem.meshed.accuracy import Accuracy
from freefront.fem.meshed.forms import LEDGER, POSITION, SLOPE, Shape
from freefront.fem.meshed.solution import Solution
from freefront.meshes.axis import grid
from freefront.meshes.interval_adaptation import graded
from freefront.meshes.spine_adaptation import TARGET, refined, refitted
from freefront.meshes.spines import SpineMesh, extents, reference_axes
from freefront.model.problem import Array, Problem, Region
from freefront.parallel import on_all

DEGREE = 4
MAX_NODES = {2: 1_000_000, 3: 150_000}
"""For each rank, by dimension. At the limit a rank needs about 4 GB."""
_SEARCH = {2: (48, 61), 3: (24, 7, 13)}  # cells fine enough to notice a narrow feature
_ROUGH_NODES = 30_000
_KNOTS = 500  # of a table; with more, its pieces are too short to matter


def too_large(mesh: SpineMesh) -> str | None:
    """Why this mesh is refused, if it is."""
    limit = MAX_NODES[len(mesh.axes)]
    if mesh.nodes <= limit * mesh.comm.size:
        return None
    return (
        f"the mesh would need {mesh.nodes:,} nodes or more, and the limit is {limit:,} for each "
        "rank. Raise solver.tolerance, make the region smaller or smoother, or run on more ranks."
    )


class Start:
    """The initial data of a dimensionless problem."""

    def __init__(self, problem: Problem, front_fields: int) -> None:
        self._problem, self._region, self._front_fields = problem, problem.region, front_fields
        self._shape = Shape.of(problem.region)
        _check_joins_up(problem.region)
        depths, *along = grid([np.linspace(0, length, 17) for length in extents(self._region)])
        fronts = _front(self._region, along)
        densities = problem.density(self._shape.place(fronts, depths), *along)
        self.accuracy = Accuracy(problem, fronts, densities)

    def fitted(self, comm: MPI.Comm) -> Solution:
        """On a mesh that is fine enough and little finer."""
        accuracy, mesh = self.accuracy, self._search_mesh(comm)
        for attempt in range(40):
            start = self.on(mesh)
            verdict = accuracy.judge(start)
            excesses = [excess.copy() for excess in verdict.excesses]
            excesses[0][0] = max(excesses[0][0], self._first_cell_excess(start))
            better = _without_idle_axes(refitted(mesh, excesses, saving=0.05), start)
            if attempt > 10:  # coarsening has had its chance, and could go round in circles
                better = refined(mesh, excesses)
            if better.nodes > _ROUGH_NODES and self._wants_coarser_grain(start, excesses[0]):
                accuracy.grain = 2 * accuracy.grain or accuracy.first_length / 2
            elif better.axes == mesh.axes or verdict.corner or (attempt > 10 and verdict.worst < 1):
                return start
            elif refusal := too_large(better):
                raise InputError(refusal, key="solver.tolerance")
            else:
                mesh = better
        raise InputError("no mesh resolves it. Smooth the density or the front.", key="initial")

    def on(self, mesh: SpineMesh) -> Solution:
        region, knots = self._region, np.array(self._problem.knots[:_KNOTS])
        breaks = np.append(
            mesh.depth.subdivided(32 if self.accuracy.grain else 2),
            np.clip((region.front - knots) / (region.front - region.wall), 0, 1),
        )
        table = on_all(mesh.comm, lambda: mesh.projected(self._fields, breaks))
        start, on_front = Solution(0.0, mesh, self._shape, table), table[:, mesh.depth.size :]
        on_front[:, LEDGER] = start.m @ mesh.depth.node_weights
        if self._front_fields > SLOPE:
            rise = start.u @ mesh.depth.evaluation(np.zeros(1), derivative=1).toarray()[0]
            slant = start.front.slant[mesh.spines]
            on_front[:, SLOPE] = slant * rise / self._shape.gap(on_front[:, POSITION])
        return start

    def _fields(self, depths: Array, along: list[Array]) -> tuple[Array, Array]:
        L = _front(self._region, along)
        u = self._problem.density(*np.broadcast_arrays(self._shape.place(L, depths), *along))
        return u * self._shape.stretch(L, depths), np.repeat(L, self._front_fields, axis=1)

    def _search_mesh(self, comm: MPI.Comm) -> SpineMesh:
        region = self._region
        sizes = zip(extents(region), _SEARCH[region.dimension], strict=True)
        depths, *along = (np.linspace(0, length, cells + 1) for length, cells in sizes)
        layer = graded(self.accuracy.first_length / abs(region.front - region.wall))
        depths = np.append(layer[layer < 0.7 * depths[1]], depths[1:])
        return SpineMesh(comm, reference_axes(region, DEGREE, [depths, *along]))

    def _first_cell_excess(self, start: Solution) -> float:
        """Data seldom meet the front condition, so a layer will form there at once."""
        width = start.mesh.depth.widths[0] * self._shape.gap(start.L).max()
        return TARGET * float(width / self.accuracy.first_length) ** DEGREE

    def _wants_coarser_grain(self, start: Solution, excess: Array) -> bool:
        """A jump that crosses the spines at a slant would have fine cells spread everywhere."""
        grain, coarsest = self.accuracy.grain, 8 * self.accuracy.first_length
        thin = start.mesh.depth.widths * self._shape.gap(start.L).max() < coarsest
        jumps = thin & (excess * self.accuracy.tolerance > 1e-3)
        return grain < coarsest and bool(grain or jumps.sum() > 3)


def _front(region: Region, along: list[Array]) -> Array:
    return np.zeros_like(along[0]) + (region.outline(*along) if region.outline else region.front)


def _without_idle_axes(mesh: SpineMesh, start: Solution) -> SpineMesh:
    """One cell serves for a coordinate along which nothing varies but round-off."""
    axes, old = list(mesh.axes), start.mesh
    columns = old.rows(np.column_stack([start.m, start.L[old.spines]]), old.column_spines)
    for index, axis in enumerate(old.along, start=1):
        spread = np.ptp(columns, axis=index) - 1e-12 * abs(columns).max(axis=index)
        if not old.comm.allreduce((spread > 0).any(), MPI.LOR):
            axes[index] = axis if axis.cells == 1 else axis.with_edges(axis.edges[[0, -1]])
    return SpineMesh(mesh.comm, axes)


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
