"""The finite differences' readings and profiles, in the user's units."""

import math

import numpy as np

from freefront.checks.differences.integrals import SPHERE
from freefront.checks.differences.scheme import Scheme
from freefront.model.problem import Array
from freefront.model.records import Profile, Reading
from freefront.model.scales import Scales


def reading_of(scheme: Scheme, t: float, state: Array, speed: float, scales: Scales) -> Reading:
    """Return the front and the masses of a dimensionless state, given the front's speed."""
    u, edges, names = scheme.densities(t, state), scheme.edges(state), scheme.equations.names
    at, dimension = scheme.front.variables({}, 0.0, u), scheme.pieces[0].spacing.dimension
    volumes = abs(np.concatenate([nodes.volumes for nodes in scheme.nodes(state)]))
    totals = SPHERE[dimension] * scales.length**dimension * (u @ volumes)
    densities = [float(scales.unit(name) * at[name]) for name in names]
    masses = [float(scales.unit(name) * total) for name, total in zip(names, totals, strict=True)]
    extra = {}
    if scheme.equations.back.moves:
        extra["rear_position"] = float(scales.length * edges[0])
    for name, density, mass in list(zip(names, densities, masses, strict=True))[1:]:
        extra |= {f"density_{name}": density, f"mass_{name}": mass}
    extra |= {n: float(scales.unit(n) * v) for n, v in scheme.variable_values(t, state).items()}
    return Reading(
        time=float(t * scales.time),
        position=float(scales.length * edges[scheme.front.edge]),
        density=densities[0],
        speed=float(scales.speed * speed),
        mass=masses[0],
        mass_error=math.nan,
        peak_density=float(scales.density * u[0].max()),
        **extra,
    )


def profile_of(scheme: Scheme, t: float, state: Array, scales: Scales) -> Profile:
    """Return every species along x. A front with species beyond it has a point for each side."""
    x = scales.length * np.concatenate([nodes.x for nodes in scheme.nodes(state)])
    repeated = [scheme.spans[edge].start for edge in scheme.joints]
    kept = np.delete(np.arange(len(x)), repeated)[:: int(scheme.front.outward)]
    rows = zip(scheme.equations.names, scheme.densities(t, state), strict=True)
    (_, first), *others = ((name, scales.unit(name) * u[kept]) for name, u in rows)
    return Profile(float(t * scales.time), x[kept], first, dict(others))
