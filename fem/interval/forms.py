"""The weak form on the fixed interval 0 < rho < 1, for every 1D shape.

In the paper x = rho L, so the volume element is g = L and the mesh moves at w = rho L'. Here a
piece of the region lies between any two ends, x = back + rho (L - back), and round shapes add the
factor x^(d-1) to g. The terms, `advection` and `robin_boundary` among them, are in
`fem/physics/terms.py`.

The unknown is m = g U / g0, where g0 is g when the mesh was made. The mass (m, g0) is then linear
in the unknowns. The mesh's coordinate is the depth 1 - rho, so that cells at the front can be as
thin as blow-up needs without losing digits.
"""

import math
from dataclasses import dataclass

import basix.ufl
import ufl
from ufl.core.expr import Expr

from freefront.fem.layout import boundary_unknowns
from freefront.fem.physics import terms
from freefront.fem.solve.assembly import Symbols
from freefront.model.equations import Interface, SpeciesLaws
from freefront.model.scalars import Scalar

SIDES = ("inside", "beyond")
"""Cells are tagged by their side of the front, and boundaries by their place in a form's list."""
SURFACES = (1.0, 2 * math.pi, 4 * math.pi)
"""In each dimension, the true measure over x^(d-1) dx."""
PIECE_INPUTS = 4
"""The number of a piece's inputs: L, the back and L - back as laid, and the sign of the last."""


@dataclass(frozen=True)
class FormContents:
    """The contents of one form: the equations with their numbers lifted out, or one junction."""

    species: tuple[SpeciesLaws, ...]
    boundaries: tuple[Interface, ...]
    scalars: tuple[Scalar, ...] = ()
    junction_side: str | None = None

    @property
    def multipliers(self) -> int:
        return max(len(boundary_unknowns(boundary)) for boundary in self.boundaries)

    def sides(self) -> list[str]:
        return [side for side in SIDES if any(species.lives(side) for species in self.species)]

    def sides_at(self, boundary: Interface) -> tuple[str, ...]:
        """Return the side behind a boundary and, if the mesh goes on, the side past it."""
        if self.junction_side:
            return self.junction_side, self.junction_side
        if boundary.outside and boundary.outside in self.sides():
            return boundary.inside, boundary.outside
        return (boundary.inside,)


def mixed_element(contents: FormContents, degree: int) -> ufl.AbstractFiniteElement:
    """Return the element of each species' m, the ends' motion, balances, multipliers and scalars.

    Every cell has a copy of each scalar, and assembly says which unknown it stands for.
    """
    variant = basix.LagrangeVariant.gll_warped
    density = basix.ufl.element("Lagrange", "interval", degree, lagrange_variant=variant)
    count, scalar = len(contents.species), basix.ufl.element("DG", "interval", 0)
    return basix.ufl.mixed_element(
        [density] * count + [scalar] * (2 + count + contents.multipliers + len(contents.scalars))
    )


