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

import pytest
from cases import EXAMPLES, FREEFRONT, MPIEXEC, ROOT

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
    assert "pyvista>=0.47" in (ROOT / "environment.yml").read_text()


def test_without_dolfinx_the_way_to_get_it_is_given(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    for words in (["run"], ["check"], ["sweep", "--vary", "parameters.beta=1"]):
        done = command(*words, "invading.toml")
        assert done.status == 1 and "pip install 'dolfinx-solver-real" in done.err
    assert [path.name for path in Path().iterdir()] == ["invading.toml"]


def test_doctor_does_not_advise_the_wheel_over_a_dolfinx_that_is_there(command, monkeypatch):
    monkeypatch.setattr("freefront.cli.doctor._attempt", lambda command: (False, "too old"))
    assert "pip install" not in command("doctor").out
