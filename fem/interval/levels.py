"""Where a 1D density crosses a level, and how fast that place moves."""

import math

import numpy as np

from freefront.fem.interval.solution import Moment
from freefront.meshes.element import element

_FLAT = 1e-9  # a smaller relative step in the density is round-off, and no crossing
_ROOT_STEPS, _ROOT_PRECISION = 50, 1e-12


def nearest_crossing(now: Moment, name: str, level: float | None) -> tuple[float, float]:
    """The `crossing` that is nearest the front."""
    if level is None:
        return math.nan, math.nan
    u, first = now.densities[name], now.frame.nodes[name].start
    (nodes,) = np.nonzero((u[:-1] > level) != (u[1:] > level))
    if not nodes.size:
        return math.nan, math.nan
    return crossing(now, name, nodes[abs(now.node_offsets[first + nodes]).argmin()], level)


def crossing(now: Moment, name: str, node: int, level: float) -> tuple[float, float]:
    """Its position and dx/dt there, between one of the species' nodes and the next; or NaNs."""
    frame, u, first = now.frame, now.densities[name], now.frame.nodes[name].start
    piece = int(np.searchsorted(frame.first_nodes, first + node, side="right")) - 1
    axis, own = frame.axes[piece], first + node - frame.first_nodes[piece]
    if own == axis.size - 1:  # a junction is on it
        return float(now.ends[piece + 1]), float(frame.of_ends(now.rate)[piece + 1])
    if abs(u[node + 1] - u[node]) < _FLAT * level:
        return math.nan, math.nan
    cell, index = divmod(own, axis.degree)
    rule, nodes = element(axis.degree), node - index + np.arange(axis.degree + 1)
    series = (u[nodes] @ rule.to_powers).tolist()
    local, slope = _root(series, level, rule.nodes[index], rule.nodes[index + 1])
    depth, length = axis.edges[cell] + axis.widths[cell] * (local + 1) / 2, now.lengths[piece]
    position = now.ends[piece] - depth * length

    # U = m / stretch, and the stretch grows at the rate g'/g.
    near, far = frame.of_ends(now.rate)[piece : piece + 2]
    w = near + depth * (far - near)
    swelling = (near - far) / length + ((frame.dimension - 1) * w / position if position else 0)
    m_t = _horner((now.rate[frame.layout[name][nodes]] @ rule.to_powers).tolist(), local)[0]
    U_t = m_t / frame.stretch(piece, now.moved, depth) - level * swelling
    u_x = -2 * slope / (axis.widths[cell] * length)
    return float(position), float(w - U_t / u_x) if u_x else math.nan


def _root(series: list[float], level: float, low: float, high: float) -> tuple[float, float]:
    """Newton's method kept inside a bracket. Returns the root and the slope there."""
    rising = _horner(series, low)[0] <= level
    point = float(low + high) / 2
    for _ in range(_ROOT_STEPS):
        value, slope = _horner(series, point)
        low, high = (point, high) if (value <= level) == rising else (low, point)
        step = (level - value) / slope if slope else math.inf
        if abs(step) < _ROOT_PRECISION:
            break
        point = point + step if low < point + step < high else (low + high) / 2
    return point, slope


def _horner(series: list[float], point: float) -> tuple[float, float]:
    value = slope = 0.0
    for coefficient in series:
        value, slope = value * point + coefficient, slope * point + value
    return value, slope
