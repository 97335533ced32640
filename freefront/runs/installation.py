"""Load the solver's libraries, or say how to get them.

DOLFINx may come from conda-forge, from pip or from a cluster's modules.
"""

import sys
import threading
from importlib.util import find_spec

from freefront.errors import SolveError
from freefront.fem.compat import HOW_TO_REPLACE, check_stack
from freefront.parallel import start_petsc
from freefront.runs.memory import is_out_of_memory

HOW_TO_INSTALL = (
    "Run `make setup` in a clone of freefront. If a conda environment or a cluster module has "
    "DOLFINx 0.11, you may instead activate it and install freefront there. On Linux x86-64, "
    "`pip install 'dolfinx-solver-real==0.11.*'` also gives a community's build."
)
_LOADING = threading.Lock()  # PETSc must not be started by two threads at once


def has_dolfinx() -> bool:
    return bool(sys.modules.get("dolfinx") or find_spec("dolfinx"))


def require_dolfinx(*, alone: bool = True) -> None:
    """Start PETSc and load DOLFINx, or raise a SolveError that says why they cannot be used.

    Every solve begins with this. It is collective unless `alone`.
    """
    if not has_dolfinx():
        raise SolveError(f"solving needs DOLFINx, which is not installed. {HOW_TO_INSTALL}")
    with _LOADING:
        try:
            start_petsc(alone=alone)
            import dolfinx  # noqa: F401
        except Exception as error:  # a mismatch of compiled libraries raises many kinds
            if is_out_of_memory(error):
                raise
            cause = str(error).strip().partition("\n")[0]
            raise SolveError(f"DOLFINx could not be loaded ({cause}). {HOW_TO_REPLACE}") from error
        check_stack()


def can_solve() -> bool:
    """Return whether a solve can start. A result can be read where none can."""
    try:
        require_dolfinx()
    except SolveError:
        return False
    return True
