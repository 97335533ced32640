"""How far down a species' faint densities matter, from its laws and its start.

A tail matters because it grows into the bulk: noise of 1e-16 ahead of an outrun population would
be a false colony 37 growth times later. But to follow a tail for ever would cost ever more. So each
species has a floor, beneath all that can matter by the end of the run, below which nothing grows.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from freefront.model.equations import SpeciesLaws
from freefront.model.law import Law
from freefront.model.problem import Array, Problem

DENSITIES = np.geomspace(1e-120, 1e-5, 116)
"""The faint densities at which laws are examined. Lower, and the derivative of 1/u overflows."""
STEEP = 1e6
"""A law with a greater slope at zero density is singular there."""
_PLACES, _TIMES = 17, 5  # at which a law in place or time is examined
_MARGIN = 1e-2  # of the tolerance: what is left out may change the answer by this much
_DEEPEST, _DEEPEST_SINGULAR = 1e-280, 1e-125  # floors that leave room for the arithmetic
# A pulled front's tail is followed at least this far, in full accuracy and then roughly. It costs
# little, and keeps the profile of an outrun population smooth for some hundreds of growth times.
_ACCURATE, _ROUGH = 1e-30, 1e-87
_FELT = 1e-3  # a part of the tail with less share in the answer needs as much less accuracy
_LIFTING = 1e3  # per-capita growth that rises by this factor towards zero is a power of u below 1
_QUICKENING = 1.5  # and by this factor over 90 decades, Gompertz's logarithm or the like
_PUSHED = 4.0  # with D this many times greater in the bulk than at zero, the bulk drives the edge
_EDGE_DEPTH = 1e-2  # of the peak: an edge that is pushed hardly feels what lies below this
_MOST_DIFFUSIVITY = 0.03  # of the bulk's, in place of zero: with more, an edge is not sharp
_NEAR = 5.0  # natural lengths, over which a tail must fall to what a steep velocity law can feel


@dataclass(frozen=True)
class Tail:
    """Dimensionless."""

    floor: float
    rough: float
    """Below this the density cannot change the answer, and needs few digits."""
    growth: float
    """The fastest per-capita growth of a faint population."""
    diffusivity: float
    """With which a faint population spreads ahead of the bulk."""
    least_slope: float = 0.0
    """Of the logarithm of the tail, down to which errors must be relative."""
    least_diffusivity: float = 0.0
    """What stands in for D = 0, if the law comes near that."""
    lifts_off: bool = False
    """Whether a population grows from zero in a finite time, as with R = sqrt(u)."""
    sharpness: float = math.inf
    """If D all but vanishes at zero, the share of the bulk's that is left: an edge is so wide."""
    is_cut_short: bool = False
    """Whether densities matter that are too small for floating-point numbers."""

    @property
    def is_pushed(self) -> bool:
        return self.sharpness < math.inf


class Survey:
    """One species' laws, sampled over its own density at a few of the start's places and times."""

    def __init__(self, species: SpeciesLaws, problem: Problem) -> None:
        self.species, self.problem, self.name = species, problem, species.name
        self.start = problem.samples["inside" if species.lives("inside") else "beyond"]
        self.peak = float(np.max(self.start[self.name]))
        self.span = problem.times[-1] - problem.start

    def of(self, law: Law, densities: Array, name: str | None = None) -> Array:
        """A row for each density, and a column for each place and time."""
        name, at = name or self.name, dict[str, Any]()
        for other in law.variables - {name, "t"}:
            values = np.ravel(self.start.get(other, 0.0))
            at[other] = values[np.linspace(0, len(values) - 1, _PLACES).astype(int)]
        if "t" in law.variables:
            at["t"] = self.problem.start + self.span * (np.arange(_TIMES)[:, None] + 0.5) / _TIMES
        values = law.at(at | {name: densities[:, None, None]}) + np.zeros((len(densities), 1, 1))
        return values.reshape(len(densities), -1)

    def bulk_diffusivity(self, share: float) -> float:
        """At this share of the natural density."""
        values = self.of(self.species.diffusivity, np.array([share]))
        return float(np.median(values)) if values.size > 1 else values.item()


def tail_of(survey: Survey, edge_share: float) -> Tail:
    """`edge_share` times sqrt(tolerance) of the bulk's D stands in for D = 0."""
    least = _least_diffusivity(survey, edge_share)
    return replace(_tail(survey, least), least_diffusivity=least)


def _least_diffusivity(survey: Survey, share: float) -> float:
    D, least = survey.species.diffusivity, share * math.sqrt(survey.problem.tolerance)
    if survey.name not in D.variables:
        return 0.0
    values = abs(survey.of(D, np.linspace(DENSITIES[0], max(survey.peak, 1.0), len(DENSITIES))))
    bulk = float(np.median(values) or values.max())
    least = bulk * min(least, _MOST_DIFFUSIVITY)
    return least if values.min() < math.sqrt(least * bulk) else 0.0


