"""Launchers, threads, the form cache and the packages that freefront stands on."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, FREEFRONT, MPIEXEC, ROOT
from pytest import approx

import freefront as ff

CASE = f"""
import freefront as ff
def case(end, **changes):
    return ff.read_case({str(EXAMPLES / "invading.toml")!r}, {{"time.end": end, **changes}})
"""


def launch(*words, **variables):
    words, options = list(map(str, words)), {"capture_output": True, "text": True, "timeout": 120}
    done = subprocess.run(words, env=os.environ | variables, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_a_sweep_under_a_launcher_with_one_rank(command):
    vary = ("--vary", "parameters.beta=1", "--set", "time.end=0.1", "--workers", 1)
    done = launch(MPIEXEC, "-n", 1, FREEFRONT, "sweep", "invading.toml", *vary)
    assert "1 solved now" in done.stdout and "Failed" not in done.stdout


@pytest.mark.parametrize(
    ("variables", "warned"),
    [
        ({"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"SLURM_PROCID": "2"}, True),
        ({}, False),
    ],
    ids=["first task", "another task", "batch script"],
)
def test_tasks_that_did_not_connect_say_so(command, variables, warned):
    variables = {"SLURM_PROCID": "0", "SLURM_NTASKS": "4"} | variables
    done = launch(FREEFRONT, "init", "hill", **variables)
    assert done.stderr.count("Warning: 4 tasks were launched") == warned


def test_ranks_share_a_1d_solve_only_if_they_share_its_folder(command):
    script = """
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
results = [ff.solve(case(0.1), "out"), ff.solve(case(0.2), "out", resume=True)]
for count in range(1 + rank):
    ff.solve(case(0.1), f"own-{rank}-{count}")
rows = ff.sweep(case(0.1), {"parameters.beta": [1]}, "swept", workers=1, overwrite=True)
found = [r.final.time for r in results], results[1].solve_seconds, rows[0]["solve_seconds"]
first, second = MPI.COMM_WORLD.allgather(found)
assert first == second and first[0] == [0.1, 0.2], (first, second)
"""
    launch(MPIEXEC, "-n", 2, sys.executable, "-m", "mpi4py", "-c", CASE + script)
    assert len(list(Path().glob("own-*/summary.json"))) == 3


def test_one_rank_reads_or_solves_alone_and_then_all_share_a_solve(command):
    disc = {"domain.shape": "disc", "domain.front": "3 + 0.2*cos(2*theta)", "time.end": 0.2}
    serial = ff.solve(ff.read_case("invading.toml", disc), "disc")
    script = f"""
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(ff.load("disc").density(0.5, 0.5, 0.15), ff.solve(case(0.1)).outcome)
MPI.COMM_WORLD.Barrier()
assert abs(ff.solve(case(0.2, **{disc})).final.mass / {serial.final.mass} - 1) < 1e-5
"""
    done = launch(MPIEXEC, "-n", 2, sys.executable, "-m", "mpi4py", "-c", CASE + script)
    density, outcome = done.stdout.split()
    assert (float(density), outcome) == (approx(serial.density(0.5, 0.5, 0.15)), "completed")


@pytest.fixture(scope="module")
def first_solves(tmp_path_factory):
    """Two threads that start on an empty cache, beside files of options for the compiler."""
    folder = tmp_path_factory.mktemp("threads")
    (folder / "ffcx_options.json").write_text(json.dumps({"language": "notes"}))
    (folder / "dolfinx_jit_options.json").write_text(json.dumps({"cffi_libraries": ["notes"]}))
    (folder / "notes.py").write_text("open('ran', 'w').close()")
    script = f"""
