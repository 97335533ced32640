import os

# Tests run side by side, and so would their BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import shutil
from types import SimpleNamespace

import pytest
from cases import EXAMPLES

from freefront.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs freefront in this process, in a fresh folder that holds invading.toml."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "invading.toml", tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def steps(monkeypatch):
    """Gives the number of time steps taken so far."""
    from freefront.fem.solve.stepper import Stepper

    taken, step = {}, Stepper.step

    def counted(stepper, *limits):
        step(stepper, *limits)
        taken[stepper] = stepper.steps

    monkeypatch.setattr(Stepper, "step", counted)
    return lambda: sum(taken.values())
