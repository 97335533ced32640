"""Errors inside a solve end as failed runs, and the solver's notes reach the user."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from cases import MPIEXEC
from fit_cases import colony, fitted, measured
from pytest import approx

import freefront as ff
from freefront.fem.solve.driver import Driver
from freefront.inputs.case import from_tables, to_tables
from freefront.results.recording import Recorder
from freefront.runs.folder import RunFolder
from freefront.runs.sweeping import solve_point

DOMAINS = {
    "interval": {"front": 30},
    "spines": {"shape": "channel", "front": 30, "width": 8},
    "triangles": {"shape": "region", "colonies": [{"x": [0, 30], "y": [0, 8]}]},
}
TABLES = {
    "species": {
        "cells": {"diffusivity": 7, "reaction": "-0.1*cells", "initial": 50},
        "debris": {"reaction": "0.1*cells", "initial": 2},
    },
    "front": {"velocity": 0},
    "time": {"end": 4, "save_every": 1},
}


def case(mesh="interval"):
    return from_tables(TABLES | {"domain": DOMAINS[mesh]})


def break_method(monkeypatch, owner, name, when=lambda *_: True, error=ZeroDivisionError):
    method = getattr(owner, name)

    def broken(*arguments, **keywords):
        if when(*arguments):
            raise error("injected")
        return method(*arguments, **keywords)

    monkeypatch.setattr(owner, name, broken)


def fail(*arguments, **keywords):
    with pytest.warns(RuntimeWarning, match="The run failed"):
        result = ff.solve(*arguments, **keywords)
    assert result.outcome == "failed" and result.message in str(result)
    return result


def assert_resumes(given, folder):
    result = ff.solve(given, folder, resume=True)
    assert result.outcome == "completed" and result.saved_times == (0, 1, 2, 3, 4)
    assert (np.diff(result.history.time) > 0).all()
    assert result.history.density == approx(50 * np.exp(-0.1 * result.history.time), rel=1e-3)
    assert ff.load(folder).saved_times == result.saved_times


def is_late(driver, *_):
    return driver.time >= 2


LATE = {
    "advance": (Driver, is_late),
    "reading": (Driver, lambda driver: driver.time > 2),
    "snapshot": (Driver, lambda driver: driver.time > 2),
    "state": (Driver, lambda driver: driver.time > 2),
    "note": (Recorder, lambda recorder, reading: reading.time > 2),
    "store": (RunFolder, lambda folder, index, snapshot: index > 2),
}


@pytest.mark.parametrize(
    ("mesh", "method"),
    [*(("interval", name) for name in LATE), ("spines", "advance"), ("triangles", "snapshot")],
)
def test_an_error_on_the_way_keeps_the_results_so_far(mesh, method, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        break_method(patch, LATE[method][0], method, LATE[method][1])
        result = fail(case(mesh), tmp_path)
    for part in ("ZeroDivisionError: injected", "of cells", "of debris"):
        assert part in result.message
    saved = ff.load(tmp_path)
    assert saved.outcome == "failed" and saved.saved_times == result.saved_times == (0, 1, 2)
    assert saved.final.density == approx(50 * math.exp(-0.1 * saved.final.time), rel=1e-3)
    assert (tmp_path / "run.png").is_file()
    assert_resumes(case(mesh), tmp_path)


@pytest.mark.parametrize(
    ("mesh", "method", "saved"),
    [
        *((mesh, "__init__", ()) for mesh in DOMAINS),
        ("interval", "reading", ()),
        ("interval", "notes", ()),
        ("interval", "advance", (0,)),
        ("spines", "advance", (0,)),
    ],
)
def test_an_error_at_the_start(mesh, method, saved, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        break_method(patch, Driver, method, error=OSError)
        result = fail(case(mesh), tmp_path)
    assert ff.load(tmp_path).saved_times == result.saved_times == saved
    assert ff.load(tmp_path).final.density_debris == approx(2)
    result.plot(tmp_path / "own.png")
    assert_resumes(case(mesh), tmp_path)


def test_an_error_on_resuming_loses_nothing(monkeypatch, tmp_path):
    ff.solve(case().updated({"time.end": 2}), tmp_path)
    with monkeypatch.context() as patch:
        break_method(patch, Driver, "__init__")
        assert fail(case(), tmp_path, resume=True).saved_times == (0, 1, 2)
    assert_resumes(case(), tmp_path)


@pytest.mark.parametrize(
    ("method", "error", "said"),
    [
        ("__init__", KeyError, "KeyError"),
        ("__init__", ff.SolveError, "the solver stopped: injected"),
        ("advance", MemoryError, "out of memory"),
    ],
)
def test_the_command_prints_one_message(command, monkeypatch, method, error, said):
    break_method(monkeypatch, Driver, method, error=error)
    done = command("run", "invading.toml")
    assert done.status == 1 and "FAILED" in done.out and said in " ".join(done.out.split())


def test_results_that_cannot_be_written_are_still_returned(monkeypatch, tmp_path):
    break_method(monkeypatch, RunFolder, "commit")
    assert "could not be saved" in fail(case(), tmp_path).message


def test_a_point_of_a_sweep_fails_with_what_it_reached(monkeypatch):
    break_method(monkeypatch, Driver, "advance", is_late)
    row = solve_point(to_tables(case()), {"domain.front": 10})
    assert (row["outcome"], row["time"]) == ("failed", 2) and "injected" in row["message"]
    assert row["mass"] == approx(500 * math.exp(-0.2), rel=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_goes_on_past_trials_that_raise(monkeypatch):
    radii, count = measured(colony()), itertools.count()
    expected = fitted(colony(), radii, parameters={"r": [0.05, 5]}).parameters["r"].estimate
    break_method(monkeypatch, Driver, "__init__", lambda *_: next(count) < 2)
    found = fitted(colony(), radii, parameters={"r": [0.05, 5]})
    assert found.parameters["r"].estimate == approx(expected, rel=1e-3)
    break_method(monkeypatch, Driver, "advance")
    with pytest.raises(ff.SolveError, match=r"none of \d+ trials.*injected"):
        fitted(colony(), radii, parameters={"r": [0.05, 5]})


ON_RANKS = """
import sys
from mpi4py import MPI
import freefront as ff
from freefront.inputs.case import from_tables
from freefront.parallel import start_petsc

