"""The same work by the first release and by the current code, taken in turns."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench_common import ROOT, table
from bench_release import COMMIT, release

_ROUNDS = 2
_MESHED = ("colony", "wound", "fingering")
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
print(fastest(lambda: ff.solve(case), 15)[1])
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


def against_the_release() -> str:
    with release() as old, tempfile.TemporaryDirectory() as out:
        tasks = {f"{name}, one solve": partial(_solve, case) for name, case in _SOLVES.items()}
        for name in _MESHED:
            case = old.folder / "freefront" / "examples" / f"{name}.toml"
            tasks[f"{name}, whole process"] = partial(_process, case, Path(out))
        rows = []
        for name, task in tasks.items():
            rounds = [(task(old.python), task(_current)) for _ in range(_ROUNDS)]
            before, now = map(min, zip(*rounds, strict=True))
            rows.append([name, f"{before:.3g} s", f"{now:.3g} s", f"{before / now:.2f}"])
    return table(["Task", COMMIT, "Now", "Times as fast"], rows)


def _current(code: str, *arguments: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)


def _solve(case: str, python: Python) -> float:
    return float(python(_SOLVE.format(scripts=str(ROOT / "scripts"), case=case)))


def _process(case: Path, parent: Path, python: Python) -> float:
    started = time.perf_counter()
    python(_RUN, "run", str(case), "--out", str(Path(tempfile.mkdtemp(dir=parent), "run")))
    return time.perf_counter() - started
