"""The released code, built beside the current code, for benchmarks that compare the two."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench_common import ROOT

COMMIT = "491753a"
# An editable install of the current code would be found before any path.
_PRELUDE = """\
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder)]
import freefront
assert freefront.__file__.startswith({folder!r}), freefront.__file__
"""


def started(code: str, *arguments: str, **where: Any) -> subprocess.Popen[str]:
    """Start this code in a new process, with pipes to its input and output."""
    command, pipe = [sys.executable, "-c", code, *arguments], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, **where)


@dataclass(frozen=True)
class Release:
    folder: Path

    def started(self, code: str, *arguments: str) -> subprocess.Popen[str]:
        """Start this code in a new process of this interpreter that imports the release."""
        code = _PRELUDE.format(folder=str(self.folder)) + code
        settings = os.environ | {"PYTHONPATH": str(self.folder)}
        return started(code, *arguments, cwd=self.folder, env=settings)

    def python(self, code: str, *arguments: str) -> str:
        """Return what this code prints there."""
        process = self.started(code, *arguments)
        output = process.communicate()[0]
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, "the release")
        return output

    def freefront(self, *arguments: str) -> str:
        """The same for its command line. Give absolute paths."""
        return self.python("from freefront.cli import main; sys.exit(main())", *arguments)


@contextmanager
def release(commit: str = COMMIT) -> Iterator[Release]:
    """Exported from this clone's history, and laid out as installing it would."""
    found = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if found.returncode:
        raise SystemExit(f"This benchmark needs a clone whose history holds commit {commit}.")
    with tempfile.TemporaryDirectory(prefix="freefront-release-") as name:
        folder = Path(name).resolve()
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder, filter="data")
        settings = tomllib.loads((folder / "pyproject.toml").read_text())["tool"]["setuptools"]
        for package, source in settings["package-dir"].items():
            (folder / source).rename(folder.joinpath(*package.split(".")))
        yield Release(folder)
