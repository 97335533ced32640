"""Define the weak form on a triangle whose corners, and whose arc's bulge, are unknowns.

This arbitrary Lagrangian-Eulerian (ALE) map gives `fem/physics/terms.py` its gradient, volume and
normal. The module also adds the equations by which the mesh follows the front.

The volume element J jumps from cell to cell, so J u cannot be the unknown, as it is on spines.
Instead each patch of cells has its mass as an unknown. The part of that mass's rate that the chain
rule misses, a truncation error, is added at the patch's vertex. The total mass is then linear in
the unknowns, and every step conserves it to round-off.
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
# This is a fraction of a cell's height. Nitsche's method is stable below about 1/6.
_NITSCHE_LENGTH = 0.02
# The terms that must cancel to conserve mass have degrees 4 and 5.
_CELL_DEGREE, _ARC_DEGREE = 4, 7


def patch_mass(species: str) -> str:
    return f"patch.{species}.mass"


def patch_vertex(species: str) -> str:
    """Return the name of the species' density unknown at the vertex of a cell's patch."""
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
    """The coefficients that stay fixed in a cell while its mesh lasts, computed in `motion.py`."""

    bends: Any
    """These are the signs with which the three sides have the cell's bulge, or 0 if straight."""
    springs: Any
    """These are the stiffnesses of the springs along the three sides."""
    freedoms: Any
    """These are xx, xy and yy of the projection on the directions that springs may move a corner.
    """
    tangential_penalty: Any
    """This is the stiffness that keeps the arc's start from sliding along the front."""
    normals: Any
    """These are x and y of the direction in which the equation of motion acts at each arc end."""
    guides: Any
    """These are a_x, a_y and k of a direction a + k X at the point X, for each end of the arc.

    On a wall it is the wall's normal. On a front it is a tangent that the arcs on both sides share.
    """
    damping: Any
    """These are the speeds at which a kink at each end of the arc is smoothed out."""


DATA_SIZES = CellData(3, 3, 9, 1, 4, 6, 2)


def _right(vector: Expr) -> Expr:
    return ufl.as_vector([vector[1], -vector[0]])


def _cross(a: Expr, b: Expr) -> Expr:
    return a[0] * b[1] - a[1] * b[0]


class _Map:
    """The quadratic map from the reference cell: a point and its two reference derivatives.

    It is built from the cell's corners, and the rise of its first side or of all three.
    """

    def __init__(self, corners: list[Expr], rises: list[Expr], shares: list[Expr]) -> None:
        (a, b, c), (rise, *others) = shares, rises
        self.point = a * corners[0] + b * corners[1] + c * corners[2] + b * c * rise
        self.first = corners[1] - corners[0] + c * rise
        self.second = corners[2] - corners[0] + b * rise
        if others:
            self.point += a * c * others[0] + a * b * others[1]
            self.first += (a - b) * others[1] - c * others[0]
            self.second += (a - c) * others[0] - b * others[1]


def _sides(corners: list[Expr]) -> list[Expr]:
    return [corners[2] - corners[1], corners[0] - corners[2], corners[1] - corners[0]]


def has_layers(boundary: Interface) -> bool:
    """Return whether a boundary has stretched cells, for the thin layer of a held density."""
    return boundary.fixes_density


