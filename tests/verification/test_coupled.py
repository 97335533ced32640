"""Steady species, integrals and variables, against exact solutions and spectral ones."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import freefront as ff
from freefront.checks.differences.extrapolation import extrapolate
from freefront.inputs.case import from_tables

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "coupled.json").read_text())
CASES = {each["name"]: each for each in REFERENCE["cases"]}
PRESSURE = {"steady": True, "signed": True, "front_density": 0}


def solved(**tables):
    result = ff.solve(from_tables(tables))
    assert result.outcome is ff.Outcome.COMPLETED, result.message
    return result


def assert_meets(result, rows, within):
    for row in rows:
        assert {key: getattr(result.at(row["time"]), key) for key in row} == approx(row, rel=within)


@pytest.mark.parametrize("name", CASES)
def test_a_reference_case_is_met(name):
    result = solved(**CASES[name]["case"])
    assert_meets(result, CASES[name]["rows"], 3e-7)
    assert result.history.mass_error.max() < 1e-12
    assert not result.warnings


@pytest.mark.parametrize("name", ["biofilm_in_a_tank", "doses_and_a_cull"])
def test_the_plain_assembly_and_loop_meet_it_too(name, monkeypatch):
    monkeypatch.setattr("freefront.fem.interval.kernels.library", lambda: None)
    case = CASES[name]["case"] | {"solver": {"tolerance": 1e-4}}
    assert_meets(solved(**case), CASES[name]["rows"], 2e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_finite_differences_meet_it_within_their_own_estimate(name):
    found = extrapolate(from_tables(CASES[name]["case"]).problem, 12)
    for key in CASES[name]["rows"][0].keys() - {"time"}:
        expected = np.array([row[key] for row in CASES[name]["rows"]])
        assert (abs(found.values[key] - expected) <= found.errors[key]).all(), key
        assert (found.errors[key] < 0.03 * abs(expected)).all(), key


def greenspan_core(radius):
    """Solve 1 - 0.2 = (R^2 - 3 r^2 + 2 r^3/R)/6, which makes the slope zero on the core's edge."""
    if radius**2 <= 4.8:
        return 0.0
    return brentq(lambda r: radius**2 - 3 * r**2 + 2 * r**3 / radius - 4.8, 0, radius, xtol=1e-14)


def exact_radii(core_of, start, times, dimension=3):
    def speed(t, y):
        return (y[0] ** dimension - 2 * core_of(y[0]) ** dimension) / (
            dimension * y[0] ** (dimension - 1)
        )

    return solve_ivp(speed, (0, times[-1]), [start], t_eval=times, rtol=1e-11, atol=1e-12).y[0]


@pytest.mark.parametrize("start", [1, 9])
def test_greenspans_spheroid_has_its_exact_radii(start):
    result = ff.solve(
        ff.read_case(EXAMPLES / "greenspan.toml", {"domain.front": start, "time.end": 30})
    )
    radii = exact_radii(greenspan_core, start, result.saved_times)
    rows = [result.at(time) for time in result.saved_times]
    assert [row.position for row in rows] == approx(radii, rel=1e-6)
    assert [row.core for row in rows] == approx([*map(greenspan_core, radii)], rel=3e-6, abs=0)


@pytest.mark.parametrize("by", ["pressure", "integral"])
def test_a_switch_that_appears_in_a_steady_field_is_followed(by):
    """In micrometres and hours. c = 80 cosh(x/50)/cosh(L/50), and cells die where c < 16."""
    growth = "where(c > 16, 0.1, -0.1)"
    species = {
        "c": {"steady": True, "diffusivity": 5e6, "reaction": "-2000*c", "front_density": 80}
    }
    if by == "pressure":
        species["p"] = PRESSURE | {"diffusivity": 30, "reaction": growth}
    result = solved(
        species=species,
        front={"velocity": "outflow(p)" if by == "pressure" else f"integral({growth})"},
        variables={"core": "integral(c < 16)"},
        domain={"front": 50},
        time={"end": 30, "save_every": 5},
    )

    def core_of(length):
        return math.acosh(max(0.2 * math.cosh(length), 1))

    lengths = exact_radii(core_of, 1, np.array(result.saved_times) / 10, dimension=1)
    rows = [result.at(time) for time in result.saved_times]
    assert [row.position for row in rows] == approx(50 * lengths, rel=2e-7)
    assert [row.core for row in rows] == approx([50 * core_of(L) for L in lengths], rel=1e-6, abs=0)


def test_a_switch_with_the_fronts_position_is_followed():
    result = solved(
        species={"p": PRESSURE | {"reaction": "(x > front_position - 2) - 0.5"}},
        front={"velocity": "-slope(p)"},
        domain={"front": 2},
        time={"end": 3},
    )
    assert result.final.position == approx(4 - 2 * math.exp(-1.5), rel=1e-7)


