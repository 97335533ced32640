"""Error against time, for freefront and its peers."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

from bench_common import (
    CIRCULAR,
    DENSITY,
    END,
    INVADING,
    RECEDING,
    ROOT,
    Trial,
    at_least,
    fastest,
    in_turns,
    table,
)

import freefront as ff
from freefront.checks.differences.solve import solve_on_grid
from freefront.model.problem import Problem
from freefront.plots import style

PYOOMPH = ROOT / ".venv-pyoomph"
PYOOMPH_RELEASE = "pyoomph==0.2.2"
ERRORS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
TOLERANCES = [10 ** (-half / 2) for half in range(4, 21)]
# For each time tolerance, the powers of two of the grids whose error is about as large.
GRIDS = {
    1e-3: range(4, 11),
    1e-4: range(5, 12),
    1e-5: range(5, 13),
    1e-6: range(6, 13),
    1e-7: range(7, 15),
    1e-9: range(9, 15),
}
# Cells and steps.
PYOOMPH_SIZES = [(5, 12), (10, 25), (10, 50), (20, 100), (20, 200), (40, 200), (40, 400)]
PYOOMPH_SIZES += [(40, 800), (80, 800), (80, 1600)]
# The roughest runs of these two take so nearly the same time that they are repeated, in turns.
_CLOSE_RUNS, _CLOSE_ROUNDS = 2, 6
COLOURS = (style.INVADING, style.RECEDING, style.NEUTRAL, style.PREDICTED)


class Point(NamedTuple):
    seconds: float
    error: float


type Methods = Mapping[str, Sequence[Point]]


def error_against_time(picture: Path) -> str:
    measured = {trial: _measure(trial) for trial in (INVADING, RECEDING, CIRCULAR)}
    _draw(measured, picture)
    names = list(measured[INVADING])
    rows, leads = [], []
    for (trial, methods), error in product(measured.items(), ERRORS):
        own, *peers = times = [_time_to_reach(error, points) for points in methods.values()]
        rows.append([trial.name, f"{error:.0e}", *(_entry(time, min(times)) for time in times)])
        leads.append(min(peers) / own if own < math.inf else 0.0)
    at_least("error against time: the least lead over the best peer", min(leads), 1)
    missing = "" if "pyoomph" in names else "\n\npyoomph is left out. --pyoomph installs it."
    return table(["Case", "Error in L(60)", *names], rows) + missing


def _measure(trial: Trial) -> Methods:
    print(f"measuring the {trial.name} case", file=sys.stderr)
    plain, extrapolated = _differences(trial)
    methods = {
        "freefront": list(_freefront(trial, TOLERANCES)),
        "paper's scheme": plain,
        "paper's scheme, extrapolated": extrapolated,
    }
    if PYOOMPH.exists():
        methods["pyoomph"] = _pyoomph(trial, PYOOMPH_SIZES)
        for _ in range(_CLOSE_ROUNDS):
            methods["freefront"] += _freefront(trial, TOLERANCES[:_CLOSE_RUNS])
            methods["pyoomph"] += _pyoomph(trial, PYOOMPH_SIZES[:_CLOSE_RUNS])
    return methods


def _freefront(trial: Trial, tolerances: Sequence[float]) -> Iterator[Point]:
    for tolerance in tolerances:
        position, seconds = fastest(partial(_by_freefront, trial.case(tolerance)))
        yield Point(seconds, trial.error(position))


def _differences(trial: Trial) -> tuple[list[Point], list[Point]]:
    """Each grid, and each pair of grids by Richardson's formula."""
    problem, plain, extrapolated = trial.case().problem, [], []
    for rtol, powers in GRIDS.items():
        runs: list[tuple[float, float]] = []
        for power in powers:
            solve = partial(solve_on_grid, problem, 2**power + 1, rtol, rtol / 100)
            try:
                solution, seconds = fastest(solve)
            except ff.SolveError:
                runs = []
                continue
            if solution.outcome is ff.Outcome.COMPLETED:  # a coarse grid can run into the wall
                runs.append((seconds, solution.readings[-1].position))
                plain.append(Point(seconds, trial.error(runs[-1][1])))
        for (first, coarse), (second, fine) in pairwise(runs):
            extrapolated.append(Point(first + second, trial.error((4 * fine - coarse) / 3)))
    return plain, extrapolated


