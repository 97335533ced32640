"""The transport of one species along one piece of the finite differences' grid.

With w the velocity of a node, a that of drift and taxis, and F = D u_x - a u, in d dimensions,

    U_t = F_x + (d - 1) F / x + w u_x + R.

`central_rates` is the planar scheme of Weatherley, Jenner and Dallaston, which needs diffusion to
stay free of ripples. `volume_rates` serves round shapes, taxis and diffusivities that can vanish.
Each gives the rates as if F were 0 at both ends, and what an end's rate gains per unit of F there.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from freefront.model.equations import SpeciesLaws
from freefront.model.problem import Array

_TINY = 1e-300  # keeps 0/0 out of a ratio whose numerator is then 0


class Spacing:
    """The nodes of a piece, as shares of its width. The first node is at the back."""

    def __init__(self, shares: Array, dimension: int) -> None:
        self.shares, self.dimension = shares, dimension
        self.cells = np.diff(shares)
        self.per_cell, self.per_pair = 1 / self.cells, 1 / (shares[2:] - shares[:-2])
        self.faces = np.concatenate([[0.0], between(shares), [1.0]])
        self.controls = np.diff(self.faces)

    def at_end(self, values: Array, end: int) -> float:
        """Extrapolate values that are known between the nodes to the first or last node."""
        before = 1 if end == 0 else -2
        reach = self.cells[end] / (self.cells[end] + self.cells[before])
        return values[end] + reach * (values[end] - values[before])


class Nodes:
    """The nodes of a piece at one moment. The width is negative if x falls from the back."""

    def __init__(self, spacing: Spacing, start: float, width: float) -> None:
        self.spacing, self.start, self.width = spacing, start, width

    @cached_property
    def x(self) -> Array:
        return self.start + self.width * self.spacing.shares

    @cached_property
    def areas(self) -> Array:
        """The area x^(d-1) of each face of the nodes' control volumes, the two ends included."""
        return self._faces ** (self.spacing.dimension - 1)

    @cached_property
    def volumes(self) -> Array:
        """The signed measure of each node's control volume, less the factor 2 pi or 4 pi."""
        lengths, dimension = self.width * self.spacing.controls, self.spacing.dimension
        if dimension == 1:
            return lengths
        a, b = self._faces[:-1], self._faces[1:]
        return lengths * ((a + b) / 2 if dimension == 2 else (a * a + a * b + b * b) / 3)

    @cached_property
    def _faces(self) -> Array:
        return self.start + self.width * self.spacing.faces


class Fluxes:
    """The parts of one species' flux on a piece. `at` holds the variables of its laws."""

    def __init__(
        self,
        laws: SpeciesLaws,
        nodes: Nodes,
        at: Mapping[str, Any],
        slopes: Mapping[str, Array],
        end_slopes: Mapping[str, Array],
    ) -> None:
        self._at, self.end_slopes = at, end_slopes
        self.laws, self.nodes, self.u, self.slopes = laws, nodes, at[laws.name], slopes[laws.name]
        self.D = laws.diffusivity.at(at)
        self.diffusive = between(self.D) * self.slopes
        """The diffusive part D u_x, between the nodes."""
        self.drift = None if laws.drift.is_zero else laws.drift.at(at)
        """The velocity of drift at the nodes, or None if there is none."""
        pulls = [between(law.at(at)) * slopes[name] for name, law in laws.taxis if name in slopes]
        self.taxis = sum(pulls[1:], pulls[0]) if pulls else None
        """The velocity of taxis, between the nodes."""

    def drift_at(self, end: int) -> float:
        return 0.0 if self.drift is None else _pick(self.drift, end)

    def taxis_at(self, end: int) -> float:
        if self.taxis is None:
            return 0.0
        if not all(name in self.end_slopes for name, _ in self.laws.taxis):
            return self.nodes.spacing.at_end(self.taxis, end)
        return sum(
            _pick(law.at(self._at), end) * self.end_slopes[c][end] for c, law in self.laws.taxis
        )


