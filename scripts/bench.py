"""Measure freefront against the paper's scheme and pyoomph, and print the tables in Markdown.

The exit status is 1 if a target is missed. Each solver gets one thread.
Use a quiet machine, and trust ratios more than seconds.
"""

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

# Threads are counted when the libraries load.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

import bench_accuracy
import bench_change
import bench_costs
import bench_degenerate
import bench_fit
import bench_meshed
from bench_common import ROOT, TARGETS, table

PARTS: dict[str, Callable[..., str]] = {
    "accuracy": bench_accuracy.error_against_time,
    "paper": bench_accuracy.against_the_paper,
    "degenerate": bench_degenerate.against_finite_volumes,
    "coupled": bench_costs.coupled_laws,
    "solves": bench_change.solves_against_the_release,
    "release": bench_change.against_the_release,
    "process": bench_costs.whole_process,
    "scaling": bench_costs.scaling,
    "memory": bench_costs.many_solves,
    "commands": bench_costs.other_commands,
    "fit": bench_fit.colony,
    "ranks": bench_meshed.ranks_and_size,
    "ball": bench_meshed.ball,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument(
        "--pyoomph",
        action="store_true",
        help=f"install pyoomph into {bench_accuracy.PYOOMPH.name}; once there, it is always used",
    )
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "bench.png", help="picture")
    arguments = parser.parse_args()
    if arguments.pyoomph:
        bench_accuracy.install_pyoomph()
    parts = PARTS | {"accuracy": partial(bench_accuracy.error_against_time, arguments.out)}
    print(machine(), flush=True)
    for name in arguments.only:
        print(f"\n{parts[name]()}", flush=True)
    rows = [
        [t.name, f"{t.measured:.3g}", t.wanted, "met" if t.is_met else "MISSED"] for t in TARGETS
    ]
    if rows:
        print(f"\n{table(['Target', 'Measured', 'Wanted', 'Verdict'], rows)}")
    return int(not all(target.is_met for target in TARGETS))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("freefront", "scipy"))
    return (
        f"Measured on {model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, with Python {sys.version.split()[0]}, {versions}."
    )


if __name__ == "__main__":
    sys.exit(main())
