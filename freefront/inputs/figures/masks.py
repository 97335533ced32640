"""Make a figure from a mask: a black-and-white image, a label image or an array."""

import hashlib
import io
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError
from freefront.inputs.figures.calibration import Calibration
from freefront.inputs.figures.image_files import read_image
from freefront.inputs.figures.images import Frame, FrozenArray, Source
from freefront.inputs.figures.placement import Figure, Placement, frame_of, is_list
from freefront.inputs.figures.threshold import Labels, border, select
from freefront.inputs.figures.tracing import Tracing, trace
from freefront.inputs.tables.arrays import unmasked
from freefront.inputs.text import opened
from freefront.model.polygon_domain import polygons_of
from freefront.model.values import Values


class Mask(NamedTuple):
    """The pixels that were taken from an image."""

    tracing: Tracing
    what: str
    size: tuple[int, int]
    calibration: Calibration | None
    border_share: float
    """The share of the image's border that the figure covers."""
    is_inverted: bool
    caveats: tuple[str, ...]


def mask_figure(key: str, given: Mapping[str, Any], values: Values, unit: str | None) -> Figure:
    """Return the figure that a mask shows, with the image's bottom left corner at the origin."""
    source = source_of(given)
    with naming(source):
        name = source if isinstance(source, FrozenArray) else Path(source)
        mask = _traced(name, _digest(source), frame_of(given), _labels(given), _invert(given))
        placement = Placement.of(key, given, values, mask.calibration, unit)
    frame = "" if given.get("frame") is None else f"frame {given['frame']} of "
    note = f"{mask.what} of {frame}{name_of(source)}, in {placement.source}"
    caveats = [*mask.caveats, *_background_warning(key, given, mask)]
    figure = placement.figure(mask.tracing, mask.size, note)
    return figure._replace(caveats=tuple(f"{name_of(source)}: {each}" for each in caveats))


def source_of(given: Mapping[str, Any]) -> Source:
    """Return the file or array that a figure's `image` gives."""
    if not isinstance(source := given["image"], str | PathLike | FrozenArray):
        raise InputError(f'{source!r:.40} is not a file name. Give one, such as "mask.png".')
    return source


def name_of(source: Source) -> str:
    """Return the short name by which notes call an image."""
    return "the array" if isinstance(source, FrozenArray) else Path(source).name


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Put a file's name in the text of an error, so that the case's key can be named too."""
    try:
        yield
    except InputError as error:
        if error.key:
            raise
        name = "image" if isinstance(source, FrozenArray) else source
        raise InputError(f"{name}: {error.problem}") from error


def _digest(source: Source) -> bytes:
    if isinstance(source, FrozenArray):
        return b""
    with opened(source) as file:
        return hashlib.file_digest(file, "sha1").digest()


@lru_cache(maxsize=16)  # a run or a fit poses its case many times. The digest notices an edit
def _traced(source: Source, _digest: bytes, frame: Frame, labels: Labels, invert: bool) -> Mask:
    image = read_image(source, frame)
    pixels, what, caveat = select(image, labels, invert)
    if not pixels.any():
        raise InputError(f"{what} leaves no pixel. Change labels or invert.")
    caveats = tuple(filter(None, (image.caveat, caveat)))
    is_inverted = image.is_inverted or (image.palette is not None and image.palette[0].min() > 127)
    calibration = image.calibration
    del image  # which may be large
    share = float(np.concatenate(border(pixels)).mean())
    size = pixels.shape[1], pixels.shape[0]
    return Mask(trace(pixels[::-1]), what, size, calibration, share, is_inverted, caveats)


def _background_warning(key: str, given: Mapping[str, Any], mask: Mask) -> Iterator[str]:
    """Warn if what was taken surrounds the rest. Labels that were asked for are trusted."""
    if given.get("labels") is not None:
        return
    width, height = mask.size
    boxes = (piece.bounds for piece in polygons_of(mask.tracing.polygons))
    is_frame = any(
        right - left > width - 1 and top - low > height - 1 for left, low, right, top in boxes
    )
    # The two sides of a scratch lie along most of the border too, but they are not wounds.
    surrounds = mask.border_share > 0.5 and (is_frame or ".wounds." in key)
    is_inverted = mask.is_inverted and not _invert(given)
    if surrounds or is_inverted:
        reason = f"it covers {mask.border_share:.0%} of the image's border"
        if is_inverted:
            reason = "the image has an inverting look-up table, which shows 0 as white"
        fix = "remove invert" if _invert(given) else "add invert = true"
        yield (
            f"{mask.what} looks like the background, as {reason}. To take the rest, {fix}. If it "
            "is right, give its pixel value as labels, and this warning will go."
        )


def _invert(given: Mapping[str, Any]) -> bool:
    if not isinstance(invert := given.get("invert", False), bool | np.bool_):
        raise InputError("invert must be true or false.")
    return bool(invert)


def _labels(given: Mapping[str, Any]) -> Labels:
    if (labels := given.get("labels")) is None or (isinstance(labels, str) and labels == "all"):
        return labels
    listed = list(labels) if is_list(labels) else [labels]
    if not listed or not all(isinstance(label, numbers.Real) for label in listed):
        raise InputError(
            f'labels = {labels!r:.40} will not do. Give a list such as [2, 5], or "all".'
        )
    return tuple(label.item() if isinstance(label, np.generic) else label for label in listed)


def with_frozen_image(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a figure's keys with an array for `image` copied, so that it cannot change."""
    image = given["image"]
    try:
        if isinstance(image, str | PathLike | FrozenArray) or not np.ndim(image):
            return dict(given)
    except ValueError as error:
        raise InputError("the rows of image differ in length. Give an array.") from error
    if hasattr(image, "coords"):
        return _from_xarray(given)
    if hasattr(image, "getbands"):  # a Pillow image
        image = np.asarray(image.convert("RGBA") if image.mode in ("P", "CMYK") else image)
    return {**given, "image": FrozenArray(image)}


def _from_xarray(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a figure whose pixels lie at an xarray's x and y, if it has those dimensions."""
    image = given["image"]
    names = {str(name).casefold(): name for name in image.dims}
    if not {"x", "y"} <= names.keys():
        return {**given, "image": FrozenArray(image.values)}
    x, y = names["x"], names["y"]
    channels = [image.dims[-1]] if image.dims[-1] not in (x, y) and "frame" not in given else []
    image, keys = image.transpose(..., y, x, *channels), {}
    if x in image.coords and y in image.coords:
        image = image.sortby(x).sortby(y, ascending=False)
        places = [np.sort(unmasked(image[name])) for name in (x, y)]
        steps = [np.diff(each) for each in places]
        if not all(each.size and each[0] and np.allclose(each, each[0], 1e-4, 0) for each in steps):
            raise InputError("the image's x and y are not evenly spaced. Interpolate it first.")
        if "pixel" not in given:
            keys["pixel"] = [float(each.mean()) for each in steps]
            keys["origin"] = [
                float(at[0] - d.mean() / 2) for at, d in zip(places, steps, strict=True)
            ]
    return {**keys, **given, "image": FrozenArray(image.values)}


def taken_as_png(given: Mapping[str, Any]) -> bytes:
    """Return the pixels that a figure takes, as a black-and-white PNG."""
    from PIL import Image

    image = read_image(source_of(given), frame_of(given))
    pixels = select(image, _labels(given), _invert(given)).pixels
    Image.fromarray(np.ascontiguousarray(pixels)).save(data := io.BytesIO(), "PNG")
    return data.getvalue()
