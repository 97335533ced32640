"""The 1D system, accelerated by running the form's compiled kernels directly.

A 1D mesh has so few cells that building DOLFINx's mesh and calling its assembler cost far more than
the arithmetic. The entries are the same as those of `IntervalSystem`.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

import ffcx.codegeneration
import numpy as np
from petsc4py import PETSc

from freefront.fem.compat import kernel_addresses
from freefront.fem.interval.integrals import Integral, ModelForms
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.system import LAGGED, IntervalSystem
from freefront.fem.physics.laws import Inputs
from freefront.fem.solve.assembly import CompiledForms
from freefront.fem.solve.compiling import accelerator
from freefront.fem.solve.system import JacobianLag, KernelAddresses
from freefront.model.problem import Array


@cache
def library() -> Any:
    """Return the compiled module, or None if it cannot be built."""
    folder = ffcx.codegeneration.get_include_path()
    return accelerator(
        Path(__file__).with_suffix(".c"), "#include <ufcx.h>\n", include_dirs=[folder]
    )


def fastest_system(
    forms: ModelForms, mesh: IntervalMesh, lag: JacobianLag = LAGGED
) -> IntervalSystem:
    return (KernelSystem if library() else IntervalSystem)(forms, mesh, lag)


def addresses_of(prefix: str, context: Any) -> KernelAddresses:
    """Return those of the library's residual and Jacobian whose names have this prefix."""
    ffi, lib = library().ffi, library().lib
    functions = (ffi.addressof(lib, f"{prefix}_{name}") for name in ("residual", "jacobian"))
    return KernelAddresses(*(int(ffi.cast("uintptr_t", each)) for each in (*functions, context)))


def _pointer(array: np.ndarray) -> Any:
    """Return a pointer, which keeps the array alive for as long as it is itself kept."""
    return library().ffi.from_buffer("double[]" if array.dtype == float else "int[]", array)


class KernelSystem(IntervalSystem):
    """An `IntervalSystem` whose residual and Jacobian are assembled in C."""

    def _new_matrix(self) -> PETSc.Mat:
        ffi, size, self._kept = library().ffi, self._size, list[Any]()
        batches = ffi.new("Batch[]", [self._batch(integral) for integral in self._integrals])
        most = sum(each.unknowns.size * each.unknowns.shape[1] for each in self._integrals)
        sizes = most, size + 1, most, 2 * (most + size)
        slots, starts, columns, work = (np.empty(count, np.intc) for count in sizes)
        self._kept += (fields := [batches, _pointer(self._rows), _pointer(slots)])
        self._assembler = ffi.new("Assembler *", [size, len(batches), *fields])
        arrays = map(_pointer, (starts, columns, work))
        library().lib.lay_out(self._assembler, self._mesh.first_balance, *arrays)
        self.addresses = addresses_of("assemble", self._assembler)
        self._entries = np.zeros(starts[-1])
        indices = (each.astype(PETSc.IntType) for each in (starts, columns[: starts[-1]]))
        csr = *indices, self._entries
        return PETSc.Mat().createAIJWithArrays(size, csr, comm=PETSc.COMM_SELF)

    def _batch(self, integral: Integral) -> list[Any]:
        compiled, unknowns = integral.forms.compiled, integral.unknowns
        kernels = _kernels(compiled, integral.kind.value, integral.tag)
        constants = Inputs.values(integral.forms.numbers.values, integral.inputs)
        arrays = [*map(_pointer, (unknowns, integral.corners, constants))]
        self._kept += kernels, arrays
        sizes = *unknowns.shape, integral.corners.size // len(unknowns)
        return [*kernels[:2], *sizes, *arrays, integral.facets]

    def residual(self, t: float, x: Array, xdot: Array, out: Array) -> None:
        library().lib.assemble_residual(self._assembler, t, *map(_pointer, (x, xdot, out)))

    def jacobian(self, t: float, x: Array, xdot: Array, a: float, b: float) -> None:
        state, entries = map(_pointer, (x, xdot)), _pointer(self._entries)
        library().lib.assemble_jacobian(self._assembler, t, *state, a, b, entries)
        self.matrix.assemble()


@lru_cache(maxsize=1024)
def _kernels(forms: CompiledForms, kind: int, tag: int) -> list[Any]:
    """Return the residual's and the Jacobian's for one integral, and then what they point to."""
    ffi, found, kept = library().ffi, [], []
    for form in (forms.residual, forms.jacobian):
        addresses, coefficients = kernel_addresses(form, kind, tag)
        kept.append(ffi.new("uintptr_t[]", addresses))
        are_rates = [coefficient is forms.symbols.rates for coefficient in coefficients]
        found.append(ffi.new("Kernels *", [len(addresses), len(are_rates), kept[-1], are_rates]))
    return found + kept
