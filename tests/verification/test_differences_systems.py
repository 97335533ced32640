"""The finite differences on systems and rough laws, against exact and reference solutions.

No finite elements are run here. Each answer must lie within the differences' own estimate of their
error, and that estimate must be small.
"""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT
from scipy.integrate import quad

import freefront as ff
from freefront.checks.differences.extrapolation import Convergence, extrapolate
from freefront.checks.differences.solve import solve_on_grid
from freefront.inputs.case import from_tables
from freefront.model.law import Law

INVASIONS = json.loads((ROOT / "tests" / "reference" / "invasions.json").read_text())["cases"]


def system(end, velocity=0, stop=None, shape="planar", front=1, **tables):
    """Return a problem. Each further argument is a species' table, or a key of the domain."""
    species = {name: table for name, table in tables.items() if isinstance(table, dict)}
    domain = {key: value for key, value in tables.items() if key not in species}
    return from_tables(
        {
            "species": species,
            "front": {"velocity": velocity},
            "domain": {"shape": shape, "front": front, **domain},
            "time": {"end": end, "save_every": end / 2},
            "stop": stop or {},
        }
    ).problem


def assert_right(problem, cells, within, given_to=1e-9, **exact):
    """Compare the last values of some columns, which are `given_to` some relative accuracy."""
    found = extrapolate(problem, cells, time_error=1e-2)
    for name, value in exact.items():
        answer, error = found.values[name][-1], found.errors[name][-1]
        assert abs(answer - value) <= error + given_to * abs(value), name
        assert error < within * abs(found.values[name]).max(), name


@pytest.mark.parametrize("given", INVASIONS, ids=lambda given: given["name"])
def test_an_invasion_has_its_reference_masses(given):
    found = extrapolate(from_tables(given["case"]).problem, 400)
    for name, value in given["rows"][-1].items():
        assert found.values[name][-1] == pytest.approx(value, rel=3e-5)
        assert found.errors[name][-1] < 1e-3 * value


def test_two_stages_that_each_obey_fishers_equation_leave_their_box_empty():
    a = {"reaction": "2*b - a - a^2", "initial": "x < 5"}
    b = {"reaction": "2*a - b - b^2", "initial": "x < 5"}
    assert_right(system(50, front=200, a=a, b=b), 400, 2e-4, 1e-6, mass=96.6207, mass_b=96.6207)


@pytest.mark.parametrize("velocity", [0, "0.1*prey"])
def test_the_round_off_of_one_species_does_not_seed_another(velocity):
    """The prey's rate depends strongly on a predator that never gets to the front."""
    prey = {"reaction": "prey*(1.5 + sin(t) - prey - 1000*fox)", "initial": "1 + cos(x)/2"}
    fox = {"diffusivity": 0.01, "reaction": "fox*(1 - 1000*fox)", "initial": "0.001*(x < 1)"}
    profile = solve_on_grid(system(50, velocity, front=60, prey=prey, fox=fox), 401, 1e-6).profiles
    assert abs(profile[-1].others["fox"][profile[-1].x > 50]).max() < 1e-60


def test_a_population_returns_from_next_to_nothing():
    u = {"reaction": "u*where(t < 10, -12, 3)", "initial": "2 + cos(pi*x)"}
    assert_right(system(50, u=u), 50, 2e-3, mass=2)


def test_a_patch_returns_from_next_to_nothing_while_the_rest_is_still():
    rate = "(x > 1)*where(t < 10, -4, 1)"
    u = {"diffusivity": 1e-60, "reaction": f"u*{rate}*(x > 1.5)", "initial": "1 + (x > 1.5)"}
    assert_right(system(50, front=2, u=u), 100, 1e-2, mass=2.5)


