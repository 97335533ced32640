"""Hand a system's residual and Jacobian to PETSc, through the compiled code in callbacks.c."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import numpy as np
from petsc4py import PETSc

from freefront.errors import SolveError
from freefront.fem.compiling import compile_c, stopwatch
from freefront.model.problem import Array

_NEWTON_SHARE = 0.03  # of the error allowed in a step, so that what is left does not add up
_SOURCES = ("callbacks.h", "callbacks.c", "order.c", "steps.c", "kernels.c")
_C_TYPES = {np.dtype(float): "double[]", np.dtype(np.intc): "int[]", np.dtype("i8"): "int64_t[]"}
_PYTHON_ERROR = 101  # PETSC_ERR_PYTHON


class Reuse(NamedTuple):
    """A Jacobian and its factors are kept until one of these is passed. By default, never."""

    shift_drift: float = 1.0
    """The factor by which the shift, about 1/step, may differ from the one that it was made for."""
    most_iterations: int = 0
    """In one solve."""
    most_uses: int = 0
    by_updates: bool = False
    """Whether convergence is judged by successive updates, which saves a residual. On one rank."""
    lead: float = 1.0
    """When steps have outgrown a matrix, the next is made for steps this much longer still."""


class Callbacks(NamedTuple):
    """A Residual and a Jacobian as callbacks.h declares them, and the pointer that they take."""

    residual: Any
    jacobian: Any
    system: Any
    errors: list[BaseException]
    """What they raised, if they are Python."""


class System(Protocol):
    """F(t, x, x') = 0. Arrays hold this rank's own entries."""

    matrix: PETSc.Mat
    reuse: Reuse
    options: Mapping[str, str]
    """For PETSc's solvers of that matrix."""

    def callbacks(self) -> Callbacks: ...


@cache
def native() -> Any:
    """The compiled module, with CFFI's `ffi` and `lib`."""
    return connected(*(Path(__file__).with_name(name) for name in _SOURCES))


def connected(header: Path, *bodies: Path) -> Any:
    """C code whose `connect_to` has found what it needs in the libraries that petsc4py loaded."""
    with stopwatch:
        module = compile_c(header.read_text(), "".join(body.read_text() for body in bodies))
    if module.lib.connect_to(PETSc.__file__.encode()):
        raise SolveError(f"PETSc's functions or its BLAS cannot be found through {PETSc.__file__}.")
    return module


def pointer(array: np.ndarray) -> Any:
    """Which keeps the array alive, for as long as it is itself kept."""
    return native().ffi.from_buffer(_C_TYPES[array.dtype], array)


def python_callbacks(
    size: int,
    residual: Callable[[float, Array, Array, Array], None],
    jacobian: Callable[[float, Array, Array, float], None],
) -> Callbacks:
    """For residual(t, x, rate, out), and jacobian(t, x, rate, shift), which fills the matrix."""
    ffi, errors = native().ffi, list[BaseException]()

    def array(values: Any) -> Array:
        return np.frombuffer(ffi.buffer(values, size * ffi.sizeof("double")))

    def call_residual(system: Any, t: float, x: Any, rate: Any, out: Any) -> int:
        residual(t, array(x), array(rate), array(out))
        return 0

    def call_jacobian(system: Any, t: float, x: Any, rate: Any, shift: float, matrix: Any) -> int:
        jacobian(t, array(x), array(rate), shift)
        return 0

    guard = {"error": _PYTHON_ERROR, "onerror": lambda kind, error, trace: errors.append(error)}
    return Callbacks(
        ffi.callback("Residual", call_residual, **guard),
        ffi.callback("Jacobian", call_jacobian, **guard),
        ffi.NULL,
        errors,
    )


class Newton:
    """The state that the callbacks of one TS share. It must outlive every step."""

    def __init__(
        self,
        ts: PETSc.TS,
        system: System,
        reuse: Reuse,
        start: Array,
        origin: float,
        earliest: float,
        latest: float,
    ) -> None:
        self._ts, self._system, self._callbacks = ts, system, system.callbacks()
        self._x, self.rate = np.zeros_like(start), np.zeros_like(start)
        self._work, self.scratch = (ts.getSolution().duplicate() for _ in range(2))
        self._fields = {
            **dict(zip(("residual", "jacobian", "system"), self._callbacks, strict=False)),
            **reuse._asdict(),
            "size": len(start),
            "origin": origin,
            "earliest": earliest,
            "latest": latest,
            "start": pointer(start),
            "x": pointer(self._x),
            "rate": pointer(self.rate),
            "allowed": handle(ts.getTolerances()[1]),
            "scratch": handle(self.scratch),
            "share": _NEWTON_SHARE,
        }
        self._state = native().ffi.new("Newton *", self._fields)

    def attach(self) -> None:
        objects = map(handle, (self._ts, self._work, self._system.matrix))
        if code := native().lib.attach(*objects, self._state):
            raise SolveError(f"PETSc refused its callbacks, with error {code}")

    def raise_own_error(self) -> None:
        if self._callbacks.errors:
            raise self._callbacks.errors.pop()


def handle(petsc_object: Any) -> Any:
    return native().ffi.cast("void *", petsc_object.handle)
