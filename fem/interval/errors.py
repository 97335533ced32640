"""The error in each cell of a 1D solution, against what the control allows."""

from collections.abc import Mapping

import numpy as np

from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, ErrorControl, ErrorEstimate
from freefront.fem.interval.solution import IntervalSolution
from freefront.meshes.axis.adaptation import envelope
from freefront.meshes.axis.element import element
from freefront.model.problem import Array

_STEP_SHARE_OF_CELL = 0.1  # of a cell's error, which a step may make where a corner is in it
_EVEN = 0.1  # of its peak: a density that is nowhere lower has no tail to look for
_ROUND_OFF = 1e-13  # in a cell's gradient, times its width and over the density
_THIN = 1e-4  # a flow may take many of a thinner cell's own time scales to cross it
_LAYER_CELLS = 10  # of the first: cells this near an end lie in its layer


def estimate_error(
    now: IntervalSolution,
    control: ErrorControl,
    expected_sizes: Mapping[str, Array],
    law_ratios: Array | None,
) -> ErrorEstimate:
    """Return the estimate, whose indicators are each cell's error over what it is allowed.

    `expected_sizes` has the size of each density, with what its sources are about to add.
    """
    mesh, tolerance = now.mesh, control.step_tolerance()
    allowed = np.full(len(now.x), UNCONTROLLED)
    error_ratio = np.zeros(len(mesh.cell_nodes)) if law_ratios is None else law_ratios
    for name, cells in mesh.cells.items():
        places, least = mesh.layout[name], _least_scale(now, control, name, expected_sizes[name])
        sizes = abs(m := now.x[places])
        if least is not None:
            sizes = np.maximum(sizes, least * now.stretch[mesh.nodes[name]])
        own, factors = _cell_error_ratios(now, control, name, m, sizes), None
        if (noise := _flow_noise(now, name)) is not None:
            own /= 1 + noise / tolerance
        if control.has_factors(name, now.time):
            in_space, factors = _early_factors(now, control, name)
            own /= in_space
        if least is not None:
            logs = np.log(least[mesh.species_cell_ends[name]])
            own = np.maximum(own, control.tail_error_ratio(abs(logs[0] - logs[1]), mesh.degree))
        error_ratio[cells] = own = np.maximum(own, error_ratio[cells])
        allowed[places] = control.allowed_in_density(name, tolerance, sizes)
        if factors is not None or control.is_degenerate(name):
            allowed[places] *= _step_factors(now, control, name, factors, own)
        if noise is not None:
            own_nodes = mesh.species_cell_nodes[name]
            allowed[places[own_nodes]] += noise[:, None] * sizes[own_nodes]
    for place in mesh.moving[1].tolist():
        allowed[place] = control.allowed_in_position(tolerance, now.clearance, now.x.item(place))
    for name, place in mesh.scalar_places.items():
        allowed[place] = control.allowed_in_scalar(name, tolerance, now.x.item(place))
    return ErrorEstimate(allowed, error_ratio.item(error_ratio.argmax()), 0.0, error_ratio)


def _flow_noise(now: IntervalSolution, name: str) -> Array | None:
    """Return the relative noise in each cell of a species that only taxis moves.

    The gradient that it follows has the round-off of a difference across the cell.
    """
    mesh = now.mesh
    if not (taxis := mesh.carrying_taxis.get(name)):
        return None
    at = {**now.scalars, **now.peaks, "x": now.ends[mesh.front], "t": np.float64(1.0)}
    size = sum(abs(law.at(at)) * abs(now.densities[other]).max() for other, law in taxis)
    starts, ends = now.node_offsets[mesh.nodes[name]][mesh.species_cell_ends[name]]
    widths = np.maximum(ends - starts, NEGLIGIBLE**0.25)
    return _ROUND_OFF * np.nan_to_num(size, nan=1.0, posinf=1.0) / widths * (1 + _THIN / widths)


def _least_scale(now: IntervalSolution, control: ErrorControl, name: str, u: Array) -> Array | None:
    """Return the least density that an error at each node is measured against, if there is one."""
    peak, own = u.item(u.argmax()), now.densities[name]
    if own.item(own.argmin()) > _EVEN * max(peak, _EVEN):
        return None
    offsets, weights = now.node_offsets[now.mesh.nodes[name]], now.mesh.mean_weights[name]

    def tail() -> Array:
        slope = control.tail_slope(name, offsets.item(-1) - offsets.item(0))
        return np.exp(-envelope(offsets, -np.log(u + NEGLIGIBLE), slope))

    least = control.least_scale(name, peak, weights.dot(u), tail)
    return least if isinstance(least, np.ndarray) else np.full_like(u, least)


def _cell_error_ratios(
    now: IntervalSolution, control: ErrorControl, name: str, m: Array, sizes: Array
) -> Array:
    mesh, cell_nodes = now.mesh, now.mesh.species_cell_nodes[name]
    scaled = m[cell_nodes] / np.minimum.reduce(sizes[cell_nodes], 1, keepdims=True)
    # The nodes of a thin cell far from the front are misplaced by round-off, which looks rough.
    noise = mesh.uncertainty[mesh.cells[name]] * abs(scaled[:, 0] - scaled[:, -1])
    tolerance = control.cell_share(name) * control.cell_tolerance()
    return element(mesh.degree).roughness(scaled) / (tolerance + noise)


def _step_factors(
    now: IntervalSolution, control: ErrorControl, name: str, early: Array | None, error_ratio: Array
) -> Array:
    """Return how much looser a step may be at each node, in the first layers or at a corner."""
    cell_nodes = now.mesh.species_cell_nodes[name]
    factors = np.ones(len(now.mesh.layout[name]))
    if early is not None:
        factors[cell_nodes] = early[:, None]
    if control.is_degenerate(name):
        # Where a corner is crossing the cells, steps need not be far more accurate than they are.
        nearby = np.minimum(error_ratio, 1.0)
        nearby[1:] = nearby[:-1] = np.maximum(nearby[1:], nearby[:-1])
        loose = _STEP_SHARE_OF_CELL * nearby * control.cell_tolerance() / control.step_tolerance()
        factors[cell_nodes] *= np.maximum(loose, 1.0)[:, None]
    if early is not None and control.has_threshold(name):
        factors[[0, -1]] = 1.0
    return factors


def _early_factors(now: IntervalSolution, control: ErrorControl, name: str) -> tuple[Array, Array]:
    """Return the factors in space and time, capped at an end, where an error moves that end."""
    mesh = now.mesh
    starts, ends = now.node_offsets[mesh.nodes[name]][mesh.species_cell_ends[name]]
    in_space, in_time = control.tolerance_factors(name, now.time, ends - starts)
    cap = 1 + control.roughest_layer / control.cell_tolerance()
    for offset, boundary in zip(now.offsets.tolist(), mesh.boundaries, strict=True):
        if not (boundary.is_inert or boundary.name.startswith("junction")):
            reach = _LAYER_CELLS * control.first_cell(jump=boundary.fixes_density)
            first, last = (
                ends.searchsorted(offset - reach, "right"),
                starts.searchsorted(offset + reach),
            )
            np.minimum(in_space[first:last], cap, out=in_space[first:last])
    return in_space, in_time
