"""Ragged masks and outlines are smoothed, with their area and their real corners kept."""

import re

import numpy as np
import pytest
import shapely
from meshed_cases import region
from PIL import Image
from pytest import approx
from scipy.ndimage import gaussian_filter

import freefront as ff
from freefront.inputs.case.advice import case_warnings
from freefront.model.polygon_domain import points_of, polygons_of, xy

Z = np.add.outer(1j * np.arange(300)[::-1], np.arange(300)) + (0.5 + 0.5j) - (150 + 150j)


def radius(theta):
    return 100 * (1 + 0.12 * np.cos(3 * theta))


DEPTH = radius(np.angle(Z)) - abs(Z)
ANGLES = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
TRUE = radius(ANGLES) * np.exp(1j * ANGLES)


def noise(grain, shape=Z.shape):
    field = gaussian_filter(np.random.default_rng(0).normal(size=shape), grain)
    return field / field.std()


def jittered(points, size):
    return points + size * (noise(0, (len(points), 2)) @ [1, 1j])


def staircase(mask):
    rows, columns = np.nonzero(mask[::-1])
    pixels = shapely.coverage_union_all(shapely.box(columns, rows, columns + 1, rows + 1))
    return points_of(pixels.simplify(0))[:-1] - (150 + 150j)


def taken(**figure):
    case = region(colonies=[figure])
    return case.problem.region.polygon_domain.population, " ".join(case_warnings(case))


def turns(polygon):
    steps = np.diff(points_of(polygons_of(polygon)[0].exterior))
    return abs(np.angle(steps / np.roll(steps, 1)))


def miss(polygon, points):
    return shapely.distance(polygon.boundary, shapely.points(xy(points[::20]))).max()


@pytest.mark.parametrize(("size", "grain", "pixel"), [(0, 1, 0.65), (2, 0, 1e-3), (4, 1.5, 40)])
def test_a_noisy_mask_gives_the_shape_beneath_with_the_area_of_its_pixels(size, grain, pixel):
    mask = DEPTH + size * noise(grain) > 0
    found, said = taken(image=mask, pixel=pixel, origin=[-150 * pixel] * 2)
    assert len(shapely.get_rings(found.geoms)) == 1
    assert found.area == approx(mask.sum() * pixel**2, rel=5e-4 if size else 1e-12)
    assert turns(found).sum() < 4 * np.pi and miss(found, pixel * TRUE) < (0.5 + size) * pixel
    assert "smoothed, by up to" in said and ("dropped" in said) == bool(size)


OUTLINES = {
    "staircase": lambda: staircase(DEPTH > 0),
    "jitter": lambda: jittered(TRUE[::10], 0.5),
    "whole pixels": lambda: TRUE[::8].round(),
}


@pytest.mark.parametrize("name", OUTLINES)
def test_a_ragged_outline_is_smoothed_at_any_angle_and_scale(name):
    drawn = (turn := 0.03 * np.exp(0.4j)) * OUTLINES[name]()
    found, said = taken(points=xy(drawn))
    assert found.area == approx(shapely.Polygon(xy(drawn)).area, rel=1e-5)
    assert turns(found).sum() < 2.6 * np.pi and miss(found, turn * TRUE) < 0.03 * 0.6
    assert miss(found, drawn) <= 1.05 * float(re.search(r"up to ([\d.]+),", said)[1])
    assert taken(points=xy(drawn), smooth=0)[0].length == approx(shapely.Polygon(xy(drawn)).length)


def test_real_corners_stay_sharp():
    tilted = Z * np.exp(0.3j)
    square = np.maximum(abs(tilted.real), abs(tilted.imag)) < 80
    traced = jittered(points_of(shapely.box(0, 0, 160, 160).segmentize(2))[:-1], 0.3)
    for figure in ({"image": square, "pixel": 1}, {"points": xy(staircase(square))}):
        assert np.sort(turns(taken(**figure)[0]))[-5:] == approx([0, *[np.pi / 2] * 4], abs=0.15)
    assert (turns(taken(points=xy(traced))[0]) > 1.2).sum() == 4


@pytest.mark.parametrize(
    "points",
    [TRUE[::50], (2 + (-1) ** np.arange(40)) * np.exp(1j * ANGLES[::100]), TRUE[::200].round(-1)],
    ids=["exact curve", "star", "few points"],
)
def test_what_was_drawn_on_purpose_is_kept(points):
    found, said = taken(points=xy(points))
    assert found.equals(shapely.Polygon(xy(points))) and not said


def test_smooth_rounds_a_square_and_keeps_its_area():
    found, _ = taken(points=[[0, 0], [4, 0], [4, 4], [0, 4]], smooth=0.2)
    assert found.area == approx(16) and turns(found).max() < 0.05
    assert 0.05 < found.distance(shapely.Point(0, 0)) < 0.3


