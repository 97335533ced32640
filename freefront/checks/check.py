"""Test a case's answer against a tighter tolerance, finite differences and the phase plane."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from freefront.checks.differences.extrapolation import Convergence, richardson, solve_refined
from freefront.checks.differences.laws import roughness
from freefront.checks.differences.solve import unsupported_reason
from freefront.checks.resampling import saved_at, solve_twice
from freefront.checks.sampling import QUANTITIES, Discrepancy, SampledSolution, Sampler
from freefront.errors import SolveError
from freefront.inputs.case import Case
from freefront.model.features import Variation
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem
from freefront.model.records import Behaviour, Outcome
from freefront.phaseplane import Wave, waves_of
from freefront.results.record import RunRecord

MOST_NODES = 16_001
FEWEST_NODES = 101
_FIRST_CELLS = 250
_SLIVER_TIME = 1e-3  # of the run: the mass is then far above that of the sliver
# The share of the time to a singular end that is compared. No even grid can follow the rest.
_COMPARED_SHARES = {Outcome.REACHED_WALL: 0.99, Outcome.BLOW_UP: 0.9}
_NOT_AT_FAULT = (
    "so this says nothing against the finite elements. Raise --nodes, or lower time.end."
)


class CheckStatus(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    INCONCLUSIVE = "inconclusive"
    SKIPPED = "skipped"


class Finding(NamedTuple):
    """The status of one test of a check, with a sentence that explains it."""

    test: str
    verdict: CheckStatus
    text: str


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The solutions that a check compared, and what it found."""

    result: RunRecord
    sampler: Sampler
    limit: float
    elements: Sequence[SampledSolution]
    """The finite-element solutions, at the case's tolerance and then at the second."""
    grids: Sequence[SampledSolution]
    """The solutions on the two finest grids and their extrapolation, or nothing."""
    wave: Wave | None
    findings: Sequence[Finding]

    @property
    def verdict(self) -> CheckStatus:
        found = {finding.verdict for finding in self.findings}
        worst_first = (CheckStatus.FAILED, CheckStatus.INCONCLUSIVE)
        return next((verdict for verdict in worst_first if verdict in found), CheckStatus.PASSED)

    @property
    def error(self) -> Array:
        """An estimate of the error in each final quantity, if the check passed."""
        return abs(self.elements[0].final - self.elements[1].final)


def check(case: Case, most_nodes: int = MOST_NODES) -> CheckReport:
    """Solve a case by every method that applies, and report how well they agree."""
    limit = min(max(100 * case.problem.tolerance, 1e-6), 1e-2)
    answer, second = _solved(case)
    findings = []
    if answer.outcome in _COMPARED_SHARES:
        findings.append(_ending(answer, second, limit))
        start = case.problem.start
        horizon = start + _COMPARED_SHARES[answer.outcome] * (answer.final.time - start)
        answer, second = _solved(saved_at(case, np.linspace(start, horizon, 11).tolist()))
    sampler = Sampler(answer)
    elements = [sampler.of_result(answer), sampler.of_result(second)]
    grids, by_grids = _differences(answer.case.problem, sampler, elements[1], limit, most_nodes)
    wave, by_wave = _phase_plane(second, limit, by_grids.verdict is CheckStatus.PASSED)
    findings += [
        _within("two tolerances", sampler.gap(*elements), limit, "Lower solver.tolerance."),
        _mass_balance(answer, limit),
        by_grids,
        by_wave,
    ]
    return CheckReport(answer, sampler, limit, elements, grids, wave, findings)


def _solved(case: Case) -> tuple[RunRecord, RunRecord]:
    results = solve_twice(case)
    for result in results:
        if result.outcome is Outcome.FAILED:
            tolerance = result.case.problem.tolerance
            raise SolveError(f"the run at tolerance {tolerance:g} failed. {result.message}")
    return results


def _within(test: str, gap: Discrepancy, limit: float, advice: str) -> Finding:
    if gap.size <= limit:
        return Finding(test, CheckStatus.PASSED, f"They differ by {gap}.")
    return Finding(test, CheckStatus.FAILED, f"They differ by {gap}. {advice}")


