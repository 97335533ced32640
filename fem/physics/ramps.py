"""Narrow ramps in place of the jumps on which a density can come to rest.

A sink that switches off, as -q*(u > 0) does, holds the density on its threshold, where the law
would chatter between its two values. The solution there is Filippov's: the switch takes whatever
value between 0 and 1 keeps the density still. A ramp finds that value, and every law that tests
the same threshold gets the same ramp.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from freefront.fem.control.samples import DENSITIES, LawSamples
from freefront.fem.control.tails import Tail
from freefront.model.equations import SpeciesLaws
from freefront.model.expression import Expression, Operation, apply, names, parts, substitute
from freefront.model.features import law_with_steps, margin, switch_tests, switches, with_steps
from freefront.model.formula import parse
from freefront.model.law import Law

# A ramp is so many tolerances wide, well clear of a step's error.
WIDTH = 5.0
_NARROWEST = 1e-7  # of the natural density: the steps stall on a reaction's ramp that is narrower
_AT_REST = 0.05  # of a ramp: noise in a density at rest reaches so far
_BESIDE = 1e-12  # of a threshold: clear of a value that a law has only on its jump
_LARGEST = 1e5  # natural densities, up to which thresholds are looked for, unless they repeat
_ENDLESS = 1e30  # with no time step to damp it, Newton's method would leap a ramp that had an end
_RAMP = parse("max(min(middle + rise/width, 1), least)", ("middle", "rise", "width", "least"), {})


class Threshold(NamedTuple):
    """A density at which some law jumps, and the ramp that stands in for the jump."""

    species: str
    level: float
    width: float
    middle: float = 0.0
    """The share of the ramp that lies below the level."""
    least: float = 0.0
    """This is negative if the density cannot be lower, so that the ramp goes on down to bring noise
    back.
    """
    formulas: tuple[tuple[str, Expression], ...] = ()
    """The `level`, `width` and `middle` as they change with the parameters, if they do."""

    def covers(self, density: float) -> bool:
        return abs(density - self.level) < self.width

    @property
    def corners(self) -> list[float]:
        """Return the ends of the ramp, but for one on which the density rests."""
        shares = (-self.middle, 1 - self.middle)
        return [self.level + share * self.width for share in shares if abs(share) > _AT_REST]

    def ramp(self, test: Operation, *, holds_above: bool, is_only: bool) -> Expression:
        """Return the ramp for a comparison. `is_only` says that it switches nowhere else."""
        gap, name = margin(test), self.species
        values: dict[str, Expression] = {"middle": self.middle, "width": self.width}
        values |= {"level": self.level, "least": self.least * is_only, **dict(self.formulas)}
        slope = float(gap.derivative(name).at({name: np.float64(self.level)}))
        if 0 < abs(slope) < np.inf:
            at_level = substitute(gap.written_derivative(name), {name: values["level"]})
            rise = apply("/", gap.written, at_level)
        else:
            rise = apply("-", name, values["level"])
        above = substitute(_RAMP, values | {"rise": rise})
        return above if holds_above else apply("-", 1.0, above)


class Ramps:
    """The ramps of a dimensionless problem."""

    def __init__(self, samples: LawSamples, tails: Mapping[str, Tail]) -> None:
        self._samples, self._tails, equations = samples, tails, samples.problem.equations
        self.width = max(WIDTH * samples.problem.tolerance, _NARROWEST)
        self.is_too_wide = self.width > WIDTH * samples.problem.tolerance
        self.thresholds = [found for s in equations.species for found in self._resting_levels(s)]
        self.thresholds += [found for s in equations.species for found in self._noisy_zero(s)]
        self.moving = {test: s.name for s in equations.species for test in self._moving_tests(s)}
        """Comparisons of a density with other variables, on which it can come to rest."""

    @property
    def species(self) -> set[str]:
        """Return the names of those that have a ramp."""
        return {*self.moving.values(), *(threshold.species for threshold in self.thresholds)}

    def applied(self, law: Law) -> Law:
        """Return the law with a ramp for each comparison that has one, and at which it jumps."""
        if not switch_tests([law], law.variables):
            return law
        # A ramp's width and middle depend on the parameters of the reaction that rests on it.
        reactions = (species.reaction for species in self._samples.problem.equations.species)
        every = dict(pair for each in (law, *reactions) for pair in each.parameters)
        return law_with_steps(Law(law.written, (*every.items(),)), lambda t: self._ramp(law, t))

    def _ramp(self, law: Law, test: Operation) -> Expression | None:
        if name := self.moving.get(test):
            return centred_ramp(test, name, self.width)
        for name, level, is_above in (crossings := [*self._crossings(test)]):
            if not _jumps(self._samples, law, name, level).any():
                continue
            for found in self.thresholds:
                if found.species == name and np.isclose(found.level, level, _BESIDE, 0):
                    return found.ramp(test, holds_above=is_above, is_only=len(crossings) == 1)
            if not level and self._samples.ranges[name].low >= 0:
                # Such a density is positive wherever it is not zero, but noise has any sign.
                size = {name: apply("abs", name)}
                return substitute(test, size)
        return None

    def _crossings(self, test: Operation) -> Iterator[tuple[str, float, bool]]:
        """Yield the species and level of a test of one density, and whether it holds above."""
        name, *others = names(test) or ("",)
        if others or name not in self._samples.ranges:
            return
        has_floor = any(isinstance(p, Operation) and p.name == "floor" for p in parts(test))
        highest = self._samples.ranges[name].high if has_floor else _LARGEST
        lowest = -highest if self._samples.ranges[name].low < 0 else -DENSITIES[-1]
        for switch in switches([test], name, lowest, highest):
            level = switch.at if abs(switch.at) > _LARGEST * 1e-29 else 0.0
            yield name, level, bool(Law(test).at({name: _beside(level)[1]}))

    def _resting_levels(self, species: SpeciesLaws) -> Iterator[Threshold]:
        """Yield those where the reaction falls from growth or rest to decline or rest."""
        name, tests = species.name, switch_tests([species.reaction], [species.name])
        for level in sorted({level for test in tests for _, level, _ in self._crossings(test)}):
            below, above = self._samples.of(species.reaction, name, _beside(level))
            if not level:
                below = self._samples.of(species.reaction, name, np.zeros(1))[0].clip(below)
            falls = _jumps(self._samples, species.reaction, name, level) & (below > above)
            rests = falls & (below >= -DENSITIES[-1] * abs(above)) & (above <= 0)
            if falls.any() and (rests.any() or len(falls) > 1):
                # Where the reaction is zero, so that the density rests on the level itself.
                shares = (below / (below - above))[rests].clip(0, 1)
                middle = float(np.median(shares)) if rests.any() and level else 0.5 * bool(level)
                is_lowest = middle < _BESIDE**0.5 and self._samples.stays_above(species, level)
                width = self.width * max(abs(level), 1.0)
                least = (-_ENDLESS if species.is_steady else -1.0) if is_lowest else 0.0
                found = Threshold(name, level, width, middle, least)
                states = np.flatnonzero(rests)[np.argsort(shares)]
                yield self._with_formulas(found, species.reaction, states)

    def _with_formulas(self, found: Threshold, reaction: Law, states: np.ndarray) -> Threshold:
        """Return a threshold with its formulas. `states` are those that rest, by their shares."""
        name, margins = found.species, list[Law]()

        def note(test: Operation) -> None:
            if any(level == found.level for _, level, _ in self._crossings(test)):
                margins.append(margin(test))

        if reaction.parameters:
            law_with_steps(reaction, note)
        if not margins:
            return found
        # One step of Newton's method moves with the parameters just as the level does.
        step = apply("/", margins[0].written, margins[0].written_derivative(name))
        root = reaction.rewritten(apply("-", name, step)).given({name: found.level})
        formulas = {"level": (level := root.linearised(found.level))}
        if abs(found.level) > 1:
            formulas["width"] = apply("*", self.width, apply("abs", level))
        if len(states) and found.level and 0 < found.middle < 1:
            at = self._samples.states(reaction.variables - {name})
            total: Expression = 0.0
            for state in states[[(len(states) - 1) // 2, len(states) // 2]]:  # the median's two
                law = reaction.given({other: float(values[state]) for other, values in at.items()})
                below, above = (
                    law.given({name: apply("+", level, side - found.level)}).written
                    for side in _beside(found.level).tolist()
                )
                total = apply("+", total, apply("/", below, apply("-", below, above)))
            formulas["middle"] = reaction.rewritten(apply("/", total, 2.0)).linearised(found.middle)
        return found._replace(formulas=tuple(formulas.items()))

    def _noisy_zero(self, species: SpeciesLaws) -> Iterator[Threshold]:
        """Yield a ramp at zero for a species with a sharp edge, whose noise `(u > 0)` must not
        see.
        """
        problem, name = self._samples.problem, species.name
        drains = self._samples.of(species.reaction.derivative(name), name, DENSITIES[:1])
        has_edge = self._tails[name].has_sharp_edge or drains.min() < -1 / DENSITIES[-1]
        if not (has_edge or (problem.region.meshed and not species.diffuses)):
            return
        if any(found.species == name and not found.level for found in self.thresholds):
            return
        laws = (law for law in problem.equations.laws if switch_tests([law], [name]))
        if any(_jumps(self._samples, law, name, 0.0).any() for law in laws):
            yield Threshold(name, 0.0, self.width)

    def _moving_tests(self, species: SpeciesLaws) -> Iterator[Operation]:
        reaction, name = species.reaction, species.name
        for test in switch_tests([reaction], reaction.variables):
            if name in names(test) and len(names(test)) > 1:
                yes, no = (_with_outcome(reaction, test, outcome) for outcome in (1.0, 0.0))
                push = apply("*", apply("-", yes, no), margin(test).derivative(name).expression)
                if (self._samples.of(Law(push), name, np.linspace(0.1, 1, 4)) > 0).any():
                    yield test


def centred_ramp(test: Operation, name: str, width: Expression) -> Expression:
    """Return a ramp for any comparison, which is so wide in the density `name`."""
    gap = margin(test)
    span = apply("abs", apply("*", width, gap.written_derivative(name)))
    rise, span = apply("negative", gap.written), apply("+", span, DENSITIES[0])
    return substitute(_RAMP, {"middle": 0.5, "rise": rise, "width": span, "least": 0.0})


def _with_outcome(law: Law, test: Operation, outcome: float) -> Expression:
    return with_steps(law.expression, lambda other: outcome if other == test else None)


def _beside(level: float) -> np.ndarray:
    return level + np.array([-1.0, 1.0]) * (_BESIDE * abs(level) or DENSITIES[0])


def _jumps(samples: LawSamples, law: Law, name: str, level: float) -> np.ndarray:
    """Return whether a law jumps at a density, in each sampled state."""
    below, above = samples.of(law, name, _beside(level))
    return abs(above - below) > _BESIDE**0.5 * (abs(above) + abs(below) + DENSITIES[-1])