def test_a_faint_seed_bank_grows_beside_a_population_at_rest():
    seeds = {"diffusivity": 0, "reaction": "seeds*(1 - seeds)", "initial": "where(x < 1, 1, 1e-30)"}
    profile = solve_on_grid(system(70, front=2, n={"initial": 1}, seeds=seeds), 2001).profiles[-1]
    assert profile.others["seeds"][-1] == pytest.approx(1 / (1 + 1e30 * math.exp(-70)), rel=1e-2)


def test_a_reaction_that_cancels_to_round_off_does_not_stall_them():
    red = {"reaction": "-red + 2*green*(1 - red - green)", "initial": "0.2 + 0.1*x"}
    green = {"reaction": "red - green*(1 - red - green)", "initial": 0.2}
    final = solve_on_grid(system(200, red=red, green=green), 101).readings[-1]
    assert (final.mass, final.mass_green) == pytest.approx((0, 1), abs=1e-12)


def test_crank_and_guptas_oxygen_is_gone_on_time():
    u = {"reaction": "-(u > 0)", "initial": "(1 - x)^2/2"}
    problem = system(1, stop={"front_density": 1e-9}, front=0, wall=1, u=u)
    times = [solve_on_grid(problem, nodes, 1e-7, 1e-11).readings[-1].time for nodes in (201, 401)]
    assert (4 * times[1] - times[0]) / 3 == pytest.approx(0.197434, abs=5e-5)


@pytest.mark.parametrize("test", ["u > 0", "u > 1e-9"])
def test_a_sink_that_switches_off_leaves_an_empty_core(test):
    u = {"diffusivity": 1e-9, "reaction": f"-2e-2*({test})", "initial": 0.2, "front_density": 0.2}
    problem = system(2000, shape="spherical", front=4e-4, u=u)
    assert_right(problem, 100, 1e-3, mass=1.908808e-11)
    profile = solve_on_grid(problem, 401).profiles[-1]
    assert abs(profile.density[profile.x < 0.9 * 2.33651e-4]).max() < 2e-9
    assert profile.density[profile.x > 1.02 * 2.33651e-4].min() > 1e-4


def test_a_population_that_a_sink_has_removed_does_not_grow_back():
    u = {"reaction": "u*(1 - u) - 2*(u > 0)*(t < 2)", "initial": "0.5 + 0.3*cos(pi*x/5)"}
    assert abs(solve_on_grid(system(60, front=5, u=u), 101).readings[-1].mass) < 1e-50


def test_a_comparison_is_false_where_a_species_is_zero():
    food = {"side": "both", "diffusivity": 1e-6, "reaction": "-food*(n > 0)", "initial": 1}
    problem = system(1, far_wall=10, n={"initial": 1}, food=food)
    assert_right(problem, 100, 1e-3, mass_food=9 + math.exp(-1))


@pytest.mark.parametrize(
    ("test", "mass"), [("n > 0", 0), ("n >= 0", 1), ("n <= 0", 1), ("n < 0", 0)]
)
def test_a_comparison_keeps_its_meaning_at_zero(test, mass):
    problem = system(1, m={"initial": 1, "reaction": test}, n={"initial": 0})
    assert solve_on_grid(problem, 11).readings[-1].mass == pytest.approx(1 + mass)


def test_a_comparison_at_which_no_law_jumps_does_not_cut_off_a_tail():
    masses = [
        solve_on_grid(system(20, front=60, u={"reaction": law, "initial": "x < 3"}), 101)
        .readings[-1]
        .mass
        for law in ("u*(1 - u)", "u*(1 - u)*(u > 0)")
    ]
    assert masses[1] == pytest.approx(masses[0], rel=1e-6)


def test_a_necrotic_spheroid_comes_to_greenspans_size():
    """At rest, with a core of radius a: growth balances loss, and the nutrient falls to 0.2."""
    c = {"diffusivity": 1e4, "reaction": "-1e4*(c > 0.2)", "initial": 1, "front_density": 1}
    p = {"diffusivity": 1e4, "reaction": "where(c > 0.2, 1, -1)", "initial": 0, "front_density": 0}
    problem = system(100, "outflow(p)", shape="spherical", front=5, c=c, p=p | {"signed": True})
    a = 0.5 ** (1 / 3)
    assert_right(problem, 50, 1e-3, position=math.sqrt(6 * 0.8 / (1 - 3 * a**2 + 2 * a**3)))


