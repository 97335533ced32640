"""General fronts and awkward laws, against shooting that shares no code with the phase plane."""

import math

import numpy as np
import pytest
from cases import linear
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import newton

from freefront import Front, Model, SolveError, Species
from freefront.inputs.case import from_tables
from freefront.model.build_equations import plain_equations
from freefront.phaseplane import PhasePlane, find_waves, waves_of
from freefront.phaseplane.spreading import spreading, spreading_speed

BUDWORM = "0.5*u*(1 - u/10) - u^2/(1 + u^2)"
STEP = 1e-30j  # a complex step gives a derivative to round-off
NEARLY_ZERO = 1e-9  # where shooting stops short of a law that is singular at zero


def function(formula, *names):
    text = str(formula).replace("^", "**").replace("outflow(u)", "w").replace("slope(u)", "s")
    return eval(f"lambda {', '.join(names)}: {text}", vars(np).copy())  # noqa: S307


def shoot(wave, model, rate=0.0, k=0.0):
    """(U, D U', D phi, its flux) at the front. The distance has steps of dz/D, so D may vanish."""
    d, r = function(model.diffusivity, "u"), function(model.reaction, "u")
    c, capacity = wave.speed - (model.drift or 0), wave.capacity

    def rates(_, y):
        u, flux, psi, j = max(y[0].real, NEARLY_ZERO / 2), *y[1:]
        growth = (rate - r(u + STEP).imag / STEP.imag + d(u) * k**2) * psi
        return [flux, -c * flux - d(u) * r(u), d(u) * j - c * psi, growth]

    def front(_, y):
        return y[0].real - max(wave.front_density, NEARLY_ZERO)

    front.terminal, back, dk = True, -r(capacity + STEP).imag / STEP.imag, d(capacity)
    mu, nu = (np.roots([1, c, -dk * s]).max() for s in (back, back + rate + dk * k**2))
    step = math.copysign(1e-7 * capacity, wave.front_density - capacity)
    start = [capacity + step, mu * step, 1.0, (nu + c) / dk]
    tolerances = {"rtol": 1e-11, "atol": 1e-15}
    return solve_ivp(rates, (0, 1e3), start, "DOP853", events=front, **tolerances).y[:, -1]


def relations(front, model):
    """The front's two conditions, in its density, outflow, speed and curvature."""
    f, d = function(front.velocity, "u", "w", "s"), function(model.diffusivity, "u")
    inflow, gamma = function(front.flux or 0, "u"), front.surface_tension
    lowers = front.density is not None and "(u)" in str(front.velocity)

    def misses(u, w, v, curvature):
        slope = -w / d(u) if "slope" in str(front.velocity) else 0
        motion = v - f(u, w, slope) + gamma * curvature * (not lowers)
        if front.density is None:
            return np.array([w + u * ((model.drift or 0) - v) + inflow(u), motion])
        return np.array([u - front.density + gamma * curvature * lowers, motion])

    return misses


def shot_rate(wave, front, model, k, guess):
    misses, c = relations(front, model), wave.speed - (model.drift or 0)
    u = wave.front_density
    d, r = function(model.diffusivity, "u")(u), function(model.reaction, "u")(max(u, NEARLY_ZERO))

    def determinant(rate):
        _, flux, psi, j = shoot(wave, model, rate, k)
        at = np.array([u, -flux.real, wave.speed, 0])
        denser = np.array([1, c - j * d / psi, 0, 0])
        farther = np.array([0, j * flux / psi + r, rate, k**2])
        slopes = np.array([misses(*at + STEP * one).imag / STEP.imag for one in np.eye(4)])
        return np.linalg.det([denser @ slopes, farther @ slopes])

    return newton(determinant, guess, tol=1e-9)


NONLINEAR = {"diffusivity": "0.7 + 0.2*u^2", "reaction": "0.8*u*(1 - (u/2.5)^2)"}
POROUS = {"reaction": "0.8*u*(1 - u/2.5)"}


