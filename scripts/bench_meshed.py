"""How a 2D step scales with ranks and with size, and what a ball with no symmetry costs.

Each row is a fresh mpiexec job, with no solver options. The larger case has a finer tolerance, so
its mesh is finer in both directions.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bench_common import as_process, at_least, at_most, peak_megabytes, resident_megabytes, table

import freefront as ff

if TYPE_CHECKING:
    from mpi4py import MPI

_ROUNDS = 4
# Round-off sets one rank and two on different paths, and a few steps in ten cost four times the
# rest. So ranks are compared over many steps, and sizes over the first of them.
_STEPS = {1: 72, 2: 24}
_STEPS_A_TURN, _NAP = 6, 0.005  # a turn lasts under a second, and load changes more slowly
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
_CASES: dict[str, list[Callable[[], ff.Case]]] = {
    "spines": [partial(_rippled, *size) for size in ((1, 1e-2), (18, 1e-6), (23, 1e-8))],
    "triangles": [partial(_mottled, *size) for size in ((2, 1e-2), (13, 1e-5), (26.5, 1.2e-6))],
}


class Cost(NamedTuple):
    unknowns: int
    whole: float
    """Seconds for meshing, set-up and the steps that both sizes take, as in `solve_seconds`."""
    steps: list[float]
    """Seconds for each step after the first layers have formed, but for any on a new mesh."""
    megabytes: float
    """The peak on all ranks together, less what they held before the mesh was made."""

    @property
    def step(self) -> float:
        return statistics.mean(self.steps)


def _least(runs: Sequence[Cost]) -> Cost:
    """The runs take the same steps, and noise only adds to the time of each."""
    steps = [min(times) for times in zip(*(run.steps for run in runs), strict=True)]
    return min(runs, key=lambda run: run.whole)._replace(steps=steps)


def ranks_and_size() -> str:
    rows = []
    for mesh in _CASES:
        turns = [_jobs(mesh, 1, 1, 2) for _ in range(_ROUNDS)]
        one, two = map(_least, zip(*turns, strict=True))
        (large,) = _jobs(mesh, 2, 1)
        for ranks, c in ((1, one), (2, two), (1, large)):
            first, step = (f"{statistics.mean(s):.3f}" for s in (c.steps[: _STEPS[2]], c.steps))
            figures = f"{c.whole:.1f}", first, step * (c is not large), f"{c.megabytes:,.0f}"
            rows.append([mesh, f"{c.unknowns:,}", str(ranks), *figures])
        growth = f"{large.unknowns / one.unknowns:.1f} times the unknowns"
        at_least(f"{mesh}: a step on two ranks, times as fast", one.step / two.step, 1.6)
        slowing = sum(large.steps) / sum(one.steps[: len(large.steps)])
        at_most(f"{mesh}: a step at {growth}, times as long", slowing, 20)
        at_most(f"{mesh}: memory at {growth}, times as much", large.megabytes / one.megabytes, 15)
    steps = (f"A step, over {count}" for count in (_STEPS[2], _STEPS[1]))
    return table(["Mesh", "Unknowns", "Ranks", "Seconds in all", *steps, "MB"], rows)


def _jobs(mesh: str, size: int, *counts: int) -> list[Cost]:
    """On each count of ranks. They take turns, so that a change in load falls on all alike."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    words, pipe = [sys.executable, __file__, mesh, str(size)], subprocess.PIPE
    with ExitStack() as stack:
        commands = ([launcher, "-n", str(count), *words] for count in counts)
        jobs = [
            stack.enter_context(subprocess.Popen(each, stdin=pipe, stdout=pipe, bufsize=0))
            for each in commands
        ]
        replies = [_reply(job, b"") for job in jobs]
        while not all(replies):
            replies = [last or _reply(job, b"\n") for last, job in zip(replies, jobs, strict=True)]
    return [Cost(*reply) for reply in replies]


def _reply(job: "subprocess.Popen[bytes]", prompt: bytes) -> list[Any]:
    assert job.stdin
    assert job.stdout
    job.stdin.write(prompt)
    if not (line := job.stdout.readline()):
        sys.exit("A job of the benchmark failed.")
    return json.loads(line)


def _await_turn(comm: "MPI.Comm") -> float:
    """Gives the seconds that it took. MPI's own waiting would keep a core busy."""
    started = time.perf_counter()
    if comm.rank == 0:
        print([], flush=True)
        input()
    arrival = comm.Ibarrier()
    while not arrival.Test():
        time.sleep(_NAP)
    comm.Barrier()
    return time.perf_counter() - started


def _work(mesh: str, size: int) -> None:
    """What each rank of a job does."""
    from mpi4py import MPI

    from freefront.fem.compiling import stopwatch
    from freefront.fem.driver import Driver

    comm = MPI.COMM_WORLD
    Driver(_CASES[mesh][0]().problem, comm=comm).advance(10)
    idle, problem = resident_megabytes(), _CASES[mesh][size]().problem
    _await_turn(comm)
    started = time.perf_counter() - stopwatch.seconds
    run = Driver(problem, comm=comm)
    run.advance(10)
    steps: list[float] = []
    while len(steps) < _STEPS[size]:
        if len(steps) % _STEPS_A_TURN == 0:
            started += _await_turn(comm)
        before, space = time.perf_counter(), run.now.space  # type: ignore[attr-defined]
        if ending := run.advance(10):
            raise RuntimeError(ending.message)
        run.reading()
        if run.now.space is space:  # type: ignore[attr-defined]
            steps.append(time.perf_counter() - before)
        if len(steps) <= _STEPS[2]:
            whole = time.perf_counter() - started - stopwatch.seconds
            megabytes = peak_megabytes() - idle
            unknowns = run.unknowns
    cost = Cost(comm.allreduce(unknowns), whole, steps, comm.allreduce(megabytes))
    if comm.rank == 0:
        print(json.dumps(cost))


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
    _work(sys.argv[1], int(sys.argv[2]))
