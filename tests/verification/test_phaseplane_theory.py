"""Portraits, series, the regime map and the linear solution about the steady state."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from freefront import Front, Model
from freefront.phaseplane import PhasePlane, find_waves, series, steady_disturbance

ALLEE = Model(reaction="u*(1 - u)*(u - 0.3)")
PLANE = PhasePlane()


def orders(errors):
    """From errors at steps that halve."""
    return -np.diff(np.log2(np.abs(errors)))


def exact_gradient(density, speed):
    return PLANE.truncations(speed, density)[0].gradient


@pytest.mark.parametrize(
    ("speed", "kind"),
    [
        (2, "stable node"),
        (1, "stable spiral"),
        (0, "centre"),
        (-1, "unstable spiral"),
        (-3, "unstable node"),
    ],
)
def test_equilibria(speed, kind):
    assert PLANE.equilibria(speed) == ((0, kind), (1, "saddle"))


@pytest.mark.parametrize("model", [None, Model(diffusivity="0.2 + u^2")])
@pytest.mark.parametrize(("speed", "u_f"), [(0.5, None), (0.5, 0), (0.5, 0.5), (-2, None)])
def test_truncations_lie_on_the_trajectory(model, speed, u_f):
    plane = PhasePlane(model)
    (end,), path = plane.truncations(speed, u_f), plane.trajectory(speed)
    near = np.argmax(abs(path.density - 1) > abs(end.density - 1)) + np.arange(-2, 2)
    fit = np.polyfit(path.density[near] - end.density, path.gradient[near], 3)
    assert fit[-1] == approx(end.gradient, rel=1e-5)


def test_no_front_cuts_off_a_fisher_wave():
    assert PLANE.truncations(2) == PLANE.truncations(2.5, 0) == ()


@pytest.mark.parametrize("density", [0.3, 2.5])
def test_the_receding_series_for_the_trajectory_is_fifth_order(density):
    speeds = (-8, -16, -32)
    errors = [series.receding_gradient(density, c) - exact_gradient(density, c) for c in speeds]
    assert orders(errors) == approx(5, abs=0.1)


@pytest.mark.parametrize("density", [0.0, 0.6, 1.5])
def test_the_slow_series_for_the_trajectory_is_second_order(density):
    speeds = (0.1, 0.05, 0.025)
    errors = [series.slow_gradient(density, c) - exact_gradient(density, c) for c in speeds]
    assert orders(errors) == approx(2, abs=0.05)


def test_the_receding_series_for_the_speed_is_first_order():
    u = np.array([50, 100, 200, 400])
    assert orders(series.receding_speed(u) - PLANE.speed(u)) == approx(1, abs=0.02)


@pytest.mark.parametrize("side", [1, -1])
def test_the_slow_series_for_the_speed_is_third_order(side):
    u = 1 + side * np.array([0.04, 0.02, 0.01])
    assert orders(series.slow_speed(u) - PLANE.speed(u)) == approx(3, abs=0.05)


def counted(waves):
    sides = [wave for wave in waves if wave.speed > 0], [wave for wave in waves if wave.speed < 0]
    return [sum(wave.stable is kind for wave in side) for side in sides for kind in (True, False)]


@pytest.mark.parametrize(
    ("model", "alpha", "beta"),
    [
        (None, [-2.5, -1.4, -0.85, -0.3, 0.5], [-0.5, 0.83, 1.4, 1.7, 2.5]),
        (ALLEE, [-2.5, -2.2, -0.6, 0.2], [-0.2, 0.3, 0.6, 6.3, 7.8]),
    ],
)
def test_the_regime_map_agrees_with_a_search_at_each_point(model, alpha, beta):
    regimes, seen = PhasePlane(model).regimes(alpha, beta), set()
    for i, j in np.ndindex(regimes.steady.shape):
        waves = find_waves(Front(velocity=f"{alpha[j]}*u + {beta[i]}"), model).waves
        invading = [regimes.stable_invading[i, j], regimes.unstable_invading[i, j]]
        receding = [regimes.stable_receding[i, j], regimes.unstable_receding[i, j]]
        assert invading + receding == counted(waves)
        assert regimes.steady[i, j] == any(wave.speed == 0 for wave in waves)
        seen.add(tuple(counted(waves)))
    assert len(seen) >= 6
    assert ("oscillation" in regimes.boundaries) is (model is ALLEE)


def test_the_boundaries_of_a_fine_regime_map():
    regimes = PLANE.regimes(np.linspace(-3, 1, 200), np.linspace(-1, 3, 200))
    assert regimes.boundaries["sparsest"][1] == approx(2, abs=1e-4)
    assert regimes.boundaries["densest"][0] == approx(-1 / math.sqrt(2), abs=1e-4)
    alpha, beta = np.meshgrid(regimes.alpha, regimes.beta)
    fold = np.interp(alpha, *regimes.boundaries["fold"])
    two = (alpha < -1 / math.sqrt(2)) & (beta > fold) & (beta < 2)
    stable = regimes.stable_invading + regimes.stable_receding
    unstable = regimes.unstable_invading + regimes.unstable_receding
    assert (((stable == 1) & (unstable == 1)) == two)[~regimes.steady].all()
    assert regimes.steady.sum() == 200
    assert np.interp(-1.8982547518831947, *regimes.boundaries["fold"]) == approx(1.4030309089599622)


@pytest.mark.parametrize("excess", [-2e-3, 2e-3])
def test_the_regime_map_knows_where_crowded_waves_oscillate(excess):
    plane = PhasePlane(ALLEE)
    alpha = plane.stable_slope(5.0) + excess
    regimes = plane.regimes([alpha], [plane.speed(5.0) - 5 * alpha])
    assert alpha > plane.slope(5.0)
    assert (regimes.stable_receding, regimes.unstable_receding) == (
        (1, 1) if excess > 0 else (0, 2)
    )


@pytest.mark.parametrize(
    ("model", "density", "oscillates"),
    [(None, 0.05, False), (None, 8, False), (ALLEE, 0.1, False), (ALLEE, 7, True)],
)
def test_laws_through_a_point_turn_stable_at_the_stated_slope(model, density, oscillates):
    plane = PhasePlane(model)
    threshold, speed = plane.stable_slope(density), plane.speed(density)
    assert (threshold > plane.slope(density) + 0.01) == oscillates
    for excess in (-1e-3, 1e-3, 1, 100):
        law = f"{speed} + {threshold + excess}*(u - {density})"
        waves = find_waves(Front(velocity=law), model).waves
        (wave,) = (wave for wave in waves if wave.front_density == approx(density))
        assert wave.stable is (excess > 0)


@pytest.mark.parametrize("alpha", [-1.5, -0.5, 0.7])
def test_the_steady_state_solution_is_the_papers_transform_with_the_sign_of_c_reversed(alpha):
    z, time = -0.8, 0.6

    def mode(k):  # the transform of exp(2z) is k (2 + alpha)/(4 + k^2)
        weight = 2 / math.pi / (alpha**2 + k**2) * k * (2 + alpha) / (4 + k**2)
        return (
            weight * math.exp(-(k**2 + 1) * time) * (k * math.cos(k * z) - alpha * math.sin(k * z))
        )

    constant = -2 * alpha / (2 - alpha) if alpha < 0 else 0
    expected = quad(mode, 0, 20)[0] + constant * math.exp(-alpha * z + (alpha**2 - 1) * time)
    assert steady_disturbance(alpha, lambda z: math.exp(2 * z), z, time) == approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize("time", [1e-4, 3])
def test_a_uniform_disturbance_needs_no_quadrature(time):
    z = [0, -1, -7]
    summed = steady_disturbance(-1.2, lambda _: 0.01, z, time)
    assert steady_disturbance(-1.2, 0.01, z, time) == approx(summed, rel=1e-10)
