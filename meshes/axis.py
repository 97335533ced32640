"""One axis of a meshed shape: the depth, or a coordinate along the front.

A mesh is a product of axes, so whatever is done to a field is done an axis at a time, by the
sparse matrices built here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from freefront.meshes.interval import element
from freefront.model.problem import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """Cells with continuous polynomials on them. A field is its values at `nodes`.

    `weight` is this axis's factor in the volume element, such as sin(theta) on a ball. Adaptation
    makes no cell wider than `widest`.
    """

    edges: Array
    degree: int
    periodic: bool = False
    weight: Callable[[Array], Array] = np.ones_like
    widest: float = np.inf

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.degree * self.cells + (not self.periodic)

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        first = self.degree * np.arange(self.cells)
        return (first[:, None] + np.arange(self.degree + 1)) % self.size

    @cached_property
    def nodes(self) -> Array:
        inside = _place(self.edges, element(self.degree).nodes[:-1])
        return np.append(inside, self.edges[-1])[: self.size]

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """The points and weights that the weak form integrates with."""
        points, weights = _gauss(self.edges, self.degree)
        return points, weights * self.weight(points)

    @cached_property
    def node_weights(self) -> Array:
        """The vector whose product with a field is its integral."""
        return self.at_quadrature[0].T @ self.quadrature[1]

    @cached_property
    def at_quadrature(self) -> list[sparse.csr_array]:
        """Take a field to its values, and to its derivative, at the quadrature points."""
        return [self.evaluation(self.quadrature[0], derivative) for derivative in (0, 1)]

    @cached_property
    def from_quadrature(self) -> sparse.csr_array:
        """Takes values at the quadrature points to a field. Cells share their ends evenly."""
        rule = element(self.degree)
        basis = legendre.legvander(legendre.leggauss(self.degree + 1)[0], self.degree)
        in_cell = sparse.csr_array(np.linalg.inv(basis @ rule.to_legendre.T))
        cellwise = sparse.kron(sparse.eye_array(self.cells), in_cell)
        nodes = self.cell_nodes.ravel()
        joining = sparse.csr_array((1 / np.bincount(nodes)[nodes], (nodes, np.arange(len(nodes)))))
        return joining @ cellwise

    @cached_property
    def slope_jumps(self) -> sparse.csr_array:
        """Takes a field to the rise in its slope at the start of each cell."""
        ends = np.roll(self.edges[1:], 1)
        rises = self.evaluation(self.edges[:-1], 1) - self.evaluation(np.nextafter(ends, 0), 1)
        return sparse.diags_array(np.append(1.0 * self.periodic, np.ones(self.cells - 1))) @ rises

    def with_edges(self, edges: Array) -> "Axis":
        return replace(self, edges=edges)

    def subdivided(self, parts: int) -> Array:
        """The edges, with each cell cut into equal parts."""
        steps = np.arange(parts * self.cells + 1) / parts
        return np.interp(steps, np.arange(self.cells + 1), self.edges)

    def evaluation(self, points: Array, derivative: int = 0) -> sparse.csr_array:
        """Takes a field to its values, or a derivative, at the points."""
        cell, local = self._locate(points)
        series = legendre.legder(element(self.degree).to_legendre.T, derivative)
        values = legendre.legval(local, series).T * (2 / self.widths[cell, None]) ** derivative
        rows = np.repeat(np.arange(len(points)), self.degree + 1)
        entries = (values.ravel(), (rows, self.cell_nodes[cell].ravel()))
        return sparse.csr_array(entries, shape=(len(points), self.size))

    def projection(self, breaks: Array) -> tuple[Array, sparse.csr_array]:
        """Points, and the matrix that takes a function's values there to a field.

        The field has the function's values at the edges and its moments, mass among them, in each
        cell. The function need only be smooth between `breaks`.
        """
        points, weights = _gauss(np.union1d(self.edges, breaks), self.degree + 2)
        corners = np.arange(0, self.size, self.degree)
        inside = self.cell_nodes[:, 1:-1].ravel()
        of_basis = (self._moments(*self.quadrature) @ self.at_quadrature[0]).tocsc()
        blocks = of_basis[:, inside].tobsr((self.degree - 1,) * 2)
        inverse = sparse.bsr_array((np.linalg.inv(blocks.data), blocks.indices, blocks.indptr))
        of_function = self._moments(points, weights * self._weight_as_integrated(points))
        rows = sparse.block_array(
            [
                [sparse.eye_array(len(corners)), None],
                [-inverse @ of_basis[:, corners], inverse @ of_function],
            ],
            format="csr",
        )
        return np.append(self.nodes[corners], points), rows[np.argsort(np.append(corners, inside))]

    def transfer_from(self, old: "Axis") -> sparse.csr_array:
        """Takes a field on `old` to one here with the same integral."""
        if old is self:
            return sparse.eye_array(self.size, format="csr")
        points, matrix = self.projection(old.edges)
        return matrix @ old.evaluation(points)

    def smooth_transfer_from(self, old: "Axis") -> sparse.csr_array:
        """As `transfer_from`, but finer cells do not inherit the kinks between the old ones."""
        if old is self:
            return self.transfer_from(old)
        points, matrix = self.projection(old.edges)
        return matrix @ (old.evaluation(points) + old._easing(points) @ old.slope_jumps)

    def _easing(self, points: Array) -> sparse.csr_array:
        """Takes the jumps in slope at the edges to the change that removes them, at the points.

        The change keeps each cell's end values and moments, and falls mostly on the wider cell.
        """
        cell, local = self._locate(points)
        bubbles = legendre.legint(np.eye(self.degree + 2)[:, -2:], lbnd=-1)
        lower, upper = legendre.legval(local, bubbles) * self.widths[cell] / 4
        share = 1 / (1 + (np.roll(self.widths, 1) / self.widths) ** self.degree)
        after = (cell + 1) % self.cells
        at_start = (upper - lower) * (-1) ** self.degree * share[cell]
        at_end = (upper + lower) * (1 - share[after])
        places = (np.tile(np.arange(len(points)), 2), np.append(cell, after))
        return sparse.csr_array((np.append(at_start, at_end), places), (len(points), self.cells))

    def _moments(self, points: Array, weights: Array) -> sparse.csr_array:
        """Takes values at the points to moments against each cell's lower Legendre polynomials."""
        cell, local = self._locate(points)
        count = self.degree - 1
        values = legendre.legvander(local, count - 1) * weights[:, None]
        rows = count * cell[:, None] + np.arange(count)
        columns = np.repeat(np.arange(len(points)), count)
        shape = (count * self.cells, len(points))
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns)), shape=shape)

    def _weight_as_integrated(self, points: Array) -> Array:
        """The polynomial in each cell that the quadrature cannot tell from the weight."""
        cell, local = self._locate(points)
        known = self.weight(self.quadrature[0]).reshape(self.cells, -1)
        series = legendre.legfit(legendre.leggauss(self.degree + 1)[0], known.T, self.degree)
        return np.asarray(legendre.legval(local, series[:, cell], tensor=False), dtype=float)

    def _locate(self, points: Array) -> tuple[np.ndarray, Array]:
        cell = np.clip(np.searchsorted(self.edges, points, side="right") - 1, 0, self.cells - 1)
        return cell, 2 * (points - self.edges[cell]) / self.widths[cell] - 1


def product(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """Applies each matrix along its own axis of a flattened field."""
    return matrices[0] if len(matrices) == 1 else sparse.kron(*matrices, format="csr")


def grid(coordinates: list[np.ndarray]) -> list[np.ndarray]:
    """Each coordinate at every point of their product, flattened."""
    return [part.ravel() for part in np.meshgrid(*coordinates, indexing="ij")]


def _gauss(edges: Array, degree: int) -> tuple[Array, Array]:
    points, weights = legendre.leggauss(degree + 1)
    return _place(edges, points).ravel(), np.outer(np.diff(edges) / 2, weights).ravel()


def _place(edges: Array, local: Array) -> Array:
    return edges[:-1, None] + np.outer(np.diff(edges), (local + 1) / 2)
