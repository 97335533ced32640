"""Check the compiler, DOLFINx, MPI and rendering, and name the fix for each that fails.

Exit status: 0 if all work, 1 if any does not. 1D and 2D runs need only the first two.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from freefront.cli.reports import wrapped
from freefront.fem.compat import HOW_TO_REPLACE
from freefront.parallel import leave_job
from freefront.runs.installation import HOW_TO_INSTALL, has_dolfinx
from freefront.version import __version__


@dataclass(frozen=True)
class _Check:
    name: str
    program: str
    """Python that prints one line about what it found. It runs apart, since it may crash."""
    fix: str
    ranks: int = 1


_CHECKS = (
    _Check(
        "compiler",
        "import cffi, os, sysconfig; ffi = cffi.FFI(); ffi.set_source('probe', ''); ffi.compile()\n"
        "print(os.environ.get('CC') or sysconfig.get_config_var('CC'))",
        "Install a C compiler and Python's headers: `sudo apt install gcc python3-dev`, or "
        "`conda install -c conda-forge c-compiler`. If CC is set, it must name a compiler.",
    ),
    _Check(
        "DOLFINx",
        "from freefront import SolveError\n"
        "from freefront.fem.compat import describe_stack\n"
        "from freefront.runs.installation import require_dolfinx\n"
        "try: require_dolfinx()\n"
        "except SolveError as error: raise SystemExit(str(error).partition('. ')[0])\n"
        "from petsc4py import PETSc\n"
        "if not PETSc.Sys.hasExternalPackage('mumps'): raise SystemExit('PETSc has no MUMPS')\n"
        "print(describe_stack())",
        HOW_TO_REPLACE if has_dolfinx() else HOW_TO_INSTALL,
    ),
    _Check(
        "MPI",
        "from mpi4py import MPI; ranks = MPI.COMM_WORLD.allreduce(1)\n"
        "assert ranks == 2, 'the ranks did not find each other'\n"
        "if MPI.COMM_WORLD.rank == 0: print(f'two ranks ran under {MPI.get_vendor()[0]}')",
        "Use the mpiexec that belongs to mpi4py's own MPI library: activate the environment, so "
        "that its bin folder comes first on PATH.",
        ranks=2,
    ),
    _Check(
        "rendering",
        "import pyvista; assert pyvista.version_info >= (0, 47), 'PyVista is older than 0.47'\n"
        "plotter = pyvista.Plotter(off_screen=True, window_size=(64, 64))\n"
        "plotter.add_mesh(pyvista.Sphere()); assert plotter.screenshot().std(), 'blank picture'\n"
        "print(f'PyVista {pyvista.__version__} draws off screen')",
        "Install OpenGL for off-screen use: `sudo apt install libegl1 libgl1-mesa-dri`, or "
        "`conda install -c conda-forge mesalib`. Only the pictures of 3D fields need it, and "
        "ParaView opens those fields without it.",
    ),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def execute(arguments: argparse.Namespace) -> int:
    print(f"freefront {__version__} on Python {sys.version.split()[0]} ({sys.executable})")
    leave_job()
    failures = 0
    for check in _CHECKS:
        launcher = [_mpiexec(), "-n", str(check.ranks)] if check.ranks > 1 else []
        works, found = _attempt([*launcher, sys.executable, "-c", check.program])
        print(f"{'ok' if works else 'FAILED':<8}{check.name:<11}{found}", flush=True)
        if not works:
            failures += 1
            print(wrapped(f"Fix: {check.fix}"))
    return 1 if failures else 0


def _mpiexec() -> str:
    """The one that the user's shell would run, or else this environment's own."""
    folders = [os.environ.get("PATH", ""), str(Path(sys.executable).parent)]
    return shutil.which("mpiexec", path=os.pathsep.join(folders)) or "mpiexec"


def _attempt(command: Sequence[str]) -> tuple[bool, str]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=120
            )
        except subprocess.TimeoutExpired:
            return False, "no answer in two minutes"
        except OSError as error:
            return False, f"{command[0]}: {error.strerror}"
    lines = (done.stderr if done.returncode else done.stdout).decode(errors="replace").split("\n")
    last = next((line.strip() for line in reversed(lines) if line.strip()), "it crashed")
    return done.returncode == 0, last[:200]
