"""The files that a run writes, and reading them back."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from cases import ROOT, linear, stefan
from matplotlib.image import imread
from pytest import approx

import freefront as ff


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_run_writes_the_documented_files(command):
    done = command("run", "invading.toml", "--out", "out")
    assert done.status == 0
    assert "1.08492" in done.out and "stable wave" in done.out
    assert "100%" in done.err and "\r" not in done.err
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["outcome"], summary["behaviour"]) == (
        1,
        "completed",
        "invading",
    )
    assert summary["predicted_wave"]["speed"] == approx(summary["front_speed"])
    assert 0 <= summary["mass_error"] < 1e-10 < summary["solve_seconds"]
    with Path("out/front.csv").open() as file:
        rows = list(csv.DictReader(file))
    keys = ("time", "front_position", "front_density", "front_speed", "mass")
    assert list(rows[0]) == ["time", "position", "density", "speed", "mass"]
    assert [float(value) for value in rows[-1].values()] == [summary[key] for key in keys]
    assert imread("out/run.png")[..., :3].std() > 0.05
    with xarray.open_dataset("out/profiles.nc") as profiles:
        last = profiles.density.sel(time=60)
        assert float(last.integrate("x")) == approx(summary["mass"], rel=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        stefan(0.5, end=1),
        linear(-2.1, 2.05, density=1.2),
        linear(front__velocity=lambda u: np.tanh(u) - 1, density=lambda x: 1 + x, end=1),
    ],
    ids=["infinite speed", "blow-up", "callables"],
)
def test_load_gives_the_same_result_back(tmp_path, case):
    result = ff.solve(case, tmp_path)
    loaded = ff.load(tmp_path)
    for name in ("outcome", "behaviour", "message", "blow_up", "saved_times", "solve_seconds"):
        assert getattr(loaded, name) == getattr(result, name)
    np.testing.assert_equal(vars(loaded.history), vars(result.history))
    np.testing.assert_equal([vars(p) for p in loaded.profiles], [vars(p) for p in result.profiles])
    assert loaded.case.problem.equations == case.problem.equations


def test_an_initial_density_that_is_no_formula_is_stored_as_a_table(tmp_path):
    result = ff.solve(linear(density=lambda x: math.exp(-x) + 0.1, end=1), tmp_path)
    assert ff.solve(ff.load(tmp_path).case).final[:5] == approx(result.final[:5], rel=1e-6)


def test_a_result_is_replaced_only_when_asked_and_only_by_a_sound_case(command):
    arguments = ("run", "invading.toml", "--out", "out", "--set", "time.end=1")
    command(*arguments)
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    refused = command(*arguments)
    assert refused.status == 2 and "--overwrite" in refused.err
    assert command(*arguments, "--overwrite", "--set", "solver.petsc.no_such=1").status == 2
    assert contents("out") == before
    assert command(*arguments, "--overwrite", "--set", "time.end=2").status == 0
    assert ff.load("out").final.time == 2
    assert Path("out/notes.txt").read_text() == "mine"


def test_a_users_own_files_are_never_taken_for_a_result(command):
    Path("front.csv").write_text("mine")
    assert command("run", "invading.toml", "--out", ".", "--overwrite").status == 2
    assert Path("front.csv").read_text() == "mine"


def test_a_failed_run_exits_with_1_and_keeps_its_files(command):
    done = command("run", "invading.toml", "--set", "model.diffusivity=0.8-u")
    assert done.status == 1 and "model.diffusivity" in done.out
    assert ff.load("invading-results").final.time > 1


def test_plot_redraws_and_refuses_what_is_no_result(command):
    command("run", "invading.toml", "--out", "out")
    assert command("plot", "out", "--out", "figure.pdf").status == 0
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert command("plot", "out", "--out", "figure.doc").status == 2
    assert "summary.json" in command("plot", ".").err
    Path("out/front.csv").write_text("time,position\n0,1\n")
    assert "front.csv" in command("plot", "out").err


@pytest.mark.parametrize("name", ["planar", "channel"])
def test_format_1_opens_and_resumes(tmp_path, name):
    """These folders were written by release 0.1.0, and must never be regenerated."""
    folder = shutil.copytree(ROOT / "tests" / "formats" / "1" / name, tmp_path / name)
    old = ff.load(folder)
    assert (old.outcome, old.saved_times) == ("completed", (0, 2))
    assert len(old.profiles or old.outlines) == 2
    assert old.final.position == approx(27.22986952, rel=1e-7 if old.profiles else 1e-4)
    new = ff.solve(old.case.updated({"time.end": 10}), folder, resume=True)
    assert new.saved_times == (0, 2, 10)
    assert new.final.position == approx(35.92231681, rel=1e-7 if old.profiles else 1e-4)


@pytest.mark.parametrize(("name", "close"), [("stefan", 1e-7), ("ring", 1e-4)])
def test_a_stefan_run_of_format_1_with_parameters_called_t_and_r_resumes(tmp_path, name, close):
    """The answer is that release's own, at tolerance 1e-10."""
    folder = shutil.copytree(ROOT / "tests" / "formats" / "1" / name, tmp_path / name)
    case = ff.load(folder).case.updated({"time.end": 3})
    for result in (ff.solve(case, folder, resume=True), ff.solve(case)):
        found = (result.final.position, result.final.mass)
        assert found == approx((6.789430465810062, 82.89680102574957), rel=close)
        assert result.history.mass_error.max() < 1e-11


def test_a_quick_nutrient_does_not_hide_the_speed_of_a_slow_front():
    food = ff.Species(diffusivity=1e8, reaction="-1e8*food", initial=1, front_density=1)
    case = ff.Case(
        species={"food": food},
        front=ff.Front(velocity="1.206*food"),
        domain=ff.Domain(shape="disc", front=2),
        time=ff.Time(end=1, save=[]),
    )
    assert "front speed     1.21\n" in str(ff.solve(case))
    flat = case.updated({"domain.shape": "planar"})
    assert "front speed     1.20600\n" in str(ff.solve(flat))
