"""Variables and events as a user meets them: refusals, files, resuming, sweeps, fits and checks."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import saved
from pytest import approx

import freefront as ff
from freefront.fem.solve.driver import Driver
from freefront.inputs.case import from_tables

TEXT = """
[parameters]
kill = 1.5
[model]
reaction = "u*(1 - u) - kill*drug*u"
[front]
velocity = "1.2*u - 0.2"
[domain]
front = 5
[initial]
density = 0.6
[variables]
drug = { initial = 0, rate = "-0.9*drug" }
total = "integral(u)"
[[events]]
times = [2, 5]
set = { drug = "drug + 1" }
[[events]]
when = "total > 4"
set = { u = "u*(1 - 0.7*exp(-x^2/4))" }
[time]
end = 6
save = [2, 3]
"""
DOSED = from_tables(tomllib.loads(TEXT))
STEADY = {"steady": True, "reaction": "-c", "front_density": 1}


def species(**laws):
    plain = {"parameters.kill": None, "model.reaction": None, "initial.density": None}
    return plain | {"species.u": {"initial": 1}, "species.c": laws}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"variables.a": "b + 1", "variables.b": "integral(a)"}, "variables.a", "a -> b -> a"),
        ({"variables.mass": "integral(u)"}, "variables.mass", "meaning in the results"),
        ({"variables.kill": 2}, "variables.kill", "is a parameter"),
        ({"variables.a": "totl"}, "variables.a", "Did you mean 'total'"),
        ({"variables.a": "integral(u, x)"}, "variables.a", "takes one value"),
        ({"variables.a": "integral(slope(u))"}, "variables.a", "only in a front's velocity"),
        ({"variables.a": [1, 2]}, "variables.a", "not a number"),
        ({"variables.a": 0, "model.drift": "1/a"}, "model.drift", "not a finite number"),
        ({"variables.drug.rates": 1}, "variables.drug.rates", "Did you mean 'rate'"),
        ({"variables.drug.initial": None}, "variables.drug.initial", "is missing"),
        ({"variables.drug.initial": "total"}, "variables.drug.initial", "unknown name"),
        ({"variables.drug.rate": "1/drug"}, "variables.drug.rate", "finite"),
        ({"variables.v": "slope(u)", "model.drift": "v"}, "model.drift", "formula in slope(u)"),
        ({"model.drift": [1, 0]}, "model.drift", "in 1D"),
        ({"model.drift": "curvature"}, "model.drift", "only in the laws of a boundary"),
        ({"model.drift": "rear_position"}, "model.drift", "domain.rear"),
        ({"initial.density": "total"}, "initial.density", "integral"),
        ({"events.1.set.drugs": 1}, "events.1.set.drugs", "Did you mean 'drug'"),
        ({"events.1.set.total": 1}, "events.1.set.total", "stands for a formula"),
        ({"events.1.set.kill": 1}, "events.1.set.kill", "is a parameter"),
        ({"events.1.set": None}, "events.1.set", "what changes"),
        ({"events.1.times": None}, "events.1", "has no time"),
        ({"events.1.every": 1}, "events.1", "both times and every"),
        ({"events.1.until": 1}, "events.1.until", "goes with every"),
        ({"events.1.time": 1}, "events.1.time", "Did you mean 'times'"),
        ({"events.1.times": [1, 1]}, "events.1.times", "twice"),
        ({"events.1.times": None, "events.1.every": 0}, "events.1.every", "not positive"),
        ({"events.1.times": None, "events.1.every": 1e-300}, "events.1.every", "more than"),
        ({"events.2.when": "total - 4"}, "events.2.when", "a comparison"),
        ({"events": {"times": [1]}}, "events", "[[events]]"),
        ({"stop.drugs": 1}, "stop.drugs", "Did you mean 'drug'"),
        (species(**STEADY, initial=1), "species.c.initial", "Remove this"),
        (species(**STEADY, diffusivity=0), "species.c.diffusivity", "must diffuse"),
        (species(steady="yes"), "species.c.steady", "true or false"),
        (species(steady=True, reaction=1), "species.c.steady", "no outlet"),
        (species(**STEADY) | {"events.1.set.c": 0}, "events.1.set.c", "is steady"),
        (species(diffusivity=0, initial=1, drift="x < 2"), "species.c.drift", "jumps with x"),
        (species(diffusivity=0, initial=1, taxis={"c": -1}), "species.c.taxis.c", "is diffusion"),
        (species(diffusivity=0, initial=1, drift=1, wall_flux=1), "species.c.wall_flux", "flow"),
    ],
)
def test_bad_input_is_refused_by_its_key(changes, key, words):
    if "species.c" in changes:
        changes = changes | {"parameters.kill": 1.5}
    with pytest.raises(ff.InputError) as caught:
        DOSED.updated(changes)
    assert (caught.value.key, words in str(caught.value)) == (key, True), caught.value


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"species": {"c": STEADY}}, "species.c.steady"),
        ({"species": {"c": {"diffusivity": 0, "drift": 1, "initial": 1}}}, "species.c.diffusivity"),
        ({"model": {"drift": [1, 0]}}, "model.drift"),
        ({"species": {"c": {"drift": [1, 0], "initial": 1}}}, "species.c.drift"),
        ({"variables": {"a": "u"}}, "variables.a"),
        ({"events": [{"times": [1], "set": {"u": 0}}]}, "events"),
        ({"front": {"velocity": "1 - curvature"}}, "front.velocity"),
        ({"model": {"capacity": "front_position"}}, "model.capacity"),
        ({"model": {"reaction": "u - integral(u)"}}, "model.reaction"),
    ],
)
def test_what_triangles_cannot_solve_is_refused_there(tables, key):
    start = {} if "species" in tables else {"initial": {"density": 1}}
    domain = {"shape": "region", "colonies": [{"radius": 1}]}
    with pytest.raises(ff.InputError, match="cannot yet be solved") as caught:
        from_tables(
            {"front": {"velocity": 1}, "domain": domain, "time": {"end": 1}} | start | tables
        )
    assert caught.value.key == key


def test_a_released_case_keeps_its_own_meaning_of_the_new_names():
    case = ff.Case(
        parameters={"curvature": 0.25, "integral": 2},
        species={"front_position": ff.Species(initial=3, front_density=3)},
        front=ff.Front(velocity="curvature*integral*front_position"),
        domain=ff.Domain(shape="circular", front=7),
        time=ff.Time(end=2),
    )
    assert ff.solve(case).final.position == approx(10)


def test_python_functions_state_the_same_case_and_are_saved(tmp_path):
    case = ff.Case(
        parameters={"kill": 1.5},
        model=ff.Model(reaction=lambda u, drug, kill: u * (1 - u) - kill * drug * u),
        front=ff.Front(velocity="1.2*u - 0.2"),
        domain=ff.Domain(front=5),
        initial=ff.Initial(density=0.6),
        variables={
            "drug": {"initial": 0, "rate": lambda drug: -0.9 * drug},
            "total": "integral(u)",
        },
        events=[
            {"times": np.array([2, 5]), "set": {"drug": lambda drug: drug + 1}},
            {
                "when": lambda total: total > 4,
                "set": {"u": lambda u, x: u * (1 - 0.7 * np.exp(-(x**2) / 4))},
            },
        ],
        time=ff.Time(end=6, save=[2, 3]),
        stop=ff.Stop(variables={"total": 99}),
    )
    expected = ff.solve(DOSED).final.mass
    assert ff.solve(case).final.mass == approx(expected, rel=1e-7)
    again = saved(case, tmp_path / "saved")
    assert again.stop == case.stop
    assert ff.solve(again).final.mass == approx(expected, rel=1e-7)


def test_a_run_writes_its_variables_and_events_and_loads_again(command):
    Path("dosed.toml").write_text(TEXT)
    done = command("run", "dosed.toml", "--out", "out")
    assert done.status == 0
    assert "event 1         at t = 2, 5" in done.out
    assert Path("out/front.csv").read_text().splitlines()[0].endswith("mass,drug,total")
    result, summary = ff.load("out"), json.loads(Path("out/summary.json").read_text())
    assert summary["drug"] == result.final.drug == approx(math.exp(-3.6) + math.exp(-0.9), rel=1e-6)
    assert [event for _, event in result.events] == [2, 2, 1, 1]
    assert result.variables["total"] == approx(result.history.mass, rel=1e-9)
    titles = [axes.get_title(loc="left") for axes in result.plot("again.png").axes]
    assert {"drug", "total"} <= set(titles)
    changed = ("--set", "events.1.times=[2]", "--set", "time.end=7")
    assert "events" in command("run", "dosed.toml", "--out", "out", "--resume", *changed).err


@pytest.mark.parametrize("end", [2, 2.001, 5])
def test_a_run_that_ended_near_an_event_goes_on_without_losing_or_repeating_it(tmp_path, end):
    whole = ff.solve(DOSED)
    ff.solve(DOSED.updated({"time.end": end}), tmp_path / "out")
    resumed = ff.solve(DOSED, tmp_path / "out", resume=True)
    assert np.array(resumed.events) == approx(np.array(whole.events), rel=1e-6)
    assert resumed.final[:5] == approx(whole.final[:5], rel=1e-6)


def test_every_state_that_a_run_could_save_resumes_alike():
    """The flow carries a jump, so its junctions are saved too."""
    case = DOSED.updated(
        {"model.reaction": None, "initial.density": None, "solver.tolerance": 1e-5, "time.end": 2.2}
        | {
            "species.u": {"reaction": "u*(1 - u) - kill*drug*u*c", "initial": 0.6},
            "species.c": STEADY,
        }
        | {"species.m": {"diffusivity": 0, "drift": 0.5, "initial": "x < 1", "wall_density": 2}}
    )

    def finished(driver, states):
        while driver.time < 2.2:
            assert not driver.advance(2.2)
            states.append((driver.state(), bool(driver.events.due)))
        return [
            *driver.reading()[:5],
            driver.reading().mass_m,
            *np.ravel(driver.events.occurrences),
        ]

    expected = finished(Driver(case.problem), states := [])
    assert expected[5] == approx(1 + 2.2, rel=1e-5)
    due = [index for index, (_, is_due) in enumerate(states) if is_due]
    assert len(due) == 3
    for index in (*due, *(index + 1 for index in due)):
        assert finished(Driver(case.problem, [states[index][0]]), []) == approx(expected, rel=1e-4)


def test_a_sweep_varies_a_dose_and_tables_the_variables():
    rows = ff.sweep(
        DOSED,
        {"events.1.set.drug": ["drug + 1", "drug + 2"], "variables.drug.initial": [0]},
        workers=1,
    )
    left = math.exp(-3.6) + math.exp(-0.9)
    assert [row["drug"] for row in rows] == approx([left, 2 * left], rel=1e-6)


@pytest.mark.parametrize("events", ["timed", pytest.param("both", marks=pytest.mark.slow)])
def test_a_fit_to_a_variable_recovers_a_parameter(events):
    truth = DOSED if events == "both" else DOSED.updated({"events.2": None})
    times = [1, 2, 3, 4, 5.5, 6]
    result = ff.solve(truth.updated({"time.save": times}))
    values = [result.at(time).total * (1 + 1e-4 * (-1) ** k) for k, time in enumerate(times)]
    fit = {"fit.parameters": {"kill": [0.5, 4]}, "fit.starts": 1, "parameters.kill": 1}
    fitted = ff.fit(
        truth.updated(fit | {"fit.data": [{"values": {"time": times, "total": values}}]})
    )
    assert fitted.parameters["kill"].estimate == approx(1.5, rel=1e-3)


def test_check_compares_the_variables_too(command):
    Path("dosed.toml").write_text(TEXT)
    done = command("check", "dosed.toml", "--set", "solver.tolerance=1e-5")
    assert done.status == 0, done.out
    assert "variable drug" in done.out
