"""The weak form on a triangle whose corners, and the bulge of its arc, are among the unknowns.

This gives `fem/physics/terms.py` its gradient, volume and normal, and adds how the mesh follows the front.

The volume element J jumps from cell to cell, so J u cannot be the unknown, as it is on spines.
Instead each patch of cells has its mass as an unknown, and what the chain rule misses of that
mass's rate, a truncation error, is added at the patch's vertex. The total is then linear in the
unknowns, and every step conserves it to round-off.
"""

import math
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from freefront.fem import layout
from freefront.fem.physics import terms
from freefront.fem.solve.assembly import Symbols
from freefront.meshes.cellwise import domain_of
from freefront.meshes.triangles.boundary import FRONT, SIDE, WALL
from freefront.meshes.triangles.space import cell_element, numbers_element
from freefront.model.conditions import Neumann
from freefront.model.equations import Equations, Interface

BULGE = "mesh.bulge"
CORNERS = [f"mesh.{axis}{corner}" for corner in range(3) for axis in "xy"]
KINKS = ["mesh.kink1", "mesh.kink2"]
_NITSCHE_LENGTH = 0.02  # of a cell's height. Nitsche's method is stable below about 1/6
_CELL_DEGREE, _ARC_DEGREE = 4, 7  # the terms that must cancel, for the mass, have degrees 4 and 5


def patch_mass(species: str) -> str:
    return f"patch.{species}.mass"


def patch_vertex(species: str) -> str:
    """The species' own unknown at the vertex of the cell's patch."""
    return f"patch.{species}.vertex"


def field_names(equations: Equations) -> list[str]:
    return [
        *equations.names,
        *(n for b in equations.boundaries for n in layout.boundary_unknowns(b)),
    ]


def number_names(equations: Equations) -> list[str]:
    kinds = (patch_mass, layout.mass_balance, patch_vertex)
    return [*CORNERS, BULGE, *KINKS, *(kind(name) for kind in kinds for name in equations.names)]


class CellData(NamedTuple):
    """What stays fixed in a cell while its mesh lasts. `motion.py` works it out."""

    curved: Any
    """1 if the cell has an arc, and otherwise 0."""
    springs: Any
    """The stiffness of each side."""
    freedoms: Any
    """For each corner, xx, xy and yy of the projection on the ways that the springs may move it."""
    tangential_penalty: Any
    """The stiffness that keeps the arc's start from sliding along the front."""
    normals: Any
    """For each end of the arc, x and y of the direction in which its equation of motion acts."""
    guides: Any
    """For each end of the arc, a_x, a_y and k of a direction a + k X at the point X. On a wall it
    is the wall's normal. On a front it is a tangent that the arcs on both sides share."""
    damping: Any
    """For each end of the arc, the speed at which a kink there is smoothed out."""


DATA_SIZES = CellData(1, 3, 9, 1, 4, 6, 2)


def _right(vector: Expr) -> Expr:
    return ufl.as_vector([vector[1], -vector[0]])


def _cross(a: Expr, b: Expr) -> Expr:
    return a[0] * b[1] - a[1] * b[0]


class _Map:
    """A point of the cell and its two derivatives, from the corners and the rise of the arc."""

    def __init__(self, corners: list[Expr], rise: Expr, shares: list[Expr]) -> None:
        self.point = sum(
            (s * c for s, c in zip(shares, corners, strict=True)), shares[1] * shares[2] * rise
        )
        self.first = corners[1] - corners[0] + shares[2] * rise
        self.second = corners[2] - corners[0] + shares[1] * rise


