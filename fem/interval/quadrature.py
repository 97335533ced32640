"""Integrals over the region inside a 1D front, accurate even where the integrand jumps."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from freefront.fem.interval.forms import SURFACES
from freefront.fem.interval.solution import DensitySource, IntervalSolution
from freefront.meshes.axis.element import element, gauss
from freefront.model.law import Law
from freefront.model.problem import Array

_PARTS = 4  # into which each pass cuts an interval whose integral is not yet certain
_MOST_PASSES = 24  # which leave a jump in an interval of round-off
_MOST_INTERVALS = 400  # more that are uncertain can only be noise
_SHARE = 1e-3  # of the tolerance, for each interval: two rules can err alike at a jump
_LEAST = 1e-13  # of the whole: round-off
_BULK = 0.1  # of the integral of the integrand's peak: an error is measured against no less


class Quadrature:
    """The integral of a law over a solution, or over the densities that a source gives."""

    def __init__(
        self,
        now: IntervalSolution,
        law: Law,
        values: Mapping[str, float],
        source: DensitySource | None = None,
    ) -> None:
        self._now, self._law, self._source = now, law, source
        self._values = {name: values[name] for name in law.variables - {"x", *now.mesh.pieces}}
        self._pieces, self._peak = range(now.mesh.front, len(now.mesh.axes)), 0.0

    def by_cell(self, tolerance: float) -> Array:
        """Return the integral over each cell. Intervals are cut until two rules agree on them."""
        mesh, (points, weights) = self._now.mesh, _nested_rules(self._now.mesh.degree)
        found, allowed = np.zeros(len(mesh.cell_nodes)), 0.0
        active = {
            p: (
                mesh.first_cells[p] + np.arange(mesh.axes[p].cells),
                mesh.edges[p][:-1],
                mesh.axes[p].widths,
            )
            for p in self._pieces
        }
        for count in range(_MOST_PASSES):
            sums = {p: self._sums(p, *each[1:], points, weights) for p, each in active.items()}
            size = sum(abs(own[:, 1]).sum() for own in sums.values()) if not count else 0.0
            allowed = allowed or max(_SHARE * tolerance, _LEAST) * size
            for piece, own in sums.items():
                cells, starts, widths = active.pop(piece)
                is_open = abs(own[:, 1] - own[:, 0]) > allowed
                is_open &= count < _MOST_PASSES - 1 and is_open.sum() < _MOST_INTERVALS
                np.add.at(found, cells[~is_open], own[~is_open, 1])
                if is_open.any():
                    parts = widths[is_open] / _PARTS
                    firsts = (starts[is_open, None] + np.outer(parts, np.arange(_PARTS))).ravel()
                    active[piece] = cells[is_open].repeat(_PARTS), firsts, parts.repeat(_PARTS)
            if not active:
                break
        return found

    def error_ratios(self, tolerance: float) -> Array:
        """Return the error in each cell of the weak form's own rule, over what it is allowed."""
        mesh, errors = self._now.mesh, self.by_cell(tolerance)
        size, (points, weights) = abs(errors).sum(), gauss(mesh.degree + 2)
        for piece in self._pieces:
            axis, first = mesh.axes[piece], mesh.first_cells[piece]
            own = self._sums(piece, axis.edges[:-1], axis.widths, (points + 1) / 2, weights / 2)
            errors[first : first + axis.cells] -= own
        ends, d = self._now.ends[[mesh.front, -1]], mesh.dimension
        volume = SURFACES[d - 1] * np.ptp(ends**d) / d
        return abs(errors) / (tolerance * max(size, _BULK * self._peak * volume) or 1.0)

    def _sums(
        self, piece: int, starts: Array, widths: Array, points: Array, weights: Array
    ) -> Array:
        """Return each rule's sum over each interval. A rule is a column of the weights."""
        now, d = self._now, self._now.mesh.dimension
        depths = (starts[:, None] + widths[:, None] * points).ravel()
        at = {**self._values, "x": (x := now.ends[piece] - depths * now.lengths[piece])}
        used = self._law.variables & now.mesh.pieces.keys()
        at |= dict.fromkeys(used, 0.0)
        names = [name for name in used if piece in now.mesh.pieces[name]]
        if self._source is None and widths is now.mesh.axes[piece].widths:
            # On whole cells one matrix serves, which is several times quicker.
            basis, nodes = (
                _basis(now.mesh.degree, points.tobytes()),
                now.mesh.axes[piece].cell_nodes,
            )
            stretch = now.stretch_at(piece, depths)
            at |= {
                n: (now.x[now.mesh.places(n, piece)][nodes] @ basis).ravel() / stretch
                for n in names
            }
        else:
            at |= {name: (self._source or now.density_at)(name, piece, depths) for name in names}
        f = self._law.at(at) + np.zeros_like(x)
        if not np.isfinite(f).all():  # such as 1/x at the centre, which has no volume
            f = np.where(np.isfinite(f) | (depths % 1 > 0), f, 0.0)
        self._peak = max(self._peak, abs(f).max())
        measure = SURFACES[d - 1] * abs(now.lengths[piece]) * widths[:, None]
        return (measure * (f * x ** (d - 1)).reshape(len(starts), -1)) @ weights


@cache
def _basis(degree: int, points: bytes) -> Array:
    return element(degree).basis(2 * np.frombuffer(points) - 1).T


@cache
def _nested_rules(degree: int) -> tuple[Array, Array]:
    """Return Lobatto's rule on 0..1 and on each part of it, which see a jump right at an end."""
    legendre = np.polynomial.Legendre.basis(degree)
    nodes = element(degree).nodes
    weights, nodes = 1 / (degree * (degree + 1) * legendre(nodes) ** 2), (nodes + 1) / 2
    points = np.concatenate([nodes, *((nodes + part) / _PARTS for part in range(_PARTS))])
    rules = np.zeros((len(points), 2))
    rules[: degree + 1, 0], rules[degree + 1 :, 1] = weights, np.tile(weights, _PARTS) / _PARTS
    return points, rules
