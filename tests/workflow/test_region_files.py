"""A region's files and pictures, and its runs on several ranks and across interruptions."""

import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import pyvista
from cases import EXAMPLES, MPIEXEC, ROOT, general
from meshed_cases import circle, lobed, region
from pytest import approx

import freefront as ff
from freefront.fem.triangles import meshing
from freefront.inputs.case.files import portable, to_toml

COLONIES = [circle(-1.5, 0, 1.2), circle(1.5, 0.3, 1)]
MERGING = region(colonies=COLONIES, end=1, save=[0.2, 0.6])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("region")
    return ff.solve(MERGING, folder), folder


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def command_to_solve(case, folder, resume=False):
    path = folder.parent / "case.toml"
    path.write_text(to_toml(portable(case)[0]))
    call = f"ff.solve(ff.read_case({str(path)!r}), {str(folder)!r}, resume={resume})"
    return [sys.executable, "-c", f"import freefront as ff; {call}"]


def on_two_ranks(case, folder, resume=False):
    words = [MPIEXEC, "-n", "2", *command_to_solve(case, folder, resume)]
    job = subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)
    assert job.returncode == 0, job.stderr
    assert json.loads((folder / "summary.json").read_text())["checkpoint"]["ranks"] == 2
    return ff.load(folder)


def assert_agree(found, expected):
    assert found.saved_times == expected.saved_times
    for name in ("area", "mass", "density"):
        assert getattr(found.final, name) == approx(getattr(expected.final, name), rel=1e-4)
    assert [c[:2] for c in found.changes] == [
        (approx(c.time, rel=1e-3), c.kind) for c in expected.changes
    ]
    assert found.history.mass_error.max() < 1e-10


def test_the_files_hold_the_area_each_front_and_the_merger(saved):
    result, folder = saved
    geometry, outlines = table(folder / "geometry.csv"), table(folder / "outline.csv")
    assert geometry.dtype.names == ("time", "area", "perimeter", "fronts")
    assert outlines.dtype.names == ("time", "x", "y", "curve")
    assert table(folder / "front.csv").dtype.names == (
        "time",
        "position",
        "density",
        "speed",
        "mass",
    )
    assert geometry["time"].tolist() == [0, 0.2, 0.6, 1] and geometry["fronts"].tolist() == [
        2,
        2,
        1,
        1,
    ]
    assert geometry[0].tolist()[1:3] == approx((2.44 * np.pi, 4.4 * np.pi), rel=1e-5)
    for row in geometry:
        rows = outlines[outlines["time"] == row["time"]]
        curves = [rows[rows["curve"] == number] for number in range(int(row["fronts"]))]
        assert sum(np.trapezoid(c["x"], c["y"]) for c in curves) == approx(row["area"], rel=1e-9)
    (change,) = json.loads((folder / "summary.json").read_text())["changes"]
    assert change["kind"] == "merged" and 0.2 < change["time"] < 0.6
    loaded = ff.load(folder)
    assert loaded.changes == result.changes
    assert np.array_equal(loaded.history.area, result.history.area)
    assert np.array_equal(loaded.outlines[0].curves[1], result.outlines[0].curves[1])


def test_the_series_and_the_density_at_any_point_hold_the_field_across_meshes(saved):
    result, folder = saved
    reader = pyvista.PVDReader(folder / "fields.pvd")
    for when in result.saved_times:
        reader.set_active_time_value(when)
        field = reader.read()[0]
        assert field.integrate_data()["density"][0] == approx(result.at(when).mass, rel=0.01)
    x, y, _ = field.points.T
    assert ff.load(folder).density(x, y, 1) == approx(field["density"], rel=1e-5)
    gap = [result.density(0.1, 0.16, when) for when in (0.25, 0.5)]
    assert np.isnan(gap[0]) and 0.2 < gap[1] < 0.5


def test_the_mass_that_is_reported_is_the_integral_of_the_field():
    from freefront.fem.solve.driver import Driver

    driver = Driver(MERGING.problem)
    while driver.time < 0.6:
        assert driver.advance(0.6) is None
        now = driver.now
        assert now.mesh.integrals(now.fields[0]).sum() == approx(now.masses["u"], rel=1e-6)


def test_spines_write_the_geometry_too(tmp_path):
    ff.solve(lobed(front=2, domain__wall=3, end=0.2, time__save=[]), tmp_path)
    first, last = table(tmp_path / "geometry.csv")
    radius = ff.load(tmp_path).final.position
    assert first.tolist() == approx((0, 5 * np.pi, 4 * np.pi, 1))
    assert last.tolist() == approx((0.2, np.pi * (9 - radius**2), 2 * np.pi * radius, 1))
    assert table(tmp_path / "outline.csv").dtype.names == ("time", "x", "y")


