"""The jumps of species that only a flow carries, each with a junction that moves with that flow.

They come from the initial data, from events, and from a boundary at which the flow starts to enter.
As the density is smooth on every cell, it needs no limiter and has no wiggles.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from freefront.fem.geometry import CannotContinue
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.slopes import element_slopes, outward_slopes
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.fem.solve.events import Event
from freefront.model.conditions import Condition, Immobile, Neumann
from freefront.model.equations import Equations, SpeciesLaws
from freefront.model.law import ZERO, Law
from freefront.model.problem import Array, Problem
from freefront.model.records import State
from freefront.model.scales import Scales

type Place = tuple[float, Law | None]
"""Where a junction is, and its outward velocity if it moves."""

_AT_REST = 1e-2  # of the tolerance: a slower flow through a boundary has not turned
_SHOCK = 1e4  # times its peak over the region's width: a steeper density has formed a shock
_PROBES = np.array([0.23, 0.61, 1.9])  # values of a variable, none of them special
_ROUND_OFF = 1e-12


class Shock(CannotContinue):
    """A density with no diffusion has a jump that does not simply move with its flow."""

    def __init__(self, name: str, x: float) -> None:
        super().__init__(
            f"{name} has a shock at x = {x:.4g}, a jump in its flow as well as its density. That "
            f"needs some diffusion: give species.{name}.diffusivity a small value above 0."
        )
        self.name = name


class Contacts:
    """The junctions that follow the flows of a dimensionless problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem, equations = problem, problem.equations
        carried = [species for species in equations.species if species.is_carried]
        self._steepening = [s.name for s in carried if _may_steepen(s, equations)]
        self._groups: dict[tuple[object, str], list[SpeciesLaws]] = {}
        for species in (s for s in carried if s.name not in self._steepening):
            self._groups.setdefault((species.flow(1.0).expression, species.side), []).append(
                species
            )
        self._leads = [group[0] for group in self._groups.values()]
        self.flows = [species.flow(problem.region.outward) for species in self._leads]
        """The velocity of each group's junctions, by which they are known."""
        self._inlets = [
            (boundary.name, group)
            for boundary in equations.boundaries
            for group, species in enumerate(self._leads)
            if self._may_enter(boundary.name, species)
        ]
        self._entering = [False] * len(self._inlets)
        self._new_jumps: Sequence[float] = ()
        """The places that get junctions when the mesh is next laid."""

    def __bool__(self) -> bool:
        return bool(self.flows)

    def add_jumps(self, places: Sequence[float]) -> None:
        """Note that the densities have jumps at these places, and at every inlet."""
        self._new_jumps, self._entering = places, [False] * len(self._inlets)

    def _may_enter(self, name: str, species: SpeciesLaws) -> bool:
        """Return whether a flow ends at a boundary that does not simply move with it."""
        equations, boundary = self._problem.equations, self._problem.equations.interfaces[name]
        own = [c for c in boundary.conditions if c.species == species.name]
        if not (own and isinstance(own[0], Immobile)) or (name, species.side) == ("front", "both"):
            return False
        at = _probes([*equations.variables, *equations.names])
        still = {s.name for s in equations.species if s.drift.is_zero and not s.taxis}
        sealed = {
            c.species for c in boundary.conditions if c.is_sealed and not boundary.moves
        } & still
        slopes = {n: 0.0 if n in sealed else at[n] - 1 for n in equations.names}
        at = equations.with_slopes(at, slopes)
        normal = self._problem.region.outward * (-1 if boundary is equations.back else 1)
        return not np.all(abs(boundary.speed(at, 1.0) - species.flow(normal).at(at)) < _ROUND_OFF)

    def _ends(self, mesh: IntervalMesh) -> Iterator[tuple[int, int, int]]:
        """Yield the number, the end and the group of each inlet."""
        ends = [boundary.name for boundary in mesh.boundaries]
        return ((n, ends.index(name), group) for n, (name, group) in enumerate(self._inlets))

    def _inward(self, mesh: IntervalMesh, end: int, group: int) -> float:
        """Return the sign of x that leads from a boundary into the side where a group lives."""
        is_past = end == mesh.front and self._leads[group].side == "beyond"
        return mesh.normal(end) * (1 if is_past else -1)

    def _inflow(self, now: IntervalSolution, end: int, group: int, t: float) -> float:
        """Return how fast a group's flow enters through a boundary."""
        mesh, at = now.mesh, now.at_end(end) | {"x": now.ends[end], "t": t}
        slopes = outward_slopes(now, end, at, None if mesh.boundaries[end].moves else 0.0)
        at = self._problem.equations.with_slopes(at, slopes)
        speed = mesh.boundaries[end].speed(at, mesh.curvature(end, at["x"]))
        leaving = self._leads[group].flow(mesh.normal(end)).at(at) - speed
        return leaving * mesh.normal(end) * self._inward(mesh, end, group)

    def _velocity(
        self, now: IntervalSolution | None, x: float, flow: Law | None, t: float
    ) -> float:
        """Return the velocity along x of a junction at this place, or 0 if it follows no flow."""
        if now is None or flow is None or not any(flow is own for own in self.flows):
            return 0.0
        piece, depth = now.locate(x)
        outward, slopes = now.mesh.normal(0), dict.fromkeys(now.mesh.pieces, 0.0)
        slopes |= {
            name: outward * slope for name, slope in element_slopes(now, piece, depth).items()
        }
        at = {n: v.item() for n, v in now.at_depths(piece, np.array([depth])).items()}
        at |= {**now.scalars, "t": t}
        return outward * flow.at(self._problem.equations.with_slopes(at, slopes))

    def group_of(self, mesh: IntervalMesh) -> list[int]:
        """Return the group whose flow each end follows, or -1."""
        known = [id(flow) for flow in self.flows]
        velocities = (id(boundary.velocity) for boundary in mesh.boundaries)
        return [known.index(velocity) if velocity in known else -1 for velocity in velocities]

    def state(self, mesh: IntervalMesh) -> State:
        if not self:
            return {}
        return {"flows": np.array(self.group_of(mesh)), "inlets": np.array(self._entering, bool)}

    def restored(self, state: State) -> list[Law]:
        """Return the velocity of each saved end that follows a flow, and zero for the rest."""
        if not self:
            return [ZERO] * len(state["ends"])
        self._entering = state["inlets"].tolist()
        return [self.flows[group] if group >= 0 else ZERO for group in state["flows"].tolist()]

    def places(
        self,
        mesh: IntervalMesh,
        now: IntervalSolution | None,
        t: float,
        others: list[Place],
        sliver: float,
    ) -> list[Place]:
        """Return the junctions for a new mesh. One that meets another hops over it, by a sliver."""
        found = [(mesh.ends[end], g) for end, g in enumerate(self.group_of(mesh)) if g >= 0]
        found += [(x, group) for x in self._new_jumps for group in range(len(self.flows))]
        self._new_jumps, rest = (), _AT_REST * self._problem.tolerance
        for number, end, group in self._ends(now.mesh) if now else ():
            assert now
            if abs(inflow := self._inflow(now, end, group, t)) > rest / 2:
                if inflow > 0 and not self._entering[number]:
                    inward = self._inward(now.mesh, end, group)
                    found.append((now.ends[end] + inward * sliver, group))
                self._entering[number] = bool(inflow > 0)
        placed: list[Place] = []
        for x, group in found:
            flow, side = self.flows[group], self._leads[group].side
            if side not in (
                "both",
                "beyond" if mesh.normal(0) * (x - mesh.ends[mesh.front]) > 0 else "inside",
            ):
                continue
            for other, law in (*others, *placed):
                if abs(x - other) < 2 * sliver and law is not flow:
                    gain = self._velocity(now, x, flow, t) - self._velocity(now, other, law, t)
                    x = other + np.sign(gain) * sliver * (abs(gain) > rest)
            if side == "both" and now and abs(x - mesh.ends[mesh.front]) < 2 * sliver:
                gain = -mesh.normal(0) * self._inflow(now, now.mesh.front, group, t)
                x = mesh.ends[mesh.front] + np.sign(gain) * sliver * (abs(gain) > rest)
            placed.append((x, flow))
        return placed

    def events(self, start: IntervalSolution, clock: Callable[[float], float]) -> list[Event]:
        """Return the events at which a flow turns at a boundary."""
        rest = _AT_REST * self._problem.tolerance

        def distance(end: int, group: int, sign: float, time: float, x: Array) -> float:
            now = start.with_values(time, x, x)
            return rest + sign * self._inflow(now, end, group, clock(time))

        return [
            Event(partial(distance, end, group, 1.0 if self._entering[number] else -1.0))
            for number, end, group in self._ends(start.mesh)
        ]

    def with_slivers(
        self, source: DensitySource, mesh: IntervalMesh, values: dict[str, float], sliver: float
    ) -> DensitySource:
        """Return the source, with the sliver behind each junction holding what flows into it."""
        found: dict[tuple[str, int], float] = {}
        followed = self.group_of(mesh)
        for end, group in ((e, g) for e, g in enumerate(followed) if g >= 0):
            for step, first in ((-1, end - 1), (1, end)):
                slivers, inlet = list[int](), end
                for piece in range(first, len(mesh.lengths) if step > 0 else -1, step):
                    if abs(mesh.lengths[piece]) > sliver:
                        break
                    slivers, inlet = [*slivers, piece], inlet + step
                    if followed[inlet] == group or not mesh.boundaries[inlet].name.startswith(
                        "junction"
                    ):
                        break
                if slivers:
                    densities = self._entering_densities(
                        source, mesh, values, group, inlet, slivers[-1]
                    )
                    found |= {(name, piece): u for name, u in densities for piece in slivers}
        return with_uniform_pieces(source, found)

    def _entering_densities(
        self,
        source: DensitySource,
        mesh: IntervalMesh,
        values: dict[str, float],
        group: int,
        inlet: int,
        piece: int,
    ) -> Iterator[tuple[str, float]]:
        """Yield the density that each of a group's species has as it comes through an end."""
        upstream, boundary = 2 * inlet - 1 - piece, mesh.boundaries[inlet]
        at = {**values, "x": mesh.ends[inlet], **mesh.curvature_at(inlet)}
        for name, span in mesh.pieces.items():
            near = [p for p in (upstream, piece) if p in span]
            at[name] = value_at_end(source, name, near[0], inlet) if near else 0.0
        own = [species.name for species in [*self._groups.values()][group]]
        enters = dict(zip(self._inlets, self._entering, strict=True)).get((boundary.name, group))
        for condition in (c for c in boundary.conditions if c.species in own):
            if upstream in mesh.pieces[name := condition.species]:
                yield name, at[name]
            elif enters and isinstance(condition, Immobile):
                yield name, condition.seeded_density.at(at)

    def sealed(self, conditions: tuple[Condition, ...], flow: Law | None) -> tuple[Condition, ...]:
        """Return a junction's conditions, with no flux of the species that it moves with.

        Their own condition says as much, but would let Newton's error through.
        """
        groups = zip(self.flows, self._groups.values(), strict=True)
        own = {species.name for law, group in groups if law is flow for species in group}
        return tuple(Neumann(c.species) if c.species in own else c for c in conditions)

    def refuse_shock(self, now: IntervalSolution, scales: Scales) -> None:
        """Raise an error if a density whose flow depends on such densities has formed a jump."""
        for name in self._steepening:
            u, offsets = now.densities[name], now.node_offsets[now.mesh.nodes[name]]
            least = _SHOCK * np.maximum(np.diff(offsets), _ROUND_OFF) / np.ptp(offsets)
            rises = abs(np.diff(u)) / (abs(u).max() or 1.0) - least
            if rises.max() > _SHOCK**-0.5 * np.sqrt(self._problem.tolerance):
                x = now.place(offsets[rises.argmax()]) * scales.length
                raise Shock(name, float(x))


