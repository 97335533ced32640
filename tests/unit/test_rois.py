"""ImageJ's ROIs and exported outlines, and how they land on their images."""

import math

import numpy as np
import pytest
import shapely
import tifffile
from cases import linear, saved
from meshed_cases import region
from pytest import approx
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite
from shapes import LABELS, MASK, agrees, measured, read, save_picture

import freefront as ff

TRIANGLE = [[10, 10], [70, 10], [10, 50]]
SIZE = {"image_size": [160, 120], "pixel": 0.5}


def roi(points, kind=ROI_TYPE.POLYGON, **fields):
    found = ImagejRoi.frompoints(np.array(points))
    for name, value in {"roitype": kind, **fields}.items():
        setattr(found, name, value)
    return found


def box(kind, **fields):
    return ImagejRoi(roitype=kind, left=10, top=20, right=70, bottom=60, **fields)


def pixels_of(mask):
    """The staircase round some pixels, with y downwards."""
    rows, columns = np.nonzero(mask)
    return shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1)).simplify(0)


def wand(mask, **fields):
    points = shapely.get_coordinates(pixels_of(mask).exterior)[:-1].astype(int)
    return roi(points, ROI_TYPE.TRACED, **fields)


def composite(area):
    path = []
    for ring in shapely.get_rings(shapely.get_parts(area)):
        path += [v for i, point in enumerate(ring.coords[:-1]) for v in (i > 0, *point)] + [4]
    return box(ROI_TYPE.RECT, multi_coordinates=np.float32(path), shape_roi_size=len(path))


HANDLES = [[40 + 20 * math.cos(a), 40 + 20 * math.sin(a)] for a in np.arange(8) * math.pi / 4]
SPLINE = ROI_OPTIONS.SPLINE_FIT | ROI_OPTIONS.SUB_PIXEL_RESOLUTION


@pytest.mark.parametrize(
    ("drawn", "area", "centre"),
    [
        (roi(TRIANGLE), 1200, (30, 70 / 3)),
        (roi(np.add(TRIANGLE, 0.25), ROI_TYPE.FREEHAND), 1200, (30.25, 70 / 3 + 0.25)),
        (box(ROI_TYPE.RECT), 2400, (40, 40)),
        (box(ROI_TYPE.RECT, rounded_rect_arc_size=20), 2000 + 100 * math.pi, (40, 40)),
        (box(ROI_TYPE.OVAL), 600 * math.pi, (40, 40)),
        (roi(HANDLES, options=SPLINE), 400 * math.pi, (40, 40)),
        (composite(shapely.box(10, 20, 70, 60) - shapely.box(30, 30, 50, 50)), 2000, (40, 40)),
    ],
)
def test_each_kind_of_roi_has_its_area_and_place(tmp_path, drawn, area, centre):
    drawn.tofile(path := tmp_path / "a.roi")
    expected = (area / 4, centre[0] / 2, 60 - centre[1] / 2)
    assert read(outline=path, **SIZE)[0] == approx(expected, rel=2e-3)


def test_traced_rois_land_on_their_own_mask(tmp_path):
    mask = MASK.copy()
    mask[:, 150:] = True
    image = save_picture(tmp_path / "mask.png", mask)
    parts = [LABELS == 1, LABELS == 2, LABELS == 3, mask & ~MASK]
    roiwrite(tmp_path / "RoiSet.zip", [wand(part, name=f"c{n}") for n, part in enumerate(parts)])
    composite(pixels_of(mask)).tofile(tmp_path / "all.roi")
    figures = [{"outline": tmp_path / name} for name in ("RoiSet.zip", "all.roi")]
    cases = [region(colonies=[{**keys, "image": image, "pixel": 0.5}]) for keys in ({}, *figures)]
    own, *others = (case.problem.region.polygon_domain.population for case in cases)
    assert all(shapely.hausdorff_distance(own, other) < 0.1 for other in others)
    assert shapely.equals(
        saved(cases[1], tmp_path / "out").problem.region.polygon_domain.population, others[0]
    )
    chosen = read(outline=tmp_path / "RoiSet.zip", labels=["c0", 3], **SIZE)[0]
    assert agrees(chosen, measured(LABELS % 2 == 1))
    with pytest.raises(ff.InputError, match=r"wounds\.1: .*mirrored"):
        region(colonies=[{"image": image, "pixel": 1}], wounds=[figures[1]])


def test_rois_on_several_frames_need_one_chosen(tmp_path):
    rois = [wand(n == LABELS, name=f"c{n}", position=n) for n in (1, 2)]
    roiwrite(path := tmp_path / "RoiSet.zip", rois)
    assert agrees(read(outline=path, frame=2, **SIZE)[0], measured(LABELS == 2))
    with pytest.raises(ff.InputError, match="several frames: 1, 2"):
        read(outline=path, **SIZE)


def test_an_exported_outline_lands_on_its_mask_in_pixels_or_in_its_units(tmp_path):
    image, table = tmp_path / "mask.tif", tmp_path / "xy.txt"
    tifffile.imwrite(image, LABELS, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    points = shapely.get_coordinates(pixels_of(LABELS == 1))
    for scale in (1, 0.5):
        np.savetxt(table, scale * points, delimiter="\t")
        figure = {"outline": table, "image": image, "calibrated": scale != 1, "smooth": 0}
        assert read(**figure)[0] == approx(measured(LABELS == 1))
    again = saved(
        region(colonies=[figure]), tmp_path / "out"
    ).problem.region.polygon_domain.population
    assert (again.area, *again.centroid.coords[0]) == approx(measured(LABELS == 1))
    with pytest.raises(ff.InputError, match="calibrated = true"):
        read(outline=table, image=image)


def test_a_disc_takes_an_roi(tmp_path):
    ImagejRoi(roitype=ROI_TYPE.OVAL, right=40, bottom=40).tofile(tmp_path / "a.roi")
    outline = {"path": tmp_path / "a.roi", "scale": {"x": 0.5, "y": 0.5}}
    assert linear(shape="disc", domain__outline=outline).problem.region.front == approx(10, 1e-4)


def test_an_roi_that_is_no_area_or_is_damaged_is_named(tmp_path):
    roi(TRIANGLE, ROI_TYPE.POLYLINE, name="ruler").tofile(path := tmp_path / "a.roi")
    with pytest.raises(ff.InputError, match=r"colonies\.1: .*a\.roi: the ROI 'ruler' is a line"):
        read(outline=path)
    path.write_bytes(path.read_bytes()[:66])
    with pytest.raises(ff.InputError, match=r"a\.roi: this ROI file is damaged"):
        read(outline=path)
