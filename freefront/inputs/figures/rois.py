"""Read ImageJ's regions of interest (ROIs), from a .roi file or a RoiSet.zip."""

import io
import logging
import zipfile
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import shapely

from freefront.errors import InputError, suggestion
from freefront.inputs.figures.images import Frame, require_within_limit
from freefront.inputs.figures.placement import is_whole
from freefront.inputs.figures.tracing import Tracing, trace
from freefront.inputs.text import MAX_BYTES
from freefront.model.polygon_domain import circle, polygons_of
from freefront.model.problem import Array

_MARGIN = 5  # pixels round a traced ROI, which is more than its smoothing reaches
_SPLINE_POINTS = 16  # between each of a fitted spline's handles and the next
_MOST_CORNERS = 24  # of a shape that was drawn square. With more, it is a staircase of pixels
_SILENCE = logging.NullHandler()


def is_roi(data: bytes) -> bool:
    """Return whether a file's bytes are those of an ImageJ ROI, or of a zip that holds some."""
    is_archive = data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" not in data
    return data.startswith(b"Iout") or (is_archive and b".roi" in data.lower())


def chosen_rois(data: bytes, labels: Sequence[Any] | None, frame: Frame) -> list[Any]:
    """Return the ROIs that have these names or places from 1, and that lie on this frame."""
    rois = _decoded(data)
    if labels is not None:
        rois = [roi for label in labels for roi in _named(rois, label)]
    positions = sorted({_position(roi) for roi in rois} - {()})
    listed = ", ".join(str(list(at) if at[1:] else at[0]) for at in positions[:10])
    if frame is None and positions[1:] and labels is None:
        raise InputError(f"its ROIs lie on several frames: {listed}. Choose one with frame.")
    if frame is not None and positions:
        wanted = frame if isinstance(frame, tuple) else (frame,)
        rois = [roi for roi in rois if _position(roi) in ((), wanted, _moving(wanted))]
        if not rois:
            raise InputError(f"no ROI lies on frame {frame}. Choose from: {listed}.")
    return rois


def _decoded(data: bytes) -> list[Any]:
    from roifile import ImagejRoi

    logging.getLogger("roifile").addHandler(_SILENCE)  # it logs flaws in names and properties
    try:
        if data.startswith(b"Iout"):
            return [ImagejRoi.frombytes(data)]
        rois = []
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"it unpacks to over {MAX_BYTES // 10**6} MB. Keep fewer ROIs.")
            for path in map(PurePosixPath, names := archive.namelist()):
                if path.suffix.lower() == ".roi" and not path.name.startswith("._"):  # macOS's
                    rois.append(roi := ImagejRoi.frombytes(archive.read(str(path))))
                    roi.name = path.stem  # which is what the ROI Manager lists
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"this ROI file is damaged ({error!s:.80}). Save it again.") from error
    if not rois:
        raise InputError(f"none of its {len(names)} files is an ROI. Save it from the ROI Manager.")
    return rois


def _named(rois: Sequence[Any], label: Any) -> list[Any]:
    if is_whole(label):
        if not 1 <= label <= len(rois):
            raise InputError(
                f"it has no ROI {label}. Give a name, or a number from 1 to {len(rois)}."
            )
        return [rois[int(label) - 1]]
    if not (found := [roi for roi in rois if roi.name == label]):
        fix = suggestion(str(label), [roi.name for roi in rois])
        raise InputError(f"it has no ROI {label!r}. {fix:.200}")
    return found


def _position(roi: Any) -> tuple[int, ...]:
    """Return the frame that an ROI lies on, which is empty if it lies on them all."""
    places = tuple(place for place in (roi.t_position, roi.z_position, roi.c_position) if place)
    return _moving(places) if places else (roi.position,) if roi.position else ()


def _moving(places: tuple[int, ...]) -> tuple[int, ...]:
    """Return a place in a hyperstack without its last axes, where those are at their first."""
    return _moving(places[:-1]) if places[1:] and places[-1] == 1 else places


