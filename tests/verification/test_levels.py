"""A level on triangles: its areas, its outline and its closing time."""

import math
import subprocess
import sys

import numpy as np
import pytest
import shapely
from cases import MPIEXEC
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.inputs.case.files import portable, to_toml

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RATE = 7 * math.pi**2 * (1 / 30**2 + 1 / 20**2)
CLOSING = 2 + math.log(2.5) / RATE


def hollow(**changes):
    """One mode of a box decays from t = 2, and so fills the hollow that is below 30."""
    tables = {
        "parameters": {"D": 7},
        "model": {"diffusivity": "D", "reaction": 0},
        "wall": {"density": 40},
        "domain": {"shape": "region", "dish": {"x": [0, 30], "y": [0, 20]}},
        "initial": {"density": "40 - 25*sin(pi*x/30)*sin(pi*y/20)"},
        "time": {"start": 2, "end": 7, "save": [3, 5]},
        "track": {"level": 30},
    }
    return from_tables(tables).updated({k.replace("__", "."): v for k, v in changes.items()})


def open_area(t):
    least = 0.4 * math.exp(RATE * (t - 2))
    width = quad(lambda a: math.acos(least / math.cos(a)), 0, math.acos(min(least, 1)))[0]
    return 4 * 600 / math.pi**2 * width


def assert_exact(result):
    assert result.closing_time == approx(CLOSING, rel=2e-4)
    for time, outline in zip((2, 3, 5), result.level_outlines, strict=True):
        found, (curve,) = result.at(time), outline.curves
        assert (found.open_area, found.level_area) == approx(
            (open_area(time), 600 - open_area(time)), abs=0.12
        )
        mode = np.sin(np.pi * outline.x / 30) * np.sin(np.pi * outline.y / 20)
        assert 25 * math.exp(-RATE * (time - 2)) * mode == approx(10, abs=0.02)
        assert (curve[0] == curve[-1]).all() and not (ring := shapely.LinearRing(curve)).is_ccw
        assert found.level_perimeter == approx(ring.length) and math.isnan(found.closing_time)
    assert (result.final.open_area, result.final.level_area) == approx((0, 600))


def test_a_hollow_closes_on_time_through_a_resumed_run(tmp_path):
    ff.solve(hollow(time__end=5), tmp_path)
    ff.solve(hollow(time__end=6), tmp_path, resume=True)
    ff.solve(hollow(), tmp_path, resume=True)
    assert_exact(result := ff.load(tmp_path))
    assert "level closed    at t = 5.67" in str(result)
    assert "open_area" in (tmp_path / "front.csv").read_text().partition("\n")[0]
    titles = [axes.get_title(loc="left") for axes in result.plot(tmp_path / "own.png").axes]
    assert "Open area, below $u$ = 30" in titles
    lines = (tmp_path / "level.csv").read_text().splitlines(keepends=True)
    (tmp_path / "level.csv").write_text("".join(lines[:-3]))
    with pytest.raises(ff.InputError, match=r"level\.csv lacks"):
        ff.load(tmp_path)


def test_two_ranks_find_the_same(tmp_path):
    (tmp_path / "case.toml").write_text(to_toml(portable(hollow(stop__open_area=0))[0]))
    script = "import freefront as ff; ff.solve(ff.read_case('case.toml'), 'out')"
    words = [MPIEXEC, "-n", "2", sys.executable, "-c", script]
    subprocess.run(words, cwd=tmp_path, timeout=300, check=True)
    assert_exact(result := ff.load(tmp_path / "out"))
    assert result.outcome == "stopped" and result.final.time == result.closing_time


@pytest.mark.parametrize("key", ["open_area", "level_area", "level_position"])
def test_a_stop_rule_watches_the_level(key):
    above = 600 - open_area(4)
    target = {"open_area": open_area(4), "level_area": above}.get(key, math.sqrt(above / math.pi))
    result = ff.solve(hollow().updated({f"stop.{key}": target}))
    assert result.final.time == approx(4, rel=2e-4) and key in result.message
    assert result.closing_time is None and "(below u = 30)" in str(result)


