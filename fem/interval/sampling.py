"""A dimensionless 1D solution at any points."""

import numpy as np

from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import initial_source
from freefront.model.problem import Array, Problem


def density_at(now: IntervalSolution, problem: Problem, name: str, x: Array) -> Array:
    """Return a density, or NaN where the species does not live, to within the tolerance."""
    span, ends, front = now.mesh.pieces[name], now.offsets, now.ends[now.mesh.front]
    behind = np.sign(now.lengths[0]) * (front - x)
    slack = problem.tolerance * (ends[span.stop] - ends[span.start]) + 4 * np.spacing(abs(x))
    lives = (behind >= ends[span.start] - slack) & (behind <= ends[span.stop] + slack)
    pieces = (np.searchsorted(ends, behind) - 1).clip(span.start, span.stop - 1)
    source = now.density_at if now.time else initial_source(problem, now.mesh)
    found = np.full(len(x), np.nan)
    for piece in np.unique(pieces[lives]).tolist():
        own = lives & (pieces == piece)
        depths = (behind[own] - ends[piece]) / abs(now.lengths[piece])
        found[own] = source(name, piece, depths.clip(0, 1))
    return found
