"""The physics: each term of the weak form, once, for every geometry.

On a mesh that moves at the velocity w, with the volume element g, each species obeys

    d/dt (g u, v) - (g' u, v) - (g w.grad u, v) + (g D grad u, grad v) - (g a u, grad v)
        + (u V + q, v)_boundary = (g R, v).

These are storage, dilution, advection, diffusion, drift, the Robin term with what crosses, and
reaction. On the paper's interval g = L and w = rho L'. Dilution, advection and the Robin term sum
to zero for v = 1, so if the mass is linear in the unknowns, every step conserves it to round-off.

A steady species has no storage, dilution, advection or Robin term. A scalar s is one unknown for
the whole region, with one test function z, and obeys (s - integral of f) z = 0 or (s' - f) z = 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import ufl
from ufl.core.expr import Expr

from freefront.fem.layout import condition_unknowns, curvature_unknown
from freefront.fem.physics.laws import on_ufl
from freefront.model.conditions import Condition
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.law import Law
from freefront.model.scalars import Scalar, ScalarKind
from freefront.model.variables import CURVATURE, Gradient, GradientKind


@dataclass(frozen=True)
class Interior:
    """What a geometry gives at a point of the moving region."""

    volume: Expr
    volume_rate: Expr
    mesh_velocity: Expr
    x_direction: Expr
    grad: Callable[[Expr], Expr]
    variables: Mapping[str, Any]
    """The place, the time, the laws' numbers, the scalars, and each density (0 where it is not)."""
    content_rates: Mapping[str, Expr]
    """The rate d/dt (g u) of each species that lives here."""
    tests: Mapping[str, Expr]
    scalars: Mapping[str, tuple[Expr, Expr]] = field(default_factory=dict)
    """The rate and the test function of each scalar."""
    symmetry: float = 1.0
    """The true measure over `volume`, which is 4 pi if a sphere is solved along its radius."""
    axes: Sequence[Expr] = ()
    """The Cartesian unit vectors, in 2D and 3D."""

    def value(self, law: Law) -> Expr:
        return on_ufl(law, self.variables)


@dataclass(frozen=True)
class Edge:
    """What a geometry gives at a point of a boundary. The normal points out of `inside`."""

    inside: Interior
    area: Expr
    normal: Expr
    speed: Expr
    curvature: Callable[[Expr], Expr]
    """The curvature H times a test function."""
    weight: Expr
    """Any positive measure, for the equations that hold point by point."""
    unknowns: Mapping[str, tuple[Expr, Expr]]
    """The conditions' unknowns, each with its test function, by their names in the layout."""
    motion_test: Expr | None = None
    beyond: Interior | None = None
    nitsche_length: Expr | None = None
    """A short length, on a mesh whose densities are held by `WeakDirichlet`."""
    share: Expr | float = 1.0
    """A measure whose integral over the whole boundary is 1."""
    point_curvature: Expr | None = None
    """The curvature H at a point, if it is known there. If not, it is among the `unknowns`."""


def storage(s: Interior, name: str) -> Expr:
    """Return the storage term d/dt (g u) v."""
    return s.content_rates[name] * s.tests[name]


def dilution(s: Interior, name: str) -> Expr:
    """Return -g' u v, which cancels the part of the storage that is only the region stretching."""
    return -s.volume_rate * s.variables[name] * s.tests[name]


def advection(s: Interior, name: str) -> Expr:
    """Return -g w.grad u v, or -(rho L'/L) U_rho v, as the mesh moves through the population."""
    return -s.volume * ufl.dot(s.mesh_velocity, s.grad(s.variables[name])) * s.tests[name]


def diffusion(s: Interior, species: SpeciesLaws) -> Expr:
    """Return the diffusion term g D grad u . grad v."""
    u, v = s.variables[species.name], s.tests[species.name]
    return s.volume * s.value(species.diffusivity) * ufl.dot(s.grad(u), s.grad(v))


def drift(s: Interior, species: SpeciesLaws) -> Expr:
    """Return the drift term -g u a . grad v."""
    a = flow(s, species)
    return -s.volume * s.variables[species.name] * ufl.dot(a, s.grad(s.tests[species.name]))


def reaction(s: Interior, species: SpeciesLaws) -> Expr:
    """Return the reaction term g R."""
    return s.volume * s.value(species.reaction)


def robin_boundary(at: "_SymbolicTrace") -> Expr:
    """Return u V v. Alone, that is the mass-conserving condition -D du/dn = u V."""
    return at.edge.area * at.inside * at.sweep * at.test


