"""Finite elements for populations with a moving edge.

The names listed here, and those that `freefront.phaseplane` lists, are the public interface.
Importing them loads no DOLFINx, PETSc, MPI or VTK; the first solve does.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from freefront import _clone  # noqa: F401 (it must come before the subpackages that it finds)
from freefront.api import Result, load, solve
from freefront.errors import InputError, SolveError
from freefront.inputs.case import Case
from freefront.inputs.case.files import read_case
from freefront.model.records import Behaviour, Outcome
from freefront.model.sections import (
    Domain,
    Fit,
    Front,
    Initial,
    Model,
    Rear,
    Solver,
    Species,
    Stop,
    Time,
    Track,
    Units,
    Wall,
)
from freefront.runs.sweeping import Sweep, sweep
from freefront.version import __version__

if TYPE_CHECKING:
    from freefront.fitting.fit import Likelihood, fit
    from freefront.fitting.result import FitResult

__all__ = [
    "Behaviour",
    "Case",
    "Domain",
    "Fit",
    "FitResult",
    "Front",
    "Initial",
    "InputError",
    "Likelihood",
    "Model",
    "Outcome",
    "Rear",
    "Result",
    "SolveError",
    "Solver",
    "Species",
    "Stop",
    "Sweep",
    "Time",
    "Track",
    "Units",
    "Wall",
    "__version__",
    "fit",
    "load",
    "read_case",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> object:
    """Return a name of the fitting package, which is loaded on first use as it is slow."""
    if name not in ("FitResult", "Likelihood", "fit"):
        raise AttributeError(f"module 'freefront' has no attribute {name!r}")
    return getattr(import_module("freefront.fitting.fit"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
