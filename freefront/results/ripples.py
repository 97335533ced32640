"""Say how far the ripples of a 2D or 3D mesh can spoil the readings at a front.

A mesh does not resolve a sharp edge, nor the kink that a front leaves in an immobile species.
"""

from typing import Any

import numpy as np

from freefront.results.record import RunRecord

_RIPPLE, _USUAL_TOLERANCE = 0.01, 1e-4  # Their mean is this share of the peak, at this tolerance.
_AT_EDGE = 0.25  # Where D is less than this share of its value at the peak, an edge may be near.


def front_ripples(result: RunRecord) -> dict[str, float]:
    """Return the uncertainty in the last density at the front, of each species that has ripples."""
    problem, found = result.case.problem, {}
    if not (problem.region.meshed and problem.has_front):
        return {}
    at, share = _at_front(result), _RIPPLE * (problem.tolerance / _USUAL_TOLERANCE) ** (1 / 3)
    for index, species in enumerate(problem.equations.species):
        name, law = species.name, species.diffusivity
        peak = problem.scales.unit(name) if index else result.final.peak_density
        is_at_edge = np.any(law.at(at) < _AT_EDGE * law.at({**at, name: peak}))
        if (is_at_edge or not species.diffuses) and not problem.equations.front.holds(name):
            found[name] = share * peak
    return found


def speed_ripple(result: RunRecord, ripples: dict[str, float]) -> float:
    """Return how much ripples of these heights would change the front's last speed."""
    front = result.case.problem.equations.front
    if not ripples or front.follows_gradient:
        return 0.0
    at = _at_front(result)
    changes = (
        front.speed({**at, n: at[n] + size}) - front.speed(at) for n, size in ripples.items()
    )
    return float(sum(np.nan_to_num(np.mean(np.abs(change))) for change in changes))


def _at_front(result: RunRecord) -> dict[str, Any]:
    """Return the last time and mean densities, at the places where the front started."""
    problem, final = result.case.problem, result.final
    first, *others = problem.equations.names
    densities = {first: final.density} | {name: final.extra[f"density_{name}"] for name in others}
    sizes = {name: np.float64(abs(u)) for name, u in densities.items()}
    return {**problem.samples["front"], "t": final.time, **sizes}
