"""The check of the installed DOLFINx and PETSc, and the uses of their raw interfaces.

Check this module and `meshes/cellwise.py` on an upgrade. Importing it loads neither library.
 Start PETSc before calling its functions.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import SolveError

DOLFINX_SERIES = (0, 11)
HOW_TO_REPLACE = (
    # The wheel would shadow a DOLFINx that is there, and break whatever else uses it.
    "Install DOLFINx 0.11 with MUMPS and a PETSc for real numbers, by whatever installed this "
    "one, and do not put pip's wheel over it. With conda, ask for `fenics-dolfinx=0.11 "
    "'petsc=*=real*'`. Or run `make setup` in a clone of freefront, which makes its own."
)


def check_stack() -> None:
    """Raise a SolveError that names the fix, if this DOLFINx or PETSc cannot be used."""
    if fault := _fault():
        raise SolveError(f"{fault}. {HOW_TO_REPLACE}")
    if _series() > DOLFINX_SERIES:
        message = f"freefront is tested with DOLFINx 0.11, and this is {describe_stack()}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def describe_stack() -> str:
    """Return the versions of DOLFINx and PETSc, for a message."""
    import dolfinx
    from petsc4py import PETSc

    return f"{dolfinx.__version__}, with PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}"


def _series() -> tuple[int, ...]:
    import dolfinx

    return tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2]))


def _fault() -> str | None:
    import dolfinx
    from petsc4py import PETSc

    if _series() < DOLFINX_SERIES:
        return f"DOLFINx {dolfinx.__version__} is too old"
    if not dolfinx.has_petsc4py:
        return "this DOLFINx was built without PETSc"
    scalar = np.dtype(PETSc.ScalarType)
    if scalar.kind == "c":
        return "this PETSc was built for complex numbers"
    if scalar != np.float64:
        return f"this PETSc was built for {scalar} numbers, and not for double precision"
    return None


def petsc_build() -> dict[str, list[str]] | None:
    """Return the compiler's settings for C code that calls PETSc, or None if it has no headers."""
    import petsc4py

    config = petsc4py.get_config()
    roots = [Path(config["PETSC_DIR"]), Path(config["PETSC_DIR"], config["PETSC_ARCH"])]
    if not (config["PETSC_DIR"] and (roots[0] / "include" / "petscts.h").exists()):
        return None
    libraries = str(roots[1] / "lib")
    return {
        "include_dirs": [str(root / "include") for root in roots],
        "libraries": ["petsc", "mpi"],
        "library_dirs": [libraries],
        "runtime_library_dirs": [libraries],
    }


def kernel_addresses(compiled: Any, kind: int, tag: int) -> tuple[list[int], list[Any]]:
    """Return the C functions of one integral of a compiled form, and the coefficients they read.

    This reads the `ufcx_form` structure that FFCx's ufcx.h defines.
    """
    form, cast = compiled.ufcx_form, compiled.module.ffi.cast
    addresses = [
        int(cast("uintptr_t", form.form_integrals[index].tabulate_tensor_float64))
        for index in range(form.form_integral_offsets[kind], form.form_integral_offsets[kind + 1])
        if form.form_integral_ids[index] == tag
    ]
    positions = (form.original_coefficient_positions[i] for i in range(form.num_coefficients))
    return addresses, [compiled.ufl_form.coefficients()[position] for position in positions]


class CoefficientPacker:
    """A quick source of a form's coefficients cell by cell, as its kernels read them.

    On a large mesh DOLFINx takes longer to pack them, in fresh memory, than the residual's kernels
    take to run. So it packs only their numbers, once, and the values are then gathered by those.
    That takes its packing to be a plain gather.
    """

    def __init__(self, form: Any, functions: Sequence[Any]) -> None:
        import dolfinx

        self._arrays = [function.x.array for function in functions]
        kept, first = [array.copy() for array in self._arrays], 0
        for array in self._arrays:
            array[:] = first + np.arange(len(array))
            first += len(array)
        self._tables: dict[Any, np.ndarray] = dolfinx.fem.pack_coefficients(form)
        self._places = [table.astype(np.intp) for table in self._tables.values()]
        for array, values in zip(self._arrays, kept, strict=True):
            array[:] = values

    def __call__(self) -> dict[Any, np.ndarray]:
        values = np.concatenate(self._arrays)
        for table, places in zip(self._tables.values(), self._places, strict=True):
            values.take(places, out=table, mode="wrap")  # which, unlike "raise", makes no copy
        return self._tables
