"""Define piecewise polynomials on a 1D mesh, and their conservative transfer between meshes.

A 1D run has one axis for each piece of its region. A mesh of spines is a product of axes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from freefront.meshes.axis.element import element, gauss
from freefront.model.problem import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

type Function = Callable[[Array], Array]


class LinearMap(NamedTuple):
    """A sparse matrix in coordinate format.

    It avoids SciPy, whose import would take longer than a 1D run.
    """

    rows: np.ndarray
    columns: np.ndarray
    entries: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, shape: tuple[int, int], *blocks: tuple[np.ndarray, np.ndarray, Array]) -> Self:
        """Build the matrix from blocks of rows, columns and entries that broadcast together."""
        parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
        rows, columns, entries = (np.concatenate(part, axis=None) for part in parts)
        return cls(rows, columns, entries, shape)

    def __matmul__(self, values: Array) -> Array:
        return np.bincount(self.rows, self.entries * values[self.columns], self.shape[0])

    def sparse(self) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((self.entries, (self.rows, self.columns)), shape=self.shape)


@dataclass(frozen=True, eq=False)
class Axis:
    """A 1D mesh of continuous Lagrange elements, on which a field is its values at `nodes`.

    `weight` is this axis's factor in the volume element, such as sin(theta) on a ball. Adaptation
    makes no cell wider than `widest`.
    """

    edges: Array
    degree: int
    periodic: bool = False
    weight: Function = np.ones_like
    widest: float = np.inf

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.degree * self.cells + (0 if self.periodic else 1)

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        first = self.degree * np.arange(self.cells)
        return (first[:, None] + np.arange(self.degree + 1)) % self.size

    @cached_property
    def nodes(self) -> Array:
        inside = _place(self.edges, element(self.degree).nodes[:-1])
        return np.concatenate([inside.ravel(), self.edges[-1:]])[: self.size]

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Return the weak form's quadrature points and weights, with a row for each cell."""
        points, weights = _gauss(self.edges, self.degree + 1)
        return points, weights * self.weight(points)

    @cached_property
    def node_weights(self) -> Array:
        """Return the vector whose dot product with a field is the field's integral."""
        by_cell = self.quadrature[1] @ element(self.degree).basis_at_points
        return np.bincount(self.cell_nodes.ravel(), by_cell.ravel())

    def with_edges(self, edges: Array) -> Self:
        return replace(self, edges=edges)

    def subdivided(self, parts: int) -> Array:
        """Return the edges that result from cutting each cell into equal parts."""
        steps = np.arange(parts * self.cells + 1) / parts
        return np.interp(steps, np.arange(self.cells + 1), self.edges)

    def locate(self, points: Array) -> tuple[np.ndarray, Array]:
        """Return the cell of each point, and its reference coordinate there, between -1 and 1."""
        cell = self.edges[1:-1].searchsorted(points, side="right")
        return cell, 2 * (points - self.edges[cell]) / self.widths[cell] - 1

    def basis_at(self, points: Array, derivative: int = 0) -> tuple[np.ndarray, Array]:
        """Return the nodes of each point's cell, and their basis functions or derivatives there."""
        cell, local = self.locate(points)
        basis = element(self.degree).basis(local, derivative)
        if derivative:
            basis *= 2 / self.widths[cell, None]
        return self.cell_nodes.take(cell, 0), basis

    def evaluation(self, points: Array, derivative: int = 0) -> LinearMap:
        """Return the matrix that evaluates a field, or its first derivative, at the points."""
        columns, basis = self.basis_at(points, derivative)
        rows = np.repeat(np.arange(len(points)), self.degree + 1)
        return LinearMap(rows, columns.ravel(), basis.ravel(), (len(points), self.size))

    def values_at(self, fields: Array, points: Array) -> Array:
        """Evaluate a field, or each row of an array of fields, at the points."""
        nodes, basis = self.basis_at(points)
        return np.einsum("...ij,ij->...i", fields.take(nodes, -1), basis)

    def projected(self, function: Function, breaks: Array) -> Array:
        """Return the field that has a function's values at the edges and its moments in each cell.

        This is projection-based interpolation, and the mass is among the moments that it keeps.
        Being local, it leaves a tail of 1e-100 beside a bulk of 1 as accurate as it was, which a
        global projection would not. The function need only be smooth between `breaks`.
        """
        (points, cell, moments), (inverse, by_ends) = self._moments(breaks), self._inner_values
        corners, field = self.nodes[:: self.degree], np.empty(self.size)
        values = function(np.concatenate([corners, points.ravel()]))
        field[:: self.degree] = values[: len(corners)]
        parts = values[len(corners) :].reshape(len(points), 1, -1) @ moments
        own = np.add.reduceat(parts, cell.searchsorted(np.arange(self.cells))).transpose(0, 2, 1)
        ends = field[self.cell_nodes[:, :: self.degree, None]]
        field[self.cell_nodes[:, 1:-1, None]] = inverse @ own + by_ends @ ends
        return field

    def projection(self, breaks: Array) -> tuple[Array, LinearMap]:
        """Return sample points, and the matrix that does `projected` to the values there."""
        (points, cell, moments), (inverse, by_ends) = self._moments(breaks), self._inner_values
        corners, inside = np.arange(0, self.size, self.degree), self.cell_nodes[:, 1:-1]
        ends = self.cell_nodes[:, None, :: self.degree] // self.degree
        sampled = len(corners) + np.arange(points.size).reshape(*points.shape, 1)
        matrix = LinearMap.of(
            (self.size, len(corners) + points.size),
            (corners, np.arange(len(corners)), np.ones(1)),
            (inside[:, :, None], ends, by_ends),
            (inside[cell, None], sampled, moments @ inverse[cell].transpose(0, 2, 1)),
        )
        return np.append(self.nodes[corners], points), matrix

    @cached_property
    def _inner_values(self) -> tuple[Array, Array]:
        """Return the matrices that give each cell's interior nodal values.

        The first acts on the cell's lower moments, and the second on its two end values.
        """
        rule, count = element(self.degree), self.degree - 1
        tests = self.quadrature[1][:, None, :] * rule.legendre_at_points.T[:count]
        of_basis = tests @ rule.basis_at_points
        inverse = np.linalg.inv(of_basis[:, :, 1:-1])
        return inverse, -inverse @ of_basis[:, :, :: self.degree]

    def _moments(self, breaks: Array) -> tuple[Array, np.ndarray, Array]:
        """Return a quadrature for the lower moments, on the pieces between edges and breaks.

        It consists of each piece's points, its cell, and its weights for each moment.
        """
        rule, every = element(self.degree), np.sort(np.concatenate([self.edges, breaks]))
        parts = every[np.concatenate([[True], every[1:] > every[:-1]])]
        # This many points integrate the product of a field, a weight and a moment exactly.
        (local, weights), widths = gauss(self.degree + 3), (parts[1:] - parts[:-1])[:, None]
        cell = self.edges[1:-1].searchsorted(parts[:-1], side="right")
        within = widths * ((local + 1) / 2)
        # The reference coordinates are not computed from the points, whose rounding would spoil the
        # quadrature in a very narrow cell.
        local = ((parts[:-1] - self.edges[cell])[:, None] + within) * (2 / self.widths[cell, None])
        polynomials = rule.basis(local - 1) @ rule.legendre_at_nodes
        # The weight is replaced by its interpolant at the weak form's quadrature points.
        series = self.weight(self.quadrature[0]) @ rule.points_to_legendre
        weights = (widths * (weights / 2))[:, :, None] * (polynomials @ series[cell, :, None])
        return parts[:-1, None] + within, cell, weights * polynomials[:, :, :-2]


def grid(coordinates: list[np.ndarray]) -> list[np.ndarray]:
    """Return each coordinate at every point of their tensor-product grid, flattened."""
    return [part.ravel() for part in np.meshgrid(*coordinates, indexing="ij")]


def _gauss(edges: Array, count: int) -> tuple[Array, Array]:
    points, weights = gauss(count)
    return _place(edges, points), (edges[1:] - edges[:-1])[:, None] * (weights / 2)


def _place(edges: Array, local: Array) -> Array:
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * ((local + 1) / 2)
