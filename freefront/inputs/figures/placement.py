"""Check the keys that masks and outlines share, and place their pixels in the plane."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.errors import InputError
from freefront.inputs.figures.calibration import Calibration, describe_pixel
from freefront.inputs.figures.images import Frame
from freefront.model.polygon_domain import polygons_of
from freefront.model.values import Values


class Figure(NamedTuple):
    """A colony, a wound or a dish, and what its user should be told of how it was read."""

    polygon: Any
    circle: tuple[complex, float] | None = None
    smoothing: float = 0.0
    note: str = ""
    caveats: tuple[str, ...] = ()


class Placement(NamedTuple):
    """The size of a pixel in the case's units, and where the image's bottom left corner lies."""

    pixel: tuple[float, float]
    origin: tuple[float, float]
    source: str
    """The words that say how large a pixel is, and why."""

    @classmethod
    def of(
        cls,
        key: str,
        given: Mapping[str, Any],
        values: Values,
        recorded: Calibration | None,
        unit: str | None,
    ) -> "Placement":
        """Take `pixel` from a figure's keys, or else from what its image records."""
        origin = pair(f"{key}.origin", given.get("origin", (0, 0)), values)
        if (stated := given.get("pixel")) is not None:
            sizes = pair(f"{key}.pixel", stated, values) if is_list(stated) else (stated, stated)
            width, height = (values.positive(f"{key}.pixel", size) for size in sizes)
            said = f" (the file records {recorded})" if recorded else ""
            return cls((width, height), origin, f"pixels of {describe_pixel(width, height)}{said}")
        if recorded is None:
            raise InputError(
                "a mask needs 'pixel' too, as this image records no size for one. Add a pixel's "
                "width in the case's units, as in pixel = 0.65."
            )
        pixel = recorded.converted(unit)
        size = f"{describe_pixel(*pixel)} {unit or recorded.unit}"
        return cls(pixel, origin, f"pixels of {size}, as the file records")

    def placed(self, polygon: Any) -> Any:
        """Return a polygon that is in pixels, with y upwards, in the case's coordinates."""
        return shapely.transform(polygon, lambda at: at * self.pixel + self.origin)


def extent(polygon: Any) -> str:
    """Return in words how many pieces a polygon has, their area and where they lie."""
    count, (left, low, right, high) = len(polygons_of(polygon)), polygon.bounds
    noun = "piece" if count == 1 else "pieces"
    return (
        f"{count:,} {noun} of area {polygon.area:.6g}, within x = {left:.4g} to "
        f"{right:.4g} and y = {low:.4g} to {high:.4g}"
    )


def is_list(given: Any) -> bool:
    """Return whether a value is a list, a tuple or an array."""
    return isinstance(given, list | tuple | range) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )


def pair(key: str, given: Any, values: Values) -> tuple[float, float]:
    """Return the two numbers that a key gives."""
    if not is_list(given) or len(given) != 2:
        raise InputError(f"{given!r:.40} is not a pair of numbers, such as [0, 5].", key=key)
    return values.number(key, given[0]), values.number(key, given[1])


def is_whole(value: Any) -> bool:
    """Return whether a value is a whole number, as those of a sweep's range may be."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and value % 1 == 0


def frame_of(given: Mapping[str, Any]) -> Frame:
    """Return the checked value of a figure's `frame`."""
    if (frame := given.get("frame")) is None:
        return None
    places = list(frame) if is_list(frame) else [frame]
    if not places or not all(is_whole(place) and place >= 1 for place in places):
        raise InputError(f"frame = {frame!r:.40} will not do. Count from 1, as ImageJ does.")
    return tuple(map(int, places)) if places[1:] else int(places[0])
