"""Convert results to the objects of pandas and xarray, neither of which freefront itself needs."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from freefront.model.records import Reading
from freefront.results.record import RunRecord
from freefront.runs.replay import coordinate_names, densities_at, saved_fields

_GRID_POINTS = {2: 201, 3: 65}  # along each axis: smooth in a picture, and a few MB a time
_OF_FRONT = {"position": "front_position", "density": "front_density", "speed": "front_speed"}


def optional(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"This needs {name}: pip install {name}", name=name) from error


def dataframe(result: RunRecord) -> Any:
    names = (*Reading._fields, *result.history.extra)
    return optional("pandas").DataFrame({name: getattr(result.history, name) for name in names})


def dataset(result: RunRecord, given: dict[str, Any]) -> Any:
    """Return the run as an xarray Dataset. `given` holds the user's values of x, y or z."""
    xarray, problem = optional("xarray"), result.case.problem
    times, units = np.array(result.saved_times), result.case.units
    if problem.region.meshed or given:
        grid = _grid(result, given)
        dimensions = ("time", *reversed(grid))
        when, *where = np.ix_(times, *reversed(grid.values()))
        densities = densities_at(result, dict(zip(dimensions[1:], where, strict=True)), when)
        places: dict[str, Any] = {name: (name, values) for name, values in grid.items()}
    else:
        dimensions, profiles = ("time", "point"), result.profiles
        densities = {
            n: np.array([p.others.get(n, p.density) for p in profiles]) for n in problem.densities
        }
        places = {"x": (dimensions, [profile.x for profile in profiles])}
    variables = {
        f"density_{name}" if index else "density": (
            dimensions,
            values,
            _named(units.of(name), name),
        )
        for index, (name, values) in enumerate(densities.items())
    }
    rows = [result.at(time)._asdict() for time in result.saved_times]
    for name in (name for name in rows[0] if name != "time"):
        key = f"front_{name}" if name.startswith("density_") else _OF_FRONT.get(name, name)
        variables[key] = (("time",), np.array([row[name] for row in rows]), {})
    coordinates = {name: (*place, _named(units.length)) for name, place in places.items()}
    coordinates["time"] = ("time", times, _named(units.time))
    summary = {"outcome": str(result.outcome), "behaviour": str(result.behaviour)}
    return xarray.Dataset(variables, coordinates, summary)


def _grid(result: RunRecord, given: dict[str, Any]) -> dict[str, Any]:
    """Return the grid's axes. Those not given span all that the population ever covers."""
    names = coordinate_names(result)
    grid = {name: np.atleast_1d(np.asarray(values, float)) for name, values in given.items()}
    if missing := [name for name in names if name not in grid]:
        pieces = saved_fields(result)
        points = np.vstack([piece.points.reshape(-1, 3) for piece in pieces] or [[0] * 3])
        lines = np.linspace(points.min(0), points.max(0), _GRID_POINTS.get(len(names), 1)).T
        grid |= {name: lines["xyz".index(name)] for name in missing}
    return dict(sorted(grid.items()))


def _named(unit: str | None, species: str | None = None) -> dict[str, str]:
    return {key: text for key, text in (("units", unit), ("species", species)) if text}
