"""Lay out a region from its figures: its dish, its colonies and its wounds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from freefront.errors import InputError, blaming, suggestion
from freefront.inputs.copies import is_copy
from freefront.inputs.figures.image_files import read_image
from freefront.inputs.figures.masks import mask_figure
from freefront.inputs.figures.outlines import is_roi_file, outline_figure, polygon_through
from freefront.inputs.figures.placement import Figure, is_list, pair, smoothing_width, tidied
from freefront.inputs.figures.specks import Dropped, require_few_pieces
from freefront.model.polygon_domain import Dish, PolygonDomain, circle, polygons_of
from freefront.model.problem import Region
from freefront.model.sections import Domain
from freefront.model.values import Values

_TIDYING = ("smooth", "min_area")
_IN_PIXELS = ("pixel", "origin", "labels", "frame", *_TIDYING)
# Each kind of figure: the keys that it needs, and those that it may have.
_KINDS = {
    "circle": (("radius",), ("centre",)),
    "box": (("x", "y"), ()),
    "polygon": (("points",), _TIDYING),
    "mask": (("image",), (*_IN_PIXELS, "invert")),
    "outline": (("outline",), (*_IN_PIXELS, "image", "image_size", "calibrated")),
}
_ROLES = ("colonies", "wounds", "dish")
_EXAMPLE = "{ centre = [0, 0], radius = 2 }"
_ROUND_OFF = 1e-9  # of the dish's area


def region_of(domain: Domain, values: Values, unit: str | None = None) -> Region:
    """Return the region that a domain's figures make. `unit` is the case's unit of length.

    Its `front` and `wall` are the radii of circles with the same areas, as in a disc.
    """
    try:
        return _region(figures_of(domain, values, unit))
    except InputError as error:
        # Release 0.2.0 ignored the inverting look-up table of a TIFF of over 8 bits, and its
        # results must go on opening.
        flipped = {name: _flipped(getattr(domain, name)) for name in _ROLES}
        if repr([*flipped.values()]) == repr([getattr(domain, name) for name in _ROLES]):
            raise
        try:
            return _region(figures_of(replace(domain, **flipped), values, unit))
        except InputError:
            raise error from None


def _flipped(given: Any) -> Any:
    """Return figures with `invert` reversed on any stored copy of a deep, inverted TIFF."""
    if isinstance(given, list):
        return [_flipped(figure) for figure in given]
    if isinstance(given, Mapping) and given.keys() - {"invert"} == {"image", "pixel"}:
        with suppress(InputError):
            if isinstance(given["image"], str) and is_copy(given["image"]):
                image = read_image(given["image"])
                if image.is_inverted and image.values.itemsize > 1:
                    return {**given, "invert": not given.get("invert")}
    return given


def figures_of(domain: Domain, values: Values, unit: str | None) -> dict[str, Figure]:
    """Return a domain's figures, by their dotted keys."""
    given, width = dict(_listed(domain)), smoothing_width("domain.smooth", domain.smooth, values)
    require_few_pieces(len(given), "Take fewer, in a smaller dish.", "domain")
    figures = {key: _figure(key, keys, values, unit, width) for key, keys in given.items()}
    if any("image" in keys or "image_size" in keys for keys in given.values()):
        for key, keys in given.items():
            is_adrift = "outline" in keys and not keys.keys() & {"image", "image_size"}
            if is_adrift and is_roi_file(keys["outline"]):
                raise InputError(
                    "an ROI has y downwards, so it would land mirrored beside the image in this "
                    'case. Name the image that it was drawn on, as in image = "mask.tif".',
                    key=key,
                )
    return figures


def _region(named: Mapping[str, Figure]) -> Region:
    colonies, wounds, rims = (
        [figure for key, figure in named.items() if key.startswith(f"domain.{role}")]
        for role in _ROLES
    )
    rim = rims[0] if rims else None
    if not (colonies or rim):
        raise InputError(
            f"a region needs colonies, or a dish for them to fill. Add colonies = [{_EXAMPLE}].",
            key="domain.colonies",
        )
    filled = _union(colonies or ([rim] if rim else []))
    dish = Dish(rim.polygon, circle=rim.circle) if rim else Dish.open(math.sqrt(filled.area))
    caveats = [f"In {key}, {each}" for key, figure in named.items() for each in figure.caveats]
    caveats += _strays("colonies", colonies, dish.polygon, "outside the dish")
    within = filled if dish.polygon.contains_properly(filled) else filled & dish.polygon
    caveats += _strays("wounds", wounds, within, "clear of the population")
    population = shapely.MultiPolygon(polygons_of(within - _union(wounds) if wounds else within))
    if population.area <= _ROUND_OFF * filled.area:
        raise InputError("these leave no population. Make them smaller.", key="domain.wounds")
    figures = [*colonies, *wounds, *([rim] if rim else [])]
    drawn = any(figure.circle is None for figure in figures)
    polygon_domain = PolygonDomain(population, dish, drawn, tuple(caveats))
    if dish.bounded and population.area >= (1 - _ROUND_OFF) * dish.polygon.area:
        polygon_domain = replace(polygon_domain, dish=Dish.open(math.sqrt(population.area)))
        return Region(
            "region",
            math.sqrt(population.area / math.pi),
            polygon_domain=polygon_domain,
            fills_dish=True,
        )
    if colonies:
        return Region("region", math.sqrt(population.area / math.pi), polygon_domain=polygon_domain)
    open_area, whole = dish.polygon.area - population.area, dish.polygon.area
    return Region(
        "region",
        math.sqrt(open_area / math.pi),
        math.sqrt(whole / math.pi),
        polygon_domain=polygon_domain,
    )


