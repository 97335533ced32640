"""The unknowns that have no time derivative, solved for while all the others stand still.

A time step can start only from a state that meets every equation without a derivative. So this is
done at the start, after each event, and on each new mesh whose first steps are checked.
"""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from freefront.fem.solve.options import configure
from freefront.fem.solve.system import System
from freefront.model.problem import Array

_OPTIONS = {
    "snes_max_it": "40",
    "ksp_type": "preonly",
    "pc_type": "lu",
}
_SHARE = 1e-3  # of the tolerance: an update this small leaves only its square
_ROUND_OFF = 1e-8  # a smaller update that no longer halves is only round-off
_FAINT = 1e-9  # of its natural unit: a smaller field is measured against this
# A search in pseudo-time goes from the first step to the last, by these factors.
_FIRST_STEP, _LAST_STEP, _LEAST_STEP, _LONGER, _SHORTER = 1e-3, 1e12, 1e-14, 8.0, 0.2
_ROUGH = 1e-4  # the accuracy of those steps, which only lead the way
_MOST_STEPS = 300
_REASONS = PETSc.SNES.ConvergedReason


class Equilibrium:
    """The equations of some unknowns of a system at one time. Its methods are collective.

    `fields` are the places of the unknowns whose convergence is judged, in groups of one size.
    `free` has those and any others to solve for. `masses` weighs each in a step of pseudo-time.
    """

    def __init__(
        self,
        system: System,
        t: float,
        free: np.ndarray,
        fields: Sequence[np.ndarray],
        masses: Array,
    ) -> None:
        self._system, self._t, self._fields, self._masses = system, t, fields, masses
        self._is_fixed = np.ones(len(masses), bool)
        self._is_fixed[free] = False
        self._comm = system.matrix.getComm().tompi4py()
        self._rate = self._last = self._reached = np.zeros(len(masses))
        self._shift = self._accuracy = self._update = 0.0

    def by_newton(self, x: Array, tolerance: float) -> Array | None:
        """Return the solution that Newton's method finds from x, if it does."""
        if (found := self._solved(x, 0.0, _SHARE * tolerance)) is not None:
            return found
        # Whole updates can leap a ramp for ever. A line search gets near, but fails at round-off.
        self._solved(x, 0.0, _SHARE * tolerance, search="bt")
        return self._solved(self._reached, 0.0, _SHARE * tolerance)

    def by_relaxation(self, x: Array, tolerance: float) -> tuple[Array, bool]:
        """Return where the fields come to rest if they diffuse from x, and whether they do.

        Implicit steps grow until they are Newton's method (Kelley and Keyes, 1998).
        """
        step = _FIRST_STEP
        for _ in range(_MOST_STEPS):
            if step > _LAST_STEP or step < _LEAST_STEP:
                break
            found = self._solved(x, 1 / step, _ROUGH)
            x, step = (x, step * _SHORTER) if found is None else (found, step * _LONGER)
        found = self.by_newton(x, tolerance) if step > _LAST_STEP else None
        return (x, False) if found is None else (found, True)

    def _solved(
        self, x: Array, shift: float, accuracy: float, search: str = "basic"
    ) -> Array | None:
        self._last, self._shift, self._accuracy, self._update = x, shift, accuracy, np.inf
        matrix, self._reached = self._system.matrix, (found := x.copy())
        solution = PETSc.Vec().createWithArray(found, matrix.getSizes()[0], comm=matrix.getComm())
        snes = PETSc.SNES().create(matrix.getComm())
        try:
            snes.setFunction(self._residual, solution.duplicate())
            snes.setJacobian(self._jacobian, matrix)
            configure(snes, {**self._system.options, **_OPTIONS, "snes_linesearch_type": search})
            snes.setConvergenceTest(self._convergence)
            snes.solve(None, solution)
            return found if snes.getConvergedReason() > 0 else None
        finally:
            snes.destroy()

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        values = out.array_w
        self._system.residual(self._t, x.array_r, self._rate, values)
        if self._shift:
            values += self._shift * self._masses * (x.array_r - self._last)
        values[self._is_fixed] = 0.0

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *_: object) -> None:
        matrix = self._system.matrix
        self._system.jacobian(self._t, x.array_r, self._rate, 1.0, 0.0)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        rows = matrix.getOwnershipRange()[0] + np.flatnonzero(self._is_fixed)
        matrix.zeroRows(rows.astype(PETSc.IntType), 1.0)
        if self._shift:
            (diagonal := x.duplicate()).array_w[:] = self._shift * self._masses
            matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)

    def _convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if not np.isfinite(norms[-1]):
            return _REASONS.DIVERGED_FUNCTION_DOMAIN
        if not norms[-1]:
            return _REASONS.CONVERGED_FNORM_ABS
        if not iteration:
            return _REASONS.ITERATING
        vectors = snes.getSolutionUpdate().array_r, snes.getSolution().array_r
        sizes = np.array([[abs(v[at]).max(initial=0.0) for at in self._fields] for v in vectors])
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        before, self._update = self._update, (sizes[0] / (sizes[1] + _FAINT)).max()
        is_solved = self._update < self._accuracy or before / 2 < self._update < _ROUND_OFF
        return _REASONS.CONVERGED_SNORM_RELATIVE if is_solved else _REASONS.ITERATING
