"""Coupled laws in a channel, a disc and a ball, against exact solutions and the 1D run."""

import math
import subprocess
import sys

import numpy as np
import pytest
from cases import EXAMPLES, MPIEXEC
from pytest import approx
from scipy.special import erf, i0
from test_coupled import CASES, PRESSURE, assert_meets, solved

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.inputs.case.files import to_toml


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "domain"),
    [
        ("shared_food", {"shape": "disc"}),
        ("doses_and_a_cull", {"shape": "channel", "width": 1}),
        slow("stretched_tissue", {"shape": "channel", "width": 1}),
        slow("spheroid_by_integral", {"shape": "ball"}),
    ],
)
def test_a_reference_case_is_met(name, domain):
    case = CASES[name]["case"]
    result = solved(**case | {"domain": case["domain"] | domain})
    assert_meets(result, CASES[name]["rows"], 1e-4)
    assert result.history.mass_error.max() < 1e-12


def test_an_ellipse_that_grows_evenly_stays_an_ellipse():
    result = solved(
        species={"p": PRESSURE | {"reaction": 0.5}},
        front={"velocity": "-slope(p)"},
        variables={"spread": "integral(r^2*cos(2*theta))/integral(1)"},  # which is (a^2 - b^2)/4
        domain={"shape": "disc", "front": "2/sqrt(cos(theta)^2 + 4*sin(theta)^2)"},
        time={"end": 2, "save": [1]},
    )
    assert [o.x.max() ** 2 - o.y.max() ** 2 for o in result.outlines] == approx([3] * 3, rel=1e-4)
    assert result.variables["spread"] == approx(0.75, rel=1e-4)
    assert result.history.area == approx(2 * math.pi * np.exp(result.history.time / 2), rel=1e-4)
    perimeter = result.history.perimeter[0]
    assert result.history.speed[0] == approx(math.pi / perimeter, rel=1e-4)


def tumour(shape, front, mu, rest, tension, **tables):
    pressure = {"reaction": f"{mu}*(c - {rest})", "front_density": f"{tension}*curvature"}
    return solved(
        species={
            "c": {"steady": True, "reaction": "-c", "front_density": 1},
            "p": PRESSURE | pressure,
        },
        front={"velocity": "-slope(p)"},
        domain={"shape": shape, "front": front},
        time={"end": 2, "save": [1]},
        **tables,
    )


# The radii at rest, and the rates, are from Bessel functions.
@pytest.mark.parametrize(("mode", "rate"), [(2, 0.0757852131), (4, -0.1793229686)])
def test_a_ripple_on_a_round_tumour_grows_at_its_rate(mode, rate):
    radius = 3.8020147230041315
    variables = {"starved": f"integral(c < {i0(2) / i0(radius)})"}
    result = tumour(
        "disc", f"{radius} + 0.001*cos({mode}*theta)", 1, 0.45, 0.4, variables=variables
    )
    heights = [np.ptp(np.hypot(outline.x, outline.y)) for outline in result.outlines]
    assert np.diff(np.log(heights)) == approx([rate] * 2, rel=1e-3)
    assert result.variables["starved"] == approx(4 * math.pi, rel=1e-4)


@pytest.mark.slow
def test_a_ripple_on_a_spherical_tumour_grows_at_its_rate():
    variables = {"ripple": "integral(3*cos(theta)^2 - 1)"}
    front = "3.6294099359559975 + 0.001*(3*cos(theta)^2 - 1)"
    result = tumour("ball", front, 2, 0.6, 0.5, variables=variables)
    assert math.log(result.final.ripple / result.at(1).ripple) == approx(0.0818101421, rel=3e-3)


def test_a_vector_drift_carries_a_colony_unchanged():
    """Its front moves with the current, whose part along the normal it reads from a plane."""
    result = solved(
        species={
            "u": {"diffusivity": 2, "drift": [0.3, "-0.8*t"], "initial": 5},
            "a": PRESSURE | {"front_density": "r*(0.3*cos(theta) - 0.8*t*sin(theta))"},
        },
        front={"velocity": "slope(a)"},
        variables={
            "cx": "integral(r*cos(theta))/integral(1)",
            "cy": "integral(r*sin(theta))/integral(1)",
        },
        domain={"shape": "disc", "front": 2},
        time={"end": 1},
    )
    assert (result.final.cx, result.final.cy) == approx((0.3, -0.4), abs=1e-4)
    assert (result.final.peak_density, result.final.density) == approx((5, 5), rel=3e-4)


CUT = {
    "species": {
        "u": {"reaction": 0, "initial": 2},
        "c": {"steady": True, "reaction": "-c", "front_density": "tank"},
    },
    "variables": {
        "tank": {"initial": 1, "rate": "0.1*outflow(c) + 0.01*integral(u)"},
        "total": "integral(u)",
    },
    "events": [
        {"times": [1], "set": {"u": "u*(y > 2)"}},
        {"when": "tank > 1.2", "set": {"tank": "tank - 0.1"}},
    ],
    "domain": {"shape": "channel", "front": 2, "width": 6},
    "time": {"end": 1.25, "save": [1]},
}


def assert_is_cut(result):
    """The tank obeys s' = 0.24 - 0.1 tanh(2) s until the cut, which takes a third of u."""
    y, k = np.array([1.0, 1.8, 2.5]), 0.1 * math.tanh(2)
    assert result.density(x=1, y=y, t=1.25) == approx(2 + erf(y - 2) - erf(y + 2), abs=2e-3)
    assert (result.at(1).total, result.final.total) == approx((24, 16), rel=1e-4)
    assert result.at(1).tank == approx(0.24 / k + (1 - 0.24 / k) * math.exp(-k), rel=1e-4)
    assert [event for _, event in result.events] == [1]
    assert result.history.mass_error.max() < 1e-12


def test_an_event_cuts_a_channel_and_a_resumed_run_does_not_lose_it(tmp_path):
    case = from_tables(CUT)
    ff.solve(case.updated({"time.end": 1}), tmp_path / "out")
    assert_is_cut(ff.solve(case, tmp_path / "out", resume=True))


def test_two_ranks_share_the_scalars_and_the_events(tmp_path):
    (tmp_path / "cut.toml").write_text(to_toml(CUT))
    command = [
        MPIEXEC,
        "-n",
        "2",
        sys.executable,
        "-m",
        "freefront",
        "run",
        "cut.toml",
        "--out",
        "out",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=300, capture_output=True)
    assert_is_cut(ff.load(tmp_path / "out"))


@pytest.mark.slow
def test_the_lobed_tumour_grows_as_its_sources_say():
    """Its area changes at the rate of the integral of mitosis less apoptosis."""
    changes = {"variables.made": {"initial": 0, "rate": "integral(nutrient - 0.45)"}}
    result = ff.solve(ff.read_case(EXAMPLES / "lobed-tumour.toml", changes))
    assert result.history.area - result.history.area[0] == approx(
        result.variables["made"], abs=5e-3
    )
    first, last = (np.hypot(o.x, o.y) for o in (result.outlines[0], result.outlines[-1]))
    assert np.ptp(last) > 2 * np.ptp(first)
