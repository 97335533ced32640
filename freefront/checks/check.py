"""Test a case's answer against a tighter tolerance, finite differences and the phase plane."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from freefront.checks.check_samples import Gap, Sample, Sampler
from freefront.checks.differences import solve_on_grid
from freefront.checks.resampling import saved_at, solve_twice
from freefront.errors import SolveError
from freefront.inputs.case import Case
from freefront.model.problem import Array, Problem
from freefront.model.records import Behaviour, Outcome
from freefront.phaseplane import Wave
from freefront.results.result import Result

MOST_NODES = 16_001
FEWEST_NODES = 101
_FIRST_CELLS = 250
# The share of the time to a singular end that is compared. No even grid can follow the rest.
_HORIZONS = {Outcome.REACHED_WALL: 0.99, Outcome.BLOW_UP: 0.9}
_NOT_AT_FAULT = (
    "so this says nothing against the finite elements. Raise --nodes, or lower time.end."
)


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    INCONCLUSIVE = "inconclusive"
    SKIPPED = "skipped"


class Finding(NamedTuple):
    test: str
    verdict: Verdict
    text: str


@dataclass(frozen=True, eq=False)
class Report:
    result: Result
    sampler: Sampler
    limit: float
    elements: Sequence[Sample]
    """At the case's tolerance, then at the second."""
    grids: Sequence[Sample]
    """The two finest grids and their extrapolation, or nothing."""
    wave: Wave | None
    findings: Sequence[Finding]

    @property
    def verdict(self) -> Verdict:
        found = {finding.verdict for finding in self.findings}
        worst_first = (Verdict.FAILED, Verdict.INCONCLUSIVE)
        return next((verdict for verdict in worst_first if verdict in found), Verdict.PASSED)

    @property
    def error(self) -> Array:
        """An estimate of the error in each final quantity, if the check passed."""
        return abs(self.elements[0].final - self.elements[1].final)


def check(case: Case, most_nodes: int = MOST_NODES) -> Report:
    limit = min(max(100 * case.problem.tolerance, 1e-6), 1e-2)
    answer, second = _solved(case)
    findings = []
    if answer.outcome in _HORIZONS:
        findings.append(_ending(answer, second, limit))
        horizon = _HORIZONS[answer.outcome] * answer.final.time
        answer, second = _solved(saved_at(case, np.linspace(0, horizon, 11).tolist()))
    sampler = Sampler(answer)
    elements = [sampler.of_result(answer), sampler.of_result(second)]
    grids, by_grids = _differences(answer.case.problem, sampler, elements[1], limit, most_nodes)
    wave, by_wave = _phase_plane(second, limit)
    findings += [
        _within("two tolerances", sampler.gap(*elements), limit, "Lower solver.tolerance."),
        _mass_balance(answer, limit),
        by_grids,
        by_wave,
    ]
    return Report(answer, sampler, limit, elements, grids, wave, findings)


def _solved(case: Case) -> tuple[Result, Result]:
    results = solve_twice(case)
    for result in results:
        if result.outcome is Outcome.FAILED:
            tolerance = result.case.problem.tolerance
            raise SolveError(f"the run at tolerance {tolerance:g} failed. {result.message}")
    return results


def _within(test: str, gap: Gap, limit: float, advice: str) -> Finding:
    if gap.size <= limit:
        return Finding(test, Verdict.PASSED, f"They differ by {gap}.")
    return Finding(test, Verdict.FAILED, f"They differ by {gap}. {advice}")


def _ending(answer: Result, second: Result, limit: float) -> Finding:
    if second.outcome is not answer.outcome:
        text = f"One tolerance gives {answer.outcome} and the other {second.outcome}."
        return Finding("ending", Verdict.FAILED, f"{text} Lower solver.tolerance.")
    first, other = ((result.blow_up or result.final).time for result in (answer, second))
    gap = abs(first / other - 1)
    return Finding(
        "ending",
        Verdict.PASSED if gap <= limit else Verdict.FAILED,
        f"The run ends ({answer.outcome}) at t = {first:.9g}, where the two tolerances differ by "
        f"{gap:.1e}. The other tests cover the first {_HORIZONS[answer.outcome]:.0%} of that time.",
    )


def _mass_balance(result: Result, limit: float) -> Finding:
    error = float(abs(result.history.mass_error).max())
    verdict = Verdict.PASSED if error <= limit else Verdict.FAILED
    return Finding("mass balance", verdict, f"It is out by {error:.1e}.")


