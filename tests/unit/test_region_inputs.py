"""The figures of a region, as users give them."""

import math
from pathlib import Path

import numpy as np
import pytest
import shapely
from cases import linear
from meshed_cases import circle, region
from PIL import Image
from pytest import approx

import freefront as ff
from freefront.phaseplane import waves_of

DISC, SQUARE = circle(0, 0, 1), {"x": [0, 2], "y": [0, 2]}


def population(**keys):
    return region(**keys).problem.region.polygon_domain.population


def test_the_population_fills_the_colonies_within_the_dish_less_the_wounds():
    wound = {"points": [[1, 1], [1.5, 1], [1, "1 + beta/2"]]}
    found = population(colonies=[SQUARE, DISC], wounds=[wound], dish={"x": [5, -5], "y": [0, 5]})
    assert found.area == approx(4 + math.pi / 4 - 1 / 8, rel=1e-6)
    assert population(dish={"radius": 3}, wounds=DISC).area == approx(8 * math.pi)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, r"domain\.colonies: a region needs colonies"),
        ({"dish": DISC}, r"domain\.wounds: the population fills the dish"),
        ({"colonies": [DISC], "wounds": [circle(0, 0, 2)]}, r"domain\.wounds: .*no population"),
        ({"colonies": [DISC], "wounds": [circle(9, 0, 1)]}, r"wounds\.1: lies wholly clear"),
        ({"colonies": [DISC, circle(9, 0, 1)], "dish": SQUARE}, r"colonies\.2: .*outside the dish"),
        ({"colonies": [{"center": [0, 0], "radius": 1}]}, r"colonies\.1: .*Did you mean 'centre'"),
        ({"colonies": [{"centre": [0, 0]}]}, "a circle needs 'radius'"),
        ({"colonies": [{"radius": 1, "x": [0, 1]}]}, "different figures"),
        ({"colonies": [circle(0, 0, -1)]}, r"colonies\.1\.radius: -1 is not positive"),
        ({"colonies": [{"centre": 3, "radius": 1}]}, r"centre: 3 is not a pair"),
        ({"colonies": [{"x": [1, 1], "y": [0, 1]}]}, r"\.x: has no width"),
        ({"colonies": [{"points": [[0, 0], [1, 1]]}]}, "three or more pairs"),
        ({"colonies": [{"points": [[0, 0], [1, 1], [1, 0], [0, 1]]}]}, "crosses itself"),
        ({"colonies": [{"outline": "none.csv"}]}, r"colonies\.1: none\.csv: there is no such"),
        ({"colonies": [{"image": np.eye(9).cumsum(0)}]}, "a mask needs 'pixel'"),
        ({"colonies": "b.csv"}, "must be a list of figures"),
        ({"colonies": ["b.csv"]}, "must be a figure"),
        ({"colonies": [DISC], "dish": [SQUARE]}, r"domain\.dish: must be a figure"),
        ({"colonies": [DISC], "domain__wall": 4}, r"domain\.wall: a region is made of"),
        ({"colonies": [DISC], "wall__flux": 1}, r"domain\.dish: is missing"),
        ({"colonies": [DISC], "density": "x"}, r"initial\.density: is -"),
    ],
)
def test_a_bad_region_gets_one_clear_message(keys, words):
    with pytest.raises(ff.InputError, match=words):
        region(**keys)


def test_only_a_region_has_figures():
    with pytest.raises(ff.InputError, match=r'domain\.wounds: .*shape = "region"'):
        linear(shape="disc", domain__wounds=[DISC])


def ring_mask():
    """A ring near the top left, and a block that runs off the bottom right."""
    rows, columns = np.mgrid[:80, :120] + 0.5
    radii = np.hypot(columns - 35, rows - 30)
    return ((radii < 25) & (radii > 10)) | ((columns > 90) & (rows > 60))


@pytest.mark.parametrize(
    ("name", "image", "keys"),
    [
        ("bits.png", lambda m: Image.fromarray(m), {}),
        ("labels.tif", lambda m: Image.fromarray(m.astype(np.uint8)), {}),
        ("deep.tif", lambda m: Image.fromarray(300 + 40000 * m.astype(np.uint16)), {}),
        ("colour.jpg", lambda m: Image.fromarray(m).convert("RGB"), {}),
        ("black.bmp", lambda m: Image.fromarray(~m), {"invert": True}),
        (
            "ink.png",
            lambda m: Image.fromarray(np.uint8(255) * np.dstack([0 * m, m]).astype(np.uint8)),
            {},
        ),
    ],
)
def test_a_mask_gives_its_white_part_the_right_way_up(tmp_path, name, image, keys):
    image(ring_mask()).save(tmp_path / name)
    found = population(colonies=[{"image": tmp_path / name, "pixel": 0.5, **keys}])
    ring, block = sorted(found.geoms, key=lambda part: -part.area)
    assert (ring.area, ring.length) == approx((math.pi * 525 / 4, math.pi * 35), rel=0.01)
    assert ring.centroid.coords[0] == approx((17.5, 25), abs=0.02)
    assert block.bounds == approx((45, 0, 60, 10), abs=0.1) and block.area == approx(150, rel=2e-3)


