"""Strong Stefan fronts, sharp edges, immobile species and closing times, in 2D."""

import math

import numpy as np
import pytest
from each_mesh import solve_on
from meshed_cases import circle
from pytest import approx

import freefront as ff
from freefront.inputs.case.definition import from_tables

# No length, time or density here is 1, nor a power of two.
D, G, K = 300.0, 0.6, 1700.0
LENGTH = math.sqrt(D / G)
LOGISTIC = {"growth_rate": G, "capacity": K}
PORES = {"diffusivity": f"{D}*u/{K}", **LOGISTIC}


def stefan(number):
    return {"condition": "stefan", "kappa": number * D / K}


def case_of(domain, end, model=None, density=K, **sections):
    model = {"diffusivity": D, **LOGISTIC} if model is None else model
    laws = {} if "species" in sections else {"model": model, "initial": {"density": density}}
    return from_tables({"domain": domain, "time": {"end": end / G}, **laws, **sections})


def colony(radius):
    return {"shape": "region", "colonies": [circle(0, 0, radius * LENGTH)]}


def wound(radius, wall):
    dish, hole = circle(0, 0, wall * LENGTH), circle(0, 0, radius * LENGTH)
    return {"shape": "region", "dish": dish, "wounds": [hole]}


def radial(radius, wall=0):
    return {"shape": "circular", "front": radius * LENGTH, "wall": wall * LENGTH}


def final(case):
    result = ff.solve(case)
    assert result.outcome != "failed", result.message
    return result.final


@pytest.mark.parametrize("number", [0.01, 1, 2, pytest.param(30, marks=pytest.mark.slow), 1000])
def test_a_stefan_colony_from_a_jump_matches_the_radial_run(number):
    found, expected = (final(case_of(d(2), 2, front=stefan(number))) for d in (colony, radial))
    assert (found.position, found.mass) == approx((expected.position, expected.mass), rel=2e-4)
    assert found.speed == approx(expected.speed, rel=1e-3)


def test_a_strong_stefan_front_on_spines_says_how_it_sets_off():
    result = ff.solve(case_of(radial(2) | {"shape": "disc"}, 2, front=stefan(1000)))
    expected = final(case_of(radial(2), 2, front=stefan(1000)))
    assert result.final[1:5] == approx(expected[1:5], rel=1e-4)
    assert any("reached gradually" in note for note in result.notes)


@pytest.mark.parametrize(
    "front",
    [
        {"velocity": f"{0.5 * G * LENGTH}*u/{K}"},
        stefan(2),
        pytest.param(stefan(1000), marks=pytest.mark.slow),
    ],
    ids=["mass-conserving", "stefan", "strong stefan"],
)
def test_a_wound_closes_when_the_radial_run_does(front):
    result = ff.solve(case_of(wound(2, 6), 20, front=front))
    assert result.final.time == approx(final(case_of(radial(2, 6), 20, front=front)).time, rel=2e-4)
    assert [change[:2] for change in result.changes] == [(approx(result.final.time), "closed")]
    assert result.final.position == 0


@pytest.mark.parametrize(
    ("colonies", "changes"),
    [
        ([circle(-46, 0, 45), circle(46, 2, 45)], ["merged"]),
        pytest.param(
            [{"points": [[0, 0], [90, 0], [90, 35], [35, 35], [0, 90]]}], [], marks=pytest.mark.slow
        ),
    ],
    ids=["merging while the layer is thin", "corners"],
)
def test_with_no_growth_a_stefan_front_spends_mass_on_area(colonies, changes):
    """Whatever its shape, the mass plus the area times D/kappa is constant."""
    model, domain = {"diffusivity": D, "reaction": 0}, {"shape": "region", "colonies": colonies}
    result = ff.solve(case_of(domain, 0.1, model, front=stefan(2)))
    total = result.history.mass + result.history.area * K / 2
    assert [change.kind for change in result.changes] == changes
    assert result.final.area > 1.2 * result.history.area[0] and total == approx(total[0], rel=2e-4)


@pytest.mark.parametrize("mesh", ["spines", "triangles"])
@pytest.mark.parametrize("kappa", [2, 7])
def test_barenblatts_disc_keeps_its_mass_whatever_kappa(mesh, kappa):
    """Where D vanishes nothing crosses the front, so it is the population's own edge."""
    tables = {
        "model": {"diffusivity": "6*u", "reaction": 0},
        "front": {"condition": "stefan", "kappa": kappa},
        "domain": {"shape": "disc", "front": 12},
        "initial": {"density": "3*max(0, 1 - x^2/144)"},
        "time": {"start": 1, "end": 16},
    }
    found = solve_on(mesh, from_tables(tables)).final
    assert (found.position, found.mass) == approx((24, 216 * math.pi), rel=1e-4)


