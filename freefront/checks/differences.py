"""The finite-difference scheme of Weatherley, Jenner and Dallaston, to check the solver against.

The interval from the wall to the front L is mapped to 0 <= rho <= 1 and given evenly spaced
nodes. With l = L - wall and x = wall + rho l, in d dimensions,

    U_t = (D U_r)_r / l^2 + ((d - 1) D / x + rho L') U_r / l + R(U).

Derivatives are central differences. With D = 1 and d = 1 these are the paper's equations, ghost
nodes included. Nothing here but the model is shared with the finite elements.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, quad_vec, solve_ivp

from freefront.errors import InputError, SolveError
from freefront.model.problem import Array, Problem
from freefront.model.records import Outcome, Profile, Reading
from freefront.model.scales import Scales

MAX_STEPS = 20_000
_SPHERE = {1: 1.0, 2: 2 * math.pi, 3: 4 * math.pi}
_LAST_GAP = 1e-6


@dataclass(frozen=True)
class GridSolution:
    """The state at each saved time that was reached, and at the moment of an early end."""

    outcome: Outcome
    readings: tuple[Reading, ...]
    profiles: tuple[Profile, ...]


def solve_on_grid(
    problem: Problem, nodes: int, rtol: float = 1e-9, atol: float = 1e-13
) -> GridSolution:
    """Solve a 1D problem with a mass-conserving front. `atol` is in its natural units."""
    scheme = _Scheme(problem.dimensionless(), nodes)
    outcomes, events = zip(*scheme.events(), strict=True)
    times = scheme.problem.times
    with np.errstate(all="ignore"):  # a trial step may overflow; the integrator then shortens it
        solution = solve_ivp(
            scheme.rates,
            (0.0, times[-1]),
            scheme.initial(),
            method=_Integrator,
            t_eval=times,
            events=events,
            jac_sparsity=scheme.sparsity(),
            rtol=rtol,
            atol=atol,
        )
    if not solution.success:
        raise SolveError(f"finite differences on {nodes:,} nodes failed: {solution.message}")
    states = list(zip(solution.t, np.transpose(solution.y), strict=True))
    outcome = Outcome.COMPLETED
    for ending, when, state in zip(outcomes, solution.t_events, solution.y_events, strict=True):
        if len(when):
            outcome = ending
            states.append((when[0], state[0]))
    return GridSolution(
        outcome,
        tuple(scheme.reading(time, state, problem.scales) for time, state in states),
        tuple(scheme.profile(time, state, problem.scales) for time, state in states),
    )


class _Integrator(BDF):
    """SciPy's counterpart of MATLAB's ode15s, made to give up rather than crawl or crash."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # SciPy asks Newton's method for sqrt(rtol) of the step's tolerance, which on a fine grid
        # is below round-off. This is the fraction that it uses at loose tolerances.
        self.newton_tol = 0.03
        self.steps = 0

    def _step_impl(self) -> tuple[bool, str | None]:
        self.steps += 1
        if self.steps > MAX_STEPS:
            return False, f"they took more than {MAX_STEPS:,} steps."
        try:
            return super()._step_impl()
        except RuntimeError as error:  # from the LU factorisation, when a law gives NaN
            return False, f"{str(error).lower()}."


class _Scheme:
    """The ordinary differential equations for the state (U_1, ..., U_N, L)."""

    def __init__(self, problem: Problem, nodes: int) -> None:
        if problem.region.meshed or problem.equations.front.fixes_density:
            raise InputError("finite differences need a 1D shape and a mass-conserving front.")
        self.problem = problem
        self.front = problem.equations.front
        self.wall, self.outward = problem.region.wall, problem.region.outward
        self.d = problem.region.dimension
        self.rho = np.linspace(0.0, 1.0, nodes)

    def speed(self, state: Array) -> float:
        curvature = self.outward * (self.d - 1) / state[-1] if self.d > 1 else 0.0
        return self.front.speed({"u": state[-2]}, curvature)

    def rates(self, time: float, state: Array) -> Array:
        equations, u, length = self.problem.equations, state[:-1], state[-1] - self.wall
        h, motion = length * self.rho[1], self.outward * self.speed(state)
        diffusivity = equations.diffusivity(u)
        slopes = np.diff(u) / h
        flux = (diffusivity[1:] + diffusivity[:-1]) / 2 * slopes
        front_flux = -u[-1] * motion
        # At each end a ghost node makes the central difference meet the boundary condition.
        diffusion = np.diff(flux, prepend=-flux[0], append=2 * front_flux - flux[-1]) / h
        front_slope = front_flux / diffusivity[-1] if diffusivity[-1] else slopes[-1]
        gradient = np.concatenate(([0.0], (slopes[1:] + slopes[:-1]) / 2, [front_slope]))
        drift = self.rho * motion
        if self.d > 1:
            drift[1:] += (self.d - 1) * diffusivity[1:] / (self.wall + self.rho[1:] * length)
            if self.wall == 0:  # at the centre, u_x / x tends to u_xx
                diffusion[0] *= self.d
        return np.append(diffusion + drift * gradient + equations.reaction(u), motion)

    def sparsity(self) -> sparse.csc_array:
        """Each rate depends on its neighbours, on the front's density and on L."""
        size = len(self.rho) + 1
        band = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(size, size - 2))
        return sparse.hstack([band, sparse.csc_array(np.ones((size, 2)))], format="csc")

    def initial(self) -> Array:
        """Means under each node's hat function. Point values would be first order at a jump."""
        start = self.problem.region.front
        x = self.wall + self.rho * (start - self.wall)

        def moments(s: float) -> Array:
            return np.outer((1 - s, s), self.problem.density((1 - s) * x[:-1] + s * x[1:]))

        (left, right), _ = quad_vec(moments, 0.0, 1.0, epsrel=1e-7, norm="max", limit=100)
        return np.concatenate(([2 * left[0]], left[1:] + right[:-1], [2 * right[-1], start]))

    def events(self) -> list[tuple[Outcome, Callable[[float, Array], float]]]:
        stop, start = self.problem.stop, self.problem.region.front
        levels = [
            (Outcome.STOPPED, -1, stop.front_position),
            (Outcome.STOPPED, -2, stop.front_density),
            (Outcome.REACHED_WALL, -1, self.wall + _LAST_GAP * (start - self.wall)),
            (Outcome.REACHED_WALL, -1, _LAST_GAP * start if self.d > 1 else None),
        ]
        return [(end, _crossing(index, level)) for end, index, level in levels if level is not None]

    def profile(self, time: float, state: Array, scales: Scales) -> Profile:
        x = self.wall + self.rho * (state[-1] - self.wall)
        ascending = slice(None, None, int(self.outward))
        return Profile(
            time * scales.time, scales.length * x[ascending], scales.density * state[:-1][ascending]
        )

    def reading(self, time: float, state: Array, scales: Scales) -> Reading:
        profile = self.profile(time, state, scales)
        weight = _SPHERE[self.d] * profile.x ** (self.d - 1)
        return Reading(
            time=float(profile.time),
            position=float(scales.length * state[-1]),
            density=float(scales.density * state[-2]),
            speed=float(scales.speed * self.speed(state)),
            mass=float(np.trapezoid(weight * profile.density, profile.x)),
            mass_error=math.nan,
            peak_density=float(profile.density.max()),
        )


def _crossing(index: int, level: float) -> Callable[[float, Array], float]:
    def distance(time: float, state: Array) -> float:
        return state[index] - level

    distance.terminal = True  # type: ignore[attr-defined]
    return distance