def value_at_end(source: DensitySource, species: str, piece: int, end: int) -> float:
    return float(source(species, piece, np.array([0.0, 0.5, 1.0]))[0 if piece == end else -1])


def with_uniform_pieces(
    source: DensitySource, found: dict[tuple[str, int], float]
) -> DensitySource:
    """Return the source, but for these densities of some species on some pieces."""

    def covered(species: str, piece: int, depths: Array) -> Array:
        if (species, piece) in found:
            return np.full_like(depths, found[species, piece])
        return source(species, piece, depths)

    return covered if found else source


def _probes(variables: Iterable[str]) -> dict[str, Array]:
    return {name: _PROBES ** (1 + k / 7) for k, name in enumerate(sorted(variables))}


def _may_steepen(species: SpeciesLaws, equations: Equations) -> bool:
    """Return whether a flow jumps where a density does, so that a jump does not just move with it.

    Darcy's flow does not, whatever its mobility, if that is also the pressure's diffusivity.
    """
    rough = {each.name for each in equations.species if not each.diffuses}
    if species.drift.variables & rough or rough.intersection(dict(species.taxis)):
        return True
    at = _probes([*equations.variables, *equations.names])
    other = at | {name: at[name] / 3 for name in rough}
    for name, sensitivity in species.taxis:
        first, second = (
            sensitivity.at(v) / equations.of(name).diffusivity.at(v) for v in (at, other)
        )
        if not np.allclose(first, second, _ROUND_OFF, 0, equal_nan=True):
            return True
    return False