start_petsc()
from freefront.fem.solve.driver import Driver

method = Driver.{method}

def broken(driver, *arguments):
    if MPI.COMM_WORLD.rank in {ranks} and getattr(driver, "time", 2) >= 2:
        raise KeyError("injected")
    return method(driver, *arguments)

Driver.{method} = broken
print(ff.solve(from_tables({tables}), sys.argv[1]).outcome)
"""


@pytest.mark.parametrize(
    ("method", "ranks"), [("advance", (0, 1)), ("advance", (1,)), ("__init__", (1,))]
)
def test_an_error_on_any_ranks_ends_the_job_with_a_failed_result(method, ranks, tmp_path):
    script = ON_RANKS.format(
        method=method, ranks=ranks, tables=TABLES | {"domain": DOMAINS["spines"]}
    )
    words = [MPIEXEC, "-n", "2", sys.executable, "-c", script, tmp_path]
    job = subprocess.run(words, capture_output=True, text=True, timeout=300, check=False)
    assert "injected" in job.stderr and "Traceback" not in job.stderr
    assert (job.returncode, job.stdout.count("failed")) == ((0, 2) if len(ranks) == 2 else (1, 0))
    saved = ff.load(tmp_path)
    assert saved.outcome == "failed" and "injected" in saved.message
    assert_resumes(case("spines"), tmp_path)


def test_notes_are_printed_saved_and_kept_on_resuming(command, monkeypatch, tmp_path):
    monkeypatch.setattr(Driver, "notes", lambda driver: ["First.", *["Later."] * (driver.time > 1)])
    done = command("run", "invading.toml", "--set", "time.end=2")
    assert "Note: First.\nNote: Later." in done.out
    monkeypatch.setattr(Driver, "notes", lambda driver: ["First.", "Resumed."])
    command("run", "invading.toml", "--set", "time.end=3", "--resume")
    path = tmp_path / "invading-results" / "summary.json"
    summary = json.loads(path.read_text())
    assert summary.pop("notes") == ["First.", "Later.", "Resumed."]
    assert ff.load(path.parent).notes == ("First.", "Later.", "Resumed.")
    path.write_text(json.dumps(summary))  # as earlier releases wrote it
    assert ff.load(path.parent).notes == ()
