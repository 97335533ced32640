"""The error in each cell of a 1D solution, against what the control allows."""

from collections.abc import Mapping

import numpy as np

from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, Control, Verdict
from freefront.fem.interval.solution import Moment
from freefront.meshes.axis.adaptation import envelope
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

_STEP_SHARE_OF_CELL = 0.1  # of a cell's error, which a step may make where a corner is in it
_LAYER_CELLS = 10  # of the first: cells this near an end lie in its layer


def judge(
    now: Moment, control: Control, coming: Mapping[str, Array], law_excess: Array | None
) -> Verdict:
    """Return the estimate, whose detail is each cell's error over what it is allowed.

    `coming` has the size of each density, with what its sources are about to add.
    """
    frame, tolerance = now.frame, control.step_tolerance()
    allowed = np.full(len(now.x), UNCONTROLLED)
    excess = np.zeros(len(frame.cell_nodes)) if law_excess is None else law_excess
    for name, cells in frame.cells.items():
        least, places = _least_scale(now, control, name, coming[name]), frame.layout[name]
        m = now.x[places]
        sizes = np.maximum(abs(m), least * now.stretch[frame.nodes[name]])
        own, factors = _cell_excess(now, control, name, m, sizes), None
        if control.has_factors(name, now.time):
            in_space, factors = _early_factors(now, control, name)
            own /= in_space
        logs = np.log(least[frame.species_cell_ends[name]])
        own = np.maximum(own, control.tail_excess(abs(logs[0] - logs[1]), frame.degree))
        excess[cells] = own = np.maximum(own, excess[cells])
        allowed[places] = control.allowed_in_density(name, tolerance, sizes)
        if factors is not None or control.is_degenerate(name):
            allowed[places] *= _step_factors(now, control, name, factors, own)
    for place in frame.moving[1].tolist():
        allowed[place] = control.allowed_in_position(tolerance, now.room, now.x.item(place))
    return Verdict(allowed, excess.item(excess.argmax()), 0.0, excess)


def _least_scale(now: Moment, control: Control, name: str, u: Array) -> Array:
    """Return the least density that an error at each of a species' nodes is measured against."""
    nodes = now.frame.nodes[name]
    offsets, weights = now.node_offsets[nodes], now.frame.mean_weights[name]

    def tail() -> Array:
        slope = control.tail_slope(name, offsets.item(-1) - offsets.item(0))
        return np.exp(-envelope(offsets, -np.log(u + NEGLIGIBLE), slope))

    least = control.least_scale(name, u.item(u.argmax()), weights.dot(u), tail)
    return least if isinstance(least, np.ndarray) else np.full_like(u, least)


def _cell_excess(now: Moment, control: Control, name: str, m: Array, sizes: Array) -> Array:
    frame, cell_nodes = now.frame, now.frame.species_cell_nodes[name]
    scaled = m[cell_nodes] / np.minimum.reduce(sizes[cell_nodes], 1, keepdims=True)
    # The nodes of a thin cell far from the front are misplaced by round-off, which looks rough.
    noise = frame.uncertainty[frame.cells[name]] * abs(scaled[:, 0] - scaled[:, -1])
    tolerance = control.cell_share(name) * control.cell_tolerance()
    return element(frame.degree).roughness(scaled) / (tolerance + noise)


def _step_factors(
    now: Moment, control: Control, name: str, early: Array | None, excess: Array
) -> Array:
    """Return how much looser a step may be at each node, in the first layers or at a corner."""
    cell_nodes = now.frame.species_cell_nodes[name]
    factors = np.ones(len(now.frame.layout[name]))
    if early is not None:
        factors[cell_nodes] = early[:, None]
    if control.is_degenerate(name):
        # Where a corner is crossing the cells, steps need not be far more accurate than they are.
        nearby = np.minimum(excess, 1.0)
        nearby[1:] = nearby[:-1] = np.maximum(nearby[1:], nearby[:-1])
        loose = _STEP_SHARE_OF_CELL * nearby * control.cell_tolerance() / control.step_tolerance()
        factors[cell_nodes] *= np.maximum(loose, 1.0)[:, None]
    if early is not None and control.has_threshold(name):
        factors[[0, -1]] = 1.0
    return factors


def _early_factors(now: Moment, control: Control, name: str) -> tuple[Array, Array]:
    """An error in the layer at an end moves that end, so there the factor in space is capped."""
    frame = now.frame
    edges = now.node_offsets[frame.cell_nodes[frame.cells[name], :: frame.degree]]
    starts, ends = edges[:, 0], edges[:, 1]
    in_space, in_time = control.tolerance_factors(name, now.time, ends - starts)
    cap = 1 + control.roughest_layer / control.cell_tolerance()
    for offset, boundary in zip(now.offsets.tolist(), frame.boundaries, strict=True):
        if not (boundary.is_inert or boundary.name.startswith("junction")):
            reach = _LAYER_CELLS * control.first_cell(jump=boundary.fixes_density)
            first, last = (
                ends.searchsorted(offset - reach, "right"),
                starts.searchsorted(offset + reach),
            )
            np.minimum(in_space[first:last], cap, out=in_space[first:last])
    return in_space, in_time
