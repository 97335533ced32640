"""The 1D solver against independent values and exact solutions."""

import math

import numpy as np
import pytest
from cases import REFERENCE, SHAPES, SURFACE, linear, reference_case, stefan
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erfc, erfcx

import freefront as ff

PLAIN = ("planar_invading", "planar_receding", "hill")


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_reference_runs_at_default_settings(name):
    given, result = REFERENCE["cases"][name], ff.solve(reference_case(name))
    close = 1e-7 if name in PLAIN else 1e-6
    assert result.outcome == ("stopped" if "stop_L" in given else "completed")
    for row in given["rows"]:
        found = result.at(row["t"]) if row["t"] in given["times"] else result.final
        assert found.time == approx(row["t"], rel=1e-6)
        assert found.position == approx(row["L"], rel=close)
        assert found.mass == approx(SURFACE[given.get("d", 1)] * row["mass"], rel=close)
        assert found.density == approx(row["u_front"], rel=10 * close, abs=0)
        outward = -1 if given.get("wall", 0) > given["L0"] else 1
        assert found.speed == approx(outward * row["speed"], rel=10 * close)
        if "x_level" in row:
            assert found.level_position == approx(row["x_level"], rel=1e-6)
    assert result.history.mass_error.max() < 1e-10


@pytest.mark.parametrize("name", PLAIN)
def test_a_tighter_tolerance_gives_more_digits(name):
    result = ff.solve(reference_case(name, solver__tolerance=1e-10))
    for row in REFERENCE["cases"][name]["rows"]:
        assert result.at(row["t"]).position == approx(row["L"], rel=1e-9)


@pytest.mark.parametrize("given", REFERENCE["blow_up"], ids=lambda given: given["f"])
def test_blow_up_time_and_place(given):
    case = linear(front__velocity=given["f"], density=given["u0"], front=given["L0"])
    result = ff.solve(case)
    assert (result.outcome, result.behaviour) == ("blow-up", "blow-up")
    assert result.blow_up.time == approx(given["T"], rel=1e-6)
    assert result.blow_up.position == approx(given["L_star"], abs=1e-4)
    row = given["rows"][1]
    stopped = ff.solve(case.updated({"stop.front_density": row["u_front"]}))
    assert stopped.outcome == "stopped"
    assert stopped.final.density == approx(row["u_front"], rel=1e-12)
    assert stopped.final.time == approx(row["t"], rel=1e-6)


def test_blow_up_by_reaction_but_not_by_exponential_growth():
    assert ff.solve(linear(0, 0.1, model__reaction="u^2")).blow_up.time == approx(2, rel=1e-6)
    growing = ff.solve(linear(0, 0.1, model__reaction="u", end=30))
    assert growing.outcome == "completed"
    assert growing.final.mass == approx(12.5 * math.exp(30), rel=1e-5)


def test_an_outrun_bulk_grows_no_false_colony():
    result = ff.solve(linear(-1, 2.5, end=300))
    assert result.behaviour == "outrunning"
    for profile in result.profiles[1:]:
        assert profile.density.min() >= -1e-9 and profile.density.max() <= 1 + 1e-6
        assert (np.diff(profile.density[profile.density < 0.99]) < 0).all()
    times = np.array(result.saved_times[1:])
    speeds = np.array([result.at(time).level_speed for time in times])
    assert (np.diff(speeds) > 0).all() and speeds[-1] < 2
    assert speeds[-1] == approx(2 - 1.5 / 300, abs=1e-3)  # Bramson's lag


def test_a_bulk_spreading_into_empty_space_stays_a_single_front():
    result = ff.solve(linear(0, 0, density="x < 10", front=150, end=50))
    last = result.profiles[-1]
    assert result.at(0).mass == approx(10, rel=1e-10)
    assert last.density[last.x > 130].max() < 1e-9
    assert result.final.level_speed == approx(2 - 1.5 / 50, abs=0.01)


@pytest.mark.parametrize(("alpha", "beta"), [(-2, 1.6), (-0.85, 0.83), (-1.4, 1.5)])
def test_a_run_leaves_the_slow_wave_for_the_fast(alpha, beta):
    case = linear(alpha, beta, front=100, end=150, initial__wave="slowest")
    result = ff.solve(case.updated({"initial.perturbation": -1e-3}))
    slow, fast = result.waves
    assert result.at(0).speed == approx(slow.speed, abs=5e-3)
    assert result.final.speed == approx(fast.speed, rel=1e-6)
    assert result.predicted_wave is fast


