"""The error in each cell of a 1D solution, against what the control allows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from freefront.fem.callbacks import native, pointer
from freefront.fem.control.tolerance import UNCONTROLLED, Control, Verdict
from freefront.fem.interval.mesh import Frame
from freefront.fem.interval.solution import Moment
from freefront.meshes.axis.element import NEXT_COEFFICIENT, element
from freefront.model.problem import Array

_STEP_SHARE_OF_CELL = 0.1  # of a cell's error, which a step may make where a corner is in it
_LAYER_CELLS = 10  # of the first: cells this near an end lie in its layer


def judge(
    now: Moment, control: Control, coming: Mapping[str, Array], law_excess: Array | None
) -> Verdict:
    """Its detail is each cell's error over what it is allowed.

    `coming` has the size of each density, with what its sources are about to add.
    """
    frame, tolerance = now.frame, control.step_tolerance()
    allowed = np.empty(len(now.x))
    allowed.fill(UNCONTROLLED)
    excess = np.zeros(len(frame.cell_nodes)) if law_excess is None else law_excess
    for name, cells in frame.cells.items():
        _weigh(now, control, name, coming[name], excess[cells], allowed)
    for place in frame.moving[1].tolist():
        allowed[place] = control.allowed_in_position(tolerance, now.room, now.x[place])
    return Verdict(allowed, float(excess[excess.argmax()]), 0.0, excess)


@lru_cache(maxsize=8)
def _cells(frame: Frame, name: str, fall: float) -> tuple[Any, list[Any]]:
    """For kernels.c, with what must be kept alive."""
    nodes, cells = frame.nodes[name], frame.cells[name]
    firsts, places = frame.cell_nodes[cells, 0] - nodes.start, frame.layout[name]
    highest = element(frame.degree).to_legendre[:, -2:].copy()
    arrays = firsts.astype(np.intc), places.astype(np.intc), frame.node_weights[nodes]
    fields = [len(places), len(firsts), frame.degree]
    fields += map(pointer, (*arrays, frame.uncertainty[cells], highest))
    return native().ffi.new("Cells *", [*fields, NEXT_COEFFICIENT, fall]), fields


def _weigh(
    now: Moment, control: Control, name: str, u: Array, excess: Array, allowed: Array
) -> None:
    """Put one species' part into `excess`, which is for its own cells, and into `allowed`."""
    frame, nodes, compiled = now.frame, now.frame.nodes[name], native()
    offsets, tail = now.node_offsets[nodes], np.empty(len(u))
    cells, _ = _cells(frame, name, control.tuning.fall_per_cell)
    slope = control.tail_slope(name, float(offsets[-1] - offsets[0]))
    sizes = compiled.lib.survey(cells, pointer(offsets), pointer(u), slope, pointer(tail))
    tail[:] = control.least_scale(name, sizes.peak, sizes.mean, lambda: tail)
    in_cell = control.cell_share(name) * control.cell_tolerance()
    tolerances = in_cell, control.step_tolerance(), control.least_error(name)
    given = cells, pointer(now.x), pointer(now.stretch[nodes]), pointer(tail), tolerances
    factors = unscaled = (compiled.ffi.NULL,) * 2
    if control.has_factors(name, now.time):
        factors = tuple(map(pointer, _early_factors(now, control, name)))
    compiled.lib.weigh(*given, *factors, pointer(excess), pointer(allowed))
    if control.is_degenerate(name):
        _loosen_at_corners(frame, control, name, excess, allowed)
    if factors is not unscaled and control.has_threshold(name):
        ends, strict = frame.layout[name][[0, -1]], np.empty_like(allowed)
        compiled.lib.weigh(*given, *unscaled, pointer(excess.copy()), pointer(strict))
        allowed[ends] = strict[ends]


def _loosen_at_corners(
    frame: Frame, control: Control, name: str, excess: Array, allowed: Array
) -> None:
    """Where a corner is crossing the cells, steps need not be far more accurate than they are."""
    nearby = np.minimum(excess, 1.0)
    nearby[1:], nearby[:-1] = (
        np.maximum(nearby[1:], nearby[:-1]),
        np.maximum(nearby[1:], nearby[:-1]),
    )
    factors = _STEP_SHARE_OF_CELL * nearby * control.cell_tolerance() / control.step_tolerance()
    by_node, cell_nodes = np.ones(frame.first_nodes[-1]), frame.cell_nodes[frame.cells[name]]
    by_node[cell_nodes] = np.maximum(factors, 1.0)[:, None]
    allowed[frame.layout[name]] *= by_node[frame.nodes[name]]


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