class Cell:
    """The moving cell's quantities in terms of the unknowns. If `polar`, x is the radius."""

    def __init__(self, s: Symbols, data: Expr, equations: Equations, polar: bool) -> None:
        names = [*field_names(equations), *number_names(equations)]
        self.values, self.rates, self.tests = (
            dict(zip(names, ufl.split(whole), strict=True))
            for whole in (s.unknowns, s.rates, s.tests)
        )
        entries = iter(data)
        self.data = CellData(*([next(entries) for _ in range(size)] for size in DATA_SIZES))
        self.corners, self.velocities, self.pulls = (
            [ufl.as_vector([of[name] for name in CORNERS[i : i + 2]]) for i in (0, 2, 4)]
            for of in (self.values, self.rates, self.tests)
        )
        xi, eta = ufl.SpatialCoordinate(s.domain)
        self.shares, self.chord = [1 - xi - eta, xi, eta], self.corners[2] - self.corners[1]
        self.bulge, bulge_rate = (
            4 * self.data.curved[0] * of[BULGE] for of in (self.values, self.rates)
        )
        rise_rate = bulge_rate * self.chord + self.bulge * (self.velocities[2] - self.velocities[1])
        self.X = X = _Map(self.corners, self.bulge * _right(self.chord), self.shares)
        self.w = w = _Map(self.velocities, _right(rise_rate), self.shares)
        self.J, J_t = (
            _cross(X.first, X.second),
            _cross(w.first, X.second) + _cross(X.first, w.second),
        )
        (x, y), radius = X.point, ufl.sqrt(ufl.dot(X.point, X.point))
        places = {"x": radius, "theta": math.pi - ufl.atan2(y, -x)} if polar else {"x": x, "y": y}
        densities = {name: self.values[name] for name in equations.names}
        self.interior = terms.Interior(
            volume=self.J,
            volume_rate=J_t,
            mesh_velocity=w.point,
            x_direction=X.point / radius if polar else ufl.unit_vector(0, 2),
            grad=self.grad,
            variables={**s.inputs.variables, **places, **densities},
            content_rates={n: self.J * self.rates[n] + J_t * u for n, u in densities.items()},
            tests={name: self.tests[name] for name in densities},
        )

    def grad(self, f: Expr) -> Expr:
        return (f.dx(0) * _right(self.X.second) - f.dx(1) * _right(self.X.first)) / self.J

    def balances(self, name: str) -> Expr:
        """Of the patch's mass and its ledger, each per cell. The reference cell's area is 1/2."""
        mass, mass_balance, inside = patch_mass(name), layout.mass_balance(name), self.interior
        held = (2 * self.values[mass] - self.J * inside.variables[name]) * self.tests[mass]
        missed = (2 * self.rates[mass] - inside.content_rates[name]) * self.tests[
            patch_vertex(name)
        ]
        return held + missed + 2 * self.rates[mass_balance] * self.tests[mass_balance]

    def springs(self) -> Expr:
        """They move the inner vertices, and slide those on the rim along it."""
        w, data, freed = self.velocities, self.data, []
        for corner, pull in enumerate(self.pulls):
            xx, xy, yy = data.freedoms[3 * corner : 3 * corner + 3]
            freed.append(ufl.as_matrix([[xx, xy], [xy, yy]]) * pull)
        total = data.tangential_penalty[0] * ufl.dot(w[1], freed[1])
        for stiffness, (a, b) in zip(data.springs, ((1, 2), (0, 2), (0, 1)), strict=True):
            total += stiffness * ufl.dot(w[a] - w[b], freed[a] - freed[b])
        # The root of a cell that is inside out is no number, so the step is taken again, shorter.
        area = _cross(self.corners[1] - self.corners[0], self.chord)
        return total + 1e-100 * ufl.sqrt(area) * self.pulls[0][0]

    def guide(self, end: int, point: Expr) -> Expr:
        x, y, k = self.data.guides[3 * end : 3 * end + 3]
        return ufl.as_vector([x, y]) + k * point

    def _guide_angles(self) -> list[Expr]:
        """From the chord, at each end."""
        guides = [self.guide(end, self.corners[end + 1]) for end in range(2)]
        return [ufl.atan2(_cross(self.chord, g), ufl.dot(self.chord, g)) for g in guides]

    def _end_tests(self) -> list[Expr]:
        normals = (ufl.as_vector(self.data.normals[i : i + 2]) for i in (0, 2))
        return [ufl.dot(n, pull) for n, pull in zip(normals, self.pulls[1:], strict=True)]

    def kinks(self) -> Expr:
        """Smooth out the kinks between arcs, which would grow as the vertices slide.

        It is the continuous interior penalty of Burman and Hansbo (2004). It changes no area, and
        vanishes on a smooth front.
        """
        (start, end), half = self._guide_angles(), ufl.atan(self.bulge)
        (first, last), bubble = self._end_tests(), 4 * self.tests[BULGE]
        angles, changes = (
            (-half - start, end - half),
            (first - last - bubble, last - first - bubble),
        )
        total, length = 0, ufl.sqrt(ufl.dot(self.chord, self.chord))
        for name, angle, change, speed in zip(
            KINKS, angles, changes, self.data.damping, strict=True
        ):
            kink = self.values[name]
            total += (kink / 2 - angle) * self.tests[name] + speed * length * kink * change
        return total / math.sqrt(2)

    def curvature(self, test: Expr, length: Expr) -> Expr:
        """H ds is the change in the tangent's angle, which is integrated by parts.

        Kinks count in full, so a closed front turns through exactly 2 pi, and one that ends on a
        wall is pulled square to it.
        """
        (start, end), s = self._guide_angles(), self.shares[2]
        angle = ufl.atan(self.bulge * (2 * s - 1)) - (start + (end - start) * s)
        return ((end - start) * test - angle * (test.dx(1) - test.dx(0))) / length

    def edge(self) -> terms.Edge:
        """The arc. At a corner its equation of motion is tested apart from its neighbour's."""
        tangent, (_, a, b), ends = self.X.second - self.X.first, self.shares, self._end_tests()
        length = ufl.sqrt(ufl.dot(tangent, tangent))
        normal, area = _right(tangent) / length, length / math.sqrt(2)
        return terms.Edge(
            inside=self.interior,
            area=area,
            normal=normal,
            speed=ufl.dot(self.w.point, normal),
            curvature=lambda test: self.curvature(test, length),
            weight=area,
            unknowns={name: (value, self.tests[name]) for name, value in self.values.items()},
            motion_test=a * ends[0] + b * ends[1] + 4 * a * b * self.tests[BULGE],
            nitsche_length=_NITSCHE_LENGTH * self.J / length,
        )