@pytest.mark.xfail(reason="restoring the area moves straight sides by 0.14 pixel", strict=True)
def test_a_masks_straight_sides_stay_within_a_tenth_of_a_pixel():
    found = population(colonies=[{"image": ring_mask(), "pixel": 0.5}])
    block = min(found.geoms, key=lambda part: part.area)
    assert block.bounds == approx((45, 0, 60, 10), abs=0.05)


@pytest.mark.parametrize(
    ("pixels", "words"),
    [
        (np.zeros((9, 9)), "all one colour"),
        (np.add.outer(np.arange(99), np.arange(99)), "has greys"),
        (
            np.tile(np.convolve(np.repeat([0, 40, 0, 250, 250], 30), [0.25, 0.5, 0.25]), (9, 1)),
            "two tones",
        ),
        (255 * np.pad(np.eye(9), 4), "more than a pixel wide"),
        (None, "cannot be read as an image"),
    ],
)
def test_a_bad_mask_is_refused(tmp_path, pixels, words):
    path = tmp_path / "mask.png"
    path.write_text("x,y") if pixels is None else Image.fromarray(pixels.astype(np.uint8)).save(
        path
    )
    with pytest.raises(ff.InputError, match=rf"colonies\.1: .*mask\.png: .*{words}"):
        region(colonies=[{"image": path, "pixel": 1}])


def test_a_stack_of_masks_is_refused_as_such(tmp_path):
    first = Image.fromarray(ring_mask())
    first.save(tmp_path / "stack.tif", save_all=True, append_images=[first])
    with pytest.raises(ff.InputError, match="several images"):
        region(colonies=[{"image": tmp_path / "stack.tif", "pixel": 1}])


def test_a_mask_is_read_as_a_viewer_shows_it(tmp_path):
    (exif := Image.Exif())[0x0112] = 6  # to be turned clockwise
    Image.fromarray(np.rot90(ring_mask())).save(tmp_path / "turned.jpg", exif=exif)
    Image.fromarray(np.where(ring_mask(), 1, np.nan).astype("f4")).save(tmp_path / "cleared.tif")
    for name in ("turned.jpg", "cleared.tif"):
        found = population(colonies=[{"image": tmp_path / name, "pixel": 0.5}])
        ring = max(found.geoms, key=lambda part: part.area)
        assert ring.centroid.coords[0] == approx((17.5, 25), abs=0.02)


def test_a_case_with_files_is_copied_whole_and_says_how_its_mask_was_smoothed(command):
    Path("in").mkdir()
    Image.fromarray(ring_mask()).save("in/mask.png")
    Path("in/cut.csv").write_text("x;y\n0;2,4\n4;2,4\n4;2,6\n0;2,6\n")
    Path("in/case.toml").write_text(
        """
        [front]
        velocity = "0.5*u + 1"
        [domain]
        shape = "region"
        colonies = [{ image = "mask.png", pixel = 0.05 }]
        wounds = [{ outline = "cut.csv" }]
        [initial]
        density = 0.5
        [time]
        end = 0.02
        save = []
        [solver]
        tolerance = 1e-3
        """
    )
    with pytest.warns(RuntimeWarning, match=r"smoothed, by up to 0\.0[1-4]\d*, with its area"):
        result = ff.solve(ff.read_case("in/case.toml"), "out")
    for path in Path("in").iterdir():
        path.unlink()
    saved = ff.load("out").case.problem.region.polygon_domain.population
    assert shapely.equals(saved, result.case.problem.region.polygon_domain.population)
    assert result.history.fronts[0] == 3


def test_an_outline_starts_as_drawn_or_the_run_says_how_far_it_is_from_that():
    def start(points):
        result = ff.solve(
            region(colonies=[{"points": points.tolist()}], end=0.03, solver__tolerance=1e-3)
        )
        ring = shapely.LinearRing(result.outlines[0].curves[0])
        return result, shapely.distance(ring, shapely.points(points)).max()

    random, angles = np.random.default_rng(3), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    points = (random.normal(1, 0.04, 24) * [np.cos(angles), np.sin(angles)]).T
    result, miss = start(points)
    assert miss < 1e-3 and not result.warnings
    spike = points[0] + [[0, 0.05], [0.04, 0.0502], [0, 0.0504]]
    with pytest.warns(RuntimeWarning, match="smoothed, by up to"):
        result, miss = start(np.insert(points, 1, spike, axis=0))
    assert float(result.warnings[0].split("up to ")[1].split(",")[0]) == approx(miss, rel=0.1)


def test_a_wave_is_laid_behind_every_front():
    case = region(colonies=[circle(3, 4, 5)], density=None, initial__wave="fastest")
    wave = waves_of(case.problem.equations).waves[-1]
    found = case.problem.density(np.array([3.0, 3.0]), np.array([8.5, 2.0]))
    assert found == approx(wave.profile(np.array([-0.5, -3.0])), rel=1e-5)
