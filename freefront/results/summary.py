"""A run's summary for people, with only the digits that hold."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from freefront.model.problem import Array
from freefront.model.records import Behaviour, Outcome
from freefront.results.record import RunRecord
from freefront.results.ripples import front_ripples, speed_ripple
from freefront.results.sizes import typical_mass, typical_speed

_MOST_TIMES = 6  # of one event, or one kind of change to the fronts. summary.json has them all
_HEADLINES = {
    Outcome.COMPLETED: "Completed",
    Outcome.STOPPED: "Stopped",
    Outcome.REACHED_WALL: "Reached the wall",
    Outcome.BLOW_UP: "Blew up",
    Outcome.FAILED: "FAILED",
    Outcome.INTERRUPTED: "Interrupted",
}


_NOISE = 1e-12  # of the most that a density or a mass has been
_CANCELLED = 0.1  # tolerances of a signed species' size: its error does not shrink near zero
_LEVEL_TIMING = 10.0  # tolerances of the run: a few times the error in when a level passes a place
_TAIL = 1e-4  # of the peak: a density below this has two digits fewer
_MOST_DIGITS, _FAILED_DIGITS, _PLACE_DIGITS = 9, 3, 5
# A run's error, over its difference from one ten times tighter or looser. Both allow for a sharp
# edge, where the error falls only as the root of the tolerance.
_OF_TIGHTER, _OF_LOOSER = 2.0, 0.6
_UNSTABLE_GAP = 30.0  # times the root of the tolerance: far more than even a sharp edge differs by


class _DigitFormatter:
    """A formatter of a run's values, which keeps the digits that a second run confirms."""

    def __init__(self, result: RunRecord, other: RunRecord | None) -> None:
        self._result, self._other = result, other
        self._tolerance = tolerance = result.case.problem.tolerance
        self.most = min(max(round(-math.log10(tolerance)) - 1, 2), _MOST_DIGITS)
        if result.outcome is Outcome.FAILED:
            self.most = min(self.most, _FAILED_DIGITS)
        is_tighter = other is not None and other.case.problem.tolerance < tolerance
        self._share = _OF_TIGHTER if is_tighter else _OF_LOOSER

    def __call__(
        self,
        read: Callable[[RunRecord], float],
        unit: str | None = None,
        fewer: int = 0,
        noise: float = 0.0,
        is_zero_exact: bool = True,
    ) -> str:
        value, error = read(self._result), 0.0
        if self._other and self._other.outcome is self._result.outcome:
            share = max(self._share, 1.0) if fewer else self._share
            error = share * abs(read(self._other) - value)
            error = max(error, self._tolerance * abs(value))  # two runs can agree by chance
        error = error if error < math.inf else 0.0
        return _with_unit(_number(value, self.most - fewer, noise, error, is_zero_exact), unit)


def describe(result: RunRecord, other: RunRecord | None = None) -> Iterator[str]:
    """Yield the lines of the summary. `other` is the same case at another tolerance."""
    final, digits, units = result.final, _DigitFormatter(result, other), result.case.units
    when = _with_unit(f"{final.time:.{digits.most + 3}g}", units.time)
    if result.outcome is not Outcome.COMPLETED:
        when = digits(lambda r: r.final.time, units.time)
    seconds = f"{result.solve_seconds:.2f} s"
    yield f"{_HEADLINES[result.outcome]} at t = {when}, after {seconds} of solving."
    if result.message:
        yield result.message
    if result.saved_times:  # a run that failed before its first step has none
        yield from _findings(result, other, digits)
    yield from (f"Note: {note}" for note in result.notes)


def _findings(result: RunRecord, other: RunRecord | None, digits: _DigitFormatter) -> Iterator[str]:
    final, units = result.final, result.case.units
    if other and (disagreement := _disagreement(result, other)):
        advice = "Trust no digit until a smaller solver.tolerance agrees"
        yield f"At another tolerance {disagreement}. {advice}."
    yield _line("behaviour", result.behaviour)
    for kind in dict.fromkeys(change.kind for change in result.changes):
        times = [
            f"{change.time:.{digits.most}g}" for change in result.changes if change.kind == kind
        ]
        yield _line(kind.replace("-", " the "), _listed(times))
    for number in range(1, len(result.case.events) + 1):
        times = [f"{time:.{digits.most}g}" for time, event in result.events if event == number]
        yield _line(f"event {number}", _listed(times) if times else "did not happen")
    balance = f"balanced to {max(final.mass_error, 1e-16):.0e}"
    if result.blow_up:
        yield _line("blow-up time", digits(lambda r: (r.blow_up or r.final).time, units.time))
        fewer = max(digits.most - _PLACE_DIGITS, 0)
        place = digits(lambda r: (r.blow_up or r.final).position, units.length, fewer)
        yield _line("blow-up place", place)
    if result.outcome in (Outcome.BLOW_UP, Outcome.REACHED_WALL):
        # The last state is an arbitrary moment on the way to a singularity.
        yield _line("mass", balance)
        return
    has_front = result.case.problem.has_front
    yield from (_front if has_front else _level)(result, digits)
    if has_front and "area" in final.extra:
        yield _line("area", digits(lambda r: r.final.extra["area"]))
    if has_front and result.case.problem.outlines_level:
        yield from _level_areas(result, digits)
    for name in result.case.species:
        yield from _species(result, name, digits)
    yield from (_variable(result, name, digits) for name in result.case.variables)
    steady = [species.is_steady for species in result.case.problem.equations.species]
    if result.case.species and not all(steady):
        yield _line("each mass", f"{balance}, but for steady species" if any(steady) else balance)
    elif not result.case.species:
        yield _line("mass", digits(lambda r: r.final.mass, noise=_mass_noise(result, "u")), balance)


