"""Which unknowns of a 1D solution follow at once from the others."""

import numpy as np

from freefront.fem import layout
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.solve.equilibrium import Equilibrium
from freefront.fem.solve.steady import SteadyFields
from freefront.fem.solve.system import System
from freefront.model.conditions import Dirichlet
from freefront.model.scalars import ScalarKind


def equilibrium_on(
    mesh: IntervalMesh, steady: SteadyFields, system: System, t: float
) -> Equilibrium:
    scalars = (layout.variable(s.name) for s in mesh.scalars if s.kind is not ScalarKind.ODE)
    fields, masses = [mesh.layout[n] for n in (*steady.names, *scalars)], np.zeros(mesh.layout.size)
    for name in steady.names:
        masses[mesh.layout[name]] = mesh.node_weights[mesh.nodes[name]]
    free = list(fields)
    for end, boundary in enumerate(mesh.boundaries):
        for condition in boundary.conditions:
            name = condition.species
            if name in steady.names:
                free += map(
                    mesh.layout.__getitem__, layout.condition_unknowns(boundary.name, condition)
                )
            if isinstance(condition, Dirichlet):  # whose equation has the row of its node
                is_behind = end in mesh.pieces[name]
                node = mesh.places(name, end)[:1] if is_behind else mesh.places(name, end - 1)[-1:]
                masses[node] = 0.0
                free += [node] * ((boundary.name, name) in steady.followers)
    return Equilibrium(system, t, np.concatenate(free), fields, masses)