@pytest.mark.parametrize(
    ("front", "model", "count"),
    [
        ({"velocity": "0.3*u + 0.6", "surface_tension": 0.2}, NONLINEAR | {"drift": -0.4}, 1),
        ({"velocity": "0.2*u + 0.4", "flux": "-0.15*u^2"}, NONLINEAR | {"drift": 0.3}, 1),
        ({"velocity": "0.2*u - 0.9", "flux": 0.7, "surface_tension": 0.1}, NONLINEAR, 1),
        ({"velocity": "0.1*u + 0.6", "flux": -0.3}, NONLINEAR, 1),
        ({"velocity": "0.3 + 0.2*tanh(outflow(u)) - 0.1*slope(u)"}, NONLINEAR, 1),
        ({"velocity": "1 - 0.2*outflow(u)^2", "density": 0.4}, NONLINEAR | {"drift": 0.2}, 2),
        (
            {"velocity": "0.3*u + 0.4*u*slope(u)", "density": 0.4, "surface_tension": 0.2},
            NONLINEAR,
            1,
        ),
        ({"velocity": 0.9, "density": 3.1, "surface_tension": 0.2}, NONLINEAR, 1),
        ({"velocity": "-0.2*outflow(u)", "density": 0}, POROUS | {"diffusivity": "0.6*u"}, 1),
        ({"velocity": "0.9*outflow(u)", "density": 0}, POROUS | {"diffusivity": "0.2*u^3"}, 1),
        ({"velocity": "2*outflow(u)", "density": 0}, POROUS | {"diffusivity": "sqrt(u)"}, 1),
        (
            {"velocity": "outflow(u)", "density": 0},
            {"diffusivity": 2, "reaction": "-u*log(u/3)"},
            1,
        ),
        ({"velocity": "outflow(u)", "density": 0}, {"diffusivity": 2, "reaction": "u^0.2 - u"}, 1),
        ({"velocity": "0.5 - 0.1*u"}, {"diffusivity": 1, "reaction": BUDWORM}, 3),
    ],
)
def test_waves_and_growth_rates_agree_with_shooting(front, model, count):
    front, model = Front(**front), Model(**model)
    found = find_waves(front, model)
    assert (len(found.waves), found.complete) == (count, True)
    for wave in found.waves:
        _, flux, *_ = shoot(wave, model)
        assert wave.outflow == approx(-flux, rel=1e-8)
        misses = relations(front, model)(wave.front_density, -flux, wave.speed, 0)
        assert misses == approx([0, 0], abs=1e-7)
        assert wave.eigenvalue(0.6) is not None
        for k in (0.0, 0.6):
            if (rate := wave.eigenvalue(k)) is not None:
                shot = shot_rate(wave, front, model, k, (rate if rate.imag else rate.real) + 1e-5)
                assert rate == approx(shot, abs=1e-6)


def shot_front_densities(speed, capacity):
    """Where the budworm's rising orbit conserves mass, before it first turns back."""
    r = function(BUDWORM, "u")

    def balance(_, y):
        return y[1] + speed * y[0]

    def ends(_, y):
        return y[1] * (200 - y[0])

    ends.terminal = True
    mu = np.roots([1, speed, r(capacity + STEP).imag / STEP.imag]).max()
    path = solve_ivp(
        lambda _, y: [y[1], -speed * y[1] - r(y[0])],
        (0, 1e3),
        [capacity + 1e-7, mu * 1e-7],
        "DOP853",
        events=(balance, ends),
        rtol=1e-11,
        atol=1e-15,
        max_step=0.2,
    )
    return path.y_events[0][:, 0]


@pytest.mark.parametrize(("speed", "count"), [(-0.01, 2), (-0.3, 3), (-1, 1), (-5, 1)])
def test_receding_waves_that_pass_another_capacity(speed, count):
    found, lower = find_waves(Front(velocity=speed), Model(reaction=BUDWORM)), 4 - math.sqrt(11)
    densities = sorted(wave.front_density for wave in found.waves if wave.capacity < 1)
    assert (len(densities), found.complete) == (count, True)
    assert densities == approx(shot_front_densities(speed, lower), rel=1e-8)
    plane = PhasePlane(Model(reaction=BUDWORM), capacity=lower)
    assert plane.front_densities(speed) == approx(densities, rel=1e-10)


def test_a_wave_beside_a_fold_of_the_speed_curve():
    front = Front(velocity="-0.4277 + 0.227*u", flux=0.063)
    model = Model(diffusivity="u", reaction="u*(1 - u)*(1.503 - u)")
    found = find_waves(front, model)
    (wave,) = (wave for wave in found.waves if wave.front_density > 1.6)
    misses = relations(front, model)(wave.front_density, -shoot(wave, model)[1], wave.speed, 0)
    assert found.complete
    assert misses == approx([0, 0], abs=1e-7)


