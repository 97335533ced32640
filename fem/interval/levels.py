"""Where a 1D density crosses a level, and how fast that place moves."""

import math

from freefront.fem.crossings import FLAT, horner, root
from freefront.fem.interval.solution import Moment
from freefront.meshes.axis.element import element


def nearest_crossing(now: Moment, name: str, level: float | None) -> tuple[float, float]:
    """The `crossing` that is nearest the front."""
    if level is None:
        return math.nan, math.nan
    above, offsets = now.densities[name] > level, now.node_offsets[now.frame.nodes[name]]
    if not len(nodes := (above[:-1] != above[1:]).nonzero()[0]):
        return math.nan, math.nan
    return crossing(now, name, nodes.item(abs(offsets[nodes]).argmin()), level)


def crossing(now: Moment, name: str, node: int, level: float) -> tuple[float, float]:
    """Its position and dx/dt there, between one of the species' nodes and the next; or NaNs."""
    frame, u, first = now.frame, now.densities[name], now.frame.nodes[name].start
    piece = int(frame.node_pieces[first + node])
    axis, own = frame.axes[piece], first + node - frame.first_nodes[piece]
    near, far = now.speeds[piece : piece + 2].tolist()
    if own == axis.size - 1:  # a junction is on it
        return float(now.ends[piece + 1]), far
    before, after = u[node : node + 2].tolist()
    if abs(after - before) < FLAT * abs(level):
        return math.nan, math.nan
    cell, index = divmod(own, axis.degree)
    rule, nodes = element(axis.degree), slice(node - index, node - index + axis.degree + 1)
    low, high = rule.nodes[index : index + 2].tolist()
    guess = low + (high - low) * min(max((level - before) / (after - before), 0.0), 1.0)
    series = u[nodes].dot(rule.to_powers).tolist()
    local, slope = root(series, level, *((low, high) if before < after else (high, low)), guess)
    width, length = float(axis.widths[cell]), float(now.lengths[piece])
    depth = float(axis.edges[cell]) + width * (local + 1) / 2
    position = float(now.ends[piece]) - depth * length

    # U = m / stretch, and the stretch grows at the rate g'/g.
    w = near + depth * (far - near)
    swelling = (near - far) / length + ((frame.dimension - 1) * w / position if position else 0)
    m_t = horner(now.rate[frame.layout[name][nodes]].dot(rule.to_powers).tolist(), local)[0]
    U_t = m_t / now.stretch_at(piece, depth) - level * swelling
    u_x = -2 * slope / (width * length)
    return position, float(w - U_t / u_x) if u_x else math.nan
