"""Warnings about a case that is valid, but probably not what was meant."""

from pathlib import Path

import pytest
from cases import EXAMPLES, linear

import freefront as ff
from freefront.inputs.case.advice import case_warnings, sweep_warnings


def said(done):
    return " ".join((done.out + done.err).split())


def test_a_parameter_that_nothing_uses_is_pointed_to_its_key(command):
    text = Path("invading.toml").read_text()
    Path("a.toml").write_text(text.replace("[parameters]", "[parameters]\nD = 5\nr = 0.05\nK = 2"))
    done = command("run", "a.toml", "--set", "time.end=0.1")
    assert done.status == 0 and "Nothing uses the parameters D, r, K" in said(done)
    assert 'diffusivity = "D", growth_rate = "r", capacity = "K" under [model]' in said(done)
    assert len(ff.load("a-results").warnings) == 1


def with_parameters(parameters, **changes):
    case = linear()
    sections = {name: getattr(case, name) for name in ("front", "domain", "initial", "time")}
    return ff.Case(parameters={**case.parameters, **parameters}, **sections).updated(changes)


@pytest.mark.parametrize(
    ("parameters", "changes", "idle"),
    [
        ({"a": 1, "b": "2*a"}, {"time.save": [1, "b"]}, None),
        ({"a": 1, "b": "2*a"}, {}, "a, b"),
        ({"e": 1, "planar": 2}, {"time.end": "1e2"}, "e, planar"),
        ({"\u03bc": 1}, {"model.diffusivity": "\u00b5\u00b2"}, None),
        ({}, {"front.velocity": lambda u: u}, "alpha, beta"),
    ],
)
def test_use_is_followed_through_formulas(parameters, changes, idle):
    found = [
        text.partition(".")[0] for text in case_warnings(with_parameters(parameters, **changes))
    ]
    assert found == ([f"Nothing uses the parameters {idle}"] if idle else [])


@pytest.mark.parametrize(
    ("shape", "density", "warned"),
    [("circular", "exp(-r^2)", True), ("planar", "exp(-r^2)", False), ("circular", "x", False)],
)
def test_r_as_a_parameter_is_not_the_radius(shape, density, warned):
    changes = {"model.growth_rate": "r", "domain.shape": shape, "initial.density": density}
    found = list(case_warnings(with_parameters({"r": 0.05}, **changes)))
    assert ["not the radius" in text for text in found] == [True] * warned


def test_a_sweep_of_an_idle_parameter_warns_before_it_starts(command):
    text = Path("invading.toml").read_text()
    Path("a.toml").write_text(text.replace("[parameters]", "[parameters]\nD = 5"))
    with pytest.warns(RuntimeWarning, match=r"sweep varies D, but nothing uses it.*\[model\]"):
        command("sweep", "a.toml", "--vary=parameters.D=1,2", "--set=time.end=0.1", "--workers=1")


def test_a_parameter_that_only_some_points_use_is_not_idle():
    points = [{"model.diffusivity": 1}, {"model.diffusivity": "D"}]
    assert sweep_warnings(with_parameters({"D": 5}), points) == []


def test_skipped_rows_are_warned_of(tmp_path):
    (tmp_path / "a.csv").write_text("x,u\n0,1\n5,NaN\n9,\n25,1\n")
    (warning,) = case_warnings(linear(initial__file=tmp_path / "a.csv"))
    assert "initial.file" in warning and "2 of its measurements" in warning


def test_no_example_needs_a_warning():
    found = {path.name: [*case_warnings(ff.read_case(path))] for path in EXAMPLES.glob("*.toml")}
    assert found and not any(found.values()), found
