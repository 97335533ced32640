"""What the user sees of species, a rear and a start time: files, rules, sweeps and resuming."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from cases import EXAMPLES, GENERAL, general, linear
from pytest import approx

import freefront as ff
from freefront.checks.compare import compare
from freefront.inputs.case.advice import case_warnings
from freefront.inputs.case.files import portable, to_toml

STREAM = "two_fronts_in_a_stream"


@pytest.fixture(scope="module")
def phases(tmp_path_factory):
    ff.solve(general("two_phases"), folder := tmp_path_factory.mktemp("phases"))
    return folder


def write_case(case, path="case.toml"):
    Path(path).write_text(to_toml(portable(case)[0]))
    return path


def test_files_name_each_species(phases):
    summary, result = json.loads((phases / "summary.json").read_text()), ff.load(phases)
    assert (summary["species"], summary["predicted_wave"]) == (["u", "v"], None)
    assert summary["mass_v"] == approx(GENERAL["two_phases"]["rows"][-1]["mass_v"], rel=1e-6)
    with xarray.open_dataset(phases / "profiles.nc") as data:
        last = data.sel(time=20)
        assert np.trapezoid(last.density_v, last.x) == approx(summary["mass_v"], rel=1e-4)
        assert last.density.species == "u"
    inner, outer = (result.species[name].profiles[-1].x[[0, -1]] for name in "uv")
    assert [*inner, *outer] == approx([0, result.final.position, result.final.position, 30])


def test_the_command_line_shows_the_rear_the_species_and_a_late_start(command):
    case = general(STREAM, time__start=100, time__end=115, time__save=None, units__length="km")
    done = command("run", write_case(case))
    assert "rear position   -7.1379" in done.out
    assert " km" in done.out
    shares = [int(line.split("%")[0]) for line in done.err.splitlines()]
    assert shares[0] < 30
    done = command(
        "run", write_case(general("chemotaxis"), "c.toml"), "--set", "species.n.taxis.c="
    )
    assert "  c               mass " in done.out
    assert not ff.load("c-results").case.problem.equations.species[0].taxis


def test_stop_rules_and_the_level_take_names():
    case = general("resident_competitor", stop__front_density__v=0.95, track__level__v=0.97)
    result = ff.solve(case)
    assert "stop.front_density.v" in result.message
    assert result.final.density_v == approx(0.95, rel=1e-7)
    place, time = result.final.level_position, result.final.time
    assert result.density(place, time, species="v") == approx(0.97, rel=1e-6)


def test_a_rule_for_the_rear():
    row = GENERAL[STREAM]["rows"][1]
    result = ff.solve(general(STREAM, stop__rear_position=row["rear_position"]))
    assert (result.outcome, result.final.time) == ("stopped", approx(row["time"], rel=1e-6))


def test_a_rear_can_turn_off_the_fronts_surface_tension():
    keys = {"domain.shape": "circular", "domain.rear": 1, "initial.density": 1}
    case = general(STREAM, front__surface_tension=0.1).updated(keys)
    assert case.problem.equations.back.has_tension
    assert not case.updated({"rear.surface_tension": 0}).problem.equations.back.has_tension
    assert replace(case, rear=ff.Front(kappa=3)).problem.equations.back.has_tension


def test_sweeps_take_species_keys_and_have_their_columns(tmp_path):
    values = {"species.n.taxis.c": ["1.5/(1 + c)"], "species.n.diffusivity": [0.5, 2, -1]}
    same, other, bad = ff.sweep(general("chemotaxis"), values, tmp_path, workers=1)
    assert same["mass_c"] == approx(GENERAL["chemotaxis"]["rows"][-1]["mass_c"], rel=1e-6)
    assert other["mass_c"] != approx(same["mass_c"], rel=1e-3)
    assert (bad["outcome"], bad["mass_c"]) == ("failed", None)
    with (tmp_path / "sweep.csv").open() as file:
        assert float(next(csv.DictReader(file))["mass_c"]) == same["mass_c"]
    same, stuck = ff.sweep(general(STREAM), {"rear.kappa": [2, 1e-9]}, workers=1)
    assert [same["rear_position"], stuck["rear_position"]] == approx([-7.137899, -2], rel=1e-6)


def test_species_start_from_one_table_which_the_result_keeps(command):
    x = np.linspace(0, 30, 601)
    rows = np.column_stack([x, 0.5 * np.tanh(abs(x - 10)), 0.5 * np.tanh(10 - x).clip(0)])
    np.savetxt("start.csv", rows, delimiter=",", header="x,v (mM),u", comments="")
    write_case(general("two_phases"))
    tables = ("--set", "species.u.initial=start.csv", "--set", "species.v.initial.path=start.csv")
    done = command("run", "case.toml", *tables)
    assert "species.v.initial with x from 'x', density from 'v (mM)'" in done.out
    Path("start.csv").unlink()
    result = ff.load("case-results")
    assert result.final.mass_v == approx(GENERAL["two_phases"]["rows"][-1]["mass_v"], rel=1e-4)
    assert ff.solve(result.case).final.position == result.final.position


def test_a_saved_case_holds_python_laws_of_several_arguments(tmp_path):
    case = ff.Case(
        parameters={"uptake": 0.4},
        species={
            "n": ff.Species(
                diffusivity=0.5,
                reaction=lambda c, n: n * (c - n),
                taxis={"c": lambda c: 1.5 / (1 + c)},
                initial=lambda x: 0.4 if x < 9 else 0,
            ),
            "c": ff.Species(
                diffusivity=3,
                reaction=lambda n, c, uptake: -uptake * n * c,
                initial=(np.array([8, 0]), np.ones(2)),
                front_density=1,
            ),
        },
        front=ff.Front(velocity=lambda n, c: 0.8 * n * c),
        domain=ff.Domain(front=8),
        time=ff.Time(end=12),
    )
    ff.solve(case, tmp_path)
    again = ff.solve(ff.read_case(tmp_path / "resolved-case.toml"))
    assert again.final.mass_c == approx(GENERAL["chemotaxis"]["rows"][-1]["mass_c"], rel=1e-6)


@pytest.mark.parametrize(
    ("example", "pause", "end"),
    [
        ("two-phases", 3, 8),
        ("chemotaxis", 3, 8),
        ("stream", 3, 8),
        ("melting", 3, 8),
        ("habitat", 22, 40),  # while the front is between the jumps
        ("dose", 10, 13),  # on a switch
        ("dose", 10.5, 13),
    ],
)
def test_a_resumed_run_matches_a_whole_one(example, pause, end, tmp_path, monkeypatch):
    monkeypatch.setattr("freefront.runs.folder.RunFolder.draw", lambda *_: None)
    case = ff.read_case(EXAMPLES / f"{example}.toml", {"time.end": end})
    ff.solve(case.updated({"time.end": pause}), tmp_path)
    ff.solve(case, tmp_path, resume=True)
    resumed, whole = ff.load(tmp_path), ff.solve(case)
    for key in ("position", "mass", *whole.final.extra):
        assert getattr(resumed.final, key) == approx(getattr(whole.final, key), rel=1e-6)
    assert resumed.final.mass_error < 1e-11
    x, t = whole.profiles[-1].x[::50], [[0.9 * pause], [1.1 * pause]]
    assert resumed.density(x, t) == approx(whole.density(x, t), abs=1e-6, nan_ok=True)


def test_resuming_names_the_species_key_that_changed(phases, tmp_path):
    shutil.copytree(phases, out := tmp_path / "out")
    case = general("two_phases")
    swapped = replace(case, species=dict(reversed(case.species.items())))
    changed = case.updated({"species.v.diffusivity": 2})
    for key, other in {"species": swapped, "species.v.diffusivity": changed}.items():
        with pytest.raises(ff.InputError) as raised:
            ff.solve(other, out, resume=True)
        assert raised.value.key == key


def gaps(comparison):
    return {d.quantity: abs(d.theirs - d.ours).max() for d in comparison.differences}


def test_compare_reads_a_rear_after_a_late_start(tmp_path):
    run = ff.solve(general(STREAM, time__start=100, time__end=115, time__save=None))
    rows = [
        (100 + r["time"], r["rear_position"] + 0.01, r["position"]) for r in GENERAL[STREAM]["rows"]
    ]
    header = "time,rear_position,position"
    np.savetxt(path := tmp_path / "a.csv", [(50, 0, 0), *rows], delimiter=",", header=header)
    found = compare(run, path)
    assert gaps(found) == approx({"front position": 0, "rear position": 0.01}, abs=1e-5)
    assert "Left out: 1 of your times" in found.notes[0]


def test_compare_takes_species_by_heading_or_by_flag(phases, command):
    run, rows = ff.load(phases), []
    for profile in run.profiles[1:]:
        u, v = profile.density + 0.001, profile.others["v"] + 0.002
        rows += [(profile.time, *row) for row in zip(profile.x, v, u, strict=True)][7::20]
    np.savetxt("both.csv", rows, delimiter=",", header="time,x,v,u")
    expected = {"profile of u": 0.001, "profile of v": 0.002}
    assert gaps(compare(run, "both.csv")) == approx(expected, abs=1e-6)
    assert command("compare", phases, "both.csv", "--out", "both.png").status == 0
    np.savetxt("one.csv", np.array(rows)[:, :3], delimiter=",", header="time,x,density")
    assert gaps(compare(run, "one.csv", "v")) == approx({"profile of v": 0.002}, abs=1e-6)
    masses = [(row["time"], row["mass_v"]) for row in GENERAL["two_phases"]["rows"]]
    np.savetxt("mass.csv", masses, delimiter=",", header="time,mass_v")
    assert gaps(compare(run, "mass.csv")) == approx({"mass of v": 0}, abs=1e-5)
    assert "no species 'w'" in command("compare", phases, "one.csv", "--species", "w").err


def test_a_negative_density_is_reported_by_name():
    case = general("chemotaxis", species__c__reaction="-0.4*n*c - 1", time__end=1)
    with pytest.warns(RuntimeWarning, match="The density of c is negative"):
        ff.solve(case)


TWO_FRONTS = {"domain.rear": -8}


@pytest.mark.parametrize(
    ("case", "changes", "warning", "cure"),
    [
        (None, {"front.velocity": "-alpha*slope(u) + beta"}, "u is not held", {"front.flux": 0}),
        (None, {"front.density": 0, "parameters.beta": 0}, "will not move", {"parameters.beta": 1}),
        (STREAM, {"rear.velocity": "outflow(u)"}, "The rear's velocity", {"rear.density": 0}),
        ("chemotaxis", TWO_FRONTS, "species.c.rear_density", {"species.c.rear_flux": 0}),
        ("two_phases", {"species.u.taxis.v": 1}, "opposite sides", {"species.u.taxis.v": None}),
    ],
)
def test_likely_mistakes_are_warned_of_until_mended(case, changes, warning, cure):
    doubtful = (general(case) if case else linear()).updated(changes)
    (found,) = case_warnings(doubtful)
    assert warning in found
    assert not list(case_warnings(doubtful.updated(cure)))