@pytest.mark.parametrize(("shape", "bending"), [("circular", 1), ("spherical", 2)])
def test_curvature_in_a_held_density_and_a_velocity(shape, bending):
    """The field is uniform, so R' = 3 H - H^2 R/2 = k/R, and the start is solved for too."""
    result = solved(
        species={"p": PRESSURE | {"front_density": "3*curvature"}},
        front={"velocity": "p - curvature^2*x/2"},
        variables={"bend": "curvature"},
        domain={"shape": shape, "front": 4},
        time={"end": 5},
    )
    k = 3 * bending - bending**2 / 2
    assert result.final.position == approx(math.sqrt(16 + 10 * k), rel=1e-7)
    assert (result.history.speed[0], result.history.density[0]) == approx((k / 4, 0.75 * bending))
    assert result.variables["bend"] == approx(bending / result.history.position)


def test_two_fronts_know_each_others_position():
    result = solved(
        model={"reaction": 0},
        front={"velocity": "0.1*(front_position - rear_position)"},
        rear={"velocity": "0.3*(front_position - rear_position)"},
        variables={"width": "integral(1)"},
        domain={"front": 3, "rear": 1},
        initial={"density": "1 + (x - rear_position)/front_position"},
        time={"end": 2},
    )
    assert result.final.width == approx(2 * math.exp(0.8), rel=1e-7)
    assert result.final.mass == approx(2 + 2 / 3, rel=1e-7)


def test_a_tank_that_holds_the_front_loses_just_what_crosses():
    result = solved(
        species={"s": {"diffusivity": "40 + s", "initial": 0, "front_density": "tank"}},
        variables={"tank": {"initial": 30, "rate": "outflow(s)/200"}},
        domain={"front": 100},
        time={"end": 3000},
    )
    assert result.history.mass + 200 * result.variables["tank"] == approx(6000, rel=1e-6)
    assert result.final.tank == approx(20, rel=1e-6)


def test_a_steady_field_passes_through_the_front():
    """The flux 2 from the far wall is all taken up inside, where c = 2 cosh(x)/sinh(L)."""
    result = solved(
        species={
            "n": {"initial": 1, "front_density": 1, "wall_density": 1},
            "c": {"steady": True, "side": "both", "reaction": "-n*c", "far_wall_flux": 2},
        },
        front={"velocity": "c"},
        domain={"front": 1, "far_wall": 9},
        time={"end": 2},
    )
    assert result.final.position == approx(math.acosh(math.cosh(1) * math.exp(4)), rel=1e-7)


def test_a_variable_that_has_fallen_far_regrows_in_proportion():
    result = solved(
        model={"reaction": 0},
        variables={"clone": {"initial": 1e6, "rate": "(t - 10)*clone"}},
        domain={"front": 1},
        initial={"density": 1},
        time={"end": 20, "save": [10]},
    )
    assert (result.at(10).clone, result.final.clone) == approx(
        (1e6 * math.exp(-50), 1e6), rel=1e-5, abs=0
    )


def test_a_total_comes_to_rest_on_a_switch():
    result = solved(
        model={"reaction": "u*(1 - 2*(integral(u) > 3))"},
        domain={"front": 2},
        initial={"density": "x/2"},
        time={"end": 5},
    )
    assert result.final.mass == approx(3, rel=1e-6)


def test_a_steep_uptake_in_a_thick_film_finds_the_positive_state():
    result = solved(
        species={"c": {"steady": True, "reaction": "-50*c/(0.001 + c)", "front_density": 1}},
        variables={"gradient": "slope(c)"},
        domain={"front": 100},
        time={"end": 1},
    )
    exact = math.sqrt(100 * (1 - 0.001 * math.log(1001)))  # from the first integral
    assert result.variables["gradient"] == approx(exact, rel=1e-6)
    assert min(profile.density.min() for profile in result.profiles) > -1e-12


def bratu(front):
    species = {"c": {"steady": True, "reaction": "exp(c)", "front_density": 0}}
    return from_tables(
        {
            "species": species,
            "front": {"velocity": 1},
            "domain": {"front": front},
            "time": {"end": 3},
        }
    )


@pytest.mark.filterwarnings("ignore:The run failed")
def test_a_steady_state_that_ceases_to_exist_is_reported():
    result = ff.solve(bratu(0.5))
    assert result.outcome is ff.Outcome.FAILED
    assert "steady state of c may cease to exist" in result.message
    assert result.final.position == approx(math.sqrt(3.513830719 / 4), rel=1e-5)
    with pytest.raises(ff.InputError, match=r"species\.c\.steady: at the start, no steady state"):
        ff.solve(bratu(2))
