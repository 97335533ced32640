"""Traced outlines going in; fields and pictures coming out; and the meshed examples."""

import json
from pathlib import Path

import numpy as np
import pytest
import pyvista
import shapely
from cases import EXAMPLES, linear
from meshed_cases import lobed, radii
from PIL import Image
from pytest import approx

import freefront as ff
from freefront.inputs.figures.outlines import traced_region
from freefront.plots.fields import render

ANGLES = np.linspace(0, 2 * np.pi, 400, endpoint=False)


def clover(theta):
    return 100 * (1 + 0.2 * np.cos(3 * theta))


def traced(folder, points):
    path = folder / "traced.csv"
    np.savetxt(path, np.c_[points.real, points.imag], delimiter=",", header="x,y", comments="")
    return path


CLOVER = clover(ANGLES) * np.exp(1j * ANGLES)
TRACINGS = {
    "exact": CLOVER,
    "clockwise and closed": np.append(CLOVER, CLOVER[0])[::-1],
    "in whole pixels": np.round(CLOVER),
    "with its ends overlapping": np.append(CLOVER, CLOVER[:3] * [1.01, 0.99, 0.99]),
    "overhanging": 100 * np.array([0, 3, 3 + 1j, 1 + 1j, 1 + 2j, 3 + 2j, 3 + 3j, 3j]),
}


@pytest.mark.parametrize("name", TRACINGS)
def test_a_tracing_is_kept_as_it_was_drawn(tmp_path, name):
    points = TRACINGS[name] + 300 + 200j
    region = traced_region(traced(tmp_path, points), 0, 0 if "pixels" in name else None)
    kept = shapely.transform(region.polygon_domain.population, lambda at: at + region.centre)
    misses = shapely.distance(kept.boundary, shapely.points(points.real, points.imag))
    assert np.sort(misses)[-1 - 4 * ("ends" in name)] < 1e-9
    assert kept.centroid.coords[0] == approx(region.centre)


@pytest.mark.parametrize(
    ("points", "wall", "words"),
    [
        (np.random.default_rng(0).permutation(CLOVER), 0, "in order"),
        (np.array([0, 1 + 1j, 1, 1j]), 0, "crosses itself"),
        (np.array([0, 1 + 1j, 2 + 2j]), 0, "no area"),
        (CLOVER, 110, "meets the wall"),
    ],
)
def test_a_bad_tracing_is_refused(tmp_path, points, wall, words):
    with pytest.raises(ff.InputError, match=rf"traced\.csv.*{words}"):
        traced_region(traced(tmp_path, points), wall)


def test_a_traced_run_matches_the_formula_in_the_images_coordinates(tmp_path):
    case = linear(
        shape="disc", front="3 + 0.6*cos(3*theta)", density="0.5 + 0.1*x*sin(theta)", end=0.5
    )
    path = traced(tmp_path, 0.03 * CLOVER + 40)
    result = ff.solve(case.updated({"domain.front": None, "domain.outline": str(path)}))
    expected = ff.solve(case)
    assert result.final[1:5] == approx(expected.final[1:5], rel=2e-4)
    assert (result.final.area, result.final.perimeter) == approx(
        (expected.final.area, expected.final.perimeter), rel=2e-4
    )
    rings = (
        shapely.LinearRing(r.outlines[-1].curves[0] - [x, 0])
        for r, x in ((result, 40), (expected, 0))
    )
    assert shapely.hausdorff_distance(*rings) < 3e-3


def fields_of(folder):
    reader = pyvista.PVDReader(Path(folder) / "fields.pvd")
    for time in reader.time_values:
        reader.set_active_time_value(time)
        yield time, reader.read()[0]


@pytest.mark.parametrize(
    "case",
    [
        lobed(end=2, solver__tolerance=1e-3),
        lobed(end=1, domain__wall=6, solver__tolerance=1e-3),
        linear(shape="ball", front=2, end=1, solver__tolerance=1e-2),
    ],
    ids=["disc", "hole", "ball"],
)
def test_the_time_series_holds_the_density_on_the_moved_mesh(tmp_path, case):
    result = ff.solve(case.updated({"time.save": [0.5]}), tmp_path)
    times, fields = zip(*fields_of(tmp_path), strict=True)
    assert times == result.saved_times
    fronts = [np.linalg.norm(f.points[f["depth"] == 0], axis=1).mean() for f in fields]
    assert abs(fronts[-1] - fronts[0]) > 1
    for time, field, front in zip(times, fields, fronts, strict=True):
        assert front == approx(result.at(time).position, rel=0.03)
        assert field.integrate_data()["density"][0] == approx(result.at(time).mass, rel=0.01)


@pytest.mark.parametrize(
    "case",
    [lobed(front=2, end=3), linear(shape="ball", front=2, end=3, solver__tolerance=1e-2)],
    ids=["disc", "ball"],
)
def test_the_fields_are_drawn_and_only_a_ball_needs_opengl(tmp_path, monkeypatch, case):
    ff.solve(case.updated({"time.save": [1, 2]}), tmp_path)
    picture, animation = render(tmp_path)
    with Image.open(animation) as frames:
        assert frames.n_frames == 4
        covered = []
        for index in range(4):
            frames.seek(index)
            covered.append((np.ptp(np.array(frames.convert("RGB")), axis=2) > 30).mean())
    assert np.all(np.diff(covered) > 0.04) and picture.stat().st_size > 10_000

    (tmp_path / "pyvista.py").write_text("import os\nos.abort()")  # as VTK does without OpenGL
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    if case.domain.shape == "ball":
        with pytest.raises(ff.SolveError, match=r"no way to render.*libegl1"):
            render(tmp_path)
    else:
        assert render(tmp_path) == [picture, animation]


def example(name, **overrides):
    return ff.read_case(EXAMPLES / f"{name}.toml", overrides)


def test_the_colony_example_runs_from_the_command_line_and_grows_rounder(command):
    assert command("init", "colony").status == command("run", "colony.toml").status == 0
    summary = json.loads(Path("colony-results/summary.json").read_text())
    assert (summary["outcome"], summary["behaviour"]) == ("completed", "invading")
    first, *_, last = (radii(outline) for outline in ff.load("colony-results").outlines)
    assert np.ptp(last) / last.mean() < 0.3 * np.ptp(first) / first.mean()


def test_the_wound_example_closes():
    result = ff.solve(example("wound"))
    assert result.outcome == "reached-wall"
    assert result.final.time == approx(8.84707, rel=1e-4)  # as at a tenth of the tolerance


def test_the_fingering_example_grows_large_fingers_from_a_stable_wave():
    result = ff.solve(example("fingering"))
    assert (result.outcome, result.warnings) == ("completed", ())
    assert all(wave.stable for wave in result.waves)
    first, *_, last = result.outlines
    assert np.ptp(last.x) > 30 * np.ptp(first.x)
    assert abs(np.diff(last.x) / np.diff(last.y)).max() > 3


@pytest.mark.slow
def test_the_fingers_hold_under_refinement():
    coarse, fine = (ff.solve(example("fingering", **{"solver.tolerance": t})) for t in (1e-4, 1e-6))
    found, wanted = (shapely.LineString(run.outlines[-1].curves[0]) for run in (coarse, fine))
    assert shapely.hausdorff_distance(found, wanted) < 2e-3 * np.ptp(fine.outlines[-1].x)
