"""freefront as an installed package, away from its source."""

import itertools
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
from cases import ROOT

import freefront as ff


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_loads_no_heavy_library():
    loaded = python(
        "-c", "import sys, freefront, freefront.phaseplane; print(*sys.modules)"
    ).split()
    assert not {"dolfinx", "petsc4py", "mpi4py", "vtkmodules", "matplotlib"} & set(loaded)


def test_a_wheel_runs_beside_a_users_own_modules(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "out", "*.egg-info"))
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, source)
    work.mkdir()
    for name in ("fem", "meshes", "phaseplane", "examples"):
        (work / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    there = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    python("-m", "freefront", "init", "hill", **there)
    assert "48.6651" in python("-m", "freefront", "run", "hill.toml", **there)
    assert str(site) in python("-c", "import freefront.fem as fem; print(fem.__file__)", **there)
    shipped = {path.name for path in site.rglob("*.py")}
    for package in ("freefront", "fem", "meshes", "phaseplane"):
        assert {path.name for path in (ROOT / package).rglob("*.py")} <= shipped


def test_python_in_a_clone_finds_the_subpackages_without_an_editable_install():
    """-S leaves out the hook that an editable install adds, and PYTHONPATH has the libraries."""
    modules = ", ".join(f"freefront.{name}" for name in ("meshes", "phaseplane", "examples", "fem"))
    there = {"cwd": ROOT, "env": os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}}
    found = python("-S", "-c", f"import {modules}; print(freefront.fem.__file__)", **there)
    assert found.strip() == str(ROOT / "fem" / "__init__.py")


def test_version(command, capsys):
    with pytest.raises(SystemExit):
        command("--version")
    assert capsys.readouterr().out == f"freefront {ff.__version__}\n"


def test_doctor_passes_what_works_and_names_the_fix_for_what_does_not(command, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    done = command("doctor")
    verdicts = {
        line.split()[1]: line.split()[0] for line in done.out.splitlines() if line[7] == " "
    }
    assert (done.status, verdicts["compiler"], verdicts["DOLFINx"]) == (1, "FAILED", "ok")
    assert "apt install gcc" in done.out


def test_the_constraints_have_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pinned = re.findall(r"(.*)==", (ROOT / "constraints.txt").read_text().lower().replace("_", "-"))
    wanted = itertools.chain(project["dependencies"], *project["optional-dependencies"].values())
    assert {re.match(r"[\w-]+", each)[0] for each in wanted} <= set(pinned)
