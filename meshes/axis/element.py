"""Define the Lagrange element on the reference interval."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from freefront.model.problem import Array

# For a sine wave, each Legendre coefficient is about this times the one below to the power
# degree / (degree - 1), whatever the degree.
NEXT_COEFFICIENT = 0.3


class Element:
    """The Lagrange basis whose nodes are the Gauss-Lobatto points of [-1, 1]."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        inner = legendre.Legendre.basis(degree).deriv().roots().real
        self.nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
        self.legendre_at_nodes = legendre.legvander(self.nodes, degree)
        self.to_legendre = np.linalg.inv(self.legendre_at_nodes).T
        self.to_powers = np.linalg.inv(np.vander(self.nodes)).T
        values = np.linalg.inv(chebyshev.chebvander(self.nodes, degree))
        self._series = values, chebyshev.chebder(values)
        self.points, self.weights = gauss(degree + 1)
        self.legendre_at_points = legendre.legvander(self.points, degree)
        self.basis_at_points = self.basis(self.points)
        self.points_to_legendre = np.linalg.inv(self.legendre_at_points).T

    def basis(self, points: Array, derivative: int = 0) -> Array:
        """Evaluate each basis function, or its first derivative, at each point."""
        series, x = self._series[derivative], np.ravel(points)
        terms, twice = np.empty((self.degree + 1, len(x))), 2 * x
        terms[0], terms[1] = 1, x
        for before, last, term in zip(terms, terms[1:], terms[2:], strict=False):
            # The Chebyshev recurrence runs in place, as chebvander takes three times as long.
            np.multiply(twice, last, out=term)
            term -= before
        return terms[: len(series)].T.dot(series).reshape(*np.shape(points), self.degree + 1)

    def roughness(self, values: Array) -> Array:
        """Return the highest Legendre coefficient, which bounds the error if the series decays.

        The last dimension runs over the nodes, and the values are scaled to a size of 1. Symmetry
        can make the highest vanish, so it is also predicted from the one below.
        """
        series = abs(values @ self.to_legendre[:, -2:])
        lower, top = series[..., 0], series[..., 1]
        decay = np.minimum(lower, 1) ** (1 / (self.degree - 1))
        return np.maximum(top, NEXT_COEFFICIENT * decay * lower)


element = cache(Element)
gauss = cache(legendre.leggauss)
