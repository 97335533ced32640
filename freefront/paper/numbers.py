"""The numbers that the paper quotes, beside ours."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freefront.model.problem import Array
from freefront.paper import cases
from freefront.phaseplane import PhasePlane

_QUOTED_WAVES = (
    (cases.INVADING, [(0.17, 1.08)]),
    (cases.RECEDING, [(1.82, -0.75)]),
    (cases.TWO_INVADING, [(0.55, 0.49), (0.02, 1.56)]),
    (cases.TWO_RECEDING, [(2.53, -1.32), (1.16, -0.16)]),
    (cases.REVERSING, [(1.23, -0.22), (0.04, 1.44)]),
    (cases.OUTRUNNING, [(7.45, -4.95)]),
    (cases.BLOW_UP, [(0.95, 0.05)]),
)
"""The waves (u*, c) of each law as the paper prints them, slowest first."""


class Comparison(NamedTuple):
    """One quoted number, with ours from the phase plane and from the end of a run."""

    quantity: str
    paper: float
    phase_plane: float | None
    finite_elements: float | None
    agrees: bool
    """Whether ours match it to two decimals, the precision that the paper prints."""


def comparisons() -> list[Comparison]:
    return [*_waves(), *_limits()]


def _compare(
    quantity: str, paper: float, plane: float | Array | None, run: float | None
) -> Comparison:
    plane, run = (None if value is None else float(value) for value in (plane, run))
    agrees = all(abs(value - paper) <= 0.005 for value in (plane, run) if value is not None)
    return Comparison(quantity, paper, plane, run, agrees)


def _waves() -> Iterator[Comparison]:
    for experiment, quoted in _QUOTED_WAVES:
        final = experiment.result.final
        for wave, (density, speed) in zip(experiment.found.waves, quoted, strict=True):
            stability = "stable" if wave.stable else "unstable"
            name = f"({experiment.alpha:g}, {experiment.beta:g}) {stability}"
            run = (final.density, final.speed) if wave.stable else (None, None)
            yield _compare(f"{name} u*", density, wave.front_density, run[0])
            yield _compare(f"{name} c", speed, wave.speed, run[1])


def _limits() -> Iterator[Comparison]:
    plane, dense, result = PhasePlane(), 1e4, cases.OUTRUNNING.result
    slope, turn = float(plane.slope(dense)), plane.stable_slope(1.0)
    yield _compare("(-1, 2.5) outrunning front's speed", 2.5, None, result.final.speed)
    # A pulled front lags its limit by 3/(2t) (Bramson), which is added back.
    bulk = result.final.level_speed + 1.5 / result.final.time
    yield _compare("(-1, 2.5) bulk's speed + 3/(2t)", 2.0, None, bulk)
    yield _compare("fastest wave", 2.0, plane.speed(plane.density_range[0]), None)
    yield _compare("dc/dU* at large U*", -1 / math.sqrt(2), slope, None)
    yield _compare(
        "U* at which that line has c = 0", 1 / 3, dense - plane.speed(dense) / slope, None
    )
    bend = np.diff(plane.slope([0.999, 1.001]))[0] / 0.004
    yield _compare("coefficient of (U* - 1)^2 in c", 1 / 6, bend, None)
    yield _compare("alpha at the transcritical point", -1.0, turn, None)
    yield _compare("steady state stable above alpha (caption)", -1 / math.sqrt(2), turn, None)
