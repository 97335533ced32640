"""Check that the installed DOLFINx and PETSc are builds that freefront can solve with.

Importing this module loads neither of them. Start PETSc before calling its functions.
"""

import re
import warnings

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
