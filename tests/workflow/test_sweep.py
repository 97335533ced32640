"""Sweeps, on local cores and on MPI ranks."""

import csv
import os
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from cases import FREEFRONT, MPIEXEC, linear
from pytest import approx

import freefront as ff
from freefront.inputs.case import to_tables
from freefront.phaseplane import waves_of
from freefront.runs.sweeping import solve_point
from freefront.runs.workers import Workers

SWEEP = ("sweep", "invading.toml", "--out", "out", "--set", "time.end=20")


def table():
    with Path("out/sweep.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_failing_point_stops_nothing_and_a_rerun_does_only_the_rest(command):
    first = command(*SWEEP, "--vary", "parameters.beta=0..1:2", "--vary", "domain.front=25,-1")
    assert first.status == 1 and "not a positive length" in first.out
    assert [row["outcome"] for row in table()] == ["completed", "failed"] * 2
    alone = ff.solve(linear(end=20, time__save=[2, 10]))
    assert float(table()[2]["front_position"]) == alone.final.position
    with Path("out/points.jsonl").open("a") as journal:
        journal.write('{"format": 1, "poi')  # as a kill would leave it
    second = command(*SWEEP, "--vary", "parameters.beta=0..1:3", "--vary", "domain.front=25")
    assert second.status == 0 and "1 solved now, 2 found" in second.out
    assert [row["parameters.beta"] for row in table()] == ["0.0", "0.5", "1.0"]
    assert Path("out/sweep.png").stat().st_size > 5000
    other = command(*SWEEP, "--vary", "parameters.beta=0", "--set", "time.end=30")
    assert other.status == 2 and "different case" in other.err


@pytest.mark.parametrize(
    ("vary", "named"),
    [
        (["parameters.alhpa=1,2"], "'alpha'"),
        (["domain.frnt=1,2"], "'front'"),
        (["parameters.alpha=0:0.1:1"], "FROM..TO:COUNT"),
        (["parameters.alpha=0..1:999999999999"], "100,000"),
        (["parameters.alpha=0..1:1000", "parameters.beta=0..1:1000"], "100,000"),
        (["parameters.alpha=0..1:5:log"], "zero"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(command, vary, named):
    done = command(*SWEEP, *(f"--vary={text}" for text in vary))
    assert done.status == 2 and named in done.err
    assert not Path("out").exists()


def test_a_sweep_on_mpi_ranks(command):
    vary = ["--vary", "front.velocity=1,max(u, 2)", "--vary", "domain.shape=planar,circular"]
    subprocess.run([MPIEXEC, "-n", "3", FREEFRONT, *SWEEP, *vary], check=True, timeout=300)
    assert [float(row["front_position"]) for row in table()] == approx([45, 45, 65, 65])


def test_a_point_warns_of_a_negative_density_as_its_own_run_does():
    drained = linear(end=2, model__reaction="-0.4", front__velocity=1)
    with pytest.warns(RuntimeWarning, match="is negative") as warned:
        ff.solve(drained)
    assert solve_point(to_tables(drained), {})["message"] == str(warned[0].message)


def test_a_task_that_kills_its_worker_is_singled_out():
    with closing(Workers.local(2)) as pool:
        found = dict(pool.map(lambda n: os._exit(1) if n == 2 else n * n, [(n,) for n in range(6)]))
    assert found == {(n,): None if n == 2 else n * n for n in range(6)}


@pytest.mark.parametrize("count", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_runs_settle_only_on_stable_waves(count):
    alphas, betas = np.linspace(-3, 1, count), np.linspace(-1, 3, count)
    rows = ff.sweep(linear(front=100), {"parameters.alpha": alphas, "parameters.beta": betas})
    assert len(rows) == count**2 and all(row["outcome"] != "failed" for row in rows)
    moving = [row for row in rows if row["behaviour"] in ("invading", "receding")]
    settled = [row for row in moving if row["outcome"] == "completed"]
    assert len(settled) >= count
    for row in settled:
        equations = linear(row["parameters.alpha"], row["parameters.beta"]).problem.equations
        stable = [wave.speed for wave in waves_of(equations).waves if wave.stable]
        assert stable == approx([row["front_speed"]], rel=0.01)


def test_a_point_whose_worker_died_is_solved_on_a_rerun(command, monkeypatch):
    vary = ("--vary", "parameters.beta=1,2", "--workers", "1")
    with monkeypatch.context() as patch:
        patch.setattr(Workers, "map", lambda _, function, tasks: ((t, None) for t in tasks))
        assert command(*SWEEP, *vary).status == 1
    assert "2 solved now" in command(*SWEEP, *vary).out
    alone = ff.solve(linear(end=20, time__save=[2, 10]))
    assert float(table()[0]["level_position"]) == alone.final.level_position
    assert "0 solved now" in command(*SWEEP, *vary).out


def test_workers_end_with_a_parent_that_is_killed():
    script = (
        "import os, time; from freefront.runs.workers import Workers\n"
        # One write each, or two workers' lines can run together.
        "work = lambda: (os.write(1, b'%d\\n' % os.getpid()), time.sleep(300))\n"
        "list(Workers.local(2).map(work, [(), ()]))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()

    def alive():
        with suppress(psutil.NoSuchProcess):
            return [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE]

    deadline = time.monotonic() + 30
    while alive() != [] and time.monotonic() < deadline:
        time.sleep(0.1)
    for worker in (left := alive()):
        worker.kill()
    assert not left
