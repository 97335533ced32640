"""Species that only a flow moves, against their characteristics."""

import math

import numpy as np
import pytest
from pytest import approx

import freefront as ff
from freefront.inputs.case import from_tables

pytestmark = pytest.mark.filterwarnings("ignore:The run failed")
PRESSURE = {"steady": True, "signed": True, "front_density": 0}
CARRIED = {"diffusivity": 0, "taxis": {"p": -1}}


def solved(**tables):
    result = ff.solve(from_tables(tables))
    assert result.outcome is ff.Outcome.COMPLETED, result.message
    return result


def assert_within(result, name, low, high):
    densities = np.concatenate([profile.density for profile in result.species[name].profiles])
    assert low - 1e-7 * high < densities.min() <= densities.max() < high * (1 + 1e-7)


def test_a_block_and_a_pulse_from_the_wall_keep_their_shape_and_leave():
    laws = {
        "diffusivity": 0,
        "drift": 15,
        "initial": "200*(10 < x < 20)",
        "wall_density": "70*(t < 1)",
    }
    result = solved(species={"n": laws}, domain={"front": 100}, time={"end": 6.5, "save": [4]})
    x = np.array([44.999, 45.001, 59.999, 60.001, 69.999, 70.001, 79.999, 80.001])
    assert result.density(x, 4) == approx([0, 70, 70, 0, 0, 200, 200, 0], abs=1e-6)
    assert (result.at(4).mass, result.final.mass) == approx((3050, 1050), rel=1e-8)
    assert_within(result, "n", 0, 200)
    assert result.history.mass_error.max() < 1e-12


def test_a_jump_passes_a_jump_of_the_reaction():
    laws = {
        "diffusivity": 0,
        "drift": -1.5,
        "reaction": "-n*(3 < x < 5)",
        "initial": "2*(6 < x < 7)",
    }
    result = solved(species={"n": laws}, domain={"front": 10}, time={"end": 3.5})
    assert result.final.mass == approx(2 * math.exp(-2 / 1.5), rel=1e-7)
    assert_within(result, "n", 0, 2)


def test_a_smooth_flow_thins_what_it_spreads():
    """With the velocity x/4 in a sphere, u = u0(x exp(-t/4)) exp(-3t/4)."""
    laws = {"diffusivity": 0, "drift": "x/4", "initial": "exp(-x^2)"}
    result = solved(species={"n": laws}, domain={"shape": "spherical", "front": 4}, time={"end": 4})
    x = np.linspace(0, 4, 9)
    assert result.density(x, 4) == approx(np.exp(-((x / math.e) ** 2) - 3), rel=1e-6)


def test_a_labelled_core_grows_inside_a_shell_that_does_not():
    result = solved(
        species={
            "a": CARRIED | {"reaction": "a", "initial": "1*(x < 0.5)"},
            "b": CARRIED | {"initial": "1*(x >= 0.5)"},
            "p": PRESSURE | {"reaction": "a", "front_density": "0.5*curvature"},
        },
        front={"velocity": "-slope(p)"},
        domain={"shape": "spherical", "front": 1},
        time={"end": 3},
    )
    assert result.final.position**3 == approx(7 / 8 + math.exp(3) / 8, rel=1e-7)
    assert result.final.mass_b == approx(7 / 6 * math.pi, rel=1e-7)
    assert_within(result, "a", 0, 1)
    assert_within(result, "b", 0, 1)


def test_cells_attach_to_a_film_and_are_then_worn_away():
    """The layer of b is 0.1 (1 - cos 2(t - 1)) thick from t = 1, while a grows as exp(t)."""
    result = solved(
        species={
            "a": CARRIED | {"reaction": "a", "initial": 1},
            "b": CARRIED | {"initial": 0, "front_density": 1},
            "p": PRESSURE | {"reaction": "a", "front_density": 3},
        },
        front={"velocity": "-slope(p) + 0.2*sin(2*max(t - 1, 0))"},
        domain={"front": 1},
        time={"end": 3.5, "save": [0.5, 2]},
    )
    assert result.at(0.5).density == approx(1)
    for time in (2, 3.5):
        layer = 0.1 * (1 - math.cos(2 * (time - 1)))
        assert result.at(time).mass_b == approx(layer, abs=2e-7)
        assert result.at(time).position == approx(math.exp(time) + layer, rel=2e-7)
    assert_within(result, "b", 0, 1)


@pytest.mark.parametrize(("side", "mass"), [("beyond", 1.5), ("both", 3)])
def test_a_block_meets_a_front_from_beyond(side, mass):
    laws = {"diffusivity": 0, "drift": -1, "side": side, "initial": "3*(6 < x < 7)"}
    result = solved(
        species={"m": laws, "u": {"initial": 1}},
        front={"velocity": 0.5},
        domain={"front": 2, "far_wall": 10},
        time={"end": 3},
    )
    assert result.final.mass == approx(mass, rel=1e-7)
    assert_within(result, "m", 0, 3)


def test_a_flow_that_steepens_is_followed_until_its_shock():
    """Characteristics of u_t + (u - u^2)_x = 0 first cross at t = 1/(2 max u0')."""
    laws = {"diffusivity": 0, "drift": "1 - n", "initial": "0.8*exp(-(x - 5)^2)"}
    tables = {"species": {"n": laws}, "domain": {"front": 10}, "time": {"end": 4}}
    result = ff.solve(from_tables(tables))
    assert result.outcome is ff.Outcome.FAILED
    assert "n has a shock" in result.message
    assert "species.n.diffusivity" in result.message
    assert result.final.time == approx(math.sqrt(math.e / 2) / 1.6, rel=3e-3)
    with pytest.raises(ff.InputError, match=r"species\.n\.initial: at the start, n has a shock"):
        ff.solve(from_tables(tables).updated({"species.n.initial": "0.8*(x < 3)"}))