def _differences(
    problem: Problem, sampler: Sampler, elements: Sample, limit: float, most_nodes: int
) -> tuple[list[Sample], Finding]:
    """Double the grid until its extrapolation agrees with the finite elements, or cannot."""
    test = "finite differences"
    if problem.region.meshed or problem.equations.front.fixes_density:
        lacks = "is for 1D shapes" if problem.region.meshed else "has no Stefan front"
        return [], Finding(test, Verdict.SKIPPED, f"The paper's scheme {lacks}.")
    grids: list[Sample] = []
    verdict, text = Verdict.INCONCLUSIVE, f"They broke down on every grid, {_NOT_AT_FAULT}"
    for triple in _triples(problem, sampler, most_nodes):
        grids = [*triple[1:], _extrapolated(*triple[1:])]
        verdict, text = _against_grids(sampler, elements, triple, limit)
        if verdict is Verdict.PASSED:
            break
    return grids, Finding(test, verdict, text)


def _against_grids(
    sampler: Sampler, elements: Sample, triple: Sequence[Sample], limit: float
) -> tuple[Verdict, str]:
    coarse, middle, fine = triple
    best = _extrapolated(middle, fine)
    gap, doubt = sampler.gap(best, elements), sampler.gap(best, _extrapolated(coarse, middle)).size
    first, second = (sampler.gap(middle, other).size + 1e-300 for other in (coarse, fine))
    order = math.log2(first / second)
    text = f"They differ from the finite elements by {gap}"
    # Smaller steps are round-off and time-stepping, which have no order.
    text += f", and converge at order {order:.2f}." if second > limit / 1000 else "."
    if gap.size <= limit:
        return Verdict.PASSED, text
    if gap.size > limit + 3 * doubt and (1.5 < order < 2.5 or second < limit):
        return Verdict.FAILED, f"{text} Their own error, {doubt:.1e}, cannot explain that."
    text += f" It is their grid that has not converged (its error may be {doubt:.1e}), "
    return Verdict.INCONCLUSIVE, text + _NOT_AT_FAULT


def _triples(problem: Problem, sampler: Sampler, most_nodes: int) -> Iterator[list[Sample]]:
    """Ever finer sets of three grids: two to extrapolate, and one more to tell how well."""
    problem = replace(problem, times=(*sampler.times[:-1], problem.times[-1]))
    region = problem.region
    start = float(problem.density(np.linspace(region.wall, region.front, 1001)).max())
    faintness = min(start / problem.scales.density, 1.0) or 1.0
    doublings = max(round(math.log2(most_nodes / _FIRST_CELLS)), 2)
    grids: list[Sample] = []
    for level in range(doublings + 1):
        nodes = ((most_nodes - 1) // 2**doublings) * 2**level + 1
        # Time steps are refined with the grid, so that their error shows between grids too.
        rtol = min(max(1e-3 / nodes**2, 1e-12), 1e-7)
        try:
            solution = solve_on_grid(problem, nodes, rtol, 1e-4 * rtol * faintness)
        except SolveError:
            grids = []
            continue
        method = f"finite differences, {nodes:,} nodes"
        grids.append(sampler.sample(method, solution.readings, solution.profiles))
        if len(grids) >= 3:
            yield grids[-3:]


def _extrapolated(coarse: Sample, fine: Sample) -> Sample:
    """Richardson's extrapolation, for a second-order method and half the spacing."""
    return Sample("finite differences, extrapolated", (4 * fine.values - coarse.values) / 3)


def _phase_plane(result: Result, limit: float) -> tuple[Wave | None, Finding]:
    try:
        waves, reason = result.waves, "The model has no travelling wave."
    except SolveError as error:
        waves, reason = (), f"It could not be searched: {error}"
    if result.behaviour in (Behaviour.EXTINCT, Behaviour.OUTRUNNING):
        waves, reason = (), f"The run is {result.behaviour}, and on no wave."
    if not waves:
        return None, Finding("phase plane", Verdict.SKIPPED, reason)
    wave = min(waves, key=lambda wave: abs(wave.speed - result.final.speed))
    return wave, Finding("phase plane", *_against_wave(result, wave, limit))


def _against_wave(result: Result, wave: Wave, limit: float) -> tuple[Verdict, str]:
    """A wave is only where a run ends up, so a run that is still on its way is not at fault."""
    problem, history = result.case.problem, result.history
    late = history.time >= result.final.time / 2
    gaps = np.maximum(
        abs(history.speed[late] - wave.speed) / max(abs(wave.speed), problem.scales.speed),
        abs(history.density[late] - wave.front_density) / max(wave.front_density, wave.capacity),
    )
    text = f"The front's speed and density differ from the nearest wave's by {gaps[-1]:.1e}"
    if gaps[-1] <= limit:
        return Verdict.PASSED, f"{text}."
    if problem.region.shape != "planar":
        return Verdict.SKIPPED, f"{text}, but the wave's front is flat."
    travelling = result.behaviour in (Behaviour.INVADING, Behaviour.RECEDING)
    settled = travelling and gaps[-1] > limit + 10 * np.ptp(gaps)
    # Finite differences, where they apply, judge the whole run and not only its limit.
    if settled and problem.equations.front.fixes_density:
        return Verdict.FAILED, f"{text}, though the run has settled."
    return Verdict.SKIPPED, f"{text}: the run has not settled on it."
