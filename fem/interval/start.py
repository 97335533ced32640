"""Rough starts: the initial data, or a solution whose boundary conditions have just switched."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from freefront.fem import layout
from freefront.fem.control.tolerance import ErrorControl
from freefront.fem.interval.breakpoints import Breakpoints
from freefront.fem.interval.changes import Change
from freefront.fem.interval.mesh import IntervalMesh
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.meshes.axis.adaptation import smooth_pieces, with_layers
from freefront.model.conditions import NumericTrace
from freefront.model.problem import Array, Problem

_HALVES = np.array([0.0, 0.5, 1.0])
_INSIDE = 4  # floats: data are read this far inside a piece, as they may jump at its very end
_SEED_WIDTH = 1e-3  # of the tolerance: a region of no width starts so wide, in its own lengths
_LEAST_SEED_WIDTH = 1e-11  # any thinner, and diffusion drowns its mass in the matrix's round-off
_FADED = 8  # widths of a layer, within which it falls below round-off
_DIP, _LEAST_DIP = 0.45, 0.005  # of a jump: the plain layer's dip, and the least worth its cells
_UNSEEN = 1e-3  # of the tolerance: a smaller jump needs no fine cells


def widened(problem: Problem) -> Problem:
    """Return the problem with a sliver in place of a region of no width. The error is its width."""
    region, equations, at = problem.region, problem.equations, problem.samples["front"]
    if region.front != region.wall:
        return problem
    wait = problem.times[0] - problem.start
    slopes = dict.fromkeys(equations.names, 0.0) | fed_slopes(problem)
    speed = abs(equations.front.speed(equations.with_slopes(at, slopes)))
    length = min(np.sqrt(wait), 1.0, np.nan_to_num(speed * wait) or np.inf)
    width = float(max(_SEED_WIDTH * problem.tolerance, _LEAST_SEED_WIDTH) * length)
    front = region.wall + region.outward * max(width, _gap(region.wall))
    densities = dict(problem.densities)
    for name in (species.name for species in equations.species if species.side == "inside"):
        densities[name] = partial(np.full_like, fill_value=at[name])
    return replace(problem, region=replace(region, front=front), densities=densities)


def fed_slopes(problem: Problem) -> dict[str, float]:
    """Return the slopes that carry the wall's fluxes across a sliver to the front."""
    equations, at, slopes = problem.equations, problem.samples["front"], {}
    for condition in (c for c in equations.back.conditions if not c.unknowns):
        D = equations.of(condition.species).diffusivity.at(at) or np.inf
        slopes[condition.species] = condition.normal_flux(NumericTrace(0.0, dict(at))) / D
    return slopes


def growing_time(problem: Problem) -> float:
    """Return the time until which the sliver's own width is more than the tolerance of the
    region's.
    """
    return _SEED_WIDTH * min(problem.times[0] - problem.start, 1.0)


def _gap(place: float) -> float:
    return 4 * _INSIDE * float(np.spacing(abs(place)))


def first_mesh(problem: Problem) -> IntervalMesh:
    region, equations = problem.region, problem.equations
    boundaries, places = [equations.front, equations.back], [region.front, region.wall]
    if equations.far_wall and region.far_wall is not None:
        boundaries, places = [equations.far_wall, *boundaries], [region.far_wall, *places]
    ends = np.array(places)
    edges = [_HALVES] * (len(ends) - 1)
    return IntervalMesh(
        equations.species,
        region.dimension,
        boundaries,
        ends,
        ends[:-1] - ends[1:],
        edges,
        scalars=equations.unknown_scalars,
    )


def initial_source(problem: Problem, mesh: IntervalMesh) -> DensitySource:
    def source(name: str, piece: int, depths: Array) -> Array:
        low, high = sorted(mesh.ends[piece : piece + 2].tolist())
        margin = _INSIDE * math.ulp(max(abs(low), abs(high)))
        x = mesh.ends[piece] - depths * mesh.lengths[piece]
        return problem.densities[name](x.clip(low + margin, high - margin))

    return source


def _layer(distance: Array, widths: float, depth: float) -> Array:
    """Return a layer that falls from 1 to 0 across a piece so many layers wide, with next to no
    mass.

    To have none it dips below 0: by no more than `depth`, if that is practical.
    """
    if widths < _FADED:
        return 1 - distance
    squared = (distance * widths) ** 2
    if _LEAST_DIP < depth < _DIP and widths**2 > _FADED**2 * (spread := 1 + 1 / depth):
        return (1 + depth) * np.exp(-squared * spread) - depth * np.exp(-squared / spread)
    return (1 - 2 * squared) * np.exp(-squared)


def _changed_breaks(
    mesh: IntervalMesh,
    source: DensitySource,
    change: Change,
    old: Callable[[int], Array],
    piece: int,
) -> Array:
    """Return the depths between which a piece's densities are smooth, after an event."""
    jumps = ((mesh.ends[piece] - np.array(change.jumps)) / mesh.lengths[piece]).clip(0, 1)
    breaks = np.append(old(piece), jumps)
    for name in (name for name in change.laws if piece in mesh.pieces[name]):
        breaks = smooth_pieces(partial(source, name, piece), breaks)
    return breaks


def with_solved_start(problem: Problem, start: IntervalSolution) -> Problem:
    """Return the problem with the steady species and scalars of a solution, in place of guesses."""
    steady = (species.name for species in problem.equations.species if species.is_steady)
    densities = dict(problem.densities)
    densities.update((name, partial(start.density_of_places, name)) for name in steady)
    samples = {place: {**at, **start.scalars} for place, at in problem.samples.items()}
    return replace(problem, densities=densities, samples=samples)


