"""Estimate the size of a first mesh from its polygon, before any time or memory is spent on it."""

import numpy as np
import shapely

from freefront.errors import InputError
from freefront.fem.triangles.domain import TriangleDomain
from freefront.fem.triangles.meshing import MAX_CELLS
from freefront.model.polygon_domain import points_of

_CELLS_PER_ARC = 2.0  # at least, as the cells grow only slowly away from a short arc


def least_cells(domain: TriangleDomain) -> float:
    """Return about the fewest triangles that can follow the turns of the population's edge."""
    limits, arcs = domain.resolution, 0.0
    for ring in shapely.get_rings(shapely.get_parts(domain.polygon_domain.population)):
        steps = np.diff(points_of(ring))
        turns = abs(np.angle(steps * np.roll(steps, 1).conj()))
        # A corner ends one arc however sharp it is, and no arc is much shorter than the floor.
        arcs += min(np.minimum(turns / limits.turn, 1.0).sum(), ring.length / limits.floor)
    return _CELLS_PER_ARC * arcs


def refuse_large_mesh(domain: TriangleDomain) -> None:
    limit = MAX_CELLS // len(domain.problem.equations.names)
    if (cells := least_cells(domain)) > limit:
        raise InputError(
            f"its edges would need {cells:,.0f} triangles or more, and the limit is {limit:,}. "
            "Raise smooth, min_area or solver.tolerance, or take a smaller region.",
            key="domain",
        )