import os
from concurrent.futures import ThreadPoolExecutor
os.chdir({str(folder)!r})
with ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda end: ff.solve(case(end), f"out-{{end}}"), (1, 2)))
"""
    launch(sys.executable, "-c", CASE + script, FREEFRONT_CACHE=str(folder / "cache"))
    return folder


def test_two_threads_make_the_first_solve_and_no_options_file_is_obeyed(first_solves):
    assert [ff.load(first_solves / f"out-{end}").final.time for end in (1, 2)] == [1, 2]
    assert not (first_solves / "ran").exists()


def test_a_truncated_library_is_compiled_again(first_solves, tmp_path):
    cache = shutil.copytree(first_solves / "cache", tmp_path / "cache")
    library = min(cache.glob("*/*.so"), key=lambda path: path.stat().st_size)
    os.truncate(library, 5000)
    launch(sys.executable, "-c", CASE + "ff.solve(case(0.1))", FREEFRONT_CACHE=str(cache))
    assert library.stat().st_size > 5000


@pytest.fixture
def compile_one(tmp_path, monkeypatch):
    """Compiles the smallest of forms into an empty cache."""
    from mpi4py import MPI

    from freefront.parallel import start_petsc

    start_petsc()
    import basix.ufl
    import ufl

    from freefront.fem.solve.compiling import compile_form

    monkeypatch.setenv("FREEFRONT_CACHE", str(tmp_path))
    mesh = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)))
    return lambda: compile_form(1 * ufl.dx(mesh), MPI.COMM_SELF)


def test_the_compilers_flags_are_part_of_the_key(compile_one, tmp_path, monkeypatch):
    for flags in ("-O1", "-O0", "-O1"):
        monkeypatch.setenv("CFLAGS", flags)
        compile_one()
    assert len(list(tmp_path.glob("*/*.so"))) == 2


def test_a_read_only_cache_is_read_and_new_forms_go_elsewhere(compile_one, tmp_path, monkeypatch):
    compile_one()
    before, access = sorted(tmp_path.rglob("*")), os.access
    # Permissions do not bind root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path and access(path, mode))
    assert Path(compile_one().module.__file__).is_relative_to(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")
    assert not Path(compile_one().module.__file__).is_relative_to(tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


def test_another_users_lock_file_is_no_obstacle(compile_one, monkeypatch):
    compile_one()
    open_path, open_descriptor = Path.open, os.open

    def guarded(opener):
        def call(path, *arguments, **options):
            if str(path).endswith(".lock"):
                raise PermissionError(errno.EACCES, "Permission denied")
            return opener(path, *arguments, **options)

        return call

    monkeypatch.setattr(Path, "open", guarded(open_path))
    monkeypatch.setattr(os, "open", guarded(open_descriptor))
    assert compile_one().ufcx_form.rank == 0


def test_without_locks_a_second_run_may_compile_meanwhile(compile_one, tmp_path, monkeypatch):
    import dolfinx

    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    compile_form, rivals = dolfinx.fem.compile_form, [compile_one]

    def overtaken(*arguments, **options):
        compiled = compile_form(*arguments, **options)
        if rivals:
            rivals.pop()()
        return compiled

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(dolfinx.fem, "compile_form", overtaken)
    assert compile_one().ufcx_form.rank == 0
    assert len(list(tmp_path.glob("*/*.so"))) == 1


def test_pip_brings_dolfinx_only_if_asked_and_a_pyvista_that_serves():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert not any("dolfinx" in name for name in project["dependencies"])
    assert "dolfinx-solver-real" in project["optional-dependencies"]["solver"][0]
    assert "pyvista>=0.47" in project["dependencies"]


def test_without_dolfinx_the_way_to_get_it_is_given(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    for words in (["run"], ["check"], ["sweep", "--vary", "parameters.beta=1"]):
        done = command(*words, "invading.toml")
        assert done.status == 1 and "pip install 'dolfinx-solver-real" in done.err
    assert [path.name for path in Path().iterdir()] == ["invading.toml"]


@pytest.fixture
def solved(command):
    assert command("init", "fitting").status == 0
    return ff.solve(ff.read_case("invading.toml", {"time.end": 0.1}))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("dolfinx.__version__", "0.9.0", "DOLFINx 0.9.0 is too old"),
        ("dolfinx.has_petsc4py", False, "built without PETSc"),
        ("petsc4py.PETSc.ScalarType", np.complex128, "built for complex numbers"),
        ("petsc4py.PETSc.ScalarType", np.float32, "not for double precision"),
        ("freefront.runs.installation.start_petsc", lambda alone: __import__("libmpi"), "libmpi"),
    ],
    ids=["old", "no PETSc", "complex", "single", "broken"],
)
def test_an_unusable_stack_gets_one_message_from_any_solve(
    command, solved, monkeypatch, name, value, words
):
    before, vary = sorted(Path().iterdir()), ("--vary", "parameters.beta=1")
    monkeypatch.setattr(name, value)
    for arguments in (
        *(["run", "invading.toml"], ["check", "invading.toml"], ["paper"]),
        *(["sweep", "invading.toml", *vary], ["fit", "fitting.toml"]),
    ):
        done = command(*arguments)
        assert (done.status, done.err.count(words)) == (1, 1), (arguments, done.err)
        assert "make setup" in done.err
    for call in (lambda: ff.solve(solved.case), lambda: solved.density(1, 0.05)):
        with pytest.raises(ff.SolveError, match=words):
            call()
    assert "front position" in str(solved)  # a result can still be read
    assert sorted(Path().iterdir()) == before


def test_a_newer_dolfinx_is_used_with_a_warning(solved, monkeypatch):
    monkeypatch.setattr("dolfinx.__version__", "0.12.0.dev0")
    with pytest.warns(RuntimeWarning, match="tested with DOLFINx 0.11, and this is 0.12"):
        assert ff.solve(solved.case).outcome == "completed"


def test_doctor_does_not_advise_the_wheel_over_a_dolfinx_that_is_there(command, monkeypatch):
    monkeypatch.setattr("freefront.cli.doctor._attempt", lambda command: (False, "too old"))
    assert "pip install" not in command("doctor").out
