"""`freefront compare` reports the user's error, and none of its own."""

import numpy as np
import pytest
from cases import REFERENCE, linear, reference_case
from scipy.io import savemat

import freefront as ff
from freefront.checks import compare as comparing
from freefront.checks.compare import compare
from freefront.checks.differences.solve import solve_on_grid
from freefront.cli import main

ROWS = REFERENCE["cases"]["planar_receding"]["rows"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run that saved none of the times that the files below hold."""
    path = tmp_path_factory.mktemp("compare") / "run"
    ff.solve(reference_case("planar_receding").updated({"time.save": [7]}), path)
    return path


@pytest.fixture(scope="module")
def run(folder):
    return ff.load(folder)


@pytest.fixture(scope="module")
def travelling():
    """A run that starts on its wave, and the exact density at any x and t."""
    result = ff.solve(linear(-0.3, -0.2, front=60, end=10, initial__wave="slowest"))
    (wave,) = result.waves
    return result, lambda x, t: wave.profile(x - 60 - wave.speed * t)


def written(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def largest(comparison):
    return {each.quantity: (each.theirs - each.ours)[each.worst] for each in comparison.differences}


@pytest.mark.parametrize(
    "header", ["time,position", "t (h),L(t)", "Zeit,Ort", "", "t,L_matlab", "Day,Wound edge"]
)
def test_exact_positions_at_other_times_show_no_difference(run, tmp_path, header):
    path = written(tmp_path / "front.csv", header, [(row["t"], row["L"]) for row in ROWS[::-1]])
    assert largest(compare(run, path)) == {"front position": pytest.approx(0, abs=1e-6)}


def test_an_error_is_found_at_its_time(run, tmp_path):
    rows = [(r["u_front"], r["L"] + 1e-3 * (r["t"] == 10), r["t"]) for r in ROWS]
    comparison = compare(run, written(tmp_path / "front.csv", "front density,front,time", rows))
    expected = {"front position": 1e-3, "front density": 0}
    assert largest(comparison) == pytest.approx(expected, abs=1e-6)
    position = comparison.differences[0]
    assert position.times[position.worst] == 10
    assert 0 < position.our_error.max() < 1e-6


@pytest.mark.parametrize("header", ["time,x,density", ""])
def test_exact_profiles_at_other_points_show_no_difference(travelling, tmp_path, header):
    run, exact = travelling
    rows = [(t, x, exact(x, t)) for t in (0, 1.37, 9.1) for x in np.arange(0, 60 - 0.75 * t, 0.013)]
    comparison = compare(run, written(tmp_path / "profiles.csv", header, rows))
    assert largest(comparison) == {"profile": pytest.approx(0, abs=1e-6)}
    assert comparison.differences[0].times.tolist() == [0, 1.37, 9.1]


@pytest.mark.parametrize("header", ["x,t=1.5,t = 8", "x,1.5,8", "x (mm),u(t=1.5),u(t=8)"])
def test_profiles_may_stand_side_by_side(travelling, tmp_path, header):
    run, exact = travelling
    rows = [(x, exact(x, 1.5), exact(x, 8) + 0.01 if x < 54 else "") for x in np.arange(0, 58, 0.7)]
    (profile,) = compare(run, written(tmp_path / "profiles.csv", header, rows)).differences
    assert profile.times.tolist() == [1.5, 8]
    assert profile.theirs - profile.ours == pytest.approx([0, 0.01], abs=1e-6)


def test_side_by_side_columns_may_come_in_any_order(travelling, tmp_path):
    run, exact = travelling
    rows = [(exact(x, 8), "ok", x, exact(x, 2)) for x in range(54)]
    (profile,) = compare(run, written(tmp_path / "wide.csv", "t=8,note,x,t=2", rows)).differences
    assert profile.times.tolist() == [2, 8]
    assert profile.theirs == pytest.approx(profile.ours, abs=1e-6)


@pytest.mark.parametrize("heading", ["front speed", "Velocity (um/h)", "dL/dt"])
def test_a_speed_is_compared_with_the_speed(travelling, tmp_path, heading):
    run, _ = travelling
    rows = [(t, run.waves[0].speed + 0.01) for t in (1, 2, 4)]
    comparison = compare(run, written(tmp_path / "speed.csv", f"time,{heading}", rows))
    assert largest(comparison) == {"front speed": pytest.approx(0.01, abs=1e-6)}


@pytest.mark.parametrize("header", ["time,radius", "t,x", "", "day,radius,replicate"])
def test_replicates_of_the_front_are_each_compared(run, tmp_path, header):
    rows = [(r["t"], r["L"] + e, n) for r in ROWS for n, e in enumerate((0.3, -0.4, np.nan))]
    rows = [row[: max(2, header.count(",") + 1)] for row in rows]
    comparison = compare(run, written(tmp_path / "replicates.csv", header, rows))
    (position,) = comparison.differences
    assert position.theirs - position.ours == pytest.approx([0.3, -0.4] * len(ROWS), abs=1e-6)
    assert position.typical == pytest.approx(0.125**0.5, abs=1e-6)
    assert f"missing value: {len(ROWS)} of" in comparison.reading[1]


def test_a_gap_in_one_quantity_keeps_the_others(run, tmp_path):
    rows = [(r["t"], r["L"], r["u_front"] if r["t"] == 10 else "") for r in ROWS]
    position, density = compare(run, written(tmp_path / "a.csv", "t,L,u", rows)).differences
    assert (len(position.times), density.times.tolist()) == (len(ROWS), [10])


def test_flags_say_how_to_read_a_table(folder, tmp_path, command):
    rows = [("a", r["t"] * 60, 2 * r["L"] + 1, 2 * r["L"] - 1) for r in ROWS]
    path = written(tmp_path / "a.csv", 'line,"Age, min",D1,D2', [*rows, ("b", 60, "dead", 0)])
    flags = ["--columns", "time=Age, min,position=[D1,D2]", "--scale", "time=1/60,position=.5"]
    done = command("compare", folder, path, *flags, "--where", "line=a", "--where", "2=0..600")
    kept = sum(row["t"] <= 10 for row in ROWS)
    assert f"position from 'D1' and 'D2' times 0.5, in {kept} of" in " ".join(done.out.split())
    assert done.out.split("\nfront position")[1].split()[5] == "5.00e-01"
    assert "--columns time=" in command("compare", folder, path).err


def test_a_runs_own_front_file_is_read(folder, run):
    found = largest(compare(run, {"path": folder / "front.csv", "where": {"time": [0, 0.01]}}))
    assert list(found) == ["front position", "front density", "front speed"]
    columns = {"mass": "mass"}
    given = {"path": folder / "front.csv", "where": {"time": 7}, "columns": columns}
    assert largest(compare(run, given)) == {"mass": pytest.approx(0, abs=1e-4)}


def test_what_is_assumed_or_left_out_is_said(travelling, tmp_path, monkeypatch):
    run, exact = travelling
    lone = compare(run, written(tmp_path / "a.csv", "x,u", [(50, exact(50, 10)), (55, 0)]))
    assert "t = 10" in lone.kind and "1 of your points" in lone.notes[0]
    assert largest(lone)["profile"] == pytest.approx(0, abs=1e-6)
    monkeypatch.setattr(comparing, "MOST_TIMES", 4)
    long = compare(run, written(tmp_path / "b.csv", "t,L", [(t, 60) for t in range(14)]))
    assert "3 of your times" in long.notes[0] and "Of 11 times, 4" in long.notes[1]


@pytest.mark.parametrize("rule", [{"stop__front_position": 4}, {}])
def test_a_run_that_ended_early_is_compared_up_to_there(tmp_path, rule):
    run = ff.solve(linear(0, -1, front=5, **rule))
    rows = [(t, 5 - t) for t in (0.3, run.final.time, 7)]
    comparison = compare(run, written(tmp_path / "front.csv", "t,L", rows))
    assert largest(comparison)["front position"] == pytest.approx(0, abs=1e-8)
    assert str(run.outcome) in comparison.notes[0]


def test_the_papers_matlab_file_shows_the_error_of_its_grid(folder, run, tmp_path, capsys):
    problem = reference_case("planar_receding").problem
    grid = solve_on_grid(problem, 500, 1e-8, 1e-6)
    sol = [np.append(np.full(500, 0.5), 100)]
    sol += [np.append(profile.density, profile.x[-1]) for profile in grid.profiles]
    variables = {"t": [0, *problem.times], "rho": np.linspace(0, 1, 500), "sol": np.array(sol)}
    savemat(tmp_path / "theirs.mat", variables, oned_as="column", do_compression=True)
    error = grid.readings[-1].position - ROWS[-1]["L"]
    found = largest(compare(run, tmp_path / "theirs.mat"))
    assert list(found) == ["front position", "front density", "profile"]
    assert found["front position"] == pytest.approx(error, abs=1e-6)
    assert main(["compare", str(folder), str(tmp_path / "theirs.mat")]) == 0
    assert f"{error:+.2e}" in capsys.readouterr().out
    assert (folder / "compare.png").read_bytes().startswith(b"\x89PNG")


GOOD = {"t": [0, 1], "rho": [0, 0.5, 1], "sol": [[0.5, 0.5, 0.5, 100], [1, 1, 1, 99]]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"t": [0, 1], "rho": [0, 1]}, "sol: is missing"),
        (GOOD | {"t": [0, 1, 2]}, "sol: is 2 x 4 and should be 3 x 4"),
        (GOOD | {"rho": [0, 50, 100]}, "rho: does not rise from 0 to 1"),
        (GOOD | {"t": "now"}, "t: is not an array of real numbers"),
        (GOOD | {"t": [70, 80]}, "all lie outside the run's"),
        (GOOD | {"sol": [[0.5, 0.5, 0.5, 100], [1, np.nan, 1, 99]]}, "not finite at t = 1"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (b"# Created by Octave\n" * 20, "-v7"),
        (b"", "not a readable MATLAB file"),
    ],
)
def test_a_bad_matlab_file_is_refused_with_its_cause(run, tmp_path, content, cause):
    path = tmp_path / "theirs.mat"
    path.write_bytes(content) if isinstance(content, bytes) else savemat(path, content)
    with pytest.raises(ff.InputError, match=rf"theirs\.mat: .*{cause}"):
        compare(run, path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,density\n1,2\n2,3", "Head the ones to use: time, position"),
        ("time,mass\n1,2\n2,3", "Head the ones to use: time, position"),
        ("1,2,3\n2,3,4", "no header"),
        ("Time (h),Wound area (\u00b5m\u00b2)\n0,25\n2,27", "'Wound area .*' is another quantity"),
        ("day,diameter\n0,50\n2,54", "'diameter' is another quantity. Halve"),
        ("Zeit,Durchmesser\n0,50\n2,54", "none is clearly time or position"),
        ("time,front roughness\n0,5\n2,5", "none is clearly position"),
        ("time,edge length\n0,5\n2,5", "none is clearly position"),
        ("time,fluorescence\n0,50\n2,54", "none is clearly position"),
        ("time,radius error\n0,5\n2,5", "'radius error' is another quantity"),
        ("t,R^2\n0,5\n2,5", "another quantity"),
        ("t,position,cells\n1,0,5\n1,9,4\n2,0,5\n2,9,4", "profiles, or replicates"),
        ("t,radius,density\n1,90,5\n1,91,4\n9,80,5\n9,81,4", "profiles, or replicates"),
        ("t,x,cells,sd\n1,0,5,1\n1,9,4,1\n2,0,5,1\n2,9,4,1", "none is clearly density"),
        ("day,radius\n2024-03-01,5,\n2024-03-02,6", "date"),
        ("t,x,u\n1,500,1\n1,600,1", "none of its points"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(run, tmp_path, text, cause):
    with pytest.raises(ff.InputError, match=rf"theirs\.csv: .*{cause}"):
        compare(run, written(tmp_path / "theirs.csv", text, []))
