"""`mod` and `floor`: in formulas, as doses in time, and as patterns in place."""

import math

import numpy as np
import pytest
from pytest import approx

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.model.features import switch_tests, switches
from freefront.model.values import Values
from freefront.phaseplane import find_waves

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DOMAINS = {
    "interval": {"front": 30},
    "spines": {"shape": "channel", "front": 30, "width": 8},
    "triangles": {"shape": "region", "colonies": [{"x": [0, 30], "y": [0, 8]}]},
}


def law(given, **parameters):
    return Values(parameters).law("key", given, ("t", "x"))


def case(reaction, mesh="interval", end=100, **changes):
    tables = {
        "model": {"diffusivity": 7, "reaction": reaction},
        "front": {"velocity": 0},
        "domain": DOMAINS[mesh],
        "initial": {"density": 50},
        "time": {"end": end, "save": []},
    }
    return from_tables(tables).updated({k.replace("__", "."): v for k, v in changes.items()})


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("mod(t, 24)", lambda t: t % 24),
        ("mod(t^2, -2.5)", lambda t: np.mod(t**2, -2.5)),
        ("t*floor(t/7)", lambda t: t * (t // 7)),
        ("-floor(-t)", lambda t: np.ceil(t)),
    ],
)
def test_text_and_functions_mean_what_they_do_in_numpy(text, function):
    t, h = np.array([-50.3, -0.2, 0.4, 25.1, 1000.7]), 1e-7
    for each in (law(text), law(function)):
        assert each.at({"t": t}) == approx(function(t), abs=1e-9)
        slopes = each.derivative("t").at({"t": t}) + 0 * t
        assert slopes == approx((function(t + h) - function(t - h)) / (2 * h), rel=1e-4)


@pytest.mark.parametrize("text", ["mod(t)", "mod(t, 1, 2)", "mod(t, P)", "t % 24"])
def test_a_wrong_mod_is_shown_the_right_one(text):
    with pytest.raises(ff.InputError, match=r"mod\(t, 24\)"):
        law(text, P=0)


def test_a_parameter_or_a_species_may_still_have_these_names():
    assert law("floor*floor(t) + mod*mod(t, mod)", floor=10, mod=3).at({"t": 7.5}) == 74.5
    tables = {
        "species": {"mod": {"initial": 2}, "floor": {"initial": 0, "reaction": "mod*floor(t)"}},
        "front": {"velocity": 0},
        "domain": {"front": 5},
        "time": {"end": 3},
    }
    assert ff.solve(from_tables(tables)).final.mass_floor == approx(30, rel=1e-6)


def test_each_jump_is_found_once():
    found = switches(switch_tests([law("floor(t/0.7) + (mod(t, 0.7) < 0.01)")], "t"), "t", -1, 7.3)
    expected = sorted(0.7 * n + shift for n in range(-1, 11) for shift in (0, 0.01))
    assert [switch.at for switch in found] == approx(expected, abs=1e-14)
    found = switches(switch_tests([law("exp(-mod(t, 24))")], "t"), "t", -30, 50)
    assert [switch.after for switch in found] == approx([-24, 0, 24, 48], abs=1e-13)


@pytest.mark.parametrize("mesh", DOMAINS)
def test_no_short_daily_dose_is_missed(mesh):
    result = ff.solve(case("-4*u*(mod(t - 3, 24) < 0.05)", mesh))
    assert math.log(50 / result.final.density) / (4 * 0.05) == approx(5, abs=0.4)
    assert result.final.density == approx(50 / math.e, rel=1e-6 if mesh == "interval" else 1e-3)


def test_a_drug_that_decays_after_each_dose_is_resumed(tmp_path):
    def reaction(u, t):
        return -0.3 * u * np.exp(-9 * (t % 0.7))

    ff.solve(case(reaction, end=2.1), tmp_path)
    result = ff.solve(case(reaction, end=7), tmp_path, resume=True)
    exact = 50 * math.exp(-10 * 0.3 / 9 * (1 - math.exp(-6.3)))
    assert result.final.density == approx(exact, rel=1e-6)
    assert ff.load(tmp_path).density(3, 7) == approx(exact, rel=1e-6)


def test_a_front_moves_in_bursts_and_by_stages_of_its_place():
    bursts = ff.solve(case(0, front__velocity="3*(mod(t, 24) < 2)"))
    assert bursts.final.position == approx(60, rel=1e-7)
    stages = ff.solve(case(0, end=10 / 3 + 10 / 4 + 1, front__velocity="floor(x/10)"))
    assert stages.final.position == approx(55, rel=1e-6)


def test_a_wave_with_a_floor_is_the_one_with_that_comparison():
    front = ff.Front(velocity="0.5*u + 1")
    floor, comparison = (
        find_waves(front, ff.Model(reaction=f"u*(1 - u)*(1 + {step})")).waves[0].speed
        for step in ("floor(1.5*u)", "(1.5*u >= 1)")
    )
    assert floor == approx(comparison, rel=1e-9)


def test_a_floor_of_the_density():
    result = ff.solve(case("floor(u/20)", end=10 / 2 + 20 / 3 + 1))
    assert result.final.density == approx(84, rel=1e-5)


@pytest.mark.parametrize("mesh", DOMAINS)
@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("(mod(x, 10) < 4)", 12),
        ("floor(x/11)", 27),
        ("(mod(floor(x/11), 2) == 0)", 19),
    ],
)
def test_a_mesh_sees_a_pattern_in_place(mesh, source, integral):
    result = ff.solve(case(f"5*{source}", mesh, end=2, initial__density=1))
    width, error = (1, 1e-7) if mesh == "interval" else (8, 1e-3)
    assert result.final.mass / width - 30 == approx(10 * integral, rel=error)


@pytest.mark.parametrize("mesh", ["interval", "spines"])
def test_layers_conduct_in_series(mesh):
    ends = {"wall__density": 50, "front__density": 0}
    layered = case(0, mesh, 3000, model__diffusivity="where(mod(x, 22) < 10, 8, 2)", **ends)
    place = (7, 15), *[4] * (mesh == "spines")
    resistances = np.array([7 / 8, 10 / 8 + 5 / 2]) / (18 / 8 + 12 / 2)
    assert ff.solve(layered).density(*place, 3000) == approx(50 * (1 - resistances), rel=1e-3)


def test_stripes_that_travel_and_a_striped_start():
    result = ff.solve(
        case("5*(mod(x - 4*t, 10) < 3)", end=6, initial__density="2 + floor(mod(x, 10)/7)")
    )
    assert result.history.mass[0] == approx(69, rel=1e-7)
    assert result.final.mass == approx(69 + 5 * 9 * 6, rel=1e-6)
