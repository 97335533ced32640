"""Interrupted, killed and concurrent runs."""

import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, FREEFRONT, MPIEXEC, linear, stefan
from pytest import approx

import freefront as ff
from freefront.runs.folder import claimed

LONG = ("run", EXAMPLES / "outrunning.toml", "--set", "time.end=300")


def start(*arguments, **options):
    command = [FREEFRONT, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


@pytest.fixture(scope="module")
def uninterrupted():
    return ff.solve(ff.read_case(LONG[1], {"time.end": 300}))


def assert_same(result, expected):
    assert (result.outcome, result.saved_times) == (expected.outcome, expected.saved_times)
    assert (np.diff(result.history.time) > 0).all()
    for saved in expected.saved_times:
        found, wanted = result.at(saved), expected.at(saved)
        assert (found.position, found.mass) == approx((wanted.position, wanted.mass), rel=1e-7)
    assert result.final.mass_error < 1e-10


@pytest.mark.parametrize("case", [linear(), stefan(2, 0.1, shape="circular", domain__wall=20)])
def test_a_finished_run_goes_on_to_a_later_end(tmp_path, case):
    case = case.updated({"time.save": [5, 30]})
    ff.solve(case.updated({"time.end": 5}), tmp_path)
    assert_same(ff.solve(case, tmp_path, resume=True), ff.solve(case))
    seconds = ff.load(tmp_path).solve_seconds
    assert ff.solve(case, tmp_path, resume=True).solve_seconds == seconds


def test_a_stopped_run_goes_on_only_without_its_rule(tmp_path):
    case = linear(stop__front_position=40)
    stopped = ff.solve(case, tmp_path)
    assert ff.solve(case, tmp_path, resume=True).final.time == stopped.final.time
    free = ff.solve(linear(), tmp_path, resume=True)
    assert free.final.position == approx(90.16862972, rel=1e-7)


@pytest.mark.parametrize(("key", "value"), [("parameters.alpha", 0.4), ("time.end", 1)])
def test_resuming_refuses_a_different_case(tmp_path, key, value):
    ff.solve(linear(end=2), tmp_path)
    with pytest.raises(ff.InputError, match=key):
        ff.solve(linear(end=2).updated({key: value}), tmp_path, resume=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_leaves(tmp_path, number, uninterrupted):
    process = start(*LONG, "--out", tmp_path)
    wait_until((tmp_path / "summary.json").exists, process)
    process.send_signal(number)
    out, err = process.communicate()
    assert process.returncode == 130 and "--resume" in out and "Traceback" not in err
    cut = ff.load(tmp_path)
    assert cut.outcome == "interrupted" and cut.profiles[-1].time == cut.final.time < 300
    assert_same(ff.solve(cut.case, tmp_path, resume=True), uninterrupted)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
)
def test_a_killed_run_resumes_to_the_same_answer(tmp_path, seed, uninterrupted):
    for pause in np.random.default_rng(seed).uniform(0, [0.05, 2.5]):
        process = start(*LONG, "--out", tmp_path, "--resume")
        wait_until((tmp_path / "resolved-case.toml").exists, process)
        time.sleep(pause)
        process.kill()
        process.communicate()
        if (tmp_path / "summary.json").exists():
            assert ff.load(tmp_path).final.time > 0
    assert_same(ff.solve(uninterrupted.case, tmp_path, resume=True), uninterrupted)


@pytest.mark.parametrize("survivors", range(1, 6))
def test_a_save_cut_off_between_any_two_files_leaves_the_last_one(tmp_path, monkeypatch, survivors):
    case = linear(time__save=[5, 30])
    ff.solve(case.updated({"time.end": 5}), tmp_path)
    done, replace = [], Path.replace

    def failing(source, target):
        done.append(target)
        if len(done) > survivors:
            raise OSError("cut off")
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="cut off"):
        patch.setattr(Path, "replace", failing)
        ff.solve(case, tmp_path, resume=True)
    assert ff.load(tmp_path).final.time == 5
    assert_same(ff.solve(case, tmp_path, resume=True), ff.solve(case))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_loses_nothing_that_was_saved(tmp_path, uninterrupted):
    process = start(*LONG, "--out", tmp_path)
    wait_until((tmp_path / "summary.json").exists, process)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
    _, err = process.communicate()
    assert process.returncode == 1 and "--resume" in err and "Traceback" not in err
    assert 0 < ff.load(tmp_path).final.time < 300
    assert_same(ff.solve(uninterrupted.case, tmp_path, resume=True), uninterrupted)


def test_two_runs_cannot_write_one_folder(tmp_path):
    with claimed(tmp_path), pytest.raises(ff.InputError, match="another run"):
        ff.solve(linear(), tmp_path, overwrite=True)


def test_killed_and_simultaneous_first_runs_share_a_form_cache(tmp_path):
    cache = tmp_path / "cache"
    options = {"env": os.environ | {"FREEFRONT_CACHE": str(cache)}, "cwd": tmp_path}
    case = ("run", EXAMPLES / "invading.toml", "--set", "time.end=1")
    victim = start(*case, **options)
    wait_until(lambda: any(cache.glob("*/*.c")), victim)
    victim.kill()
    victim.communicate()
    runs = [start(*case, "--out", index, **options) for index in range(8)]
    assert [run.communicate() and run.returncode for run in runs] == [0] * 8
    for library in cache.glob("*/*.so"):
        library.write_bytes(b"")
    assert start(*case, "--overwrite", **options).wait() == 0


def test_a_1d_case_under_mpiexec_runs_once(tmp_path):
    command = [MPIEXEC, "-n", "2", FREEFRONT, "run", EXAMPLES / "invading.toml", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    assert done.stdout.count("Completed") == done.stderr.count("runs once") == 1
    again = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert again.returncode == 2 and again.stderr.count("--overwrite") == 1
