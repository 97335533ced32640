"""Measurements of a 1D solution."""

import math

import numpy as np

from freefront.fem.interval_system import MOVED, Frame
from freefront.meshes.interval import element
from freefront.model.problem import Array

PROFILE_POINTS = 1001


def profile_depths(frame: Frame) -> Array:
    """Points for output, from the front to the wall: half spaced evenly, half as the cells are."""
    edges = frame.mesh.edges
    share = edges + np.linspace(0, 1, len(edges))
    return np.interp(np.linspace(0, 2, PROFILE_POINTS), share, edges)


def level_crossing(frame: Frame, x: Array, rate: Array, level: float) -> tuple[float, float]:
    """The position of the crossing of `level` nearest the front, and dx/dt there; or NaNs."""
    mesh, u = frame.mesh, frame.densities(x)
    above = u > level
    node = int(np.argmax(above != above[0])) - 1
    if node < 0 or abs(u[node + 1] - u[node]) < 1e-9 * level:
        return math.nan, math.nan
    cell, first = divmod(node, mesh.degree)
    nodes, rule = mesh.cell_nodes[cell], element(mesh.degree)
    series = (u[nodes] @ rule.to_powers).tolist()
    local, slope = _root(series, level, rule.nodes[first], rule.nodes[first + 1])
    depth = mesh.edges[cell] + mesh.widths[cell] * (local + 1) / 2
    length = frame.length + x[MOVED]
    position = frame.position(x) - depth * length

    # U = m / stretch, and the stretch grows at the rate g'/g.
    swelling = 1 / length + ((frame.dimension - 1) * (1 - depth) / position if position else 0)
    m_t = _horner((rate[nodes] @ rule.to_powers).tolist(), local)[0]
    U_t = m_t / frame.stretch(x[MOVED], depth) - level * swelling * rate[MOVED]
    u_x = -2 * slope / (mesh.widths[cell] * length)
    return position, (1 - depth) * rate[MOVED] - U_t / u_x if u_x else math.nan


def _root(series: list[float], level: float, low: float, high: float) -> tuple[float, float]:
    """Newton's method kept inside a bracket. Returns the root and the slope there."""
    rising = _horner(series, low)[0] <= level
    point = float(low + high) / 2
    for _ in range(50):
        value, slope = _horner(series, point)
        low, high = (point, high) if (value <= level) == rising else (low, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < 1e-12:
            break
        point = point + step if low < point + step < high else (low + high) / 2
    return point, slope


def _horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