def test_a_law_holds_below_zero():
    p = {"signed": True, "reaction": "-1 - p", "initial": 0}
    assert_right(system(10, n={"initial": 1}, p=p), 50, 1e-5, 1e-7, mass_p=math.exp(-10) - 1)


def test_water_melts_ice_that_is_below_zero_as_neumann_found():
    water = {"wall_density": 1, "front_density": 0}
    ice = {"side": "beyond", "signed": True, "initial": -1, "front_density": 0}
    velocity = "-slope(water) + slope(ice)"
    problem = system(0.01, velocity, front=0, far_wall=1, water=water, ice=ice)
    assert_right(problem, 100, 1e-5, 1e-7, position=0.07555196)


def test_a_layer_grows_inward_until_the_core_is_gone():
    """Levenspiel's shrinking core takes this long if the layer stores nothing."""
    u = {"diffusivity": 6e-6, "wall_flux": "2e-4*(1 - u)", "front_flux": "-0.08*u"}
    domain = {"shape": "spherical", "front": 0.01, "wall": 0.01, "grows": "inward"}
    found = extrapolate(system(2e5, "0.08*20*u/109500", u=u, **domain), 100)
    assert found.outcome is ff.Outcome.REACHED_WALL
    assert found.values["time"][-1] == pytest.approx(107161, abs=1)


@pytest.mark.parametrize(("shape", "d"), [("planar", 1), ("circular", 2), ("spherical", 3)])
@pytest.mark.parametrize("velocity", [0, -0.5])
def test_a_porous_edge_is_barenblatts(shape, d, velocity):
    def exact(x, t):
        return np.maximum(t ** (-d / (d + 2)) - x**2 / (2 * (d + 2) * t), 0)

    u = {"diffusivity": "u", "initial": f"max(1 - x^2/{2 * (d + 2)}, 0)"}
    problem = system(3, velocity, shape=shape, front=7, u=u)
    errors = []
    for nodes in (101, 401):
        profile = solve_on_grid(problem, nodes, 1e-6, 1e-10).profiles[-1]
        errors.append(abs(profile.density - exact(profile.x, 4)).mean())
        assert profile.density.min() > -1e-7
    assert errors[1] < min(errors[0] / 5, 5e-5)


def test_a_diffusivity_may_be_negative_at_densities_that_never_occur():
    u = {"diffusivity": "u - 0.1", "reaction": "u*(1 - u)", "initial": "0.6 + 0.2*cos(pi*x/10)"}
    assert_right(system(2, front=10, u=u), 100, 1e-5, 1e-7, mass=9.0924919)


def test_a_front_reads_an_immobile_species_before_it_sets_off():
    problem = system(
        2, "-m*(t > 1)", front=10, n={"initial": 1}, m={"diffusivity": 0, "initial": 0.5}
    )
    assert_right(problem, 50, 1e-5, position=9.5, mass_m=4.75)


def test_what_a_front_has_left_of_an_immobile_species_is_gone_when_it_returns():
    m = {"diffusivity": 0, "initial": "1 + x", "front_density": 0.25}
    problem = system(4, "-cos(t)", front=5, n={"initial": 1}, m=m)
    assert_right(problem, 50, 1e-3, mass_m=12 + 0.25 * (1 - math.sin(4)))


@pytest.mark.parametrize(("front", "wall", "far_wall"), [(5, 0, 12), (7, 12, 0)])
def test_an_immobile_species_decays_only_once_the_front_has_passed(front, wall, far_wall):
    m = {"side": "both", "diffusivity": 0, "reaction": "-m*(n > 0)", "initial": 1}
    problem = system(2, 1, front=front, wall=wall, far_wall=far_wall, n={"initial": 1}, m=m)
    assert_right(problem, 100, 1e-3, mass_m=5 * math.exp(-2) + 1 - math.exp(-2) + 5)


