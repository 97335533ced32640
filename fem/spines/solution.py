"""Define a solution on spines at one time, and the quantities that are measured from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from freefront.fem import layout
from freefront.fem.spines.forms import SpineCoordinates, flat_fields
from freefront.meshes.axis.axis import grid
from freefront.meshes.spines.mesh import SpineMesh
from freefront.model.equations import Equations
from freefront.model.problem import Array, Problem
from freefront.model.variables import CURVATURE

POSITION, CURVATURE_UNKNOWN = layout.position("front"), layout.curvature_unknown("front")
# A central difference steps by this fraction of the radius, about the cube root of round-off.
_DIFFERENCE = 1e-5


@dataclass(frozen=True, eq=False)
class SpineSpace:
    """A mesh of spines with the layout of its table of unknowns, which has a row for each spine."""

    mesh: SpineMesh
    problem: Problem

    @cached_property
    def shape(self) -> SpineCoordinates:
        return SpineCoordinates.of(self.problem.region)

    @property
    def equations(self) -> Equations:
        return self.problem.equations

    @cached_property
    def layout(self) -> layout.Layout:
        columns = layout.Layout()
        for name in self.equations.names:
            columns.add([name], self.mesh.depth.size)
        columns.add(flat_fields(self.equations))
        return columns

    @cached_property
    def scalar_names(self) -> list[str]:
        return [scalar.name for scalar in self.equations.unknown_scalars]

    @property
    def owned_scalars(self) -> list[str]:
        """Return the scalars that come after this rank's table among its unknowns."""
        return self.scalar_names if self.mesh.comm.rank == self.mesh.comm.size - 1 else []

    def solution(
        self,
        time: float,
        table: Array,
        rates: Array | None = None,
        scalars: Mapping[str, float] = {},
    ) -> "SpineSolution":
        """Return the solution that has these unknowns. Every rank must call this method."""
        table = table.reshape(-1, self.layout.size)
        rates = np.zeros_like(table) if rates is None else rates.reshape(table.shape)
        values = {name: np.float64(scalars.get(name, 0.0)) for name in self.scalar_names}
        return SpineSolution(time, self, table, rates, self.whole(table, POSITION), values)

    def whole(self, table: Array, name: str) -> Array:
        """Gather an unknown's value at the front from every spine. Every rank must call this."""
        return self.mesh.whole(table[:, self.layout[name][0]])


