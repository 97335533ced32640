"""The same work by the last release and by the current code, taken in turns."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from bench_common import ROOT, at_most, table
from bench_release import COMMIT, release, started

_ROUNDS = 3  # the first also compiles
_PAIRS = 50
_MESHED = ("colony", "wound", "fingering")
_SWEEP = "--vary parameters.alpha=-3..1:20 --vary parameters.beta=-1..3:20 --set domain.front=100"
_SOLVES = {
    "invading": "INVADING.case()",
    "receding": "RECEDING.case()",
    "circular": "CIRCULAR.case()",
    "receding, 1,000 saved times": (
        "RECEDING.case().updated({'time.save': None, 'time.save_every': END / 1000})"
    ),
}
_SOLVE = """\
import sys
sys.path.append({scripts!r})
from bench_common import *
case = {case}
ff.solve(case)
for _ in sys.stdin:
    print(fastest(lambda: ff.solve(case), 1)[1], flush=True)
"""
_LARGE = """\
import sys, time
sys.path.append({scripts!r})
import freefront as ff
from bench_meshed import CASES
ff.solve(CASES[{mesh!r}][0]().updated({{"time.end": 0.01}}))
started = time.process_time()
ff.solve(CASES[{mesh!r}][1]().updated({{"time.end": 0.5, "time.save": []}}))
print(time.process_time() - started)
"""
_RUN = """\
import io, sys
from freefront.cli import main
sys.stderr = progress = io.StringIO()
status = main()
sys.stderr = sys.__stderr__
sys.exit(status and progress.getvalue())
"""

type Python = Callable[..., str]


def solves_against_the_release() -> str:
    """Time single solves in pairs, as the machine's speed drifts more than the two differ."""
    rows = []
    with release() as old:
        for name, case in _SOLVES.items():
            code = _SOLVE.format(scripts=str(ROOT / "scripts"), case=case)
            with old.started(code) as before, started(code) as now:
                pairs = np.array([(_one_solve(before), _one_solve(now)) for _ in range(_PAIRS)])
            ratio = float(np.median(pairs[:, 1] / pairs[:, 0]))
            rows.append([name, *(f"{1e3 * s:.3g} ms" for s in pairs.min(axis=0)), f"{ratio:.2f}"])
            at_most(f"{name}: time over that of {COMMIT}", ratio, 1.1)
    return table(["One solve", COMMIT, "Now", "Median ratio"], rows)


def against_the_release() -> str:
    rows: list[list[str]] = []

    def compare(name: str, task: Callable[[Python], float], most: float = 0) -> None:
        rounds = [(task(old.python), task(_current)) for _ in range(_ROUNDS)]
        before, now = map(min, zip(*rounds, strict=True))
        rows.append([name, f"{before:.3g} s", f"{now:.3g} s", f"{now / before:.2f}"])
        if most:
            at_most(f"{name}: time over that of {COMMIT}", now / before, most)

    with release() as old:
        examples = old.folder / "freefront" / "examples"
        for name in _MESHED:
            run = ["run", str(examples / f"{name}.toml")]
            compare(f"{name}, whole process", partial(_process, run), most=1.2)
        for mesh in ("spines", "triangles"):
            compare(f"50,000 unknowns on {mesh}", partial(_large, mesh), most=1.3)
        sweep = ["sweep", str(examples / "invading.toml"), *_SWEEP.split()]
        compare("20 x 20 sweep, whole process", partial(_process, sweep))
    return table(["Task", COMMIT, "Now", "Ratio"], rows)


def _current(code: str, *arguments: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)


def _one_solve(process: subprocess.Popen[str]) -> float:
    assert process.stdin and process.stdout
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _large(mesh: str, python: Python) -> float:
    return float(python(_LARGE.format(scripts=str(ROOT / "scripts"), mesh=mesh)))


def _process(arguments: list[str], python: Python) -> float:
    with tempfile.TemporaryDirectory() as folder:
        begun = time.perf_counter()
        python(_RUN, *arguments, "--out", str(Path(folder, "results")))
        return time.perf_counter() - begun
