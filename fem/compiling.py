"""Compile forms through a cache that concurrent or killed runs cannot spoil.

FFCx's own cache marks a form as under way with a file that a killed run leaves behind, and later
runs then time out waiting. Here each form is built in a scratch folder and renamed into place.
"""

import hashlib
import os
import shutil
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import ufl

from freefront.errors import SolveError
from freefront.files import locked

_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
PREINSTALLED = Path(sys.prefix, "share", "freefront", "forms")
"""A read-only cache, such as the Docker image ships, that is searched first."""


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache")
    folder = Path(os.environ.get("FREEFRONT_CACHE") or Path(home, "freefront"))
    try:
        folder = folder.expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return Path(_private_cache().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_cache().name)


@cache
def _private_cache() -> tempfile.TemporaryDirectory[str]:
    """For a user with no writable home, as in a container."""
    return tempfile.TemporaryDirectory(prefix="freefront-")


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.forms.CompiledForm:
    """Collective. Rank 0 goes first, so ranks that share its disk only load."""
    compiled, problem = None, None
    if comm.rank == 0:
        try:
            compiled = _cached(form)
        except SolveError as error:
            problem = str(error)
    if problem := comm.bcast(problem):
        raise SolveError(problem)
    return compiled or _cached(form)


def _cached(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    build = (ffcx.__version__, ffcx.get_options(), sysconfig.get_config_vars("SOABI", "CFLAGS"))
    name = hashlib.sha256(repr((form.signature(), _FLAGS, build)).encode()).hexdigest()[:32]
    if (PREINSTALLED / name).is_dir():
        return _load_or_compile(form, PREINSTALLED / name)
    entry = cache_folder() / name
    with locked(entry.with_suffix(".lock"), wait=True):
        if any(entry.glob("*.c.cached")):
            try:
                return _load_or_compile(form, entry)
            except ImportError:
                pass  # damaged on disk: build it again
        return _build(form, entry)


def _build(form: ufl.Form, entry: Path) -> dolfinx.fem.forms.CompiledForm:
    for remains in (entry, *entry.parent.glob(f"{entry.name}-*")):
        shutil.rmtree(remains, ignore_errors=True)
    scratch = Path(tempfile.mkdtemp(prefix=f"{entry.name}-", dir=entry.parent))
    try:
        compiled = _load_or_compile(form, scratch)
    except Exception as error:  # cffi and setuptools raise many kinds
        shutil.rmtree(scratch, ignore_errors=True)
        raise SolveError(
            f"the equations could not be compiled ({error}). `freefront doctor` checks the C "
            "compiler and names the fix."
        ) from error
    scratch.chmod(0o755)
    try:
        scratch.rename(entry)
    except OSError:  # where there are no locks, another run may have got there first
        shutil.rmtree(scratch, ignore_errors=True)
    return compiled


def _load_or_compile(form: ufl.Form, folder: Path) -> dolfinx.fem.forms.CompiledForm:
    options = {"cache_dir": folder, "cffi_extra_compile_args": _FLAGS}
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=options)
