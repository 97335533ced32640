"""The exact linear solution about the steady state u = 1, for the law f = alpha (u - 1)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from freefront.errors import InputError, SolveError
from freefront.model.problem import Array
from freefront.model.values import Values


def steady_disturbance(
    alpha: float, initial: float | Callable[[float], float], z: ArrayLike, time: float
) -> Array:
    """Return u - 1 at positions z <= 0, from its `initial` value: a number or a function of z.

    It solves v_t = v_zz - v with v_z + alpha v = 0 at the front, in the paper's units. The paper's
    Fourier integral is summed here into a Green's function. For alpha < 0 that holds the mode C
    exp(-alpha z + (alpha^2 - 1) t), with C = -2 alpha * integral of exp(-alpha z) v(z, 0).
    """
    from scipy.integrate import quad_vec  # slow to import, and seldom needed
    from scipy.special import erf

    alpha, time = Values().number("alpha", alpha), Values().positive("time", time)
    depth, spread = -np.asarray(z, dtype=float), 2 * math.sqrt(time)
    if not (depth >= 0).all():
        raise InputError("the population lies behind its front. Give values of 0 or less.", key="z")
    if not callable(initial):
        return initial * (math.exp(-time) * erf(depth / spread) + _layer(alpha, depth, time))

    def integrand(source: float) -> Array:
        heat = np.exp(-(((depth - source) / spread) ** 2) - time)
        image = np.exp(-(((depth + source) / spread) ** 2) - time)
        green = (heat + image) / (math.sqrt(math.pi) * spread)
        return (green - alpha * _layer(alpha, depth + source, time)) * initial(-source)

    # Breaks a kernel's width apart, lest the quadrature step over a narrow one.
    width, end = min(spread, 1.0), depth.max() + 7 * spread + 2 * max(-alpha, 0.0) * time
    breaks = np.union1d(np.round(depth / width) * width, np.arange(0.0, end, 1.0))
    breaks = np.union1d(breaks - 6 * width, np.union1d(breaks, breaks + 6 * width))
    value, _, report = quad_vec(integrand, 0.0, end, epsrel=1e-11, points=breaks, full_output=True)
    if report.status not in (0, 2):  # 2: as accurate as round-off allows
        raise SolveError(f"the initial disturbance cannot be integrated: {report.message}")
    return value


def _layer(alpha: float, depth: Array, time: float) -> Array:
    """Return exp(alpha r + (alpha^2 - 1) t) erfc(r / 2 sqrt t + alpha sqrt t), without overflow."""
    from scipy.special import log_ndtr

    argument = depth / (2 * math.sqrt(time)) + alpha * math.sqrt(time)
    return 2 * np.exp(alpha * depth + (alpha**2 - 1) * time + log_ndtr(-math.sqrt(2) * argument))