@dataclass(frozen=True, eq=False)
class SpineSolution:
    """A dimensionless solution on spines at one time.

    Under MPI its methods are collective, and its properties are not.
    """

    time: float
    space: SpineSpace
    table: Array
    """This table holds the unknowns on this rank's spines."""
    rates: Array
    L: Array
    """This is the front's position on every spine. The bulk fields are never gathered like this."""
    scalars: Mapping[str, float]
    """These are the scalars that are solved for, which every rank knows."""

    @cached_property
    def x(self) -> Array:
        own = [self.scalars[name] for name in self.space.owned_scalars]
        return np.append(self.table, own) if own else self.table.ravel()

    @property
    def mesh(self) -> SpineMesh:
        return self.space.mesh

    @property
    def shape(self) -> SpineCoordinates:
        return self.space.shape

    @cached_property
    def contents(self) -> dict[str, Array]:
        """Return each species' conserved unknown m, which is its density times `stretch`."""
        return {name: self.table[:, self.space.layout[name]] for name in self.space.equations.names}

    @cached_property
    def stretch(self) -> Array:
        return self.shape.stretch(self.L[self.mesh.spines, None], self.mesh.depth.nodes)

    @cached_property
    def densities(self) -> dict[str, Array]:
        return {name: m / self.stretch for name, m in self.contents.items()}

    @cached_property
    def places(self) -> dict[str, Array]:
        """Return the coordinates of this rank's nodes."""
        mesh, mine = self.mesh, self.mesh.spines
        along = (at[mine, None] for at in grid([axis.nodes for axis in mesh.along]))
        x = self.shape.place(self.L[mine, None], mesh.depth.nodes)
        return {"x": x, **dict(zip(self.space.problem.region.along, along, strict=True))}

    @cached_property
    def clearance(self) -> Array:
        """Return each spine's distance from the front to the wall, or to the centre if nearer."""
        gap = self.shape.gap(self.L)
        return np.minimum(gap, self.L) if self.shape.round else gap

    @cached_property
    def front(self) -> "FrontSurface":
        return FrontSurface(self.mesh, self.shape, self.L)

    def with_values(self, time: float, x: Array, rate: Array) -> "SpineSolution":
        names, size, comm = self.space.scalar_names, self.table.size, self.mesh.comm
        values = comm.bcast(x[size:], comm.size - 1) if names and comm.size > 1 else x[size:]
        return self.space.solution(
            time, x[:size], rate[:size], dict(zip(names, values, strict=True))
        )

    def on(self, mesh: SpineMesh) -> "SpineSolution":
        """Transfer the solution to another mesh, keeping its mass."""
        space = SpineSpace(mesh, self.space.problem)
        table = mesh.transferred(self.mesh, self.table, len(self.contents))
        # The transfer is smooth, as an inherited kink would be mistaken for a cusp.
        L = mesh.smoothly_transferred(self.mesh, self.L)
        table[:, space.layout[POSITION][0]] = L[mesh.spines]
        return space.solution(self.time, table, scalars=self.scalars)

    def mass(self, name: str) -> float:
        weights = self.mesh.spine_weights[self.mesh.spines]
        own = weights @ self.contents[name] @ self.mesh.depth.node_weights
        return self.mesh.comm.allreduce(float(own))

    def mass_balance(self, name: str) -> float:
        return float(
            self.mesh.spine_weights @ self.space.whole(self.table, layout.mass_balance(name))
        )

    def front_speeds(self) -> Array:
        """Return the front's outward normal speed on every spine."""
        return self.shape.outward * self.space.whole(self.rates, POSITION) / self.front.slant

    def front_variables(self) -> dict[str, Any]:
        """Return the coordinates, the time and the densities at the front's quadrature points."""
        mesh, x, problem = self.mesh, self.front.positions, self.space.problem
        along = grid([axis.quadrature[0].ravel() for axis in mesh.along])
        found = {"x": x, "t": np.array(problem.start + self.time)}
        for name in self.contents:
            m = mesh.on_front(self.space.whole(self.table, name))
            found[name] = m / self.shape.stretch(x, 0.0)
        if problem.equations.front.uses_curvature:
            found[CURVATURE] = mesh.on_front(self.space.whole(self.table, CURVATURE_UNKNOWN))
        return {**found, **self.scalars, **dict(zip(problem.region.along, along, strict=True))}

    def along_mean(self, values: Array) -> Array:
        """Return the mean of the values over all the spines, at each depth."""
        weights = self.mesh.spine_weights
        total = weights[self.mesh.spines] @ values / weights.sum()
        self.mesh.comm.Allreduce(MPI.IN_PLACE, total)
        return total


class FrontSurface:
    """The geometry of the front r = L(xi), evaluated at its quadrature points."""

    def __init__(self, mesh: SpineMesh, shape: SpineCoordinates, L: Array) -> None:
        self._mesh, self._shape, self._L = mesh, shape, L
        self.positions = mesh.on_front(L)
        spread = shape.spread(self.positions)
        self.slopes = np.linalg.norm(mesh.front_gradient(L), axis=0) / spread
        self.areas = mesh.front_weights * spread ** (shape.dimension - 1) * np.hypot(1, self.slopes)

    @cached_property
    def slant(self) -> Array:
        """Return how far the front moves along each spine for a unit move along its normal."""
        return np.maximum(self._mesh.from_front(np.hypot(1, self.slopes)), 1.0)

    def mean(self, values: Array | float) -> float:
        return float((self.areas * values).sum() / self.areas.sum())

    @property
    def mean_curvature(self) -> float:
        """Return the mean of H = div n, the relative growth of area as the front moves along n."""
        if self._shape.dimension == 2:  # A plane curve's total turning angle is fixed.
            return self._shape.outward * self._shape.round * 2 * math.pi / float(self.areas.sum())
        step = _DIFFERENCE * self._L.min()
        shift = step * self._shape.outward * self.slant
        after, before = (
            FrontSurface(self._mesh, self._shape, self._L + d) for d in (shift, -shift)
        )
        return float((after.areas - before.areas).sum() / (2 * step * self.areas.sum()))
