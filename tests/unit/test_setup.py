"""The choices that scripts/setup.sh makes, with stand-ins for Python and so for every download."""

import os
import platform
import shutil
import subprocess

import pytest
from cases import ROOT

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="no wheel to fall back on",
)

# It notes what pip is asked for, and conda-forge's installer ends with the status CONDA.
PYTHON = r"""#!/usr/bin/env bash
environment() { mkdir -p "$1/bin" && cp "$0" "$1/bin/python" && cp "$0" "$1/bin/pip"; }
case "$*" in
*realpath*) echo "$0" ;;
*sysconfig*) echo "$PWD" ;;
"-m venv "*) environment "$3" && touch "$3/pyvenv.cfg" ;;
"-m pip "*) echo "${@: -1}" >>asked ;;
*install_dolfinx.py*) environment "$2" && mkdir -p "$2/conda-meta" && exit "$CONDA" ;;
esac
"""


@pytest.fixture
def setup(tmp_path):
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/setup.sh", "environment.yml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "Python.h").touch()
    (tmp_path / "python").write_text(PYTHON)
    (tmp_path / "python").chmod(0o755)

    def run(conda=0, **variables):
        variables |= {
            "PATH": os.environ["PATH"],
            "PYTHON": tmp_path / "python",
            "CONDA": str(conda),
        }
        script = tmp_path / "scripts" / "setup.sh"
        done = subprocess.run([script], env=variables, capture_output=True, text=True, timeout=60)
        assert not list(tmp_path.glob(".venv-previous*"))
        asked = None if done.returncode else (tmp_path / "asked").read_text().split()[-1]
        return asked, done.stderr

    return run


def test_the_official_build_comes_without_the_wheel(setup):
    assert setup() == (".[dev]", "")


def test_the_fall_back_is_announced_and_the_official_build_is_tried_again(setup, tmp_path):
    asked, said = setup(conda=3)
    assert asked == ".[solver,dev]" and "conda-forge could not be reached" in said
    assert not (tmp_path / ".venv" / "conda-meta").exists()
    assert setup()[0] == ".[dev]" and not (tmp_path / ".venv" / "pyvenv.cfg").exists()


def test_a_stack_that_was_named_is_kept(setup):
    assert setup(STACK="wheel")[0] == setup()[0] == ".[solver,dev]"


@pytest.mark.parametrize("how", [{"conda": 3, "STACK": "conda-forge"}, {"conda": 1}])
def test_a_failure_leaves_the_old_environment_as_it_was(setup, tmp_path, how):
    setup(conda=3)
    (tmp_path / ".venv" / "mine").touch()
    asked, said = setup(**how)
    assert asked is None and "make setup STACK=wheel" in said
    assert (tmp_path / ".venv" / "mine").exists()


@pytest.mark.parametrize("stack", ["conda-forge", "wheel"])
def test_a_folder_that_is_no_environment_is_left_alone(setup, tmp_path, stack):
    asked, said = setup(STACK=stack, VENV="scripts")
    assert asked is None and "is not an environment" in said
    assert (tmp_path / "scripts" / "setup.sh").exists()
