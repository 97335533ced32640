"""The finite-element solver leaves and approaches waves at the rates that the phase plane gives."""

import numpy as np
import pytest
from cases import linear, stefan
from pytest import approx

import freefront as ff
from freefront.phaseplane import steady_disturbance, waves_of

NONLINEAR = {"model__diffusivity": "0.5 + u^2", "model__reaction": "u*(1 - u)*(u - 0.3)"}


def rates(case, index, times, perturbation):
    """The rate at which a run that starts beside a wave drifts from its speed, and the wave."""
    wave, front = waves_of(case.problem.equations).waves[index], case.domain.front
    start = {"initial.density": lambda x: wave.profile(x - front) * (1 + perturbation)}
    span = {"time.end": times[1], "time.save": times, "solver.tolerance": 1e-10}
    result = ff.solve(case.updated(start | span))
    early, late = (result.at(time).speed - wave.speed for time in times)
    return np.log(late / early) / (times[1] - times[0]), wave


@pytest.mark.parametrize(
    ("case", "index", "times"),
    [
        (linear(-1.4, 1.5), 0, (3, 4)),
        (linear(-2, 1.6), 0, (5, 6)),
        (linear(-2, 1.95, **NONLINEAR), -1, (3, 4)),
    ],
    ids=["receding", "invading", "nonlinear"],
)
def test_a_run_leaves_an_unstable_wave_at_its_growth_rate(case, index, times):
    measured, wave = rates(case, index, times, -1e-7)
    assert not wave.stable
    assert measured == approx(wave.growth_rate, rel=2e-3)


@pytest.mark.parametrize(
    ("case", "times"),
    [(linear(-1.4, 1.5, front=60), (15, 20)), (stefan(0.5, front=60, **NONLINEAR), (20, 25))],
    ids=["conserving", "stefan"],
)
def test_a_run_returns_to_a_stable_wave_at_its_growth_rate(case, times):
    measured, wave = rates(case, -1, times, 1e-4)
    assert wave.stable
    assert measured == approx(wave.growth_rate, rel=2e-3)


def test_a_run_decays_to_the_steady_state_at_its_growth_rate():
    measured, wave = rates(linear(-0.8, 0.8), -1, (10, 12), 1e-4)
    assert (wave.speed, wave.growth_rate) == approx((0, 0.8**2 - 1))
    assert measured == approx(wave.growth_rate, rel=2e-3)


def test_a_run_spirals_away_from_a_wave_with_a_complex_eigenvalue():
    times = np.linspace(3, 5, 21)
    case = linear(-1.85, 3.55, front=40, model__reaction=NONLINEAR["model__reaction"], end=5)
    start = {"initial.density": None, "initial.wave": "slowest", "initial.perturbation": 1e-6}
    result = ff.solve(
        case.updated(start | {"time.save": times.tolist(), "solver.tolerance": 1e-10})
    )
    wave = result.waves[0]
    gap = np.array([result.at(time).speed for time in times]) - wave.speed
    recurrence, *_ = np.linalg.lstsq(np.column_stack([gap[1:-1], gap[:-2]]), gap[2:])
    measured = np.log(max(np.roots([1, *-recurrence]), key=np.imag)) / 0.1
    assert measured == approx(wave.eigenvalue(), rel=2e-3)
    assert measured.imag > 1


@pytest.mark.parametrize("alpha", [-1.3, 0.5])
def test_a_small_disturbance_follows_the_linear_solution(alpha):
    case = linear(alpha, -alpha, density="1 + 1e-5*exp(x - 25)", end=2, solver__tolerance=1e-11)
    profile = ff.solve(case).profiles[-1]
    z, excess = (profile.x - profile.x[-1])[::-15], profile.density[::-15] - 1
    predicted = steady_disturbance(alpha, lambda z: 1e-5 * np.exp(z), z, 2)
    assert excess == approx(predicted, abs=5e-4 * predicted.max())


@pytest.mark.parametrize(
    ("changes", "index", "times"),
    [
        ({"front__velocity": "1.6 - 2*u", "front__flux": "-0.1*u^2"}, 1, (6, 7)),
        ({"front__velocity": "1.3 - 3*outflow(u)^2", "front__density": 0.2}, 0, (0.8, 1)),
    ],
    ids=["flux", "held"],
)
def test_a_run_leaves_the_wave_of_a_general_front_at_its_growth_rate(changes, index, times):
    laws = {"model__diffusivity": "0.5 + u^2", "model__drift": 0.3}
    measured, wave = rates(linear(**laws, **changes), index, times, -1e-7)
    assert not wave.stable
    assert measured == approx(wave.growth_rate, rel=2e-3)


def test_with_drift_the_front_and_the_rear_settle_on_their_own_waves():
    case = linear(0.5, 0.4, model__drift=0.3, domain__rear=-25, end=40, time__save=[39])
    result, equations = ff.solve(case), case.problem.equations
    (front,), (rear,) = waves_of(equations).waves, waves_of(equations, rear=True).waves
    earlier, later = (result.at(time).extra["rear_position"] for time in (39, 40))
    assert (result.final.speed, earlier - later) == approx((front.speed, rear.speed), rel=1e-5)
    mirrored = linear(0.5, 0.4, model__drift=0.3, domain__wall=50, end=1)
    assert ff.solve(mirrored).waves[0].speed == rear.speed < front.speed
