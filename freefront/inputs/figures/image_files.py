"""Open an image in whichever format its file has."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.figures import calibration
from freefront.inputs.figures.images import (
    ORIENTATION,
    Frame,
    FrozenArray,
    Image,
    Source,
    from_array,
    oriented,
    plane_index,
    require_within_limit,
    strips,
    with_channels,
)
from freefront.inputs.figures.tiff import from_tiff
from freefront.inputs.text import opened

_PILLOW_FORMATS = ("PNG", "BMP", "GIF", "JPEG")
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_image(source: Source, frame: Frame = None) -> Image:
    """Decode an image, or one frame of a stack. Its size is checked before any pixel is read."""
    if isinstance(source, FrozenArray):
        return from_array(source.array, frame)
    with opened(source) as file:
        start = file.read(32)
    try:
        if start.startswith(_TIFF_STARTS):
            return from_tiff(source, frame)
        if start.startswith(b"\x93NUMPY"):
            return from_array(np.load(source, mmap_mode="r", allow_pickle=False), frame)
        return _from_pillow(source, frame, is_deep_png=start[1:4] == b"PNG" and start[24] == 16)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        if start.startswith((*_TIFF_STARTS, b"\x89PNG")):
            raise InputError(f"this image is damaged ({error!s:.80}). Save it again.") from error
        if start.startswith((b"Iout", b"PK\x03\x04")):
            raise InputError("it is not an image. Give ImageJ's ROIs as outline.") from error
        raise InputError("it cannot be read as an image. Save it as PNG or TIFF.") from error


@contextmanager
def _pillow_image(path: str | PathLike[str]) -> Iterator[Any]:
    """Open a file with this module's limit on its size, in place of Pillow's lower one."""
    from PIL import Image as pillow

    limit, pillow.MAX_IMAGE_PIXELS = pillow.MAX_IMAGE_PIXELS, None
    try:
        with pillow.open(path, formats=_PILLOW_FORMATS) as picture:
            require_within_limit(picture.height, picture.width)
            yield picture
    finally:
        pillow.MAX_IMAGE_PIXELS = limit


def _from_pillow(path: str | PathLike[str], frame: Frame, *, is_deep_png: bool) -> Image:
    with _pillow_image(path) as picture:
        is_lossy = picture.format in ("JPEG", "MPO")  # whose further frames are previews
        picture.seek(plane_index(frame, [1 if is_lossy else getattr(picture, "n_frames", 1)]))
        if is_lossy:
            picture.draft("L", None)  # a JPEG keeps brightness sharp, and blurs colour
        if is_deep_png and picture.mode in ("RGB", "RGBA"):  # of which Pillow keeps 8 bits
            from imagecodecs import png_decode

            image = with_channels(png_decode(Path(path).read_bytes()))
        else:
            image = _from_picture(picture)
        across, down = picture.info.get("dpi", (0, 0))
        pixel = calibration.from_resolution(float(across), float(down), "inch")
        image = replace(image, is_lossy=is_lossy, calibration=pixel)
        return oriented(image, picture.getexif().get(ORIENTATION, 1))


def _from_picture(picture: Any) -> Image:
    """Return the pixels of a Pillow image, which are copied a strip at a time to save memory."""

    def pixels(mode: str, channel: str | None = None) -> np.ndarray:
        def strip(rows: slice) -> np.ndarray:
            part = picture.crop((0, rows.start, picture.width, rows.stop))
            part = part if part.mode == mode else part.convert(mode)
            return np.asarray(part.getchannel(channel) if channel else part)

        first = strip(slice(0, 1))
        whole = np.empty((picture.height, *first.shape[1:]), first.dtype)
        for rows in strips(whole.shape):
            whole[rows] = strip(rows) != 0 if first.dtype == bool else strip(rows)
        return whole

    mode = picture.mode
    is_grey = mode in ("1", "L", "P") or mode[0] in "IF"
    values = pixels(mode if is_grey else "L" if mode == "LA" else "RGB")
    opacity = pixels("RGBA", "A") if picture.has_transparency_data and mode[0] not in "IF" else None
    if mode != "P":
        return Image(values, opacity)
    palette = np.zeros((256, 3))
    colours = np.reshape(picture.getpalette(), (-1, 3))
    palette[: len(colours)] = colours
    return Image(values, opacity, palette)
