"""The endings that no event foresees, in any geometry, and how to say why a run failed."""

from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.fem.events import BlowUpWatch
from freefront.fem.geometry import Geometry, Obstacle, Solution
from freefront.model.equations import SpeciesLaws
from freefront.model.records import BlowUp, Ending, Outcome


class Endings:
    """Solutions are dimensionless, and endings are in the user's units. Methods are collective."""

    def __init__(self, geometry: Geometry[Any]) -> None:
        self._geometry, self._scales = geometry, geometry.given.scales
        self._species = geometry.problem.equations.species
        self._watch = BlowUpWatch(geometry.problem.tolerance)

    def unforeseen(self, now: Solution, settled: bool) -> Ending | None:
        """A blow-up, which a mesh that has not settled could feign. Or it raises an Obstacle."""
        for species in self._species:
            if not species.diffusivity.is_constant:
                self._refuse_backward_diffusion(now, species)
        return self._blow_up(now) if settled else None

    def _blow_up(self, now: Solution) -> Ending | None:
        point = self._geometry.fastest_point(now)
        size = max(self._geometry.density_range(now)[1], point.speed)
        if found := self._watch.update(now.time, point.position, size, point.room):
            blow_up = BlowUp(self._clock(found.time), found.position * self._scales.length)
            return Ending(Outcome.BLOW_UP, "The solution becomes infinite in finite time.", blow_up)
        return None

    def _refuse_backward_diffusion(self, now: Solution, species: SpeciesLaws) -> None:
        geometry, variables = self._geometry, self._geometry.variables(now)
        D, u = np.broadcast_arrays(species.diffusivity.at(variables), variables[species.name])
        deficit, highest = (geometry.largest(float(v.max(initial=-np.inf))) for v in (-D, D))
        if not deficit > geometry.problem.tolerance * highest:
            return
        density = geometry.largest(float(u[deficit == -D].max(initial=-np.inf)))
        key = "model" if len(self._species) == 1 else f"species.{species.name}"
        raise Obstacle(
            f"the density reached {density * self._scales.unit(species.name):.6g}, where the "
            f"diffusivity is not positive. Give {key}.diffusivity a law that stays positive."
        )

    def failed(self, now: Solution, error: SolveError) -> Ending:
        reason = str(error)
        if not isinstance(error, Obstacle):
            low, high = (u * self._scales.density for u in self._geometry.density_range(now))
            reason += (
                f". The density lay between {low:.3g} and {high:.3g}: check that the laws are "
                "finite and smooth over that range and just beyond it, and the diffusivity "
                "positive. If so, try another solver.tolerance."
            )
        return Ending(Outcome.FAILED, f"At t = {self._clock(now.time):.6g}, {reason}")

    def _clock(self, time: float) -> float:
        return self._geometry.given.start + time * self._scales.time