def balanced_slopes(laws: SpeciesLaws, nodes: Nodes, at: Mapping[str, Any], slopes: Array) -> Array:
    """Return a steady species' slope at each end, from the balance of the half cell there.

    A flow down that slope then has just the right divergence in the half cell too.
    """
    D, R = (law.at(at) + np.zeros(len(nodes.volumes)) for law in (laws.diffusivity, laws.reaction))
    ends, areas = [0, -1], nodes.areas
    flux = areas[[1, -2]] * (between(D) * slopes)[ends] + [1, -1] * (R * nodes.volumes)[ends]
    return np.divide(flux, widths := areas[ends] * D[ends], out=np.zeros(2), where=widths != 0)


def between(values: Any) -> Any:
    """Return the means of neighbouring values. A constant law gives one number, which is kept."""
    return (values[1:] + values[:-1]) / 2 if isinstance(values, np.ndarray) else values


def _pick(values: Any, index: int) -> Any:
    return values[index] if isinstance(values, np.ndarray) else values


def central_rates(f: Fluxes, motions: Sequence[float]) -> tuple[Array, list[float]]:
    """Return the rates by central differences, with a ghost node at each end."""
    spacing, width = f.nodes.spacing, f.nodes.width
    flux = f.diffusive if f.drift is None else f.diffusive - between(f.drift * f.u)
    rates, change = np.empty(len(f.u)), 2 * (flux[1:] - flux[:-1])
    if any(motions):
        mesh = (motions[1] - motions[0]) * spacing.shares[1:-1] + motions[0]
        change += mesh * (f.u[2:] - f.u[:-2])
    rates[1:-1] = change * spacing.per_pair / width
    gains = []
    for end, side in ((0, -1), (-1, 1)):
        # The ghost node makes the central difference meet the flux at the end.
        gain, D = 2 * side / (width * spacing.cells[end]), _pick(f.D, end)
        slope = f.drift_at(end) * f.u[end] / D if D else f.slopes[end]
        rates[end] = motions[end] * slope - gain * flux[end]
        gains.append(gain + (motions[end] / D if D else 0.0))
    return rates, gains


def volume_rates(f: Fluxes, motions: Sequence[float]) -> tuple[Array, list[float]]:
    """Return the rates by finite volumes, which conserve mass and keep a density positive."""
    nodes, spacing = f.nodes, f.nodes.spacing
    on_left = on_right = f.diffusive
    if any(motions) or f.drift is not None or f.taxis is not None:
        mesh = (motions[1] - motions[0]) * spacing.faces[1:-1] + motions[0]
        flow = sum((part for part in (between(f.drift), f.taxis) if part is not None), -mesh)
        through = f.diffusive - flow * _face_densities(f, flow)
        # The unknown is a density, so the change in its control volume is taken out again.
        on_left, on_right = through - mesh * f.u[:-1], through - mesh * f.u[1:]
    first = last = 1.0
    if spacing.dimension > 1:
        first, areas, last = nodes.areas[0], nodes.areas[1:-1], nodes.areas[-1]
        on_left, on_right = areas * on_left, areas * on_right
    rates, volumes = np.zeros(len(f.u)), nodes.volumes
    rates[:-1] = on_left
    rates[1:] -= on_right
    return rates / volumes, [-first / volumes[0], last / volumes[-1]]


def _face_densities(f: Fluxes, flow: Array) -> Array:
    """Return the densities that a flow carries between the nodes.

    Up to a cell Peclet number of 2 each is the mean of its neighbours. Above that it goes over to
    the density upstream, continued along van Leer's limited slope.
    """
    h = f.nodes.width * f.nodes.spacing.cells
    mean, excess = between(f.u), abs(flow * h) - 2 * abs(between(f.D))
    if excess.max() <= 0:
        return mean
    behind, ahead = f.slopes[:-1], f.slopes[1:]
    limited = np.empty(len(f.u))
    limited[1:-1] = (behind * abs(ahead) + abs(behind) * ahead) / (abs(behind) + abs(ahead) + _TINY)
    for end, inner in ((0, 1), (-1, -2)):
        # An end has no node upstream to limit its slope, so its own density does that.
        steepest = np.inf if f.laws.is_signed else 2 * abs(f.u[end] / h[end])
        limited[end] = min(max(limited[inner], -steepest), steepest)
    upstream = np.where(
        flow * h > 0, f.u[:-1] + limited[:-1] * h / 2, f.u[1:] - limited[1:] * h / 2
    )
    share = np.maximum(excess, 0) / (abs(flow * h) + _TINY)
    return (1 - share) * mean + share * upstream
