"""A run shows progress, obeys signals wherever it is, and gives up if it gets nowhere."""

import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from cases import MPIEXEC, linear
from meshed_cases import circle, region
from pytest import approx

import freefront as ff
from freefront.inputs.case.files import portable, to_toml
from freefront.runs import progress
from freefront.runs.installation import require_dolfinx

CASE = region(colonies=[circle(7, 0, 2)], end=0.4, save=[0.2], solver__tolerance=1e-2)
# Each holds the run up for ever, once its time has passed `after`. No signal wakes the last.
HOLDS = {
    "between steps": "while True: self.observer()",
    "in a step": "while True: time.sleep(0.01)",
    "in a library": "mutex = ctypes.create_string_buffer(64)\n"
    "    while True: ctypes.PyDLL(None).pthread_mutex_lock(mutex)",
}
SCRIPT = """
import ctypes, pathlib, signal, sys, time
import freefront as ff
from freefront.cli import main
from freefront.runs.installation import require_dolfinx
signal.signal(signal.SIGINT, signal.default_int_handler)
require_dolfinx(alone=False)
from freefront.fem.solve.driver import Driver
take_steps = Driver._take_steps
def held(self, target):
    if self.time < {after} or self.geometry.comm.rank < self.geometry.comm.size - 1:
        return take_steps(self, target)
    pathlib.Path("held").touch()
    {hold}
Driver._take_steps = held
{call}
"""
COMMAND = "sys.exit(main(['run', 'case.toml', '--out', 'out']))"
SOLVE = "ff.solve(ff.read_case('case.toml'), 'out')"


@pytest.fixture(scope="module")
def whole():
    return ff.solve(CASE)


@pytest.mark.parametrize(
    ("hold", "after", "call", "number", "ranks", "status"),
    [
        ("between steps", 0.1, COMMAND, signal.SIGINT, 1, 130),
        ("in a step", 0.25, SOLVE, signal.SIGINT, 1, -signal.SIGINT),
        ("in a library", 0, COMMAND, signal.SIGINT, 1, 130),
        ("in a library", 0.1, SOLVE, signal.SIGTERM, 1, 143),
        ("in a step", 0.1, COMMAND, signal.SIGTERM, 2, 130),
    ],
)
def test_a_run_that_is_held_up_obeys_a_signal_and_resumes(
    tmp_path, whole, hold, after, call, number, ranks, status
):
    (tmp_path / "case.toml").write_text(to_toml(portable(CASE)[0]))
    script = SCRIPT.format(hold=HOLDS[hold], after=after, call=call)
    words = [MPIEXEC, "-n", "2"] * (ranks > 1) + [sys.executable, "-c", script]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (tmp_path / "held").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(number)
            said = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == status and (call == SOLVE or "Traceback" not in said)
    assert ff.load(tmp_path / "out").outcome == "interrupted"
    resumed = ff.solve(CASE, tmp_path / "out", resume=True)
    assert resumed.saved_times == whole.saved_times and (np.diff(resumed.history.time) > 0).all()
    assert resumed.final.mass == approx(whole.final.mass, rel=2e-3)


def test_an_interrupt_while_meshing_leaves_a_folder_that_opens(tmp_path, monkeypatch):
    require_dolfinx()
    from freefront.fem.triangles.geometry import Triangles

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Triangles, "start", lambda self: os.kill(os.getpid(), signal.SIGINT))
        ff.solve(CASE, tmp_path)
    assert ff.load(tmp_path).outcome == "interrupted"
    assert ff.solve(CASE, tmp_path, resume=True).outcome == "completed"


def test_a_log_shows_what_a_run_is_doing_before_it_has_a_reading(command, monkeypatch):
    require_dolfinx()
    from freefront.fem.solve.driver import Driver

    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.1)
    march = Driver._march

    def slow(self, target):
        time.sleep(0 if self.now.time else 1)
        return march(self, target)

    monkeypatch.setattr(Driver, "_march", slow)
    said = command("run", "invading.toml", "--set", "time.end=1").err
    assert re.search(r"0%  t = 0 +solving, with [\d,]+ unknowns", said)


@pytest.fixture
def short_steps(monkeypatch):
    """Limits the steps from some time on, under a watch with little patience."""
    require_dolfinx()
    from freefront.fem.control import stalls
    from freefront.fem.solve.stepper import Stepper

    monkeypatch.setattr(stalls, "PATIENCE", 0.2)
    step = Stepper.step

    def limit(after, longest):
        def limited(self, until, given, *rest):
            step(self, until, min(given, longest) if self.time > after else given, *rest)

        monkeypatch.setattr(Stepper, "step", limited)

    return limit


def test_a_run_that_gets_nowhere_says_when_and_where(short_steps):
    short_steps(0.05, 1e-9)
    with pytest.warns(RuntimeWarning, match="too small to get anywhere: the last"):
        result = ff.solve(CASE)
    x, y = map(float, re.search(r"finest at x = (\S+), y = (\S+)\. ", result.message).groups())
    assert 0.05 < result.final.time < 0.4 and np.hypot(x - 7, y) < 2.4


def test_a_run_that_is_only_slow_goes_on(short_steps, whole):
    short_steps(0.05, 2e-3)
    assert ff.solve(CASE).final.mass == approx(whole.final.mass, rel=2e-3)


def test_too_many_colonies_are_refused_as_they_are_read():
    with pytest.raises(ff.InputError, match="10,000 separate outlines"):
        region(colonies=[circle(3 * (n % 100), 3 * (n // 100), 1) for n in range(10_000)])
    y, x = np.mgrid[:500, :500]
    with pytest.raises(ff.InputError, match=r"2,500 separate .* min_area"):
        region(colonies=[{"image": np.hypot(x % 10 - 5, y % 10 - 5) < 3, "pixel": 1}])


def test_a_mesh_that_would_be_too_large_is_refused_and_leaves_no_result(tmp_path, monkeypatch):
    require_dolfinx()
    from freefront.fem.triangles import meshing, size

    monkeypatch.setattr(size, "MAX_CELLS", 2000)
    monkeypatch.setattr(meshing.Remesher, "first", None)
    case = region(colonies=[circle(3 * n, 0, 1) for n in range(100)])
    with pytest.raises(ff.InputError, match=r"would need 3,\d+ triangles"):
        ff.solve(case, tmp_path)
    assert not [*tmp_path.glob("[!.]*")]
    wide = {"domain.shape": "channel", "domain.front": "5 + cos(y)", "domain.width": 1e6}
    with pytest.raises(ff.InputError, match=r"Raise solver\.tolerance"):
        ff.solve(linear().updated(wide))