@pytest.mark.parametrize(("velocity", "kept"), [(0, 1 / math.e), ("x", 1)])
def test_a_species_with_no_diffusion_is_carried_by_taxis_and_lost_past_a_front(velocity, kept):
    """The flow is x, as the signal is x^2/2 + t. A case file cannot yet say this."""
    signal = {"initial": "x^2/2", "front_density": "x^2/2 + t"}
    problem = system(1, velocity, n={"diffusivity": 0, "initial": "2 + cos(3*x)"}, c=signal)
    n, c = problem.equations.species
    species = replace(n, taxis=(("c", Law(1.0)),)), c
    problem = replace(problem, equations=replace(problem.equations, species=species))
    assert_right(problem, 50, 1e-4, mass=2 * kept + math.sin(3 * kept) / 3)


@pytest.mark.parametrize("shape", ["planar", "spherical"])
def test_taxis_and_drift_settle_on_boltzmanns_distribution(shape):
    n = {"taxis": {"c": 2}, "drift": -0.5, "initial": 1}
    c = {"diffusivity": 0, "initial": "x^2"}
    profile = solve_on_grid(system(20, shape=shape, n=n, c=c), 401).profiles[-1]
    power = 0 if shape == "planar" else 2
    total = quad(lambda x: x**power * math.exp(2 * x * x - x / 2), 0, 1)[0] * (power + 1)
    exact = np.exp(2 * profile.x**2 - profile.x / 2) / total
    assert profile.density[1:-1] == pytest.approx(exact[1:-1], rel=1e-4)


def test_the_far_wall_and_a_flux_beyond_the_front_are_balanced():
    v = {"side": "beyond", "initial": 1, "front_flux": 0.3, "far_wall_flux": "-0.1*t"}
    problem = system(2, 0.5, shape="circular", far_wall=4, n={"initial": 1}, v=v)
    assert_right(problem, 50, 1e-5, mass_v=2 * math.pi * (7.5 + 0.3 * 3 - 0.2 * 4))


def test_a_run_ends_at_the_far_wall_or_by_a_rule_for_any_species():
    species = {"n": {"initial": 1}, "v": {"side": "both", "reaction": "-v", "initial": 1}}
    crushed = solve_on_grid(system(5, 1, far_wall=3, **species), 51)
    assert (crushed.outcome, crushed.readings[-1].time) == ("reached-wall", pytest.approx(2, 1e-5))
    stop = {"front_density": {"v": 0.5}}
    stopped = solve_on_grid(system(5, 1, stop, far_wall=3, **species), 51)
    assert (stopped.outcome, stopped.readings[-1].time) == ("stopped", pytest.approx(math.log(2)))


def test_a_dose_may_repeat():
    u = {"reaction": "-u*(mod(t, 3) < 0.01)*floor(t/3)", "initial": 1}
    assert_right(system(10, u=u), 50, 1e-5, 1e-9, mass=math.exp(-0.06))


def test_a_front_comes_to_rest_on_a_threshold_of_its_law():
    """The mass is fixed, so it has doubled its length when the density is a half."""
    problem = system(20, "0.3*(u > 0.5) - 0.1", u={"initial": 1})
    assert_right(problem, 50, 1e-3, position=2)


@pytest.mark.parametrize("order", [0.5, 1, 1.3, 2, 4])
def test_the_estimate_covers_the_error_at_any_order_from_a_half(order):
    coarse, middle, fine = (h**order for h in (4, 2, 1))
    best, other = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    convergence = Convergence(coarse - middle, middle - fine, abs(best - other))
    assert abs(best) <= convergence.error(is_rough=False)
