"""The axes of a meshed shape: projection, transfer and adaptation."""

import numpy as np
import pytest
from pytest import approx

from freefront.meshes.axis.adaptation import adapted, target
from freefront.meshes.spines.adaptation import kinks
from freefront.meshes.spines.axis import SpineAxis as Axis

EDGES = np.array([0, 0.1, 0.35, 0.5, 0.8, 1])
AXES = {
    "plain": Axis(EDGES, 4),
    "periodic": Axis(EDGES, 4, periodic=True),
    "tapered": Axis(EDGES, 4, weight=lambda depth: (1 - depth) ** 2),
}


def wave(x):
    return 2 + np.sin(2 * np.pi * x)


def projected(axis, function):
    points, matrix = axis.projection(axis.edges)
    return matrix @ function(points)


@pytest.mark.parametrize("name", AXES)
def test_projection_converges_at_order_five(name):
    points, errors = np.linspace(0, 1, 999), []
    for parts in (2, 4, 8):
        axis = AXES[name].with_edges(AXES[name].subdivided(parts))
        errors.append(abs(axis.evaluation(points) @ projected(axis, wave) - wave(points)).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == approx(5, abs=0.3)
    assert errors[-1] < 1e-7


@pytest.mark.parametrize("name", AXES)
def test_transfer_keeps_the_integral_of_any_field_and_keeps_constants(name):
    old = AXES[name]
    new = old.with_edges(np.array([0, 0.05, 0.6, 0.61, 1]))
    field, transfer = np.random.default_rng(0).random(old.size), new.transfer_from(old)
    assert new.node_weights @ transfer @ field == approx(old.node_weights @ field, rel=1e-14)
    assert transfer @ np.ones(old.size) == approx(1, abs=1e-12)


def test_smooth_transfer_leaves_no_kink_for_finer_cells_to_find():
    old = AXES["periodic"]
    new, field = old.with_edges(old.subdivided(8)), projected(old, wave)
    plain, smooth = (new.transfer_from(old, smoothly=flag) @ field for flag in (False, True))
    assert abs(new.slope_jumps @ smooth).max() < 0.01 * abs(new.slope_jumps @ plain).max()
    assert abs(smooth - wave(new.nodes)).max() < abs(plain - wave(new.nodes)).max()


@pytest.mark.parametrize("at", [0.5, 0.65])
def test_a_kink_is_found_on_an_edge_or_inside_a_cell(at):
    axis = AXES["plain"]
    jumps, steepest = kinks(axis, projected(axis, lambda x: abs(x - at))[:, None])
    assert jumps[3] == approx(2, rel=0.3)
    assert jumps[:2] == approx(0, abs=1e-12)
    assert steepest == approx(1, rel=0.3)


def test_new_cells_crowd_where_the_error_is_and_widen_gradually_round_the_seam():
    axis = Axis(np.linspace(0, 1, 21), 4, periodic=True)
    excess = np.append(target(axis) * 4.0**4, np.zeros(19))
    widths = adapted(axis, excess).widths
    assert widths[0] == approx(axis.widths[0] / 4, rel=0.15)
    assert abs(np.log(widths / np.roll(widths, 1))).max() < np.log(2.5)
    assert len(widths) < axis.cells
