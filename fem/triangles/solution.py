"""Define a solution on triangles. Every rank holds all of it, and solves for its own part."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.fem import layout
from freefront.fem.triangles import motion
from freefront.fem.triangles.domain import TriangleDomain
from freefront.fem.triangles.forms import BULGE, field_names, patch_mass
from freefront.meshes.triangles import polygons
from freefront.meshes.triangles.boundary import FRONT, SHARES, dot, unit
from freefront.meshes.triangles.mesh import TriangleMesh
from freefront.meshes.triangles.space import Partition, Strip
from freefront.model.polygon_domain import xy
from freefront.model.problem import Array
from freefront.model.records import Change

X, Y, _KINK = "mesh.x", "mesh.y", "mesh.kink"


class FrontHistory(NamedTuple):
    """The record of the fronts' changes of topology so far."""

    changes: tuple[Change, ...] = ()
    lost: float = 0.0
    """This is the largest fraction of a species' mass that a colony has held as it vanished."""


@dataclass(frozen=True, eq=False)
class TriangleSpace:
    """A mesh as it was made, the layout of its unknowns, and the history of the run until then."""

    domain: TriangleDomain
    mesh: TriangleMesh
    time: float
    speeds: Array
    """These are the speeds that the front's law gives at the boundary's vertices."""
    history: FrontHistory

    @property
    def names(self) -> tuple[str, ...]:
        return self.domain.problem.equations.names

    @cached_property
    def sharp(self) -> bool:
        return self.domain.keeps_corners(self.speeds[self.mesh.boundary.connectivity.on_front])

    @cached_property
    def corners(self) -> np.ndarray:
        dish, limits = self.domain.dish, self.domain.resolution
        return motion.corners_of(self.mesh.boundary, dish, self.speeds, self.sharp, limits)

    @cached_property
    def depths(self) -> Array:
        """Return each vertex's distance from the fronts."""
        return self.mesh.depths(FRONT)

    @cached_property
    def patches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each patch's vertex, and each cell's patch, which is its lowest vertex's."""
        return np.unique(self.mesh.topology.cells.min(axis=1), return_inverse=True)

    @cached_property
    def _boundary_nodes(self) -> dict[str, np.ndarray]:
        """Return the nodes at which each unknown of a boundary condition has a value."""
        topology, found = self.mesh.topology, dict[str, np.ndarray]()
        for kind, interface in self.domain.boundaries.items():
            nodes = topology.cell_nodes[np.flatnonzero(topology.connectivity.kinds == kind), 1:4]
            found |= dict.fromkeys(layout.boundary_unknowns(interface), np.unique(nodes))
        return found

    @cached_property
    def _front_vertices(self) -> np.ndarray:
        connectivity = self.mesh.topology.connectivity
        return np.flatnonzero(connectivity.on_front | connectivity.contacts)

    @cached_property
    def layout(self) -> layout.Layout:
        unknowns, topology = layout.Layout(), self.mesh.topology
        unknowns.add(self.names, topology.nodes)
        unknowns.add([X, Y], topology.vertices)
        unknowns.add([BULGE], len(self.mesh.bulges))
        unknowns.add([_KINK], len(self._front_vertices))
        for name, nodes in self._boundary_nodes.items():
            unknowns.add([name], len(nodes))
        totals = (kind(name) for kind in (patch_mass, layout.mass_balance) for name in self.names)
        unknowns.add(totals, len(self.patches[0]))
        return unknowns

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.domain.comm, self.mesh, self._cell_unknowns())

    @cached_property
    def strip(self) -> Strip:
        return self.partition.strip(self.mesh)

    def _cell_unknowns(self) -> np.ndarray:
        """Return the indices of each cell's unknowns, in the element's order.

        An entry that a cell has no use for repeats another of that cell's own.
        """
        at, topology, (vertices, patch) = self.layout, self.mesh.topology, self.patches
        nodes, corners = topology.cell_nodes, topology.cells
        columns = [at[name][nodes] for name in self.names]
        for name in field_names(self.domain.problem.equations)[len(self.names) :]:
            of_nodes = at[self.names[0]].copy()
            of_nodes[self._boundary_nodes[name]] = at[name]
            columns.append(columns[0].copy())
            columns[-1][: len(at[BULGE]), 1:4] = of_nodes[nodes[: len(at[BULGE]), 1:4]]
        columns += [at[axis][corners[:, corner]] for corner in range(3) for axis in (X, Y)]
        followed = topology.followed
        columns.append(np.where(followed < 0, at[X][corners[:, 0]], at[BULGE][followed]))
        kinks = at[X].copy()
        kinks[self._front_vertices] = at[_KINK]
        columns += [
            np.append(kinks[corners[: len(at[BULGE]), i]], at[X][corners[len(at[BULGE]) :, i]])
            for i in (1, 2)
        ]
        columns += [
            at[kind(n)][patch] for kind in (patch_mass, layout.mass_balance) for n in self.names
        ]
        return np.column_stack(columns + [at[name][vertices[patch]] for name in self.names])

    def solution(self, fields: Array, mass_balances: Mapping[str, float]) -> "TriangleSolution":
        """Return the solution on this mesh that has a row of `fields` for each species."""
        mesh, (_, patch) = self.mesh, self.patches
        named = {X: mesh.points.real, Y: mesh.points.imag, BULGE: mesh.bulges}
        for name, field in zip(self.names, fields, strict=True):
            masses = np.bincount(patch, mesh.integrals(field)) / np.bincount(patch)
            named |= {name: field, patch_mass(name): masses}
            named[layout.mass_balance(name)] = mass_balances[name] / len(patch)
        whole = self.layout.joined(named)
        return TriangleSolution(self.time, self, whole, np.zeros_like(whole))

    def moved(self, whole: Array) -> TriangleMesh:
        at = self.layout
        return TriangleMesh(self.mesh.topology, whole[at[X]] + 1j * whole[at[Y]], whole[at[BULGE]])


