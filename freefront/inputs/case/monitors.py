"""Check the sections that monitor a run and label it: `[stop]`, `[track]` and `[units]`."""

from collections.abc import Mapping, Sequence
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.model.equations import Equations, SpeciesLaws
from freefront.model.problem import Region, StopRules
from freefront.model.sections import Stop, Track, Units
from freefront.model.values import Values

_LONGEST_UNIT = 40  # characters that fit along an axis


def stop_rules(stop: Stop, region: Region, equations: Equations, values: Values) -> StopRules:
    position = _position("front", stop.front_position, region.front, region, values)
    rear = _position("rear", stop.rear_position, region.wall, region, values)
    if rear is not None and not equations.back.moves:
        raise InputError(
            "this case has no rear. Remove this, or say where one starts with domain.rear.",
            key="stop.rear_position",
        )
    if position is not None:
        _refuse_beyond_walls(position, region, has_wall=not equations.back.moves)
    given = _by_species("stop.front_density", stop.front_density, equations.names)
    densities = {
        name: _density(key, value, equations.of(name), values) for name, key, value in given
    }
    first = densities.pop(equations.names[0], None)
    variables = _variables(stop.variables or {}, equations, values)
    return StopRules(position, first, rear, tuple(sorted(densities.items())), variables)


def _variables(given: Any, equations: Equations, values: Values) -> tuple[tuple[str, float], ...]:
    if not isinstance(given, Mapping):
        raise InputError('must be a table, as in {"drug": 0.1}.', key="stop.variables")
    for name in given:
        if name not in equations.named_scalars:
            fix = suggestion(str(name), equations.named_scalars) if equations.named_scalars else ""
            raise InputError(f"there is no variable '{name}'. {fix}".strip(), key=f"stop.{name}")
    return tuple((name, values.number(f"stop.{name}", given[name])) for name in sorted(given))


def _density(key: str, given: Any, species: SpeciesLaws, values: Values) -> float:
    """Return a density to watch for, which must be positive unless the species is signed."""
    if (density := values.number(key, given)) <= 0 and not species.is_signed:
        raise InputError(
            f"{density:g} is not positive. Give a value above 0. {species.signed_hint}", key=key
        )
    return density


def _position(end: str, given: Any, start: float, region: Region, values: Values) -> float | None:
    if given is None:
        return None
    key = f"stop.{end}_position"
    position = (values.non_negative if region.round else values.number)(key, given)
    if position == start:
        raise InputError(f"the {end} starts there. Give a place it must reach.", key=key)
    return position


def _refuse_beyond_walls(position: float, region: Region, *, has_wall: bool) -> None:
    if has_wall and region.outward * (position - region.wall) < 0:
        place = f"behind the wall at {region.wall:g}"
    elif region.far_wall is not None and region.outward * (position - region.far_wall) > 0:
        place = f"beyond the far wall at {region.far_wall:g}"
    else:
        return
    raise InputError(
        f"{position:g} is {place}, where the front cannot go. Give a place on the front's side.",
        key="stop.front_position",
    )


def tracked_level(
    track: Track, equations: Equations, capacities: Mapping[str, float | None], values: Values
) -> tuple[str, float | None]:
    """Return the tracked species and its level. `capacities` holds every species, in order."""
    names = list(capacities)
    given = _by_species("track.level", track.level, names)
    if len(given) > 1:
        raise InputError("one level is followed in a run. Name one species.", key="track.level")
    for name, key, value in given:
        return name, _density(key, value, equations.of(name), values)
    return names[0], (capacity := capacities[names[0]]) and capacity / 2


def check_units(units: Units, names: Sequence[str]) -> None:
    given = {key: text for _, key, text in _by_species("units.density", units.density, names)}
    for key, text in ({"units.length": units.length, "units.time": units.time} | given).items():
        fits = isinstance(text, str) and text.isprintable() and len(text) <= _LONGEST_UNIT
        if text is not None and not fits:
            raise InputError(
                f'must be a short name in quotes, such as "mm". Nothing is converted, and the '
                f"limit is {_LONGEST_UNIT} characters.",
                key=key,
            )


def _by_species(key: str, given: Any, names: Sequence[str]) -> list[tuple[str, str, Any]]:
    """Return each species with its key and value. A value with no name is the first one's."""
    if not isinstance(given, Mapping):
        return [] if given is None else [(names[0], key, given)]
    for name in given:
        if name not in names:
            fix = suggestion(str(name), names)
            raise InputError(f"there is no species '{name}'. {fix}", key=f"{key}.{name}")
    return [(name, f"{key}.{name}", value) for name, value in given.items()]