def test_a_sharp_wave_and_its_profile():
    front = Front(velocity="-0.5*outflow(u)", density=0)
    (wave,) = find_waves(front, Model(diffusivity="u")).waves
    assert wave.speed == approx(-0.3283036, abs=5e-8)
    z = np.array([-1e-10, -1e-8, 0])  # there U U' is the outflow
    assert wave.profile(z) == approx(np.sqrt(-2 * wave.outflow * z), rel=1e-3)
    tense = Front(velocity="-0.5*outflow(u)", density=0, surface_tension=0.1)
    with pytest.raises(SolveError, match="below zero"):
        find_waves(tense, Model(diffusivity="u")).waves[0].transverse_growth_rate(1)


@pytest.mark.parametrize(
    "reactions",
    [
        ("u*log(3/u)", "-u*log(u/3)", "where(u > 0, u*(log(3) - log(u)), 0)", "log((3/u)^u)"),
        ("u*(1 - u/3)", "max(u, 0)*(1 - u/3)", "abs(u)*(1 - u/3)", "u^2*(1/u - 1/3)"),
        ("u*(1 - u/3)", "u*max(1 - u/3, 0)", "where(u < 3, u*(1 - u/3), 5*(3 - u))"),
        ("u*(1 - sqrt(u/3))", "u - u^1.5/sqrt(3)", "u*(1 - abs(u/3)^0.5)"),
        ("2*sinh(u/2)*exp(-u/2)*(3 - u)", "(1 - exp(-u))*(3 - u)"),
    ],
)
def test_equal_laws_give_equal_waves(reactions):
    def answers(reaction):
        model = Model(diffusivity=2, reaction=reaction)
        (wave,) = find_waves(Front(velocity="0.1*u + 2.7"), model).waves
        origin = PhasePlane(model).equilibria(1)[0]
        return (wave.speed, wave.front_density, wave.growth_rate), origin

    (first, origin), *others = map(answers, reactions)
    assert origin.density == 0
    for numbers, point in others:
        assert (numbers, point) == (approx(first, rel=1e-8), origin)


def test_gompertz_has_its_sparse_front():
    (wave,) = find_waves(Front(velocity=7), Model(reaction="u*log(1/u)")).waves
    assert wave.front_density == approx(3.1906e-8, rel=2e-5)


@pytest.mark.parametrize("capacity", [1e-40, 1e-13, 1e15, 1e60])
def test_a_capacity_of_any_size(capacity):
    model = Model(diffusivity=1e-13, reaction="1e-5*u*(1 - u/K)")
    (wave,) = find_waves(Front(velocity="1e-9*(0.5*u/K + 1)"), model, {"K": capacity}).waves
    assert (wave.speed * 1e9, wave.front_density / capacity) == approx((1.084923143, 0.1698462863))


def test_each_side_of_a_kink_has_its_own_rate():
    model = Model(reaction="where(u < 2, 2 - u, 9*(2 - u))")
    for speed, rate in ((0.7, 1), (-0.7, 9)):
        (wave,) = find_waves(Front(velocity=speed), model).waves
        decay = math.sqrt(speed**2 / 4 + rate) - speed / 2
        assert wave.front_density == approx(2 * decay / (speed + decay), rel=1e-11)
        assert wave.growth_rate == approx(-rate)


@pytest.mark.parametrize(
    ("front", "reaction", "words"),
    [
        ({"velocity": 1.99999}, "u*(1 - u)", "beyond the end"),
        ({"velocity": 1.99999, "density": 0}, "u*(1 - u)", "beyond the end"),
        ({"velocity": -1e5}, "u*(1 - u)", "beyond the end"),
        ({"velocity": -1e5, "density": 0}, "u*(1 - u)", "beyond the end"),
        ({"velocity": 60}, "-u*log(u)", "beyond the end"),
        ({"velocity": 0.5}, "u*(1 - u/3)^2", "touches zero"),
        ({"velocity": 0.5}, "u*(u < 3) - u*(u > 3)", "jumps"),
        ({"velocity": 0.5}, "u*(u < 1)", "jumps"),
        ({"velocity": -1, "density": 0}, "0", "zero over a range"),
    ],
)
def test_a_list_that_may_lack_a_wave_says_so(front, reaction, words):
    found = find_waves(Front(**front), Model(reaction=reaction))
    assert not found.complete
    assert words in found.searched