def bulk_terms(s: Interior, species: SpeciesLaws, balance_test: Expr) -> Expr:
    """Return the sum of one species' terms, with the growth that its mass balance gains."""
    name = species.name
    motion = dilution(s, name) + advection(s, name)
    transport = diffusion(s, species) + drift(s, species)
    growth = reaction(s, species) * (s.tests[name] + balance_test)
    if species.is_steady:
        return transport - growth
    return storage(s, name) + motion + transport - growth


def flow(s: Interior, species: SpeciesLaws) -> Expr:
    """Return the velocity a, which is the drift along x and the taxis up each gradient."""
    a = s.value(species.drift) * s.x_direction
    for component, axis in zip(species.vector_drift, s.axes, strict=bool(species.vector_drift)):
        a += s.value(component) * axis
    for other, sensitivity in species.taxis:
        if other in s.tests:
            a += s.value(sensitivity) * s.grad(s.variables[other])
    return a


def integrands(s: Interior, scalars: Sequence[Scalar]) -> Expr:
    """Return the term -g f z of each scalar that is an integral of f over the region."""
    integrals = (scalar for scalar in scalars if scalar.kind is ScalarKind.INTEGRAL)
    return -s.symmetry * s.volume * sum(s.value(i.law) * s.scalars[i.name][1] for i in integrals)


def scalar_equation(site: "_BoundaryVariables", scalar: Scalar) -> Expr:
    """Return a scalar's equation on its boundary, but for an integral's part in the region."""
    edge = site.edge
    value, (rate, test) = edge.inside.variables[scalar.name], edge.inside.scalars[scalar.name]
    if scalar.kind is ScalarKind.INTEGRAL:
        return edge.share * value * test
    if scalar.kind is ScalarKind.ODE:
        return edge.share * (rate - site.value(scalar.law)) * test
    return edge.area * (value - site.value(scalar.law)) * test


def coupling(at: "_SymbolicTrace", beyond: "_SymbolicTrace") -> Expr:
    """Return D [u] [v] for a steady species, which is zero as its density u is continuous.

    It ties the two sides together in the matrix. Alone, a side with no outlet would be singular.
    """
    D = at.value(at.site.species[at.name].diffusivity)
    return at.edge.area * D * (at.inside - beyond.inside) * (at.test - beyond.test)


def anchoring(at: "_SymbolicTrace") -> Expr:
    """Return a steady species' own condition times its test function, which is zero.

    Without it, the matrix of the densities alone could be singular, and LU does not pivot.
    """
    D = at.site.species[at.name].diffusivity
    is_constant = all(name[0] == "#" for name in D.variables)
    return (
        at.edge.weight * at.condition.equations(at, at.test) * (at.value(D) if is_constant else 1)
    )


def boundary_terms(
    edge: Edge,
    boundary: Interface,
    species: Sequence[SpeciesLaws],
    balance_tests: Mapping[str, Expr],
    scalars: Sequence[Scalar] = (),
) -> Expr:
    """Return each species' condition, the scalars' equations and, if it moves, V = f - gamma H."""
    site = _BoundaryVariables(edge, boundary, species)
    total = ufl.as_ufl(sum(scalar_equation(site, s) for s in scalars if s.boundary == site.name))
    for at in site.traces.values():
        crossing, tests = edge.area * at.condition.normal_flux(at), at.own_tests()
        total += robin_boundary(at) + crossing * at.test
        total += edge.weight * at.condition.equations(at, *tests)
        if at.far_side is None:
            total += crossing * balance_tests[at.name]
            if tests and edge.nitsche_length is not None and site.species[at.name].is_steady:
                total += anchoring(at)
        else:
            total += robin_boundary(at.far_side) - crossing * at.far_side.test
            if site.species[at.name].is_steady:
                total += coupling(at, at.far_side)
    if boundary.uses_curvature and edge.point_curvature is None:
        H, test = edge.unknowns[curvature_unknown(boundary.name)]
        total += edge.weight * (H * test - edge.curvature(test))
    if boundary.velocity is not None:
        mismatch = (edge.speed - site.value(boundary.velocity)) * edge.motion_test
        tension = site.value(boundary.surface_tension) * edge.curvature(edge.motion_test)
        total += edge.weight * (mismatch + tension)
    return total


