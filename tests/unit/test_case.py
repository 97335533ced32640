"""Case files as people write them, and bad ones."""

import math
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, linear
from pytest import approx

import freefront as ff

TEXT = (EXAMPLES / "invading.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("velocity =", "velocty =", ["front.velocty", "Did you mean 'velocity'"]),
        ("[domain]", "[domian]", ["domian", "Did you mean 'domain'"]),
        ("[time]\n", "", ["initial.end", "belongs under [time]"]),
        ("[parameters]", "", ["alpha", "[parameters]"]),
        ("alpha*u + beta", "alpha*u + bta", ["front.velocity", "'bta'", "'beta'"]),
        ("alpha*u + beta", "2u", ["front.velocity", "*"]),
        ("alpha*u + beta", "__import__('os')", ["front.velocity", "unknown function"]),
        ("alpha*u + beta", "1/(u - 0.5)", ["front.velocity", "finite"]),
        ('"alpha*u + beta"', "alpha*u + beta", ["line 8", "quotes"]),
        ("alpha = 0.5", "alpha = 0,5", ["line 4", "point"]),
        ("front = 25", "front = 1,000", ["line", "thousands separator"]),
        ("front = 25", "front = 12,500.5  # um", ["thousands separator"]),
        ("front = 25", "front = 1 000", ["thousands separator"]),
        ("front = 25", "front = 25 um", ["units"]),
        ("end = 60", "end = 60\nsave = [500, 1,000]", ["thousands separator"]),
        ("end = 60", "end = 60\nsave = 0:1:5", ["range", "save_every"]),
        ("end = 60", "end = 60\nsave = [0:.5:5]", ["range", "save_every"]),
        ("end = 60", "end = 60\nsave = linspace(0, 5, 6)", ["range", "save_every"]),
        ("[2, 10, 20, 30, 40, 50]", '"0:5"', ["time.save", "range", "save_every"]),
        ("end = 60", "end = 60\nsave = [.5 1.5]", ["commas"]),
        ("density = 0.5", "density = 0.5 % start", ["comment with #"]),
        ("density = 0.5", 'density = "x/25" % at 10:30', ["comment with #"]),
        ("density = 0.5", "density = 50%", ["percentage"]),
        ("density = 0.5", "density = 0.5;  # start", ["semicolon"]),
        ("alpha = 0.5", "alpha = \u03b2", ["quotes"]),
        ("alpha = 0.5", "alpha = nan", ["parameters.alpha", "finite"]),
        ("alpha = 0.5", "alpha = true", ["parameters.alpha", "not a number"]),
        ("alpha = 0.5", "alpha = 1" + "0" * 400, ["parameters.alpha", "finite"]),
        ("alpha = 0.5", "alpha = " + "[" * 10_000, ["too deeply"]),
        ("alpha = 0.5", "u = 0.5", ["parameters.u", "Rename"]),
        ("front = 25", "front = -25", ["domain.front", "positive"]),
        ("front = 25", "front = 25\nwall = 25", ["domain.front", "wall"]),
        ("front = 25", 'front = 25\nshape = "circle"', ["domain.shape", "'circular'"]),
        ("density = 0.5", "density = -0.5", ["initial.density", "negative"]),
        ("density = 0.5", 'density = "1 - x/20"', ["initial.density", "x = 25"]),
        ("density = 0.5", 'density = "log(x - 1)"', ["initial.density", "finite"]),
        ("density = 0.5", 'file = "gone.csv"', ["initial.file", "gone.csv"]),
        ("density = 0.5", 'density = 1\nwave = "slowest"', ["initial", "both"]),
        ("end = 60", "end = inf", ["time.end", "finite"]),
        ("end = 60", "end = 60\nsave_every = 1e-9", ["time.save_every", "10,000"]),
        ("[front]", "[model]\ndiffusivity = 0\n[front]", ["model.diffusivity", "positive"]),
        ("[front]", '[model]\ndiffusivity = "u - 1"\n[front]', ["model.diffusivity", "u = 0.5"]),
        ("[front]", "[model]\nreaction = 0\ncapacity = 2\n[front]", ["model.reaction", "Remove"]),
        ("[front]", "[solver]\ntolerance = 1e-20\n[front]", ["solver.tolerance", "1e-12"]),
        ("[front]", "[stop]\nfront_position = -1\n[front]", ["stop.front_position", "wall"]),
        ("[front]", "[front]\nkappa = 1", ["front.kappa", "stefan"]),
        ('velocity = "alpha*u + beta"', 'condition = "Stefan"\nkappa = -2', ["no solution"]),
        ("[parameters]", "format = 2\n[parameters]", ["format", "Upgrade"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_input_gets_one_message_before_any_solve(command, old, new, named):
    assert old in TEXT
    Path("bad.toml").write_text(TEXT.replace(old, new))
    done = command("run", "bad.toml", "--out", "out")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    for words in ("bad.toml", *named):
        assert words in done.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["missing.toml"], "missing.toml"),
        (["."], "folder"),
        (["invading.toml", "--set", "parameters.alhpa=1"], "Did you mean 'alpha'"),
        (["invading.toml", "--set", "alpha=1"], "parameters.alpha"),
        (["invading.toml", "--set", "time.end"], "no value"),
        (["invading.toml", "--set", "solver.petsc.ts_bdf_ordr=2"], "solver.petsc.ts_bdf_ordr"),
        (["invading.toml", "--set", "solver.petsc.pc_type=nonsense"], "nonsense"),
        (
            ["invading.toml", "--set", "parameters.beta=3", "--set", "initial.wave=slowest"],
            "no trav",
        ),
        (["invading.toml", "--out", "invading.toml"], "folder"),
    ],
)
def test_bad_arguments(command, arguments, named):
    done = command("run", *arguments)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert named in done.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_case_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "case.toml"
    path.write_bytes(("# in \u00b5m\n" + TEXT).replace("\n", newline).encode(encoding))
    assert ff.read_case(path) == ff.read_case(EXAMPLES / "invading.toml")


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        (".5", 0.5),
        ("-.5", -0.5),
        ("2.", 2),
        ("2.e-1", 0.2),
        ("\u22120.5", -0.5),
        ("1e\u22121", 0.1),
    ],
)
def test_numbers_and_names_are_read_as_they_are_typed(tmp_path, typed, value):
    text = TEXT.replace("alpha = 0.5", f"alpha = {typed}  # it's not .25").replace(
        "alpha", "\u03b1"
    )
    text = text.replace("[2, 10, 20, 30, 40, 50]", "[.5,1.,\n  2.5]")
    (tmp_path / "case.toml").write_text(text.replace("beta = ", "\u03b2_1 = 1\nbeta = "))
    case = ff.read_case(tmp_path / "case.toml")
    assert case.problem.equations.front.velocity(2.0) == 2 * value + 1
    assert (case.time.save, case.front.velocity) == ([0.5, 1, 2.5], "\u03b1*u + beta")


