"""Where a 1D density crosses a level, and how fast that place moves."""

import math

from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.readings import Level
from freefront.meshes.axis.crossings import crossing


def nearest_level(now: IntervalSolution, name: str, level: float) -> Level:
    """Return the crossing that is nearest the front."""
    above, offsets = now.densities[name] > level, now.node_offsets[now.mesh.nodes[name]]
    if not len(nodes := (above[:-1] != above[1:]).nonzero()[0]):
        return Level()
    return level_after(now, name, nodes.item(abs(offsets[nodes]).argmin()), level)


def level_after(now: IntervalSolution, name: str, node: int, level: float) -> Level:
    """Return the crossing between one of a species' nodes and the next."""
    mesh, first = now.mesh, now.mesh.nodes[name].start
    piece, outward = mesh.node_pieces.item(first + node), mesh.normal(0)
    axis, start = mesh.axes[piece], mesh.first_nodes[piece] - first
    near, far = now.speeds[piece : piece + 2].tolist()
    if node - start == axis.size - 1:  # it lies where two pieces meet
        return Level(now.ends.item(piece + 1), outward * far)
    if not (found := crossing(axis, now.densities[name][start:], node - start, level)):
        return Level()
    depth, length = found.place, now.lengths.item(piece)
    position = now.ends.item(piece) - depth * length

    # U = m / stretch, and the stretch grows at the rate g'/g.
    w = near + depth * (far - near)
    swelling = (near - far) / length + ((mesh.dimension - 1) * w / position if position else 0)
    m_t = found.value_of(now.rate[mesh.places(name, piece)])
    U_t = m_t / now.stretch_at(piece, depth) - level * swelling
    u_x = -found.slope / length
    return Level(position, outward * float(w - U_t / u_x) if u_x else math.nan)
