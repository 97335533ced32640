"""Check what a case asks of its tracked level: `track.outline`, and the stop rules on it."""

from dataclasses import replace

from freefront.errors import InputError
from freefront.model.problem import Problem
from freefront.model.sections import Stop, Track
from freefront.model.values import Values

_AREAS = ("level_area", "open_area")


def with_level_rules(problem: Problem, track: Track, stop: Stop, values: Values) -> Problem:
    """Return a problem that has its level, with the rules on it and whether it is outlined."""
    region, rules = problem.region, dict[str, float]()
    for name in ("level_position", *_AREAS):
        if (given := getattr(stop, name)) is not None:
            is_size = name in _AREAS or region.round
            rules[name] = (values.non_negative if is_size else values.number)(f"stop.{name}", given)
    if not isinstance(track.outline, bool | None):
        raise InputError("must be true or false.", key="track.outline")
    needs = [f"stop.{name}" for name in rules if name in _AREAS or region.polygon_domain]
    needs += ["track.outline"] * bool(track.outline)
    if problem.level is None and (keys := [*needs, *(f"stop.{name}" for name in rules)]):
        raise InputError("needs a level. Add, for example, level = 0.5 under [track].", key=keys[0])
    if needs and not (region.meshed and region.dimension == 2):
        raise InputError(
            f"is for a channel, a disc or a region. In a {region.shape} shape, use level_position.",
            key=needs[0],
        )
    if needs and track.outline is False:
        raise InputError(f"must be true for {needs[0]}. Remove one.", key="track.outline")
    is_wanted = track.outline is None and (track.level is not None or not problem.has_front)
    is_usual = is_wanted and problem.level is not None and region.polygon_domain is not None
    watched = replace(problem.stop, **rules)  # type: ignore[arg-type]
    return replace(problem, stop=watched, outlines_level=bool(needs) or is_usual)