def test_a_result_of_format_1_gains_its_geometry_on_resuming(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1/channel", tmp_path / "old")
    old = ff.load(folder)
    result = ff.solve(old.case.updated({"time.end": 1.01 * old.final.time}), folder, resume=True)
    geometry, width = table(folder / "geometry.csv"), old.case.problem.region.width
    assert geometry["time"].tolist() == list(result.saved_times)
    assert geometry["area"] == approx(
        [width * result.at(t).position for t in result.saved_times], rel=0.01
    )


def test_two_ranks_agree_with_one_through_a_merger_and_each_resumes_the_other(saved, tmp_path):
    folder = tmp_path / "out"
    ff.solve(MERGING.updated({"time.end": 0.2}), folder)
    assert on_two_ranks(MERGING.updated({"time.end": 0.6}), folder, resume=True).final.fronts == 1
    whole = pyvista.read(folder / "fields" / "00002.pvtu")
    assert whole.integrate_data()["density"][0] == approx(saved[0].at(0.6).mass, rel=0.01)
    assert_agree(ff.solve(MERGING, folder, resume=True), saved[0])


@pytest.mark.slow
def test_a_disc_hands_over_to_triangles_on_two_ranks_and_resumes_there(tmp_path):
    case = lobed(front="3 + 0.9*cos(3*theta)", front__surface_tension=0, end=1.5, time__save=[1.2])
    on_two_ranks(case.updated({"time.end": 1.2}), tmp_path / "out")
    assert_agree(ff.solve(case, tmp_path / "out", resume=True), ff.solve(case))


@pytest.mark.slow
def test_a_run_that_is_killed_after_a_merger_resumes(tmp_path):
    case, folder = MERGING.updated({"time.end": 25, "time.save": [0.6]}), tmp_path / "out"
    job = subprocess.Popen(command_to_solve(case, folder))
    try:
        while job.poll() is None:
            summary = folder / "summary.json"
            if summary.exists() and json.loads(summary.read_text())["time"] > 0.6:
                break
            time.sleep(0.01)
    finally:
        job.kill()
    assert job.wait() == -9 and ff.load(folder).outcome == "interrupted"
    assert_agree(ff.solve(case, folder, resume=True), ff.solve(case))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_two_species_with_taxis_match_1d(tmp_path, ranks):
    base = general("chemotaxis", domain__front=4, time__end=2, time__save=[1])
    exact = ff.solve(base.updated({"domain.shape": "circular"}))
    case = base.updated(
        {"domain.shape": "region", "domain.front": None, "domain.colonies": [circle(1, 2, 4)]}
    )
    result = ff.solve(case) if ranks == 1 else on_two_ranks(case, tmp_path / "out")
    for when in (1, 2):
        for key in ("position", "density", "mass", "mass_c"):
            assert getattr(result.at(when), key) == approx(getattr(exact.at(when), key), rel=1e-4)


def test_a_run_that_outgrows_the_limit_keeps_its_results_and_its_picture_marks_the_failure(
    monkeypatch,
):
    monkeypatch.setattr(meshing, "MAX_CELLS", 250)
    with pytest.warns(RuntimeWarning, match="the limit is 250"):
        result = ff.solve(region(colonies=[circle(0, 0, 1)], end=30))
    assert result.outcome == "failed" and result.final.time > 2
    labels = [line.get_label() for axes in result.plot().axes for line in axes.lines]
    assert "failed" in labels and f"{result.final.time:.5g}, failed" in labels


@pytest.mark.parametrize(
    ("case", "cells", "empty"),
    [
        (region(colonies=[circle(0, 0, 2)], wounds=[circle(0, 0, 1)], end=0.1), (1.5, 0), (0, 0)),
        (region(dish=circle(0, 0, 2), colonies=[circle(2, 0, 1)], end=0.1), (1.5, 0), (0, 0)),
        (lobed(front=2, domain__wall=3, end=0.1, time__save=[]), (2.5, 0), (0, 0)),
    ],
    ids=["ring", "on the wall", "hole on spines"],
)
def test_the_picture_shades_the_side_that_holds_the_cells(case, cells, empty):
    axes = ff.solve(case).plot().axes[0]
    assert axes.get_xlabel() and axes.get_ylabel()
    axes.figure.set_dpi(50)
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    (canvas := FigureCanvasAgg(axes.figure)).draw()
    pixels = np.array(canvas.buffer_rgba())[::-1]
    shaded, clear = (
        pixels[tuple(axes.transData.transform(p).astype(int)[::-1])] for p in (cells, empty)
    )
    assert shaded.min() < 240 and clear.min() == 255


def test_the_merging_example_reports_each_change():
    result = ff.solve(ff.read_case(EXAMPLES / "merging.toml", {"solver.tolerance": 1e-3}))
    kinds = sorted(change.kind for change in result.changes)
    assert kinds == ["closed", "merged", "merged", *["met-wall"] * 3, "pinched"]
    assert (result.final.area, result.final.fronts) == (approx(96.1, rel=1e-3), 3)
    assert "closed          at t = 2.2" in str(result)
