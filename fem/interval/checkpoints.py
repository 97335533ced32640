"""A 1D solution as named arrays, with what its junctions must remember."""

from dataclasses import replace
from typing import Any

import numpy as np

from freefront.fem.interval.breakpoints import Breakpoints
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import first_mesh
from freefront.model.equations import Interface
from freefront.model.problem import Problem
from freefront.model.records import State


def state_of(now: IntervalSolution, breakpoints: Breakpoints) -> State:
    mesh = now.mesh
    return {
        **{f"edges_{piece}": edges for piece, edges in enumerate(mesh.edges)},
        "ends": mesh.ends,
        "lengths": mesh.lengths,
        "seams": np.array(breakpoints.discontinuities.places),
        "headings": np.array([*breakpoints.discontinuities.headings.values()]),
        "front_end": np.array(mesh.front),
        **breakpoints.contacts.state(mesh),
        **mesh.layout.named(now.x, "x:"),
        **mesh.layout.named(now.rate, "rate:"),
    }


def restored(
    time: float, state: State, problem: Problem, breakpoints: Breakpoints
) -> IntervalSolution:
    """Return the saved solution. Its junctions only mark the pieces, until they are laid anew."""
    equations, velocities = problem.equations, enumerate(breakpoints.contacts.restored(state))
    boundaries = [Interface(f"junction{end}", (), velocity) for end, velocity in velocities]
    boundaries[0] = equations.far_wall or equations.front
    boundaries[int(state["front_end"])], boundaries[-1] = equations.front, equations.back
    if discontinuities := breakpoints.discontinuities:
        discontinuities.places = state["seams"].tolist()
        discontinuities.headings = dict(
            zip(discontinuities.headings, state["headings"].tolist(), strict=True)
        )
    edges = [state[f"edges_{piece}"] for piece in range(len(state["lengths"]))]
    place: dict[str, Any] = {"ends": state["ends"], "lengths": state["lengths"], "edges": edges}
    mesh = replace(first_mesh(problem), boundaries=boundaries, **place)
    return IntervalSolution(time, mesh, *(mesh.layout.joined(state, k) for k in ("x:", "rate:")))