def test_a_ragged_scratch_still_meets_the_edges_of_its_image():
    mask = abs(Z.real) + 5 * noise(2) > 40
    case = region(colonies=[{"image": mask, "pixel": 2}], dish={"x": [0, 600], "y": [0, 600]})
    domain = case.problem.region.polygon_domain
    assert len(shapely.line_merge(domain.fronts).geoms) == 2 and domain.fronts.length < 1500
    assert domain.population.area == approx(4 * mask.sum(), rel=1e-3)


def test_every_island_and_hole_that_goes_is_counted():
    mask = DEPTH > 0
    mask[5, 5] = mask[10:14, 20:24] = mask[270:290, 10:30] = True
    mask[150, 150] = mask[100:104, 150:154] = False
    found, said = taken(image=mask, pixel=2)
    assert len(found.geoms) == 2 and found.area == approx(4 * mask.sum(), rel=2e-4)
    assert re.search(r"2 islands of area \d\d.* dropped and 2 holes of area \d\d.* filled", said)
    assert len(taken(image=mask, pixel=2, min_area=0)[0].geoms) == 3
    assert "3 islands of area 1.6" in taken(image=mask, pixel=2, min_area=2000)[1]
    clipped = region(colonies=[{"image": mask, "pixel": 2}], dish={"x": [80, 600], "y": [0, 600]})
    assert re.search(r"1 island .* outside the dish", " ".join(case_warnings(clipped)))


def test_an_island_that_is_too_small_to_mesh_is_reported():
    colonies = [{"radius": 2}, {"points": [[3, 0], [3.0001, 0], [3, 0.0001]]}]
    with pytest.warns(RuntimeWarning, match="1 island of area 5e-09 was dropped"):
        ff.solve(region(colonies=colonies, end=0.01, solver__tolerance=1e-2))


@pytest.mark.parametrize(
    ("figure", "words"),
    [
        ({"radius": 1, "smooth": 1}, "a circle is exact"),
        ({"smooth": -1, "image": DEPTH > 0, "pixel": 1}, r"colonies\.1\.smooth"),
        ({"image": DEPTH > 0, "pixel": 1, "min_area": 1e6}, "min_area: leaves nothing"),
    ],
)
def test_bad_keys_are_refused(figure, words):
    with pytest.raises(ff.InputError, match=words):
        taken(**figure)


@pytest.mark.filterwarnings("ignore:In domain")
def test_a_staircase_round_a_disc_grows_as_the_circle_does(tmp_path, steps):
    points = 0.03 * staircase(abs(Z) < 100)
    np.savetxt(path := tmp_path / "edge.csv", xy(points), delimiter=",")
    circle = region(colonies=[{"radius": 3}], end=0.3)
    case = circle.updated({"domain.colonies": None, "domain.shape": "disc", "domain.outline": path})
    found, front = ff.solve(case).final, (shapely.Polygon(xy(points)).area / np.pi) ** 0.5
    assert steps() < 100
    keys = {"domain.colonies": None, "domain.shape": "circular", "domain.front": front}
    radial = ff.solve(circle.updated(keys)).final
    assert (found.position, found.mass) == approx((radial.position, radial.mass), rel=1e-4)


@pytest.mark.filterwarnings("ignore:In domain")
def test_a_run_stored_before_smoothing_keeps_its_figures_as_it_resumes(tmp_path):
    Image.fromarray(DEPTH[::4, ::4] > 0).save(image := tmp_path / "dish.png")
    figures = {"dish": {"image": image, "pixel": 0.1}, "wounds": [{"radius": 1, "centre": [4, 4]}]}
    case, out = region(**figures, end=0.02, solver__tolerance=1e-2), tmp_path / "out"
    old = ff.solve(case.updated({"domain.smooth": False}), out)
    assert "smooth" not in (out / "resolved-case.toml").read_text()
    ff.solve(case.updated({"time.end": 0.03}), out, resume=True)
    new, area = ff.load(out), old.case.problem.region.polygon_domain.dish.polygon.area
    assert (
        new.final.time == 0.03 and new.case.problem.region.polygon_domain.dish.polygon.area == area
    )
    assert case.problem.region.polygon_domain.dish.polygon.area > 1.001 * area


@pytest.mark.filterwarnings("ignore:In domain")
def test_a_ragged_dish_leaves_no_slivers_that_pass_for_wounds():
    dish = {"image": DEPTH + 6 * noise(2) > 0, "pixel": 0.02, "origin": [-3, -3]}
    result = ff.solve(region(0, 2, dish=dish, wounds=[{"radius": 1}], solver__tolerance=1e-3))
    assert [change.kind for change in result.changes] == ["closed"]
    assert result.final.time == approx(0.5, rel=2e-3)
