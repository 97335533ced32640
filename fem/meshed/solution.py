"""A meshed solution at one time, and what can be measured from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from freefront.fem.meshed.forms import LEDGER, POSITION, Shape
from freefront.meshes.spines import SpineMesh
from freefront.model.problem import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """Dimensionless. Arrays over the front are whole on every rank; the bulk never is.

    Under MPI every measurement is collective, the first time that it is taken.
    """

    time: float
    mesh: SpineMesh
    shape: Shape
    table: Array
    """The unknowns on this rank's spines."""

    def holding(self, x: Array) -> "Solution":
        return replace(self, table=x.reshape(self.table.shape))

    def on(self, mesh: SpineMesh) -> "Solution":
        """The same solution, with the same mass, on another mesh."""
        table = mesh.transferred(self.mesh, self.table)
        L = mesh.smoothly_transferred(self.mesh, self.L)  # an inherited kink would pass for a cusp
        table[:, mesh.depth.size + POSITION] = L[mesh.spines]
        return replace(self, mesh=mesh, table=table)

    @property
    def m(self) -> Array:
        return self.table[:, : self.mesh.depth.size]

    def front_field(self, field: int) -> Array:
        return self.mesh.whole(self.table[:, self.mesh.depth.size + field])

    @cached_property
    def L(self) -> Array:
        return self.front_field(POSITION)

    @cached_property
    def stretch(self) -> Array:
        L = self.table[:, self.mesh.depth.size + POSITION, None]
        return self.shape.stretch(L, self.mesh.depth.nodes)

    @cached_property
    def u(self) -> Array:
        return self.m / self.stretch

    @cached_property
    def density_range(self) -> tuple[float, float]:
        ends = self.mesh.largest(np.array([(-self.u).max(initial=-np.inf), self.u.max(initial=0)]))
        return float(-ends[0]), float(ends[1])

    @cached_property
    def mass(self) -> float:
        weights = self.mesh.spine_weights[self.mesh.spines]
        return self.mesh.comm.allreduce(float(weights @ self.m @ self.mesh.depth.node_weights))

    @property
    def expected_mass(self) -> float:
        """The starting mass, plus all that has grown, less all that has crossed the front."""
        return float(self.mesh.spine_weights @ self.front_field(LEDGER))

    @cached_property
    def room(self) -> Array:
        """On each spine, the distance to the wall or, round a hole, to the centre if nearer."""
        gap = self.shape.gap(self.L)
        return np.minimum(gap, self.L) if self.shape.round else gap

    @cached_property
    def front(self) -> "Surface":
        return Surface(self.mesh, self.shape, self.L)

    @cached_property
    def front_densities(self) -> Array:
        """At the quadrature points of the front."""
        m = self.mesh.on_front(self.mesh.whole(self.m[:, 0]))
        return m / self.shape.stretch(self.front.positions, 0.0)

    def along_mean(self, values: Array) -> Array:
        """At each depth, the mean over all spines."""
        weights = self.mesh.spine_weights
        total = weights[self.mesh.spines] @ values / weights.sum()
        self.mesh.comm.Allreduce(MPI.IN_PLACE, total)
        return total


class Surface:
    """The front r = L(xi), at its quadrature points."""

    def __init__(self, mesh: SpineMesh, shape: Shape, L: Array) -> None:
        self._mesh, self._shape, self._L = mesh, shape, L
        self.positions = mesh.on_front(L)
        spread = shape.spread(self.positions)
        self.slopes = np.linalg.norm(mesh.front_gradient(L), axis=0) / spread
        self.areas = mesh.front_weights * spread ** (shape.dimension - 1) * np.hypot(1, self.slopes)

    @cached_property
    def slant(self) -> Array:
        """On each spine, how far the front moves along it for a unit move along the normal."""
        return np.maximum(self._mesh.from_front(np.hypot(1, self.slopes)), 1.0)

    def mean(self, values: Array) -> float:
        return float(self.areas @ values / self.areas.sum())

    @property
    def mean_curvature(self) -> float:
        """The mean of K = div n, which is how fast the area grows as the front moves along n."""
        if self._shape.dimension == 2:  # a curve turns through a fixed angle
            return self._shape.outward * self._shape.round * 2 * math.pi / float(self.areas.sum())
        step = 1e-5 * self._L.min()
        shift = step * self._shape.outward * self.slant
        after, before = (Surface(self._mesh, self._shape, self._L + d) for d in (shift, -shift))
        return float((after.areas - before.areas).sum() / (2 * step * self.areas.sum()))
