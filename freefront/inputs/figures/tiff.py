"""Decode one plane of a TIFF, as ImageJ, CellProfiler, napari and scikit-image write them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.figures import calibration
from freefront.inputs.figures.images import (
    ORIENTATION,
    Frame,
    Image,
    oriented,
    plane_index,
    require_within_limit,
    with_channels,
)

_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 2, 3, 5, 6
_JPEG_COMPRESSIONS = (6, 7)
_SAME_ASPECT = 0.1  # of a thumbnail's shape, by which it may differ from its image's
_SILENCE = logging.NullHandler()


def from_tiff(path: str | PathLike[str], frame: Frame) -> Image:
    """Decode the chosen plane of a TIFF, and no other."""
    import tifffile

    # It logs what it finds odd, and raises an error for what it cannot read.
    logging.getLogger("tifffile").addHandler(_SILENCE)
    with tifffile.TiffFile(path) as tiff:
        stacks = _without_thumbnails(tiff.series)
        page = stacks[0].keyframe
        require_within_limit(page.imagelength, page.imagewidth)
        plane, page = _tiff_plane(tiff, stacks, frame)
        image = _as_shown(plane, page)
        if frame is None and page.is_shaped and page.planarconfig == 2 and plane.ndim == 3:
            caveat = "it may be a stack, but is marked as colour. If it is a stack, give frame."
            image = replace(image, caveat=caveat)
        is_lossy = page.compression in _JPEG_COMPRESSIONS
        image = replace(image, is_lossy=is_lossy, calibration=calibration.from_tiff(tiff, page))
        return oriented(image, page.tags.valueof(ORIENTATION, 1))


def _without_thumbnails(stacks: Sequence[Any]) -> list[Any]:
    """Return a TIFF's series of images, less those that are small copies of the largest."""
    pages = [stack.keyframe for stack in stacks]
    largest = max(pages, key=lambda page: page.imagelength * page.imagewidth)

    def is_thumbnail(page: Any) -> bool:
        across, down = page.imagewidth / largest.imagewidth, page.imagelength / largest.imagelength
        is_copy = across <= 0.5 and math.isclose(across, down, rel_tol=_SAME_ASPECT)
        return page is not largest and (page.is_reduced or is_copy or across * down < 1 / 16)

    return [stack for stack, page in zip(stacks, pages, strict=True) if not is_thumbnail(page)]


def _tiff_plane(tiff: Any, stacks: Sequence[Any], frame: Frame) -> tuple[np.ndarray, Any]:
    """Return the chosen plane with any channels last, and the page that describes it."""
    axes = [_stack_axes(stack, frame) for stack in stacks]
    counts = [math.prod(sizes) for sizes, _ in axes]
    index = plane_index(frame, *axes[0]) if len(stacks) == 1 else plane_index(frame, [sum(counts)])
    number = int(np.searchsorted(np.cumsum(counts), index, side="right"))
    stack, index = stacks[number], index - sum(counts[:number])
    page = stack.keyframe
    require_within_limit(page.imagelength, page.imagewidth)
    which, within = divmod(index, counts[number] * page.size // stack.size)
    if stack.is_truncated:  # ImageJ describes only the first page of a very large stack
        offset = stack.dataoffset + which * page.nbytes
        kind = tiff.byteorder + page.dtype.char
        data = tiff.filehandle.read_array(kind, page.size, offset).reshape(page.shape)
    else:
        data = stack.pages[which].asarray(maxworkers=1).reshape(page.shape)
    kept = "YXS" if "S" in page.axes and "S" not in axes[number][1] else "YX"
    data = np.moveaxis(data, [page.axes.index(axis) for axis in kept], range(-len(kept), 0))
    return data[np.unravel_index(within, data.shape[: -len(kept)])], page


def _stack_axes(stack: Any, frame: Frame) -> tuple[list[int], str]:
    """Return the sizes and letters of the axes along which a series has several planes."""
    page = stack.keyframe
    is_colour = page.photometric > _PALETTE or page.photometric == _RGB
    has_opacity = page.samplesperpixel == 2 and any(page.extrasamples)
    # scikit-image saves a stack of three or four frames as the planes of one colour image.
    is_stack = bool(frame) and page.is_shaped and page.planarconfig == 2
    samples = page.samplesperpixel if is_stack or not (is_colour or has_opacity) else 1
    count = stack.size // (page.imagelength * page.imagewidth * page.samplesperpixel)
    axes = [pair for pair in zip(stack.shape, stack.axes, strict=True) if pair[1] not in "YXS"]
    if math.prod(size for size, _ in axes) != count:
        axes = [(count, "I")]
    axes += [(samples, "S")] if samples > 1 else []
    return [size for size, _ in axes], "".join(letter for _, letter in axes)


def _as_shown(plane: np.ndarray, page: Any) -> Image:
    """Return a TIFF's plane with the look-up table or colour space that it is shown in."""
    if plane.dtype.kind not in "buif":
        raise InputError("its pixels are not real numbers. Save the mask with 8 bits.")
    if plane.ndim == 3 and page.photometric == _CMYK:
        inks = plane[..., :4].max(axis=-1)
        return Image(inks, is_inverted=True)
    is_rgb = page.photometric == _RGB or page.compression in _JPEG_COMPRESSIONS
    if plane.ndim == 3 and page.photometric >= _YCBCR and not is_rgb:
        return Image(plane[..., 0])  # these colour spaces begin with the brightness
    image = with_channels(plane[..., :4] if plane.ndim == 3 else plane)
    if page.colormap is None or plane.ndim == 3:
        return replace(image, is_inverted=page.photometric == _WHITE_IS_ZERO)
    colours = np.reshape(page.colormap, (3, -1)).T
    colours = colours / 257 if colours.max() > 255 else colours
    if plane.dtype.kind in "bu" and len(colours) >= 2**page.bitspersample:
        return replace(image, palette=colours)
    # ImageJ stretches 256 colours over deeper pixels, so only their direction matters.
    return replace(image, is_inverted=bool(colours[0].sum() > colours[-1].sum()))
