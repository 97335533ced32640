"""The benchmark's cases, its clocks, its targets and its tables."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

import freefront as ff

ROOT = Path(__file__).resolve().parent.parent
END = 60.0
DENSITY = 0.5
_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10  # in the units of ru_maxrss
# A process's peak memory starts from its parent's, so a small one starts the run.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
if done.returncode:
    sys.exit(done.stdout + done.stderr)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Trial:
    """The paper's model from a uniform start, with the front's velocity alpha u + beta."""

    name: str
    alpha: float
    beta: float
    front: float
    dimension: int
    reference: str

    def case(self, tolerance: float | None = None) -> ff.Case:
        return ff.Case(
            front=ff.Front(velocity=f"{self.alpha}*u + {self.beta}"),
            domain=ff.Domain(shape=("planar", "circular")[self.dimension - 1], front=self.front),
            initial=ff.Initial(density=DENSITY),
            time=ff.Time(end=END, save=[END]),
            solver=ff.Solver(tolerance=tolerance),
        )

    def error(self, position: float) -> float:
        """The error in L at the end, against a value that none of the methods here produced."""
        cases = json.loads((ROOT / "tests" / "reference" / "runs.json").read_text())["cases"]
        (row,) = (row for row in cases[self.reference]["rows"] if row["t"] == END)
        return abs(position - row["L"])


INVADING = Trial("invading", 0.5, 1.0, 25.0, 1, "planar_invading")
RECEDING = Trial("receding", -0.3, -0.2, 100.0, 1, "planar_receding")
CIRCULAR = Trial("circular", 0.5, 1.0, 5.0, 2, "radial_invading_d2")


def fastest[T](action: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """The action's value and its least CPU time. Noise only adds time, and most to short runs."""
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < 0.5:
        started = time.process_time()
        value = action()
        seconds.append(time.process_time() - started)
    return value, min(seconds)


def in_turns[T](actions: Sequence[Callable[[], T]], rounds: int) -> list[tuple[T, float]]:
    """`fastest` for each action, taken in turns so that a change in load falls on all alike."""
    timed = [[fastest(action) for action in actions] for _ in range(rounds)]
    return [min(turns, key=lambda turn: turn[1]) for turns in zip(*timed, strict=True)]


def as_process(folder: Path, arguments: list[str]) -> tuple[float, float]:
    """Seconds by the clock and peak megabytes, with a form cache of the folder's own."""
    output = subprocess.check_output(
        [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "freefront", *arguments],
        cwd=folder,
        env=os.environ | {"FREEFRONT_CACHE": str(folder / "cache")},
    )
    seconds, size = map(float, output.split())
    return seconds, size / _MEGABYTE


def resident_megabytes() -> float:
    return psutil.Process().memory_info().rss / 2**20


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MEGABYTE


class Target(NamedTuple):
    name: str
    measured: float
    wanted: str
    is_met: bool


TARGETS: list[Target] = []
"""Those that the parts run so far have measured."""


def at_least(name: str, measured: float, least: float) -> None:
    TARGETS.append(Target(name, measured, f"at least {least:g}", measured >= least))


def at_most(name: str, measured: float, most: float) -> None:
    TARGETS.append(Target(name, measured, f"at most {most:g}", measured <= most))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])
