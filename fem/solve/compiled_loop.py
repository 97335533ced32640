"""The loop over time steps in C, compiled against PETSc's headers where the stack has them."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.errors import SolveError
from freefront.fem.compat import petsc_build
from freefront.fem.solve import loop, newton, order
from freefront.fem.solve.compiling import accelerator
from freefront.fem.solve.loop import StepRules
from freefront.fem.solve.options import why_no_step
from freefront.fem.solve.system import JacobianLag, System
from freefront.model.problem import Array

_CONSTANTS = {
    loop: "EVEN_STEPS STRETCH EASY_STRETCH SHORTEST_SHARE SHORTEST",
    newton: "NEWTON_SHARE SLOW_CONTRACTION",
    order: "LOW_ORDER HIGHEST_ORDER MOST_GROWTH SAFETY WOBBLE SOON MOST_PATIENCE",
}


@cache
def library() -> Any:
    """Return the compiled module, or None if it cannot be built."""
    if not (build := petsc_build()):
        return None
    defines = [
        f"#define {name} {str(getattr(module, name)).strip('()')}\n"
        for module, names in _CONSTANTS.items()
        for name in names.split()
    ]
    return accelerator(
        Path(__file__).with_suffix(".c"),
        "#include <petscts.h>\n" + "".join(defines),
        "typedef ... *TS; typedef ... *Vec; typedef ... *Mat;",
        **build,
    )


class CompiledLoop:
    """The same steps as `PlainLoop` takes, for a system on one rank that has C kernels."""

    def __init__(self, ts: PETSc.TS, time: float, rules: StepRules) -> None:
        self._ts, self._rules, self._ffi, self._lib = ts, rules, library().ffi, library().lib
        fields = {
            "ts": self._ffi.cast("TS", ts.handle),
            "progress": [time, time],
            "orders": {"order": order.LOW_ORDER, "most_growth": rules.most_growth},
            "chooses_order": rules.chooses_order,
            "is_watched": rules.is_watched,
        }
        self._loop = self._ffi.new("Loop *", fields)
        self.progress = self._loop.progress

    def attach(
        self, system: System, lag: JacobianLag, start: Array, change: Array, allowed: Array
    ) -> None:
        ffi, size, rows, orders = self._ffi, len(start), order.HIGHEST_ORDER + 2, self._loop.orders
        self.rate = np.zeros(size)
        arrays = start, allowed, np.zeros(2 * size), self.rate, change, np.zeros((size + 1) * rows)
        # C holds only addresses, so all that they point to is kept here.
        self._system, self._arrays = system, [ffi.from_buffer("double[]", a) for a in arrays]
        *of_newton, self._loop.change, table = self._arrays
        orders.allowed, orders.table, orders.spans = of_newton[1], table, table + size * rows
        orders.size, orders.known = size, 0
        assert system.addresses
        kernels = map(ffi.cast, ("Residual *", "Jacobian *", "void *"), system.addresses)
        fields = [*kernels, lag, self._rules.clock, size, self._rules.is_watched, *of_newton]
        self._newton, work = ffi.new("Newton *", fields), system.matrix.createVecLeft()
        handles = ffi.cast("Vec", work.handle), ffi.cast("Mat", system.matrix.handle)
        _check(self._lib.attach(self._loop.ts, *handles, self._newton))

    def take_steps(
        self, until: float, longest: float, count: int, ends: np.ndarray, reach: float
    ) -> None:
        places = self._ffi.from_buffer("int[]", ends)
        code = self._lib.take_steps(self._loop, until, longest, count, places, len(ends), reach)
        if code < 0:
            raise SolveError(loop.SHRANK if code == self._lib.SHRANK else why_no_step(self._ts))
        _check(code)

    def transfer_history(self, system: System, transfer: Callable[[Array], Array]) -> None:
        """Take the vectors that BDF keeps, a row for each, to the mesh of another system."""
        ffi, like = self._ffi, system.matrix.createVecRight()
        rows = np.empty((self._lib.MOST_HISTORY, len(self.rate)))
        fields = [0, rows.shape[1], ffi.from_buffer("double[]", rows), ffi.cast("Vec", like.handle)]
        history = ffi.new("History *", fields)
        _check(self._lib.take_history(self._loop.ts, history))
        rows = np.ascontiguousarray(transfer(rows[: history.count]))
        history.size, history.rows = rows.shape[1], ffi.from_buffer("double[]", rows)
        _check(self._lib.put_history(history))


def _check(code: int) -> None:
    if code:
        raise PETSc.Error(code)
