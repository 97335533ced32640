"""Events, against populations that stay uniform and so obey an ODE."""

import math

import numpy as np
import pytest
from pytest import approx

import freefront as ff
from freefront.checks.differences.extrapolation import extrapolate
from freefront.inputs.case import from_tables

pytestmark = pytest.mark.filterwarnings("ignore:The run failed")
BOX = {"domain": {"front": 20}, "initial": {"density": 50}}  # whose mass is 1000


def case(reaction="0.1*u", **tables):
    return from_tables({"model": {"reaction": reaction}} | BOX | tables)


def times_of(result, number):
    return [time for time, event in result.events if event == number]


def test_thirty_doses_each_act_once_and_a_row_is_from_just_before():
    result = ff.solve(
        case(
            variables={"doses": {"initial": 0}},
            events=[
                {"every": 0.1, "from": 0, "until": 2.9, "set": {"u": "0.9*u", "doses": "doses + 1"}}
            ],
            time={"end": 4, "save": [0.3]},
        )
    )
    assert times_of(result, 1) == approx(np.arange(30) / 10)
    assert (result.at(0).doses, result.at(0.3).doses, result.final.doses) == (0, 3, 30)
    assert (result.at(0).mass, result.at(0.3).mass) == approx((1000, 729 * math.exp(0.03)))
    assert result.final.mass == approx(1000 * 0.9**30 * math.exp(0.4), rel=1e-6)
    assert result.history.mass_error.max() < 1e-13


def test_one_event_uses_the_old_values_and_the_next_its_result():
    events = [
        {"times": [6], "set": {"a": "b", "b": "a + u", "u": "a*u"}},
        {"times": [6], "set": {"a": "10*a"}},
    ]
    variables = {"a": {"initial": 2}, "b": {"initial": 3}}
    final = ff.solve(case(0, variables=variables, events=events, time={"start": 5, "end": 7})).final
    assert (final.a, final.b, final.mass) == approx((30, 52, 2000))


ADAPTIVE = {
    "variables": {"on": {"initial": 0}, "total": "integral(u)"},
    "events": [
        {"when": "total > 2000", "set": {"on": 1}},
        {"when": "total <= 1500", "set": {"on": 0}},
    ],
    "time": {"end": 20},
}


def test_conditions_switch_a_treatment_on_and_off():
    adaptive = case("0.1*u - 0.3*on*u", **ADAPTIVE)
    result, first, fall = ff.solve(adaptive), 10 * math.log(2), 5 * math.log(4 / 3)
    assert times_of(result, 1) == approx(first + 3 * fall * np.arange(4), rel=1e-6)
    assert times_of(result, 2) == approx(first + fall + 3 * fall * np.arange(3), rel=1e-6)
    assert not result.warnings  # the second holds at the start, but would change nothing
    found = extrapolate(adaptive.problem, 8, time_error=1e-4)
    assert found.values["total"][-1] == approx(result.final.total, rel=1e-4)


def test_a_condition_acts_once_each_time_that_it_turns_true():
    counters = {name: {"initial": 0} for name in ("crossed", "then", "windows", "never")}
    events = [
        {"when": "integral(u) > 1200 & u > 0", "set": {"crossed": "crossed + 1"}},
        {"when": "crossed >= 1", "set": {"then": "then + t"}},
        {"when": "mod(t, 5) > 4.999", "set": {"windows": "windows + 1"}},
        {"when": "u > 10", "set": {"never": 1}},
    ]
    with pytest.warns(RuntimeWarning, match=r"events\.4\.when already holds"):
        final = ff.solve(case(variables=counters, events=events, time={"end": 16})).final
    assert (final.crossed, final.windows, final.never) == (1, 3, 0)
    assert final.then == approx(10 * math.log(1.2), rel=1e-6)


def test_events_that_chatter_end_the_run_with_a_reason():
    chattering = case("0.1*u - 0.3*on*u", **ADAPTIVE).updated({"events.2.when": "total < 2000"})
    result = ff.solve(chattering)
    assert result.outcome is ff.Outcome.FAILED
    assert "happens again and again" in result.message
    assert result.final.time == approx(10 * math.log(2), rel=1e-4)


@pytest.mark.parametrize(
    ("rule", "time"), [({"doses": 3}, 3), ({"total": 1500}, 10 * math.log(1.5))]
)
def test_a_variable_stops_a_run_as_it_passes_or_jumps_to_a_value(rule, time):
    variables = {"doses": {"initial": 0}, "total": "integral(u)"}
    events = [{"every": 1, "set": {"doses": "doses + 1"}}]
    result = ff.solve(case(variables=variables, events=events, stop=rule, time={"end": 9}))
    assert (result.outcome, result.final.time) == (ff.Outcome.STOPPED, approx(time, rel=1e-6))
    assert {name: getattr(result.final, name) for name in rule} == approx(rule)


def test_a_cut_leaves_a_jump_that_diffuses_stays_or_is_carried():
    cut = {name: f"{name}*(x > 4)" for name in ("spreads", "stays", "drifts")}
    result = ff.solve(
        from_tables(
            {
                "species": {
                    "spreads": {"initial": 2},
                    "stays": {"diffusivity": 0, "initial": "x"},
                    "drifts": {"diffusivity": 0, "drift": 2, "initial": 3, "wall_density": 3},
                },
                "events": [{"times": [1], "set": cut | {"stays": "stays*(stays > 5)"}}],
                "domain": {"front": 10},
                "time": {"end": 1.25},
            }
        )
    )
    x = np.array([0.499, 0.501, 3.5, 4.499, 4.501, 4.999, 5.001])
    erf = np.vectorize(math.erf)
    assert result.density(x, 1.25) == approx(1 + erf(x - 4) + 1 - erf(x + 4), abs=2e-6)
    assert result.density(x, 1.25, species="stays") == approx(x * (x > 5), abs=1e-6)
    assert result.density(x, 1.25, species="drifts") == approx([3, 0, 0, 0, 3, 3, 3], abs=1e-6)


def test_a_steady_species_follows_an_event_at_once():
    """L' = k tanh(L), so sinh(L) grows at the rate k, which doubles at t = 1."""
    result = ff.solve(
        from_tables(
            {
                "species": {"c": {"steady": True, "reaction": "-c", "front_density": "k"}},
                "variables": {"k": {"initial": 0.3}},
                "events": [{"times": [1], "set": {"k": "2*k"}}],
                "front": {"velocity": "slope(c)"},
                "domain": {"front": 1},
                "time": {"end": 2},
            }
        )
    )
    assert result.final.position == approx(math.asinh(math.sinh(1) * math.exp(0.9)), rel=1e-7)


def test_a_new_value_that_is_not_finite_names_its_key():
    result = ff.solve(case(events=[{"times": [1], "set": {"u": "log(u - 1e3)"}}], time={"end": 2}))
    assert (result.outcome, result.final.time) == (ff.Outcome.FAILED, 1)
    assert "events.1.set.u is not finite" in result.message