def test_mending_numbers_leaves_quoted_text_alone(tmp_path):
    (tmp_path / "a .5 \u03b1 = 1.csv").write_text("0,1\n25,1\n")
    text = TEXT.replace("density = 0.5", "file = 'a .5 \u03b1 = 1.csv'").replace("= 0.5", "= .5")
    (tmp_path / "case.toml").write_text(text)
    assert ff.read_case(tmp_path / "case.toml").parameters["alpha"] == 0.5


def test_paths_are_relative_to_the_case_file_and_results_keep_a_copy(command):
    Path("study/data").mkdir(parents=True)
    data = Path("study/data/start.csv")
    data.write_text("x;density\n25;0,2\n0;0,7\n10;0,5\n")
    Path("study/case.toml").write_text(TEXT.replace("density = 0.5", r"file = 'data\start.csv'"))
    assert command("run", "study/case.toml", "--out", "out", "--set", "time.end=1").status == 0
    data.unlink()
    start = ff.load("out").profiles[0]
    assert np.interp([0, 10, 25], start.x, start.density) == approx([0.7, 0.5, 0.2])


def test_a_profile_must_cover_the_region(tmp_path):
    (tmp_path / "short.csv").write_text("0,1\n20,1\n")
    with pytest.raises(ff.InputError, match=r"from 0 to 20.*between 0 and 25"):
        linear(initial__file=tmp_path / "short.csv")


def test_set_takes_numbers_formulas_lists_and_removals(command):
    settings = ["front.velocity=0.1*u^2", "time.save=[0.5, 1]", "time.end=2", "domain.front=2*pi"]
    assert command("run", "invading.toml", *(f"--set={s}" for s in settings)).status == 0
    result = ff.load("invading-results")
    assert result.saved_times == (0, 0.5, 1, 2)
    assert result.at(0)[1:4] == approx((2 * math.pi, 0.5, 0.025))


def test_parameters_may_be_formulas_and_be_called_lambda():
    case = ff.Case(
        parameters={"lambda": 2, "K": "lambda^2"},
        model=ff.Model(reaction="lambda*u*(1 - u/K)"),
        front=ff.Front(velocity=1),
        domain=ff.Domain(front="K"),
        initial=ff.Initial(density=1),
        time=ff.Time(end=1),
    )
    assert case.problem.equations.reaction(1.0) == 1.5
    assert (case.problem.region.front, case.problem.level) == approx((4, 2))


@pytest.mark.parametrize("name", ["e", "erf", "erfc", "heaviside", "\u03c0", "and"])
def test_a_parameter_keeps_a_name_that_formulas_also_know(name):
    case = linear(front__velocity=f"{name}*u + erf(0)", **{f"parameters__{name}": 3})
    assert case.problem.equations.front.velocity(2.0) == 6


def test_error_functions_and_steps_are_solved_with():
    # The first term is 0.2 only if erfc keeps its digits far into the tail.
    law = f"0.2*erfc(9 + 0*u)/{math.erfc(9)} + erf(u) + erfc(2*u)*heaviside(u)*(0 < u < 9 | u > 20)"
    final = ff.solve(linear(front__velocity=law, end=0.5)).final
    assert final.speed == approx(0.2 + math.erf(final.density) + math.erfc(2 * final.density))


def test_a_law_that_cannot_be_compiled_says_how_to_write_it():
    with pytest.raises(ff.InputError, match=r"front\.velocity.*np\.exp"):
        linear(front__velocity=lambda u: math.exp(u))
