"""Describe an error that was raised inside a solve, so that the run can end as a failed one."""

import math
import re
import traceback
from pathlib import Path

import numpy as np

from freefront.errors import SolveError
from freefront.model.problem import Problem
from freefront.model.records import EXTENT, LEVEL_EXTENT, Reading
from freefront.parallel import memory_limit
from freefront.runs.memory import is_out_of_memory

_LONGEST_CAUSE = 200  # characters: a compiler or PETSc can say pages


def failure_message(
    error: Exception, problem: Problem, last: Reading | None, when: str = "As the run began"
) -> str:
    """Return what went wrong and what to try. `last` is the last good reading, if there is one."""
    when = when if last is None else f"After t = {last.time:.6g}"
    state = "" if last is None else f" {_state(problem, last)}"
    if is_out_of_memory(error):
        advice = "Allow more, or loosen solver.tolerance."
        return f"{when}, the run was out of memory{memory_limit()}.{state} {advice}"
    if isinstance(error, SolveError):
        return f"{when}, the solver stopped: {str(error).rstrip('.')}.{state}"
    return (
        f"{when}, the solver met an error that it did not expect ({_cause(error)}).{state} "
        "Check that each law is finite there, or try another solver.tolerance. If neither helps, "
        "report this with the case file."
    )


def _state(problem: Problem, reading: Reading) -> str:
    first, *others = problem.equations.names
    masses = {first: reading.mass} | {name: reading.extra[f"mass_{name}"] for name in others}
    listed = ", ".join(f"{mass:.4g} of {name}" for name, mass in masses.items())
    if not problem.has_front:
        return f"The mass was {listed}."
    return f"The front was at {reading.position:.6g}, and the mass was {listed}."


def _cause(error: Exception) -> str:
    """Return the error's kind, its text and where it was raised, which a report will need."""
    text = re.sub(r"\s+", " ", str(error)).strip()[:_LONGEST_CAUSE]
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    places = (f", in {Path(frame.filename).name} at line {frame.lineno}" for frame in frames)
    return "".join([type(error).__name__, f": {text}" if text else "", *places])


def unsolved_start(problem: Problem) -> Reading:
    """Return the reading of a run that never began. What only a solver could measure is NaN."""
    equations, region, at = problem.equations, problem.region, problem.samples["front"]
    first, *others = equations.names
    extra: dict[str, float] = {}
    for name in others:
        extra |= {f"density_{name}": float(np.mean(at[name])), f"mass_{name}": math.nan}
    if equations.back.moves:
        extra["rear_position"] = region.wall
    extra |= dict.fromkeys(equations.named_scalars, math.nan)
    if region.meshed and region.dimension == 2:
        extra |= dict.fromkeys(EXTENT, math.nan)
    if problem.outlines_level:
        extra |= dict.fromkeys(LEVEL_EXTENT, math.nan)
    unknown = dict.fromkeys(("speed", "mass", "mass_error", "peak_density"), math.nan)
    return Reading(problem.start, region.front, float(np.mean(at[first])), **unknown, **extra)
