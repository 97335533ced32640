"""Build the first mesh of spines, adapted to the initial front and densities."""

import math

from mpi4py import MPI

import numpy as np

from freefront.errors import InputError
from freefront.fem import layout
from freefront.fem.control.tolerance import ErrorControl
from freefront.fem.spines.errors import SpineErrorEstimator
from freefront.fem.spines.forms import SpineCoordinates, flat_fields
from freefront.fem.spines.solution import POSITION, SpineSolution, SpineSpace
from freefront.meshes.axis.adaptation import error_ratio_of_width, with_layers
from freefront.meshes.axis.axis import grid
from freefront.meshes.spines.adaptation import refined, refitted
from freefront.meshes.spines.mesh import SpineMesh, extents, reference_axes
from freefront.model.problem import Array, Problem, Region
from freefront.parallel import on_all

DEGREE = 4
MAX_NODES = {2: 1_000_000, 3: 150_000}
"""This is the limit for each rank, by dimension, counting each species. It needs about 4 GB."""
# These numbers of cells are enough to detect a narrow feature.
SEARCH = {2: (48, 61), 3: (24, 7, 13)}
# Any saving of cells is worthwhile here, but attempts are limited as coarsening could cycle.
_COARSENINGS, _SAVING = 10, 0.05
_KNOTS = 500  # If a table has more rows than this, its pieces are too short to matter.
# Each cell is integrated in this many parts, for smooth data and for data with jumps.
_PARTS, _ROUGH_PARTS = 2, 32
# A jump at a slant to the spines would spread fine cells everywhere. It shows as a large mesh with
# several thin cells whose error is still large. It is then smoothed over up to 8 layers.
_ROUGH_NODES, _ROUGH_CELLS, _ROUGH_ERROR, _WIDEST_BLUR = 30_000, 3, 1e-3, 8
_CROWDED = 3.0  # At a tolerance of 1e-4 this is 30 cells, where a smooth profile needs about 10.
_ROUND_OFF = 1e-12
_SEAM = 1e-6  # A front whose ends differ by more than this fraction of its radius does not join up.


def too_large(mesh: SpineMesh, species: int) -> str | None:
    """Return the message that refuses a mesh with too many nodes, or None if it is acceptable."""
    limit = MAX_NODES[len(mesh.axes)] // species
    if mesh.nodes <= limit * mesh.comm.size:
        return None
    return (
        f"the mesh would need {mesh.nodes:,} nodes or more, and the limit is {limit:,} for each "
        "rank. Raise solver.tolerance, make the region smaller or smoother, or run on more ranks."
    )


def is_crowded(mesh: SpineMesh, problem: Problem) -> bool:
    """Return whether a 2D mesh is fine both ways, as a kink at a slant to the spines makes it."""
    if len(mesh.axes) > 2 or not problem.equations.suits_triangles:
        return False
    least = _CROWDED * problem.tolerance ** (-1 / DEGREE)
    return math.prod(axis.cells for axis in mesh.axes) > least**2 and mesh.depth.cells > least / 2


