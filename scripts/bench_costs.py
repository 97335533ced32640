"""What a run costs: as a whole process, as it grows, and when it is repeated."""

import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from bench_common import (
    END,
    INVADING,
    RECEDING,
    ROOT,
    as_process,
    at_most,
    fastest,
    in_turns,
    resident_megabytes,
    table,
)

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.phaseplane import PhasePlane

_SOLVES = (10, 100, 500, 1000)


def whole_process() -> str:
    run = ["run", str(ROOT / "examples" / "receding.toml"), "--out", "run", "--overwrite"]
    with tempfile.TemporaryDirectory() as folder:
        first, *later = (as_process(Path(folder), run) for _ in range(6))
    rows = {"first run, compiling its forms": first, "later runs": min(later)}
    return table(
        ["`freefront run`, receding, picture included", "Time", "Peak memory"],
        ([name, f"{seconds:.2f} s", f"{size:.0f} MB"] for name, (seconds, size) in rows.items()),
    )


def other_commands() -> str:
    commands = ("waves --alpha -1.4 --beta 1.5", "check receding.toml", "paper --out figures")
    with tempfile.TemporaryDirectory() as folder:
        as_process(Path(folder), ["init", "receding"])
        as_process(Path(folder), ["run", "receding.toml"])  # compiles the forms
        times = {f"`freefront {c}`": as_process(Path(folder), c.split())[0] for c in commands}
    alphas, betas = np.linspace(-3, 1, 200), np.linspace(-1, 3, 200)
    _, times["`PhasePlane().regimes` on 200 x 200 points"] = fastest(
        lambda: PhasePlane().regimes(alphas, betas)
    )
    return table(["Task", "Time"], ([name, f"{time:.1f} s"] for name, time in times.items()))


def coupled_laws() -> str:
    """Spheroids and a biofilm, in turns with the paper's invading case, and a tumour in 2D."""
    listed = json.loads((ROOT / "tests" / "reference" / "coupled.json").read_text())["cases"]
    cases = {"invading": INVADING.case()}
    cases |= {each["name"].replace("_", " "): from_tables(each["case"]) for each in listed}
    cases["Greenspan's sharp core"] = ff.read_case(ROOT / "examples" / "greenspan.toml")
    found = in_turns([partial(_solve_to_end, case) for case in cases.values()], 7)
    times = {name: time for name, (_, time) in zip(cases, found, strict=True)}
    for name in ("spheroid by integral", "spheroid with dead cells"):
        at_most(f"A {name}, over the invading case", times[name] / times["invading"], 5)
    rows = [[n, f"{1e3 * t:,.0f} ms", f"{t / times['invading']:.1f}"] for n, t in times.items()]
    meshed = (ff.read_case(ROOT / "examples" / f"{n}.toml") for n in ("colony", "lobed-tumour"))
    (_, colony), (_, lobed) = in_turns([partial(_solve_to_end, case) for case in meshed], 3)
    at_most("The lobed tumour, over the colony", lobed / colony, 4)
    rows.append(["lobed tumour", f"{1e3 * lobed:,.0f} ms", f"{lobed / colony:.1f}, to `colony`"])
    return table(["Coupled laws", "Time", "Ratio to invading"], rows)


def scaling() -> str:
    # The receding front starts far enough out never to meet the wall.
    far = RECEDING.case().updated({"domain.front": 100 * END})
    outrun = INVADING.case().updated({"front.velocity": "0.5*u + 3"})
    series = {
        "invading, end time": [_ending(INVADING.case(), END * 10**n) for n in range(3)],
        "receding, end time": [_ending(far, END * 10**n) for n in range(3)],
        "outrunning, end time": [_ending(outrun, END * 10**n) for n in range(2)],
        "receding, saved times": [_saving(RECEDING.case(), 10**n) for n in range(1, 5)],
    }
    rows = []
    for name, cases in series.items():
        times = [time for _, time in in_turns([partial(_solve_to_end, c) for _, c in cases], 5)]
        ratios = ["", *(f"{later / earlier:.1f}" for earlier, later in pairwise(times))]
        for (size, _), time, ratio in zip(cases, times, ratios, strict=True):
            rows.append([name, f"{size:,.0f}", f"{1e3 * time:,.0f} ms", ratio])
    return table(["Ten times larger", "Size", "Time", "Ratio to the row above"], rows)


def _ending(case: ff.Case, end: float) -> tuple[float, ff.Case]:
    return end, case.updated({"time.end": end, "time.save": [end]})


def _saving(case: ff.Case, count: int) -> tuple[float, ff.Case]:
    return count, case.updated({"time.save": None, "time.save_every": END / count})


def _solve_to_end(case: ff.Case) -> None:
    result = ff.solve(case)
    if result.outcome is not ff.Outcome.COMPLETED:
        raise ff.SolveError(f"a timed run ended early: {result.message}")


def many_solves() -> str:
    """In a process of its own, where memory freed by the other parts cannot hide a leak."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        sizes = pool.submit(_sizes_after_solves).result()
    return table(
        ["Solves in one process", *(f"{count:,}" for count in _SOLVES)],
        [["Resident memory", *(f"{size:.1f} MB" for size in sizes)]],
    )


def _sizes_after_solves() -> list[float]:
    case, sizes = RECEDING.case(tolerance=1e-5), []
    for count in range(1, _SOLVES[-1] + 1):
        _solve_to_end(case.updated({"front.velocity": f"-0.3*u - {0.2 + count * 1e-5}"}))
        if count in _SOLVES:
            sizes.append(resident_megabytes())
    return sizes
