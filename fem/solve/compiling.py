"""Compile forms through a cache that concurrent or killed runs cannot spoil.

FFCx's own cache marks a form as under way with a file that a killed run leaves behind, and later
runs then time out waiting. Here each form is built in a scratch folder and renamed into place.
Loading a damaged library kills the process, so each is first checked against its checksum.
"""

import hashlib
import importlib.util
import os
import shutil
import signal
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

import cffi
import dolfinx
import ffcx
import ffcx.options
import ufl

from freefront.errors import SolveError
from freefront.fem import compat
from freefront.files import locked
from freefront.parallel import memory_limit


def _vector_flags() -> list[str]:
    """Return flags for instructions that most x86 processors have, but compilers do not assume."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        abilities = next((line.split() for line in lines if line.startswith("flags")), [])
        if {"avx2", "fma"} <= set(abilities):
            return ["-mavx2", "-mfma"]
    return []


_FLAGS = ["-O3", "-g0", "-fno-math-errno", *_vector_flags()]
# These let sums be regrouped, which more than halves a ball's Jacobian. A residual keeps the order
# that was written, since it alone decides the answer.
_REGROUPING = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
_COMPILER_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
# Every option is given, as the rest would come from JSON files in the working folder, and those
# can name code to load.
_FFCX = {name: entry[1] for name, entry in ffcx.options.FFCX_DEFAULT_OPTIONS.items()}
_JIT = {name: entry[0] for name, entry in dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS.items()}
_WAKING = 0.1  # seconds
_CHECKSUM = "checksum"
_ABANDONED = 24 * 3600  # seconds, after which no run can still be compiling in a scratch folder
PREINSTALLED = Path(sys.prefix, "share", "freefront", "forms")
"""A read-only cache, such as the Docker image ships, that is searched first."""


def _user_cache() -> Path | None:
    """Return the user's cache, which may be read-only, or None if it cannot be made."""
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache")
    folder = Path(os.environ.get("FREEFRONT_CACHE") or Path(home, "freefront"))
    try:
        folder = folder.expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def cache_folder() -> Path:
    """Return the folder in which new forms are compiled."""
    folder = _user_cache()
    return folder if folder and os.access(folder, os.W_OK) else Path(_private_cache().name)


@cache
def _private_cache() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary cache, for a user with no writable home."""
    return tempfile.TemporaryDirectory(prefix="freefront-")


class Stopwatch:
    """A total of the time spent on writing, compiling and loading forms, which is not solving."""

    seconds = thread_seconds = 0.0
    is_running = False

    def __enter__(self) -> None:
        self._started = time.perf_counter() - self.seconds, time.thread_time() - self.thread_seconds
        self.is_running = True

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._started[0]
        self.thread_seconds, self.is_running = time.thread_time() - self._started[1], False


stopwatch = Stopwatch()


def compile_form(form: ufl.Form, comm: MPI.Comm) -> dolfinx.fem.forms.CompiledForm:
    """Compile a form on all ranks. Rank 0 goes first, so ranks that share its disk only load."""
    flags = _FLAGS + _REGROUPING * (len(form.arguments()) == 2)
    compiled, problem, make = None, None, partial(_load_or_compile, form, flags)
    if comm.rank == 0:
        try:
            compiled = _cached(form.signature(), make)
        except SolveError as error:
            problem = str(error)
    if problem := comm.bcast(problem):
        raise SolveError(problem)
    return compiled or _cached(form.signature(), make)


def accelerator(source: Path, prelude: str, opaque: str = "", **build: list[str]) -> Any:
    """Return a CFFI module of a C file and its header, or None if plain Python must do instead.

    `prelude` comes before both. `opaque` tells CFFI of the types that it brings, and `build` says
    where its headers and libraries are.
    """
    if os.environ.get("FREEFRONT_ACCELERATOR") == "off":
        return None
    header = source.with_suffix(".h").read_text()
    code = f"#include <math.h>\n#include <string.h>\n{prelude}{header}{source.read_text()}"
    name = f"libfreefront_{hashlib.sha256(repr((code, build)).encode()).hexdigest()[:16]}"

    def make(folder: Path) -> ModuleType:
        path = folder / f"{name}{sysconfig.get_config_var('EXT_SUFFIX')}"
        if not path.exists():
            builder = cffi.FFI()
            builder.cdef(opaque + header)
            builder.set_source(name, code, extra_compile_args=_FLAGS, **build)
            builder.compile(tmpdir=str(folder), target=path.name)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        return importlib.util.module_from_spec(spec)

    with stopwatch, suppress(SolveError):
        return _cached(f"{name} {compat.describe_stack()}", make)
    return None


def _cached[T](signature: str, make: Callable[[Path], T]) -> T:
    """Return what `make` loads from a folder of the cache, where it compiles it if need be."""
    name, writable = _key(signature), cache_folder()
    for folder in (PREINSTALLED, _user_cache()):
        if folder and folder != writable and (compiled := _load(make, folder / name)):
            return compiled
    entry = writable / name
    # The lock only saves work. Without one, runs compile side by side and the first is kept.
    with locked(entry.with_suffix(".lock"), wait=True):
        return _load(make, entry) or _build(make, entry)


def _key(signature: str) -> str:
    versions = (dolfinx.__version__, ffcx.__version__, sysconfig.get_config_vars("SOABI", "CFLAGS"))
    compiler = [os.environ.get(name) for name in _COMPILER_VARIABLES]
    build = (signature, _FLAGS, _REGROUPING, _FFCX, versions, compiler)
    return hashlib.sha256(repr(build).encode()).hexdigest()[:32]


def _checksum(folder: Path) -> bytes:
    """Return a hash of the libraries, and of the names of the files that mark them as ready."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("lib*")):
        if path.suffix in (".so", ".c", ".cached"):
            digest.update(path.name.encode() + (path.read_bytes() if path.suffix == ".so" else b""))
    return digest.hexdigest().encode()


