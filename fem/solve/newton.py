"""The residual, the lagged Jacobian and the convergence test that PETSc's SNES calls in a step."""

import math
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.fem.solve.system import JacobianLag, System, scaled_norm
from freefront.model.problem import Array

NEWTON_SHARE = 0.03
"""The share of a step's allowed error that Newton's method may leave, as what is left adds up."""
SLOW_CONTRACTION = 0.4
"""A Jacobian with which the error falls by less than this factor is made anew."""
# On a new mesh, stiff transients fill the residual for so many steps. With an old Jacobian their
# first fall says little of the error that is left in the rest.
_EARLY_STEPS = 5
_REASONS = PETSc.SNES.ConvergedReason


class Clock(NamedTuple):
    """The time that laws see: `origin` plus the time elapsed, kept between two switches."""

    origin: float = 0.0
    earliest: float = -math.inf
    latest: float = math.inf

    def at(self, elapsed: float) -> float:
        return min(max(self.origin + elapsed, self.earliest), self.latest)


class Newton:
    """The callbacks for one system. PETSc holds the unknowns as changes since `start`."""

    def __init__(
        self, system: System, lag: JacobianLag, clock: Clock, start: Array, allowed: Array
    ) -> None:
        self._system, self._lag, self._clock = system, lag, clock
        self._start, self._allowed = start, allowed
        self._comm = system.matrix.getComm().tompi4py()
        self.rate = np.zeros_like(start)
        """The x' at which the residual was last evaluated."""
        self._shift = self._factored_shift = 0.0
        self._iterations = self._uses = self._steps_taken = 0
        self._norm = self._fall = self._update = self._contraction = 0.0

    def attach(self, ts: PETSc.TS) -> None:
        ts.setIFunction(self._residual, self._system.matrix.createVecLeft())
        ts.setIJacobian(self._jacobian, self._system.matrix)
        ts.getSNES().setConvergenceTest(self._convergence)
        if self._lag.by_updates:
            ts.getSNES().setLineSearchPreCheck(self._scale_update)

    def _residual(
        self, ts: PETSc.TS, t: float, change: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        self.rate[:] = rate.array_r
        x = self._start + change.array_r
        self._system.residual(self._clock.at(t), x, self.rate, out.array_w)

    def _jacobian(
        self, ts: PETSc.TS, t: float, change: PETSc.Vec, rate: PETSc.Vec, shift: float, *_: object
    ) -> None:
        """Renew the matrix if it is too old. An old one conserves mass as exactly as a new one."""
        lag, factored, self._steps_taken = self._lag, self._factored_shift, ts.getStepNumber()
        self._iterations = self._iterations + 1 if shift == self._shift else 1
        self._shift, self._uses = shift, self._uses + 1
        is_near = factored < lag.shift_drift * shift and shift < lag.shift_drift * factored
        if is_near and self._iterations <= lag.most_iterations and self._uses <= lag.most_uses:
            return
        self._factored_shift = shift / lag.lead if factored >= lag.shift_drift * shift else shift
        self._iterations = self._uses = 1
        x = self._start + change.array_r
        self._system.jacobian(self._clock.at(t), x, rate.array_r, 1.0, self._factored_shift)

    def _scale_update(self, change: PETSc.Vec, update: PETSc.Vec) -> bool:
        """Halve the error that comes of a matrix made for another shift, as CVODE does.

        Such a matrix is right for the stiff modes, and wrong by the ratio of shifts for the rest.
        """
        update.scale(2 * self._factored_shift / (self._factored_shift + self._shift))
        before, self._update = self._update, self._size(update)
        self._contraction = self._update / before if before else math.nan
        return True

    def _size(self, update: PETSc.Vec) -> float:
        return scaled_norm(update.array_r, self._allowed, self._comm)

    def _convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Stop once the error left, which is the last update times the contraction, is small."""
        is_lagged = self._lag.by_updates and self._uses > 1
        if iteration and is_lagged and self._updates_have_converged():
            return _REASONS.CONVERGED_SNORM_RELATIVE
        self._fall, self._norm = norms[-1] / self._norm if iteration else 0.0, norms[-1]
        if not iteration:
            self._update = 0.0
        if not math.isfinite(self._norm):
            return _REASONS.DIVERGED_FUNCTION_DOMAIN
        if not self._norm:
            return _REASONS.CONVERGED_FNORM_ABS
        if not iteration or is_lagged:
            return _REASONS.ITERATING
        update = self._update if self._lag.by_updates else self._size(snes.getSolutionUpdate())
        is_early = iteration == 1 and self._steps_taken < _EARLY_STEPS and self._uses > 1
        is_solved = update * (1.0 if is_early else min(self._fall, 1.0)) < NEWTON_SHARE
        return _REASONS.CONVERGED_SNORM_RELATIVE if is_solved else _REASONS.ITERATING

    def _updates_have_converged(self) -> bool:
        """Return whether two updates show convergence. Unlike a residual, they see faint tails."""
        contraction = self._contraction
        if math.isnan(contraction):
            return False
        if max(contraction, self._fall) > SLOW_CONTRACTION:
            self._uses = self._lag.most_uses
            return False
        return self._update * contraction < NEWTON_SHARE * (1 - contraction)
