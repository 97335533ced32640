"""Finite elements for populations with a moving edge.

The names listed here, and those that `freefront.phaseplane` lists, are the public interface.
Importing them loads no DOLFINx, PETSc, MPI or VTK; the first solve does.
"""

from freefront.errors import InputError, SolveError
from freefront.fitting.fit import Likelihood, fit
from freefront.fitting.result import FitResult
from freefront.inputs.case import Case
from freefront.inputs.casefile import read_case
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
from freefront.results.result import Result
from freefront.results.storage import load
from freefront.runs.run import solve
from freefront.runs.sweeping import Sweep, sweep
from freefront.version import __version__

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