class IntervalMap:
    """The paper's quantities on one piece of the region, in terms of the unknowns."""

    def __init__(
        self, s: Symbols, contents: FormContents, side: str, dimension: int, cell: str = ""
    ) -> None:
        """Build the map. Between two pieces, `cell` is "+" for the one behind and "-" for the
        other.
        """
        values, rates, tests = (
            [part(cell) if cell else part for part in ufl.split(whole)]
            for whole in (s.unknowns, s.rates, s.tests)
        )
        species, depth = contents.species, ufl.SpatialCoordinate(s.domain)[0]
        depth, count = depth(cell) if cell else depth, len(species)
        own = s.inputs.own[PIECE_INPUTS * (cell == "-") :][:PIECE_INPUTS]
        L0, back0, length0, self.outward = own
        moved, back_moved = values[count : count + 2]
        self.L_t, self.back_t = rates[count : count + 2]
        self.L_test, self.back_test = tests[count : count + 2]

        rho, length = 1 - depth, length0 + moved - back_moved
        x = rho * (L0 + moved) + depth * (back0 + back_moved)  # keeps its digits at a centre
        w = rho * self.L_t + depth * self.back_t
        self.area, widening = _area(x, dimension)
        self.curvature = (dimension - 1) / x
        g0 = self.outward * length0 * _area(rho * L0 + depth * back0, dimension)[0]
        g = self.outward * length * self.area
        g_t = self.outward * ((self.L_t - self.back_t) * self.area + length * widening * w)

        here = {laws.name: index for index, laws in enumerate(species) if laws.lives(side)}
        U = {laws.name: 0 for laws in species} | {n: values[i] * (g0 / g) for n, i in here.items()}
        first = len(values) - len(contents.scalars)
        scalars = {scalar.name: index for index, scalar in enumerate(contents.scalars, first)}
        self.interior = terms.Interior(
            volume=g,
            volume_rate=g_t,
            mesh_velocity=w,
            x_direction=ufl.as_ufl(1),
            grad=lambda f: f.dx(0) * (-1 / length),
            variables={**s.inputs.variables, "x": x, **U}
            | {n: values[i] for n, i in scalars.items()},
            content_rates={name: g0 * rates[index] for name, index in here.items()},
            tests={name: tests[index] for name, index in here.items()},
            scalars={name: (rates[index], tests[index]) for name, index in scalars.items()},
            symmetry=SURFACES[dimension - 1],
        )
        self._damped = {name: values[index] for name, index in here.items()}, g0, abs(length), w
        self.balance_rates = {name: rates[count + 2 + index] for name, index in here.items()}
        self.balance_tests = {s.name: tests[count + 2 + index] for index, s in enumerate(species)}
        self.multipliers = list(zip(values, tests, strict=True))[2 * count + 2 : first]

    def damping(self, species: SpeciesLaws, degree: int) -> Expr:
        """Return damping of each cell's highest Legendre mode, as far as flow outdoes diffusion.

        Where little diffuses, Galerkin's method leaves short waves undamped, and high-order BDF
        amplifies them. This does what upwinding does, and keeps the mass and the order (local
        projection stabilisation: Becker and Braack, 2001).
        """
        contents, g0, length, w = self._damped
        m, v = contents[species.name], self.interior.tests[species.name]
        width = abs(ufl.Jacobian(ufl.domain.extract_unique_domain(v))[0, 0])
        for _ in range(degree):
            m, v = m.dx(0), v.dx(0)
        scale = math.prod([width] * degree) * math.prod(
            0.5 / odd for odd in range(1, 2 * degree, 2)
        )
        flow, D = (
            abs(w) + abs(self.interior.value(species.drift)),
            self.interior.value(species.diffusivity),
        )
        if species.is_carried:
            flow = abs(terms.flow(self.interior, species) - w)
        elif species.is_steady:  # the mesh's motion is nothing to it
            flow = abs(self.interior.value(species.drift))
        speed = ufl.max_value(flow - degree * degree / 4 * D / (width * length), 0)
        return g0 * speed / (width * length) * (scale * m) * (scale * v)

    def edge(self, boundary: Interface, beyond: "IntervalMap | None" = None) -> terms.Edge:
        at_back = boundary.name in ("wall", "rear")
        normal = -self.outward if at_back else self.outward
        rate = self.back_t if at_back else self.L_t
        return terms.Edge(
            inside=self.interior,
            area=self.area,
            normal=normal,
            speed=normal * rate if boundary.moves else ufl.as_ufl(0),
            curvature=lambda test: normal * self.curvature * test,
            point_curvature=normal * self.curvature,
            weight=ufl.as_ufl(1),
            unknowns=dict(zip(boundary_unknowns(boundary), self.multipliers, strict=False)),
            motion_test=self.back_test if at_back else self.L_test,
            beyond=beyond.interior if beyond else None,
        )


def _area(x: Expr, dimension: int) -> tuple[Expr, Expr]:
    """Return x^(d-1) and its derivative."""
    return ((1, 0), (x, 1), (x * x, 2 * x))[dimension - 1]


def weak_form(contents: FormContents, dimension: int, degree: int) -> tuple[Symbols, ufl.Form]:
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    s = Symbols(domain, mixed_element(contents, degree), contents, 2 * PIECE_INPUTS)
    species, integrals = contents.species, []
    for side in [] if contents.junction_side else contents.sides():
        piece = IntervalMap(s, contents, side, dimension)
        bulk = sum(
            terms.bulk_terms(piece.interior, laws, piece.balance_tests[laws.name])
            + piece.balance_rates[laws.name] * piece.balance_tests[laws.name]
            for laws in species
            if laws.lives(side)
        )
        if side == "inside":
            bulk += terms.integrands(piece.interior, contents.scalars)
        damping = sum(piece.damping(laws, degree) for laws in species if laws.lives(side))
        for integrand, exactness in ((bulk, 2 * degree + 3), (damping, 1)):
            integrals.append(integrand * ufl.dx(SIDES.index(side), domain=domain, degree=exactness))
    for tag, boundary in enumerate(contents.boundaries):
        if boundary.has_terms:
            sides = contents.sides_at(boundary)
            cells, measure = ("+-", ufl.dS) if sides[1:] else ([""], ufl.ds)
            behind, *past = (
                IntervalMap(s, contents, a, dimension, b) for a, b in zip(sides, cells, strict=True)
            )
            edge = behind.edge(boundary, *past)
            integrand = terms.boundary_terms(
                edge, boundary, species, behind.balance_tests, contents.scalars
            )
            integrals.append(integrand * measure(tag, domain=domain))
    return s, sum(integrals)
