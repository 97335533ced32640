"""Warn of a meshed problem that is ill-posed, as when the shortest ripples on its front grow."""

import numpy as np

from freefront.model.equations import MassConserving, Stefan
from freefront.model.equilibria import carrying_capacities
from freefront.model.problem import Array, Problem

_ADVICE = "Expect a cusp, or a pattern that depends on solver.tolerance."


def warning(problem: Problem) -> str | None:
    front = problem.equations.front
    with np.errstate(all="ignore"):
        if isinstance(front, Stefan):
            found = _stefan_warning(problem, front)
        else:
            found = _mass_conserving_warning(problem, front)
        return " ".join(filter(None, [found, _side_warning(problem)])) or None


def _side_warning(problem: Problem) -> str | None:
    """A no-flux side is a mirror, in which a slanting front has a corner."""
    region = problem.region
    if problem.equations.front.surface_tension or not (region.width and region.outline):
        return None
    step = 1e-6 * region.width
    x = region.outline(np.array([0, step, region.width - step, region.width]))
    if abs(np.diff(x)[::2]).max() < step * np.sqrt(problem.tolerance):
        return None
    return (
        "The front meets a side of the channel at an angle. Without surface tension nothing "
        "decides how it moves from that corner, so do not trust it near the sides. Add "
        "front.surface_tension, or start it square to both sides, as cos(pi*y/width) is."
    )


def _stefan_warning(problem: Problem, front: Stefan) -> str | None:
    """A short ripple grows at the rate -V k, or kappa gamma k^3 with surface tension."""
    if front.surface_tension and front.kappa > 0:
        return (
            "This problem is ill-posed: with kappa above 0, u = u_f - gamma K makes the shortest "
            f"ripples grow fastest. {_ADVICE} Set front.surface_tension = 0."
        )
    behind = np.append(_starting_density(problem, 0.01), _capacities(problem))
    if not front.surface_tension and (front.kappa * (behind - front.density) < 0).any():
        fix = "Add front.surface_tension." if front.kappa < 0 else "Use a 1D shape."
        return (
            "This problem is ill-posed without surface tension: on a receding Stefan front the "
            f"shortest ripples grow fastest. {_ADVICE} {fix}"
        )
    return None


def _mass_conserving_warning(problem: Problem, front: MassConserving) -> str | None:
    """A short ripple grows at the rate -f'(u) f(u) u / D, with u the density at the front."""
    from freefront.phaseplane import waves_of

    def unstable(u: Array) -> np.ndarray:
        return front.velocity.derivative()(u) * front.velocity(u) * u < 0

    if front.surface_tension or front.velocity.is_constant:
        return None
    waves = [wave for wave in waves_of(problem.equations).waves if wave.stable]
    densities = [wave.front_density for wave in waves] or _starting_density(problem, 0.0)
    if not unstable(np.array(densities)).any():
        return None
    return (
        "This problem is ill-posed without surface tension: the front slows where it is denser, "
        f"so ripples grow however short they are. {_ADVICE} Add front.surface_tension."
    )


def _capacities(problem: Problem) -> tuple[float, ...]:
    return carrying_capacities(problem.equations.reaction)[-1:]


def _starting_density(problem: Problem, depth: float) -> Array:
    """At points along the front, this share of the way to the wall."""
    region, shares = problem.region, np.linspace(0, 1, 33)
    along = [np.pi * shares] * (region.dimension - 2) + [(region.width or 2 * np.pi) * shares]
    front = region.outline(*along) if region.outline else np.full_like(shares, region.front)
    return problem.density(front + depth * (region.wall - front), *along)
