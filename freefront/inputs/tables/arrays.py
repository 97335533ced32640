"""Pair up the elements of arrays: by label where they have labels, and otherwise by position."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.tables.headings import quantity


@dataclass(frozen=True, eq=False)
class Dimension:
    """One axis of an array. A plain array's axes have neither a name nor labels."""

    size: int
    name: Hashable = None
    labels: list[Any] | None = None


def unmasked(given: Any) -> np.ndarray:
    """Return a plain array, with NaN wherever the given one is masked or missing."""
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
        return np.array([unmasked(item) for item in given])
    if hasattr(given, "iloc"):
        given = given.astype(object).where(given.notna(), np.nan).to_numpy()
    array = np.ma.asarray(given if isinstance(given, np.ndarray) else np.asarray(given))
    if array.dtype.kind in "mM":
        raise InputError("dates and durations have no units here. Give the time as numbers.")
    try:
        return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError):  # such as the names of wells
        return np.where(np.ma.getmaskarray(array), np.nan, array.data.astype(object))


def dimensions(given: Any) -> list[Dimension]:
    """Return the axes of an xarray, pandas or plain array."""
    if hasattr(given, "coords"):
        return [
            Dimension(size, name, given[name].values.tolist() if name in given.coords else None)
            for name, size in given.sizes.items()
        ]
    if hasattr(given, "iloc"):
        return [Dimension(len(axis), axis.name, axis.tolist()) for axis in given.axes]
    return [Dimension(size) for size in unmasked(given).shape]


def as_columns(arrays: Mapping[str, Any], lead: str | None = None) -> dict[str, np.ndarray]:
    """Return flat arrays of one length, in the order of the elements of `lead`.

    By default the lead is the last of the arrays with the most dimensions.
    """
    try:
        axes = {name: dimensions(array) for name, array in arrays.items()}
        lead = lead or max(reversed(axes), key=lambda name: len(axes[name]))
        placed = [
            unmasked(array) if name == lead else _placed(name, array, lead, axes[lead])
            for name, array in arrays.items()
        ]
        return dict(zip(arrays, (a.ravel() for a in np.broadcast_arrays(*placed)), strict=True))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            "values needs lists of numbers of one length, as in "
            "values = { time = [1, 2], position = [4.1, 4.6] }."
        ) from error


def _placed(name: str, given: Any, lead: str, target: list[Dimension]) -> np.ndarray:
    """Return an array with its axes moved and reordered to broadcast against the lead's."""
    array, own = unmasked(given), dimensions(given)
    if not own or len(own) > len(target) or all(_is_plain(each) for each in target):
        return array
    if len(own) == len(target) > 1 and all(map(_is_plain, own)):
        return array
    places: list[int] = []
    for axis, dimension in enumerate(own):
        free = {i: each for i, each in enumerate(target) if i not in places}
        values = array.tolist() if array.ndim == 1 else None
        places.append(place := _counterpart(name, dimension, values, lead, free))
        array = _reordered(name, array, axis, dimension, lead, target[place])
    array = array.reshape(array.shape + (1,) * (len(target) - array.ndim))
    return np.moveaxis(array, range(len(places)), places)


def _is_plain(dimension: Dimension) -> bool:
    return dimension.name is None and dimension.labels is None


def _counterpart(
    name: str, own: Dimension, values: list[Any] | None, lead: str, free: Mapping[int, Dimension]
) -> int:
    """Return which of the lead's axes an axis of another array runs along."""
    tests = (
        lambda each: own.name is not None and each.name == own.name,
        lambda each: each.name == name or quantity(name).rank(str(each.name)) is not None,
        lambda each: values is not None and each.labels == values,
        lambda each: own.labels is not None and {*(each.labels or ())} == {*own.labels},
        lambda each: each.size == own.size,
    )
    for test in tests:
        if len(found := [place for place, each in free.items() if test(each)]) == 1:
            return found[0]
    if len(free) == 1 or own.size == 1:
        return next(iter(free))
    names = " or ".join(repr(each.name or place) for place, each in free.items())
    raise InputError(
        f"{name} could run along the dimension {names} of {lead}. Give that dimension the name "
        f"'{name}'."
    )


def _reordered(
    name: str, array: np.ndarray, axis: int, own: Dimension, lead: str, target: Dimension
) -> np.ndarray:
    """Return an array with one axis in the order of the lead's labels."""
    wanted, values = target.labels, array.tolist() if array.ndim == 1 else None
    if wanted is None or wanted in (own.labels, values):
        return array
    labels = own.labels
    if labels is None:
        # Plain times beside an array that is labelled with the same times, in another order.
        is_coordinate = quantity(name).rank(str(target.name)) is not None
        if not (is_coordinate and values and {*values} == {*wanted}):
            return array
        labels = values
    place = {label: index for index, label in enumerate(labels)}
    if place.keys().isdisjoint(wanted) and own.size == target.size and own.name is None:
        return array  # cut from different rows of a frame, so only their order can pair them
    if len(place) < len(labels) or not place.keys() >= {*wanted}:
        raise InputError(
            f"the labels of {name} and {lead} do not match one to one. Align them, or pass "
            ".to_numpy() of each to pair them in order."
        )
    return array.take([place[label] for label in wanted], axis)


def by_label(given: Any) -> Any:
    """Return a one-dimensional array that is labelled with names as a dictionary."""
    if (hasattr(given, "coords") or hasattr(given, "iloc")) and getattr(given, "ndim", 0) == 1:
        labels = dimensions(given)[0].labels or []
        if any(isinstance(label, str) for label in labels):
            pairs = dict(zip(labels, unmasked(given).tolist(), strict=True))
            return pairs if len(pairs) == len(labels) else {}
    return given
