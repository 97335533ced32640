"""The slopes of a 1D solution, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.interval.solution import IntervalSolution
from freefront.model.conditions import NumericTrace
from freefront.model.variables import slope_of


def element_slopes(now: IntervalSolution, piece: int, depth: float) -> dict[str, float]:
    """Return du/dx of each species that lives on a piece, at one depth."""
    mesh = now.mesh
    (nodes,), (basis,) = mesh.axes[piece].basis_at(np.array([depth]), derivative=1)
    nodes, found = nodes + mesh.first_nodes[piece], {}
    for name in (name for name, span in mesh.pieces.items() if piece in span):
        u = now.densities[name][nodes - mesh.nodes[name].start]
        found[name] = -float(basis @ (u - u[0])) / now.lengths[piece]
    return found


def outward_slopes(
    now: IntervalSolution, end: int, at: Mapping[str, Any], speed: float | None
) -> dict[str, float]:
    """Return each species' slope along a boundary's normal, given its variables and its speed.

    What crosses gives the slope far more accurately than the elements do. Without the speed, that
    serves only for a steady species.
    """
    mesh, normal, found = now.mesh, now.mesh.normal(end), dict.fromkeys(now.mesh.pieces, 0.0)
    for piece, depth in ((end - 1, 1.0), (end, 0.0)):
        if 0 <= piece < len(mesh.axes):
            found |= {n: normal * s for n, s in element_slopes(now, piece, depth).items()}
    laws, boundary = {species.name: species for species in mesh.species}, mesh.boundaries[end]
    rough: dict[str, Any] = {**at, **{slope_of(name): slope for name, slope in found.items()}}
    for condition in boundary.conditions:
        species = laws[name := condition.species]
        if (species.is_steady or speed is not None) and (D := species.diffusivity.at(at)) > 0:
            own = layout.condition_unknowns(boundary.name, condition)
            multiplier = now.x[mesh.layout[own[0]][0]] if own else 0.0
            crossing = condition.normal_flux(
                NumericTrace(at[name], dict(at), multiplier=multiplier)
            )
            crossing *= -1 if species.side == "beyond" and boundary.name == "front" else 1
            sweep = 0.0 if species.is_steady or speed is None else speed
            found[name] = -(crossing + at[name] * (sweep - species.flow(normal).at(rough))) / D
    return found