def _tail(survey: Survey, least_diffusivity: float) -> Tail:
    species, problem = survey.species, survey.problem
    rates = survey.of(species.reaction.derivative(survey.name), DENSITIES)
    rates = np.where(rates < math.inf, rates, 0.0)
    is_drained, rates = rates[0].min() < -STEEP, np.maximum(rates.max(axis=1), 0.0)
    at_zero, quarter = (survey.bulk_diffusivity(share) for share in (DENSITIES[0], 0.25))
    D, slope = max(at_zero, quarter / 2) or 1.0, _felt_slope(survey)
    margin, peak = _MARGIN * problem.tolerance, min(survey.peak or 1.0, 1.0)
    if rates[0] > _LIFTING * max(rates[-1], 1.0):
        floor = float(DENSITIES[rates * margin > 1].max(initial=DENSITIES[0]))
        return Tail(floor, floor, 1.0, D, max(slope, -math.log(floor) / _NEAR), lifts_off=True)
    if is_drained:  # by a sink such as -sqrt(u), in a finite time: no tail lasts
        return Tail(problem.tolerance * peak, 0.0, 0.0, D, slope)
    seed = max(_faintest_start(survey), _faintest_to_matter(rates, survey.span, margin))
    growth = float(rates[min(seed, DENSITIES[-1]) * margin <= DENSITIES].max())
    if at_zero * _PUSHED < quarter / 2:
        floor = max(margin * min(seed, peak), _DEEPEST_SINGULAR)
        ahead = max(at_zero, least_diffusivity)
        slope += math.sqrt(D) / ahead
        return Tail(floor, min(seed, _EDGE_DEPTH * peak), growth, D, slope, sharpness=ahead / D)
    if rates[0] > _QUICKENING * rates[-len(rates) // 4] > 0:
        return _quickening_tail(survey, rates, min(seed, peak), D, slope)
    # A pulled front at time T owes the share exp(-z^2/T) of itself to its tail z ahead.
    rough, floor = (
        math.exp(-math.sqrt(growth * survey.span * -math.log(share))) for share in (_FELT, margin)
    )
    if species.reaction.variables - {survey.name}:  # then any faint survivor may have its day
        rough = floor = math.exp(-max(growth, 1.0) * survey.span)
    rough = min(_FELT * seed, peak * rough, peak * _ACCURATE)
    floor = min(margin * seed, margin * peak * floor, peak * _ROUGH)
    return Tail(max(floor, _DEEPEST), rough, growth, D, slope)


def _faintest_start(survey: Survey) -> float:
    """But for two samples, which may lie just where compact data end."""
    u = survey.start[survey.name]
    return float(np.sort(np.concatenate([u[u > 0], [1.0] * 3]))[2])


def _faintest_to_matter(rates: Array, span: float, margin: float) -> float:
    """The least density that can grow to the margin of error by the end."""
    if not rates.any():
        return 1.0
    times = np.cumsum(math.log(DENSITIES[1] / DENSITIES[0]) / rates[margin > DENSITIES][::-1])
    if times[-1] < span:
        return DENSITIES[0] * math.exp(-rates[0] * (span - times[-1]))
    return float(DENSITIES[: len(times)][::-1][np.searchsorted(times, span)])


def _quickening_tail(survey: Survey, rates: Array, seed: float, D: float, slope: float) -> Tail:
    """For R = a u log(1/u). It crosses a gap X on paths that dip to exp(-a X^2/16 D), and a front
    at the speed V has the density exp(-V^2/4 a D): both follow from its Gaussian solutions.
    """
    problem, u = survey.problem, survey.start[survey.name]
    a, margin = rates[0] / -math.log(DENSITIES[0]), _MARGIN * problem.tolerance
    extent = float(np.ptp(survey.start["x"]))
    reach = math.sqrt(-4 * D * math.log(margin) * math.expm1(min(a * survey.span, 100)) / a)
    gap = min(extent * float(np.mean(u < margin)), reach)
    velocity = problem.equations.front.velocity
    speed = abs(survey.of(velocity, DENSITIES[:1])).max() if velocity else 0.0
    dip = math.exp(-max(a * gap**2 / 16, speed**2 / (4 * a)) / D)
    floor = margin * min(seed, dip, margin)
    growth = float(rates[floor <= DENSITIES].max())
    slope = max(slope, a * gap / (2 * D))
    deepest = max(floor, _DEEPEST_SINGULAR)
    return Tail(deepest, deepest / margin, growth, D, slope, is_cut_short=floor < deepest * margin)


def _felt_slope(survey: Survey) -> float:
    """A velocity such as sqrt(u) turns a tiny error in a tail into a large one in the speed."""
    problem, fall = survey.problem, 0.0
    for boundary in problem.equations.boundaries:
        if boundary.velocity and survey.name in boundary.velocity.variables:
            speeds = survey.of(boundary.velocity, DENSITIES)
            unfelt = DENSITIES[abs(speeds - speeds[0]).max(axis=1) < problem.tolerance]
            fall = max(fall, math.log(problem.tolerance / unfelt.max(initial=DENSITIES[0])))
    return fall / min(float(np.ptp(survey.start["x"])) or _NEAR, _NEAR)
