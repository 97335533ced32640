"""Folders that the releases wrote go on opening and resuming. They must never be regenerated.

Release 0.1.0 wrote those in formats/1, and 0.2.0 those in formats/0.2.0. To keep them small, most
pictures were removed, and so were the fields of the disc and the ball.
"""

import json
import shutil

import pytest
from cases import ROOT
from pytest import approx

import freefront as ff
from freefront.plots.fields import render

RUNS = json.loads((ROOT / "tests" / "reference" / "stored.json").read_text())["runs"]


def stored(name, tmp_path):
    return shutil.copytree(ROOT / "tests" / "formats" / name, tmp_path / "stored")


def last_values(result, names):
    return {name: getattr(result.final, name) for name in names}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_and_resumes_as_its_own_release_did(tmp_path, name):
    old, expected = ff.load(folder := stored(name, tmp_path)), RUNS[name]
    assert last_values(old, expected["stored"]) == expected["stored"]
    new = ff.solve(old.case.updated({"time.end": expected["resumed"]["time"]}), folder, resume=True)
    close = max(old.case.problem.tolerance, 1e-6)
    assert last_values(new, expected["resumed"]) == approx(expected["resumed"], rel=close)
    assert new.history.mass[: len(old.history)].tolist() == old.history.mass.tolist()
    assert ff.load(folder).saved_times == (*old.saved_times, new.final.time)


def test_stored_states_give_each_species_at_a_saved_time(tmp_path):
    old = ff.load(stored("0.2.0/species", tmp_path))
    assert list(old.states.all()) == [0.5, 1]
    for name in ("invader", "resident"):
        profile = old.species[name].profiles[1]
        found = old.density(profile.x[5:-5], profile.time, species=name)
        assert found == approx(profile.density[5:-5], rel=1e-9)


def test_a_region_is_drawn_and_read_from_its_stored_files(tmp_path):
    old = ff.load(folder := stored("0.2.0/region", tmp_path))
    assert [len(outline.curves) for outline in old.outlines] == [2, 2, 2]
    assert [field.time for field in old.fields] == [0, 0.2, 0.4]
    assert all(path.stat().st_size > 10_000 for path in render(folder))


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [("1/sweep", "parameters.beta", [0, 1, 2]), ("0.2.0/sweep", "species.food.initial", [1, 2, 3])],
)
def test_a_sweep_keeps_its_points_and_solves_only_a_new_one(tmp_path, name, key, values):
    folder = stored(name, tmp_path)
    before = (folder / "points.jsonl").read_text().splitlines()
    rows = ff.sweep(ff.read_case(folder / "swept-case.toml"), {key: values}, folder, workers=1)
    assert (folder / "points.jsonl").read_text().splitlines()[:-1] == before
    for row, line in zip(rows[:2], before, strict=True):
        assert json.loads(line)["result"].items() <= row.items()
    assert rows[2]["outcome"] == "completed"
    assert rows[2]["front_position"] > rows[1]["front_position"]


def resumed_fit(folder):
    """Returns the estimates and their intervals: as they were stored, and after resuming."""
    summaries = [json.loads((folder / "fit.json").read_text())]
    ff.fit(ff.read_case(folder / "case.toml"), folder, workers=1, resume=True)
    summaries.append(json.loads((folder / "fit.json").read_text()))
    return [
        [
            found[key]
            for found in (*summary["parameters"].values(), summary["waves"][0]["speed"])
            for key in ("estimate", "lower", "upper")
        ]
        for summary in summaries
    ]


def test_a_finished_fit_resumes_with_no_new_work(tmp_path):
    journal = (folder := stored("0.2.0/fit", tmp_path)) / "fit-journal.jsonl"
    before = journal.read_bytes()
    old, new = resumed_fit(folder)
    assert new == approx(old, rel=1e-12)
    assert journal.read_bytes() == before


@pytest.mark.parametrize("lines", [11, 19], ids=["while searching", "while profiling"])
def test_an_interrupted_fit_resumes_to_the_same_estimates(tmp_path, lines):
    journal = (folder := stored("0.2.0/fit", tmp_path)) / "fit-journal.jsonl"
    kept = b"".join(journal.read_bytes().splitlines(keepends=True)[:lines])
    journal.write_bytes(kept + b'["cut off')
    old, new = resumed_fit(folder)
    assert new == approx(old, rel=2e-4)
    assert journal.read_bytes().startswith(kept)
