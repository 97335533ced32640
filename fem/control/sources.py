"""What sources and inflows are about to bring.

No step is accurate relative to a density of zero. So errors are measured against the density that
will soon be there, as well as the one that is.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from freefront.fem.control.samples import DENSITIES
from freefront.fem.control.schedule import Schedule
from freefront.fem.control.tolerance import ErrorControl
from freefront.model.conditions import NumericTrace
from freefront.model.equations import SpeciesLaws
from freefront.model.expression import apply
from freefront.model.law import Law
from freefront.model.problem import Array, Problem, Variables

_NOTHING = math.sqrt(DENSITIES[0])
_INHERITED = 0.1  # of the error that another species' own would bring about
_SOON = 0.1  # of the time that the first layers take


class SourceScale:
    """The sources and inflows of a dimensionless problem, as a scale for its errors."""

    def __init__(self, problem: Problem, schedule: Schedule, control: ErrorControl) -> None:
        self._problem, self._schedule, self._control = problem, schedule, control
        self._sources, self._inflows = {}, []
        for species in problem.equations.species:
            source = _source_size(species, problem)
            if not source.is_constant or abs(source.at({})) > _NOTHING:
                self._sources[species.name] = source
        for boundary in problem.equations.boundaries:
            open_ones = (c for c in boundary.conditions if not (c.is_sealed or c.unknowns))
            self._inflows += [(boundary.name, condition) for condition in open_ones]

    def _soon(self, time: float) -> tuple[float, float]:
        """Return a short while in which no law switches, and the clock at the middle of it."""
        schedule, clock = self._schedule, self._schedule.clock(time)
        wait = min(schedule.next_switch(time) - time, schedule.max_time_step(time))
        wait = min(_SOON * self._control.layer_time, wait)
        return wait, max(clock.origin + time + wait / 2, clock.earliest)

    def expected_size(
        self,
        name: str,
        time: float,
        density: Array,
        variables: Callable[[], Variables],
        distances: Callable[[str], Any],
    ) -> Array:
        """Return the size of a density at some points, with what is about to be added there.

        `distances` gives how far those points are from a boundary, which it is asked for by name.
        """
        if not (self._sources or self._inflows):
            return abs(density)
        in_bulk = self._in_bulk(name, time, variables)
        return abs(density) + in_bulk + self._near_boundaries(name, time, distances)

    def _in_bulk(self, name: str, time: float, variables: Callable[[], Variables]) -> Any:
        if name not in self._sources:
            return 0.0
        (wait, t), source = self._soon(time), self._sources[name]
        at = {**variables(), "t": t} if source.variables else {}
        if self._problem.region.meshed and not self._problem.equations.of(name).diffuses:
            # It only piles up, and a mesh cannot follow the kinks of its first traces.
            wait = self._control.length_at(time) ** 2 / self._control.diffusivity
        return wait * np.nan_to_num(abs(source.at(at)), posinf=0.0)

    def _near_boundaries(self, name: str, time: float, distances: Callable[[str], Any]) -> Any:
        total = 0.0
        for boundary, condition in self._inflows:
            if condition.species == name:
                wait, t = self._soon(time)
                at = {**self._problem.samples[boundary], name: DENSITIES[0], "t": t}
                # A flow may start to bring a species in at any moment.
                speed = float(self._problem.equations.of(name).is_carried)
                trace = NumericTrace(0.0, at, speed=speed)
                inflow = np.nanmax(np.abs(condition.normal_flux(trace)), initial=0.0)
                depth = math.sqrt(wait * self._control.diffusivity)
                total += inflow * wait / depth * np.exp(-((distances(boundary) / depth) ** 2))
        return total


def _source_size(species: SpeciesLaws, problem: Problem) -> Law:
    """Return the size of the source that an empty place has, before its terms cancel.

    A source such as 1 - a - b is no more accurate than a and b are, however small it is.
    """
    source = species.reaction.given({species.name: DENSITIES[0]})
    total = apply("abs", source.expression)
    for name in sorted(source.variables.intersection(problem.equations.names)):
        share = apply("abs", apply("*", name, source.derivative(name).expression))
        total = apply("max", total, apply("*", _INHERITED, share))
    return Law(total)