def test_a_patch_fades_and_a_level_that_opens_again_is_not_closed():
    fading = hollow(initial__density="40 + 25*sin(pi*x/30)*sin(pi*y/20)", track__level=50)
    result = ff.solve(fading.updated({"stop.level_area": 0, "solver.tolerance": 1e-3}))
    assert result.final.time == result.closing_time == approx(CLOSING, rel=1e-3)
    result = ff.solve(hollow(model__reaction="-8*(t > 6)", solver__tolerance=1e-2))
    assert np.nanmax(result.history.closing_time) == approx(CLOSING, rel=1e-2)
    assert result.closing_time is None and result.final.open_area > 0


def test_growth_closes_a_round_gap_as_the_radial_run_does():
    laws = {
        "model": ff.Model(diffusivity=400, growth_rate=0.5, capacity=3),
        "time": ff.Time(end=8, save=[1, 2]),
    }
    start = "3 - 2.9*exp(-({})/1e4)"
    radial = ff.solve(
        ff.Case(
            domain=ff.Domain(shape="circular", front=200),
            initial=ff.Initial(density=start.format("x^2")),
            **laws,
        )
    )
    dish = ff.Domain(shape="region", dish={"radius": 200})
    found = ff.solve(
        ff.Case(domain=dish, initial=ff.Initial(density=start.format("x^2 + y^2")), **laws)
    )
    closing = brentq(lambda t: radial.density(0, t) - 1.5, 0, 8, xtol=1e-7)
    assert found.closing_time == approx(closing, rel=3e-4)
    radius = radial.at(1).level_position
    assert math.sqrt(found.at(1).open_area / math.pi) == approx(radius, abs=0.02)
    late = ff.solve(found.case.updated({"time.end": 2}))  # a gap that is closing fast
    assert f"open area       {math.pi * radial.at(2).level_position ** 2:.1e}" in str(late)
    stopped = ff.solve(radial.case.updated({"stop.level_position": radius}))
    assert stopped.final.time == approx(1, rel=1e-5)


@pytest.mark.parametrize("shape", ["disc", "channel"])
def test_a_level_behind_a_moving_front_is_where_the_1d_run_has_it(shape):
    flat = ff.Case(
        front=ff.Front(velocity="0.2*u + 1.5"),
        model=ff.Model(diffusivity=2, capacity=4),
        domain=ff.Domain(shape="circular" if shape == "disc" else "planar", front=5),
        initial=ff.Initial(density=4),
        track=ff.Track(level=3),
        time=ff.Time(end=1, save=[]),
    )
    keys = {"domain.shape": shape, "domain.width": 2 if shape == "channel" else None}
    found, expected = ff.solve(flat.updated(keys | {"track.outline": True})), ff.solve(flat).final
    assert found.final.level_position == approx(expected.level_position, rel=2e-4)
    assert found.final.level_speed == approx(expected.level_speed, abs=2e-3 * expected.speed)
    assert found.final.level_area + found.final.open_area == approx(found.final.area)


@pytest.mark.parametrize("quantity", ["open_area", "closing_time"])
def test_a_fit_sees_the_level(quantity):
    values = {"time": [3, 4, 7], "open_area": [open_area(3), open_area(4), 0]}
    if quantity == "closing_time":
        values = {"time": [7, 7], "closing_time": [CLOSING, CLOSING]}
    fit = {"fit.parameters": {"D": [5, 10]}, "fit.data": [{"values": values}]}
    likelihood = ff.Likelihood(hollow(stop__open_area=0, solver__tolerance=1e-3).updated(fit))
    right, wrong = (abs(likelihood.predict([D])[0] - values[quantity]).max() for D in (7, 7.5))
    assert right < 0.03 * wrong


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"track__level": None, "stop__open_area": 0}, "stop.open_area"),
        ({"track__outline": False, "stop__level_area": 3}, "track.outline"),
        ({"track__outline": "yes"}, "track.outline"),
        ({"stop__open_area": -1}, "stop.open_area"),
    ],
)
def test_a_rule_that_cannot_be_watched_is_refused(changes, key):
    with pytest.raises(ff.InputError) as refusal:
        hollow(**changes)
    assert refusal.value.key == key
