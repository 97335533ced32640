"""A faint population that can grow later is followed, so that no false one appears."""

import json
import math

import pytest
from cases import ROOT
from pytest import approx

import freefront as ff
from freefront.checks.differences.extrapolation import extrapolate
from freefront.inputs.case import from_tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
INVASIONS = json.loads((ROOT / "tests" / "reference" / "invasions.json").read_text())["cases"]
FISHERS_MASS = 96.6207  # from a step 5 wide at t = 50, by finite volumes


def boxed(length, end, tolerance=None, **species):
    tables = {"species": species, "domain": {"front": length}, "time": {"end": end}}
    return from_tables(tables).updated({"solver.tolerance": tolerance})


def two_stages(length=200, end=50, tolerance=None, start="x < 5"):
    """Neither stage grows alone, and each obeys Fisher's equation."""
    a = {"reaction": "2*b - a - a^2", "initial": start}
    b = {"reaction": "2*a - b - b^2", "initial": start}
    return boxed(length, end, tolerance, a=a, b=b)


def assert_as_the_differences(case, cells, within=1e-5):
    result, expected = ff.solve(case), extrapolate(case.problem, cells)
    for name in (name for name in expected.values if name.startswith("mass")):
        value, error = expected.values[name][-1], expected.errors[name][-1]
        assert error < 1e-3 * abs(value), name
        assert getattr(result.final, name) == approx(value, abs=error + within * abs(value)), name


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, None])
def test_two_stages_leave_their_box_empty(tolerance):
    final = ff.solve(two_stages(tolerance=tolerance)).final
    assert [final.mass, final.mass_b] == approx([FISHERS_MASS] * 2, rel=tolerance or 1e-6)


@pytest.mark.parametrize("given", INVASIONS, ids=lambda given: given["name"])
def test_an_invasion_has_its_reference_masses(given):
    final = ff.solve(from_tables(given["case"]).updated({"solver.tolerance": 1e-6})).final
    assert {name: getattr(final, name) for name in given["rows"][-1]} == approx(
        given["rows"][-1], rel=1e-4
    )


@pytest.mark.parametrize(
    "given",
    [
        pytest.param(g, id=g["name"], marks=[pytest.mark.slow] * (i > 0))
        for i, g in enumerate(INVASIONS)
    ],
)
def test_an_invasion_of_a_channel_has_its_reference_masses(given):
    width = given["case"]["domain"]["front"] / 100
    case = from_tables(given["case"]).updated({"domain.shape": "channel", "domain.width": width})
    final = ff.solve(case).final
    for name, mass in given["rows"][-1].items():
        assert name == "time" or getattr(final, name) == approx(width * mass, rel=1e-3), name


@pytest.mark.slow
def test_two_stages_leave_a_dish_of_triangles_empty():
    case = two_stages(60, 20, start="0.5*(1 - tanh(x - 5))")
    strip = {"domain.front": None, "domain.shape": "region", "solver.tolerance": 1e-3}
    strip["domain.dish"] = {"points": [[0, 0], [60, 0], [60, 2], [0, 2]]}
    expected = extrapolate(case.problem, 200).values["mass"][-1]
    assert ff.solve(case.updated(strip)).final.mass == approx(2 * expected, rel=3e-3)


def test_the_cell_cycle_fills_its_space_and_rests():
    red = {"reaction": "-red + 2*green*(1 - red - green)", "initial": 0.2}
    green = {"reaction": "red - green*(1 - red - green)", "initial": 0.2}
    final = ff.solve(boxed(1, 200, red=red, green=green)).final
    assert [final.mass, final.mass_green] == approx([0, 1], abs=1e-9)


def test_a_population_that_starts_to_grow_late_has_no_false_colony():
    u = {"diffusivity": 30, "reaction": "where(t < 90, -0.02, 0.25)*u*(1 - u/4e3)"}
    assert_as_the_differences(boxed(2400, 330, u=u | {"initial": "900*(x < 40)"}), 600)


def test_a_chain_of_stages_that_start_empty_is_right_in_small_units():
    eggs = {"diffusivity": 0, "reaction": "3*adults - eggs", "initial": "1e-9*(x < 5)"}
    young = {"diffusivity": 0.1, "reaction": "eggs - young", "initial": 0}
    adults = {"reaction": "young - adults - 1e9*adults^2", "initial": 0}
    case = boxed(100, 50, eggs=eggs, young=young, adults=adults)
    assert case.problem.scales.unit("adults") < 1e-5
    assert_as_the_differences(case, 400)


def test_an_immobile_species_stays_away_from_where_its_table_has_none():
    table = [[0, 3, 5.3, 7, 12.1, 14, 20], [1, 0.5, 0, 0, 0, 0.2, 0]]
    n = {"diffusivity": 0, "reaction": "n*(1 - n)", "initial": table}
    result = ff.solve(boxed(20, 40, c={"reaction": "-0.01*c*n", "initial": 1}, n=n))
    assert result.final.mass_n == approx(20 - (12.1 - 5.3), rel=1e-6)


def test_a_start_keeps_the_digits_of_its_tail():
    case = boxed(100, 1, u={"initial": "1 - tanh(x - 5)"})
    assert case.problem.densities["u"](60.0) == approx(2 * math.exp(-110), rel=1e-12, abs=0)
