"""A run's summary for people, with no more digits than the tolerance supports."""

import math
from collections.abc import Iterator

from freefront.model.problem import Array
from freefront.model.records import Behaviour, Outcome
from freefront.results.result import Result

_HEADLINES = {
    Outcome.COMPLETED: "Completed",
    Outcome.STOPPED: "Stopped",
    Outcome.REACHED_WALL: "Reached the wall",
    Outcome.BLOW_UP: "Blew up",
    Outcome.FAILED: "FAILED",
    Outcome.INTERRUPTED: "Interrupted",
}


def describe(result: Result) -> Iterator[str]:
    problem, final, units = result.case.problem, result.final, result.case.units
    digits = min(max(round(-math.log10(problem.tolerance)) - 1, 2), 9)
    when = f"t = {final.time:.{digits + 3 * (result.outcome is Outcome.COMPLETED)}g}"
    when = _in(when, units.time)
    yield f"{_HEADLINES[result.outcome]} at {when}, after {result.solve_seconds:.2f} s of solving."
    if result.message:
        yield result.message
    yield _line("behaviour", result.behaviour)
    balance = f"balanced to {max(final.mass_error, 1e-16):.0e}"
    if result.blow_up:
        yield _line("blow-up time", _in(_number(result.blow_up.time, digits), units.time))
        place = _number(result.blow_up.position, min(digits, 5))
        yield _line("blow-up place", _in(place, units.length))
    if result.outcome in (Outcome.BLOW_UP, Outcome.REACHED_WALL):
        # The last state is an arbitrary moment on the way to a singularity.
        yield _line("mass", balance)
    else:
        digits = min(digits, 3) if result.outcome is Outcome.FAILED else digits
        yield from _front(result, digits)
        if result.case.species:
            yield from _species(result, digits)
            yield _line("each mass", balance)
        else:
            yield _line("mass", _mass(result.history.mass, digits), balance)


def _front(result: Result, digits: int) -> Iterator[str]:
    problem, final, units = result.case.problem, result.final, result.case.units
    unfinished = result.outcome in (Outcome.FAILED, Outcome.INTERRUPTED)
    wave = None if unfinished else result.predicted_wave
    theory = "planar wave" if problem.region.round or problem.region.meshed else "stable wave"
    in_tail = abs(final.density) < 1e-4 * final.peak_density
    faint = 1e-12 * min(result.history.peak_density.max(), problem.scales.density)
    density = _number(final.density, digits - 2 * in_tail, faint)
    speed = _number(final.speed, digits, problem.tolerance * problem.scales.speed)
    expected = (wave.front_density, wave.speed) if wave else ()
    notes = [f"{theory}: {_number(value, digits)}" for value in expected] or ["", ""]
    yield _line("front position", _in(_number(final.position, digits), units.length))
    if not result.case.species:
        yield _line("front density", _in(density, units.of("u")), notes[0])
    yield _line("front speed", _in(speed, units.speed), notes[1])
    if (rear := final.extra.get("rear_position")) is not None:
        yield _line("rear position", _in(_number(rear, digits), units.length))
    if result.behaviour is Behaviour.OUTRUNNING and math.isfinite(final.level_position):
        place, pace = _number(final.level_position, digits), _number(final.level_speed, digits - 2)
        yield _line(
            "bulk position",
            _in(place, units.length),
            f"where {problem.tracked} = {problem.level:g}",
        )
        yield _line("bulk speed", _in(pace, units.speed))


def _species(result: Result, digits: int) -> Iterator[str]:
    for name, species in result.species.items():
        unit, density = result.case.problem.scales.unit(name), species.front_density[-1]
        faint = 1e-12 * min(abs(species.front_density).max(), unit)
        in_tail = abs(density) < 1e-4 * unit
        shown = _number(density, digits - 2 * in_tail, faint)
        at_front = _in(shown, result.case.units.of(name))
        yield _line(name, f"mass {_mass(species.mass, digits)}, and {at_front} at the front")


def _mass(masses: Array, digits: int) -> str:
    return _number(masses[-1], digits, 1e-12 * masses.max())


def _number(value: float, digits: int, noise: float = 0.0) -> str:
    """To so many significant digits, less any that `noise` reaches."""
    if value == 0:
        return "0"
    if abs(value) < noise:
        return f"0 to within {10 ** math.ceil(math.log10(noise)):g}"
    if noise > 0 and math.isfinite(value):
        digits = min(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(noise)) + 1)
    return f"{value:#.{max(digits, 1)}g}".rstrip(".").replace(".e", "e")


def _in(value: str, unit: str | None) -> str:
    return f"{value} {unit}" if unit else value


def _line(name: str, value: str, note: str = "") -> str:
    return f"  {name:<15} {value:<13}{f' ({note})' if note else ''}".rstrip()