def _is_whole(entry: Path) -> bool:
    try:
        return (entry / _CHECKSUM).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _load[T](make: Callable[[Path], T], entry: Path) -> T | None:
    with suppress(ImportError, OSError):
        if _is_whole(entry):
            return make(entry)
    return None


def _build[T](make: Callable[[Path], T], entry: Path) -> T:
    for remains in entry.parent.glob(f"{entry.name}-*"):
        with suppress(OSError):
            if time.time() - remains.stat().st_mtime > _ABANDONED:
                shutil.rmtree(remains)
    scratch = Path(tempfile.mkdtemp(prefix=f"{entry.name}-", dir=entry.parent))
    try:
        compiled = _compile(make, scratch)
        (scratch / _CHECKSUM).write_bytes(_checksum(scratch))
        scratch.chmod(0o755)
        if not _is_whole(entry):
            shutil.rmtree(entry, ignore_errors=True)
        with suppress(OSError):  # another run got there first, or the remains are another user's
            scratch.rename(entry)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return compiled


def _compile[T](make: Callable[[Path], T], folder: Path) -> T:
    try:
        return _in_own_thread(partial(make, folder))
    except MemoryError:
        raise
    except Exception as error:  # cffi and setuptools raise many kinds
        raise SolveError(
            f"the equations could not be compiled{memory_limit()}: {error}. `freefront doctor` "
            "checks the C compiler and names the fix."
        ) from error


def _in_own_thread[T](work: Callable[[], T]) -> T:
    """Do the work in a thread that an interrupt need not wait for, and end its compiler then."""
    done, output = Future[T](), sys.stdout

    def attempt() -> None:
        _keep_working_folder_private()
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)

    (thread := threading.Thread(target=attempt, daemon=True)).start()
    try:
        while not wait([done], _WAKING).done:  # a signal that reaches another thread wakes no wait
            pass
    except KeyboardInterrupt:
        _end_children(Path(f"/proc/self/task/{thread.native_id}/children"))
        sys.stdout = output  # which FFCx diverts while it compiles
        raise
    return done.result()


def _end_children(listing: Path) -> None:
    """End the processes that a thread has started, and theirs. Only Linux lists them."""
    with suppress(OSError):
        for child in listing.read_text().split():
            _end_children(Path(f"/proc/{child}/task/{child}/children"))
            os.kill(int(child), signal.SIGTERM)


def _keep_working_folder_private() -> None:
    """Give this thread its own working folder, as CFFI changes folder while it compiles."""
    with suppress(AttributeError, OSError):  # only Linux can, and not in every container
        os.unshare(os.CLONE_FS)


def _load_or_compile(
    form: ufl.Form, flags: list[str], folder: Path
) -> dolfinx.fem.forms.CompiledForm:
    jit = _JIT | {"cache_dir": folder, "cffi_extra_compile_args": flags}
    options = _FFCX | {"scalar_type": dolfinx.default_scalar_type}
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, options, jit)