@pytest.mark.parametrize("reaction", ["1 - exp(-u) - 0.99*u", "u*exp(-u)", "u^5*(1 - u)", "-u"])
def test_round_off_in_a_law_casts_no_doubt(reaction):
    assert find_waves(Front(velocity=1e-3, density=0), Model(reaction=reaction)).complete


def test_drift_carries_the_front_and_the_rear_opposite_ways():
    case = linear(front__velocity=0.5, model__drift=0.3, domain__rear=-5)
    equations, plane = case.problem.equations, PhasePlane()
    for found, relative in (
        (waves_of(equations), 0.2),
        (waves_of(equations, rear=True), 0.8),
        (waves_of(equations, -1), 0.8),
    ):
        assert [w.front_density for w in found.waves] == approx(plane.front_densities(relative))
    drifting = PhasePlane.of(equations)
    assert drifting.speed(0.4) == approx(plane.speed(0.4) + 0.3)
    assert drifting.front_densities(0.5) == approx(plane.front_densities(0.2))
    moved, still = drifting.regimes([-1.4, 0], [1.8, 0.3]), plane.regimes([-1.4, 0], [1.5, 0])
    assert moved.unstable_receding.tolist() == still.unstable_receding.tolist() == [[1, 0], [0, 0]]
    assert moved.steady.tolist() == still.steady.tolist()


def test_a_species_may_have_any_name_and_a_search_is_made_once():
    tables = {
        "species": {"n": vars(Species(reaction="n*(1 - n)", initial=0.5, front_density=0))},
        "front": {"velocity": "-0.5*slope(n)"},
        "domain": {"front": 5},
        "time": {"end": 1},
    }
    found = waves_of(from_tables(tables).problem.equations)
    assert found is find_waves(
        Front(velocity="-0.5*slope(u)", density=0), Model(reaction="u*(1 - u)")
    )
    (stefan,) = find_waves(Front(condition="stefan", kappa=0.5)).waves
    assert found.waves[0].speed == approx(stefan.speed, rel=1e-12)


@pytest.mark.parametrize(
    ("diffusivity", "reaction", "speed", "kind"),
    [
        (3, "0.5*max(u, 0)*(1 - u/7)", 2 * math.sqrt(1.5), "pulled"),
        (1, "u*(1 - u)*(1 + 1.9*u)", 2, "pulled"),
        (3, "0.5*u", 2 * math.sqrt(1.5), "pulled"),
        (4, "u*(1 - u/7)*(1 + 8*u/7)", 5, "pushed"),  # Hadeler and Rothe's exact wave
        (1, "u^2*(1 - u)", math.sqrt(0.5), "pushed"),
        (1, "u*(1 - u)*(u - 0.2)", 0.6 / math.sqrt(2), "bistable"),
        (4, "u*(1 - u)*(u - 0.7)", -0.8 / math.sqrt(2), "bistable"),
        (1, "u*(1 - u)*(u - 0.5)", 0, "bistable"),
        ("3*u/7", "0.5*u*(1 - u/7)", math.sqrt(0.75), "sharp"),
        ("sqrt(u)", "u*(1 - sqrt(u))", math.sqrt(2 / 3), "sharp"),
        (1, "u*log(1/u)", math.inf, "unbounded"),
        ("u", "1 - u", math.inf, "unbounded"),
        ("1/u^2", "u*(1 - u)", math.inf, "unbounded"),
    ],
)
def test_the_spreading_speed(diffusivity, reaction, speed, kind):
    model = Model(diffusivity=diffusivity, reaction=reaction, drift=0.25)
    equations = plain_equations(Front(velocity="1 + t"), model)
    assert spreading(equations) == (approx(speed + 0.25, rel=1e-9), kind)
    assert spreading_speed(equations, -1) == approx(speed - 0.25, rel=1e-9)


@pytest.mark.parametrize("model", [{"reaction": "u*(x - u)"}, {"drift": "u"}, {"reaction": "-u"}])
def test_some_models_have_no_spreading_speed(model):
    assert spreading_speed(plain_equations(Front(velocity=1), Model(**model))) is None
