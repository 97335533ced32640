"""How the work of 2D steps is saved and shared. As a script, it is a rank of a job."""

import os
import subprocess
import sys

from mpi4py import MPI

import dolfinx
import numpy as np
from cases import MPIEXEC, ROOT
from meshed_cases import circle, lobed, region
from pytest import approx

import freefront as ff
from freefront.fem.solve.distributed import DistributedSystem
from freefront.fem.solve.driver import Driver
from freefront.fem.solve.stepper import Stepper
from freefront.fem.triangles.geometry import Triangles

UNEVEN = region(
    colonies=[circle(0, 0, 2), circle(2.5, 1, 1.5)],
    density="0.5 + 0.3*sin(x)*cos(y)",
    model__diffusivity="0.4 + u^2",
    model__growth_rate="1.5 + tanh(2*x)",
    solver__tolerance=1e-3,
    end=0.5,
)


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def counting(*arguments, **named):
        calls.append(name)
        return function(*arguments, **named)

    monkeypatch.setattr(owner, name, counting)
    return calls


def estimated(comm):
    """One solution, on a mesh that has moved."""
    run = Driver(UNEVEN.problem)
    while run.time < 0.05 or run.now.time == run.now.space.time:
        run.advance(0.5)
    geometry = Triangles(UNEVEN.problem, comm)
    start = geometry._meshing.on(
        run.now.space.mesh,
        run.now.space.time,
        run.now.fields,
        run.now.mass_balances,
        run.now.space.history,
    )
    own = start.space.partition.owned
    now = start.with_values(run.now.time, run.now.whole[own], run.now.rates[own])
    estimate = geometry.estimate_error(now)
    figures = estimate.worst, estimate.of_shape, geometry.max_time_step(now)
    allowed = now.space.partition.whole(estimate.allowed)
    return np.concatenate([figures, estimate.indicators.changes, allowed])


def test_ranks_that_share_the_cells_reach_the_estimate_of_one():
    words = [MPIEXEC, "-n", "3", sys.executable, __file__]
    env = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    job = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True, env=env)
    assert float(job.stdout) < 1e-9


def test_the_coefficients_are_packed_as_dolfinx_packs_them():
    run = Driver(UNEVEN.problem)
    system, random = run.geometry.system(run.now), np.random.default_rng(2)
    for _ in range(2):
        system._forms.set(0.0, *random.random((2, run.unknowns)))
        expected, found = dolfinx.fem.pack_coefficients(system._forms.residual), system._packed()
        assert found.keys() == expected.keys()
        assert all(np.array_equal(found[key], expected[key]) for key in expected)


def test_a_mesh_that_is_kept_keeps_its_past_steps(monkeypatch):
    expected = ff.solve(UNEVEN).final
    monkeypatch.setattr(Triangles, "_can_keep_mesh", lambda _, now, estimate: estimate.worst < 0.9)
    monkeypatch.setattr(Triangles, "is_distorted", lambda *_: True)
    starts, floors = (counted(monkeypatch, Stepper, n) for n in ("__init__", "set_least_step"))
    meshes = counted(monkeypatch, DistributedSystem, "__init__")
    result = ff.solve(UNEVEN)
    assert len(floors) > len(starts)
    assert len(starts) == len(meshes)
    assert result.final[:5] == approx(expected[:5], rel=1e-3)
    assert result.history.mass_error.max() < 1e-13


def test_a_matrix_made_for_longer_steps_lasts_longer(monkeypatch):
    made = counted(monkeypatch, DistributedSystem, "jacobian")
    case = lobed(end=2, model__diffusivity="0.4 + u^2")
    leading, count = ff.solve(case), len(made)
    monkeypatch.setattr(DistributedSystem, "lag", DistributedSystem.lag._replace(lead=1.0))
    plain = ff.solve(case)
    assert count < 0.9 * (len(made) - count)
    assert leading.final[:5] == approx(plain.final[:5], rel=1e-4)
    assert leading.history.mass_error.max() < 1e-13


def test_neighbouring_vertices_get_numbers_that_are_near():
    case = region(colonies=[circle(0, 0, 9)], density="0.5 + 0.3*sin(x)", solver__tolerance=1e-5)
    topology = Driver(case.problem).now.mesh.topology
    assert np.median(np.diff(topology.edges)) < topology.vertices / 15


if __name__ == "__main__":
    from freefront.parallel import start_petsc

    start_petsc()
    error = abs(estimated(MPI.COMM_WORLD) / estimated(MPI.COMM_SELF) - 1).max()
    error = MPI.COMM_WORLD.allreduce(error, MPI.MAX)
    if not MPI.COMM_WORLD.rank:
        print(error)