@pytest.mark.parametrize("mesh", ["spines", "triangles"])
@pytest.mark.parametrize(
    "front",
    [{"velocity": f"{G * LENGTH}*(0.5*u/{K} + 0.1)"}, stefan(0.5)],
    ids=["mass-conserving", "stefan"],
)
def test_a_sharp_edge_inside_catches_up_with_the_front(mesh, front):
    density = f"{0.8 * K}*max(0, 1 - (x/{1.5 * LENGTH})^2)"
    case = case_of(radial(1.7), 1.6, PORES, density, front=front)
    found, expected = solve_on(mesh, case.updated({"domain.shape": "disc"})).final, final(case)
    assert (found.position, found.mass) == approx((expected.position, expected.mass), rel=3e-4)


@pytest.mark.parametrize("mesh", ["spines", "triangles"])
def test_a_sharp_edge_comes_in_from_a_wall(mesh):
    wall = {"density": f"{K}/(1 + exp(-{G}*t))"}
    case = case_of({"shape": "planar", "front": 4 * LENGTH}, 2, PORES, 0, wall=wall)
    channel = case.updated({"domain.shape": "channel", "domain.width": 0.7 * LENGTH})
    assert solve_on(mesh, channel).final.mass == approx(0.7 * LENGTH * final(case).mass, rel=2e-4)


def test_ripples_that_reach_the_front_cost_its_readings_their_digits():
    density, front = f"{K}*max(0, 1 - (x/{2 * LENGTH})^2)", {"velocity": f"1 + 20*u/{K}"}
    case = case_of(radial(2.6) | {"shape": "disc"}, 0.8, PORES, density, front=front)
    lines = str(ff.solve(case)).splitlines()
    assert final(case.updated({"domain.shape": "circular"})).density == approx(0, abs=1e-3)
    assert any("front density" in line and "0 to within" in line for line in lines)
    _, _, speed, sign, error, *_ = next(line for line in lines if "front speed" in line).split()
    assert sign == "+-" and abs(float(speed) - 1) <= float(error) < 0.5


@pytest.mark.parametrize("mesh", ["spines", "triangles"])
@pytest.mark.parametrize("start", [0, 0.3 * K], ids=["a kink", "a jump"])
def test_the_trail_of_an_immobile_species_matches_the_radial_run(mesh, start):
    species = {
        "live": {"diffusivity": D, "reaction": f"{G}*live*(0.8 - (live + dead)/{K})", "initial": K},
        "dead": {"diffusivity": 0, "reaction": f"{G}*(0.2*live - 0.1*dead)", "initial": start},
    }
    front = {"velocity": f"{0.6 * G * LENGTH}*live/{K}"}
    case = case_of(radial(2), 4, species=species, front=front)
    found, expected = solve_on(mesh, case.updated({"domain.shape": "disc"})).final, final(case)
    for name in ("position", "mass", "mass_dead"):
        assert getattr(found, name) == approx(getattr(expected, name), rel=1e-4)


@pytest.mark.parametrize("count", [1, 2])
def test_each_contact_across_a_scratch_is_reported(count):
    """The sides have teeth whose tips are 1 apart, and so touch at t = 0.5."""
    tips = 2 + 4 * np.arange(count)
    side = [[0.5 if y in tips else 1.2, y] for y in range(0, 4 * count + 1, 2)]
    scratch = {"points": [*side, *([-x, y] for x, y in reversed(side))]}
    domain = {"shape": "region", "dish": {"x": [-3, 3], "y": [0, 4 * count]}, "wounds": [scratch]}
    tables = {"front": {"velocity": 1}, "initial": {"density": 0.5}, "time": {"end": 0.6}}
    changes = sorted(ff.solve(from_tables(tables | {"domain": domain})).changes, key=lambda c: c.y)
    found = np.array([(change.time, change.x, change.y) for change in changes])
    assert found[:, 0] == approx([0.5] * count, abs=2e-3)
    assert found[:, 1:] == approx(np.column_stack([0 * tips, tips]), abs=0.02)
    assert count > 1 or changes[0].kind == "merged"
