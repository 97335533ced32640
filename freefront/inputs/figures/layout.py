"""The figures of a region: its dish, its colonies and its wounds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.figures.masks import traced_mask
from freefront.inputs.figures.outlines import polygon_through, traced_polygon
from freefront.inputs.starting_data import reading
from freefront.model.plan import Dish, Plan, circle, polygons_of
from freefront.model.problem import Region
from freefront.model.sections import Domain
from freefront.model.values import Values

# Each kind of figure: the keys that it needs, and those that it may have.
_KINDS = {
    "circle": (("radius",), ("centre",)),
    "box": (("x", "y"), ()),
    "points": (("points",), ()),
    "outline": (("outline",), ()),
    "mask": (("image", "pixel"), ("invert",)),
}
_EXAMPLE = "{ centre = [0, 0], radius = 2 }"
_ROUND_OFF = 1e-9  # of the dish's area


class Figure(NamedTuple):
    polygon: Any
    circle: tuple[complex, float] | None = None
    smoothing: float = 0.0


def region_of(domain: Domain, values: Values) -> Region:
    """Its `front` and `wall` are the radii of circles with the same areas, as in a disc."""
    colonies, wounds = (list(_listed(key, domain, values)) for key in ("colonies", "wounds"))
    rim = None if domain.dish is None else _figure("domain.dish", domain.dish, values)
    if not (colonies or rim):
        raise InputError(
            f"a region needs colonies, or a dish for them to fill. Add colonies = [{_EXAMPLE}].",
            key="domain.colonies",
        )
    filled = shapely.union_all([figure.polygon for figure in (colonies or ([rim] if rim else []))])
    dish = Dish(rim.polygon, circle=rim.circle) if rim else Dish.open(math.sqrt(filled.area))
    _refuse_strays("colonies", colonies, dish.polygon, "outside the dish")
    _refuse_strays("wounds", wounds, filled & dish.polygon, "clear of the population")
    cleared = shapely.union_all([figure.polygon for figure in wounds])
    population = shapely.MultiPolygon(
        polygons_of(
            (filled & dish.polygon).difference(cleared) if wounds else filled & dish.polygon
        )
    )
    if population.area <= _ROUND_OFF * filled.area:
        raise InputError("these leave no population. Make them smaller.", key="domain.wounds")
    figures = [*colonies, *wounds, *([rim] if rim else [])]
    drawn = any(figure.circle is None for figure in figures)
    plan = Plan(population, dish, drawn, max(figure.smoothing for figure in figures))
    if dish.bounded and population.area >= (1 - _ROUND_OFF) * dish.polygon.area:
        plan = replace(plan, dish=Dish.open(math.sqrt(population.area)))
        return Region("region", math.sqrt(population.area / math.pi), plan=plan, fills_dish=True)
    if colonies:
        return Region("region", math.sqrt(population.area / math.pi), plan=plan)
    open_area, whole = dish.polygon.area - population.area, dish.polygon.area
    return Region("region", math.sqrt(open_area / math.pi), math.sqrt(whole / math.pi), plan=plan)


def _refuse_strays(key: str, figures: list[Figure], within: Any, where: str) -> None:
    for number, figure in enumerate(figures, start=1):
        if not (figure.polygon & within).area > _ROUND_OFF * figure.polygon.area:
            raise InputError(
                f"lies wholly {where}. Check its place and its units, or remove it.",
                key=f"domain.{key}.{number}",
            )


def _listed(name: str, domain: Domain, values: Values) -> Iterator[Figure]:
    given = getattr(domain, name)
    figures = [given] if isinstance(given, Mapping) else () if given is None else given
    if isinstance(figures, str) or not isinstance(figures, Sequence):
        raise InputError(f"must be a list of figures, as in [{_EXAMPLE}].", key=f"domain.{name}")
    for number, figure in enumerate(figures, start=1):
        yield _figure(f"domain.{name}.{number}", figure, values)


def _figure(key: str, given: Any, values: Values) -> Figure:
    with blaming(key=key):
        kind = _kind(given)
        if kind == "circle":
            centre = complex(*_pair(f"{key}.centre", given.get("centre", (0, 0)), values))
            radius = values.positive(f"{key}.radius", given["radius"])
            return Figure(circle(centre, radius), (centre, radius))
        if kind == "box":
            (left, right), (low, high) = (_range(f"{key}.{n}", given[n], values) for n in "xy")
            return Figure(shapely.box(left, low, right, high))
        if kind == "points":
            return Figure(polygon_through(_points(f"{key}.points", given["points"], values)))
        if kind == "outline":
            return Figure(reading(traced_polygon, given["outline"]))
        pixel = values.positive(f"{key}.pixel", given["pixel"])
        polygon, smoothing = traced_mask(given["image"], pixel, given.get("invert", False))
        return Figure(polygon, smoothing=smoothing)


def _kind(given: Any) -> str:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'must be a figure, such as {_EXAMPLE} or {{ outline = "wound.csv" }}.')
    homes = {key: kind for kind, keys in _KINDS.items() for key in sum(keys, ())}
    for key in given:
        if key not in homes:
            raise InputError(f"'{key}' is an unknown key. {suggestion(str(key), homes)}")
    first, *others = given
    for key in others:
        if homes[key] != homes[first]:
            raise InputError(f"'{first}' and '{key}' belong to different figures. Remove one.")
    for key in _KINDS[homes[first]][0]:
        if key not in given:
            raise InputError(f"a {homes[first]} needs '{key}' too. Add it.")
    return homes[first]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _pair(key: str, given: Any, values: Values) -> tuple[float, float]:
    if not _is_list(given) or len(given) != 2:
        raise InputError(f"{given!r:.40} is not a pair of numbers, such as [0, 5].", key=key)
    return values.number(key, given[0]), values.number(key, given[1])


def _range(key: str, given: Any, values: Values) -> list[float]:
    low, high = sorted(_pair(key, given, values))
    if low == high:
        raise InputError("has no width. Give two different numbers.", key=key)
    return [low, high]


def _points(key: str, given: Any, values: Values) -> np.ndarray:
    if not _is_list(given) or len(given) < 3:
        raise InputError("needs three or more pairs, as in [[0, 0], [1, 0], [0, 1]].", key=key)
    return np.array([_pair(key, pair, values) for pair in given])
