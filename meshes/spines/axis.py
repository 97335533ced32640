"""Define one axis of a mesh of spines, whose tensor-product operators act an axis at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from freefront.meshes.axis.axis import Axis, LinearMap
from freefront.meshes.axis.element import element
from freefront.model.problem import Array


@dataclass(frozen=True, eq=False)
class SpineAxis(Axis):
    """An axis whose operators are SciPy matrices, for whole tables and for Kronecker products."""

    @cached_property
    def at_quadrature(self) -> list[sparse.csr_array]:
        """Return the matrices that give a field's values and derivative at quadrature points."""
        points = self.quadrature[0].ravel()
        return [self.evaluation(points, derivative).sparse() for derivative in (0, 1)]

    @cached_property
    def from_quadrature(self) -> sparse.csr_array:
        """Return the matrix that recovers a field from its values at the quadrature points.

        A node that two cells share gets the mean of their values.
        """
        nodes = self.cell_nodes[:, :, None]
        points = np.arange(nodes.size).reshape(self.cells, 1, -1)
        in_cell = np.linalg.inv(element(self.degree).basis_at_points)
        entries = in_cell / np.bincount(nodes.ravel())[nodes]
        return LinearMap.of((self.size, nodes.size), (nodes, points, entries)).sparse()

    @cached_property
    def slope_jumps(self) -> sparse.csr_array:
        """Return the matrix that gives the jump in a field's slope at the start of each cell."""
        ends = np.nextafter(np.roll(self.edges[1:], 1), 0)
        rises = self.evaluation(self.edges[:-1], 1).sparse() - self.evaluation(ends, 1).sparse()
        return sparse.diags_array(np.append(1.0 * self.periodic, np.ones(self.cells - 1))) @ rises

    def transfer_from(self, old: "SpineAxis", *, smoothly: bool = False) -> sparse.csr_array:
        """Return the matrix that transfers a field from `old` to this axis, keeping its integral.

        If `smoothly` is true, finer cells do not inherit the kinks between the old ones.
        """
        if old is self:
            return sparse.eye_array(self.size, format="csr")
        points, matrix = self.projection(old.edges)
        values = old.evaluation(points).sparse()
        if smoothly:
            values = values + old._kink_correction(points) @ old.slope_jumps
        return matrix.sparse() @ values

    def _kink_correction(self, points: Array) -> sparse.csr_array:
        """Return the matrix from the slope's jumps at the edges to a correction that removes them.

        The correction is evaluated at the points. It keeps each cell's end values and moments, and
        falls mostly on the wider cell.
        """
        cell, local = self.locate(points)
        bubbles = legendre.legint(np.eye(self.degree + 2)[:, -2:], lbnd=-1)
        lower, upper = legendre.legval(local, bubbles) * self.widths[cell] / 4
        share = 1 / (1 + (np.roll(self.widths, 1) / self.widths) ** self.degree)
        rows, after = np.arange(len(points)), (cell + 1) % self.cells
        at_start = (rows, cell, (upper - lower) * (-1) ** self.degree * share[cell])
        at_end = (rows, after, (upper + lower) * (1 - share[after]))
        return LinearMap.of((len(points), self.cells), at_start, at_end).sparse()


def product(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """Return the Kronecker product, which applies each matrix along its own axis of a field."""
    return matrices[0] if len(matrices) == 1 else sparse.kron(*matrices, format="csr")
