"""How meshed runs end early, what they refuse, and what they warn of."""

import math

import numpy as np
import pytest
from cases import linear, stefan
from meshed_cases import channel, in_1d, lobed, stefan_channel
from pytest import approx

import freefront as ff
from freefront.fem.spines import start as meshed_start
from freefront.inputs.posedness import warning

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


def test_a_cusp_ends_the_run_as_it_forms_and_the_results_are_kept(tmp_path):
    """At unit speed the normals cross after one radius of curvature, here 2."""
    result = failed(channel("5 + 0.5*cos(y)", "2*pi", args=(0, 1), end=5), tmp_path)
    assert "forms a cusp near y = 3.14" in result.message
    assert "Add front.surface_tension" in result.message
    assert result.final.time == approx(2, rel=0.05)
    assert ff.load(tmp_path).outlines[-1].x.min() == approx(4.5 + result.final.time, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The front meets a side")
def test_a_corner_needs_surface_tension():
    case = channel("5 + abs(y - 1)", 2, end=0.5, solver__tolerance=1e-3)
    assert "At t = 0, the front has a corner near y = " in failed(case).message
    assert ff.solve(case.updated({"front.surface_tension": 0.2})).outcome == "completed"


def test_an_overhang_ends_the_run():
    case = channel(
        "8 + 0.3*cos(2*y)", "pi/2", args=(10, -20), density=1.9, front__surface_tension=1
    )
    result = failed(case.updated({"solver.tolerance": 1e-3}))
    last = result.outlines[-1]
    assert "about to overhang" in result.message and "Raise front.surface_tension" in result.message
    assert abs(np.diff(last.x) / np.diff(last.y)).max() > 10


def test_a_hole_that_pinches_ends_the_run():
    case = lobed(front="2 + 1.7*cos(2*theta)", domain__wall=6, solver__tolerance=1e-3)
    result = failed(case.updated({"front.surface_tension": 0.05}))
    assert "touch itself" in result.message
    assert np.ptp(result.outlines[-1].y) > 1 and np.ptp(result.outlines[-1].x) > 4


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
        (channel("5 + 0.5*sin(y)"), "meets a side"),
        (channel(args=(0.5, 1)), None),
        (channel(args=(-0.3, -0.2)), None),
        (channel("5 + 0.5*sin(y)", args=(-1.4, 1.5), front__surface_tension=0.1), None),
        (stefan_channel(0.5), None),
        (stefan_channel(-0.5, front__surface_tension=0.1), None),
    ],
)
def test_ill_posed_problems_and_no_others_are_warned_of(case, words):
    assert words in warning(case.problem) if words else warning(case.problem) is None
