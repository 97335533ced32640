"""Fronts of any shape, against exact shapes, 1D runs and an independent solver."""

import json
import math

import numpy as np
import pytest
import shapely
from cases import ROOT
from contourpy import contour_generator
from meshed_cases import circle, region
from pytest import approx
from scipy.spatial import KDTree

import freefront as ff
from freefront.inputs.case import from_tables

REFERENCE = json.loads((ROOT / "tests/reference/regions.json").read_text())["cases"]
L_SHAPE = [[0, 0], [3, 0], [3, 1], [1, 1], [1, 2.5], [0, 2.5]]
DUMBBELL = [circle(-1.2, 0, 1.5), circle(1.2, 0, 1.4)]
ARC = {"quad_segs": 500}


def polygon(*figures):
    def of(figure):
        if "radius" in figure:
            return shapely.Point(figure.get("centre", (0, 0))).buffer(figure["radius"], **ARC)
        if "points" in figure:
            return shapely.Polygon(figure["points"])
        return shapely.box(*np.transpose([figure["x"], figure["y"]]).ravel())

    return shapely.union_all([of(figure) for figure in figures])


def kinds(result):
    return [change.kind for change in result.changes]


def in_1d(case, **domain):
    keys = dict.fromkeys(("colonies", "wounds", "dish")) | {"shape": "circular", **domain}
    return ff.solve(case.updated({f"domain.{key}": value for key, value in keys.items()}))


@pytest.mark.parametrize("given", REFERENCE, ids=lambda given: given["name"])
def test_the_reference_cases(given):
    result = ff.solve(from_tables(given["case"]))
    for row in given["rows"]:
        found = result.at(row["time"])
        assert (found.area, found.mass) == approx((row["area"], row["mass"]), rel=2e-4)
        assert found.fronts == row["fronts"]
    if "closes" in given:
        assert (result.outcome, kinds(result)) == ("reached-wall", ["pinched", "closed", "closed"])
        assert result.final.time == approx(given["closes"], rel=0.02)
        assert "closed" in result.message and result.final.fronts == 0


def test_two_discs_that_merge_have_the_area_of_their_union():
    discs = [circle(-20, 5, 15), circle(20, 5, 12)]
    laws = {"model__diffusivity": 40, "model__growth_rate": 0.3}
    result = ff.solve(region(0, 2, colonies=discs, end=9, save=[3, 3.26, 3.3, 4], **laws))
    for time in result.saved_times:
        exact, found = polygon(*discs).buffer(2 * time, **ARC), result.at(time)
        assert found.area == approx(exact.area, rel=5e-5)
        assert found.perimeter == approx(exact.length, rel=2e-3)
        assert found.fronts == shapely.get_num_geometries(exact)
    ((time, kind, x, y),) = result.changes
    assert (time, kind) == (approx(3.25, rel=3e-4), "merged")
    assert (x, y) == approx((1.5, 5), abs=0.5)


def corner_error(tolerance):
    """Five corners open into arcs, and one is a shock."""
    case = region(0, 1, colonies=[{"points": L_SHAPE}], end=0.6, solver__tolerance=tolerance)
    exact = polygon({"points": L_SHAPE}).buffer(0.6, **ARC)
    result = ff.solve(case)
    (front,) = result.outlines[-1].curves
    miss = shapely.distance(exact.boundary, shapely.points(front)).max()
    return abs(result.final.area / exact.area - 1), miss


