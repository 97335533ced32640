"""Put a population on a new mesh of triangles: at the start, from spines, or from an older mesh."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from freefront.errors import InputError
from freefront.fem.control.tolerance import ErrorControl
from freefront.fem.geometry import CannotContinue, PlanarState
from freefront.fem.triangles.contact import ContactDetector
from freefront.fem.triangles.domain import TriangleDomain
from freefront.fem.triangles.errors import TriangleErrorEstimator
from freefront.fem.triangles.forms import has_layers
from freefront.fem.triangles.sizing import TRIANGLE, CellSizes, SizeField, even_lengths
from freefront.fem.triangles.solution import FrontHistory, TriangleSolution, TriangleSpace
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import FRONT
from freefront.meshes.triangles.fitting import GRADE, MeshRequest, SizeFunction
from freefront.meshes.triangles.mesh import TriangleMesh, quadrature
from freefront.meshes.triangles.triangulation import NoFront, triangulated
from freefront.model.polygon_domain import ComplexPoints, points_of, xy
from freefront.model.problem import Array
from freefront.parallel import on_root

MAX_CELLS = 250_000
"""This limit is divided among the species. At the limit, a run needs about 4 GB."""
# A first mesh has this many cells, or more if the laws vary in space, to detect a narrow feature.
_SEARCH_CELLS, _HETEROGENEOUS_CELLS = 600, 2000
_FITTINGS = 8
# These are the quadrature degrees for transferring a solution and for projecting initial data.
_DEGREE, _ROUGH_DEGREE = 5, 10
# A mass defect of more than this many tolerances must not be redistributed to keep the total.
_MOST_DEFECT = 300


class MeshSource(NamedTuple):
    """A population that is to be meshed: its polygon, its densities and its fronts' speeds."""

    time: float
    population: Any
    densities: Callable[[ComplexPoints], Array]
    """This function gives the densities at points, with a first dimension for the species."""
    speeds: SizeFunction
    sharp: bool
    masses: Mapping[str, float] | None = None
    mass_balances: Mapping[str, float] | None = None


