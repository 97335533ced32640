"""`freefront fit`: its files, its refusals, and going on after an interruption."""

import csv
import json
from pathlib import Path

import pytest
from fit_cases import TIMES, colony, measured
from pytest import approx

import freefront as ff
from freefront.fitting import prediction, tasks
from freefront.fitting.problem import FitProblem

CASE = """\
[parameters]
a = 0.03
r = 1
[model]
diffusivity = 150
reaction = "r*exp(-t/20)*u*(1 - u/800)"
[front]
velocity = "a*u - 4"
[domain]
shape = "circular"
front = 60
[initial]
file = "start.csv"
[time]
end = 8
[fit]
parameters = { r = [0.05, 5] }
starts = 1
[[fit.data]]
path = "radii.csv"
columns = { time = "Day", position = "R" }
where = { Line = "A" }
"""
COLUMNS = 'columns = { time = "Day", position = "R" }'


@pytest.fixture
def case(command):
    """Writes lab/case.toml, with some text replaced. Paths in it start from its own folder."""
    Path("lab").mkdir()
    data = measured(colony())
    rows = [f"A,{t},{r},{t - 1},1\n" for t, r in zip(data["time"], data["position"], strict=True)]
    Path("lab/radii.csv").write_text("".join(["Line,Day,R,Lag,One\nA,3,,0,1\nB,9,5,0,1\n", *rows]))
    Path("lab/start.csv").write_text("x,density\n0,300\n60,300\n")

    def write(old="", new="", name="lab/case.toml"):
        assert old in CASE
        Path(name).write_text(CASE.replace(old, new))
        return name

    return write


def results(folder):
    return {
        path.name: path.read_bytes()
        for path in Path(folder).glob("fit*")
        if path.suffix != ".jsonl"
    }


def test_a_fit_writes_a_case_that_runs_and_is_the_same_on_any_number_of_workers(command, case):
    done = command("fit", case(), "--workers", 2)
    assert done.status == 0, done.err
    summary = json.loads(Path("case-fit/fit.json").read_text())
    r = summary["parameters"]["r"]
    assert (summary["format"], summary["points"]) == (1, 15)
    assert summary["aic"] == approx(4 - 2 * summary["log_likelihood"])
    assert r["lower"] < r["estimate"] == approx(0.5, abs=0.03)
    assert "Skipped in fit.data, for a missing value: 1" in done.out
    assert command("fit", case(), "--workers", 1, "--out", "alone").status == 0
    assert results("alone") == results("case-fit")

    assert command("run", case()).status == 0
    Path("lab").rename("gone")
    with Path("case-fit/fit.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    final = ff.solve(ff.read_case("case-fit/fitted-case.toml")).final
    assert (float(last["time"]), float(last["fitted"])) == approx((8, final.position), rel=1e-6)


def test_the_example_finds_the_parameters_that_made_its_data(command):
    assert "freefront fit fitting.toml" in command("init", "fitting").out
    assert command("fit", "fitting.toml", "--workers", 1, "--set", "fit.starts=1").status == 0
    summary = json.loads(Path("fitting-fit/fit.json").read_text())
    for found, truth in zip(summary["parameters"].values(), (1.6, 0.5, 0.7), strict=True):
        assert truth / 2 < found["lower"] < truth < found["upper"] < 2 * truth
    assert (summary["sigma"], summary["warnings"]) == (approx(0.1, abs=0.03), [])
    assert summary["waves"][0]["speed"]["lower"] < 0.401435 < summary["waves"][0]["speed"]["upper"]


def test_an_interrupted_fit_goes_on_where_it_stopped(command, case, monkeypatch):
    fit = ("fit", case(), "--workers", 1)
    assert command(*fit, "--out", "whole").status == 0

    def profile(*_):
        raise KeyboardInterrupt

    def search(*_):
        raise AssertionError("searched again")

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "profile", profile)
        stopped = command(*fit)
    assert (stopped.status, "--resume" in stopped.err) == (130, True)
    assert "--resume" in command(*fit).err
    assert "another case" in command(*fit, "--resume", "--set", "parameters.a=0.031").err
    with Path("case-fit/fit-journal.jsonl").open("a") as journal:
        journal.write('["cut short by a ki')
    monkeypatch.setattr(tasks, "search", search)
    assert command(*fit, "--resume").status == 0
    assert results("case-fit") == results("whole")


def test_no_file_is_lost(command, case):
    fit = ("fit", case(), "--workers", 1, "--out", "lab")
    Path("lab/fit.csv").write_text("mine")
    assert "did not write it" in command(*fit, "--overwrite").err
    Path("lab/fit.csv").rename("lab/mine.csv")
    assert command(*fit).status == 0
    before = results("lab")
    assert "already holds fit.json" in command(*fit).err
    assert command(*fit, "--overwrite", "--set", "solver.petsc.ts_bdf_ordr=3").status == 2
    assert results("lab") == before
    Path("lab/fitted-case.toml").write_text("# edited\n" + before["fitted-case.toml"].decode())
    assert "has changed" in command(*fit, "--overwrite").err
    assert Path("lab/mine.csv").read_text() == "mine"


