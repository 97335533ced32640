"""Solve a case again, more loosely, to see which digits of its result hold.

The tolerance bounds the error of each step and cell. What that comes to in the end depends on the
problem: a seed's growth, an unstable wave and a sharp edge all make more of it.
"""

from importlib.util import find_spec

from freefront.interrupts import Signals
from freefront.model.records import Outcome
from freefront.results.result import Result
from freefront.runs.run import Observer, run

_FACTOR = 10.0
_LOOSEST = 1e-3  # a looser run's error no longer follows its tolerance, so a tighter one is made


def second_opinion(result: Result) -> Result | None:
    """None for a run that did not finish, and in 2D and 3D, where it would take too long."""
    problem = result.case.problem
    if problem.region.meshed or result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
        return None
    if not find_spec("dolfinx"):  # a result can be read where nothing can be solved
        return None
    looser, tighter = problem.tolerance * _FACTOR, problem.tolerance / _FACTOR
    for tolerance in [looser, tighter] if looser <= _LOOSEST else [tighter]:
        case = result.case.updated({"solver.tolerance": tolerance, "solver.petsc": {}})
        with Signals() as signals:
            other = run(case, None, Observer(), signals)
        if other.outcome is not Outcome.FAILED or tolerance == tighter:
            break
    return None if other.outcome in (Outcome.FAILED, Outcome.INTERRUPTED) else other
