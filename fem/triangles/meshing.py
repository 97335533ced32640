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
from freefront.fem.triangles.errors import SizeField, TriangleErrorEstimator
from freefront.fem.triangles.solution import FrontHistory, TriangleSolution, TriangleSpace
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.fitting import GRADE, MeshRequest, SizeFunction
from freefront.meshes.triangles.mesh import TriangleMesh, quadrature
from freefront.meshes.triangles.triangulation import NoFront, interpolated, triangulated
from freefront.model.plan import ComplexPoints, points_of, xy
from freefront.model.problem import Array
from freefront.parallel import on_root

MAX_CELLS = 250_000
"""Divided among the species. At the limit, a run needs about 4 GB."""
_SEARCH_CELLS, _HABITAT_CELLS = 600, 2000  # in a first mesh, so as to notice a narrow feature
_FEWEST_CELLS = 30
_FITTINGS = 8
_DEGREE, _ROUGH_DEGREE = 5, 10  # of the quadrature that moves a solution, and that takes in data
_MOST_DEFECT = 300  # tolerances. More mass than this must not be spread about to keep the total
_TRIANGLE = math.sqrt(3) / 4  # the area of a cell of unit size


class MeshSource(NamedTuple):
    """A population that is to be meshed."""

    time: float
    population: Any
    densities: Callable[[ComplexPoints], Array]
    """With a first dimension for the species."""
    speeds: SizeFunction
    sharp: bool
    masses: Mapping[str, float] | None = None
    mass_balances: Mapping[str, float] | None = None


def demand(detail: SizeField) -> float:
    """About how many cells the densities call for."""
    mesh = detail.mesh
    return float((detail.changes[mesh.topology.cells].mean(axis=1) ** -2).sum())


