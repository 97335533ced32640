"""What an event does to a 1D solution."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.geometry import CannotContinue
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.fem.interval.switch_nodes import crossing
from freefront.model.expression import names
from freefront.model.features import margin, switch_tests, switches
from freefront.model.problem import Array
from freefront.model.scalars import ModelEvent

_INSIDE = (
    1e-12  # of the region: a new density is read this far inside a piece, as it may jump there
)


class Change:
    """One event, with the values at the front just before it. `key` names it in messages."""

    def __init__(
        self, event: ModelEvent, key: str, before: IntervalSolution, values: Mapping[str, Any]
    ) -> None:
        self._key, species = key, before.mesh.pieces
        self.laws = {
            name: law.given({n: float(values[n]) for n in law.variables - {"x", *species}})
            for name, law in event.changes
            if name in species
        }
        """The new densities, as laws of x and of the old ones."""
        scalars = {
            layout.variable(name): self._finite(name, law.at(values))
            for name, law in event.changes
            if name not in species
        }
        self.before = before.with_scalars(scalars)
        """The solution with its new scalars, but its old densities."""
        self.jumps = sorted(set(self._jumps(before)))

    def _finite(self, name: str, values: Any) -> Any:
        if not np.isfinite(values).all():
            raise CannotContinue(f"{self._key}.set.{name} is not finite. Correct its formula.")
        return values

    def _jumps(self, now: IntervalSolution) -> Iterator[float]:
        """Yield the places at which the new densities have a jump or a kink."""
        at = {name: np.zeros_like(now.stretch) for name in now.densities}
        for name, nodes in now.mesh.nodes.items():
            at[name][nodes] = now.densities[name]
        at["x"] = now.place(now.node_offsets)
        for test in switch_tests(self.laws.values(), at):
            if names(test) == {"x"}:
                yield from (s.at for s in switches([test], "x", now.ends.min(), now.ends.max()))
                continue
            gaps = margin(test).at(at)
            for node in np.flatnonzero(np.diff(gaps > 0)).tolist():
                if abs(gaps[node] - gaps[node + 1]) > _INSIDE**0.75 * abs(gaps).max():  # not noise
                    yield crossing(now, margin(test), {}, node)

    def applied(self, source: DensitySource, mesh: IntervalMesh) -> DensitySource:
        """Return the densities after the event on a new mesh, given those before it."""

        def changed(name: str, piece: int, depths: Array) -> Array:
            if name not in self.laws:
                return source(name, piece, depths)
            inside = min(_INSIDE * abs(mesh.ends).max() / abs(mesh.lengths[piece]), 0.5)
            depths, law = depths.clip(inside, 1 - inside), self.laws[name]
            at: dict[str, Any] = {"x": mesh.ends[piece] - depths * mesh.lengths[piece]}
            for other in law.variables - {"x"}:
                at[other] = source(other, piece, depths) if piece in mesh.pieces[other] else 0.0
            return self._finite(name, law.at(at) + np.zeros_like(depths))

        return changed
