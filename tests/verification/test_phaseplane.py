"""Waves and their stability, against reference values, exact solutions and plain shooting."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import newton

from freefront import Front, InputError, Model
from freefront.model.equilibria import carrying_capacities
from freefront.model.values import Values
from freefront.phaseplane import PhasePlane, find_waves

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "waves.json").read_text())
ALLEE = Model(reaction="u*(1 - u)*(u - 0.3)")
BUDWORM = "0.5*u*(1 - u/10) - u^2/(1 + u^2)"
ROOT2 = math.sqrt(2)


def rows(table):
    return REFERENCE[table][1:]


def linear(alpha, beta, gamma=0.0, model=None):
    front = Front(velocity="alpha*u + beta", surface_tension=gamma)
    return find_waves(front, model, {"alpha": alpha, "beta": beta})


def stefan(kappa, u_f=0.0, gamma=0.0, model=None):
    front = Front(condition="stefan", kappa=kappa, density=u_f, surface_tension=gamma)
    return find_waves(front, model)


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("u*(1 - u/1e-9)", [1e-9]),
        ("0.3*u*(1 - u/1e12)", [1e12]),
        ("u*(1 - u)*(u - 0.9999)", [1]),
        ("u*(1 - u/3e40)", [3e40]),
        ("u*max(1 - u/3, 0)", [3]),
        ("where(u < 3, u*(3 - u), 50*(3 - u))", [3]),
        ("-u*log(u/3)", [3]),
        (BUDWORM, [4 - math.sqrt(11), 4 + math.sqrt(11)]),
        ("0", []),
        ("u*exp(-u)", []),
        ("u/(1 - u)", []),
        ("(u < 1) - 0.5", []),
    ],
)
def test_carrying_capacities(reaction, expected):
    found = carrying_capacities(Values().law("reaction", reaction))
    assert found == approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(("speed", "density"), rows("speed_curve"))
def test_speed_curve_and_its_inverse(speed, density):
    plane = PhasePlane()
    assert plane.front_densities(speed) == approx((density,), rel=1e-9, abs=0)
    assert plane.speed(density) == approx(speed, rel=1e-9, abs=0)


@pytest.mark.parametrize(("alpha", "beta", "expected"), rows("waves"))
def test_waves_and_eigenvalues(alpha, beta, expected):
    for wave, (speed, density, rate) in zip(linear(alpha, beta).waves, expected, strict=True):
        assert (wave.speed, wave.front_density) == approx((speed, density), rel=1e-9)
        assert wave.growth_rate == approx(rate, abs=1e-7)
        assert wave.stable is (rate < 0)


@pytest.mark.parametrize(("speed", "density", "alpha", "beta"), rows("folds"))
def test_no_wave_is_missed_at_a_fold(speed, density, alpha, beta):
    assert PhasePlane().slope(density) == approx(alpha, rel=1e-9)
    (wave,) = linear(alpha, beta).waves
    assert wave.speed == approx(speed, abs=1e-9)
    assert wave.growth_rate == approx(0, abs=1e-6)
    slower, faster = linear(alpha, beta + 1e-10).waves
    assert slower.speed < speed < faster.speed < slower.speed + 2e-3
    assert (slower.stable, faster.stable) == (False, True)
    assert linear(alpha, beta - 1e-10).waves == ()


@pytest.mark.parametrize(("alpha", "beta", "gamma", "points"), rows("dispersion"))
def test_dispersion(alpha, beta, gamma, points):
    wave = linear(alpha, beta, gamma).waves[-1]
    wavenumbers, rates = zip(*points, strict=True)
    assert [wave.transverse_growth_rate(k) for k in wavenumbers] == approx(rates, abs=1e-8)


@pytest.mark.parametrize(("kappa", "u_f", "speed"), rows("stefan"))
def test_stefan_speeds(kappa, u_f, speed):
    (wave,) = stefan(kappa, u_f).waves
    assert (wave.speed, wave.front_density) == approx((speed, u_f), rel=1e-9)
    (end,) = PhasePlane().truncations(speed, u_f)
    assert -speed / end.gradient == approx(kappa, rel=1e-9)


@pytest.mark.parametrize(
    ("kappa", "u_f", "gamma", "rate"),
    [(0.5, 0, 0, -0.21931), (-0.3, 0, 0, 0.22203), (-0.5, 0.1, 0.1, 0.26416)],
)
def test_growth_rates_published_by_tam_and_simpson(kappa, u_f, gamma, rate):
    (wave,) = stefan(kappa, u_f, gamma).waves
    assert wave.transverse_growth_rate(1.25) == approx(rate, rel=0.005)


@pytest.mark.parametrize(
    ("model", "speed", "exact"),
    [
        (Model(), 5 / math.sqrt(6), lambda z: (1 + np.exp(z / math.sqrt(6))) ** -2),
        (ALLEE, 0.4 / ROOT2, lambda z: 1 / (1 + 3 * np.exp(z / ROOT2))),
        (Model(diffusivity="u"), 1 / ROOT2, lambda z: 1 - 0.75 * np.exp(z / ROOT2)),
    ],
    ids=["logistic", "allee", "porous"],
)
def test_exact_profiles_cut_off_by_a_stefan_front(model, speed, exact):
    gradient = exact(1e-30j).imag / 1e-30
    (wave,) = stefan(-speed / gradient, 0.25, model=model).waves
    z = -np.append(0, np.geomspace(1e-9, 1e4, 500)).reshape(3, -1)
    assert wave.speed == approx(speed, rel=1e-11)
    assert wave.profile(z) == approx(exact(z), abs=1e-10)


@pytest.mark.parametrize("speed", [-30, -1, 1e-9, 0.5, 40])
def test_exact_waves_of_a_linear_reaction(speed):
    (wave,) = find_waves(Front(velocity=speed), Model(reaction="1 - u")).waves
    decay = math.hypot(speed / 2, 1) - speed / 2
    z = -np.linspace(0, 30 / decay, 200)
    assert wave.profile(z) == approx(1 - speed / (speed + decay) * np.exp(decay * z), rel=1e-10)


def shot_growth_rate(wave, k, guess, front_condition):
    """Shoot psi = D phi in the fixed frame, for D = 0.5 + u^2 and the Allee reaction."""
    c = wave.speed

    def rates(_, y, w):
        u, flux, psi, j = y
        d, r, slope = 0.5 + u**2, u * (1 - u) * (u - 0.3), -3 * u**2 + 2.6 * u - 0.3
        return [flux / d, -c * flux / d - r, j - c * psi / d, (w - slope) * psi / d + k**2 * psi]

    def front(_, y, w):
        return y[0] - wave.front_density

    def miss(w):
        mu, nu = (np.roots([1.5, c, -s]).max() for s in (0.7, 0.7 + w + 1.5 * k**2))
        step = math.copysign(1e-7, wave.front_density - 1)
        start = [1 + step, 1.5 * mu * step, 1.0, nu + c / 1.5]
        y = solve_ivp(rates, (0, 200), start, "DOP853", events=front, args=(w,), rtol=1e-11, atol=0)
        u, flux, psi, j = y.y[:, -1]
        return front_condition(w, u, flux, psi / j, *rates(0, y.y[:, -1], w)[:2])

    front.terminal = True
    return newton(miss, guess, tol=1e-9)


NONLINEAR = Model(diffusivity="0.5 + u^2", reaction=ALLEE.reaction)


@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0.1), (0.5, -1.2)])
def test_ripples_on_a_conserving_front_with_nonlinear_laws(alpha, beta):
    (wave,), k = linear(alpha, beta, 0.2, NONLINEAR).waves, 0.8

    def condition(w, u, flux, psi, gradient, flux_gradient):
        amplitude = -(flux_gradient + wave.speed * gradient + u * w)
        return alpha * (amplitude * psi / (0.5 + u**2) + gradient) - 0.2 * k**2 - w

    rate = wave.transverse_growth_rate(k)
    assert rate == approx(shot_growth_rate(wave, k, rate + 0.01, condition), abs=1e-7)


@pytest.mark.parametrize(("kappa", "u_f"), [(0.7, 0.2), (-0.4, 0.4), (0.3, 1.6)])
def test_ripples_on_a_stefan_front_with_nonlinear_laws(kappa, u_f):
    (wave,), k, d = stefan(kappa, u_f, 0.2, NONLINEAR).waves, 0.8, 0.5 + u_f**2

    def condition(w, u, flux, psi, gradient, flux_gradient):
        change = -0.2 * k**2
        amplitude = d * (change - gradient) / psi
        extra_flux = amplitude * (1 - wave.speed * psi / d) + flux_gradient
        return w + kappa * (extra_flux - gradient * 2 * u * change) / d

    rate = wave.transverse_growth_rate(k)
    assert rate == approx(shot_growth_rate(wave, k, rate + 0.01, condition), abs=1e-7)


@pytest.mark.parametrize(
    ("d", "r", "k"), [(500, 0.05, 1.7e-3), (1e-13, 1e-5, 1e12), (3, 2e4, 1e-9)]
)
@pytest.mark.parametrize("condition", ["mass-conserving", "stefan"])
def test_units_change_nothing(d, r, k, condition):
    model, speed, length = (
        Model(diffusivity=d, growth_rate=r, capacity=k),
        (d * r) ** 0.5,
        (d / r) ** 0.5,
    )
    if condition == "stefan":
        plain, scaled = (
            stefan(-0.5, 0.1, 0.1),
            stefan(-0.5 * d / k, 0.1 * k, 0.1 * k * length, model),
        )
    else:
        plain, scaled = (
            linear(-1.4, 1.5, 0.1),
            linear(-1.4 * speed / k, 1.5 * speed, 0.1 * d, model),
        )
    for one, other in zip(plain.waves, scaled.waves, strict=True):
        assert other.speed / speed == approx(one.speed, rel=1e-11)
        assert other.profile(-length) / k == approx(one.profile(-1), rel=1e-10)
        assert other.growth_rate / r == approx(one.growth_rate, rel=1e-7)
        rate = other.transverse_growth_rate(2 / length) / r
        assert rate == approx(one.transverse_growth_rate(2), rel=1e-7)


@pytest.mark.parametrize("alpha", [-3, -1, -0.5, -1e-3, 0, 2, 1e8])
def test_the_steady_state(alpha):
    (wave,) = (wave for wave in linear(alpha, -alpha, 0.3).waves if wave.speed == 0)
    assert wave.profile([-5, 0]).tolist() == [1, 1]
    assert wave.growth_rate == approx(min(alpha, 0) ** 2 - 1, abs=1e-9)
    assert wave.stable is (alpha > -1)
    if alpha < 0:
        z = np.linspace(-20, 0, 50)
        assert wave.eigenfunction()(z) == approx(np.exp(-alpha * z), abs=1e-6)
    else:
        assert wave.eigenfunction() is None


def test_stefan_fronts_that_stand_still():
    (pinned,), (uniform,) = stefan(0).waves, stefan(2, 1).waves
    z = np.linspace(-30, 0, 100)
    exact = 1 - 1.5 / np.cosh(z / 2 - math.acosh(math.sqrt(1.5))) ** 2
    assert (pinned.speed, uniform.speed) == (0, 0)
    assert pinned.profile(z) == approx(exact, abs=1e-10)
    assert uniform.profile(z) == approx(1)


@pytest.mark.parametrize("index", [0, 1])
def test_the_eigenfunction_solves_its_equation(index):
    wave = linear(-1.4, 1.5).waves[index]
    phi, w, z, h = wave.eigenfunction(), wave.growth_rate, np.linspace(-25, -0.1, 60), 1e-2
    u, slope = wave.profile(z), (wave.profile(z + h) - wave.profile(z - h)) / (2 * h)
    second = (phi(z + h) - 2 * phi(z) + phi(z - h)) / h**2
    first = (phi(z + h) - phi(z - h)) / (2 * h)
    residual = second + wave.speed * first + (1 - 2 * u - w) * phi(z) - 1.4 * phi(0) * slope
    assert abs(phi(np.linspace(-25, 0, 2000))).max() == approx(1, abs=0.01)
    assert abs(residual).max() < 3e-4


def test_waves_at_the_ends_of_the_speed_curve():
    (sparse,), (dense,) = linear(0, 1.9999).waves, linear(0, -50).waves
    assert sparse.speed == approx(1.9999, abs=1e-12)
    assert 0 < sparse.front_density < 1e-130
    assert sparse.growth_rate == approx(-2 * 1e-4**1.5 / math.pi, rel=0.02)
    assert dense.front_density == approx(rows("speed_curve")[0][1], rel=1e-9)
    assert [wave.stable for wave in linear(-1000, 1.97).waves] == [False, True]


def test_every_wave_of_a_wiggly_law():
    waves = find_waves(Front(velocity="sin(20*u)")).waves
    u = np.linspace(0.002, 2.3, 230)
    crossings = np.count_nonzero(np.diff(np.sin(20 * u) > PhasePlane().speed(u)))
    assert len(waves) >= crossings > 10
    assert [w.speed for w in waves] == approx([math.sin(20 * w.front_density) for w in waves])
    assert len({round(wave.speed, 6) for wave in waves}) == len(waves)


def test_a_hill_law_as_a_python_function():
    (wave,) = find_waves(Front(velocity=lambda u: 1.5 * u**2 / (0.25 + u**2))).waves
    assert wave.speed == approx(0.646502674572382, rel=1e-9)


def test_an_allee_effect_folds_the_speed_curve_at_its_threshold():
    plane = PhasePlane(ALLEE)
    assert plane.slope(0.3) == approx(0, abs=1e-9)
    assert plane.speed(1e-9) == approx(0.4 / ROOT2, rel=1e-9)
    sparse, dense = sorted(linear(0, 0.3, model=ALLEE).waves, key=lambda w: w.front_density)
    assert plane.front_densities(0.3) == approx((sparse.front_density, dense.front_density))
    assert sparse.front_density < 0.3 < dense.front_density
    assert (sparse.stable, dense.stable) == (False, True)


def test_each_capacity_has_its_waves():
    waves = linear(0, 0.01, model=Model(reaction=BUDWORM)).waves
    assert sorted(wave.capacity for wave in waves) == approx([4 - 11**0.5, 4 + 11**0.5])


def test_a_jump_in_the_laws_is_the_limit_of_steep_ones():
    def answers(step):
        model = Model(diffusivity=f"1 + {step}", reaction=f"u*(1 - u) - 0.2*u*{step}")
        (wave,) = linear(0.5, 0.8, model=model).waves
        return wave.speed, wave.profile(-3), wave.transverse_growth_rate(0.5)

    assert answers("(u > 0.5)") == approx(answers("(1 + tanh(3e3*(u - 0.5)))/2"), abs=1e-4)


@pytest.mark.parametrize(
    ("found", "reason", "complete"),
    [
        (lambda: linear(0, 2), "faster", True),
        (lambda: linear(-3, 1), "slower", True),
        (lambda: linear(-1 / ROOT2, 1 / (3 * ROOT2)), "slower", True),
        (lambda: linear(0, 1 / ROOT2, model=Model(diffusivity="u")), "faster", True),
        (lambda: find_waves(Front(velocity="2*(u > 0.5)")), "jumps", True),
        (lambda: linear(1, 1, model=Model(reaction="u")), "no stable carrying capacity", True),
        (lambda: stefan(-1), "between -1 and 0", True),
        (lambda: stefan(1, model=Model(reaction="u*(1 - u)*(u - 0.7)")), "no advancing", True),
        (lambda: stefan(1, model=Model(diffusivity="u")), "diffusivity is 0", False),
        (lambda: linear(1, 0, model=Model(reaction="u*(1 - u)^3")), "negative slope", False),
    ],
)
def test_having_no_wave_comes_with_a_reason(found, reason, complete):
    answer = found()
    assert (answer.waves, answer.complete) == ((), complete)
    assert reason in answer.reason


def test_one_search_does_not_change_the_next():
    before = linear(0.5, 1).waves
    linear(0.5, 1 + 1e-9)
    assert linear(0.5, 1).waves == before


def test_bad_questions_are_refused():
    (wave,) = linear(0.5, 1).waves
    for ask in (
        lambda: wave.profile([-1, 0.1]),
        lambda: wave.profile(math.nan),
        lambda: wave.transverse_growth_rate(1e9),
        lambda: wave.transverse_growth_rate(math.nan),
        lambda: PhasePlane().speed(-1),
        lambda: PhasePlane().regimes([], [1]),
        lambda: PhasePlane(Model(reaction=0)),
    ):
        with pytest.raises(InputError):
            ask()