def _union(figures: list[Figure]) -> Any:
    """Return the union of figures, which is quick for those that lie apart from the others."""
    pieces = np.array([piece for figure in figures for piece in polygons_of(figure.polygon)])
    is_apart = np.bincount(shapely.STRtree(pieces).query(pieces)[0]) == 1
    joined = polygons_of(shapely.union_all(pieces[~is_apart]))
    return shapely.MultiPolygon([*joined, *pieces[is_apart]])


def _strays(key: str, figures: list[Figure], within: Any, where: str) -> Iterator[str]:
    """Refuse a figure that lies wholly astray, and yield a warning if only some pieces do."""
    shapely.prepare(within)
    for number, figure in enumerate(figures, start=1):
        pieces = polygons_of(figure.polygon)
        areas = [
            piece.area
            for piece in pieces
            if not (within.contains(piece) or (piece & within).area > _ROUND_OFF * piece.area)
        ]
        if len(areas) == len(pieces):
            raise InputError(
                f"lies wholly {where}. Check its place and its units, or remove it.",
                key=f"domain.{key}.{number}",
            )
        if areas:
            yield f"In domain.{key}.{number}, {Dropped.of(areas)}, for lying {where}."


def _listed(domain: Domain) -> Iterator[tuple[str, Any]]:
    for name in ("colonies", "wounds"):
        given = getattr(domain, name)
        figures = [given] if isinstance(given, Mapping) else () if given is None else given
        if isinstance(figures, str) or not isinstance(figures, Sequence):
            raise InputError(
                f"must be a list of figures, as in [{_EXAMPLE}].", key=f"domain.{name}"
            )
        yield from ((f"domain.{name}.{n}", figure) for n, figure in enumerate(figures, start=1))
    if domain.dish is not None:
        yield "domain.dish", domain.dish


def _figure(key: str, given: Any, values: Values, unit: str | None, width: float | None) -> Figure:
    with blaming(key=key):
        kind = _kind(given)
        if kind == "circle":
            centre = complex(*pair(f"{key}.centre", given.get("centre", (0, 0)), values))
            radius = values.positive(f"{key}.radius", given["radius"])
            return Figure(circle(centre, radius), (centre, radius))
        if kind == "box":
            (left, right), (low, high) = (_range(f"{key}.{n}", given[n], values) for n in "xy")
            return Figure(shapely.box(left, low, right, high))
        if kind == "polygon":
            found = Figure(polygon_through(_points(f"{key}.points", given["points"], values)))
        else:
            found = (outline_figure if kind == "outline" else mask_figure)(key, given, values, unit)
        return tidied(found, key, given, values, width)


def _kind(given: Any) -> str:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'must be a figure, such as {_EXAMPLE} or {{ outline = "wound.csv" }}.')
    allowed = {kind: sum(keys, ()) for kind, keys in _KINDS.items()}
    for key in given:
        if key not in (known := sum(allowed.values(), ())):
            raise InputError(f"'{key}' is an unknown key. {suggestion(str(key), known)}")
    first = "outline" if "outline" in given else min(given, key=lambda key: key in _TIDYING)
    kind = next(kind for kind, keys in allowed.items() if first in keys)
    for key in given:
        if key in _TIDYING and key not in allowed[kind]:
            raise InputError(f"a {kind} is exact, and takes no '{key}'. Remove it.")
        if key not in allowed[kind]:
            raise InputError(f"'{first}' and '{key}' belong to different figures. Remove one.")
    for key in _KINDS[kind][0]:
        if key not in given:
            article = "an" if kind == "outline" else "a"
            raise InputError(f"{article} {kind} needs '{key}' too. Add it.")
    return kind


def _range(key: str, given: Any, values: Values) -> list[float]:
    low, high = sorted(pair(key, given, values))
    if low == high:
        raise InputError("has no width. Give two different numbers.", key=key)
    return [low, high]


def _points(key: str, given: Any, values: Values) -> np.ndarray:
    if not is_list(given) or len(given) < 3:
        raise InputError("needs three or more pairs, as in [[0, 0], [1, 0], [0, 1]].", key=key)
    return np.array([pair(key, point, values) for point in given])
