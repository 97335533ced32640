"""What changes a solution on spines at once: an event, or the search for its steady species."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.geometry import CannotContinue
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.fem.solve.system import System
from freefront.fem.spines.solution import CURVATURE_UNKNOWN, SpineSolution
from freefront.fem.spines.start import SEARCH
from freefront.meshes.spines.mesh import SpineMesh
from freefront.model.scalars import ModelEvent, ScalarKind


def equilibrium_of(
    now: SpineSolution, steady: Sequence[str], system: System, t: float
) -> Equilibrium:
    """Return the equations of the steady species, the curvature and the scalars with no rate."""
    space, mesh, equations = now.space, now.mesh, now.space.equations
    places, masses = np.arange(now.table.size).reshape(now.table.shape), np.zeros(len(now.x))
    names = [*steady, *[CURVATURE_UNKNOWN] * equations.front.uses_curvature]
    fields = [places[:, space.layout[name]].ravel() for name in names]
    for own in fields[: len(steady)]:
        masses[own] = np.outer(mesh.spine_weights[mesh.spines], mesh.depth.node_weights).ravel()
    for index, scalar in enumerate(equations.unknown_scalars, now.table.size):
        if scalar.kind is not ScalarKind.ODE:
            fields.append(np.array([index] if space.owned_scalars else [], int))
    multipliers = [
        places[:, space.layout[name][0]]
        for boundary in equations.boundaries
        for condition in (c for c in boundary.conditions if c.species in steady)
        for name in layout.condition_unknowns(boundary.name, condition)
    ]
    return Equilibrium(system, t, np.concatenate([*fields, *multipliers]), fields, masses)


def searching_mesh(now: SpineSolution, event: ModelEvent) -> SpineMesh:
    """Return the mesh, with cells fine enough to find what an event does in some places only."""
    region, axes = now.space.problem.region, list(now.mesh.axes)
    used = {name for key, law in event.changes if key in now.contents for name in law.variables}
    for index, (name, cells) in enumerate(
        zip(("x", *region.along), SEARCH[region.dimension], strict=True)
    ):
        if name in used:
            axis = axes[index]
            counts = np.append(0, np.ceil(cells * axis.widths / axis.length).cumsum())
            axes[index] = axis.with_edges(np.interp(np.arange(counts[-1] + 1), counts, axis.edges))
    return SpineMesh(now.mesh.comm, axes)


def changed(
    now: SpineSolution, event: ModelEvent, key: str, values: Mapping[str, Any]
) -> SpineSolution:
    """Return the solution after an event, on the same mesh. `values` are those just before it."""
    table, scalars, columns = now.table.copy(), dict(now.scalars), now.space.layout
    local = {**now.places, **now.densities}
    for name, law in event.changes:
        if name in now.contents:
            at = {n: local[n] if n in local else values[n] for n in sorted(law.variables)}
            table[:, columns[name]] = new = law.at(at) * now.stretch
            gain = (new - now.contents[name]) @ now.mesh.depth.node_weights
            table[:, columns[layout.mass_balance(name)][0]] += gain
        else:
            scalars[name] = new = law.at(values)
        if now.mesh.comm.allreduce(not np.isfinite(new).all()):
            raise CannotContinue(f"{key}.set.{name} is not finite. Correct its formula.")
    return now.space.solution(now.time, table, scalars=scalars)
