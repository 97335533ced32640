"""The cost of a whole fit, in plain solves of the same case by the first release."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tomli_w
from bench_common import ROOT, table
from bench_release import COMMIT, release

import freefront as ff
from freefront.inputs.casefile import portable

CASE = ROOT / "examples" / "fitting.toml"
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


def colony(case: Path = CASE) -> str:
    """The least of a few rounds, taken in turns. The first also fills the cache of forms."""
    with release() as old, tempfile.TemporaryDirectory() as name:
        tables, plain = portable(ff.read_case(case))[0], Path(name, "plain.toml")
        tables.pop("units", None)
        plain.write_text(tomli_w.dumps(tables))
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
    # An installed package has its bytecode, and every worker would otherwise compile it anew.
    settings = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    started, used = time.perf_counter(), _children_seconds()
    subprocess.run(
        command,
        env=settings,
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    return time.perf_counter() - started, _children_seconds() - used


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    print(colony(*map(Path, sys.argv[1:2])))