def _ending(answer: RunRecord, second: RunRecord, limit: float) -> Finding:
    if second.outcome is not answer.outcome:
        text = f"One tolerance gives {answer.outcome} and the other {second.outcome}."
        return Finding("ending", CheckStatus.FAILED, f"{text} Lower solver.tolerance.")
    first, other = ((result.blow_up or result.final).time for result in (answer, second))
    gap = abs(first - other) / (other - answer.case.problem.start)
    share = _COMPARED_SHARES[answer.outcome]
    return Finding(
        "ending",
        CheckStatus.PASSED if gap <= limit else CheckStatus.FAILED,
        f"The run ends ({answer.outcome}) at t = {first:.9g}, where the two tolerances differ by "
        f"{gap:.1e}. The other tests cover the first {share:.0%} of that time.",
    )


def _mass_balance(result: RunRecord, limit: float) -> Finding:
    problem, history = result.case.problem, result.history
    # A region of no width starts as a sliver, whose mass is no measure of an error. The balance
    # is a running total, so whatever is lost then still shows afterwards.
    has_no_width = problem.region.front == problem.region.wall
    sliver = _SLIVER_TIME * np.ptp(history.time) if has_no_width else 0.0
    count = sum(not species.is_steady for species in problem.equations.species)
    if not count:
        return Finding("mass balance", CheckStatus.SKIPPED, "A steady species has none to keep.")
    error = float(abs(history.mass_error[history.time - problem.start >= sliver]).max())
    verdict = CheckStatus.PASSED if error <= limit else CheckStatus.FAILED
    subject = f"The worst of the {count} species" if count > 1 else "It"
    return Finding("mass balance", verdict, f"{subject} is out by {error:.1e}.")


def _differences(
    problem: Problem, sampler: Sampler, elements: SampledSolution, limit: float, most_nodes: int
) -> tuple[list[SampledSolution], Finding]:
    """Double the grid until its extrapolation agrees with the finite elements, or cannot."""
    test = "finite differences"
    if reason := unsupported_reason(problem):
        return [], Finding(test, CheckStatus.SKIPPED, reason)
    grids: list[SampledSolution] = []
    verdict, text = (
        CheckStatus.INCONCLUSIVE,
        f"They broke down before three grids were done, {_NOT_AT_FAULT}",
    )
    for triple in _triples(problem, sampler, most_nodes):
        grids = [*triple[1:], _extrapolated(*triple[1:])]
        verdict, text = _against_grids(sampler, elements, triple, limit, roughness(problem))
        if verdict is CheckStatus.PASSED:
            break
    if verdict is CheckStatus.FAILED and _is_unresolved_by_grids(problem, elements, most_nodes):
        verdict = CheckStatus.INCONCLUSIVE
        text = f"A law changes with x within one cell of their grid, {_NOT_AT_FAULT}"
    return grids, Finding(test, verdict, text)


def _is_unresolved_by_grids(problem: Problem, elements: SampledSolution, most_nodes: int) -> bool:
    """Return whether a law has a smooth patch that is narrower than the grids' cells.

    Three grids that all miss such a patch converge well, to the wrong answer.
    """
    region = problem.region
    ends = elements.values[:, [1, len(QUANTITIES)] if problem.equations.back.moves else 1]
    ends = np.append(
        ends, [x for x in (region.wall, region.front, region.far_wall) if x is not None]
    )
    times = np.linspace(problem.start, problem.times[-1], 3).tolist()
    laws = [law.given({"t": t}) for law in laws_in(problem.equations) for t in times]
    variation = Variation(laws, "x", ends.min(), ends.max())
    return bool(variation and variation.steep_places(4 * np.ptp(ends) / most_nodes))


