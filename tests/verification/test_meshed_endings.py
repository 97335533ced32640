"""How meshed runs end early, what they refuse, and what they warn of."""

import math

import numpy as np
import pytest
import shapely
from cases import linear, stefan
from meshed_cases import channel, in_1d, lobed, stefan_channel
from pytest import approx

import freefront as ff
from freefront.fem.spines import start as meshed_start
from freefront.inputs.case.ill_posedness import warning

pytestmark = pytest.mark.filterwarnings("ignore:This problem is ill-posed")


def failed(case, out=None):
    with pytest.warns(RuntimeWarning, match="The run failed"):
        result = ff.solve(case, out)
    assert result.outcome == "failed"
    return result


@pytest.mark.parametrize(("key", "value"), [("position", 7), ("density", 0.2)])
def test_a_stop_rule_is_met_when_it_is_in_1d(key, value):
    case = linear(shape="disc", front=3, **{f"stop__front_{key}": value})
    result = ff.solve(case)
    assert result.outcome == "stopped"
    assert getattr(result.final, key) == approx(value, rel=1e-9)
    assert result.final.time == approx(in_1d(case).final.time, rel=1e-4)


def test_a_hole_closes_at_the_exact_time():
    """R' = -1 - gamma/R"""
    result = ff.solve(
        linear(0, 1, shape="disc", front=3, domain__wall=6, front__surface_tension=0.5)
    )
    assert (result.outcome, result.message) == ("reached-wall", "The front reached the centre.")
    assert result.final.time == approx(3 - 0.5 * math.log(1 + 3 / 0.5), rel=1e-4)


def test_the_run_ends_when_the_nearest_part_of_the_front_reaches_the_wall():
    result = ff.solve(channel("1 + 0.1*cos(y)", args=(0, -1)))
    assert (result.outcome, result.message) == ("reached-wall", "The front reached the wall.")
    assert result.final.time == approx(0.9, abs=2e-4)
    assert result.outlines[-1].x.max() == approx(0.2, abs=1e-3)


def test_blow_up_comes_when_and_where_it_does_in_1d():
    case = linear(-2, 0.5, shape="disc", front=10, density=1)
    found, expected = ff.solve(case).blow_up, in_1d(case).blow_up
    assert (found.time, found.position) == approx((expected.time, expected.position), rel=2e-4)


def test_a_channel_goes_on_past_the_corner_that_its_front_forms():
    """At unit speed the normals cross after one radius of curvature, here 1."""
    result = ff.solve(channel("3 + cos(y)", "pi", args=(0, 1), end=2))
    y = np.linspace(-np.pi, 2 * np.pi, 6001)
    start = shapely.Polygon(np.column_stack([np.append(3 + np.cos(y), [0, 0]), [*y, y[-1], y[0]]]))
    exact = start.buffer(2, quad_segs=500) & shapely.box(0, 0, 10, np.pi)
    assert result.outcome == "completed"
    assert result.final.area == approx(exact.area, rel=1e-4)
    assert result.history.mass_error.max() < 1e-12
    assert result.outlines[-1].x.min() == approx(
        exact.exterior.intersection(shapely.LineString([(1, np.pi), (9, np.pi)])).bounds[2],
        abs=3e-3,
    )


def test_a_front_that_starts_at_a_slant_to_the_sides_opens_at_one_and_not_the_other():
    result = ff.solve(channel("2 + y", 2, args=(0, 1), end=0.5))
    start = shapely.Polygon([(0, 0), (2, 0), (4, 2), (0, 2)])
    exact = start.buffer(0.5, quad_segs=500) & shapely.box(0, 0, 10, 2)
    assert (result.warnings, result.final.area) == ((), approx(exact.area, rel=1e-4))


def test_a_channel_on_triangles_still_ends_at_its_wall():
    result = ff.solve(channel("1 + 0.5*abs(y - 1)", 2, args=(0, -1)))
    assert (result.outcome, result.message) == ("reached-wall", "The front reached the wall.")
    assert result.final.time == approx(1, rel=1e-3)


def test_an_off_centre_hole_closes_where_and_when_it_should():
    front = "1.5*cos(theta) + sqrt(16 - (1.5*sin(theta))^2)"
    result = ff.solve(linear(0, 1, shape="disc", front=front, domain__wall=7, density=1))
    assert (result.outcome, result.final.time) == ("reached-wall", approx(4, rel=5e-4))
    ((time, kind, x, y),) = result.changes
    assert (time, kind) == (result.final.time, "closed")
    assert (x, y) == approx((1.5, 0), abs=2e-3)


@pytest.mark.slow
def test_a_hole_pinches_in_two_and_both_parts_close():
    result = ff.solve(lobed(front="2 + 1.7*cos(2*theta)", domain__wall=6, solver__tolerance=1e-3))
    assert [change.kind for change in result.changes] == ["pinched", "closed", "closed"]
    assert result.changes[1].time == approx(result.changes[2].time, rel=3e-3)


@pytest.mark.slow
def test_fingers_go_on_once_they_overhang():
    case = channel(
        "8 + 0.3*cos(2*y)", "pi/2", args=(10, -20), density=1.9, front__surface_tension=1
    )
    result = ff.solve(case.updated({"solver.tolerance": 1e-3, "time.save_every": 0.25}))
    assert result.outcome == "reached-wall"
    assert any(np.diff(outline.curves[0][:, 1]).min() < -1e-4 for outline in result.outlines)


def test_a_diffusivity_that_turns_negative_ends_the_run():
    result = failed(channel(5, args=(0, -1), model__diffusivity="1.2 - u"))
    assert "diffusivity is not positive" in result.message


def test_too_large_a_mesh_is_refused_before_it_is_built():
    with pytest.raises(
        ff.InputError, match=r"solver.tolerance: .* limit is 1,000,000 for each rank"
    ):
        ff.solve(channel("30 + cos(y)", width=1e6))


def test_a_run_that_outgrows_the_limit_keeps_its_results(monkeypatch):
    monkeypatch.setitem(meshed_start.MAX_NODES, 2, 1000)
    result = failed(channel(10, args=(0, 3), end=60))
    assert "the limit is 1,000" in result.message
    assert result.final.time > 5


def test_a_front_that_does_not_join_up_is_refused():
    with pytest.raises(ff.InputError, match=r"domain\.front: the front does not join up"):
        ff.solve(lobed(front="3 + 0.1*theta"))


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (channel(args=(-1.4, 1.5)), "ill-posed without surface tension"),
        (channel(args=(0.5, -1.5)), "ill-posed without surface tension"),
        (stefan_channel(-0.5), "ill-posed without surface tension"),
        (stefan(0.5, shape="disc", front__surface_tension=0.1), "with kappa above 0"),
        (channel(args=(0.5, 1)), None),
        (channel(args=(-0.3, -0.2)), None),
        (channel("5 + 0.5*sin(y)", args=(-1.4, 1.5), front__surface_tension=0.1), None),
        (stefan_channel(0.5), None),
        (stefan_channel(-0.5, front__surface_tension=0.1), None),
    ],
)
def test_ill_posed_problems_and_no_others_are_warned_of(case, words):
    assert words in warning(case.problem) if words else warning(case.problem) is None
