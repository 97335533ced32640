"""One plane of an image, with what is needed to show it as a viewer does."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.figures.calibration import Calibration

MAX_PIXELS = 200_000_000
_STRIP_PIXELS = 2**20  # are worked on at a time, so that temporary arrays stay small
ORIENTATION = 274  # the number of that tag, in both TIFF and Exif

type Frame = int | tuple[int, ...] | None
"""A plane of a stack is counted from 1, along each of the stack's axes."""
ANY_FRAME = 0
"""The stand-in for the first plane, of an image that is opened only to learn its size."""


@dataclass(frozen=True, eq=False)
class Image:
    """One plane of pixels, with its top row first."""

    values: np.ndarray
    """The stored numbers, with a third axis for red, green and blue."""
    opacity: np.ndarray | None = None
    palette: np.ndarray | None = None
    """The red, green and blue of each stored number, as a row of values from 0 to 255."""
    is_inverted: bool = False
    """Whether low numbers are shown as white."""
    is_lossy: bool = False
    calibration: Calibration | None = None
    caveat: str = ""


class FrozenArray:
    """A private copy of an array that a case holds as an image. It compares by its content."""

    def __init__(self, given: Any) -> None:
        shape = np.shape(given)
        if len(shape) < 2:
            raise InputError("image must be a file name, or an array of rows of pixels.")
        is_colour = len(shape) == 3 and shape[-1] <= 4
        require_within_limit(*(shape[:2] if is_colour else shape[-2:]))
        self.array = np.array(np.ma.filled(given, 0), order="C")
        if self.array.dtype.kind not in "buif" or not self.array.size:
            raise InputError("image must be a file name, or an array of numbers or of booleans.")
        self.array.flags.writeable = False
        self._key = shape, self.array.dtype.str, hashlib.sha256(self.array.data).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenArray) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __deepcopy__(self, memo: dict[int, Any]) -> "FrozenArray":
        return self

    def __repr__(self) -> str:
        return f"<array of {' by '.join(map(str, self.array.shape))}>"


type Source = str | PathLike[str] | FrozenArray


def strips(shape: Sequence[int]) -> Iterator[slice]:
    """Yield ranges of rows that together cover an image."""
    step = max(_STRIP_PIXELS // shape[1], 8)
    return (slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step))


def require_within_limit(rows: int, columns: int) -> None:
    """Refuse an image that has more pixels than the limit."""
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"it has {columns:,} by {rows:,} pixels, and the limit is {MAX_PIXELS // 10**6} "
            "million in all. Crop it, or scale it down and enlarge pixel to match."
        )


def plane_index(frame: Frame, sizes: Sequence[int], names: str = "") -> int:
    """Return the index from 0 of the plane that `frame` chooses, in a stack with these axes."""
    axes = [(size, name) for size, name in zip(sizes, names or "?" * 9, strict=False) if size > 1]
    sizes, chosen = [size for size, _ in axes] or [1], frame
    if chosen == ANY_FRAME or (chosen is None and sizes == [1]):
        return 0
    chosen = (chosen,) if isinstance(chosen, int) else chosen
    if chosen and len(chosen) == len(sizes) and all(map(int.__le__, chosen, sizes)):
        return int(np.ravel_multi_index([place - 1 for place in chosen], sizes))
    if sizes == [1]:
        raise InputError("it holds one image only. Remove frame.")
    if len(sizes) == 1:
        raise InputError(f"it holds several images. Choose one with frame, from 1 to {sizes[0]}.")
    words = {"T": "times", "Z": "slices", "C": "channels"}
    listed = " by ".join(f"{size} {words.get(name, 'planes')}" for size, name in axes)
    raise InputError(
        f"it holds several images: {listed}. Choose one along each of those, in that order, as in "
        f"frame = {[1] * len(sizes)}."
    )


def from_array(array: np.ndarray, frame: Frame) -> Image:
    """Return a plane of an array. A last axis of up to four is one of channels."""
    if array.ndim < 2 or array.dtype.kind not in "buif" or not array.size:
        raise InputError("it is not an array of rows of numbers. Save the mask as one.")
    has_channels = array.ndim > 2 and array.shape[-1] <= 4
    depth = array.ndim - 2 - has_channels
    require_within_limit(*array.shape[depth : depth + 2])
    plane = array[np.unravel_index(plane_index(frame, array.shape[:depth]), array.shape[:depth])]
    return with_channels(plane)


def with_channels(plane: np.ndarray) -> Image:
    """Return an image from grey, grey and opacity, RGB or RGBA."""
    if plane.ndim == 2:
        return Image(plane)
    count = plane.shape[-1]
    return Image(
        plane[..., :3] if count > 2 else plane[..., 0], plane[..., -1] if count % 2 == 0 else None
    )


def oriented(image: Image, orientation: int) -> Image:
    """Return an image turned as the orientation tag of TIFF and Exif asks."""

    def turned(array: np.ndarray) -> np.ndarray:
        array = array.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else array
        array = array[::-1] if orientation in (3, 4, 7, 8) else array
        return array[:, ::-1] if orientation in (2, 3, 6, 7) else array

    pixel = image.calibration
    if pixel and orientation in (5, 6, 7, 8):
        pixel = Calibration(pixel.height, pixel.width, pixel.unit)
    opacity = None if image.opacity is None else turned(image.opacity)
    return replace(image, values=turned(image.values), opacity=opacity, calibration=pixel)
