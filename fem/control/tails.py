"""How far down each species' faint densities matter.

A tail matters because it grows into the bulk: noise of 1e-16 ahead of an outrun population would
be a false colony 37 growth times later. So each species has a floor, which is the density that
could just grow to a small share of the tolerance by the end. Errors are relative down to there.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from freefront.fem.control.growth import FaintGrowth, faint_growth
from freefront.fem.control.samples import DENSITIES, LawSamples
from freefront.model.equations import SpeciesLaws
from freefront.model.problem import Array
from freefront.model.variables import gradients_of

_MARGIN = 1e-2  # of the tolerance: what is left out may change the answer by this much
_DEEPEST, _DEEPEST_SINGULAR = 1e-280, 1e-125  # floors that leave room for the arithmetic
_FELT = 1e-3  # a part of the tail with less share in the answer needs as much less accuracy
_DWINDLED = 1e-30  # of its start, down to which a population that cannot grow is followed
_STEEPER = 1.5  # than the invading tail: noise that falls so fast never takes the lead
_IMMOBILE_SLOPE = 30.0  # per natural length, for the tail of a population that cannot move
_LIFTING = 1e3  # per-capita growth that rises by this factor towards zero is a power of u below 1
_QUICKENING = 1.5  # and by this factor over 90 decades, Gompertz's logarithm or the like
_PUSHED = 8.0  # with D this many times greater in the bulk than at zero, the edge is sharp
_BULK = 0.25  # of the natural density, at which the bulk's D is taken
_NEAR = 5.0  # natural lengths, over which a tail must fall to what a steep velocity law can feel


@dataclass(frozen=True)
class Tail:
    """What the faint densities of one species need. It is dimensionless."""

    floor: float
    rough: float
    """Below this the density cannot change the answer, and needs few digits."""
    growth: float
    """The fastest per-capita growth of a faint population, or of one that it can seed."""
    slope: float
    """Errors are relative as long as the logarithm of the density falls no faster than this."""
    diffusivity: float = 1.0
    """The diffusivity of the bulk."""
    least_diffusivity: float = 0.0
    """What stands in for D = 0, if the law comes near that."""
    has_sharp_edge: bool = False
    """Whether D all but vanishes with the density."""
    is_cut_off: bool = False
    """Whether the run is so long that noise beneath the floor must be kept from growing."""
    lifts_off: bool = False
    """Whether a population grows from zero in a finite time, as with R = sqrt(u)."""
    is_cut_short: bool = False
    """Whether densities matter that are too small for floating-point numbers."""

    @property
    def is_degenerate(self) -> bool:
        """Return whether D all but vanishes somewhere, so that the density can have a corner."""
        return self.has_sharp_edge or self.least_diffusivity > 0


def tails_of(samples: LawSamples, edge_share: float, depth: tuple[float, float]) -> dict[str, Tail]:
    """Return each species' tail.

    The `edge_share` of its bulk's D stands in for D = 0. A smooth tail's `rough` and `floor` are at
    most the shares `depth` of its peak.
    """
    growths = faint_growth(samples)
    return {
        species.name: replace(
            _tail(samples, species, growths[species.name], depth),
            least_diffusivity=_least_diffusivity(samples, species, edge_share),
        )
        for species in samples.problem.equations.species
    }


def _tail(
    samples: LawSamples, species: SpeciesLaws, growth: FaintGrowth, depth: tuple[float, float]
) -> Tail:
    name, low = species.name, max(samples.ranges[species.name].low, DENSITIES[0])
    faint, bulk = samples.of(species.diffusivity, name, np.array([low, max(low, _BULK)]))
    D = float(max(faint.max(), bulk.max() / 2, 0.0)) or 1.0
    has_sharp_edge = bool((_PUSHED * faint < bulk).any())
    slope = _STEEPER * growth.decay if growth.decay < math.inf else _IMMOBILE_SLOPE
    rates = samples.of(species.reaction.derivative(name), name, DENSITIES)
    rates = np.where(rates < math.inf, rates, 0.0).max(axis=1).clip(0)
    if rates[0] > _LIFTING * max(rates[-1], 1.0):
        tail = _lifting_tail(samples, rates)
    elif rates[0] > _QUICKENING * rates[-len(rates) // 4] > 0:
        tail = _quickening_tail(samples, species, rates, D, is_pushed=has_sharp_edge)
    else:
        depth = (1.0, 1.0) if has_sharp_edge or growth.is_steep else depth
        tail = _exponential_tail(samples, species, growth.rate, slope, depth)
    return replace(
        tail,
        slope=max(tail.slope, _felt_slope(samples, name)),
        diffusivity=D,
        has_sharp_edge=has_sharp_edge,
    )


def _exponential_tail(
    samples: LawSamples, species: SpeciesLaws, rate: float, slope: float, depth: tuple[float, float]
) -> Tail:
    margin, peak = _MARGIN * samples.problem.tolerance, min(samples.peak(species) or 1.0, 1.0)
    e_folds = rate * samples.span
    harmless = rough = floor = math.exp(-e_folds)
    equations = samples.problem.equations
    if not equations.events and equations.variables <= {species.name, *gradients_of(species.name)}:
        # Nothing can turn, so only the start and the leading edge matter. At time T a pulled
        # front owes the share exp(-z^2/T) of itself to its tail z ahead.
        seed = max(_faintest_start(samples, species), harmless)
        rough, floor = (
            min(seed, max(math.exp(-math.sqrt(e_folds * -math.log(share))), harmless))
            for share in (_FELT, margin)
        )
    if not rate:  # it may still dwindle as a whole, and its mass is wanted to the same digits
        rough = floor = _DWINDLED
    rough = peak * min(_FELT * rough, depth[0])
    floor = max(peak * min(margin * floor, depth[1]), _DEEPEST)
    return Tail(floor, rough, rate, slope, is_cut_off=floor > margin * harmless)


def _faintest_start(samples: LawSamples, species: SpeciesLaws) -> float:
    """Return the least positive starting density, but for two that may lie where compact data
    end.
    """
    u = abs(samples.start(species)[species.name])
    return float(np.sort(np.concatenate([u[u > 0], [1.0] * 3]))[2])


def _lifting_tail(samples: LawSamples, rates: Array) -> Tail:
    """Return the tail for R = u^p with p < 1, which lifts a density from the floor at once."""
    margin = _MARGIN * samples.problem.tolerance
    floor = float(DENSITIES[rates * margin > 1].max(initial=DENSITIES[0]))
    return Tail(floor, floor, 1.0, -math.log(floor) / _NEAR, lifts_off=True)


def _quickening_tail(
    samples: LawSamples, species: SpeciesLaws, rates: Array, D: float, *, is_pushed: bool
) -> Tail:
    """Return the tail for R = a u log(1/u). That crosses a gap X on paths that dip to exp(-a X^2/16
    D), and a front at the speed V has the density exp(-V^2/4 a D). Both follow from its Gaussian
    solutions.
    """
    problem, start = samples.problem, samples.start(species)
    a, margin = rates[0] / -math.log(DENSITIES[0]), _MARGIN * problem.tolerance
    quickening = math.expm1(min(a * samples.span, 100))
    seed = max(_faintest_start(samples, species), margin ** (1 + quickening))
    reach = math.sqrt(-4 * D * math.log(margin) * quickening / a)
    gap = min(float(np.ptp(start["x"]) * np.mean(start[species.name] < margin)), reach)
    velocity = problem.equations.front.velocity
    speed = abs(samples.of(velocity, species.name, DENSITIES[:1])).max() if velocity else 0.0
    if is_pushed:  # by its bulk, which no path through faint densities can overtake
        gap = speed = 0.0
    dip = math.exp(-max(a * gap**2 / 16, speed**2 / (4 * a)) / D)
    floor = margin * min(seed, dip, 1.0 if is_pushed else margin)
    growth = float(rates[floor <= DENSITIES].max(initial=rates[-1]))
    slope = max(_STEEPER * math.sqrt(growth / D), a * gap / (2 * D))
    deepest = max(floor, _DEEPEST_SINGULAR)
    is_cut_short = floor < deepest * margin
    return Tail(
        deepest, deepest / margin, growth, slope, is_cut_off=True, is_cut_short=is_cut_short
    )


def _least_diffusivity(samples: LawSamples, species: SpeciesLaws, share: float) -> float:
    D, (low, high, _) = species.diffusivity, samples.ranges[species.name]
    if D.variables.isdisjoint(samples.ranges):
        return 0.0
    usual = max(min(samples.peak(species), high), min(high, 1.0))
    u = np.linspace(max(low, DENSITIES[0]), usual, len(DENSITIES))
    values = samples.of(D, species.name, u)
    bulk = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
    least = bulk * share
    return least if np.nanmin(values) < math.sqrt(least * bulk) else 0.0


def _felt_slope(samples: LawSamples, name: str) -> float:
    """Return the slope of tail that a velocity needs. One such as sqrt(u) magnifies tiny errors."""
    problem, fall = samples.problem, 0.0
    for boundary in problem.equations.boundaries:
        if boundary.velocity and name in boundary.velocity.variables:
            speeds = samples.of(boundary.velocity, name, DENSITIES)
            unfelt = DENSITIES[abs(speeds - speeds[0]).max(axis=1) < problem.tolerance]
            fall = max(fall, math.log(problem.tolerance / unfelt.max(initial=DENSITIES[0])))
    return fall / min(float(np.ptp(problem.samples["inside"]["x"])) or _NEAR, _NEAR)