def weak_form(equations: Equations, polar: bool) -> tuple[Symbols, ufl.Coefficient, ufl.Form]:
    """With the coefficient that holds CellData. Arcs are tagged by their kind."""
    element = cell_element(len(field_names(equations)), len(number_names(equations)))
    species, domain = equations.species, domain_of(element)
    s = Symbols(domain, element, equations, 0)
    data = ufl.Coefficient(ufl.FunctionSpace(domain, numbers_element(sum(DATA_SIZES))))
    cell = Cell(s, data, equations, polar)
    mass_balances = {name: cell.tests[layout.mass_balance(name)] for name in equations.names}
    dx, ds, edge = ufl.dx(domain=domain), ufl.ds(domain=domain, degree=_ARC_DEGREE), cell.edge()

    bulk = sum(terms.bulk_terms(cell.interior, laws, mass_balances[laws.name]) for laws in species)
    form = (bulk + sum(map(cell.balances, mass_balances))) * dx(degree=_CELL_DEGREE)
    form += cell.springs() * dx(degree=0)
    form += terms.boundary_terms(edge, equations.front, species, mass_balances) * ds(FRONT)
    form += cell.kinks() * ds(FRONT, degree=0)
    sliding = edge.weight * ufl.dot(cell.w.point, cell.guide(0, cell.X.point)) * edge.motion_test
    side = Interface("side", tuple(map(Neumann, equations.names)))
    walls = {(WALL, SIDE): side} if equations.back.is_inert else {WALL: equations.back, SIDE: side}
    for tag, wall in walls.items():
        form += (terms.boundary_terms(edge, wall, species, mass_balances) + sliding) * ds(tag)
    return s, data, form
