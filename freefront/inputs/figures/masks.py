"""A figure from a black-and-white image."""

import io
from os import PathLike
from typing import Any, cast

import numpy as np
import shapely

from freefront.errors import InputError
from freefront.inputs.text import read_bytes
from freefront.model.plan import polygons_of
from freefront.model.problem import Array

_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "JPEG")
_BLUR = 1.0  # pixels. With less, a slanting edge stays a staircase, and so too long
_STRAY = 0.1  # pixels, by which the smoothed edge is simplified
_MOST_GREY = 0.25  # of the pixels that differ from the background: any more, and it is no mask
_OWN_TONE = 0.05  # of the range: a solid patch this far from the background is no noise of JPEG's


def traced_mask(path: Any, pixel: float, invert: Any) -> tuple[Any, float]:
    """The white part, with the bottom left at the origin; and how far its edge was moved."""
    if not isinstance(path, str | PathLike):
        raise InputError(f'{path!r:.40} is not a file name. Give one, such as "mask.png".')
    if not isinstance(invert, bool):
        raise InputError("invert must be true or false.")
    from scipy.ndimage import gaussian_filter

    white = _figure(path, invert)[::-1].astype(float)
    smooth = _above_half(gaussian_filter(white, _BLUR, mode="nearest")).simplify(_STRAY)
    if smooth.is_empty:
        raise InputError(f"{path}: no part of it is more than a pixel wide. Use a finer mask.")
    edge, raw = smooth.boundary, shapely.points(shapely.get_coordinates(_above_half(white)))
    shapely.prepare(edge)
    moved = shapely.length(shapely.shortest_line(edge, raw)).max()
    return shapely.transform(smooth, lambda at: at * pixel), float(moved * pixel)


def _figure(path: str | PathLike[str], invert: bool) -> np.ndarray:
    from scipy.ndimage import morphological_gradient

    levels = _read(path) * (-1 if invert else 1)
    if not np.ptp(levels) > 0:
        raise InputError(f"{path}: it is all one colour. Draw the figure in white on black.")
    shares = (levels - levels.min()) / np.ptp(levels)
    figure, is_solid = shares > 0.5, morphological_gradient(shares, size=3) == 0
    if (is_solid & ~figure & (shares > _OWN_TONE)).any():
        raise InputError(
            f"{path}: it has more than two tones, as when each colony has a label or a colour, and "
            "some would be left out. Threshold it first, to black and white."
        )
    if np.count_nonzero(abs(shares - 0.5) < 0.3) > _MOST_GREY * min(figure.sum(), (~figure).sum()):
        raise InputError(f"{path}: it has greys. Threshold it first, to black and white.")
    return figure


def _read(path: str | PathLike[str]) -> Array:
    from PIL import Image, ImageOps

    try:
        data = read_bytes(path)
    except InputError as error:
        raise InputError(str(error)) from error
    try:
        with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
            if getattr(image, "n_frames", 1) == 1:
                return _levels(ImageOps.exif_transpose(image))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{path}: it cannot be read as an image. Save it as PNG or TIFF."
        ) from error
    raise InputError(f"{path}: it holds several images. Save the one to start from.")


def _levels(image: Any) -> Array:
    """The brightness. What is transparent is dark, and a drawing on nothing is light."""
    if image.mode[0] in "IF":  # more than eight bits, which a conversion would clip
        return np.nan_to_num(np.asarray(image, dtype=float))  # ImageJ can clear to NaN
    grey, opacity = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), dtype=float), -1, 0)
    return grey * opacity if (grey * opacity).any() else opacity


def _above_half(values: Array) -> Any:
    """Between the centres of the pixels, and out to the image's own edge."""
    from contourpy import contour_generator

    rows, columns = values.shape
    x, y = (np.concatenate([[0], np.arange(n) + 0.5, [n]]) for n in (columns, rows))
    contours = contour_generator(x, y, np.pad(values, 1, mode="edge"), fill_type="OuterOffset")
    points, offsets = cast(Any, contours.filled(0.5, 2.0))
    rings = (np.split(each, cuts[1:-1]) for each, cuts in zip(points, offsets, strict=True))
    polygons = [shapely.make_valid(shapely.Polygon(outer, holes)) for outer, *holes in rings]
    return shapely.MultiPolygon(polygons_of(shapely.union_all(polygons)))