class Cell:
    """The geometric quantities of a moving cell, as UFL expressions of the unknowns.

    If `polar` is true, the variable x in the laws is the radius.
    """

    def __init__(self, s: Symbols, data: Expr, equations: Equations, polar: bool) -> None:
        names = [*field_names(equations), *number_names(equations)]
        self.values, self.rates, self.tests = (
            dict(zip(names, ufl.split(whole), strict=True))
            for whole in (s.unknowns, s.rates, s.tests)
        )
        entries = iter(data)
        self.data = CellData(*([next(entries) for _ in range(size)] for size in DATA_SIZES))
        self.corners, self.velocities, self.position_tests = (
            [ufl.as_vector([of[name] for name in CORNERS[i : i + 2]]) for i in (0, 2, 4)]
            for of in (self.values, self.rates, self.tests)
        )
        xi, eta = ufl.SpatialCoordinate(s.domain)
        self.shares, self.chord = [1 - xi - eta, xi, eta], self.corners[2] - self.corners[1]
        self.bulge, bulge_rate = 4 * self.values[BULGE], 4 * self.rates[BULGE]
        bends = self.data.bends[: 3 if any(map(has_layers, equations.boundaries)) else 1]
        sides = list(zip(bends, _sides(self.corners), _sides(self.velocities), strict=False))
        rises = [bend * self.bulge * _right(side) for bend, side, _ in sides]
        rates = [bend * _right(bulge_rate * side + self.bulge * rate) for bend, side, rate in sides]
        self.X = X = _Map(self.corners, rises, self.shares)
        self.w = w = _Map(self.velocities, rates, self.shares)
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
        """Return the residuals of a patch's mass and of its mass balance.

        Both unknowns are amounts per cell. The reference cell's area is 1/2.
        """
        mass, mass_balance, inside = patch_mass(name), layout.mass_balance(name), self.interior
        constraint = (2 * self.values[mass] - self.J * inside.variables[name]) * self.tests[mass]
        defect = (2 * self.rates[mass] - inside.content_rates[name]) * self.tests[
            patch_vertex(name)
        ]
        return constraint + defect + 2 * self.rates[mass_balance] * self.tests[mass_balance]

    def springs(self) -> Expr:
        """Return the spring forces that move inner vertices and slide boundary vertices along."""
        w, data, freed = self.velocities, self.data, []
        for corner, position_test in enumerate(self.position_tests):
            xx, xy, yy = data.freedoms[3 * corner : 3 * corner + 3]
            freed.append(ufl.as_matrix([[xx, xy], [xy, yy]]) * position_test)
        total = data.tangential_penalty[0] * ufl.dot(w[1], freed[1])
        for stiffness, (a, b) in zip(data.springs, ((1, 2), (0, 2), (0, 1)), strict=True):
            total += stiffness * ufl.dot(w[a] - w[b], freed[a] - freed[b])
        # An inverted cell makes the square root NaN, so that the step is retried with a shorter
        # length.
        area = _cross(self.corners[1] - self.corners[0], self.chord)
        return total + 1e-100 * ufl.sqrt(area) * self.position_tests[0][0]

    def guide(self, end: int, point: Expr) -> Expr:
        x, y, k = self.data.guides[3 * end : 3 * end + 3]
        return ufl.as_vector([x, y]) + k * point

    def _guide_angles(self) -> list[Expr]:
        """Return the angle from the chord to the guide direction, at each end of the arc."""
        guides = [self.guide(end, self.corners[end + 1]) for end in range(2)]
        return [ufl.atan2(_cross(self.chord, g), ufl.dot(self.chord, g)) for g in guides]

    def _end_tests(self) -> list[Expr]:
        normals = (ufl.as_vector(self.data.normals[i : i + 2]) for i in (0, 2))
        return [
            ufl.dot(n, position_test)
            for n, position_test in zip(normals, self.position_tests[1:], strict=True)
        ]

    def kinks(self, speed: Expr) -> Expr:
        """Return the terms that damp the kinks between arcs, which grow as vertices slide.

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
        for name, angle, change, rate in zip(
            KINKS, angles, changes, self.data.damping, strict=True
        ):
            kink = self.values[name]
            total += (kink / 2 - angle) * self.tests[name] + rate * speed * length * kink * change
        return total / math.sqrt(2)

    def curvature(self, test: Expr, length: Expr) -> Expr:
        """Return the curvature H times a test function, with H ds = d(angle) integrated by parts.

        Kinks count in full, so a closed front turns through exactly 2 pi, and one that ends on a
        wall is pulled square to it.
        """
        (start, end), s = self._guide_angles(), self.shares[2]
        angle = ufl.atan(self.bulge * (2 * s - 1)) - (start + (end - start) * s)
        return ((end - start) * test - angle * (test.dx(1) - test.dx(0))) / length

    def edge(self) -> terms.Edge:
        """Return the arc's quantities for the boundary terms.

        At a corner, its equation of motion is tested separately from its neighbour's.
        """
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
    """Return the symbols, the coefficient that holds CellData, and the weak form.

    The facets of the arcs are tagged by their kind.
    """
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
    form += cell.kinks(abs(edge.speed) if equations.front.follows_gradient else 1) * ds(
        FRONT, degree=0
    )
    sliding = edge.weight * ufl.dot(cell.w.point, cell.guide(0, cell.X.point)) * edge.motion_test
    side = Interface("side", tuple(map(Neumann, equations.names)))
    walls = {(WALL, SIDE): side} if equations.back.is_inert else {WALL: equations.back, SIDE: side}
    for tag, wall in walls.items():
        form += (terms.boundary_terms(edge, wall, species, mass_balances) + sliding) * ds(tag)
    return s, data, form
