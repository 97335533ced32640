"""Piecewise polynomials on the reference interval, and conservative transfer between meshes.

The coordinate is the depth 1 - rho: 0 at the front and 1 at the wall. Cells at the front can
then be as thin as blow-up needs without losing digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from freefront.model.problem import Array

type Function = Callable[[Array], Array]


class Element:
    """Lagrange polynomials at the Gauss-Lobatto points of [-1, 1], and a Gauss rule."""

    def __init__(self, degree: int) -> None:
        inner = legendre.Legendre.basis(degree).deriv().roots().real
        self.nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
        self.to_legendre = np.linalg.inv(legendre.legvander(self.nodes, degree)).T
        self.points, self.weights = legendre.leggauss(degree + 3)
        self.legendre_at_points = legendre.legvander(self.points, degree)
        self.basis_at_points = self.legendre_at_points @ self.to_legendre.T
        self.to_powers = np.linalg.inv(np.vander(self.nodes)).T


element = cache(Element)


@dataclass(frozen=True, eq=False)
class IntervalMesh:
    """Cells with continuous polynomials on them. A field is its values at `nodes`."""

    edges: Array
    degree: int

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        return self.degree * np.arange(self.cells)[:, None] + np.arange(self.degree + 1)

    @cached_property
    def nodes(self) -> Array:
        inside = _place(self.edges, element(self.degree).nodes[:-1])
        return np.append(inside, self.edges[-1])

    def evaluate(self, values: Array, depths: Array) -> Array:
        return self.sampler(depths)(values)

    def sampler(self, depths: Array) -> Function:
        """Takes a field to its values at these depths, quickly when there are many fields."""
        cell, local = self._locate(depths)
        basis = legendre.legvander(local, self.degree) @ element(self.degree).to_legendre.T
        nodes = self.cell_nodes[cell]
        return lambda values: np.einsum("...i,...i", values[nodes], basis)

    def integration_weights(self, weight: Function) -> Array:
        """The vector whose product with a field is the integral of field times weight."""
        rule = element(self.degree)
        measure = weight(_place(self.edges, rule.points)) * np.outer(self.widths / 2, rule.weights)
        return np.bincount(self.cell_nodes.ravel(), (measure @ rule.basis_at_points).ravel())

    def roughness(self, values: Array) -> Array:
        """Each cell's highest Legendre coefficient, which bounds its error if the series decays."""
        top = abs(values[self.cell_nodes] @ element(self.degree).to_legendre[:, -2:])
        return np.maximum(top[:, 1], 0.15 * top[:, 0])  # symmetry can make either one vanish

    def project(self, function: Function, breaks: Array, weight: Function) -> Array:
        """The field with the function's values at the edges and its moments in each cell.

        Mass is a moment, so it is kept. Being local, this leaves a tail of 1e-100 beside a bulk of
        1 as accurate as it was, which a global projection would not. `function` need only be
        smooth between `breaks`.
        """
        rule, count = element(self.degree), self.degree - 1
        at_edges = function(self.edges)
        measure = weight(_place(self.edges, rule.points)) * np.outer(self.widths / 2, rule.weights)
        tests = measure[:, None, :] * rule.legendre_at_points.T[:count]
        moments_of_basis = tests @ rule.basis_at_points
        moments = self._moments(function, breaks, weight, count)
        moments -= moments_of_basis[:, :, 0] * at_edges[:-1, None]
        moments -= moments_of_basis[:, :, -1] * at_edges[1:, None]
        inside = np.linalg.solve(moments_of_basis[:, :, 1:-1], moments[:, :, None])[:, :, 0]
        return np.append(np.column_stack([at_edges[:-1], inside]), at_edges[-1])

    def _moments(self, function: Function, breaks: Array, weight: Function, count: int) -> Array:
        rule, pieces = element(self.degree), np.union1d(self.edges, breaks)
        first = np.searchsorted(pieces, self.edges)
        cell = np.repeat(np.arange(self.cells), np.diff(first))[:, None]
        depths = _place(pieces, rule.points)
        local = 2 * (depths - self.edges[cell]) / self.widths[cell] - 1
        amounts = function(depths) * weight(depths) * np.outer(np.diff(pieces) / 2, rule.weights)
        by_piece = np.einsum("pq,pqi->pi", amounts, legendre.legvander(local, count - 1))
        return np.add.reduceat(by_piece, first[:-1])

    def _locate(self, depths: Array) -> tuple[np.ndarray, Array]:
        cell = np.clip(np.searchsorted(self.edges, depths, side="right") - 1, 0, self.cells - 1)
        return cell, 2 * (depths - self.edges[cell]) / self.widths[cell] - 1


def _place(edges: Array, local: Array) -> Array:
    return edges[:-1, None] + np.diff(edges)[:, None] * ((local + 1) / 2)
