"""The endings that no event foresees, in any geometry, and how to say why a run failed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.fem.control.blow_up import BlowUpDetector, time_to_infinity
from freefront.fem.geometry import CannotContinue, Geometry, Solution
from freefront.fem.solve.steady import NoSteadyState
from freefront.model.equations import SpeciesLaws
from freefront.model.expression import apply
from freefront.model.features import switch_tests, switches
from freefront.model.law import Law
from freefront.model.problem import Variables
from freefront.model.records import BlowUp, Ending, Outcome
from freefront.model.scalars import ScalarKind

_HUGE = 1e100  # natural densities: not far beyond this, the powers in a law overflow
_RISEN = 16.0  # times its lowest: a peak that has risen by this has a part in a blow-up
_DRIVING = 0.05  # of the rate at which the peak grows: a law with less than this is not the cause
_NEARBY = 1e-3  # of the range of densities: a law's fault this far beyond it is what was met
_SAMPLES = 4001
_POLE = 1e4  # times a law's median size


class Endings:
    """The diagnosis of a dimensionless run's end, in the user's units. Its methods are
    collective.
    """

    def __init__(self, geometry: Geometry[Any]) -> None:
        self._geometry, self._scales = geometry, geometry.given.scales
        self._equations = geometry.as_written.equations
        self._tolerance = geometry.problem.tolerance
        self._watch = BlowUpDetector(self._tolerance)
        self._last = (0.0, 0.0)
        self._lowest_peak, self._next_look = math.inf, 2.0

    def unforeseen(self, now: Solution, settled: bool) -> Ending | None:
        """Return any blow-up, unless the mesh is still settling. Raise an error if D is
        negative.
        """
        for species in self._equations.species:
            if not species.diffusivity.is_constant:
                self._refuse_backward_diffusion(now, species)
        return self._blown_up(found) if settled and (found := self._blow_up(now)) else None

    def _blown_up(self, found: BlowUp) -> Ending:
        blow_up = BlowUp(self._clock(found.time), found.position * self._scales.length)
        return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)

    def _blow_up(self, now: Solution) -> BlowUp | None:
        point, peak = self._geometry.fastest_point(now), self._geometry.density_range(now)[1]
        (then, before), self._last = self._last, (now.time, peak)
        growth = math.log(peak / before) / (now.time - then or 1e-300) if peak > before > 0 else 0.0
        self._lowest_peak = min(self._lowest_peak, peak)
        if peak > self._next_look and growth:
            wait = self._reaction_time(now, growth)
            if wait < self._tolerance * now.time or (wait < math.inf and peak > _HUGE):
                return BlowUp(now.time + wait, point.position)
            self._next_look = peak * (2 if wait == math.inf else 1)
        found = self._watch.update(
            now.time, point.position, max(peak, point.speed), point.clearance
        )
        if found and peak > _RISEN * self._lowest_peak and self._saturates(now, growth):
            self._watch, found = BlowUpDetector(self._tolerance), None
        return found

    def _at_peak(self, now: Solution, species: SpeciesLaws) -> Variables:
        """Return the variables where a species is densest."""
        geometry = self._geometry
        variables = geometry.variables(now)
        rows = dict(zip(variables, np.broadcast_arrays(*variables.values()), strict=True))
        u = rows[species.name].ravel()
        own = [{name: row.ravel()[u.argmax()] for name, row in rows.items()}] if u.size else []
        comm = geometry.comm
        found = (at for each in (comm.allgather(own) if comm.size > 1 else [own]) for at in each)
        return max(found, key=lambda at: at[species.name])

    def _driving(self, now: Solution, growth: float, *, by_front: bool) -> Iterator[float]:
        """Yield, for each law that drives a peak up, the time that it takes to make it infinite."""
        velocity = self._equations.front.velocity
        for species in (species for species in self._equations.species if not species.is_steady):
            name, at = species.name, self._at_peak(now, species)
            rates = [apply("/", species.reaction.expression, name)]
            if by_front and velocity and velocity.variables <= at.keys() and species.diffuses:
                # A receding front piles the density up in a layer D/V thick, in the time D/V^2.
                squared = apply("^", velocity.expression, 2.0)
                rates.append(apply("/", squared, species.diffusivity.expression))
            for rate in map(Law, rates):
                if at[name] > 0 and rate.at(at) > _DRIVING * growth:
                    yield time_to_infinity(rate, name, at)

    def _reaction_time(self, now: Solution, growth: float) -> float:
        return min(self._driving(now, growth, by_front=False), default=math.inf)

    def _saturates(self, now: Solution, growth: float) -> bool:
        """Return whether the laws that drive the growth will stop it. Coupled ones cannot be judged
        so.
        """
        if self._equations.is_coupled or self._equations.variables & {
            "t",
            *self._equations.names[1:],
        }:
            return False
        return min(self._driving(now, growth, by_front=True), default=0.0) == math.inf

    def _refuse_backward_diffusion(self, now: Solution, species: SpeciesLaws) -> None:
        geometry, variables = self._geometry, self._geometry.variables(now)
        unsigned = [each.name for each in self._equations.species if not each.is_signed]
        law = species.diffusivity.continued(dict.fromkeys(unsigned, 0.0))
        D, u = np.broadcast_arrays(law.at(variables), variables[species.name])
        deficit, highest = (geometry.largest(float(v.max(initial=-np.inf))) for v in (-D, D))
        if not deficit > geometry.problem.tolerance * highest:
            return
        density = geometry.largest(float(u[deficit == -D].max(initial=-np.inf)))
        raise CannotContinue(
            f"{self._subject(species.name)} reached "
            f"{density * self._scales.unit(species.name):.6g}, where the diffusivity is not "
            f"positive. Give {self._key(species)}.diffusivity a law that stays positive."
        )

    def short_of_wall(self, now: Solution) -> Ending | None:
        """Return the ending of a front that squeezes the density too high for steps to go on."""
        if found := self._watch.at_wall(self._geometry.fastest_point(now).clearance):
            return self._blown_up(found)
        return self._geometry.ending_near_wall(now)

    def failed(self, now: Solution, error: SolveError) -> Ending:
        reason = str(error)
        if isinstance(error, NoSteadyState):
            reason += "."
        elif not isinstance(error, CannotContinue):
            if ending := self.short_of_wall(now):
                return ending
            reason = next(iter([*self._faults(now)]), None) or f"{reason}. {self._advice(now)}"
        return Ending(Outcome.FAILED, f"At t = {self._clock(now.time):.6g}, {reason}")

    def _faults(self, now: Solution) -> Iterator[str]:
        """Yield a message for each fault of a law at or near the densities that the run has
        reached.
        """
        geometry, jumps = self._geometry, []
        if (peak := geometry.density_range(now)[1]) > _HUGE:
            yield (
                f"the density passed {peak * self._scales.density:.0e}, and the arithmetic "
                "overflows. It is finite at every time. End the run earlier, or give it a capacity."
            )
        for species in self._equations.species:
            name, at = species.name, self._at_peak(now, species)
            low = -geometry.largest(-float(np.min(geometry.variables(now)[name], initial=np.inf)))
            reach = _NEARBY * (at[name] - min(low, 0.0))
            u = np.linspace(max(low - reach, 0.0), at[name] + reach, _SAMPLES)[1:]
            for key, law in self._laws_of(species):
                if name in law.variables and law.variables <= at.keys():
                    sizes, unit = abs(law.at({**at, name: u})), self._scales.unit(name)
                    worst = int(np.argmax(np.where(np.isnan(sizes), np.inf, sizes)))
                    usual = np.nanmedian(abs(law.at({**at, name: np.linspace(0, u[-1])})))
                    if not sizes[worst] < _POLE * max(usual, 1.0):
                        yield (
                            f"{self._subject(name)} came to {u[worst] * unit:.4g}, near which "
                            f"{key} is infinite or undefined. Give a law that is finite there."
                        )
                    found = switches(switch_tests([law], [name]), name, u[0], u[-1])
                    found = [s for s in found if _jumps(law, at, name, *s[:2])]
                    jumps += [(name, key, s.at * unit) for s in found]
        for name, key, level in jumps:
            yield (
                f"{self._subject(name)} is held on the jump in {key} at {level:.6g}, where the law "
                f"has no one value. Make the jump a steep ramp, as with tanh(({name} - "
                f"{level:.6g})/{level / 100:.1g})."
            )

    def _laws_of(self, species: SpeciesLaws) -> Iterator[tuple[str, Law]]:
        for key in ("reaction", "diffusivity", "drift"):
            yield f"{self._key(species)}.{key}", getattr(species, key)
        for boundary in self._equations.boundaries:
            if boundary.velocity:
                yield f"{boundary.name}.velocity", boundary.velocity

    def _advice(self, now: Solution) -> str:
        geometry, variables, ranges = self._geometry, self._geometry.variables(now), []
        for name in self._equations.names:
            u = variables[name] * self._scales.unit(name)
            low, high = (geometry.largest(float(np.max(v, initial=-np.inf))) for v in (-u, u))
            ranges.append(f"{self._subject(name)} lay between {-low:.3g} and {high:.3g}")
        speed = geometry.fastest_point(now).speed * self._scales.speed
        for name in (s.name for s in self._equations.scalars if s.kind is ScalarKind.ODE):
            ranges.append(
                f"the variable {name} was {variables[name] * self._scales.unit(name):.3g}"
            )
        state, cause = ", ".join(ranges), ""
        if steady := [species.name for species in self._equations.species if species.is_steady]:
            cause = (
                f"The steady state of {' or '.join(steady)} may cease to exist here, as it does "
                "when a source outgrows its outlet. "
            )
        return (
            f"{state[0].upper()}{state[1:]}, and the front's speed was {speed:.3g}. {cause}"
            "If a law in place or time is not finite there, correct it. If not, another "
            "solver.tolerance takes other steps, and often gets past."
        )

    def _subject(self, name: str) -> str:
        return "the density" if self._equations.names == ("u",) else f"the density of {name}"

    def _key(self, species: SpeciesLaws) -> str:
        return "model" if self._equations.names == ("u",) else f"species.{species.name}"

    def _clock(self, time: float) -> float:
        return self._geometry.given.start + time * self._scales.time


def _jumps(law: Law, at: Variables, name: str, before: float, after: float) -> bool:
    below, above = law.at({**at, name: np.array([before * (1 - 1e-9), after * (1 + 1e-9)])})
    return bool(abs(above - below) > _NEARBY * max(abs(above), abs(below), _NEARBY))
