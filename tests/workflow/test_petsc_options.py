"""A case file, or a result that someone sent, can run nothing and overwrite nothing."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from cases import FREEFRONT, ROOT, linear

import freefront as ff

SCRIPT = "open('ran', 'w').close()\ndef monitor(*_): pass\n"
SHORT = ("--set", "time.end=0.1")


def with_options(lines, name="invading.toml"):
    Path("notes.py").write_text(SCRIPT)
    Path("thesis.txt").write_text("mine")
    with Path(name).open("a") as file:
        file.write(f"\n[solver.petsc]\n{lines}\n")


def assert_unharmed():
    assert not Path("ran").exists() and Path("thesis.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "line",
    [
        'ts_monitor_python = "notes.py:monitor"',
        '"-SNES_Monitor_Python" = "notes.py:monitor"',
        'ts_monitor = "ascii:thesis.txt"',
        'snes_view = ":thesis.txt"',
        'ksp_view_mat = "binary"',
        'snes_linesearch_monitor = "ascii:thesis.txt:default"',
        'sub_ksp_converged_reason = ":thesis.txt"',
        'pc_type = "python"',
        'ts_monitor_solution_vtk = "thesis.txt"',
        "mat_mumps_icntl_3 = 7",
        "mat_mumps_icntl_22 = 1",
        "pc_mg_dump_binary = true",
    ],
)
def test_a_case_file_is_refused_if_an_option_could_touch_a_file(command, line):
    with_options(line)
    with pytest.raises(ff.InputError, match=r"invading\.toml: solver\.petsc\..*--set"):
        ff.read_case("invading.toml")
    for words in (["run"], ["check"], ["sweep", "--vary", "parameters.alpha=0,1"]):
        assert command(*words, "invading.toml", *SHORT).status == 2
    assert_unharmed()


def test_a_list_of_pairs_is_no_way_round(command):
    with Path("invading.toml").open("a") as file:
        file.write('[solver]\npetsc = [["ts_monitor", "ascii:thesis.txt"]]')
    with pytest.raises(ff.InputError, match="must be a table"):
        ff.read_case("invading.toml", {"solver.petsc.ts_bdf_order": 2})


def test_harmless_options_work_from_a_file_and_are_saved(command):
    options = """
        ts_bdf_order = 3
        ts_adapt_clip = "0.1,1.4"
        snes_linesearch_type = "bt"
        snes_monitor = false
        ksp_monitor = "true"
        ksp_converged_reason = "ascii:stdout"
        ksp_view = "::ascii_info"
        ksp_type = "gmres"
        ksp_rtol = 1e-9
        pc_type = "bjacobi"
        sub_pc_type = "lu"
        sub_pc_factor_mat_solver_type = "mumps"
        sub_mat_mumps_icntl_14 = 50
    """
    with_options(options)
    before = {path.name for path in Path().iterdir()}
    done = subprocess.run([FREEFRONT, "run", "invading.toml", *SHORT], capture_output=True)
    assert done.returncode == 0 and b"Warning" not in done.stderr, done.stderr
    assert b"KSP Residual norm" in done.stdout and b"SNES Function norm" not in done.stdout
    assert {path.name for path in Path().iterdir()} == before | {"invading-results"}
    assert ff.load("invading-results").case.solver.petsc == tomllib.loads(options)


def test_the_users_own_options_work_and_are_not_saved(command):
    own = ["--set", "solver.petsc.ts_monitor=ascii:log.txt", "--set", "solver.petsc.snes_max_it=9"]
    with_options('ts_monitor = "ascii:thesis.txt"')
    assert command("run", "invading.toml", "--out", "out", *SHORT, *own).status == 0
    assert "TS dt" in Path("log.txt").read_text()
    assert "ts_monitor" not in Path("out/resolved-case.toml").read_text()
    assert ff.load("out").case.solver.petsc == {"snes_max_it": 9}
    assert_unharmed()


def test_a_saved_result_with_such_an_option_opens_and_resumes_without_it(command):
    shutil.copytree(ROOT / "tests/formats/1/planar", "sent")
    with_options('ts_monitor_python = "notes.py:monitor"', "sent/resolved-case.toml")
    with pytest.warns(RuntimeWarning, match="ts_monitor_python.*left out"):
        end = ff.load("sent").final.time + 0.1
        assert command("plot", "sent").status == 0
        arguments = ["--out", "sent", "--resume", "--set", f"time.end={end}"]
        assert command("run", "sent/resolved-case.toml", *arguments).status == 0
    assert ff.load("sent").final.time == end
    assert_unharmed()


def test_no_rc_file_is_read(command, monkeypatch, tmp_path):
    with_options("")
    monkeypatch.setenv("FREEFRONT_CACHE", str(compiled_forms()))
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("petscrc", ".petscrc"):
        Path(name).write_text("-log_view :thesis.txt\n-freefront0_ts_monitor_python notes.py\n")
    subprocess.run([FREEFRONT, "run", "invading.toml", *SHORT], capture_output=True, check=True)
    assert_unharmed()


def compiled_forms():
    from freefront.parallel import start_petsc

    start_petsc()
    from freefront.fem.solve.compiling import cache_folder

    return cache_folder()


@pytest.mark.parametrize("name", ["snes_rtol", "ts_atol", "ts_max_steps", "ksp_rtol"])
def test_an_option_that_does_nothing_says_so(name):
    with pytest.warns(RuntimeWarning, match=f"{name} has no effect"):
        result = ff.solve(linear(end=0.1, solver__petsc={name: 1}))
    assert result.final[:5] == ff.solve(linear(end=0.1)).final[:5]


def test_a_run_does_not_count_on_the_options_that_the_last_one_left():
    from petsc4py import PETSc

    before, options = ff.solve(linear(end=0.1)), PETSc.Options()
    for name in [name for name in options.getAll() if name.startswith("freefront")]:
        del options[name]
    assert ff.solve(linear(end=0.1)).final[:5] == before.final[:5]


def test_a_monitor_can_be_turned_off(capfd):
    assert ff.solve(linear(end=0.1, solver__petsc={"snes_monitor": False})).outcome == "completed"
    assert "SNES" not in capfd.readouterr().out
