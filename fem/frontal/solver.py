"""The frontal solver as a PETSc preconditioner, on any number of ranks."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from freefront.fem.callbacks import connected, pointer
from freefront.fem.frontal.dissection import Blocks, dissected
from freefront.model.problem import Array

OPTIONS = {"pc_type": "python", "pc_python_type": f"{__name__}.Preconditioner"}


@cache
def native() -> Any:
    return connected(*(Path(__file__).with_name(name) for name in ("dense.h", "dense.c")))


def matrix_for(space: dolfinx.fem.FunctionSpace, places: Array) -> PETSc.Mat:
    """One in which each rank keeps what its own cells add, and which has room for its factors.

    `places` has a row of coordinates for each cell. Collective.
    """
    comm, numbering, unknowns = space.mesh.comm, space.dofmap.index_map, space.dofmap.list
    numbers = np.append(np.arange(*numbering.local_range), numbering.ghosts).astype(PETSc.IntType)
    shared = np.isin(numbers, np.concatenate(comm.allgather(numbering.ghosts)))
    own = pattern(unknowns, len(numbers))
    rows, columns = (a.astype(PETSc.IntType, copy=False) for a in (own.indptr, own.indices))
    part = PETSc.Mat().createAIJWithArrays(own.shape, (rows, columns, own.data), comm=MPI.COMM_SELF)
    size, mapping = (numbering.size_local, None), PETSc.LGMap().create(numbers, comm=comm)
    matrix = PETSc.Mat().createIS((size, size), lgmapr=mapping, lgmapc=mapping, comm=comm)
    mapping.destroy()
    matrix.setISLocalMat(part)
    matrix.setAttr("factors", Factors(own, dissected(unknowns, places, shared), numbers, comm))
    return matrix


def pattern(unknowns: np.ndarray, size: int) -> sparse.csr_array:
    """Zeros wherever two unknowns share a cell."""
    starts = unknowns.shape[1] * np.arange(len(unknowns) + 1, dtype=np.int32)
    has = (np.ones(unknowns.size, bool), unknowns.flatten(), starts)
    cells = sparse.csr_array(has, shape=(len(unknowns), size))
    pairs = (cells.T @ cells).tocsr()  # which sorts each row
    return sparse.csr_array((np.zeros(pairs.nnz), pairs.indices, pairs.indptr), shape=pairs.shape)


class Preconditioner:
    """What PETSc calls. It holds nothing, as PETSc makes another whenever an option changes."""

    def setUp(self, pc: PETSc.PC) -> None:
        pc.getOperators()[1].getAttr("factors").renew()

    def apply(self, pc: PETSc.PC, given: PETSc.Vec, found: PETSc.Vec) -> None:
        found.array_w[:] = pc.getOperators()[1].getAttr("factors").solve(given.array_r)


class Factors:
    """Of a matrix that is the sum of one from each rank's cells. Every method is collective.

    `own` is this rank's, and `numbers` are what all ranks call its unknowns.
    """

    def __init__(
        self, own: sparse.csr_array, blocks: Blocks, numbers: np.ndarray, comm: MPI.Comm
    ) -> None:
        self._comm = comm
        sizes = np.diff(blocks.starts)
        # A block shares the working space with its ancestors alone.
        work_starts = np.zeros_like(sizes)
        for block, parent in reversed([*enumerate(blocks.parents[:-1].tolist())]):
            work_starts[block] = work_starts[parent] + sizes[parent] ** 2
        work = np.empty((work_starts + sizes**2).max())
        whole = {**blocks._asdict(), "rows": own.indptr, "columns": own.indices, "opened": sizes}
        arrays = {name: array.astype(np.int32, copy=False) for name, array in whole.items()} | {
            "entries": own.data,
            "mirrors": np.empty(own.nnz, np.int32),
            "places": np.empty(len(numbers), np.int32),
            "work_starts": work_starts,
            "work": work,
            "values": np.empty(sizes.max()),
        }
        self._kept = {name: pointer(array) for name, array in arrays.items()}
        self._factors = _room(sizes[:-1], blocks.pivots[:-1])
        fields = {"count": len(sizes), "factors": self._factors, **self._kept}
        self._tree = native().ffi.new("Tree *", fields)
        native().lib.find_mirrors(self._tree, len(numbers))
        self._values, self._border = np.empty(len(numbers)), blocks.members[blocks.starts[-2] :]
        self._left = work[: sizes[-1] ** 2].reshape(sizes[-1], sizes[-1])
        self._joints = [*_joints(comm.allgather(numbers[self._border]), comm.rank)]
        self._senior = comm.rank & (comm.rank - 1)

    def renew(self) -> None:
        native().lib.eliminate_tree(self._tree)
        left = self._left
        for joint in self._joints:
            left = joint.eliminate(left, self._received(joint, 2))
        if self._comm.rank:
            self._comm.Send(np.ascontiguousarray(left), self._senior)

    def solve(self, given: Array) -> Array:
        """For this rank's own entries. The next call overwrites the answer."""
        values, lib, comm = self._values, native().lib, self._comm
        values[: len(given)], values[len(given) :] = given, 0.0
        lib.forward_tree(self._tree, pointer(values))
        left = values[self._border]
        for joint in self._joints:
            left = joint.forward(left, self._received(joint, 1))
        if comm.rank:
            comm.Send(left, self._senior)
            comm.Recv(left, self._senior)
        for joint in reversed(self._joints):
            left, theirs = joint.backward(left)
            comm.Send(theirs, joint.junior)
        values[self._border] = left
        lib.backward_tree(self._tree, pointer(values))
        return values[: len(given)]

    def _received(self, joint: "_Joint", dimensions: int) -> Array:
        found = np.empty((len(joint.seats[1]),) * dimensions)
        self._comm.Recv(found, joint.junior)
        return found


