"""What a fit predicts, its derivatives, and the likelihood of each kind of noise."""

import math
import pickle

import numpy as np
import pytest
from fit_cases import TIMES, TRUTH, colony, measured, to_fit
from pytest import approx
from scipy import stats

import freefront as ff
from freefront.fitting import problem as fit_problems
from freefront.fitting.problem import FitProblem

PLACES = np.linspace(0, 55, 5)
WHEREVER = {
    "laws": ({}, {"a": [0.003, 0.3], "r": [0.05, 5], "b": [-10, 10]}, True),
    "start": (
        {"parameters__L": 60, "domain__front": "L", "initial__density": "u0*(1 + x/L)"},
        {"L": [56, 200], "u0": [0, 900]},
        True,
    ),
    "jump in place": (
        {"parameters__X": 33, "model__diffusivity": "150 - 100*(x > X)"},
        {"X": [5, 50]},
        True,
    ),
    "switch in time": (
        {"parameters__T": 3, "front__velocity": "a*u - b*(t > T)"},
        {"T": [1, 7]},
        False,
    ),
}


@pytest.mark.parametrize("where", WHEREVER)
def test_derivatives_are_right_at_a_loose_tolerance(where, monkeypatch):
    changes, bounds, step_together = WHEREVER[where]
    front = {"time": TIMES, "position": 1, "mass": 1, "speed": 1}
    case = to_fit(
        colony(**changes), front, {"time": 4, "x": PLACES, "density": 1}, parameters=bounds
    )
    fit_problem = FitProblem.of(case.updated({"solver.tolerance": 1e-9}))
    z = fit_problem.space.first
    expected = [
        (np.concatenate(fit_problem.predict(z + h)) - np.concatenate(fit_problem.predict(z - h)))
        / 2e-3
        for h in 1e-3 * np.eye(len(z))
    ]
    if step_together:
        monkeypatch.setattr(fit_problems, "predict_alone", None)
    values, slopes = fit_problem.trial(z, 1e-4)
    sizes = np.concatenate([np.full(len(v), abs(v).max()) for v in values])
    assert abs((np.hstack(slopes) - expected) / sizes).max() < (3e-4 if step_together else 1e-2)
    assert abs(expected / sizes).max(axis=1).min() > 0.01


def test_profiles_are_read_off_the_solution_and_are_zero_past_the_front():
    case = colony(initial__density="u0*(1 + x/60)")
    profile = ff.solve(case).profiles[2]
    x = np.append(profile.x[::100], profile.x[-1] + 0.01)
    data = {"time": profile.time, "x": x, "density": 1}, {"time": 0, "x": [30, 61], "density": 1}
    later, first = ff.Likelihood(to_fit(case, *data)).predict(TRUTH)
    assert later[:-2] == approx(profile.density[::100][:-1], rel=1e-6)
    assert (later[-1], first) == (0, approx([450, 0]))


def test_the_bins_of_a_profile_hold_the_whole_mass():
    case, x = colony(initial__density="u0*(1 + x/60)"), np.arange(0, 200, 20.0)
    entry = {"values": {"time": 4, "x": x, "density": 1}, "bin_width": 20}
    (means,) = ff.Likelihood(to_fit(case, entry)).predict(TRUTH)
    rings = math.pi * ((x + 10) ** 2 - np.maximum(x - 10, 0) ** 2)
    assert means @ rings == approx(ff.solve(case).at(4).mass, rel=1e-6)


def test_species_and_the_rear_are_taken_by_name():
    case = ff.Case(
        parameters=TRUTH,
        species={
            "n": ff.Species(diffusivity=150, reaction="r*n*(c - n/800)", initial=300),
            "c": ff.Species(diffusivity=400, reaction="-0.0001*n*c", initial="1 + x/200"),
        },
        front=ff.Front(velocity="a*n"),
        domain=ff.Domain(rear=-20, front=60),
        time=ff.Time(start=-1, end=8, save=[4]),
    )
    result = ff.solve(case)
    at, profile = result.at(4), result.profiles[1]
    front = {"time": 4, "rear_position": 1, "mass_c": 1, "density_c": 1, "mass_n": 1}
    found = ff.Likelihood(to_fit(case, front, {"time": 4, "x": profile.x[300], "density_c": 1}))
    expected = [at.rear_position, at.mass_c, at.density_c, at.mass, profile.others["c"][300]]
    assert np.concatenate(found.predict(TRUTH)) == approx(expected, rel=1e-6)


def test_a_closed_wound_stays_closed():
    wound = colony(domain__wall=200, domain__front=20)
    radii, areas = ff.Likelihood(to_fit(wound, {"time": [1, 8], "position": 1, "area": 1})).predict(
        TRUTH
    )
    assert radii[0] > 5
    assert radii[1] == approx(0, abs=1e-3)
    assert areas == approx(math.pi * (200**2 - radii**2))
    unknown = ff.Likelihood(to_fit(wound, {"time": TIMES, "mass": 1}))
    assert unknown(TRUTH) == -math.inf
    with pytest.raises(ff.SolveError, match="reached-wall"):
        unknown.predict(TRUTH)


@pytest.fixture(scope="module")
def radii():
    return measured(colony()), measured(colony(), noise=0)["position"]


def test_each_noise_has_its_textbook_likelihood(radii):
    (data, exact), sd = radii, np.linspace(0.5, 2, 15)
    y, with_bars = data["position"], data | {"sd": sd}

    def found(data, sigma=None, **settings):
        return ff.Likelihood(to_fit(colony(), data, **settings))(TRUTH, sigma)

    def normal(width):
        return approx(stats.norm.logpdf(y, exact, width).sum(), abs=1e-4)

    assert found(data, 1.3) == normal(1.3)
    assert found(data) == normal(np.sqrt(np.mean((y - exact) ** 2)))
    assert found(with_bars) == normal(sd * np.sqrt(np.mean(((y - exact) / sd) ** 2)))
    assert found(with_bars, error_bars="absolute") == normal(sd)
    expected = stats.lognorm.logpdf(y, 0.02, scale=exact).sum()
    assert found(data, 0.02, noise="lognormal") == approx(expected, abs=1e-4)


def test_the_likelihood_is_a_plain_function(radii):
    function = pickle.loads(pickle.dumps(ff.Likelihood(to_fit(colony(), radii[0]))))  # noqa: S301
    assert function([0.03, 0.5]) == function({"r": 0.5, "a": 0.03}) > function([0.04, 0.5])
    assert function([0.03, 6]) == function([0.03, 0.5], sigma=-1) == -math.inf
    with pytest.raises(ff.InputError, match="one value for each of: a, r"):
        function({"a": 1, "R": 1})
