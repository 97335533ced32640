"""How a 2D run scales with ranks and with size. Prints a table, and fails if a target is missed.

Each row is a fresh mpiexec job that takes the same number of steps of a rippled channel. The
larger case has a finer tolerance, so its mesh grows in both directions.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import freefront as ff

SIZES = {"medium": (18, 1e-6), "large": (23, 1e-8)}  # half waves across the channel, and tolerance
SOLVERS: dict[str, dict[str, str | float]] = {
    "MUMPS": {},
    "iterative": {"ksp_type": "gmres", "ksp_rtol": 1e-7, "pc_type": "asm", "sub_pc_type": "ilu"},
}
STEPS = 16
JOBS = [  # solver, size, ranks, and how many runs to take the best of
    ("MUMPS", "medium", 1, 3),
    ("MUMPS", "medium", 2, 3),
    ("MUMPS", "large", 1, 1),
    ("iterative", "medium", 1, 1),
    ("iterative", "medium", 2, 1),
    ("iterative", "large", 2, 1),
]


class Cost(NamedTuple):
    unknowns: int
    whole: float
    """Seconds for meshing, set-up and all the steps, as in a run's `solve_seconds`."""
    step: float
    """Seconds for each step after the first."""
    megabytes: float
    """The peak on all ranks together, less what they held before the mesh was made."""


def rippled(ripples: int, tolerance: float, solver: str) -> ff.Case:
    return ff.Case(
        front=ff.Front(velocity="0.5*u - 1.5", surface_tension=0.1),
        domain=ff.Domain(shape="channel", front="20 + 0.2*cos(y)", width=f"{ripples}*pi"),
        initial=ff.Initial(wave="fastest"),
        time=ff.Time(end=10),
        solver=ff.Solver(tolerance=tolerance, petsc=SOLVERS[solver]),
    )


def resident_kilobytes() -> int:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def peak_kilobytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1024 if sys.platform == "darwin" else peak


def work(size: str, solver: str) -> None:
    """What each rank of a job does."""
    from mpi4py import MPI

    from freefront.fem.compiling import stopwatch
    from freefront.fem.driver import Driver

    comm = MPI.COMM_WORLD
    Driver(rippled(1, 1e-2, solver).problem, comm=comm).advance(10)  # loads the forms and libraries
    idle = resident_kilobytes()
    problem = rippled(*SIZES[size], solver).problem
    started = time.perf_counter() - stopwatch.seconds
    run = Driver(problem, comm=comm)
    run.advance(10)  # builds the matrix, and searches for a step size
    ready = time.perf_counter()
    for _ in range(STEPS):
        if ending := run.advance(10):
            raise RuntimeError(ending.message)
        run.reading()
    ended, megabytes = time.perf_counter(), comm.allreduce(peak_kilobytes() - idle) / 1024
    whole = ended - started - stopwatch.seconds
    cost = Cost(comm.allreduce(run.unknowns), whole, (ended - ready) / STEPS, megabytes)
    if comm.rank == 0:
        print(json.dumps(cost))


def measure(size: str, solver: str, ranks: int) -> Cost:
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = [beside_python or "mpiexec", "-n", str(ranks)]
    job = subprocess.run(
        [*launcher, sys.executable, __file__, "--work", size, solver],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return Cost(*json.loads(job.stdout.splitlines()[-1]))


def main() -> int:
    costs = {}
    print(f"{'solver':<10}{'unknowns':>10}{'ranks':>7}{'s in all':>10}{'s a step':>10}{'MB':>7}")
    for solver, size, ranks, repeats in JOBS:
        runs = [measure(size, solver, ranks) for _ in range(repeats)]
        cost = costs[solver, size, ranks] = min(runs, key=lambda run: run.whole)
        row = f"{cost.unknowns:>10,}{ranks:>7}{cost.whole:>10.2f}{cost.step:>10.3f}"
        print(f"{solver:<10}{row}{cost.megabytes:>7.0f}", flush=True)

    one, two, large = (costs["MUMPS", *key] for key in (("medium", 1), ("medium", 2), ("large", 1)))
    growth = large.unknowns / one.unknowns
    checks = [
        ("speed-up on two ranks, in all", one.whole / two.whole, "at least", 1.4),
        ("speed-up on two ranks, a step", one.step / two.step, "at least", 1.4),
        (f"a step at {growth:.1f} times the unknowns", large.step / one.step, "at most", 20),
        ("memory for the same", large.megabytes / one.megabytes, "at most", 15),
    ]
    print()
    missed = False
    for name, ratio, sense, target in checks:
        met = ratio >= target if sense == "at least" else ratio <= target
        print(f"{name:<36}{ratio:>6.2f}  {sense} {target}: {'met' if met else 'MISSED'}")
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    if job := parser.parse_args().work:
        work(*job)
    else:
        sys.exit(main())
