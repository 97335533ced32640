"""The pictures of 2D fields, and those that `freefront run` draws."""

import numpy as np
import pytest
import pyvista
from cases import EXAMPLES, linear
from matplotlib import colormaps
from meshed_cases import lobed
from PIL import Image
from pytest import approx

import freefront as ff
from freefront.plots.fields_2d import FieldPanel
from freefront.plots.frames import triangulation
from freefront.results.fields import MeshField, read_field


def test_fields_are_read_as_vtk_reads_them(tmp_path):
    ff.solve(lobed(end=0.2, time__save=[]), tmp_path)
    ours, theirs = (read(tmp_path / "fields" / "00001.pvtu") for read in (read_field, pyvista.read))
    assert np.array_equal(ours.points, theirs.points)
    assert np.array_equal(ours.cells.ravel(), theirs.cell_connectivity)
    assert np.array_equal(ours.arrays["density"], theirs["density"])


def test_a_quadratic_triangle_follows_its_middle_points():
    points = np.array([[10, 10], [110, 10], [10, 80], [60, 4], [60, 45], [10, 45]], dtype=float)
    triangles = triangulation(MeshField(points, np.arange(6)[None], {})).triangles
    areas = np.linalg.det(np.diff(points[triangles], axis=1)) / 2
    assert abs(areas).sum() == approx(100 * 70 / 2 + 100 * 6 / 2)


def first_mesh(folder, case):
    """Returns a function that gives the colour at a place, and the limits of the colour bar."""
    result = ff.solve(case, folder)
    panel = FieldPanel(result, {0.0: read_field(folder / "fields" / "00000.pvtu")}, "density", "u")
    (frame,) = panel.frames()

    def colour_at(x, y):
        across, up = panel._axes.transData.transform((x, y))
        return frame.getpixel((int(across), int(frame.height - up)))

    return colour_at, panel._limits


@pytest.mark.parametrize("slope", [0.3, 0.0])
def test_a_place_has_the_colour_of_its_density(tmp_path, slope):
    start = {"initial__density": f"2 + {slope}*(x + 2*y)", "end": 0.01, "time__save": []}
    case = linear(domain__shape="channel", front=5, domain__width=3, **start)
    colour_at, (low, high) = first_mesh(tmp_path, case)
    scale = colormaps["viridis"](np.arange(256), bytes=True)[:, :3].astype(int)
    for x, y in [(0.5, 0.4), (4.5, 0.4), (1, 2.6)]:
        shown = abs(scale - colour_at(x, y)).sum(axis=1).argmin() / 255
        assert shown == approx((2 + slope * (x + 2 * y) - low) / (high - low), abs=0.02)


def test_a_hole_is_white_and_the_seam_of_its_ring_does_not_show(tmp_path):
    case = linear(shape="disc", front=2, domain__wall=5, end=0.01, time__save=[])
    colour_at, _ = first_mesh(tmp_path, case)
    assert colour_at(0, 0) == colour_at(1.9, 0) == colour_at(4.5, 4.5) == (255, 255, 255)
    ring = {colour_at(3.5 * np.cos(a), 3.5 * np.sin(a)) for a in np.linspace(-3.2, 3.2, 2001)}
    assert len(ring) == 1 and ring != {(255, 255, 255)}


def test_a_run_draws_what_plot_does(command, tmp_path):
    out = tmp_path / "out"
    assert command("run", EXAMPLES / "colony.toml", "--out", out, "--set", "time.end=2").status == 0
    paths = [out / name for name in ("run.png", "fields.png", "fields.gif")]
    drawn = [path.rename(tmp_path / path.name) for path in paths]
    assert command("plot", out).status == 0
    for first, again in zip(drawn, paths, strict=True):
        with Image.open(first) as a, Image.open(again) as b:
            assert np.array_equal(a, b) and np.std(a) > 10


def test_long_curved_cells_are_cut_up_to_look_round():
    from freefront.plots.frames import rounded

    points = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [1, -0.2, 0], [1, 1, 0], [0, 1, 0]])
    found = rounded(MeshField(points, np.arange(6)[None], {"density": 3 * points[:, 1]}))
    assert found.cells.shape == (4, 6) and np.allclose(found.points[3], [0.5, -0.15, 0])
    assert np.allclose(found.arrays["density"], 3 * found.points[:, 1])