def _listed(times: list[str]) -> str:
    more = f", and {len(times) - _MOST_TIMES} more" if len(times) > _MOST_TIMES else ""
    return f"at t = {', '.join(times[:_MOST_TIMES])}{more}"


def _variable(result: RunRecord, name: str, digits: _DigitFormatter) -> str:
    sizes = abs(result.variables[name])
    noise = _NOISE * sizes.max(where=sizes < math.inf, initial=0.0)
    return _line(name, digits(lambda r: r.final.extra[name], noise=noise))


def _mass_noise(result: RunRecord, name: str) -> float:
    """Return the mass below which a species' own is noise. A signed one's parts may cancel."""
    problem = result.case.problem
    if problem.equations.of(name).is_signed:
        return _CANCELLED * problem.tolerance * typical_mass(problem, result.final, name)
    return _NOISE * abs(result.species[name].mass).max()


def _density_noise(result: RunRecord, name: str, densities: Array) -> float:
    """Return the density below which a species' own is noise, given some that it has had."""
    problem, unit = result.case.problem, result.case.problem.scales.unit(name)
    if problem.equations.of(name).is_signed:
        return _CANCELLED * problem.tolerance * unit
    return _NOISE * min(abs(densities).max(), unit)


def _speed_noise(result: RunRecord, positions: Array) -> float:
    """Return the speed below which that of a front or a level at these positions is noise."""
    problem = result.case.problem
    return problem.tolerance * typical_speed(problem, result.history.time, positions)


def _disagreement(result: RunRecord, other: RunRecord) -> str | None:
    if other.outcome is not result.outcome:
        return f"the outcome is {other.outcome}, so this case lies close to the border between them"
    travel = max(np.ptp(result.history.position), result.case.problem.scales.length)
    gap = abs(other.final.position - result.final.position) / travel
    if gap > _UNSTABLE_GAP * math.sqrt(result.case.problem.tolerance):
        return f"the front's travel differs by {gap:.0%}, so this case may have no stable answer"
    return None


def _front(result: RunRecord, digits: _DigitFormatter) -> Iterator[str]:
    problem, final, units = result.case.problem, result.final, result.case.units
    unfinished = result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED)
    wave = None if unfinished else result.predicted_wave
    theory = "planar wave" if problem.region.round or problem.region.meshed else "stable wave"
    in_tail = abs(final.density) < _TAIL * final.peak_density
    faint = _density_noise(result, problem.equations.names[0], result.history.peak_density)
    ripples = front_ripples(result)
    faint = max(faint, ripples.get(problem.equations.names[0], 0.0))
    density = digits(lambda r: r.final.density, units.of("u"), 2 if in_tail else 0, faint)
    # A law that is zero at zero density gives exactly that for noise beneath it, too.
    law, noise = problem.equations.front.velocity, _speed_noise(result, result.history.position)
    is_zero_exact = not law or law.is_constant
    speed = digits(lambda r: r.final.speed, units.speed, noise=noise, is_zero_exact=is_zero_exact)
    if (ripple := speed_ripple(result, ripples)) > 10 * noise:
        rough = _number(final.speed, digits.most, min(ripple, abs(final.speed)))
        speed = _with_unit(f"{rough} +- {ripple:.1g}", units.speed)
    expected = (wave.front_density, wave.speed) if wave else ()
    notes = [f"{theory}: {_number(value, digits.most)}" for value in expected] or ["", ""]
    yield _line("front position", digits(lambda r: r.final.position, units.length))
    if not result.case.species:
        yield _line("front density", density, notes[0])
    yield _line("front speed", speed, notes[1])
    if "rear_position" in final.extra:
        yield _line("rear position", digits(lambda r: r.final.extra["rear_position"], units.length))
    if result.behaviour is Behaviour.OUTRUNNING and math.isfinite(final.level_position):
        where = f"where {problem.tracked} = {problem.level:g}"
        yield _line("bulk position", digits(lambda r: r.final.level_position, units.length), where)
        yield _line("bulk speed", digits(lambda r: r.final.level_speed, units.speed, 2))


