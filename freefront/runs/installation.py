"""Whether the solver is installed. DOLFINx may come from pip, conda or a cluster's modules."""

import sys
from importlib.util import find_spec

from freefront.errors import SolveError

HOW_TO_INSTALL = (
    "If a conda environment or a cluster module has DOLFINx 0.11, activate it and install "
    "freefront there. Otherwise, on Linux x86-64, run `pip install 'dolfinx-solver-real==0.11.*'`; "
    "elsewhere, use environment.yml or Docker."
)


def has_dolfinx() -> bool:
    return bool(sys.modules.get("dolfinx") or find_spec("dolfinx"))


def require_dolfinx() -> None:
    if not has_dolfinx():
        raise SolveError(f"solving needs DOLFINx, which is not installed. {HOW_TO_INSTALL}")