class _BoundaryVariables:
    """The variables of a boundary's laws, each worked out only if a law asks for it."""

    def __init__(self, edge: Edge, boundary: Interface, species: Sequence[SpeciesLaws]) -> None:
        self.edge, self.name = edge, boundary.name
        self.species = {laws.name: laws for laws in species}
        self.traces = {
            c.species: _SymbolicTrace(self, c, 1 if c.species in edge.inside.tests else -1)
            for c in boundary.conditions
        }

    def value(self, law: Law, *, raw: bool = False) -> Expr:
        """Return a law's value. If `raw`, it sees the elements' densities before any condition."""
        return on_ufl(law, {name: self._variable(name, raw) for name in law.variables})

    def _variable(self, name: str, raw: bool) -> Expr:
        if isinstance(name, Gradient):
            if not (at := self.traces.get(name.species)):
                return 0
            # It is along the boundary's own normal, on whichever side the species lives.
            return at.sign * (at.slope() if name.kind is GradientKind.SLOPE else at.outflow())
        if name == CURVATURE:
            known = self.edge.point_curvature
            return self.edge.unknowns[curvature_unknown(self.name)][0] if known is None else known
        if at := self.traces.get(name):
            return at.inside if raw else at.condition.density(at)
        return self.edge.inside.variables[name]


class _SymbolicTrace:
    """One species at a boundary, in UFL. `sign` is -1 if it lives beyond the boundary."""

    def __init__(self, site: _BoundaryVariables, condition: Condition, sign: int) -> None:
        self.site, self.edge, self.condition, self.sign = site, site.edge, condition, sign
        self.name, beyond = condition.species, site.edge.beyond
        self.interior = beyond if beyond and sign < 0 else site.edge.inside
        self.inside, self.test = self.interior.variables[self.name], self.interior.tests[self.name]
        # A steady species adjusts at once, so the boundary's motion sweeps none of it up.
        self.sweep = 0 if self._laws.is_steady else sign * site.edge.speed
        passes = sign > 0 and beyond and self.name in beyond.tests
        self.far_side = _SymbolicTrace(site, condition, -1) if passes else None
        self.outside = self.far_side and self.far_side.inside

    @property
    def speed(self) -> Expr:
        own = self.sign * self.edge.speed
        if not self._laws.is_carried:
            return own
        return own - self._carried(lambda c: c.slope((self,)), raw=False)

    @property
    def advancing(self) -> Expr:
        return ufl.conditional(ufl.gt(self.speed, 0), 1.0, 0.0)

    def value(self, law: Law) -> Expr:
        return self.site.value(law, raw=True)

    def unknown(self, name: str) -> Expr:
        return self._own()[self.condition.unknowns.index(name)][0]

    def own_tests(self) -> list[Expr]:
        return [test for _, test in self._own()]

    def _own(self) -> list[tuple[Expr, Expr]]:
        names = condition_unknowns(self.site.name, self.condition)
        return [self.edge.unknowns[name] for name in names]

    def curvature(self, test: Expr) -> Expr:
        return self.sign * self.edge.curvature(test)

    def diffusivity(self) -> Expr:
        return self.value(self._laws.diffusivity)

    def speed_through_flow(self) -> Expr:
        """Return the speed at which the boundary overtakes the species' drift and taxis."""
        return self.sweep - self._carried(_SymbolicTrace.gradient, raw=True)

    def outflow(self, asking: tuple["_SymbolicTrace", ...] = ()) -> Expr:
        """Return -D du/dn from the normal flux, which is far more accurate than the elements'
        slope.
        """
        carried = self._carried(lambda c: c.slope((*asking, self)), raw=False)
        return self.condition.normal_flux(self) + self.condition.density(self) * (
            self.sweep - carried
        )

    def slope(self, asking: tuple["_SymbolicTrace", ...] = ()) -> Expr:
        """Return du/dn. `asking` lists species that climb each other's slopes, to break the
        circle.
        """
        if self in asking or not self._laws.diffuses:
            return self.gradient()
        return -self.outflow(asking) / self.site.value(self._laws.diffusivity)

    @property
    def _laws(self) -> SpeciesLaws:
        return self.site.species[self.name]

    def gradient(self) -> Expr:
        """Return du/dn as the elements have it."""
        return self.sign * ufl.dot(self.interior.grad(self.inside), self.edge.normal)

    def _carried(self, slope_of: Callable[["_SymbolicTrace"], Expr], raw: bool) -> Expr:
        """Return a.n, the outward velocity of drift and taxis."""
        along_x = self.sign * ufl.dot(self.interior.x_direction, self.edge.normal)
        total = self.site.value(self._laws.drift, raw=raw) * along_x
        for component, axis in zip(self._laws.vector_drift, self.interior.axes, strict=False):
            total += self.site.value(component, raw=raw) * ufl.dot(axis, self.edge.normal)
        for name, sensitivity in self._laws.taxis:
            if name in self.interior.tests:
                other = self.site.traces[name]
                slope = self.sign * other.sign * slope_of(other)
                total += self.site.value(sensitivity, raw=raw) * slope
        return total