def install_pyoomph() -> None:
    """It brings its own MKL and gmsh, so it is kept apart."""
    subprocess.run([sys.executable, "-m", "venv", PYOOMPH], check=True)
    install = [str(PYOOMPH / "bin" / "python"), "-m", "pip", "install", "--quiet", PYOOMPH_RELEASE]
    subprocess.run(install, check=True, stdout=sys.stderr)


def _pyoomph(trial: Trial, sizes: Sequence[tuple[int, int]]) -> list[Point]:
    model = {name: getattr(trial, name) for name in ("alpha", "beta", "front", "dimension")}
    model |= {"density": DENSITY, "end": END}
    with tempfile.TemporaryDirectory() as folder:
        runs, results = Path(folder, "runs.json"), Path(folder, "results.json")
        runs.write_text(json.dumps([model | {"cells": c, "steps": s} for c, s in sizes]))
        command = [PYOOMPH / "bin" / "python", ROOT / "scripts" / "bench_pyoomph.py", runs, results]
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
        if done.returncode:
            sys.exit(f"{done.stderr}\npyoomph failed. Delete {PYOOMPH.name} to go on without it.")
        return [Point(seconds, trial.error(L)) for L, seconds in json.loads(results.read_text())]


def _time_to_reach(error: float, points: Sequence[Point]) -> float:
    return min((point.seconds for point in points if point.error <= error), default=math.inf)


def _entry(seconds: float, best: float) -> str:
    if seconds == math.inf:
        return "-"
    return f"**{_milliseconds(seconds)}**" if seconds == best else _milliseconds(seconds)


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:,.{int(seconds < 0.02)}f} ms"


def _frontier(points: Sequence[Point]) -> list[Point]:
    """The runs that no quicker run beat."""
    kept: list[Point] = []
    for point in sorted(points):
        if not kept or point.error < kept[-1].error:
            kept.append(point)
    return kept


def _draw(measured: Mapping[Trial, Methods], picture: Path) -> None:
    figure = style.new_figure(11, 4)
    panels = figure.subplots(1, len(measured), sharex=True, sharey=True)
    for axes, (trial, methods) in zip(panels, measured.items(), strict=True):
        for (name, points), colour in zip(methods.items(), COLOURS, strict=False):
            axes.loglog(*zip(*_frontier(points), strict=True), ".-", color=colour, label=name)
        style.label(axes, "seconds", "error in L(60)", trial.name.capitalize())
        axes.set_ylim(1e-10, 1)
        axes.label_outer()
    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    picture.parent.mkdir(parents=True, exist_ok=True)
    style.save_figure(figure, picture)
    print(f"drew {picture}", file=sys.stderr)


def against_the_paper() -> str:
    """The receding case: the paper's own settings against the default and the cheapest 1e-6."""
    problem = RECEDING.case().problem
    runs = {"paper's scheme, 10,000 nodes": partial(_by_the_paper, problem)}
    for tolerance in sorted({problem.tolerance, _loosest_within(1e-6)}, reverse=True):
        default = " (default)" if tolerance == problem.tolerance else ""
        runs[f"freefront, tolerance {tolerance:.0e}{default}"] = partial(
            _by_freefront, RECEDING.case(tolerance)
        )
    best = in_turns(list(runs.values()), 6)
    by_default = next(t for name, (_, t) in zip(runs, best, strict=True) if "default" in name)
    at_least("receding: times as fast as the paper's scheme", best[0][1] / by_default, 25)
    rows = [
        [
            name,
            f"{RECEDING.error(L):.1e}",
            _milliseconds(seconds),
            f"{best[0][1] / seconds:.1f}",
        ]
        for name, (L, seconds) in zip(runs, best, strict=True)
    ]
    return table(["Receding case", "Error in L(60)", "Time", "Times as fast"], rows)


def _by_the_paper(problem: Problem) -> float:
    """With the nodes and tolerances that the paper's code gives to ode15s."""
    return solve_on_grid(problem, 10_000, rtol=1e-8, atol=1e-6).readings[-1].position


def _by_freefront(case: ff.Case) -> float:
    return ff.solve(case).final.position


def _loosest_within(target: float) -> float:
    """From the tight end, so that errors which happen to cancel do not count."""
    for tighter, tolerance in pairwise(reversed(TOLERANCES)):
        if RECEDING.error(_by_freefront(RECEDING.case(tolerance))) > target:
            return tighter
    return TOLERANCES[0]