class BoundaryLayers:
    """The transfer of rough data to a mesh, with a thin massless layer to meet each condition.

    The layer is flat at the boundary, so that even a large kappa sets off at a finite speed.
    """

    def __init__(self, problem: Problem, control: ErrorControl, breakpoints: Breakpoints) -> None:
        self.problem, self._control, self._breakpoints = problem, control, breakpoints
        self._breaks: dict[tuple[float, float], Array] = {}

    def graded(
        self,
        mesh: IntervalMesh,
        before: IntervalSolution | None,
        t: float,
        change: Change | None = None,
    ) -> IntervalMesh:
        """Return the mesh with cells fine enough for each end's layer. `before` is None at the
        start.
        """
        jumps, cells = (
            self._jumps(mesh, self._source(mesh, before, change), self._values(before, t)),
            [],
        )
        for end, boundary in enumerate(mesh.boundaries):
            sharp = any(abs(j) > _UNSEEN * self.problem.tolerance for j in jumps[end].values())
            equations = self.problem.equations
            held = boundary in equations.boundaries and any(
                c.fixes_density and not equations.of(c.species).is_steady
                for c in boundary.conditions
            )
            cells.append(
                np.inf if boundary.is_inert else self._control.first_cell(jump=sharp or held)
            )
        pieces = zip(mesh.edges, cells, cells[1:], abs(mesh.lengths), strict=False)
        return replace(mesh, edges=[with_layers(e, a / size, b / size) for e, a, b, size in pieces])

    def on(
        self,
        mesh: IntervalMesh,
        before: IntervalSolution | None,
        t: float,
        change: Change | None = None,
    ) -> IntervalSolution:
        values = self._values(before, t)
        source = self._breakpoints.with_new_ground(self._source(mesh, before, change), mesh, values)
        jumps, width = self._jumps(mesh, source, values), 2 * self._control.first_cell(jump=True)

        def layered(name: str, piece: int, depths: Array) -> Array:
            u = source(name, piece, depths)
            for end, distance in ((piece, depths), (piece + 1, 1 - depths)):
                if jump := jumps[end].get((name, piece)):
                    # A law may be infinite at zero, so the dip leaves half of the density.
                    data = source(name, piece, _HALVES)[0 if end == piece else -1]
                    widths = abs(mesh.lengths[piece]) / width
                    u = u + jump * _layer(distance, widths, data / jump / 2)
            return u

        breaks = before.seen_from(mesh)[1] if before else partial(self._first_breaks, mesh)
        if change and change.laws:
            breaks = partial(_changed_breaks, mesh, source, change, breaks)
        laid = IntervalSolution.projected(before.time if before else 0.0, mesh, layered, breaks)
        # In a round shape the layer's mass is not quite nothing, and counts as having crossed.
        # So does what an event adds or removes.
        lacking = {
            n: before.mass_balance(n) - before.mass(n) if before else 0.0 for n in mesh.pieces
        }
        return laid.with_scalars(
            {layout.mass_balance(n): laid.mass(n) + lacking[n] for n in lacking}
            | {layout.variable(name): values[name] for name in mesh.scalar_places}
        )

    def _values(self, before: IntervalSolution | None, t: float) -> dict[str, float]:
        """Return the time and the scalars."""
        at = before.scalars if before else self.problem.samples["front"]
        return {s.name: at[s.name] for s in self.problem.equations.unknown_scalars} | {"t": t}

    def _source(
        self, mesh: IntervalMesh, before: IntervalSolution | None, change: Change | None
    ) -> DensitySource:
        if before is None:
            return initial_source(self.problem, mesh)
        source = before.seen_from(mesh, self._breakpoints.sliver)[0]
        return change.applied(source, mesh) if change else source

    def _first_breaks(self, mesh: IntervalMesh, piece: int) -> Array:
        end, length = mesh.ends[piece], mesh.lengths[piece]
        if (end, length) not in self._breaks:
            source, known = initial_source(self.problem, mesh), self.problem
            breaks = ((end - np.array(known.knots + known.jumps)) / length).clip(0, 1)
            for name in (
                s.name for s in mesh.species if piece in mesh.pieces[s.name] and not s.is_steady
            ):
                breaks = smooth_pieces(partial(source, name, piece), breaks)
            self._breaks[end, length] = breaks
        return self._breaks[end, length]

    def _jumps(
        self, mesh: IntervalMesh, source: DensitySource, values: dict[str, float]
    ) -> list[dict[tuple[str, int], float]]:
        """Return how far the data are from what each end's condition sets, by species and piece."""
        found: list[dict[tuple[str, int], float]] = [{} for _ in mesh.boundaries]
        steady = {species.name for species in mesh.species if species.is_steady}
        for end, boundary in enumerate(mesh.boundaries):
            if not boundary.fixes_density:
                continue
            data = {
                (name, piece): source(name, piece, _HALVES)[0 if piece == end else -1]
                for name, span in mesh.pieces.items()
                for piece in (end - 1, end)
                if piece in span
            }
            at = dict.fromkeys(mesh.pieces, 0.0) | {name: u for (name, _), u in data.items()}
            at |= {**values, "x": mesh.ends[end], **mesh.curvature_at(end)}
            for condition in (c for c in boundary.conditions if c.species not in steady):
                sides = {key: u for key, u in data.items() if key[0] == condition.species}
                for key, u in sides.items():
                    curvature = mesh.curvature(end, mesh.ends[end]) * (-1) ** (
                        key[1] < mesh.front == end
                    )
                    trace = NumericTrace(u, at, curvature, outside=sum(sides.values()) - u)
                    found[end][key] = condition.imposed(trace) - u
        return found
