"""Estimate each triangle's error relative to that allowed, and the errors that a step may make."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from freefront.fem.control.kinks import BEYOND_EDGE, MOST_NOISE, NEAR_EDGE, Kinks
from freefront.fem.control.sources import SourceScale
from freefront.fem.control.tolerance import NEGLIGIBLE, UNCONTROLLED, ErrorControl, ErrorEstimate
from freefront.fem.physics.weak_dirichlet import WeakConditions
from freefront.fem.triangles.domain import USUAL_TOLERANCE, TriangleDomain
from freefront.fem.triangles.forms import BULGE
from freefront.fem.triangles.indicators import roughness, variation
from freefront.fem.triangles.quality import distortion
from freefront.fem.triangles.sizing import AIM, SizeField, size_field
from freefront.fem.triangles.small_cells import SmallCells
from freefront.fem.triangles.solution import TriangleSolution, X, Y
from freefront.meshes.triangles.boundary import FRONT, WALL
from freefront.model.expression import evaluate
from freefront.model.features import curved_parts
from freefront.model.law import laws_in
from freefront.model.problem import Array, Problem

# A step's error in a density may be this many times that in the front's position, which nothing
# damps.
_DENSITY_STEP = 6.0
# A closing front gathers an error in area into a small radius, and so into its time of closing. It
# gets the first share of a cell's tolerance, and the second number in place of the last. A settled
# wave does most of a large wound, so both grow as the root of its size, by up to the third factor.
_CLOSING_CELL, _CLOSING_STEP, _WIDE = 0.1, 1.0, 3.0
# A level closes when one point's density passes it, so its cells get this share of their tolerance.
_LEVEL_CELL = 0.25
# This times a kink's angle and its arc's length is a sixth of the height that the kink stands for.
_KINK_SHARE = 0.02
# This times D/size^2 is the slowest rate at which a pattern within a cell decays.
_DECAY_RATE = 4.0
# A new mesh inherits the errors of the old, so its error ratio is capped here until it has moved.
_NEW_MESH_RATIO = 0.9
# An error of the size of the latent density would turn a Stefan front back. However little errors
# count, they are at most this fraction of that density and their own.
_OF_LATENT = 0.01
# A sharp edge spoils the estimates so many cells away. An error along a stretched cell is only its
# ripples until it is the second multiple of the largest across the column.
_EDGE_REACH, _RIPPLES = 3.0, 2.5
_AT_TIP = 0.04  # There is a sharp edge only where D falls below this fraction of its largest.
# These errors in position do no harm. They are fractions of a cell and of an arc.
_INNER_SHIFT, _MOST_BULGE = 0.01, 0.01


class _SpeciesErrors(NamedTuple):
    """The spatial errors of one species, in this rank's cells."""

    least: Array
    """This is the least density that an error at each vertex is measured against."""
    scales: Array
    """This is the larger of that and the density itself."""
    absolute: Array
    relative: Array
    mobility: Array | None
    """This is the diffusivity at the vertices over its largest, if it is degenerate."""


