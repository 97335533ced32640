"""Warn of a meshed problem that is ill-posed, as when the shortest ripples on its front grow."""

import numpy as np

from freefront.inputs.case.natural_units import capacity_of
from freefront.model.law import Law
from freefront.model.problem import Problem

_ADVICE = "Expect a cusp, or a pattern that depends on solver.tolerance."


@np.errstate(all="ignore")
def warning(problem: Problem) -> str | None:
    equations, found = problem.equations, None
    # The theory of ripples here is that of one changing species, with laws at a point.
    is_plain = len(equations.species) == 1 and not (
        equations.species[0].is_steady or equations.front.uses_curvature
    )
    if is_plain and (kappa := equations.kappa(equations.front)):
        found = _slope_warning(problem, kappa)
    elif is_plain:
        found = _density_warning(problem)
    return found


def _slope_warning(problem: Problem, law: Law) -> str | None:
    """Return a warning if the shortest ripples grow on a front with V = -kappa du/dn.

    They grow at the rate -V k or, with surface tension, at kappa gamma k^3.
    """
    front, species = problem.equations.front, problem.equations.species[0]
    at = front.imposed(problem.samples["front"])
    kappa, held = np.mean(law.at(at)), np.mean(at[species.name])
    if front.has_tension and front.surface_tension.is_zero and kappa > 0:
        return (
            "This problem is ill-posed: with kappa above 0, u = u_f - gamma H makes the shortest "
            f"ripples grow fastest. {_ADVICE} Set front.surface_tension = 0."
        )
    behind = np.append(
        problem.samples["inside"][species.name][1], capacity_of(species, problem) or held
    )
    if not front.has_tension and (kappa * (behind - held) < 0).any():
        fix = "Add front.surface_tension." if kappa < 0 else "Use a 1D shape."
        return (
            "This problem is ill-posed without surface tension: on a receding Stefan front the "
            f"shortest ripples grow fastest. {_ADVICE} {fix}"
        )
    return None


def _density_warning(problem: Problem) -> str | None:
    """Return a warning if the shortest ripples grow on a front with V = f(u).

    They grow at the rate -f'(u) f(u) u / D, with u at the front.
    """
    from freefront.phaseplane import waves_of

    front, name = problem.equations.front, problem.equations.names[0]
    f, at = front.velocity, dict(problem.samples["front"])
    if f is None or name not in f.variables or front.has_tension or front.follows_gradient:
        return None
    found = waves_of(problem.equations, problem.region.outward)
    if waves := [wave for wave in found.waves if wave.stable]:
        at[name] = np.array([wave.front_density for wave in waves])
    if front.fixes_density or not np.any(f.derivative(name).at(at) * f.at(at) * at[name] < 0):
        return None
    return (
        "This problem is ill-posed without surface tension: the front slows where it is denser, "
        f"so ripples grow however short they are. {_ADVICE} Add front.surface_tension."
    )
