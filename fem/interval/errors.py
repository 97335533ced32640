"""The error in each cell of a 1D solution, against what the control allows."""

from collections.abc import Mapping

import numpy as np

from freefront.fem.control import NEGLIGIBLE, UNCONTROLLED, Control, Verdict
from freefront.fem.interval.solution import Moment
from freefront.meshes.adaptation import envelope
from freefront.meshes.element import element
from freefront.model.problem import Array

# Errors leak into the next cell some twentyfold smaller, and must stay under a tail's envelope. So
# its logarithm may fall by no more than this across a cell.
_FALL_PER_CELL = 3.5
_LAYER_CELLS = 10  # of the first: cells this near an end lie in its layer


def judge(
    now: Moment, control: Control, coming: Mapping[str, Array], law_excess: Array | None
) -> Verdict:
    """Its detail is each cell's error over what it is allowed.

    `coming` has the size of each density, with what its sources are about to add.
    """
    frame, tolerance = now.frame, control.step_tolerance()
    allowed = np.full_like(now.x, UNCONTROLLED)
    excess = np.zeros(len(frame.cell_nodes)) if law_excess is None else law_excess
    for name, cells in frame.cells.items():
        own, allowed[frame.layout[name]] = _of_species(now, control, name, coming[name])
        excess[cells] = np.maximum(excess[cells], own)
    moving = frame.moving[1]
    allowed[moving] = control.allowed_in_position(tolerance, now.room, now.x[moving])
    return Verdict(allowed, float(excess.max()), 0.0, excess)


def _of_species(now: Moment, control: Control, name: str, u: Array) -> tuple[Array, Array]:
    frame, nodes = now.frame, now.frame.nodes[name]
    m, offsets = now.x[frame.layout[name]], now.node_offsets[nodes]
    cell_nodes, weights = (
        frame.cell_nodes[frame.cells[name]] - nodes.start,
        frame.node_weights[nodes],
    )

    def tail() -> Array:
        slope = control.tail_slope(name, offsets[-1] - offsets[0])
        return np.exp(-envelope(offsets, -np.log(u + NEGLIGIBLE), slope))

    least = control.least_scale(name, u.max(), float(weights @ u / weights.sum()), tail) + 0 * u
    size = np.maximum(abs(now.densities[name]), least) * now.stretch[nodes]
    scaled = m[cell_nodes] / size[cell_nodes].min(axis=1)[:, None]
    noise = frame.uncertainty[frame.cells[name]] * abs(scaled[:, 0] - scaled[:, -1])
    excess = element(frame.degree).roughness(scaled) / (control.cell_tolerance() + noise)
    allowed = control.step_tolerance() * size + control.least_error(name)
    if control.has_factors(name, now.time):
        in_space, in_time = _early_factors(now, control, name)
        excess /= in_space
        ends = allowed[[0, -1]]
        allowed[cell_nodes] *= in_time[:, None]
        if control.has_threshold(name):
            allowed[[0, -1]] = ends
    falls = np.log(least[cell_nodes[:, 0]] / least[cell_nodes[:, -1]])
    return np.maximum(excess, abs(falls / _FALL_PER_CELL) ** frame.degree), allowed


def _early_factors(now: Moment, control: Control, name: str) -> tuple[Array, Array]:
    """An error in the layer at an end moves that end, so there the factor in space is capped."""
    frame = now.frame
    edges = now.node_offsets[frame.cell_nodes[frame.cells[name], :: frame.degree]]
    in_space, in_time = control.tolerance_factors(name, now.time, edges[:, 1] - edges[:, 0])
    cap = 1 + control.tuning.roughest_layer / control.cell_tolerance()
    for offset, boundary in zip(now.offsets, frame.boundaries, strict=True):
        if not (boundary.is_inert or boundary.name.startswith("junction")):
            reach = _LAYER_CELLS * control.first_cell(jump=boundary.fixes_density)
            near = (edges[:, 0] < offset + reach) & (edges[:, 1] > offset - reach)
            in_space[near] = np.minimum(in_space[near], cap)
    return in_space, in_time