class TriangleErrorEstimator:
    """The estimator of the spatial error and the distortion of a solution on triangles."""

    def __init__(
        self,
        domain: TriangleDomain,
        problem: Problem,
        control: ErrorControl,
        sources: SourceScale,
        weak: WeakConditions,
        kinks: Kinks,
    ) -> None:
        self._domain, self._control, self._sources = domain, control, sources
        self._latent, self._kinks = weak.latent, kinks
        self.small_cells = SmallCells(domain, control, weak.starts_gradually)
        laws = list(laws_in(problem.equations.species))
        self.varying_coefficients = curved_parts(laws, {"x", *problem.region.along}, also={"t"})

    def _strictness(self, time: float) -> tuple[float, float]:
        """Return a cell's tolerance, and a density's in a step over a position's."""
        domain, control, of_cells, of_steps = self._domain, self._control, 1.0, _DENSITY_STEP
        if domain.may_close:
            wide = min(math.sqrt(max(domain.polygon_domain.size, 1.0)), _WIDE)
            # Errors count for as long as they last, so the first moments need no such care.
            grown = min(2 * math.sqrt(control.diffusivity * time) / control.length_at(time), 1.0)
            grown = 1.0 if domain.is_stefan else grown  # Its young layer has a rule of its own.
            of_cells = (wide * _CLOSING_CELL) ** grown
            of_steps *= (wide * _CLOSING_STEP / of_steps) ** grown
        if domain.problem.outlines_level and not self._kinks.degenerate:
            of_cells = min(of_cells, _LEVEL_CELL)
        # Errors in areas and masses scale as the fourth power of a cell's size, and errors at its
        # nodes as the third.
        share = domain.problem.tolerance / USUAL_TOLERANCE
        return control.cell_tolerance(of_cells * share**-0.25), of_steps

    def estimate_error(self, now: TriangleSolution, t: float) -> ErrorEstimate:
        """Estimate a solution's error. Every rank must call this, and examines its own cells."""
        mesh, floors = now.strip, self.small_cells.floors(now)
        if mesh.largest(-mesh.stretches) >= 0:
            indicators = SizeField(now.space.mesh, np.ones_like(floors), floors)
            return ErrorEstimate(np.ones_like(now.x), math.inf, math.inf, indicators)
        self._cell_tolerance, self._density_step = self._strictness(now.time)
        species = {name: self._species_errors(now, name, t) for name in now.densities}
        relaxation, of_laws = self.small_cells.relaxation(now), [*self._coefficient_errors(now, t)]
        ratios = [self._ratios(now, name, errors, relaxation) for name, errors in species.items()]
        ratios += [errors / relaxation / self._cell_tolerance for errors in of_laws]
        worst, indicators = size_field(now, np.max(ratios, axis=0), floors)
        if now.time and (now.time == now.space.time or self.small_cells.is_too_early(now.time)):
            worst = min(worst, _NEW_MESH_RATIO)
        if mobilities := [each.mobility for each in species.values() if each.mobility is not None]:
            indicators = indicators._replace(beyond_edges=np.min(mobilities, axis=0) < BEYOND_EDGE)
        errors = np.max([*(each.relative for each in species.values()), *of_laws], axis=(0, 1))
        allowed, distorted = self._allowed(now, species, relaxation, errors), distortion(now, t)
        return ErrorEstimate(allowed, max(worst, distorted), distorted, indicators)

    def _species_errors(self, now: TriangleSolution, name: str, t: float) -> _SpeciesErrors:
        least, mesh, mobility = self._least_scale(now, name), now.strip, None
        at = {n: u[: len(least)] for n, u in now.densities.items()}
        scales, absolute = np.maximum(abs(at[name]), least), roughness(mesh, now.densities[name])
        relative = absolute / (scales[mesh.topology.cells].mean(axis=1) + NEGLIGIBLE)
        if name in self._kinks.degenerate:
            at |= {**self._domain.places(mesh.points), "t": np.array(t)}
            mobility = self._kinks.mobility(name, at, float)
        return _SpeciesErrors(least, scales, absolute, relative, mobility)

    def _ratios(
        self, now: TriangleSolution, name: str, errors: _SpeciesErrors, relaxation: Array
    ) -> Array:
        """Return a species' error in each cell, over the error that is allowed there."""
        mesh, ratios = now.strip, errors.relative / relaxation / self._cell_tolerance
        if name in self._kinks.names:
            ratios = self._excusing_kinks(now, name, errors, ratios)
        elif name in self._latent:
            sizes = abs(now.densities[name][mesh.topology.cells]).mean(axis=1) + self._latent[name]
            ratios = np.maximum(ratios, errors.absolute / sizes / _OF_LATENT)
        falls = variation(mesh, np.log(errors.least))
        return np.maximum(ratios, self._control.tail_error_ratio(falls, order=3))

    def _excusing_kinks(
        self, now: TriangleSolution, name: str, errors: _SpeciesErrors, ratios: Array
    ) -> Array:
        """Return error ratios that ask for no finer cells at a kink than it needs."""
        mesh, size = now.strip, self._kinks.cell(name, now.time)
        sizes = self._kinks.cell(name, now.time, self._from_outlets(now, name, errors.mobility))
        excused = [np.minimum(ratios[0], AIM * (mesh.sizes / sizes) ** 3)]
        for along, ratio in zip(errors.absolute[1:], ratios[1:], strict=True):
            ripples = _RIPPLES * mesh.largest_by_arc(errors.absolute[0])[mesh.topology.followed]
            allowed = self._cell_tolerance * (errors.scales.max() + NEGLIGIBLE)
            excused.append(np.minimum(along / (ripples + allowed), ratio))
        if errors.mobility is None:
            return np.array(excused)
        reach = _EDGE_REACH * size
        distances = now.mesh.envelope(2 * reach * (errors.mobility > _AT_TIP), 1.0)
        return np.where(distances[mesh.topology.cells].min(axis=1) < reach, excused, ratios)

    def _from_outlets(self, now: TriangleSolution, name: str, mobility: Array | None) -> Any:
        """Return each cell's distance from where a species is held and does not diffuse."""
        kinds = [kind for kind, b in self._domain.boundaries.items() if b.holds(name)]
        if mobility is None or not kinds:
            return math.inf
        mesh, held = now.mesh, np.flatnonzero(np.isin(now.mesh.topology.connectivity.kinds, kinds))
        starts = np.full(len(mobility), abs(mesh.boundary.chords).sum())
        starts[held[mobility[held] < NEAR_EDGE]] = 0.0
        return mesh.envelope(starts, 1.0)[now.strip.topology.cells].mean(axis=1)

    def _least_scale(self, now: TriangleSolution, name: str) -> Array:
        """Return the least density that an error at each vertex is measured against."""
        mesh = now.mesh
        at = {n: u[: len(mesh.points)] for n, u in now.densities.items()}
        u = self._sources.expected_size(
            name,
            now.time,
            at[name],
            lambda: at | self._domain.places(mesh.points),
            lambda end: mesh.depths(FRONT if end == "front" else WALL),
        )
        peak, mean = u.max(), now.strip.mean(u)

        def tail() -> Array:
            if u.min() > mean / 2:
                return u
            slope = self._control.tail_slope(name, abs(mesh.points - mesh.points.mean()).max())
            return peak * np.exp(-mesh.envelope(-np.log(u / peak + NEGLIGIBLE), slope))

        return self._control.least_scale(name, peak, mean, tail) + np.zeros_like(u)

    def _coefficient_errors(self, now: TriangleSolution, t: float) -> Iterator[Array]:
        """Yield the error in each cell of each part of the laws that varies in space.

        A law that a cell does not resolve has a quadrature error in proportion to the cell's size.
        """
        for part in self.varying_coefficients:
            mesh, nodes = now.strip, now.mesh.nodes
            values = evaluate(part, {**self._domain.places(nodes), "t": t})
            values = np.nan_to_num(values + np.zeros(len(nodes)), posinf=0.0, neginf=0.0)
            errors = roughness(mesh, values) / (abs(values).max() + NEGLIGIBLE)
            yield errors * np.minimum(mesh.sizes, 1.0)

    def _allowed(
        self,
        now: TriangleSolution,
        species: dict[str, _SpeciesErrors],
        relaxation: Array,
        errors: Array,
    ) -> Array:
        """Return the error that a time step may make in each of this rank's unknowns."""
        mesh, at, control = now.strip, now.space.layout, self._control
        sizes, relaxation = mesh.vertex_sizes, mesh.vertex_means(relaxation) ** 2
        allowed, errors = np.full(at.size, UNCONTROLLED), mesh.vertex_means(errors)
        for name, own in species.items():
            in_density = self._allowed_in_density(now, name, own, relaxation, errors)
            allowed[at[name]] = mesh.topology.at_nodes(in_density)
        shifts = self._allowed_displacements(now, sizes, relaxation)
        chords = abs(now.mesh.boundary.chords)
        round_off = control.allowed_in_position(0, 1, abs(mesh.points))
        allowed[at[X]] = allowed[at[Y]] = shifts + round_off
        allowed[at[BULGE]] = np.minimum(shifts[: len(chords)] / chords, _MOST_BULGE)
        return allowed[now.space.partition.owned]

    def _allowed_in_density(
        self,
        now: TriangleSolution,
        name: str,
        own: _SpeciesErrors,
        relaxation: Array,
        errors: Array,
    ) -> Array:
        control, sizes, tolerance = (
            self._control,
            now.strip.vertex_sizes,
            self._control.step_tolerance(),
        )
        factors = np.maximum(control.tolerance_factors(name, now.time, sizes)[1], relaxation)
        shares = self._density_step * tolerance * factors
        if name in self._kinks.names:
            shares = np.minimum(shares + self._kinks.noise(name, errors, own.mobility), MOST_NOISE)
            return control.allowed_in_density(name, shares, own.scales)
        # The errors that a new mesh inherits decay in the time that diffusion takes to cross a
        # cell.
        age = control.diffusivity * (now.time - now.space.time) if now.space.time else math.inf
        inherited = errors * np.exp(-_DECAY_RATE * age / sizes**2)
        shares = np.minimum(shares + inherited, max(tolerance, 10 * self._cell_tolerance))
        allowed = control.allowed_in_density(name, shares, own.scales)
        latent = abs(now.densities[name][: len(sizes)]) + self._latent.get(name, math.inf)
        return np.minimum(allowed, _OF_LATENT * latent + inherited * own.scales)

    def _allowed_displacements(
        self, now: TriangleSolution, sizes: Array, relaxation: Array
    ) -> Array:
        """Return the error that a time step may make in the position of each vertex."""
        boundary, control, count = now.mesh.boundary, self._control, len(now.mesh.bulges)
        across = control.allowed_in_position(control.step_tolerance(), self._domain.length, 0.0)
        # The tip of a narrow wedge moves far for a small move of its sides.
        on_boundary = (
            across * np.sqrt(relaxation[:count]) / np.maximum(np.cos(boundary.kinks / 2), 0.01)
        )
        # A kink that is being smoothed out is an error already, and need not be followed closely.
        on_boundary += _KINK_SHARE * abs(boundary.kinks * boundary.chords) * ~now.space.corners
        return np.append(on_boundary, _INNER_SHIFT * sizes[count:])
