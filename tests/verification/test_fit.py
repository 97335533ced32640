"""Whole fits of synthetic data: the estimates, and what is said about them."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from fit_cases import BOUNDS, TIMES, TRUTH, colony, fitted, measured, to_fit
from matplotlib import pyplot
from pytest import approx
from scipy.optimize import minimize, minimize_scalar

import freefront as ff
from freefront.fitting.result import Determination

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def radii():
    return measured(colony())


def test_two_quantities_match_a_search_that_uses_no_derivatives(radii):
    masses = measured(colony(), "mass", noise=4e5, replicates=2, seed=1)
    case = to_fit(colony(solver__tolerance=1e-5), radii, masses)
    result, likelihood = ff.fit(case, workers=1), ff.Likelihood(case)
    a, r = result.parameters.values()
    settings = {"method": "Nelder-Mead", "options": {"xatol": 1e-4, "fatol": 1e-4}}
    best = minimize(lambda v: -likelihood(v), [*TRUTH.values()], **settings)
    assert (a.estimate, r.estimate) == approx(best.x, rel=1e-3)
    assert result.log_likelihood == approx(-best.fun, abs=1e-3)
    assert result.aic == approx(2 * 4 + 2 * best.fun, abs=2e-3)
    for end in (r.lower, r.upper):
        within = {"bounds": (a.lower, a.upper), "options": {"xatol": 1e-6}}
        held = minimize_scalar(lambda a, r=end: -likelihood([a, r]), **within)
        assert held.fun - best.fun == approx(1.9207, abs=0.01)
    assert (result.sigma, [*result.noise]) == (None, ["position", "mass"])


def test_parameters_that_act_as_a_product_are_not_determined(radii):
    case = colony(parameters__c=1.0, front__velocity="a*c*u - b")
    found = fitted(case, radii, parameters=BOUNDS | {"c": [0.5, 3]}).parameters
    for name, other in ("ac", "ca"):
        assert (found[name].lower, found[name].upper) == (None, None)
        assert found[name].verdict is Determination.UNDETERMINED
        assert found[name].trades_off_with == (other,)
    plain = fitted(colony(), radii).parameters
    assert found["a"].estimate * found["c"].estimate == approx(plain["a"].estimate, rel=1e-3)
    assert (found["r"].lower, found["r"].upper) == approx(
        (plain["r"].lower, plain["r"].upper), 2e-3
    )


def test_a_bound_that_holds_an_estimate_is_named(radii):
    found = fitted(colony(parameters__a=0.02), radii, parameters={"a": [0.003, 0.028]}).parameters[
        "a"
    ]
    assert (found.verdict, found.upper) == (Determination.HELD, None)
    assert found.lower < found.estimate == approx(0.028, rel=1e-4)
    assert "upper bound, 0.028" in found.note


def test_an_effect_too_small_to_see_is_bounded_on_one_side():
    data = measured(colony(parameters__b=0.01))
    found = fitted(colony(), data, parameters={"b": [1e-4, 50]}).parameters["b"]
    assert (found.verdict, found.lower) == (Determination.ONE_SIDED, None)
    assert 0.01 < found.upper < 1


def test_an_unused_parameter_is_warned_of_and_not_determined(radii):
    case = ff.Case(**{**vars_of(colony()), "parameters": colony().parameters | {"q": 1}})
    with pytest.warns(RuntimeWarning, match="Nothing uses the parameter q"):
        found = fitted(case, radii, parameters={"a": BOUNDS["a"], "q": [0, 2]}).parameters
    assert (found["q"].verdict, found["q"].trades_off_with) == (Determination.UNDETERMINED, ())
    assert found["a"].verdict is Determination.DETERMINED


def vars_of(case):
    return {name: getattr(case, name) for name in ("model", "front", "domain", "initial", "time")}


def test_experiments_share_parameters_and_may_have_their_own(radii):
    sparse = measured(colony(parameters__u0=100, domain__front=80), seed=2)
    other = {"values": sparse, "set": {"initial": {"density": "v0"}, "domain.front": 80}}
    case = ff.Case(**vars_of(colony()), parameters=colony().parameters | {"v0": 200})
    found = fitted(case, radii, other, parameters=BOUNDS | {"v0": [0, 800]}).parameters
    for name, truth in (TRUTH | {"v0": 100}).items():
        assert 0.8 * truth < found[name].lower < truth < found[name].upper < 1.25 * truth


@pytest.mark.parametrize("starts", [1, 3])
def test_a_first_guess_that_ends_early_does_not_end_the_search(radii, starts):
    case = colony(parameters__b=40, stop__front_position=50)
    assert ff.solve(case).outcome is ff.Outcome.STOPPED
    found = fitted(case, radii, parameters={"b": [1, 60]}, starts=starts).parameters["b"]
    assert found.lower < 4 < found.upper < 4.5


def test_a_fit_in_which_nothing_runs_says_why(radii):
    with pytest.raises(ff.SolveError, match=r"none of \d+ trials.*first guess.*stopped"):
        fitted(colony(stop__front_position=60.01), radii, parameters={"r": [0.4, 0.6]})


def test_both_of_two_equal_optima_are_inside_the_interval(radii):
    case = colony(parameters__s=1.0, front__velocity="a*u - b*s*s/4")
    with pytest.warns(RuntimeWarning, match="separate optimum"):
        found = fitted(case, radii, parameters={"s": [-3, 3]}, starts=3).parameters["s"]
    assert -found.lower == approx(found.upper, rel=1e-3)
    assert found.upper == approx(2.1, abs=0.05)


def test_a_profile_that_finds_a_better_optimum_starts_the_fit_again():
    # The first hump of b(s) falls just short of the 4 that made the data.
    case = colony(parameters__s=0.0, front__velocity="a*u - (b - 0.05 - 0.04*s*s + 0.04*s*s*s)")
    exact = measured(colony(), noise=0)
    data = exact | {"position": exact["position"] + np.repeat([-1, 0, 1], len(TIMES))}
    found = fitted(case, data, parameters={"s": [-1, 3]}).parameters["s"]
    assert 0.04 * found.estimate**2 * (found.estimate - 1) == approx(0.05, abs=1e-3)


def test_profiles_that_the_front_passes_through_are_fitted_from_afar():
    truth, x = colony(), np.arange(5, 160, 10.0)
    where = {"time": np.repeat([4, 8], len(x)), "x": np.tile(x, 2), "density": 1}
    (exact,) = ff.Likelihood(to_fit(truth, where)).predict(TRUTH)
    data = where | {"density": exact + np.random.default_rng(0).normal(0, 10, exact.size)}
    result = fitted(colony(parameters__a=0.1, parameters__r=0.2), data)
    for name, found in result.parameters.items():
        assert 0.8 * TRUTH[name] < found.lower < TRUTH[name] < found.upper < 1.2 * TRUTH[name]


def test_exact_data_give_the_truth_and_a_warning():
    with pytest.warns(RuntimeWarning, match="within the solver's tolerance"):
        result = fitted(colony(parameters__a=0.05, parameters__r=1), measured(colony(), noise=0))
    assert {name: e.estimate for name, e in result.parameters.items()} == approx(TRUTH, rel=1e-5)
    assert {e.verdict for e in result.parameters.values()} == {Determination.DETERMINED}


def test_a_noise_function_is_minimised_as_it_is(radii):
    def weighted(model, data):
        return (model - data) / model**0.2

    case = to_fit(colony(), radii, parameters={"r": BOUNDS["r"]}, noise=weighted)
    predict = ff.Likelihood(case).predict
    cost = lambda r: np.mean(weighted(predict([r])[0], radii["position"]) ** 2)  # noqa: E731
    least = minimize_scalar(cost, bounds=(0.4, 0.6))
    assert ff.fit(case, workers=1).sigma ** 2 == approx(least.fun, rel=1e-5)


def test_a_fitted_case_that_goes_wrong_after_the_data_is_warned_of(radii):
    case = colony(time__end=12, model__reaction="r*exp(-t/20)*u*(1 - u/800) + (t > 9)*u*u")
    with pytest.warns(RuntimeWarning, match="In the fitted case: .*infinite"):
        fitted(case, radii, parameters={"r": BOUNDS["r"]})


@pytest.mark.slow
def test_a_wound_in_2d_is_fitted_to_its_areas_until_after_it_has_closed():
    round_wound = colony(domain__wall=120, domain__front=25, parameters__b=0)
    exact = {"time": np.repeat([0.5, 1, 1.5, 2, 4], 3), "area": 1}
    (areas,) = ff.Likelihood(to_fit(round_wound, exact)).predict(TRUTH)
    assert areas[-1] == approx(np.pi * 120**2)
    data = exact | {"area": areas + np.tile([-250, 0, 250], 5)}
    domain = ff.Domain(
        shape="region", dish={"radius": 120}, wounds=[{"centre": [0, 0], "radius": 25}]
    )
    case = replace(round_wound, domain=domain).updated(
        {"solver.tolerance": 1e-3, "parameters.a": 0.02}
    )
    flat, meshed = (fitted(c, data, parameters={"a": BOUNDS["a"]}) for c in (round_wound, case))
    for end in ("estimate", "lower", "upper"):
        expected = getattr(flat.parameters["a"], end)
        assert getattr(meshed.parameters["a"], end) == approx(expected, rel=0.01)


def test_data_that_only_repeat_the_start_are_warned_of(radii):
    data = {"time": [0, *radii["time"]], "position": [60, *radii["position"]]}
    with pytest.warns(RuntimeWarning, match="starts from the measurements at t = 0"):
        fitted(colony(), data, parameters={"r": BOUNDS["r"]})


def spoilt(how):
    data = measured(colony(), replicates=12, seed=3)
    exact = measured(colony(), noise=0, replicates=12)["position"]
    errors = data["position"] - exact
    position = {
        "misses the position": exact + errors + 3 * np.sin(data["time"]),
        'Try noise = "lognormal"': exact + errors * (exact / 100) ** 4,
        "Line 8 of values": exact + errors + 9 * (np.arange(60) == 7),
        "times its error bars": exact + 2 * errors,
    }
    return data | {"position": position[how]} | ({"sd": 1} if "bars" in how else {})


@pytest.mark.parametrize(
    "how",
    ["misses the position", 'Try noise = "lognormal"', "Line 8 of values", "times its error bars"],
)
def test_residuals_that_are_not_the_noise_assumed_are_warned_of(how):
    with pytest.warns(RuntimeWarning, match=how):
        result = fitted(colony(), spoilt(how), parameters={"r": BOUNDS["r"]}, error_bars="absolute")
    assert len(result.warnings) == 1


def test_a_fits_plots_follow_matplotlibs_habits(radii, tmp_path):
    result = fitted(colony(), radii)
    pyplot.close("all")
    result.plot(tmp_path / "fit.png")
    assert "image/png" in result._repr_mimebundle_()
    assert not pyplot.get_fignums()
    assert result.plot() is pyplot.gcf()
    _, (left, right) = pyplot.subplots(1, 2)
    assert (result.plot_data(left), result.plot_likelihood("r", right)) == (left, right)
    assert left.containers[0][0].get_ydata() == approx(result.series[0].data.values)
    assert (left.get_xlabel(), right.get_xlabel()) == ("time", "r")
    with pytest.raises(ff.InputError, match="from 0 to 0"):
        result.plot_data(panel=1)
    with pytest.raises(ff.InputError, match="nothing"):
        result.plot_likelihood("nothing")
    assert len(pyplot.get_fignums()) == 2
    pyplot.close("all")


def test_the_bands_of_one_parameter_follow_its_interval(radii):
    result = fitted(colony(), radii, parameters={"r": BOUNDS["r"]})
    r, curve = result.parameters["r"], result.series[0].curve
    ends = [ff.solve(colony(parameters__r=end)).final.position for end in (r.lower, r.upper)]
    assert np.ptp(curve.confidence[:, -1]) == approx(np.ptp(ends), rel=0.1)
    assert np.ptp(curve.prediction[:, 0]) == approx(2 * 1.96 * result.sigma, rel=1e-3)


def test_the_wave_of_one_parameter_has_the_interval_of_its_ends():
    from freefront.phaseplane import find_waves

    case = colony(model__reaction="r*u*(1 - u/800)")
    result = fitted(case, measured(case), parameters={"a": BOUNDS["a"]})
    a, (wave,) = result.parameters["a"], result.waves
    for end in ("estimate", "lower", "upper"):
        parameters = case.parameters | {"a": getattr(a, end)}
        (exact,) = find_waves(case.front, case.model, parameters).waves
        opposite = {"lower": "upper", "upper": "lower"}.get(end, end)
        for name, side in (("speed", end), ("front_density", opposite)):
            found = getattr(wave, name)
            slack = 0.005 * (found.upper - found.lower)
            assert getattr(found, side) == approx(getattr(exact, name), abs=slack)
    assert wave.stable and wave.certain


@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100():
    case, covered, warned = colony(parameters__u0=60, solver__tolerance=1e-4), [], 0
    exact = measured(colony(parameters__u0=60), noise=0, replicates=12)
    for errors in np.random.default_rng(2025).normal(0, 1.0, (200, 60)):
        with warnings.catch_warnings(action="ignore"):
            result = fitted(case, exact | {"position": exact["position"] + errors})
        covered.append([e.lower < TRUTH[name] < e.upper for name, e in result.parameters.items()])
        warned += bool(result.warnings)
    print(f"covered {np.mean(covered, axis=0)}, warned of {warned}")
    assert all(0.90 <= share <= 0.99 for share in np.mean(covered, axis=0))
    assert warned <= 8
