"""The paper's series for the waves of u_t = u_xx + u(1 - u), in its dimensionless units."""

import numpy as np
from numpy.typing import ArrayLike

from freefront.model.problem import Array

__all__ = ["receding_gradient", "receding_speed", "slow_gradient", "slow_speed"]


def receding_gradient(density: ArrayLike, speed: float) -> Array:
    """Return W(U) as c goes to minus infinity, with an error of order 1/c^5."""
    u, c = np.asarray(density, dtype=float), speed
    return c * (1 - u) + (1 - u**2) / (2 * c) + (u**2 / 4 + u**3 / 6 - 5 / 12) / c**3


def receding_speed(front_density: ArrayLike) -> Array:
    """Return c(U*) as U* grows, with an error of order 1/U*."""
    return (1 / 3 - np.asarray(front_density, dtype=float)) / np.sqrt(2)


def slow_gradient(density: ArrayLike, speed: float) -> Array:
    """Return W(U) for small c, with an error of order c^2."""
    u = np.asarray(density, dtype=float)
    r, a = np.sqrt(1 + 2 * u), np.sqrt(3)
    # The paper's first correction, with the factor U - 1 that makes it 0/0 cancelled.
    correction = (a - r) * (r**3 + 2 * a * r**2 + 4 * r + 2 * a) / (5 * r * (r + a))
    return (u - 1) * r / a + speed * correction


def slow_speed(front_density: ArrayLike) -> Array:
    """Return c(U*) near U* = 1, with an error of order (U* - 1)^3."""
    excess = np.asarray(front_density, dtype=float) - 1
    return excess**2 / 6 - excess
