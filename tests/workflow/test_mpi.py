"""Meshed runs under a real mpiexec."""

import subprocess
import sys

import numpy as np
import pytest
import pyvista
from cases import FREEFRONT, MPIEXEC
from pytest import approx

import freefront as ff

CASE = """
[front]
velocity = "0.5*u + 1"
surface_tension = 0.2
[domain]
shape = "disc"
front = "3 + 0.4*cos(2*theta) + 0.2*sin(theta)"
[initial]
density = 0.5
[time]
end = 2
save = [1]
[solver]
tolerance = 1e-3
"""
ITERATIVE = {"ksp_type": "gmres", "ksp_rtol": 1e-7, "pc_type": "asm", "sub_pc_type": "ilu"}


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("mpi") / "case.toml"
    path.write_text(CASE)
    return path


@pytest.fixture(scope="module")
def serial(case_file):
    return ff.solve(ff.read_case(case_file))


def launch(ranks, *command):
    words = [MPIEXEC, "-n", str(ranks), *map(str, command)]
    return subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)


def solve_on(ranks, case_file, out, overrides=None):
    """Through the Python interface, which draws no fields."""
    case = f"ff.read_case({str(case_file)!r}, {overrides or {}!r})"
    job = launch(
        ranks, sys.executable, "-c", f"import freefront as ff; ff.solve({case}, {str(out)!r})"
    )
    assert job.returncode == 0, job.stderr
    return ff.load(out)


def assert_agree(found, expected, tolerance=1e-5):
    assert found.saved_times == expected.saved_times
    assert found.final[:4] == approx(expected.final[:4], rel=tolerance)
    assert found.final.mass == approx(expected.final.mass, rel=tolerance)
    assert found.history.mass_error.max() < 1e-10
    for mine, theirs in zip(found.outlines, expected.outlines, strict=True):
        assert np.hypot(mine.x, mine.y) == approx(np.hypot(theirs.x, theirs.y), rel=tolerance)


def test_two_ranks_give_one_display_one_set_of_files_and_the_serial_answer(
    case_file, serial, tmp_path
):
    job = launch(2, FREEFRONT, "run", case_file, "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("Completed") == job.stderr.count("100%") == 1
    assert_agree(ff.load(tmp_path), serial)
    pieces = [pyvista.read(path) for path in sorted((tmp_path / "fields").glob("00002-*.vtu"))]
    whole = pyvista.read(tmp_path / "fields" / "00002.pvtu")
    assert [piece.n_cells for piece in pieces] == approx([whole.n_cells / 2] * 2, rel=0.05)
    assert whole.integrate_data()["density"][0] == approx(serial.final.mass, rel=0.01)


def test_three_ranks_give_the_serial_answer(case_file, serial, tmp_path):
    assert_agree(solve_on(3, case_file, tmp_path), serial)


def test_the_iterative_solver_gives_the_serial_answer(case_file, serial, tmp_path):
    assert_agree(solve_on(2, case_file, tmp_path, {"solver.petsc": ITERATIVE}), serial)


@pytest.mark.parametrize(
    "overrides",
    [
        {"domain.front": 3, "stop.front_position": 3.5},
        pytest.param(
            {
                "domain.shape": "ball",
                "domain.front": "3 + 0.2*sin(theta)*cos(phi)",
                "time.end": 0.2,
                "solver.tolerance": 1e-2,
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=["a rank with no cells", "ball"],
)
def test_other_meshes_give_the_serial_answer(case_file, tmp_path, overrides):
    found = solve_on(2, case_file, tmp_path, overrides).final
    assert found[:5] == approx(ff.solve(ff.read_case(case_file, overrides)).final[:5], rel=1e-5)


def test_a_run_saved_on_two_ranks_resumes_on_one(case_file, serial, tmp_path):
    assert solve_on(2, case_file, tmp_path, {"time.end": 1}).final.time == 1
    assert_agree(ff.solve(ff.read_case(case_file), tmp_path, resume=True), serial, tolerance=1e-3)
    assert pyvista.PVDReader(tmp_path / "fields.pvd").time_values == [0, 1, 2]


def test_a_run_saved_on_one_rank_resumes_on_two(case_file, serial, tmp_path):
    ff.solve(ff.read_case(case_file, {"time.end": 1}), tmp_path)
    assert launch(2, FREEFRONT, "run", case_file, "--out", tmp_path, "--resume").returncode == 0
    assert_agree(ff.load(tmp_path), serial, tolerance=1e-3)


def test_an_error_on_one_rank_ends_all_with_its_message(case_file, tmp_path):
    ff.solve(ff.read_case(case_file, {"time.end": 1}), tmp_path)
    (tmp_path / "fields" / "00002-1.vtu").mkdir()  # so that rank 1's piece cannot be written
    job = launch(2, FREEFRONT, "run", case_file, "--out", tmp_path, "--resume")
    assert job.returncode == 1
    assert job.stderr.count("Is a directory") == 1 and "Traceback" not in job.stderr
