"""Laws that switch near zero density, and diffusivities that vanish, are solved as written."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import freefront as ff
from freefront.checks.differences.extrapolation import extrapolate
from freefront.inputs.case import from_tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def system(end, domain, velocity=0, tolerance=None, **species):
    tables = {"species": species, "front": {"velocity": velocity}, "domain": domain}
    return from_tables(tables | {"time": {"end": end}}).updated({"solver.tolerance": tolerance})


def spheroid(uptake, D=1e-9, q=2e-2, outside=0.2, radius=4e-4, shape="spherical", **changes):
    u = {"diffusivity": D, "reaction": f"-{q}*{uptake}", "initial": outside}
    domain = {"shape": shape, "front": radius}
    return system(2000, domain, u=u | {"front_density": outside}, **changes)


@pytest.mark.parametrize("uptake", ["(u > 0)", "(u > 1e-9)", "where(u <= 0, 0, 1)"])
def test_a_sink_that_switches_off_leaves_an_empty_core(uptake):
    def oxygen(r, core):
        return 2e-2 / (6 * 1e-9) * (r**2 + 2 * core**3 / r - 3 * core**2)

    core = brentq(lambda core: oxygen(4e-4, core) - 0.2, 0, 4e-4, xtol=1e-15)
    result = ff.solve(spheroid(uptake))
    assert result.final.mass == approx(1.908808e-11, rel=2e-6, abs=0)
    r = np.linspace(1e-5, 4e-4, 40)
    assert result.density(r, 2000) == approx(np.where(r > core, oxygen(r, core), 0), abs=2e-6)
    assert any("ramp" in note for note in result.notes)


def test_the_ramp_vanishes_with_the_tolerance():
    runs = [ff.solve(spheroid("(u > 0)", tolerance=tolerance)) for tolerance in (1e-3, 1e-5)]
    errors = [abs(run.final.mass / 1.908808e-11 - 1) for run in runs]
    assert errors[0] < 1e-2
    assert errors[1] < errors[0] / 20


@pytest.mark.parametrize(("start", "end"), [(70, 70), (50, 20), (10, 10)])
def test_a_sink_that_acts_within_a_band_of_densities(start, end):
    u = {"reaction": "-3*(abs(u - 40) < 20)", "initial": start}
    assert ff.solve(system(15, {"front": 2}, u=u)).final.mass == approx(2 * end, rel=1e-5)


def test_a_disc_of_cells_has_the_empty_core_of_the_1d_run():
    expected = ff.solve(spheroid("(u > 0)", shape="circular")).final.mass
    found = ff.solve(spheroid("(u > 0)", shape="disc", tolerance=1e-4)).final.mass
    assert found == approx(expected, rel=1e-3, abs=0)


def test_oxygen_is_gone_when_crank_and_gupta_found():
    u = {"reaction": "-(u > 0)", "initial": "0.5*(1 - x)^2"}
    times = [0.19740, 0.19742]
    result = ff.solve(system(0.1975, {"front": 1}, u=u).updated({"time.save": times}))
    peaks = [result.at(time).peak_density for time in times]
    assert np.polyfit(peaks, times, 1)[1] == approx(0.197434, abs=1e-6)
    assert abs(result.final.peak_density) < 1e-7


def test_greenspans_spheroid_with_a_sharp_switch_has_its_exact_radii():
    c = {"diffusivity": 1e4, "reaction": "-1e4*(c > 0.2)", "initial": 1, "front_density": 1}
    p = {"diffusivity": 1e4, "reaction": "where(c > 0.2, 1, -1)", "initial": 0, "front_density": 0}
    case = system(30, {"shape": "spherical", "front": 1}, "outflow(p)", c=c, p=p | {"signed": True})
    result = ff.solve(case.updated({"track.level": {"c": 0.2001}}))
    assert result.final.position == approx(6.599914, rel=3e-6)
    # Just outside the core, c rises as half the square of the distance.
    assert result.final.level_position == approx(5.237836 + math.sqrt(2e-4), rel=1e-4)


def test_a_comparison_with_zero_is_false_where_a_species_does_not_live():
    S = {"side": "both", "diffusivity": 1e-10, "reaction": "-S*(n > 0)", "initial": 1}
    result = ff.solve(system(1, {"front": 1, "far_wall": 10}, n={"initial": 1}, S=S))
    assert result.final.mass_S == approx(9 + math.exp(-1), rel=1e-6)


def test_a_field_that_goes_below_zero_follows_its_law_there():
    p = {"reaction": "-1 - p", "initial": 0, "signed": True}
    result = ff.solve(system(10, {"front": 1}, n={"initial": 1}, p=p))
    assert result.final.mass_p == approx(math.expm1(-10), rel=1e-7)
    assert not result.notes


def test_a_resting_front_reads_an_immobile_species():
    m = {"diffusivity": 0, "initial": 0.5}
    result = ff.solve(system(2, {"front": 10}, "-m*(t > 1)", n={"initial": 1}, m=m))
    assert result.final.position == approx(9.5, rel=1e-9)


def test_a_diffusivity_is_judged_only_at_densities_that_occur():
    u = {"diffusivity": "u - 0.1", "reaction": "u*(1 - u)", "initial": "0.6 + 0.2*cos(pi*x/10)"}
    result = ff.solve(system(2, {"front": 10}, u=u))
    assert result.final.mass == approx(9.0924919, rel=1e-7)
    assert not result.notes


def test_a_diffusivity_that_starts_at_zero():
    T = {"diffusivity": "1 - N", "reaction": "T*(1 - T)", "initial": "x < 2"}
    N = {"diffusivity": 0, "reaction": "-T*N", "initial": "x > 2"}
    with pytest.warns(RuntimeWarning, match="it may never get in"):
        result = ff.solve(system(5, {"front": 10}, tolerance=1e-5, T=T, N=N))
    assert result.outcome is ff.Outcome.COMPLETED
    assert any("diffusivity of T" in note for note in result.notes)
    fading = N | {"reaction": "-(T + 0.1)*N"}
    assert not ff.solve(system(5, {"front": 10}, tolerance=1e-5, T=T, N=fading)).warnings


def test_a_step_invades_an_immobile_species():
    n = {"diffusivity": "1 - m", "reaction": "n*(1 - n - m)", "initial": "0.5*(x < 5)"}
    m = {"diffusivity": 0, "reaction": "-10*n*m", "initial": 0.5}
    case = system(80, {"front": 200}, tolerance=1e-5, n=n, m=m).updated({"track.level": 0.5})
    assert ff.solve(case).final.level_position == approx(101.73, abs=0.005)


def test_a_squeezed_population_reaches_the_wall():
    u = {"diffusivity": "1/u^2", "reaction": "u*(1 - u)", "initial": 0.5}
    case = system(24, {"front": 4}, "0.3*tanh((u - 0.385)/0.179) - 0.8", u=u)
    assert ff.solve(case).outcome is ff.Outcome.REACHED_WALL


def scratch(seed, diffusivity):
    """A scratch assay in microns and hours, from synthetic counts with none in the scratch."""
    random, x, area = np.random.default_rng(seed), np.linspace(25, 1875, 38), 50 * 1430
    mean = random.uniform(3e-4, 1.3e-3) * np.clip((abs(x - 950) - 200) / 120, 0.004, 1)
    u = {
        "diffusivity": diffusivity,
        "initial": [x.tolist(), (random.poisson(mean * area) / area).tolist()],
    }
    u["reaction"] = "0.06*u*(1 - u/0.0017)/(1 + exp(3 - 0.4*t))"
    return system(48, {"wall": 25, "front": 1875}, u=u)


@pytest.mark.parametrize("diffusivity", ["3000*u/0.0017", "50 + 3000*u/0.0017"])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]
)
def test_porous_laws_from_a_noisy_start_with_zeros(seed, diffusivity):
    case = scratch(seed, diffusivity)
    found = extrapolate(case.problem, 296)
    assert found.errors["mass"][-1] < 1e-3 * found.values["mass"][-1]
    for tolerance in (1e-3, 1e-5, 1e-7):
        mass = ff.solve(case.updated({"solver.tolerance": tolerance})).final.mass
        error = found.errors["mass"][-1] + tolerance * mass
        assert mass == approx(found.values["mass"][-1], abs=error)