@pytest.mark.parametrize(("alpha", "beta"), [(-1, 2.5), (-2.1, 2.05)])
@pytest.mark.parametrize(("sign", "fate"), [(-1, "outrunning"), (1, "blow-up")])
def test_a_lone_unstable_wave_goes_the_way_it_is_pushed(alpha, beta, sign, fate):
    case = linear(alpha, beta, front=50, initial__wave="slowest", initial__perturbation=sign * 1e-4)
    assert ff.solve(case).behaviour == fate


def test_an_unperturbed_unstable_wave_is_warned_of():
    with pytest.warns(RuntimeWarning, match="initial.perturbation"):
        ff.solve(linear(-1.4, 1.5, initial__wave="slowest", end=1))


def test_a_wave_keeps_its_speed_for_ten_thousand_times():
    history = ff.solve(linear(end=1e4)).history
    assert history.speed[history.time > 60] == approx(1.0849231431366124, rel=1e-7)


@pytest.mark.parametrize(
    ("kappa", "u_f", "u0"), [(0.5, 0, 0.5), (1000, 0, 1), (-0.9, 0, 1), (2, 0.5, 0.2)]
)
def test_neumanns_similarity_solution(kappa, u_f, u0):
    rate = brentq(lambda r: math.sqrt(math.pi) * r * erfcx(-r) - kappa * (u0 - u_f), -9, 9)
    result = ff.solve(stefan(kappa, u_f, density=u0, model__reaction=0, front=50, end=4))
    assert math.isinf(result.at(0).speed)
    for profile in result.profiles[1:]:
        found, root = result.at(profile.time), math.sqrt(profile.time)
        assert found.position - 50 == approx(2 * rate * root, rel=1e-6)
        assert found.speed == approx(rate / root, rel=1e-6)
        behind = (found.position - profile.x) / (2 * root)
        exact = u0 + (u_f - u0) * erfc(behind - rate) / erfc(-rate)
        assert profile.density == approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "critical"), list(zip(SHAPES, (math.pi / 2, 2.4048, math.pi), strict=True))
)
@pytest.mark.parametrize("ratio", [0.98, 1.02])
def test_a_stefan_population_needs_the_critical_size(shape, critical, ratio):
    result = ff.solve(stefan(0.5, shape=shape, front=ratio * critical, density=1e-4, end=800))
    assert result.behaviour == ("extinct" if ratio < 1 else "invading")
    assert (result.final.position < critical) == (ratio < 1)


@pytest.mark.parametrize("shape", ["circular", "spherical"])
def test_surface_tension_alone_shrinks_a_round_front_by_its_curvature(shape):
    result = ff.solve(linear(0, 0, shape=shape, front=3, front__surface_tension=0.5))
    assert (result.outcome, result.behaviour) == ("reached-wall", "receding")
    assert result.final.time == approx(9 / SHAPES.index(shape), rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("wall", "beta", "time"), [(0, -1, 10), (4, -2, 3), (12, -1, 2)])
def test_the_front_reaches_a_wall_on_either_side(shape, wall, beta, time):
    result = ff.solve(linear(0, beta, shape=shape, front=10, domain__wall=wall))
    assert result.outcome == "reached-wall"
    assert (result.final.time, result.final.position) == approx((time, wall), abs=2e-6)


def test_a_wall_beyond_a_planar_front_mirrors_the_run():
    mirrored = ff.solve(linear(front=5, domain__wall=30)).final
    expected = REFERENCE["cases"]["planar_invading"]["rows"][-1]
    assert (30 - mirrored.position, mirrored.speed) == approx((expected["L"], expected["speed"]))


@pytest.mark.parametrize("capacity", [1e-3, 1e6])
@pytest.mark.parametrize("condition", ["mass-conserving", "stefan"])
def test_a_dimensional_case_is_the_dimensionless_one_rescaled(capacity, condition):
    D, rate = 700.0, 0.03
    length, speed = math.sqrt(D / rate), math.sqrt(D * rate)
    if condition == "stefan":
        plain = stefan(0.5, 0.1, shape="circular", front__surface_tension=0.2)
        front = {"kappa": 0.5 * D / capacity, "density": 0.1 * capacity}
        front["surface_tension"] = 0.2 * capacity * length
    else:
        plain = linear(shape="circular", front__surface_tension=0.2)
        front = {"velocity": lambda u: speed * (0.5 * u / capacity + 1), "surface_tension": 0.2 * D}
    case = ff.Case(
        model=ff.Model(diffusivity=D, growth_rate=rate, capacity=capacity),
        front=ff.Front(condition=condition, **front),
        domain=ff.Domain(shape="circular", front=25 * length),
        initial=ff.Initial(density=0.5 * capacity),
        time=ff.Time(end=60 / rate),
    )
    units = np.array([1 / rate, length, capacity, speed, capacity * length**2])
    assert ff.solve(case).final[:5] / units == approx(ff.solve(plain).final[:5], rel=1e-6)