class Remesher:
    """Each mesh is made on one rank. Methods are collective."""

    def __init__(
        self,
        setting: TriangleDomain,
        control: ErrorControl,
        errors: TriangleErrorEstimator,
        clock: Callable[[float], float],
    ) -> None:
        self._setting, self._control, self._errors, self._clock = setting, control, errors, clock
        self._names, self.contact = setting.problem.equations.names, ContactDetector(setting)

    def first(self, planar_state: PlanarState | None = None) -> TriangleSolution:
        """On a mesh that is fine enough and little finer."""
        source = self._initial(planar_state)
        cells = _HABITAT_CELLS if self._errors.habitat else _SEARCH_CELLS
        size = math.sqrt(source.population.area / cells / _TRIANGLE)
        found = self._on_new_mesh(source, lambda points: np.full(points.shape, size))
        for attempt in range(self._control.tuning.attempts):
            estimate = self._errors.estimate_error(found, self._clock(found.time))
            detail, coarsen = estimate.detail, attempt < 2
            if not coarsen and (detail.changes.min() > 0.7 or attempt > _FITTINGS):
                break
            found = self._on_new_mesh(source, self._sizes(detail, source.time, coarsen))
        return found

    def renewed(self, now: TriangleSolution, detail: SizeField, coarsen: bool) -> TriangleSolution:
        sizes = self._sizes(detail, now.time, coarsen)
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
        past: FrontHistory,
    ) -> TriangleSolution:
        points = mesh.rim.points
        at_rim = dict(zip(self._names, fields[:, : len(points)], strict=True))
        speeds = self._setting.speeds(points, at_rim, self._clock(time))
        return TriangleSpace(self._setting, mesh, time, speeds, past).solution(
            fields, mass_balances
        )

    def _initial(self, planar_state: PlanarState | None) -> MeshSource:
        setting, limits = self._setting, self._setting.resolution

        time, plan, densities, masses, mass_balances = planar_state or (
            0.0,
            setting.plan,
            setting.data,
            None,
            None,
        )

        def speeds(points: ComplexPoints) -> Array:
            at = dict(zip(self._names, densities(points), strict=True))
            return setting.speeds(points, at, self._clock(time))

        population, void = polygons.cleaned(plan.population, plan.dish, limits.gap)
        if population.is_empty or void.is_empty:
            raise InputError("is too thin to mesh. Lower solver.tolerance.", key="domain")
        sharp = setting.keeps_corners(speeds(points_of(plan.fronts)))
        return MeshSource(time, population, densities, speeds, sharp, masses, mass_balances)

    def _source_of(self, now: TriangleSolution) -> MeshSource:
        """A colony that has shrunk to nothing takes whatever it still holds out of the balance."""
        mesh, population, t = now.mesh, now.cleaned[0], self._clock(now.time)
        middles, parts = mesh.corners.mean(axis=1), mesh.topology.parts[mesh.topology.cells[:, 0]]
        kept = np.bincount(parts, shapely.contains_xy(population, middles.real, middles.imag)) > 0
        lost = {n: mesh.integrals(u)[~kept[parts]].sum() for n, u in now.densities.items()}
        on_front = mesh.rim.links.on_front | mesh.rim.links.contacts
        tree, speeds = KDTree(xy(mesh.rim.points[on_front])), now.front_speeds(t)[on_front]
        return MeshSource(
            now.time,
            population,
            lambda points: mesh.evaluated(now.fields, points),
            lambda points: speeds[tree.query(xy(points))[1]],
            self._setting.keeps_corners(speeds),
            *({n: totals[n] - lost[n] for n in lost} for totals in (now.masses, now.mass_balances)),
        )

    def _sizes(self, detail: SizeField, time: float, coarsen: bool) -> SizeFunction:
        mesh, topology = detail.mesh, detail.mesh.topology
        sizes = mesh.vertex_sizes
        # Cells that the front's shape made small need not stay so: the new rim will say.
        wanted = np.maximum(
            sizes * np.minimum(detail.changes, np.inf if coarsen else 1.2), detail.floor
        )
        wanted = np.minimum(wanted, math.sqrt(mesh.areas.sum() / _FEWEST_CELLS / _TRIANGLE))
        if time == self._control.layers_start:
            self._add_layers(mesh, wanted)
        wanted = mesh.envelope(wanted, GRADE)
        cells = (mesh.areas / wanted[topology.cells].mean(axis=1) ** 2).sum() / _TRIANGLE
        if cells > (limit := MAX_CELLS // len(self._names)):
            reason = (
                f"the mesh would need {cells:,.0f} triangles or more, and the limit is {limit:,}. "
                "Raise solver.tolerance, or make the region smaller or smoother."
            )
            raise CannotContinue(reason) if time else InputError(reason, key="solver.tolerance")
        return interpolated(mesh.points, wanted)

    def _add_layers(self, mesh: TriangleMesh, sizes: Array) -> None:
        """Data seldom meet the boundary conditions, so a layer will form at each at once."""
        links = mesh.topology.links
        for kind, boundary in self._setting.boundaries.items():
            if not boundary.is_inert:
                arcs = np.flatnonzero(links.kinds == kind)
                ends = np.append(arcs, links.following[arcs])
                layer = self._errors.layer_cell(jump=boundary.fixes_density)
                sizes[ends] = np.minimum(sizes[ends], layer)

    def _on_new_mesh(
        self, source: MeshSource, sizes: SizeFunction, old: TriangleSolution | None = None
    ) -> TriangleSolution:
        setting = self._setting

        def make() -> tuple[TriangleMesh, Array, FrontHistory]:
            tension = float(setting.problem.equations.front.surface_tension.at({}))
            request = MeshRequest(sizes, source.speeds, source.sharp, not source.time, tension)
            mesh = triangulated(source.population, setting.dish, setting.resolution, request)
            degree = _DEGREE if source.time else _ROUGH_DEGREE
            fields = mesh.projected(source.densities(mesh.place(quadrature(degree)[0])), degree)
            for name, field in zip(self._names, fields, strict=True) if source.masses else ():
                self.keep_mass(mesh, field, source.masses[name])  # type: ignore[index]
            return mesh, fields, self._past(old, source, mesh) if old else FrontHistory()

        mesh, fields, past = on_root(setting.comm, make)
        masses = {n: mesh.integrals(u).sum() for n, u in zip(self._names, fields, strict=True)}
        return self.on(mesh, source.time, fields, source.mass_balances or masses, past)

    def _past(self, old: TriangleSolution, source: MeshSource, mesh: TriangleMesh) -> FrontHistory:
        (changes, lost), kept = old.space.past, source.masses or {}
        shares = [1 - kept[name] / mass for name, mass in old.masses.items() if mass]
        return FrontHistory((*changes, *self.contact.changes(old, mesh.rim)), max([lost, *shares]))

    def keep_mass(self, mesh: TriangleMesh, field: Array, mass: float) -> None:
        """Overlaps, slivers and quadrature leave a little over, which is shared out."""
        if not (total := mesh.integrals(abs(field)).sum()):
            return
        defect = (mass - mesh.integrals(field).sum()) / total
        if not abs(defect) < _MOST_DEFECT * max(self._setting.problem.tolerance, 1e-6):
            raise CannotContinue(
                f"{100 * abs(defect):.2g}% of the mass is in a part of the region that is too thin "
                "to mesh. Lower solver.tolerance, or end the run earlier."
            )
        field += defect * abs(field)
