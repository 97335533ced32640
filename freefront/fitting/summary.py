"""A fit's summary for people, with no more digits than its intervals support."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from freefront.fitting.result import Determination, Estimate, FitResult, FittedWave
from freefront.results.typesetting import aligned, wrapped

_CLOSE_AIC, _CLEAR_AIC = 2.0, 10.0  # the customary gaps for "as good" and for "no support"


def describe(result: FitResult) -> Iterator[str]:
    """Yield the lines of a fit's summary."""
    yield (
        f"Fitted {result.points:,} measurements: log-likelihood {result.log_likelihood:.2f}, "
        f"AIC {result.aic:.2f}."
    )
    yield from _table(result.parameters, heading=True)
    levels = ", ".join(f"{_rounded(level)} in {name}" for name, level in result.noise.items())
    yield wrapped(f"The level of noise is {levels}.")
    for wave in result.waves:
        which = "a" if len(result.waves) == 1 or wave is result.waves[0] else "another"
        yield f"The fitted laws have {which} planar travelling wave, {_stability(wave)}."
        yield from _table({"speed": wave.speed, "front density": wave.front_density})


def _stability(wave: FittedWave) -> str:
    if wave.stable is None:
        return "whose stability could not be computed"
    word = "stable" if wave.stable else "unstable"
    return f"{word} {'throughout the intervals' if wave.certain else 'at the estimates only'}"


def _table(estimates: Mapping[str, Estimate], heading: bool = False) -> Iterator[str]:
    rows = [("", "estimate", "95% interval", "")] if heading else []
    rows += [(name, *_numbers(found), found.verdict) for name, found in estimates.items()]
    yield textwrap.indent(aligned(rows), "  ")
    for name, found in estimates.items():
        if found.note:
            yield textwrap.indent(wrapped(f"{name}: {found.note}"), "  ")


def _numbers(found: Estimate) -> tuple[str, str]:
    value, lower, upper = found.estimate, found.lower, found.upper
    if lower is not None and upper is not None:
        nearer = min(value - lower, upper - value)
        if nearer <= 0:
            return f"{value:.4g}", ""
        coarser = max(nearer, (upper - value) / 10)
        interval = f"{_to_precision(lower, nearer)} to {_to_precision(upper, coarser)}"
        return _to_precision(value, nearer), interval
    if (end := upper if lower is None else lower) is None:
        return f"({_rounded(value)})", "none"
    gap = min(abs(end - value), abs(end)) or abs(end - value) or 1.0
    shown = f"{value:.4g}" if found.verdict is Determination.HELD else _rounded(value)
    return f"({shown})", f"{'below' if lower is None else 'above'} {_to_precision(end, gap)}"


def _to_precision(value: float, uncertainty: float) -> str:
    """Format a value to its uncertainty's first digit, or the second after a 1 or a 2."""
    place = math.floor(math.log10(uncertainty / 3))
    size = math.floor(math.log10(abs(value))) if value else place
    place = min(place, size) if size > place - 3 else place
    if size >= 6 or size < -4:
        return f"{value:.{max(size - place, 0)}e}"
    return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def ranking(results: Mapping[str, FitResult]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the fits in order of AIC, as rows for a file and as lines for people."""
    ordered = sorted(results.items(), key=lambda pair: pair[1].aic)
    gaps = [result.aic - ordered[0][1].aic for _, result in ordered]
    total = sum(math.exp(-gap / 2) for gap in gaps)
    rows: list[dict[str, Any]] = [
        {
            "case": name,
            "parameters": len(result.parameters),
            "log_likelihood": result.log_likelihood,
        }
        | {"aic": result.aic, "above_best": gap, "weight": math.exp(-gap / 2) / total}
        for (name, result), gap in zip(ordered, gaps, strict=True)
    ]
    table: list[tuple[str, ...]] = [
        ("", "parameters", "log-likelihood", "AIC", "above best", "weight")
    ]
    for name, count, *numbers in (row.values() for row in rows):
        table.append((name, str(count), *(f"{number:.2f}" for number in numbers)))
    best, second = (name for name, _ in ordered[:2])
    if gaps[1] < _CLOSE_AIC:
        verdict = f"The data cannot tell {best} from {second}."
    elif gaps[1] > _CLEAR_AIC:
        verdict = f"The data clearly favour {best} among these."
    else:
        verdict = f"The data favour {best} among these."
    return rows, ["Ranked by AIC:", textwrap.indent(aligned(table), "  "), verdict]