class InitialMesher:
    """The builder of the first mesh and the initial solution of a dimensionless problem."""

    def __init__(
        self, problem: Problem, control: ErrorControl, errors: SpineErrorEstimator
    ) -> None:
        self._problem, self._region = problem, problem.region
        self._control, self._errors, self._shape = (
            control,
            errors,
            SpineCoordinates.of(problem.region),
        )
        _check_joins_up(problem.region)

    def fitted(self, comm: MPI.Comm, t: float) -> SpineSolution:
        """Return the initial solution on a mesh that is fine enough and not much finer."""
        errors, mesh = self._errors, self._search_mesh(comm)
        for attempt in range(self._control.tuning.attempts):
            start, late = self.on(mesh), attempt > _COARSENINGS
            estimate = errors.estimate_error(start, t)
            error_ratios = self.with_layers(start, estimate.indicators.error_ratios)
            better = _with_uniform_axes_collapsed(
                refitted(mesh, error_ratios, _SAVING), start, self._problem
            )
            better = refined(mesh, error_ratios) if late else better
            if is_crowded(better, self._problem):
                return self.on(better)  # Triangles will take over.
            if better.nodes > _ROUGH_NODES and self._has_slanting_jump(start, error_ratios[0]):
                errors.least_width = 2 * errors.least_width or self._control.layer_length / 2
            elif (
                better.axes == mesh.axes
                or estimate.indicators.corner
                or (late and estimate.worst < 1)
            ):
                return start
            elif refusal := too_large(better, len(start.contents)):
                raise InputError(refusal, key="solver.tolerance")
            else:
                mesh = better
        raise InputError("no mesh resolves it. Smooth the density or the front.", key="initial")

    def on(self, mesh: SpineMesh) -> SpineSolution:
        region, knots = self._region, np.array(self._problem.knots[:_KNOTS])
        breaks = np.append(
            mesh.depth.subdivided(_ROUGH_PARTS if self._errors.least_width else _PARTS),
            np.clip((region.front - knots) / (region.front - region.wall), 0, 1),
        )
        space = SpineSpace(mesh, self._problem)
        table = on_all(mesh.comm, lambda: mesh.projected(self._fields, breaks))
        for name in space.equations.names:
            mass = table[:, space.layout[name]] @ mesh.depth.node_weights
            table[:, space.layout[layout.mass_balance(name)][0]] = mass
        return space.solution(0.0, table, scalars=self._problem.samples["front"])

    def with_layers(self, start: SpineSolution, error_ratios: list[Array]) -> list[Array]:
        """Return error ratios that are raised so as to refine the mesh for boundary layers.

        Initial data seldom meet the boundary conditions, so a layer forms at each boundary at once.
        """
        axis, down = start.mesh.depth, error_ratios[0].copy()
        widths = axis.widths * self._shape.gap(start.L).max() / self._control.layer_length
        equations = self._problem.equations
        for cell, boundary in ((0, equations.front), (-1, equations.back)):
            if not boundary.is_inert:
                down[cell] = max(down[cell], error_ratio_of_width(axis, widths)[cell])
        return [down, *error_ratios[1:]]

    def _fields(self, depths: Array, along: list[Array]) -> tuple[list[Array], Array]:
        L = _front(self._region, along)
        place, stretch = self._shape.place(L, depths), self._shape.stretch(L, depths)
        densities = self._problem.densities.values()
        bulk = [density(*np.broadcast_arrays(place, *along)) * stretch for density in densities]
        return bulk, L * [name == POSITION for name in flat_fields(self._problem.equations)]

    def _search_mesh(self, comm: MPI.Comm) -> SpineMesh:
        region = self._region
        sizes = zip(extents(region), SEARCH[region.dimension], strict=True)
        depths, *along = (np.linspace(0, length, cells + 1) for length, cells in sizes)
        layer = self._control.layer_length / abs(region.front - region.wall)
        ends = (np.inf if b.is_inert else layer for b in self._problem.equations.boundaries)
        return SpineMesh(comm, reference_axes(region, DEGREE, [with_layers(depths, *ends), *along]))

    def _has_slanting_jump(self, start: SpineSolution, error_ratio: Array) -> bool:
        smoothed, widest = self._errors.least_width, _WIDEST_BLUR * self._control.layer_length
        thin = start.mesh.depth.widths * self._shape.gap(start.L).max() < widest
        jumps = thin & (error_ratio * self._problem.tolerance > _ROUGH_ERROR)
        return smoothed < widest and bool(smoothed or jumps.sum() > _ROUGH_CELLS)


def _front(region: Region, along: list[Array]) -> Array:
    return np.zeros_like(along[0]) + (region.outline(*along) if region.outline else region.front)


def _with_uniform_axes_collapsed(
    mesh: SpineMesh, start: SpineSolution, problem: Problem
) -> SpineMesh:
    """Return the mesh with one cell on each axis along which no law or datum varies."""
    axes, old = list(mesh.axes), start.mesh
    fields = np.column_stack([*start.contents.values(), start.L[old.spines]])
    columns = old.rows(fields, old.column_spines)
    for index, (axis, name) in enumerate(zip(old.along, problem.region.along, strict=True), 1):
        spread = np.ptp(columns, axis=index) - _ROUND_OFF * abs(columns).max(axis=index)
        if name in problem.equations.variables:
            # Keep the search mesh's cells until a step has used them.
            axes[index] = axis if mesh.axes[index].cells < axis.cells else mesh.axes[index]
        elif not old.comm.allreduce((spread > 0).any(), MPI.LOR):
            axes[index] = axis if axis.cells == 1 else axis.with_edges(axis.edges[[0, -1]])
    return SpineMesh(mesh.comm, axes)


def _check_joins_up(region: Region) -> None:
    if not region.round:
        return
    turn = np.array([0, 2 * np.pi])
    along = [turn] if region.dimension == 2 else grid([np.linspace(0, np.pi, 9), turn])
    first, last = _front(region, along).reshape(-1, 2).T
    if abs(first - last).max() > _SEAM * region.front:
        name = region.along[-1]
        raise InputError(
            f"the front does not join up: it differs between {name} = 0 and {name} = 2*pi. "
            f"Write it with sin({name}) and cos({name}).",
            key="domain.front",
        )
