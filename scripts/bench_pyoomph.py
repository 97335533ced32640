"""The benchmark's cases in pyoomph. Runs in pyoomph's own environment, without freefront.

Reads a JSON list of runs from the first file named, and writes their results to the second.
The weak form is freefront's: m = L^d U on the fixed interval, with L as an ODE unknown.
"""

import json
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np
import pyoomph as po
from pyoomph.expressions import grad, partial_t, testfunction, var, var_and_test, weak

# The best of gradings 3 to 8 and powers 2 to 4 on these cases. So were SuperLU, against
# Pardiso, and the Newton tolerance: a looser one adds error.
GRADING = 5.0
STEP_POWER = 3
NEWTON_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Run:
    alpha: float
    beta: float
    front: float
    density: float
    end: float
    dimension: int
    cells: int
    steps: int


class GradedMesh(po.MeshTemplate):
    def __init__(self, cells: int) -> None:
        super().__init__()
        self.edges = 1 - np.expm1(GRADING * np.linspace(1, 0, cells + 1)) / np.expm1(GRADING)

    def define_geometry(self) -> None:
        bulk = self.new_domain("bulk")
        nodes = [self.add_node_unique(float(edge)) for edge in self.edges]
        for left, right in pairwise(nodes):
            bulk.add_line_1d_C1(left, right)
        self.add_facet_to_boundary("front", [nodes[-1]])


class Population(po.Equations):
    def __init__(self, run: Run) -> None:
        super().__init__()
        self.d = run.dimension

    def define_fields(self) -> None:
        self.define_scalar_field("m", "C2")

    def define_residuals(self) -> None:
        m, v = var_and_test("m")
        L, rho = var("L", domain="length"), var("coordinate_x")
        weight, reaction = rho ** (self.d - 1), m * (1 - m / L**self.d)
        flux = grad(m)[0] / L**2 + rho * partial_t(L) / L * m
        self.add_residual(weak(weight * (partial_t(m) - reaction), v))
        self.add_residual(weak(weight * flux, grad(v)[0]))


class FrontVelocity(po.InterfaceEquations):
    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run

    def define_residuals(self) -> None:
        u = var("m") / var("L", domain="length") ** self.run.dimension
        velocity = self.run.alpha * u + self.run.beta
        self.add_residual(weak(-velocity, testfunction("L", domain="length")))


class Length(po.ODEEquations):
    def define_fields(self) -> None:
        self.define_ode_variable("L")

    def define_residuals(self) -> None:
        L, test = var_and_test("L")
        self.add_residual(partial_t(L) * test)


def solve(run: Run) -> tuple[float, float]:
    """The front's last position, and the CPU time of stepping, less set-up and compiling."""
    volume = run.front**run.dimension
    with tempfile.TemporaryDirectory() as folder, po.Problem() as problem:
        problem.set_output_directory(folder)
        problem.quiet()
        problem.set_c_compiler("system").optimize_for_max_speed()
        problem.set_linear_solver("superlu")
        problem += GradedMesh(run.cells)
        bulk = Population(run) + po.InitialCondition(m=run.density * volume)
        problem += (bulk + FrontVelocity(run) @ "front") @ "bulk"
        problem += (Length() + po.InitialCondition(L=run.front)) @ "length"
        problem.initialise()
        started = time.process_time()
        for step in np.diff(run.end * np.linspace(0, 1, run.steps + 1) ** STEP_POWER):
            # The residual's round-off grows as 1/step, and the tolerance is absolute.
            tolerance = NEWTON_TOLERANCE * volume * max(1, 1e-3 / step)
            problem.solve(timestep=float(step), newton_solver_tolerance=tolerance)
        seconds = time.process_time() - started
        return float(problem.get_ode("length").get_value("L")), seconds


def fastest(runs: Iterable[Run]) -> Iterator[tuple[float, float]]:
    for run in runs:
        try:
            yield min((solve(run) for _ in range(3 if run.steps <= 200 else 1)), key=itemgetter(1))
        except RuntimeError:
            if run.steps > 25:  # with fewer, Newton's method may diverge
                raise


if __name__ == "__main__":
    given, results = map(Path, sys.argv[1:])
    runs = [Run(**run) for run in json.loads(given.read_text())]
    results.write_text(json.dumps(list(fastest(runs))))