def _level(result: RunRecord, digits: _DigitFormatter) -> Iterator[str]:
    """Yield what takes the place of the front's lines in a case that has no front."""
    problem, units = result.case.problem, result.case.units
    level = f"{problem.tracked} = {problem.level:g}" if problem.level is not None else ""
    if not level:
        yield _line("level", "none is tracked", "set track.level to follow one")
    elif problem.outlines_level and "level_area" in result.final.extra:
        yield from _level_areas(result, digits)
    elif not math.isfinite(result.final.level_position):
        yield _line("level", f"{level} is not crossed")
    elif problem.region.shape == "region":
        area = digits(lambda r: math.pi * r.final.level_position**2)
        yield _line("level area", area, f"above {level}")
    else:
        position = digits(lambda r: r.final.level_position, units.length)
        yield _line("level position", position, f"where {level}")
        noise = _speed_noise(result, result.history.level_position)
        yield _line("level speed", digits(lambda r: r.final.level_speed, units.speed, 1, noise))
    if not (result.case.species or problem.equations.species[0].is_signed):
        faint = _density_noise(result, "u", result.history.peak_density)
        yield _line("peak density", digits(lambda r: r.final.peak_density, units.of("u"), 0, faint))


def _level_areas(result: RunRecord, digits: _DigitFormatter) -> Iterator[str]:
    """Yield the areas on each side of an outlined level, or else the time at which it closed."""
    problem, final = result.case.problem, result.final
    level = f"{problem.tracked} = {problem.level:g}"
    if math.isfinite(final.level_position):
        # However small an area is, it is as uncertain as the outline's place and as its timing.
        rate = (problem.region.width or 2 * math.pi * final.level_position) * final.level_speed
        swept = _LEVEL_TIMING * abs(np.nan_to_num(rate)) * (final.time - problem.start)
        noise = problem.tolerance * (problem.scales.length * final.extra["level_perimeter"] + swept)
        for key, side in (("level_area", "above"), ("open_area", "below")):
            area = digits(partial(_column, key), noise=noise, is_zero_exact=False)
            yield _line(key.replace("_", " "), area, f"{side} {level}")
    elif result.closing_time is None:
        yield _line("level", f"{level} is not crossed")
    else:
        time = digits(partial(_column, "closing_time"), result.case.units.time)
        side = "above" if final.extra["level_area"] else "below"
        yield _line("level closed", f"at t = {time}", f"all is {side} {level}")


def _column(name: str, result: RunRecord) -> float:
    return result.final.extra[name]


def _species(result: RunRecord, name: str, digits: _DigitFormatter) -> Iterator[str]:
    species, unit = result.species[name], result.case.problem.scales.unit(name)
    faint = _density_noise(result, name, species.front_density)
    faint = max(faint, front_ripples(result).get(name, 0.0))
    fewer = 2 if abs(species.front_density[-1]) < _TAIL * unit else 0
    density = digits(
        lambda r: r.species[name].front_density[-1], result.case.units.of(name), fewer, faint
    )
    mass = digits(lambda r: r.species[name].mass[-1], noise=_mass_noise(result, name))
    at_front = f", and {density} at the front" if result.case.problem.has_front else ""
    yield _line(name, f"mass {mass}{at_front}")


def _number(
    value: float, digits: int, noise: float = 0.0, error: float = 0.0, is_zero_exact: bool = True
) -> str:
    """Format a value to so many digits, less any that `noise` reaches or `error` could change."""
    if value == 0 and not error and is_zero_exact:
        return "0"
    if math.isfinite(value) and abs(value) < max(noise, 10 * error):
        bound = max(noise, abs(value) + error)
        return f"0 to within {10.0 ** math.ceil(math.log10(bound)):g}"
    if noise > 0 and math.isfinite(value):
        digits = min(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(noise)) + 1)
    while error and f"{value - error:.{max(digits, 1)}g}" != f"{value + error:.{max(digits, 1)}g}":
        if (digits := digits - 1) < 1:
            unit = 10.0 ** math.floor(math.log10(abs(value)))
            low, high = math.floor((value - error) / unit), math.ceil((value + error) / unit)
            return f"between {low * unit:g} and {high * unit:g}"
    return f"{value:#.{max(digits, 1)}g}".rstrip(".").replace(".e", "e")


def _with_unit(value: str, unit: str | None) -> str:
    return f"{value} {unit}" if unit else value


def _line(name: str, value: str, note: str = "") -> str:
    return f"  {name:<15} {value:<13}{f' ({note})' if note else ''}".rstrip()