class Remesher:
    """The builder of new meshes, which also transfers the solution to them.

    Each mesh is made on one rank, but every rank must call the methods.
    """

    def __init__(
        self,
        domain: TriangleDomain,
        control: ErrorControl,
        errors: TriangleErrorEstimator,
        clock: Callable[[float], float],
    ) -> None:
        self._domain, self._control, self._errors, self._clock = domain, control, errors, clock
        self._names, self.contact = domain.problem.equations.names, ContactDetector(domain)
        self._layered = tuple(kind for kind, b in domain.boundaries.items() if has_layers(b))

    def first(self, planar_state: PlanarState | None = None) -> TriangleSolution:
        """Return the first solution, on a mesh that is fine enough and not much finer."""
        source = self._initial(planar_state)
        cells = _HETEROGENEOUS_CELLS if self._errors.varying_coefficients else _SEARCH_CELLS
        size = math.sqrt(source.population.area / cells / TRIANGLE)
        found = self._on_new_mesh(source, CellSizes(lambda points: np.full(points.shape, size)))
        for attempt in range(self._control.tuning.attempts):
            estimate = self._errors.estimate_error(found, self._clock(found.time))
            size_field, coarsen = estimate.indicators, attempt < 2
            if not coarsen and (size_field.changes.min() > 0.7 or attempt > _FITTINGS):
                break
            found = self._on_new_mesh(source, self._sizes(found, size_field, coarsen))
        return found

    def renewed(
        self, now: TriangleSolution, size_field: SizeField, coarsen: bool
    ) -> TriangleSolution:
        sizes = self._sizes(now, size_field, coarsen)
        if not now.time:
            return self._on_new_mesh(self._initial(None), sizes)
        if any(polygon.is_empty for polygon in now.cleaned):
            raise NoFront
        return self._on_new_mesh(self._source_of(now), sizes, now)

    def on(
        self,
        mesh: TriangleMesh,
        time: float,
        fields: Array,
        mass_balances: Mapping[str, float],
        history: FrontHistory,
    ) -> TriangleSolution:
        points = mesh.boundary.points
        on_boundary = dict(zip(self._names, fields[:, : len(points)], strict=True))
        speeds = self._domain.speeds(points, on_boundary, self._clock(time))
        return TriangleSpace(self._domain, mesh, time, speeds, history).solution(
            fields, mass_balances
        )

    def _initial(self, planar_state: PlanarState | None) -> MeshSource:
        domain, limits = self._domain, self._domain.resolution

        time, polygon_domain, densities, masses, mass_balances = planar_state or (
            0.0,
            domain.polygon_domain,
            domain.data,
            None,
            None,
        )

        def speeds(points: ComplexPoints) -> Array:
            at = dict(zip(self._names, densities(points), strict=True))
            return domain.speeds(points, at, self._clock(time))

        population, void = polygons.cleaned(
            polygon_domain.population, polygon_domain.dish, limits.gap
        )
        if population.is_empty or void.is_empty:
            raise InputError("is too thin to mesh. Lower solver.tolerance.", key="domain")
        sharp = domain.keeps_corners(speeds(points_of(polygon_domain.fronts)))
        return MeshSource(time, population, densities, speeds, sharp, masses, mass_balances)

    def _source_of(self, now: TriangleSolution) -> MeshSource:
        """Return the population of a solution, ready to be meshed again.

        The mass left in a colony that has shrunk to nothing is taken out of the mass balance.
        """
        mesh, population, t = now.mesh, now.cleaned[0], self._clock(now.time)
        middles, parts = mesh.corners.mean(axis=1), mesh.topology.parts[mesh.topology.cells[:, 0]]
        kept = np.bincount(parts, shapely.contains_xy(population, middles.real, middles.imag)) > 0
        lost = {n: mesh.integrals(u)[~kept[parts]].sum() for n, u in now.densities.items()}
        on_front = mesh.boundary.connectivity.on_front | mesh.boundary.connectivity.contacts
        tree, speeds = KDTree(xy(mesh.boundary.points[on_front])), now.front_speeds(t)[on_front]
        return MeshSource(
            now.time,
            population,
            lambda points: mesh.evaluated(now.fields, points),
            lambda points: speeds[tree.query(xy(points))[1]],
            self._domain.keeps_corners(speeds),
            *({n: totals[n] - lost[n] for n in lost} for totals in (now.masses, now.mass_balances)),
        )

    def _sizes(self, now: TriangleSolution, size_field: SizeField, coarsen: bool) -> CellSizes:
        mesh, topology, lengths = size_field.mesh, size_field.mesh.topology, None
        wanted = size_field.sizes(coarsen=coarsen)
        if self._layered:
            lengths = wanted[: len(mesh.bulges)].copy()
            if coarsen and now.time:
                lengths = np.maximum(lengths, even_lengths(now))
            lengths = size_field.lengths(lengths, coarsen=coarsen)
        if now.time == self._control.layers_start:
            self._add_layers(mesh, wanted)
        wanted = mesh.envelope(wanted, GRADE)
        widths = spans = wanted[topology.cells].mean(axis=1)
        if lengths is not None:
            spans = np.maximum(widths, np.append(lengths, 0.0)[topology.followed])
        cells = (mesh.areas / widths / spans).sum() / TRIANGLE
        if cells > (limit := MAX_CELLS // len(self._names)):
            reason = (
                f"the mesh would need {cells:,.0f} triangles or more, and the limit is {limit:,}. "
                "Raise solver.tolerance, or make the region smaller or smoother."
            )
            raise CannotContinue(reason) if now.time else InputError(reason, key="solver.tolerance")
        return CellSizes.of(mesh, wanted, lengths)

    def _add_layers(self, mesh: TriangleMesh, sizes: Array) -> None:
        """Reduce the sizes in place at each boundary where a boundary layer will form.

        Initial data seldom meet the boundary conditions, so a layer forms at each boundary at once.
        """
        connectivity = mesh.topology.connectivity
        for kind, interface in self._domain.boundaries.items():
            if not interface.is_inert:
                arcs = np.flatnonzero(connectivity.kinds == kind)
                ends = np.append(arcs, connectivity.following[arcs])
                layer = self._errors.small_cells.layer_cell(jump=interface.fixes_density)
                if kind == FRONT:
                    layer = min(
                        layer, self._errors.small_cells.onset_cell(self._control.layers_start)
                    )
                sizes[ends] = np.minimum(sizes[ends], layer)

    def _on_new_mesh(
        self, source: MeshSource, sizes: CellSizes, old: TriangleSolution | None = None
    ) -> TriangleSolution:
        domain = self._domain

        def make() -> tuple[TriangleMesh, Array, FrontHistory]:
            tension = float(domain.problem.equations.front.surface_tension.at({}))
            request = MeshRequest(
                sizes.sizes,
                source.speeds,
                source.sharp,
                not source.time,
                tension,
                self._layered,
                sizes.lengths,
            )
            mesh = triangulated(source.population, domain.dish, domain.resolution, request)
            degree = _DEGREE if source.time else _ROUGH_DEGREE
            fields = mesh.projected(source.densities(mesh.place(quadrature(degree)[0])), degree)
            for name, field in zip(self._names, fields, strict=True) if source.masses else ():
                self.keep_mass(mesh, field, source.masses[name])  # type: ignore[index]
            return mesh, fields, self._history(old, source, mesh) if old else FrontHistory()

        mesh, fields, history = on_root(domain.comm, make)
        masses = {n: mesh.integrals(u).sum() for n, u in zip(self._names, fields, strict=True)}
        return self.on(mesh, source.time, fields, source.mass_balances or masses, history)

    def _history(
        self, old: TriangleSolution, source: MeshSource, mesh: TriangleMesh
    ) -> FrontHistory:
        (changes, lost), kept = old.space.history, source.masses or {}
        shares = [1 - kept[name] / mass for name, mass in old.masses.items() if mass]
        return FrontHistory(
            (*changes, *self.contact.changes(old, mesh.boundary)), max([lost, *shares])
        )

    def keep_mass(self, mesh: TriangleMesh, field: Array, mass: float) -> None:
        """Rescale a field in place so that it has the given mass.

        Overlaps, slivers and quadrature leave a small defect, which is spread in proportion to the
        field's magnitude.
        """
        if not (total := mesh.integrals(abs(field)).sum()):
            return
        defect = (mass - mesh.integrals(field).sum()) / total
        if not abs(defect) < _MOST_DEFECT * max(self._domain.problem.tolerance, 1e-6):
            raise CannotContinue(
                f"{100 * abs(defect):.2g}% of the mass is in a part of the region that is too thin "
                "to mesh. Lower solver.tolerance, or end the run earlier."
            )
        field += defect * abs(field)
