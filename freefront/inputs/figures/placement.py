"""Check the keys that masks and outlines share, and place their pixels in the plane."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.errors import InputError
from freefront.inputs.figures.calibration import Calibration, describe_pixel
from freefront.inputs.figures.images import Frame
from freefront.inputs.figures.roughness import Pixels
from freefront.inputs.figures.smoothing import smoothed
from freefront.inputs.figures.specks import Dropped
from freefront.inputs.figures.tracing import Tracing
from freefront.model.polygon_domain import polygons_of
from freefront.model.values import Values

_ROUND_OFF = 1e-12


class Figure(NamedTuple):
    """A colony, a wound or a dish, and what its user should be told of how it was read."""

    polygon: Any
    circle: tuple[complex, float] | None = None
    smoothing: float = 0.0
    note: str = ""
    caveats: tuple[str, ...] = ()
    pixels: Pixels | None = None
    dropped: Dropped = Dropped()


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

    def figure(self, tracing: Tracing, size: tuple[int, int] | None, note: str) -> Figure:
        """Return the figure of a tracing with y upwards, from an image of this size if known."""
        area, pixels = self.pixel[0] * self.pixel[1], None
        if tracing.area:
            frame = size and self.placed(shapely.box(0, 0, *size)).exterior
            pixels = Pixels(max(self.pixel), area * tracing.area, frame)
        moved, dropped = tracing.smoothing * max(self.pixel), tracing.dropped.scaled(area)
        return Figure(self.placed(tracing.polygons), None, moved, note, (), pixels, dropped)


def smoothing_width(key: str, given: Any, values: Values) -> float | None:
    """Return the length that a key `smooth` gives, or None if it is to be chosen."""
    if given is None or isinstance(given, bool | np.bool_):
        return None if given is None or given else 0.0
    return values.non_negative(key, given)


def tidied(
    figure: Figure, key: str, given: Mapping[str, Any], values: Values, width: float | None
) -> Figure:
    """Return a figure smoothed as its keys ask, or else over `width`, with what was done to it."""
    if "smooth" in given:
        width = smoothing_width(f"{key}.smooth", given["smooth"], values)
    min_area = given.get("min_area")
    min_area = min_area if min_area is None else values.non_negative(f"{key}.min_area", min_area)
    found = smoothed(figure.polygon, figure.pixels, width, min_area, is_wall=key == "domain.dish")
    if found.polygon.is_empty:
        largest = max(piece.area for piece in polygons_of(figure.polygon))
        raise InputError(
            f"leaves nothing, as the largest piece has an area of {largest:.4g}. Lower it.",
            key=f"{key}.min_area",
        )
    caveats, moved = list(figure.caveats), figure.smoothing + found.moved
    if found.width:
        caveats.append(
            f"the edge was smoothed, by up to {moved:.2g}, with its area kept. That is smooth = "
            f"{found.width:.2g}; a smaller value keeps more detail, and makes the run slower."
        )
    elif moved > _ROUND_OFF * figure.polygon.length:
        caveats.append(f"the edge was smoothed, by up to {moved:.2g}, to be rid of its pixels.")
    if any(dropped := figure.dropped.plus(found.dropped)):
        fix = " To keep more, lower min_area or smooth." if any(found.dropped) else ""
        caveats.append(f"{dropped}.{fix or ' Nothing that is about a pixel wide can be kept.'}")
    note = figure.note and f"{figure.note}: {extent(found.polygon)}"
    return Figure(found.polygon, None, moved, note, tuple(caveats))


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