def roi_shape(roi: Any, size: tuple[int, int] | None) -> Tracing:
    """Return the area that an ROI encloses, in pixels with y downwards."""
    kind = roi.roitype.name
    if kind not in ("POLYGON", "FREEHAND", "TRACED", "RECT", "OVAL") or roi.subtype.name in (
        "TEXT",
        "IMAGE",
    ):
        raise InputError(
            f"the ROI {roi.name!r} is a line, points or a note, and encloses no area. Delete it, "
            "or choose the others with labels."
        )
    if kind in ("RECT", "OVAL") and not roi.composite:
        return Tracing(_in_box(roi), 0.0)
    try:
        rings = [np.asarray(ring, float) for ring in roi.coordinates(multi=True) if len(ring) > 2]
    except (NotImplementedError, RuntimeError, IndexError) as error:
        raise InputError(
            f"the ROI {roi.name!r} is built of curves that cannot be read. In ImageJ, use Edit > "
            "Selection > Create Mask, and give that as image."
        ) from error
    if "SPLINE_FIT" in (roi.options.name or ""):
        rings = [_spline_through(ring) for ring in rings]
    elif rings and all(map(_follows_pixels, rings)) and sum(map(len, rings)) > _MOST_CORNERS:
        return _smoothed(rings, size)
    area = shapely.Polygon()
    for ring in rings:  # ImageJ fills by the even-odd rule, so a ring within another is a hole
        area ^= shapely.MultiPolygon(polygons_of(shapely.make_valid(shapely.Polygon(ring))))
    if not area.area:
        raise InputError(f"the ROI {roi.name!r} encloses no area. Draw it again.")
    return Tracing(area, 0.0)


def _in_box(roi: Any) -> Any:
    """Return an oval or a rectangle, whose corners may be rounded."""
    low, high = np.array([roi.left, roi.top], float), np.array([roi.right, roi.bottom], float)
    if roi.subpixelrect:
        low = np.array([roi.xd, roi.yd])
        high = low + np.array([roi.widthd, roi.heightd])
    if not (high > low).all():
        raise InputError(f"the ROI {roi.name!r} encloses no area. Draw it again.")
    diameters = high - low
    if roi.roitype.name == "RECT":
        diameters = np.minimum(diameters, roi.rounded_rect_arc_size)
    if not diameters.any():
        return shapely.box(*low, *high)
    unit = shapely.get_coordinates(circle(0j, 1.0))
    centres = np.where(unit > 0, high - diameters / 2, low + diameters / 2)
    return shapely.MultiPoint(centres + unit * diameters / 2).convex_hull


def _spline_through(handles: Array) -> Array:
    """Return the closed curve that ImageJ's Fit Spline draws, as its file has only the handles."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([handles, handles[:1]])
    # As in ImageJ, the parameter advances by the square root of each chord.
    steps = np.maximum(np.sqrt(np.hypot(*np.diff(closed, axis=0).T)), 1e-3)
    knots = np.concatenate([[0], np.cumsum(steps)])
    samples = np.linspace(0, knots[-1], _SPLINE_POINTS * len(handles), endpoint=False)
    return CubicSpline(knots, closed, bc_type="periodic")(samples)


def _follows_pixels(ring: Array) -> bool:
    """Return whether a ring runs along the sides of pixels, as those from the wand tool do."""
    steps = ring - np.roll(ring, 1, axis=0)
    return bool((ring == ring.round()).all() and not steps.all(axis=1).any())


def _smoothed(rings: Sequence[Array], size: tuple[int, int] | None) -> Tracing:
    """Fill in the pixels that rings enclose, and trace them as a mask's are."""
    points = np.vstack(rings).astype(int)
    low, high = points.min(axis=0), points.max(axis=0)
    # An edge along the image's own stays there.
    low = np.minimum(low, np.maximum(low - _MARGIN, 0))
    high = np.maximum(high, np.minimum(high + _MARGIN, size)) if size else high + _MARGIN
    columns, rows = (high - low).tolist()
    require_within_limit(rows, columns)
    crossings = np.zeros((rows + 1, columns + 1), bool)
    for ring in rings:  # a corner changes the parity of every pixel beyond it in both x and y
        corners = ring.astype(int) - low
        is_upright = corners[:, 0] == np.roll(corners[:, 0], 1)
        for ends in (corners[is_upright], np.roll(corners, 1, axis=0)[is_upright]):
            np.logical_xor.at(crossings, (ends[:, 1], ends[:, 0]), True)
    for axis in (0, 1):
        np.logical_xor.accumulate(crossings, axis=axis, out=crossings)
    found = trace(crossings[:-1, :-1])
    return found._replace(polygons=shapely.transform(found.polygons, lambda at: at + low))
