"""Degenerate diffusion, against the finite volumes that a user would write with SciPy."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from bench_common import at_most, in_turns, table
from scipy.integrate import odeint
from scipy.interpolate import PchipInterpolator

import freefront as ff

ERRORS = (1e-3, 1e-4, 1e-5)
JUDGED_ERROR = 1e-5
"""The rougher errors are shown too, though freefront's loosest tolerance is far within them."""
TOLERANCES = [10 ** (-half / 2) for half in range(4, 11)]
_ROUNDS = 3
_ACCURATE = 1e-8  # the time tolerance of the reference
_CAPACITY, _SPREADING, _GROWTH = 0.002, 3000.0, 0.042  # of a scratch assay, in microns and hours


@dataclass(frozen=True)
class Contest:
    """One case, as freefront takes it and as a script that returns its last mass."""

    name: str
    case: ff.Case
    script: Callable[[int, float], float]
    grids: Sequence[int]
    time_tolerances: Sequence[float]
    reference_grid: int

    def reference(self) -> float:
        """Return the script's answer, extrapolated from two fine grids."""
        coarse, fine = (self.script(k * self.reference_grid, _ACCURATE) for k in (1, 2))
        return (4 * fine - coarse) / 3

    def by_freefront(self, tolerance: float) -> float:
        return ff.solve(self.case.updated({"solver.tolerance": tolerance})).final.mass


def scratch_profile() -> tuple[np.ndarray, np.ndarray]:
    """Return synthetic counts per area in 38 strips, with none in the scratch."""
    x = np.linspace(25.0, 1875.0, 38)
    mean = 1.1e-3 * np.clip((abs(x - 950) - 200) / 120, 0, 1)
    area = 50 * 1430
    return x, np.random.default_rng(0).poisson(mean * area) / area


def _porous_script(cells: int, tolerance: float) -> float:
    x, counts = scratch_profile()
    edges, h = np.linspace(x[0], x[-1], cells + 1, retstep=True)
    start = np.diff(PchipInterpolator(x, counts).antiderivative()(edges)) / h / _CAPACITY
    flux = np.zeros(cells + 1)

    def rate(u: np.ndarray, t: float) -> np.ndarray:
        flux[1:-1] = _SPREADING * (u[1:] + u[:-1]) / 2 * (u[1:] - u[:-1]) / h
        return (flux[1:] - flux[:-1]) / h + _GROWTH * u * (1 - u)

    u = odeint(rate, start, [0, 48], ml=1, mu=1, rtol=tolerance, atol=tolerance, mxstep=10**6)
    return float(_CAPACITY * h * u[-1].sum())


def _step_script(cells: int, tolerance: float) -> float:
    h, start, flux = 200 / cells, np.full((cells, 2), 0.5), np.zeros(cells + 1)
    start[:, 0] *= np.clip(5 / h - np.arange(cells), 0, 1)

    def rate(y: np.ndarray, t: float) -> np.ndarray:
        n, m, change = y[::2], y[1::2], np.empty_like(y)
        flux[1:-1] = (1 - (m[1:] + m[:-1]) / 2) * (n[1:] - n[:-1]) / h
        change[::2] = (flux[1:] - flux[:-1]) / h + n * (1 - n - m)
        change[1::2] = -10 * n * m
        return change

    # The wave is pulled by its tail, which an absolute tolerance as loose as the other would lose.
    limits = {"rtol": tolerance, "atol": 1e-4 * tolerance, "mxstep": 10**6}
    return float(h * odeint(rate, start.ravel(), [0, 80], ml=2, mu=3, **limits)[-1, ::2].sum())


def _contests() -> list[Contest]:
    porous = ff.Case(
        model=ff.Model(
            diffusivity=f"{_SPREADING}*u/{_CAPACITY}", reaction=f"{_GROWTH}*u*(1 - u/{_CAPACITY})"
        ),
        domain=ff.Domain(wall=25, front=1875),
        initial=ff.Initial(density=scratch_profile()),
        time=ff.Time(end=48, save=[48]),
    )
    step = ff.Case(
        species={
            "n": ff.Species(diffusivity="1 - m", reaction="n*(1 - n - m)", initial="0.5*(x < 5)"),
            "m": ff.Species(diffusivity=0, reaction="-10*n*m", initial=0.5),
        },
        domain=ff.Domain(front=200),
        time=ff.Time(end=80, save=[80]),
    )
    steps = [2 ** (half / 2) for half in range(10)]
    scratch_grids, step_grids = [round(37 * k) for k in steps], [40 * round(20 * k) for k in steps]
    return [
        Contest("porous-Fisher", porous, _porous_script, scratch_grids, (1e-4, 1e-5, 1e-6), 2368),
        # Here the grid sets the script's error, and a tighter time tolerance only slows it.
        Contest("immobile step", step, _step_script, step_grids[:-1], (1e-4,), 3200),
    ]


def against_finite_volumes() -> str:
    rows = []
    for contest in _contests():
        print(f"measuring the {contest.name} case", file=sys.stderr)
        exact = contest.reference()
        own = [[partial(contest.by_freefront, tolerance) for tolerance in TOLERANCES]]
        peer = [
            [partial(contest.script, n, t) for n in contest.grids] for t in contest.time_tolerances
        ]
        ladders = [[_errors(ladder, exact) for ladder in method] for method in (own, peer)]
        for error in ERRORS:
            ours, theirs = _least_times([_roughest_within(error, each) for each in ladders])
            rows.append([contest.name, f"{error:.0e}", _shown(ours), _shown(theirs)])
            if error == JUDGED_ERROR:
                at_most(f"{contest.name}: time over that of finite volumes", ours / theirs, 1)
    return table(["Case", "Error in the mass", "freefront", "Banded `odeint`"], rows)


type Run = Callable[[], float]


def _errors(ladder: Sequence[Run], exact: float) -> list[tuple[Run, float]]:
    return [(run, abs(run() / exact - 1)) for run in ladder]


def _roughest_within(error: float, ladders: Sequence[Sequence[tuple[Run, float]]]) -> list[Run]:
    """Return each ladder's first run from which on the error is met, to leave out luck."""
    found = []
    for ladder in ladders:
        met = np.logical_and.accumulate([own <= error for _, own in reversed(ladder)]).sum()
        if met:
            found.append(ladder[-met][0])
    return found


def _least_times(methods: Sequence[Sequence[Run]]) -> list[float]:
    runs = [run for method in methods for run in method]
    seconds = dict(zip(runs, (time for _, time in in_turns(runs, _ROUNDS)), strict=True))
    return [min((seconds[run] for run in method), default=math.inf) for method in methods]


def _shown(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f} ms" if seconds < math.inf else "-"