@pytest.mark.parametrize("loose", [1e-3, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_a_hundredth_of_the_tolerance_cuts_the_error_tenfold_with_corners(loose):
    rough, fine = corner_error(loose), corner_error(loose / 100)
    assert fine[0] < min(rough[0] / 10, loose / 100) and fine[1] < rough[1] / 10


def test_surface_tension_alone_takes_area_at_two_pi_gamma_whatever_the_shape():
    case = region(0, 0, colonies=[{"points": L_SHAPE}], front__surface_tension=0.3, save=[0.2])
    history = ff.solve(case).history
    assert history.area[0] - history.area[-1] == approx(2 * math.pi * 0.3, rel=1e-4)
    assert history.area == approx(4.5 - 2 * math.pi * 0.3 * history.time, rel=5e-5)


@pytest.mark.parametrize(
    "laws",
    [{}, {"front__kappa": 0.5, "front__density": 0.1, "density": 0.6}],
    ids=["mass-conserving", "stefan"],
)
def test_an_off_centre_ring_matches_its_1d_run(laws):
    case = region(colonies=[circle(1, 2, 3.5)], wounds=[circle(1, 2, 1.5)], **laws)
    found, expected = ff.solve(case), in_1d(case, front=3.5, rear=1.5).final
    inner, outer = sorted(np.hypot(*(c - [1, 2]).T).mean() for c in found.outlines[-1].curves)
    assert (outer, inner) == approx((expected.position, expected.rear_position), rel=1e-4)
    assert found.final.mass == approx(expected.mass, rel=1e-4)


def test_corners_open_under_a_tension_too_slight_to_round_them():
    """The tension takes 2 pi gamma t off the area, and a few times that by slowing the arcs."""
    square, gamma = {"x": [0, 2], "y": [0, 2]}, 8e-4
    result = ff.solve(region(0, 1, colonies=[square], end=0.3, front__surface_tension=gamma))
    lost = 4 + 8 * 0.3 + math.pi * 0.3**2 - result.final.area
    assert result.outcome == "completed" and 1 < lost / (2 * math.pi * gamma * 0.3) < 8


def test_laws_in_place_and_time_and_a_wall_that_feeds_match_a_1d_run():
    def case(radius):
        laws = {"model__growth_rate": f"1 + 0.1*{radius}", "wall__flux": "0.3*(t > 0.4)*(2 - u)"}
        velocity = f"0.3*u + 0.02*t*{radius}"
        return region(
            dish=circle(1, 0, 3), wounds=[circle(1, 0, 1.5)], front__velocity=velocity, **laws
        )

    found = ff.solve(case("((x - 1)^2 + y^2)"))
    expected = in_1d(case("x^2"), front=1.5, wall=3)
    assert found.final[1:5] == approx(expected.final[1:5], rel=1e-4)
    assert found.history.mass_error.max() < 1e-12


def test_mass_is_kept_through_merging_and_splitting(tmp_path):
    """The front advances, and then recedes further than it came."""
    colonies = [circle(-1.3, 0, 1.2), circle(1.3, 0, 1.1)]
    laws = {
        "front__velocity": "1 - 2*(t > 0.25)",
        "model__reaction": 0,
        "density": "2 + sin(x + y)",
    }
    result = ff.solve(region(colonies=colonies, end=0.85, **laws))
    assert kinds(result) == ["merged", "pinched"]
    assert result.history.mass == approx(result.history.mass[0], rel=1e-12)
    exact = polygon(*colonies).buffer(0.25, **ARC).buffer(-0.6, **ARC)
    assert (result.final.area, result.final.fronts) == (approx(exact.area, rel=5e-4), 2)


@pytest.mark.parametrize(
    "dish", [circle(0, 0, 2), {"x": [-2, 1.5], "y": [-1, 1.2]}], ids=["round", "box"]
)
def test_a_colony_meets_the_wall_slides_along_it_and_fills_the_dish(dish):
    colony = circle(0.4, 0.2, 0.7)
    result = ff.solve(region(0, 1, colonies=[colony], dish=dish, end=5, save=[0.6, 1, 1.5]))
    for time in result.saved_times[:-1]:
        exact = polygon(colony).buffer(time, **ARC) & polygon(dish)
        assert result.at(time).area == approx(exact.area, rel=1e-4)
    gaps = shapely.distance(polygon(colony), shapely.points(polygon(dish).exterior.coords))
    first = polygon(colony).distance(polygon(dish).exterior)
    assert result.changes[0][:2] == (approx(first, rel=1e-3), "met-wall")
    if "x" in dish:
        later = [change.time for change in result.changes[1:] if change.kind == "met-wall"]
        assert later == approx([0.4, 0.5, 1.7], abs=1e-3)
    assert (result.outcome, result.final.time) == ("reached-wall", approx(gaps.max(), rel=1e-3))


def test_a_front_turns_the_corner_of_a_dish():
    """Beyond the corner at (1, 1) it spreads from there."""
    start = {"x": [2.5, 3], "y": [0, 1]}
    result = ff.solve(region(0, 1, colonies=[start], dish={"points": L_SHAPE}, end=2.3))
    assert result.final.area == approx(2.8 + math.pi * 0.8**2 / 4, rel=2e-4)


def test_a_wound_whose_sides_meet_all_at_once_closes_then():
    result = ff.solve(region(0, 1, wounds=[{"x": [-2, 2], "y": [0, 0.6]}], dish=circle(0, 0, 3)))
    assert (result.outcome, result.final.time) == ("reached-wall", approx(0.3, rel=1e-3))


def test_a_small_colony_vanishes_and_the_other_goes_on():
    colonies = [circle(0, 0, 0.4), circle(3, 0, 1.5)]
    with pytest.warns(RuntimeWarning, match="shrank to a point with cells still in it"):
        result = ff.solve(region(0, 0, colonies=colonies, front__surface_tension=0.2))
    assert result.changes[0][:2] == (approx(0.4, abs=1e-3), "vanished")
    assert (result.final.fronts, result.final.area) == (1, approx(math.pi * 1.85, rel=1e-4))
    assert result.history.mass_error.max() < 1e-12


def test_a_tiny_colony_beside_a_large_one_is_not_lost():
    """It grows so slowly that it is still a speck when the other needs a new mesh."""
    colonies = [{"points": L_SHAPE}, circle(-3, 0, 0.003)]
    result = ff.solve(region(1, 0, colonies=colonies, end=0.8, density="1e-4 + (x > -2)"))
    assert (result.final.fronts, result.changes) == (2, ())
    lengths = [shapely.LineString(curve).length for curve in result.outlines[-1].curves]
    assert min(lengths) == approx(2 * math.pi * (0.003 + 1e-4 * math.expm1(0.8)), rel=3e-3)


def test_a_stop_rule_watches_the_radius_of_a_disc_with_the_same_area():
    result = ff.solve(region(0, 1, colonies=DUMBBELL, stop__front_position=2.4))
    assert (result.outcome, result.final.area) == ("stopped", approx(math.pi * 2.4**2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "laws",
    [
        {"front__surface_tension": 0.05},
        {"front__surface_tension": 1e-4},
        {"front__kappa": 2, "front__density": 0.1, "density": 1},
    ],
    ids=["tension", "slight tension", "stefan"],
)
def test_other_fronts_merge_and_agree_with_a_tighter_run(laws):
    case = region(colonies=[circle(-1.7, 0, 1.5), {"x": [0.2, 3], "y": [-1.5, 1]}], end=0.6, **laws)
    found, tighter = ff.solve(case), ff.solve(case.updated({"solver.tolerance": 1e-5}))
    assert kinds(found) == kinds(tighter) == ["merged"]
    assert (found.final.area, found.final.mass) == approx(
        (tighter.final.area, tighter.final.mass), rel=3e-4
    )


def random_layout(seed):
    """In a round or a square dish: colonies with wounds across them, or wounds alone."""
    random = np.random.default_rng(seed)

    def figure(middle):
        size, kind = random.uniform(0.4, 1.2), random.integers(3)
        if kind == 0:
            return circle(*middle, size)
        if kind == 1:
            low, high = (
                middle - size * random.uniform(0.3, 1, 2),
                middle + size * random.uniform(0.3, 1, 2),
            )
            return {"x": [low[0], high[0]], "y": [low[1], high[1]]}
        count = random.integers(3, 8)
        angles = (
            2
            * np.pi
            * (np.arange(count) + random.uniform(0, 0.45, count) + random.random())
            / count
        )
        radii = size * random.uniform(0.5, 1.3, count)
        return {"points": (middle + (radii * [np.cos(angles), np.sin(angles)]).T).tolist()}

    middles = random.uniform(-1.7, 1.7, (random.integers(2, 5), 2))
    figures = [figure(middle) for middle in middles]
    dish = circle(0, 0, 2.6) if random.random() < 0.5 else {"x": [-2.3, 2.3], "y": [-2.2, 2.4]}
    if random.random() < 0.5:
        return {"dish": dish, "wounds": figures}
    return {"dish": dish, "colonies": figures, "wounds": [circle(*middles[0] + 0.05, 0.2)]}


def grown(start, dish, times):
    """At unit speed, from the distance to the start: the areas, and when the dish is full."""
    tree = KDTree(
        shapely.get_coordinates(start.boundary.segmentize(0.004)), leafsize=64, compact_nodes=False
    )
    axis = np.linspace(-2.7, 2.7, 400)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    distances = tree.query(grid)[0] * np.where(shapely.contains_xy(start, *grid.T).T, -1, 1)
    contours, areas = (
        contour_generator(axis, axis, distances, fill_type="OuterOffset"),
        [start.area],
    )
    for time in times[1:]:
        parts = (
            np.split(p, cuts[1:-1]) for p, cuts in zip(*contours.filled(-9, time), strict=True)
        )
        areas.append(sum((shapely.Polygon(a, b).buffer(0) & dish).area for a, *b in parts))
    best = np.argsort(distances * shapely.contains_xy(dish, *grid.T).T, axis=None)[-40:]
    near = (grid.reshape(-1, 1, 2)[best] + 0.005 * grid[::12, ::12].reshape(-1, 2)).reshape(-1, 2)
    near = np.vstack(
        [near[shapely.contains_xy(dish, near)], dish.exterior.segmentize(0.001).coords]
    )
    return areas, tree.query(near[~shapely.contains_xy(start, near)])[0].max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50))
def test_a_random_layout_closes(seed):
    """Every other one has a constant speed, and so an exact area and closing time."""
    figures, alpha = random_layout(seed), 0.5 * (seed % 2)
    result = ff.solve(region(alpha, 1, end=10, save=[0.15, 0.4], **figures))
    dish = polygon(figures["dish"])
    assert (result.outcome, kinds(result)[-1]) == ("reached-wall", "closed")
    assert result.final.area == approx(dish.area, rel=1e-4)
    assert result.history.mass_error.max() < 1e-10
    if not alpha:
        start = (polygon(*figures.get("colonies", [figures["dish"]])) & dish) - polygon(
            *figures["wounds"]
        )
        areas, furthest = grown(start, dish, result.saved_times)
        assert [result.at(t).area for t in result.saved_times] == approx(areas, rel=2e-4)
        assert result.final.time == approx(furthest, abs=2e-3)
