"""Flat fields as pixels, and the processes that draw while a run solves."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import pyvista
from cases import EXAMPLES, linear
from matplotlib import colormaps
from meshed_cases import lobed
from PIL import Image
from pytest import approx

import freefront as ff
from freefront.cli import standby
from freefront.plots.raster import rasterised
from freefront.plots.sheet import Sheet
from freefront.results.fields import read_field

SHAPE = (90, 120)
PIXELS = np.arange(0.5, SHAPE[1]) + 1j * np.arange(0.5, SHAPE[0])[:, None]
spare_core = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs a second core"
)


def plane(z):
    return 3 + 0.2 * z.real - 0.7 * z.imag


def ring(turn):
    """Quadrilaterals with a seam, round a hole."""
    radii, angles = np.linspace(15, 40, 4), turn * np.linspace(0, 2 * np.pi, 201)
    points = 61.3 + 44.6j + np.outer(np.exp(1j * angles), radii)
    first = np.arange(points.size).reshape(points.shape)[:-1, :-1].reshape(-1, 1)
    return points.ravel(), first + np.array([0, 1, 5, 4])


@pytest.mark.parametrize("turn", [1, -1])
def test_a_ring_covers_its_area_and_a_plane_is_drawn_in_place(turn):
    points, cells = ring(turn)
    field, cover = rasterised(points, cells, plane(points), SHAPE)
    radius = abs(PIXELS - (61.3 + 44.6j))
    assert cover.sum() == approx(np.pi * (40**2 - 15**2), rel=1e-3)
    assert cover[abs(radius - 27.5) < 11.7] == approx(1)
    assert cover[abs(radius - 27.5) > 13.3] == approx(0)
    errors = abs(field - plane(PIXELS))[abs(radius - 27.5) < 11.7]
    # A point of the rim counts as in the middle of its row, so is up to half a row out.
    assert errors.max() <= 0.7 / 2 and np.mean(errors < 1e-9) > 0.95
    assert field[cover > 0.01] == approx(plane(PIXELS[cover > 0.01]), abs=1)


def test_a_quadratic_triangle_follows_its_middle_points():
    points = np.array([10 + 10j, 110 + 10j, 10 + 80j, 60 + 4j, 60 + 45j, 10 + 45j])
    field, cover = rasterised(points, np.arange(6)[None], 1.0 * (np.arange(6) == 4), SHAPE)
    assert cover.sum() == approx(100 * 70 / 2 + 100 * 6 / 2, rel=1e-3)
    assert (field[44, 58], field[15, 15]) == approx((1, 0), abs=0.05)


def test_fields_are_read_as_vtk_reads_them(tmp_path):
    ff.solve(lobed(end=0.2, time__save=[]), tmp_path)
    ours, theirs = (read(tmp_path / "fields" / "00001.pvtu") for read in (read_field, pyvista.read))
    assert np.array_equal(ours.points, theirs.points)
    assert np.array_equal(ours.cells.ravel(), theirs.cell_connectivity)
    assert np.array_equal(ours.arrays["density"], theirs["density"])


def test_a_place_has_the_colour_of_its_density(tmp_path):
    start = {"initial__density": "2 + 0.3*x + 0.5*y", "end": 0.01, "time__save": []}
    result = ff.solve(linear(domain__shape="channel", front=5, domain__width=3, **start), tmp_path)
    sheet = Sheet(result, {0.0: read_field(tmp_path / "fields" / "00000.pvtu")}, "density", "u")
    (frame,), (low, high) = sheet.frames(), sheet._limits
    for x, y in [(0.5, 0.4), (4.5, 0.4), (1, 2.6)]:
        across, up = sheet._axes.transData.transform((x, y))
        colour = colormaps["viridis"]((2 + 0.3 * x + 0.5 * y - low) / (high - low), bytes=True)
        found = frame.getpixel((int(across), int(frame.height - up)))
        assert found == approx(tuple(map(int, colour[:3])), abs=4)


EVEN_IF_BUSY = """
from freefront.cli import main, standby
standby._has_idle_core = lambda: True
raise SystemExit(main())
"""


@pytest.mark.parametrize(("running", "idle"), [(3, True), (4, False)])
def test_a_core_is_idle_if_fewer_tasks_run_than_there_are_cores(monkeypatch, running, idle):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.setattr(standby.Path, "read_text", lambda _: f"9.0 9.0 9.0 {running}/122 25919")
    assert standby._has_idle_core() is idle


def started(folder, end):
    """A run, and its two drawing processes once they are ready."""
    words = ["run", EXAMPLES / "colony.toml", "--out", folder, "--set", f"time.end={end}"]
    run = subprocess.Popen(
        [sys.executable, "-c", EVEN_IF_BUSY, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    own = psutil.Process(run.pid)
    while run.poll() is None:
        forks = [each for each in own.children(recursive=True) if each.name() == own.name()]
        if [fork.status() for fork in forks] == [psutil.STATUS_SLEEPING] * 2:
            return run, forks
        time.sleep(0.02)
    raise AssertionError(run.stderr.read())


@spare_core
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_drawing_process_outlives_a_run(tmp_path, number):
    run, forks = started(tmp_path, 1000)
    for fork in forks:
        fork.suspend()  # as if busy, and so deaf to its pipe
    run.send_signal(number)
    assert b"Traceback" not in run.communicate(timeout=60)[1]  # they hold these pipes while alive
    assert not list(tmp_path.glob("*.png"))


@spare_core
@pytest.mark.parametrize("killed", [False, True])
def test_a_run_draws_what_plot_does_even_if_its_drawing_processes_die(command, tmp_path, killed):
    """Of one folder, since when a run saves, and so its rows, depend on the clock."""
    run, forks = started(out := tmp_path / "out", 12)
    if killed:
        forks[0].kill()
    assert b"Traceback" not in run.communicate(timeout=200)[1] and run.returncode == 0
    paths = [out / name for name in ("run.png", "fields.png", "fields.gif")]
    drawn = [path.rename(tmp_path / path.name) for path in paths]
    assert command("plot", out).status == 0
    for first, again in zip(drawn, paths, strict=True):
        with Image.open(first) as a, Image.open(again) as b:
            assert np.array_equal(a, b) and np.std(a) > 10
