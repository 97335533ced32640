"""Solve a case again, at another tolerance, to see which digits of its result hold.

The tolerance bounds the error of each step and cell. What that comes to in the end depends on the
problem: a seed's growth, an unstable wave and a sharp edge all make more of it.
"""

from collections.abc import Iterator
from typing import Any

from freefront.inputs.case import Case
from freefront.interrupts import Signals
from freefront.model.records import Outcome
from freefront.results.record import RunRecord
from freefront.runs.installation import can_solve
from freefront.runs.run import Observer, run

_FACTOR = 10.0  # and the least by which a second tolerance must differ to tell anything
# A tighter run meets round-off, and a looser one's error stops following its tolerance.
_USEFUL_TOLERANCES = (6e-11, 2e-3)
_LONG = 250  # rows of history. A tighter run is the better judge, but would double a long wait


def solved_again(
    case: Case, factor: float, limits: tuple[float, float], *, looser_first: bool = False
) -> Iterator[RunRecord]:
    """Yield runs at tolerances up to `factor` times tighter and looser, within the limits."""
    own = case.problem.tolerance
    tighter, looser = max(own / factor, limits[0]), min(own * factor, limits[1])
    choices = [(tighter, own / tighter), (looser, looser / own)]
    # The options of a 1D run change no answer, and its monitors would only print again.
    options: dict[str, Any] = {} if case.problem.region.meshed else {"solver.petsc": {}}
    for tolerance, ratio in reversed(choices) if looser_first else choices:
        if round(ratio, 6) >= _FACTOR and limits[0] <= tolerance <= limits[1]:
            with Signals() as signals:
                other = case.updated({"solver.tolerance": tolerance, **options})
                result = run(other, None, Observer(), signals)
            yield result


def comparison_run(result: RunRecord) -> RunRecord | None:
    """Return the run at another tolerance, which shows how many of its digits hold.

    There is none for a run that did not finish, nor in 2D and 3D, where it would take too long.
    """
    problem = result.case.problem
    if problem.region.meshed or result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED):
        return None
    if not can_solve():
        return None
    is_long = len(result.history) > _LONG
    for other in solved_again(result.case, _FACTOR, _USEFUL_TOLERANCES, looser_first=is_long):
        if other.outcome is not Outcome.FAILED:
            return None if other.outcome is Outcome.INTERRUPTED else other
    return None