def _against_grids(
    sampler: Sampler,
    elements: SampledSolution,
    triple: Sequence[SampledSolution],
    limit: float,
    rough_where: str,
) -> tuple[CheckStatus, str]:
    coarse, middle, fine = triple
    best = _extrapolated(middle, fine)
    pairs = (coarse, middle), (middle, fine), (best, _extrapolated(coarse, middle))
    convergence = Convergence(*(sampler.gap(*pair).size for pair in pairs))
    gap, grid_error = sampler.gap(best, elements), convergence.error(is_rough=bool(rough_where))
    text = f"They differ from the finite elements by {gap}"
    # Smaller steps are round-off and time-stepping, which have no order.
    has_order = convergence.second > limit / 1000
    text += f", and converge at order {convergence.order:.2f}." if has_order else "."
    if gap.size <= limit:
        return CheckStatus.PASSED, text
    is_settled = convergence.is_second_order or convergence.second < limit
    if is_settled and gap.size > limit + 3 * grid_error:
        return CheckStatus.FAILED, f"{text} Their own error, {grid_error:.1e}, cannot explain that."
    if rough_where:
        text += f" They converge slowly {rough_where}."
    text += f" It is their grid that has not converged (its error may be {grid_error:.1e}), "
    return CheckStatus.INCONCLUSIVE, text + _NOT_AT_FAULT


def _triples(
    problem: Problem, sampler: Sampler, most_nodes: int
) -> Iterator[list[SampledSolution]]:
    """Yield ever finer sets of three grids: two to extrapolate, and one to tell how well."""
    problem = replace(problem, times=(*sampler.times[:-1], problem.times[-1]))
    doublings = max(round(math.log2(most_nodes / _FIRST_CELLS)), 2)
    grids: list[SampledSolution] = []
    for level in range(doublings + 1):
        nodes = ((most_nodes - 1) // 2**doublings) * 2**level + 1
        try:
            solution = solve_refined(problem, nodes)
        except SolveError:
            grids = []
            continue
        method = f"finite differences, {nodes:,} nodes"
        grids.append(sampler.sample(method, solution.readings, solution.profiles))
        if len(grids) >= 3:
            yield grids[-3:]


def _extrapolated(coarse: SampledSolution, fine: SampledSolution) -> SampledSolution:
    """Return Richardson's extrapolation, for a second-order method and half the spacing."""
    values, uncertainties = (
        richardson(coarse.values, fine.values),
        (4 * fine.uncertainties + coarse.uncertainties) / 3,
    )
    return replace(
        fine, method="finite differences, extrapolated", values=values, uncertainties=uncertainties
    )


def _phase_plane(result: RunRecord, limit: float, confirmed: bool) -> tuple[Wave | None, Finding]:
    try:
        found = waves_of(result.case.problem.equations)
        waves, reason = tuple(found.waves), found.reason or "The model has no travelling wave."
    except SolveError as error:
        waves, reason = (), f"It could not be searched: {error}"
    if waves and result.behaviour in (Behaviour.EXTINCT, Behaviour.OUTRUNNING):
        waves, reason = (), f"The run is {result.behaviour}, and on no wave."
    if not waves:
        return None, Finding("phase plane", CheckStatus.SKIPPED, reason)
    wave = min(waves, key=lambda wave: abs(wave.speed - result.final.speed))
    return wave, Finding("phase plane", *_against_wave(result, wave, limit, confirmed))


def _against_wave(
    result: RunRecord, wave: Wave, limit: float, confirmed: bool
) -> tuple[CheckStatus, str]:
    """Compare the end of a run with a wave. A run that is still on its way is not at fault."""
    problem, history = result.case.problem, result.history
    late = history.time >= (problem.start + result.final.time) / 2
    gaps = np.maximum(
        abs(history.speed[late] - wave.speed) / max(abs(wave.speed), problem.scales.speed),
        abs(history.density[late] - wave.front_density) / max(wave.front_density, wave.capacity),
    )
    text = f"The front's speed and density differ from the nearest wave's by {gaps[-1]:.1e}"
    if gaps[-1] <= limit:
        return CheckStatus.PASSED, f"{text}."
    if problem.region.shape != "planar":
        return CheckStatus.SKIPPED, f"{text}, but the wave's front is flat."
    travelling = result.behaviour in (Behaviour.INVADING, Behaviour.RECEDING)
    settled = travelling and gaps[-1] > limit + 10 * np.ptp(gaps)
    # Finite differences that have `confirmed` the whole run outweigh a doubt about its limit.
    if settled and not confirmed and problem.equations.front.fixes_density:
        return CheckStatus.FAILED, f"{text}, though the run has settled."
    return CheckStatus.SKIPPED, f"{text}: the run has not settled on it."
