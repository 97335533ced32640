"""The direct solver of meshed steps, against dense algebra. As a script, it is a rank of a job."""

import itertools
import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
from cases import MPIEXEC
from meshed_cases import circle, lobed, region, stefan_channel
from pytest import approx

import freefront as ff
from freefront.fem.frontal.dissection import dissected
from freefront.fem.frontal.solver import Factors, pattern


def cells_of(shape, degree):
    """The unknowns and the place of each cell of a grid that closes round its last axis."""
    places = np.array([*itertools.product(*map(range, shape))])
    offsets = np.array([*itertools.product(range(degree + 1), repeat=len(shape))])
    sizes = [degree * cells + 1 for cells in shape[:-1]] + [degree * shape[-1]]
    nodes = np.moveaxis(degree * places[:, None] + offsets, -1, 0)
    return np.ravel_multi_index(nodes, sizes, mode="wrap"), places


def summed(unknowns, parts, size):
    matrix = np.zeros((size, size))
    np.add.at(matrix, (unknowns[:, :, None], unknowns[:, None, :]), parts)
    return matrix


def solved(unknowns, places, parts, given, comm=MPI.COMM_SELF, ranks=0, owners=0):
    """The unknowns that this rank owns, and their values. `ranks` says who has each cell."""
    mine = np.broadcast_to(ranks, len(unknowns)) == comm.rank
    owned = np.flatnonzero(np.broadcast_to(owners, len(given)) == comm.rank)
    ghosts = np.setdiff1d(unknowns[mine], owned)
    numbers, local = np.append(owned, ghosts), np.zeros(len(given), np.int32)
    local[numbers] = np.arange(len(numbers))
    cells, shared = local[unknowns[mine]], np.isin(numbers, np.concatenate(comm.allgather(ghosts)))
    own = pattern(cells, len(numbers))
    factors = Factors(own, dissected(cells, places[mine], shared), numbers, comm)
    rows = np.repeat(np.arange(len(numbers)), np.diff(own.indptr))
    for scale in (3.0, 1.0):  # nothing of the first may stay
        own.data[:] = scale * summed(cells, parts[mine], len(numbers))[rows, own.indices]
        factors.renew()
    return owned, factors.solve(given[owned])


def error(shape, degree, comm=MPI.COMM_SELF, sharing="slabs"):
    unknowns, places = cells_of(shape, degree)
    random, (count, each), size = np.random.default_rng(3), unknowns.shape, unknowns.max() + 1
    parts = random.normal(size=(count, each, each)) + 3 * each**0.5 * np.eye(each)
    given, owners = random.normal(size=size), np.zeros(size, int)
    ranks = places[:, -1] * comm.size // shape[-1]
    owners[unknowns] = ranks[:, None]
    if sharing == "anyhow":  # the last rank owns unknowns, but has no cell
        ranks, owners = random.integers(comm.size - 1, size=count), random.permutation(owners)
    owned, found = solved(unknowns, places, parts, given, comm, ranks, owners)
    expected = np.linalg.solve(summed(unknowns, parts, size), given)
    return comm.allreduce(abs(found - expected[owned]).max(initial=0), MPI.MAX)


@pytest.mark.parametrize(
    ("shape", "degree"), [((1, 1), 4), ((1, 9), 1), ((7, 11), 4), ((30, 17), 1), ((3, 4, 3), 3)]
)
def test_it_solves_an_unsymmetric_system(shape, degree):
    assert error(shape, degree) < 1e-13


@pytest.mark.parametrize("ranks", [3, 6])
def test_ranks_solve_it_however_the_cells_are_shared(ranks):
    words = [MPIEXEC, "-n", str(ranks), sys.executable, __file__]
    job = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True)
    errors = [float(word) for word in job.stdout.split()]
    assert errors == approx([0, 0], abs=1e-13)


def test_a_faint_tail_keeps_its_digits():
    """Each value is a tenth of the last, down to 1e-200."""
    count = 200
    unknowns = np.arange(count)[:, None] + np.arange(2)
    parts = np.tile([[1.0, -0.3], [-40.0, 400.0]], (count, 1, 1))
    expected = 0.1 ** np.arange(count + 1)
    given = summed(unknowns, parts, count + 1) @ expected
    _, found = solved(unknowns, np.arange(count)[:, None], parts, given)
    assert found == approx(expected, rel=1e-12, abs=0)


def test_the_work_grows_as_nested_dissection_promises():
    """As n^1.5 for n cells, where a band would take n^2."""

    def work(side):
        unknowns, places = cells_of((side, side), 2)
        blocks = dissected(unknowns, places, np.zeros(unknowns.max() + 1, bool))
        return (blocks.pivots * np.diff(blocks.starts) ** 2).sum()

    assert work(96) / work(24) < 16**1.6


@pytest.mark.parametrize(
    "case",
    [
        lobed(end=0.3, model__diffusivity="0.4 + u^2"),
        stefan_channel(0.5, end=0.3),
        region(colonies=[circle(0, 0, 2)], end=0.1),
    ],
    ids=["disc", "stefan", "triangles"],
)
def test_a_run_agrees_with_one_by_mumps(case):
    case = case.updated({"solver.tolerance": 1e-3})
    by_mumps = ff.solve(case.updated({"solver.petsc": {"mat_mumps_icntl_14": 50}}))
    assert by_mumps.outcome is ff.Outcome.COMPLETED
    assert ff.solve(case).final[:5] == approx(by_mumps.final[:5], rel=1e-7)


if __name__ == "__main__":
    errors = [error((4, 7), 3, MPI.COMM_WORLD, sharing) for sharing in ("slabs", "anyhow")]
    if not MPI.COMM_WORLD.rank:
        print(*errors)