@dataclass(frozen=True, eq=False)
class TriangleSolution:
    """A dimensionless solution on triangles at one time, with its rates of change."""

    time: float
    space: TriangleSpace
    whole: Array
    rates: Array

    @property
    def x(self) -> Array:
        return self.whole[self.space.partition.owned]

    def with_values(self, time: float, x: Array, rate: Array) -> "TriangleSolution":
        whole = (gather := self.space.partition.whole)(x)
        return TriangleSolution(time, self.space, whole, whole if rate is x else gather(rate))

    def waited(self, time: float, history: FrontHistory) -> "TriangleSolution":
        """Return the solution a moment later, with the masses moved on at their present rates."""
        whole, at = self.whole.copy(), self.space.layout
        for name in (
            kind(n) for kind in (patch_mass, layout.mass_balance) for n in self.space.names
        ):
            whole[at[name]] += (time - self.time) * self.rates[at[name]]
        space = copy(self.space)
        vars(space)["history"] = history
        return TriangleSolution(time, space, whole, self.rates)

    @cached_property
    def mesh(self) -> TriangleMesh:
        return self.space.moved(self.whole)

    @cached_property
    def strip(self) -> Strip:
        return self.space.partition.strip(self.mesh)

    def mesh_after(self, wait: float) -> TriangleMesh:
        """Return the mesh extrapolated by the time `wait`, at the present rates."""
        return self.space.moved(self.whole + wait * self.rates)

    @cached_property
    def densities(self) -> dict[str, Array]:
        return {name: self.whole[self.space.layout[name]] for name in self.space.names}

    @property
    def fields(self) -> Array:
        return np.array([*self.densities.values()])

    @property
    def masses(self) -> dict[str, float]:
        return {name: self._total(patch_mass(name)) for name in self.space.names}

    @property
    def mass_balances(self) -> dict[str, float]:
        return {name: self._total(layout.mass_balance(name)) for name in self.space.names}

    def _total(self, name: str) -> float:
        return float(self.whole[self.space.layout[name]][self.space.patches[1]].sum())

    @cached_property
    def cleaned(self) -> tuple[Any, Any]:
        """Return the polygons of the population and of the empty space, with overlaps resolved."""
        domain = self.space.domain
        limits, covered = domain.resolution, polygons.covered(self.mesh.boundary)
        covered = polygons.round_corners(covered, self.mesh.boundary, domain.dish, limits.gap)
        return polygons.cleaned(
            covered,
            domain.dish,
            limits.gap,
            (limits.min_area, limits.last_area),
            self._area_rate_near,
        )

    def _area_rate_near(self, polygon: Any) -> float:
        boundary = self.mesh.boundary
        distances = shapely.distance(polygon, shapely.points(xy(boundary.at(SHARES))))
        reach = distances[boundary.connectivity.on_front].min() + self.space.domain.resolution.error
        return float((boundary.weights * self.normal_speeds)[distances <= reach].sum())

    @cached_property
    def normal_speeds(self) -> Array:
        """Return the normal speed at each arc's SHARES, which is 0 until the mesh has moved."""
        boundary, wait = self.mesh.boundary, 1e-6 * (self.time - self.space.time) or 1.0
        normals = -1j * unit(
            boundary.chords[:, None] * (1 - 4j * np.outer(boundary.bulges, 1 - 2 * SHARES))
        )
        return dot(self.mesh_after(wait).boundary.at(SHARES) - boundary.at(SHARES), normals) / wait

    def front_speeds(self, t: float) -> Array:
        """Return the speeds that the front's law gives at the boundary's vertices."""
        points = self.mesh.boundary.points
        densities = {name: u[: len(points)] for name, u in self.densities.items()}
        return self.space.domain.speeds(points, densities, t)
