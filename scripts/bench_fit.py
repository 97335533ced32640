"""The cost of a whole fit, in plain solves of the same case by the first release."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from bench_common import ROOT, table
from bench_release import COMMIT, release

import freefront as ff

CASE = ROOT / "examples" / "fitting.toml"
TRUTH = {"parameters.alpha": 1.6, "parameters.resistance": 0.5, "parameters.lambda": 0.7}
DAYS, NOISE = [1, 2, 3, 4, 6, 8, 10, 13, 16, 20], 0.05
CORES, ROUNDS = 2, 3
_SOLVES = """\
import statistics, time
case, seconds = freefront.read_case(sys.argv[1]), []
for _ in range(21):
    started = time.process_time()
    freefront.solve(case)
    seconds.append(time.process_time() - started)
print(statistics.median(seconds[1:]))
"""


def colony() -> str:
    """The least of a few rounds, taken in turns. The first also fills the cache of forms."""
    with release() as old, tempfile.TemporaryDirectory() as name:
        case, plain = _write_cases(Path(name))
        rounds = [
            (float(old.python(_SOLVES, str(plain))), *_whole_fit(case, Path(name, "fit")))
            for _ in range(ROUNDS)
        ]
    solve, wall, cpu = map(min, zip(*rounds, strict=True))
    rows = [
        (f"One plain solve by {COMMIT}", f"{solve:.4f}", "1"),
        (f"`freefront fit`, whole process on {CORES} cores", f"{wall:.2f}", f"{wall / solve:.0f}"),
        ("Its CPU time, over all processes", f"{cpu:.2f}", f"{cpu / solve:.0f}"),
    ]
    return table(("The colony fit", "Seconds", "Solves"), rows)


def _write_cases(folder: Path) -> tuple[Path, Path]:
    """The example with less noisy radii; and the same without the sections that are new."""
    truth = ff.solve(ff.read_case(CASE, TRUTH | {"time.save": DAYS}))
    errors = np.random.default_rng(1).normal(0, NOISE, (len(DAYS), 3))
    radii = np.array([[truth.at(day).position] for day in DAYS]) + errors
    layout: dict[str, Any] = {
        "delimiter": ",",
        "header": "day,dish 1,dish 2,dish 3",
        "comments": "",
    }
    np.savetxt(folder / "fitting-radii.csv", np.column_stack([DAYS, radii]), "%.3f", **layout)
    tables = {k: v for k, v in tomllib.loads(CASE.read_text()).items() if k not in ("fit", "units")}
    (plain := folder / "plain.toml").write_text(tomli_w.dumps(tables))
    return Path(shutil.copy(CASE, folder)), plain


def _whole_fit(case: Path, out: Path) -> tuple[float, float]:
    cores = sorted(os.sched_getaffinity(0))[:CORES]
    command = [
        sys.executable,
        "-m",
        "freefront",
        "fit",
        str(case),
        "--out",
        str(out),
        "--overwrite",
    ]
    started, used = time.perf_counter(), _children_seconds()
    subprocess.run(
        command,
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    return time.perf_counter() - started, _children_seconds() - used


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
