"""The layers of stretched cells that line a held boundary."""

import numpy as np
import pytest
import shapely
from pytest import approx

from freefront.fem.triangles.indicators import roughness
from freefront.meshes.triangles.boundary import FRONT
from freefront.meshes.triangles.fitting import MeshRequest, Resolution
from freefront.meshes.triangles.triangulation import triangulated
from freefront.model.polygon_domain import Dish, circle, xy

LIMITS = Resolution(1e-4, 0.01, 1e-3, 1.0, 0.4, 1.3, 0.05, 5e-4, 1e-5)
SHAPES = {
    "disc": circle(0, 2),
    "ring": circle(0, 3) - circle(0.5, 1),
    "corners": shapely.Polygon([(0, 0), (4, 0), (4, 1.5), (1.5, 1.5), (0, 4)]),
}


def layered(shape):
    def sizes(points):
        return 0.01 + 0.4 * shapely.distance(shape.boundary, shapely.points(xy(points)))

    def constant(value):
        return lambda points: np.full(points.shape, value)

    request = MeshRequest(sizes, constant(0.0), True, True, 0.0, (FRONT,), constant(1.0))
    return triangulated(shapely.orient_polygons(shape), Dish.open(4), LIMITS, request)


@pytest.mark.parametrize("name", SHAPES)
def test_the_cells_tile_the_shape_and_are_far_fewer_than_isotropic_ones(name):
    mesh, shape = layered(SHAPES[name]), SHAPES[name]
    ones = np.ones(mesh.topology.nodes)
    assert [mesh.areas.sum(), mesh.integrals(ones).sum()] == approx([shape.area] * 2, rel=1e-9)
    assert mesh.qualities.min() > 0.3 and len(mesh.bulges) < shape.length / 0.01 / 5
    assert mesh.sizes[: len(mesh.bulges)].max() < 0.02


@pytest.mark.parametrize("name", SHAPES)
def test_points_are_found_in_thin_curved_cells(name):
    mesh = layered(SHAPES[name])
    points = mesh.place(np.array([0.1 + 0.1j, 0.8 + 0.1j, 0.1 + 0.8j, 0.45 + 0.45j]))
    x, y = mesh.evaluated(xy(mesh.nodes).T, points)
    assert x + 1j * y == approx(points, abs=1e-6)


def test_an_error_in_depth_is_told_from_one_along_the_boundary():
    mesh = layered(SHAPES["disc"])
    layer, outer = np.exp(20 * (abs(mesh.nodes) - 2)), mesh.topology.in_layers
    with np.errstate(invalid="ignore"):
        in_depth = roughness(mesh, layer)[:, outer].max(axis=1)
        along = roughness(mesh, np.cos(5 * np.angle(mesh.nodes)))[:, outer].max(axis=1)
    assert in_depth[0] > 5 * in_depth[1] and along[1] > 5 * along[0]
