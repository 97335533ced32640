"""How a 2D step scales with ranks and with size, and what a ball with no symmetry costs.

Each row is a fresh mpiexec job that takes the same number of steps, with no solver options. The
larger case has a finer tolerance, so its mesh is finer in both directions.

Round-off sets one rank and two on different paths, and a step that factorises costs as much as
five. So ranks are compared on the same steps, which both take again and again from one checkpoint.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench_common import as_process, at_least, at_most, peak_megabytes, resident_megabytes, table

import freefront as ff

_STEPS, _ROUNDS = 24, 4
_REPLAYS = 4  # in each round. Two ranks need many to meet a moment when neither core is disturbed
_BALL = """
[front]
velocity = "0.5*u + 1"
surface_tension = 0.1
[domain]
shape = "ball"
front = "4 + 0.5*sin(theta)^2*cos(2*phi) + 0.3*cos(theta)"
[initial]
density = 0.5
[time]
end = 5
"""


def _rippled(half_waves: int, tolerance: float) -> ff.Case:
    return ff.Case(
        front=ff.Front(velocity="0.5*u - 1.5", surface_tension=0.1),
        domain=ff.Domain(shape="channel", front="20 + 0.2*cos(y)", width=f"{half_waves}*pi"),
        initial=ff.Initial(wave="fastest"),
        time=ff.Time(end=10),
        solver=ff.Solver(tolerance=tolerance),
    )


def _mottled(radius: float, tolerance: float) -> ff.Case:
    return ff.Case(
        front=ff.Front(velocity="0.5*u + 1", surface_tension=0.1),
        domain=ff.Domain(shape="region", colonies=[{"radius": radius}]),
        initial=ff.Initial(density="0.5 + 0.2*sin(x)*cos(y)"),
        time=ff.Time(end=10),
        solver=ff.Solver(tolerance=tolerance),
    )


# A tiny case that loads the forms, one of about 50,000 unknowns, and one of ten times as many.
CASES: dict[str, list[Callable[[], ff.Case]]] = {
    "spines": [partial(_rippled, *size) for size in ((1, 1e-2), (18, 1e-6), (23, 1e-8))],
    "triangles": [partial(_mottled, *size) for size in ((2, 1e-2), (13, 1e-5), (26.5, 1.2e-6))],
}


class Cost(NamedTuple):
    unknowns: int
    whole: float
    """Seconds for meshing, set-up and all the steps, as in a run's `solve_seconds`."""
    steps: list[float]
    """Seconds for each step after the first layers have formed, but for any on a new mesh."""
    megabytes: float
    """The peak on all ranks together, less what they held before the mesh was made."""
    replays: list[float]
    """The mean of the same, for each start from the checkpoint."""


def _step(runs: Sequence[Cost]) -> float:
    """The runs take the same steps, and noise only adds to the time of each."""
    return statistics.mean(map(min, zip(*(run.steps for run in runs), strict=True)))


def _replayed_step(runs: Sequence[Cost]) -> float:
    """In the best replay. The best of each step would favour one rank, as it needs one core."""
    return min(step for run in runs for step in run.replays)


def _row(mesh: str, ranks: int, runs: Sequence[Cost]) -> list[str]:
    best = min(runs, key=lambda run: run.whole)
    replayed = f"{_replayed_step(runs):.3f}" if best.replays else ""
    seconds = f"{best.whole:.1f}", f"{_step(runs):.3f}", replayed
    return [mesh, f"{best.unknowns:,}", str(ranks), *seconds, f"{best.megabytes:,.0f}"]


def ranks_and_size() -> str:
    rows = []
    for mesh in CASES:
        with tempfile.TemporaryDirectory() as folder:
            job = mesh, "1", str(Path(folder, "state.npz"))
            one, two = zip(*((_job(1, *job), _job(2, *job)) for _ in range(_ROUNDS)), strict=True)
        small, large = one[0], _job(1, mesh, "2")
        rows += [_row(mesh, 1, one), _row(mesh, 2, two), _row(mesh, 1, [large])]
        gain = _replayed_step(one) / _replayed_step(two)
        growth = f"{large.unknowns / small.unknowns:.1f} times the unknowns"
        at_least(f"{mesh}: a step on two ranks, times as fast", gain, 1.6)
        at_most(f"{mesh}: a step at {growth}, times as long", _step([large]) / _step(one), 20)
        at_most(f"{mesh}: memory at {growth}, times as much", large.megabytes / small.megabytes, 15)
    seconds = "Seconds in all", "A step", "A step replayed"
    return table(["Mesh", "Unknowns", "Ranks", *seconds, "MB"], rows)


def _job(ranks: int, *arguments: str) -> Cost:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    words = [launcher, "-n", str(ranks), sys.executable, __file__, *arguments]
    return Cost(*json.loads(subprocess.check_output(words, text=True).splitlines()[-1]))


def _work(mesh: str, size: str, checkpoint: str = "") -> None:
    """What each rank of a job does. The first job that is given a checkpoint writes it."""
    from mpi4py import MPI

    from freefront.fem.solve.compiling import stopwatch
    from freefront.fem.solve.driver import Driver

    comm = MPI.COMM_WORLD
    Driver(CASES[mesh][0]().problem, comm=comm).advance(10)
    idle, problem = resident_megabytes(), CASES[mesh][int(size)]().problem
    started = time.perf_counter() - stopwatch.seconds
    run = Driver(problem, comm=comm)
    steps = _timed_steps(run)
    ended, megabytes = time.perf_counter(), comm.allreduce(peak_megabytes() - idle)
    whole = ended - started - stopwatch.seconds
    cost = Cost(comm.allreduce(run.unknowns), whole, steps, megabytes, [])
    if checkpoint and not Path(checkpoint).exists():
        np.savez(checkpoint, allow_pickle=False, **run.state())
    for _ in range(_REPLAYS if checkpoint else 0):
        run = Driver(problem, [dict(np.load(checkpoint))], comm)
        cost.replays.append(statistics.mean(_timed_steps(run)))
    if comm.rank == 0:
        print(json.dumps(cost))


def _timed_steps(run: Any) -> list[float]:
    run.advance(10)
    steps: list[float] = []
    while len(steps) < _STEPS:
        before, space = time.perf_counter(), run.now.space
        if ending := run.advance(10):
            raise RuntimeError(ending.message)
        run.reading()
        if run.now.space is space:
            steps.append(time.perf_counter() - before)
    return steps


def ball() -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ball.toml").write_text(_BALL)
        seconds, megabytes = as_process(Path(folder), ["run", "ball.toml"])
    at_most("the ball: minutes", seconds / 60, 5)
    at_most("the ball: GB", megabytes / 1024, 4)
    row = [
        "one process, compiling and drawing included",
        f"{seconds:.0f} s",
        f"{megabytes:,.0f} MB",
    ]
    return table(["A lobed ball", "Time", "Peak memory"], [row])


if __name__ == "__main__":
    _work(*sys.argv[1:])
