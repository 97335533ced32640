"""The laws as the solvers take them, and a note of each way in which they differ from the user's.

A law is evaluated as it stands wherever it is defined and a time step can follow it. Each change
made here shrinks with the tolerance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from freefront.fem.control.samples import DENSITIES, STEEP, LawSamples
from freefront.fem.control.tails import Tail
from freefront.fem.physics.ramps import WIDTH, Ramps, centred_ramp
from freefront.model.conditions import Dirichlet
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.expression import Expression, Operation, apply, names, parts, substitute
from freefront.model.features import is_polynomial, law_with_steps, margin
from freefront.model.formula import parse
from freefront.model.law import ZERO, Law, map_laws
from freefront.model.scales import Scales
from freefront.model.variables import gradients_of

_UNFELT = 1e-3  # of the tolerance: how far a law may be moved by being cut off above zero
_LIMIT = 1e-180  # far below any floor: where a law that has no value at zero is taken
_UNDERSHOOT = 0.05  # of the natural density: a pole that is nearer below zero could be met
# Below `level` this is the straight line to the law's value at zero, and below zero its reflection.
_CHORD = parse(
    "zero + max(min(u/level, 1), least)*(law - zero)", ("zero", "u", "level", "least", "law"), {}
)
_CUT_OFF = parse("u - max(min(u, floor), -floor)", ("u", "floor"), {})
# This differs from D only where D is near its least value e, so the error is about e squared. At
# the start e is larger, as an edge that sets off from a step is at first infinitely fast and thin.
_DIFFUSIVITY = parse(
    "sqrt(sqrt(D^4 + (e*e*(1 + time/(t - start + delay)))^2))",
    ("D", "e", "time", "t", "start", "delay"),
    {},
)
# No cell of a 2D or 3D mesh resolves the edge, so there e is too small to matter.
_MESHED_DIFFUSIVITY = parse("sqrt(D^2 + e^2)", ("D", "e"), {})


class RegularisedLaws:
    """A dimensionless problem with its laws made fit for time steps.

    `notes` has a sentence for each change, in the units that `scales` give.
    """

    def __init__(self, samples: LawSamples, tails: Mapping[str, Tail], scales: Scales) -> None:
        self._samples, self._tails, self._scales = samples, tails, scales
        self._tolerance, equations = samples.problem.tolerance, samples.problem.equations
        self.ramps, self._notes = Ramps(samples, tails), list[str]()
        self._note_ramps()
        changed = replace(
            equations,
            species=tuple(map(self._species, equations.species)),
            boundaries=tuple(map(self._boundary, equations.boundaries)),
        )
        self.problem = replace(samples.problem, equations=changed)
        self.notes = list(dict.fromkeys(self._notes))

    def warnings(self) -> Iterator[str]:
        """Yield a message for each change whose effect may be larger than the tolerance."""
        for name in sorted(self.ramps.species) if self.ramps.is_too_wide else ():
            yield (
                f"The jump in the reaction of {name} is followed to about six digits. A smaller "
                "solver.tolerance gives no more, and below 1e-9 can be very slow."
            )
        for species in self._samples.problem.equations.species:
            name = species.name
            if self._tails[name].is_cut_short:
                yield (
                    f"The growth of {name} depends on densities too small for floating-point "
                    "numbers, so it may spread too slowly. Start it nearer the front, or with a "
                    "tail in place of zeros."
                )
            if self._tails[name].least_diffusivity and self._faces_barrier(species):
                yield (
                    f"The diffusivity of {name} is zero where it has yet to arrive, and only its "
                    "own arrival can raise it. As written it may never get in, and how far it gets "
                    "here depends on solver.tolerance. Add a small constant to the diffusivity."
                )

    def _faces_barrier(self, species: SpeciesLaws) -> bool:
        """Return whether immobile species shut one out, and nothing that moves clears its way.

        Its speed then falls only as the logarithm of the least diffusivity does.
        """
        equations, start = self._samples.problem.equations, self._samples.start(species)
        others = species.diffusivity.variables.intersection(equations.names) - {species.name}
        immobile = {s.name for s in equations.species if not s.diffuses}
        movers = {"t", *equations.names} - immobile - {species.name}
        laws = [species.diffusivity, *(equations.of(name).reaction for name in others)]
        if not others or any(law.variables & movers for law in laws):
            return False
        is_still = [equations.of(name).reaction.at(start) == 0 for name in others]
        bulk = {**start, species.name: self._samples.peak(species) or 1.0}
        is_shut = (species.diffusivity.at(bulk) == 0) & (start[species.name] == 0)
        return bool(np.any(is_shut & np.all(np.broadcast_arrays(*is_still), axis=0)))

    def _density(self, name: str, value: float) -> str:
        return f"{value * self._scales.unit(name):.2g}"

    def _note_ramps(self) -> None:
        for name, level, width, *_ in self.ramps.thresholds:
            self._notes.append(
                f"The switch at {name} = {level * self._scales.unit(name):.6g} is taken as a ramp "
                f"{self._density(name, width)} wide."
            )
        for name in self.ramps.moving.values():
            self._notes.append(
                f"The switch in the reaction of {name} is taken as a ramp "
                f"{self._density(name, self.ramps.width)} wide."
            )

    def _species(self, species: SpeciesLaws) -> SpeciesLaws:
        transport = map_laws(replace(species, reaction=ZERO), self._defined)
        changed = replace(transport, reaction=self._reaction(species))
        return replace(changed, diffusivity=self._diffusivity(changed))

    def _defined(self, law: Law) -> Law:
        """Return the law, kept at its value just above zero if it is singular there or below."""
        changed = self.ramps.applied(law)
        for name in sorted(law.variables & self._tails.keys()):
            if self._is_singular(law, name):
                level = self._unfelt_density(law, name)
                changed = _outside_tests(changed, name, apply("max", name, level))
                self._notes.append(
                    f"Below {name} = {self._density(name, level)}, a law that is singular at "
                    "zero keeps the value that it has there."
                )
        return changed

    def _reaction(self, species: SpeciesLaws) -> Law:
        law = species.reaction
        changed = self.ramps.applied(law)
        for name in sorted(law.variables & self._tails.keys()):
            tail, floor = self._tails[name], self._density(name, self._tails[name].floor)
            if tail.lifts_off and name == species.name and self._is_present(species):
                changed = _outside_tests(changed, name, apply("max", name, tail.floor))
                self._notes.append(
                    f"The reaction of {name} can grow from zero, and is taken to start from "
                    f"{floor} everywhere at once."
                )
            elif self._is_singular(law, name):
                changed = self._with_chord(changed, law, name)
            if tail.is_cut_off:
                changed = changed.given(
                    {name: substitute(_CUT_OFF, {"u": name, "floor": tail.floor})}
                )
                self._notes.append(f"The reactions take {name} to be zero below {floor}.")
        return changed

    def _is_present(self, species: SpeciesLaws) -> bool:
        return self._samples.peak(species) > 0 or not self._samples.problem.equations.back.is_inert

    def _with_chord(self, changed: Law, law: Law, name: str) -> Law:
        """Return a reaction that is singular at zero density, with a straight line to there."""
        samples, level = self._samples, self._chord_level(name)
        may_be_negative = samples.ranges[name].low < 0
        at_zero = 0.0 if np.isfinite(samples.of(law, name, np.zeros(1))).all() else _LIMIT
        size = name if may_be_negative else apply("abs", name)
        values = {
            "zero": _outside_tests(changed, name, at_zero).written,
            "law": _outside_tests(changed, name, apply("max", size, level)).written,
            "least": 0.0 if may_be_negative else -1.0,
        }
        self._notes.append(
            f"Below {name} = {self._density(name, level)}, a reaction that is singular at zero is "
            "taken as a straight line."
        )
        return changed.rewritten(substitute(_CHORD, {"u": name, "level": level, **values}))

    def _chord_level(self, name: str) -> float:
        """Return the density below which a reaction is a chord. A sink such as -sqrt(u) has no
        tail.
        """
        species = self._samples.problem.equations.of(name)
        slopes = self._samples.of(species.reaction.derivative(name), name, DENSITIES[:1])
        if slopes.min() < -STEEP:
            return self._tolerance * min(self._samples.peak(species) or 1.0, 1.0)
        return max(self._tails[name].floor, DENSITIES[0])

    def _is_singular(self, law: Law, name: str) -> bool:
        """Return whether noise about zero could meet a pole, an infinite slope or no value."""
        if is_polynomial(law.expression):
            return False
        samples, u = self._samples, np.array([DENSITIES[0], 0.0, -DENSITIES[0], 1.0])
        for checked, most in ((law, np.inf), (law.derivative(name), STEEP)):
            *near_zero, usual = abs(samples.of(checked, name, u))
            # A state in which the law is singular at any density is another variable's fault.
            if (
                ~(np.max(near_zero, axis=0) < most * np.maximum(usual, 1)) & (usual < np.inf)
            ).any():
                return True
        if samples.ranges[name].low < 0:
            return False
        u = np.array([0.0, -_UNDERSHOOT])
        divisors = (samples.of(Law(d), name, u) for d in _divisors(law.expression, name))
        return any((at_zero * below < 0).any() for at_zero, below in divisors)

    def _unfelt_density(self, law: Law, name: str) -> float:
        values = self._samples.of(law, name, DENSITIES)
        unfelt = abs(values - values[0]).max(axis=1) <= _UNFELT * self._tolerance
        return float(DENSITIES[np.logical_and.accumulate(unfelt)].max(initial=DENSITIES[0]))

    def _diffusivity(self, species: SpeciesLaws) -> Law:
        problem, least = self._samples.problem, self._tails[species.name].least_diffusivity
        # Noise below zero must diffuse away, and not backwards.
        positive = (name for name, span in self._samples.ranges.items() if span.low >= 0)
        D = species.diffusivity
        D = D.given({name: apply("abs", name) for name in D.variables.intersection(positive)})
        if not least:
            return D
        self._notes.append(
            f"Where the diffusivity of {species.name} nears zero, it is kept above "
            f"{least * self._scales.length * self._scales.speed:.2g}."
        )
        if problem.region.meshed:
            return D.rewritten(substitute(_MESHED_DIFFUSIVITY, {"D": D.written, "e": least}))
        time = min(problem.times[0] - problem.start, 1.0)
        values = {"e": least, "time": time, "start": problem.start, "delay": time * self._tolerance}
        return D.rewritten(substitute(_DIFFUSIVITY, {"D": D.written, **values}))

    def _boundary(self, boundary: Interface) -> Interface:
        """Return the boundary with ramps in its laws, since a front too can come to rest on a
        jump.
        """

        def ramp(test: Operation) -> Expression | None:
            name, *others = names(test) or ("",)
            if others or name not in self._tails or not margin(test).at({name: np.float64(0)}):
                return None
            self._notes.append(
                f"The switch with {name} at the {boundary.name.replace('_', ' ')} is taken as a "
                f"ramp, {WIDTH * self._tolerance:.2g} of its threshold wide."
            )
            return centred_ramp(test, name, apply("*", WIDTH * self._tolerance, name))

        def changed(law: Law) -> Law:
            if law.variables.isdisjoint(self._tails):
                return law
            return self._defined(law_with_steps(law, ramp))

        found = map_laws(boundary, changed)
        return self._with_signed_gradients(found) if self._samples.problem.region.meshed else found

    def _with_signed_gradients(self, boundary: Interface) -> Interface:
        """Return the boundary with each gradient kept to the sign that the maximum principle gives.

        That changes no solution. But where a density is held at its least, a mesh's undershoot
        would pull a Stefan front back, and with a large kappa that runs away.
        """
        velocity, samples = boundary.velocity, self._samples
        for held in boundary.conditions:
            if velocity and isinstance(held, Dirichlet) and held.value.is_constant:
                species = samples.problem.equations.of(held.species)
                if samples.stays_above(species, float(held.value.at({}))):
                    slope, outflow = gradients_of(held.species)
                    signed: dict[str, Expression] = {
                        slope: apply("min", slope, 0.0),
                        outflow: apply("max", outflow, 0.0),
                    }
                    velocity = velocity.given(signed)
        return replace(boundary, velocity=velocity)


def _outside_tests(law: Law, name: str, value: Expression) -> Law:
    """Return the law with a value in place of a density, except where it is merely compared."""

    def changed(part: Expression) -> Expression:
        if not isinstance(part, Operation):
            return value if part == name else part
        if part.name in ("<", "<=") and name in part.operands:
            return part
        return apply(part.name, *map(changed, part.operands))

    return law.rewritten(changed(law.written))


def _divisors(expression: Expression, name: str) -> list[Expression]:
    operations = (part for part in parts(expression) if isinstance(part, Operation))
    return [p.operands[1] for p in operations if p.name == "/" and name in names(p.operands[1])]
