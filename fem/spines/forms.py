"""Define the weak form on a fixed reference mesh, for the channel, disc and ball.

A point at depth s behind the front r = L(xi, t) lies at r = L + s (wall - L), where r is x or the
radius and xi runs along the front. This arbitrary Lagrangian-Eulerian (ALE) map gives
`fem/physics/terms.py` its gradient, volume and normal.

The volume element is a fixed weight times a `stretch` that depends on L, and the unknown is m =
stretch u. The mass is then linear in the unknowns, so every step conserves it to round-off.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from freefront.fem import layout
from freefront.fem.physics import terms
from freefront.fem.solve.assembly import Symbols
from freefront.meshes.cellwise import domain_of
from freefront.meshes.spines.space import spine_element
from freefront.model.equations import Equations, Interface
from freefront.model.problem import Region
from freefront.model.scalars import ScalarKind

# This is a fraction of a boundary cell's thickness. Nitsche's method is stable below about
# 1/degree^2.
_NITSCHE_LENGTH = 0.01
_SHAPE_INPUTS = 4  # those of SpineCoordinates. With scalars, the front's reference measure follows


def by_depth(equations: Equations) -> dict[int, Interface]:
    """Return the boundary at each end of the spines. Its depth is the tag of its facets."""
    return {0: equations.front, 1: equations.back}


def flat_fields(equations: Equations) -> list[str]:
    """Return the names of the unknowns that have one value on each spine."""
    return [
        *layout.scalar_unknowns(equations.boundaries),
        *[layout.curvature_unknown("front")] * equations.front.uses_curvature,
        *map(layout.mass_balance, equations.names),
    ]


class SpineCoordinates(NamedTuple):
    """The map from the reference mesh to space, for numbers, arrays or UFL. Flags are 0 or 1."""

    wall: Any
    outward: Any
    round: Any
    centred: Any
    """This flag says whether the spines meet at the centre."""
    dimension: int

    @classmethod
    def of(cls, region: Region) -> "SpineCoordinates":
        centred = region.round and region.wall == 0
        return cls(region.wall, region.outward, 1.0 * region.round, 1.0 * centred, region.dimension)

    def place(self, L: Any, depth: Any) -> Any:
        return L + depth * (self.wall - L)

    def gap(self, L: Any) -> Any:
        return self.outward * (L - self.wall)

    def spread(self, r: Any) -> Any:
        """Return the distance that a unit step in a coordinate along the front covers at r."""
        return 1 - self.round + self.round * r

    def stretch(self, L: Any, depth: Any) -> Any:
        """Return the volume element, without the fixed factor that vanishes at the centre."""
        spread = self.spread(self.place(L, (1 - self.centred) * depth))
        return self.gap(L) * math.prod([spread] * (self.dimension - 1))


class SpineMap:
    """The geometric quantities of the moving region, as UFL expressions of the unknowns."""

    def __init__(self, s: Symbols, equations: Equations, along: Sequence[str]) -> None:
        scalars = {
            scalar.name: layout.variable(scalar.name) for scalar in equations.unknown_scalars
        }
        names, dimension = (
            [*equations.names, *flat_fields(equations), *scalars.values()],
            1 + len(along),
        )
        self.values, self.rates, self.tests = (
            dict(zip(names, ufl.split(whole), strict=True))
            for whole in (s.unknowns, s.rates, s.tests)
        )
        self.shape = shape = SpineCoordinates._make([*s.inputs.own[:_SHAPE_INPUTS], dimension])
        self.L = L = ufl.variable(self.values[layout.position("front")])
        self.L_t = self.rates[layout.position("front")]
        self.depth, *xi = ufl.SpatialCoordinate(s.domain)
        self.metric = [1, ufl.sin(xi[0])][: dimension - 1]
        self.arc = self.metric[-1]  # This is the area element of a flat or unit-radius front.
        weight = self.arc * math.prod([1 - shape.centred * self.depth] * (dimension - 1))
        r, stretch = shape.place(L, self.depth), shape.stretch(L, self.depth)
        self.spread, self.thickness = shape.spread(r), shape.gap(L) * ufl.Jacobian(s.domain)[0, 0]
        # This is the area element of a surface perpendicular to the spine.
        self.projected_area = weight * stretch / shape.gap(L)
        self.spine = ufl.unit_vector(0, dimension)
        densities = {name: self.values[name] / stretch for name in equations.names}
        self.interior = terms.Interior(
            volume=weight * stretch,
            volume_rate=weight * ufl.diff(stretch, L) * self.L_t,
            mesh_velocity=(1 - self.depth) * self.L_t * self.spine,
            x_direction=self.spine,
            grad=self.grad,
            variables={
                **s.inputs.variables,
                "x": r,
                **dict(zip(along, xi, strict=True)),
                **densities,
                **{name: self.values[own] for name, own in scalars.items()},
            },
            content_rates={name: weight * self.rates[name] for name in densities},
            tests={name: self.tests[name] for name in densities},
            scalars={name: (self.rates[own], self.tests[own]) for name, own in scalars.items()},
            axes=_cartesian_axes(shape, xi),
        )
        self._share = self.arc / s.inputs.own[_SHAPE_INPUTS] if scalars else 1.0
        self.unknowns = {name: (self.values[name], self.tests[name]) for name in names}

    def along(self, f: Expr) -> Expr:
        """Return the gradient along the front at a fixed depth."""
        return ufl.as_vector([f.dx(1 + i) / h for i, h in enumerate(self.metric)]) / self.spread

    def grad(self, f: Expr) -> Expr:
        """Return the spatial gradient, with its component along the spine first."""
        f_r = f.dx(0) / (self.shape.wall - self.L)
        return ufl.as_vector([f_r, *(self.along(f) - f_r * (1 - self.depth) * self.along(self.L))])

    def front(self) -> terms.Edge:
        shape, slope = self.shape, self.along(self.L)
        slant = ufl.sqrt(1 + ufl.dot(slope, slope))

        def curvature(psi: Expr) -> Expr:
            """Return the curvature times a test function, integrated by parts.

            The natural boundary condition makes the front perpendicular to a channel's sides.
            """
            widening = shape.round * (shape.dimension - 1) / self.spread
            turning = self.along(psi) - shape.round * psi * slope / self.spread
            return shape.outward * (widening * slant * psi + ufl.dot(slope, turning) / slant)

        return terms.Edge(
            inside=self.interior,
            area=self.projected_area * slant,
            normal=shape.outward * ufl.as_vector([1, *(-slope)]) / slant,
            speed=shape.outward * self.L_t / slant,
            curvature=curvature,
            weight=self.projected_area,
            unknowns=self.unknowns,
            motion_test=self.tests[layout.position("front")],
            nitsche_length=_NITSCHE_LENGTH * self.thickness / slant,
            share=self._share,
        )

    def wall(self) -> terms.Edge:
        shape = self.shape
        return terms.Edge(
            inside=self.interior,
            area=self.projected_area,
            normal=-self.shape.outward * self.spine,
            speed=ufl.as_ufl(0),
            curvature=lambda psi: ufl.as_ufl(0),
            weight=self.projected_area,
            unknowns=self.unknowns,
            nitsche_length=_NITSCHE_LENGTH * self.thickness,
            point_curvature=-shape.outward * shape.round * (shape.dimension - 1) / self.spread,
        )


def _cartesian_axes(shape: SpineCoordinates, along: Sequence[Expr]) -> list[Expr]:
    """Return the unit vectors of x, y and z, in their parts along the spine and along the front."""
    if shape.dimension == 2:
        cos, sin = ufl.cos(shape.round * along[0]), ufl.sin(shape.round * along[0])
        return [ufl.as_vector([cos, -sin]), ufl.as_vector([sin, cos])]
    (cos, sin), (x, y) = ((ufl.cos(angle), ufl.sin(angle)) for angle in along)
    rows = [[sin * x, cos * x, -y], [sin * y, cos * y, x], [cos, -sin, 0]]
    return [ufl.as_vector(row) for row in rows]


def weak_form(
    equations: Equations, along: tuple[str, ...], degree: int
) -> tuple[Symbols, ufl.Form]:
    """Return the symbols and the weak form. Front facets have the tag 0, and wall facets 1."""
    dimension, species, scalars = 1 + len(along), equations.species, equations.unknown_scalars
    element = spine_element(
        dimension, degree, len(species), len(flat_fields(equations)), len(scalars)
    )
    s = Symbols(domain_of(element), element, equations, _SHAPE_INPUTS + bool(scalars))
    region = SpineMap(s, equations, along)
    mass_balances = {name: region.tests[layout.mass_balance(name)] for name in equations.names}
    dx, ds = (measure(domain=s.domain, degree=2 * degree + 1) for measure in (ufl.dx, ufl.ds))

    form = (
        sum(terms.bulk_terms(region.interior, laws, mass_balances[laws.name]) for laws in species)
        * dx
    )
    form += sum(
        region.arc * region.rates[layout.mass_balance(n)] * mass_balances[n] for n in mass_balances
    ) * ds(0)
    if any(scalar.kind is ScalarKind.INTEGRAL for scalar in scalars):
        form += terms.integrands(region.interior, scalars) * dx
    for tag, boundary in by_depth(equations).items():
        if boundary.has_terms:
            edge = region.wall() if tag else region.front()
            form += terms.boundary_terms(edge, boundary, species, mass_balances, scalars) * ds(tag)
    return s, form
