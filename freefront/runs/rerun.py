"""Solve a case again, at another tolerance, to see which digits of its result hold.

The tolerance bounds the error of each step and cell. What that comes to in the end depends on the
problem: a seed's growth, an unstable wave and a sharp edge all make more of it.
"""

from importlib.util import find_spec

from freefront.interrupts import Signals
from freefront.model.records import Outcome
from freefront.results.result import Result
from freefront.runs.run import Observer, run

_FACTOR = 10.0
_LOOSEST = 2e-3  # a looser run's error no longer follows its tolerance
_TIGHTEST = 5e-11  # a tighter run meets round-off
_LONG = 250  # rows of history. A tighter run is the better judge, but would double a long wait


def second_opinion(result: Result) -> Result | None:
    """None for a run that did not finish, and in 2D and 3D, where it would take too long."""
    problem = result.case.problem
    if problem.region.meshed or result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
        return None
    if not find_spec("dolfinx"):  # a result can be read where nothing can be solved
        return None
    tolerances = [problem.tolerance / _FACTOR, problem.tolerance * _FACTOR]
    if len(result.history) > _LONG:
        tolerances.reverse()
    for tolerance in (each for each in tolerances if _TIGHTEST < each < _LOOSEST):
        case = result.case.updated({"solver.tolerance": tolerance, "solver.petsc": {}})
        with Signals() as signals:
            other = run(case, None, Observer(), signals)
        if other.outcome is not Outcome.FAILED:
            return None if other.outcome is Outcome.INTERRUPTED else other
    return None