def _room(sizes: Any, pivots: Any) -> tuple[Any, Any]:
    """The two ends of that for the factors of one block, or of several."""
    start = pointer(np.empty(np.sum(pivots * (2 * sizes - pivots))))
    return start, start + len(start)


class _Joint:
    """The block in which two runs of ranks meet. The first rank of the first run holds it."""

    def __init__(self, junior: int, seats: list[np.ndarray], size: int, pivots: int) -> None:
        self.junior, self.seats, self._sizes = junior, seats, (size, pivots)
        self._factors, self._values = _room(size, pivots), np.empty(size)

    def eliminate(self, *halves: Array) -> Array:
        size, pivots = self._sizes
        block = np.zeros((size, size))
        for seats, half in zip(self.seats, halves, strict=True):
            seated = pointer(seats), pointer(np.ascontiguousarray(half))
            native().lib.add_seated(pointer(block), size, *seated, len(seats), len(seats))
        native().lib.eliminate(
            pointer(block), size, pivots, native().ffi.new("Room *", self._factors)
        )
        return block[pivots:, pivots:]

    def forward(self, *halves: Array) -> Array:
        self._values.fill(0.0)
        for seats, half in zip(self.seats, halves, strict=True):
            self._values[seats] += half
        self._next = native().lib.forward(self._factors[0], *self._sizes, pointer(self._values))
        return self._values[self._sizes[1] :]

    def backward(self, left: Array) -> list[Array]:
        self._values[self._sizes[1] :] = left
        native().lib.backward(self._next, *self._sizes, pointer(self._values))
        return [self._values[seats] for seats in self.seats]


def _joints(borders: list[np.ndarray], rank: int) -> Iterator[_Joint]:
    """Those that a rank holds, as runs of ranks join in pairs. `borders` has every rank's."""
    span = 1
    while len(borders) > 1 and not rank % (2 * span):
        numbers, counts = np.unique(np.concatenate(borders), return_counts=True)
        joined = []
        for first in range(0, len(borders), 2):
            pair = borders[first : first + 2]
            members, within = np.unique(np.concatenate(pair), return_counts=True)
            stays = within < counts[np.searchsorted(numbers, members)]
            joined.append(members[stays] if pair[1:] else pair[0])
            if first * span == rank and pair[1:]:
                places = np.argsort(np.argsort(stays, kind="stable")).astype(np.intc)
                seats = [places[np.searchsorted(members, border)] for border in pair]
                yield _Joint(rank + span, seats, len(members), int((~stays).sum()))
        borders, span = joined, 2 * span