def test_cases_are_ranked_by_aic(command, case):
    wrong = case("a = 0.03", "a = 0.07", "lab/wrong.toml")
    done = command("fit", wrong, case(), "--workers", 1, "--out", "both")
    first, second = json.loads(Path("both/ranking.json").read_text())["cases"]
    assert (first["case"], second["case"]) == ("case", "wrong")
    assert second["aic"] == json.loads(Path("both/wrong/fit.json").read_text())["aic"]
    assert "clearly favour case" in done.out
    assert "misses the position" in done.err
    fewer = case('"A" }', '"A", Day = [2, 8] }', "lab/fewer.toml")
    assert "measurements differ" in command("fit", case(), fewer).err


def test_an_experiment_names_its_own_files_from_the_case_file(case):
    Path("lab/other.csv").write_text("x,density\n0,100\n60,100\n")
    for change in ('"initial.file" = "other.csv"', 'initial.file.path = "other.csv"'):
        likelihood = ff.Likelihood(ff.read_case(case("where", f"set = {{ {change} }}\nwhere")))
        exact = measured(colony(parameters__u0=100), noise=0)["position"]
        assert likelihood.predict([0.5])[0] == approx(exact, rel=1e-6)


def test_each_quantity_has_its_own_gaps_and_replicates(case):
    Path("lab/wide.csv").write_text("t,a,b,speed\n1,60,61,\n2,,70,5\n4,80,81,6\n")
    entry = 'path = "wide.csv"\ncolumns = { position = ["a", "b"], speed = "speed" }'
    position, speed = FitProblem.of(ff.read_case(case(CASE[CASE.index("path") :], entry))).series
    assert (position.time.tolist(), position.values.tolist()) == (
        [1, 4, 1, 2, 4],
        [60, 80, 61, 70, 81],
    )
    assert (speed.time.tolist(), speed.values.tolist()) == ([2, 4], [5, 6])


@pytest.mark.parametrize("heading", ["x", "Position"])
def test_a_profile_is_not_taken_for_a_front(case, heading):
    rows = "".join(f"{t},{x},300\n" for t in TIMES for x in (10, 20))
    Path("lab/profiles.csv").write_text(f"time,{heading},density\n{rows}")
    found = ff.read_case(case(CASE[CASE.index("path") :], 'path = "profiles.csv"'))
    if heading == "x":
        assert [series.kind for series in FitProblem.of(found).series] == ["density profile"]
    else:
        with pytest.raises(ff.InputError, match="front's position, or the x of a profile"):
            FitProblem.of(found)


REFUSALS = [
    ("{ r =", "{ R =", "fit.parameters.R: the case has no such parameter", "Did you mean 'r'"),
    ("[0.05, 5]", "[5, 0.05]", "fit.parameters.r: the bounds are reversed", "[0.05, 5]"),
    ("[0.05, 5]", "5", "fit.parameters.r: 5 is not two bounds", "r = ["),
    ("[0.05, 5]", "[0, inf]", "fit.parameters.r: inf is not a finite", "Give a finite"),
    ('"R"', '"Radius"', "radii.csv: it has no column 'Radius'", "Choose from"),
    ("position =", "positon =", "'positon' is not a quantity", "Did you mean 'position'"),
    ("position =", "mass_c =", "'mass_c' is not a quantity", "mass"),
    ('"A"', '"C"', "radii.csv: where fits no row", "holds A, B"),
    ('where = { Line = "A" }', "", "radii.csv: line 3: the time 9 is outside the run", "time.end"),
    ("end = 8", "start = 2\nend = 8", "line 4: the time 1 is outside the run", "time.start"),
    ('"R" }', '"R", sd = "Lag" }', "line 4: sd is missing or not positive", "Give one"),
    ('"R" }', '"R", x = "One" }', "only a density has a profile", "Remove x"),
    (
        COLUMNS,
        'columns = { x = "One", density = "R" }\nscale = { x = -1 }',
        "behind a wall",
        "[domain]",
    ),
    ('"R" }', '"Lag" }\nnoise = "lognormal"', "line 2: position is 0", 'noise = "normal"'),
    ("starts = 1", 'noise = "gauss"', "fit.noise: 'gauss' is not known", "lognormal"),
    ("starts = 1", "starts = 0", "fit.starts: 0 will not do", "whole number"),
    ("starts = 1", "strats = 1", "fit.strats: unknown key", "Did you mean 'starts'"),
    ("where", "wehre", "'wehre' is an unknown key", "Did you mean 'where'"),
    ("radii.csv", "radius.csv", "fit.data", "radius.csv"),
    ("where", "set = { domain.frnt = 3 }\nwhere", "fit.data.set: domain.frnt", "'front'"),
    ("where", 'set = { solver.petsc.ts_view = "ascii:x" }\nwhere', "ts_view", "may hold"),
    ("where", 'set = { "solver.petsc" = { ts_view = "ascii:x" } }\nwhere', "ts_view", "may hold"),
    (CASE[CASE.index("[fit]") :], "", "fit: is missing", "freefront init fitting"),
]


@pytest.mark.parametrize(
    ("old", "new", "fault", "fix"), REFUSALS, ids=[r[2][:30] for r in REFUSALS]
)
def test_bad_input_gets_one_message_before_any_solve(
    command, case, monkeypatch, old, new, fault, fix
):
    monkeypatch.setattr(prediction, "_integrate", None)
    done = command("fit", case(old, new), "--workers", 1)
    assert done.status == 2
    (message,) = done.err.splitlines()
    assert all(part in message for part in ("case.toml", fault, fix)), message
    assert not Path("case-fit").exists()
