"""The weak form on a fixed reference mesh, for channel, disc and ball and both front conditions.

A point at depth s behind the front r = L(xi, t) lies at r = L + s (wall - L), where r is x or the
radius and xi runs along the front. With the mesh velocity w and the flux q across the front,

    d/dt (u, v) + (D grad u + u w, grad v) + (q, v)_front = (R, v).

The volume element is a fixed weight times a `stretch` that depends on L, and the unknown is
m = stretch u. The mass is then linear in the unknowns, so every step conserves it to round-off.
"""

import math
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from freefront.fem.laws import Laws
from freefront.fem.weak_form import WeakForm, with_jacobian
from freefront.meshes.spine_space import coordinate_element, spine_element
from freefront.model.problem import Region

POSITION, LEDGER, SLOPE = range(3)
"""The fields on the front: L, the mass gained behind it, and at a Stefan front -du/dn."""
FRONT = 1
"""The tag of the facets at the front."""
_SLACK = 0.01  # of the front cell's thickness; see stefan_front


def front_fields(laws: Laws) -> int:
    return 3 if laws.stefan else 2


class Shape(NamedTuple):
    """The map from the reference mesh, on numbers, arrays or UFL. Flags are 0 or 1."""

    wall: Any
    outward: Any
    round: Any
    centred: Any
    """Whether the spines meet at the centre."""
    dimension: int

    @classmethod
    def of(cls, region: Region) -> "Shape":
        centred = region.round and region.wall == 0
        return cls(region.wall, region.outward, 1.0 * region.round, 1.0 * centred, region.dimension)

    def place(self, L: Any, depth: Any) -> Any:
        return L + depth * (self.wall - L)

    def gap(self, L: Any) -> Any:
        return self.outward * (L - self.wall)

    def spread(self, r: Any) -> Any:
        """The distance that a unit step along the front covers at r."""
        return 1 - self.round + self.round * r

    def stretch(self, L: Any, depth: Any) -> Any:
        """The volume element, less the fixed factor that vanishes at the centre."""
        spread = self.spread(self.place(L, (1 - self.centred) * depth))
        return self.gap(L) * math.prod([spread] * (self.dimension - 1))


class Symbols:
    """The model's quantities in terms of the unknowns."""

    def __init__(self, laws: Laws, dimension: int, degree: int) -> None:
        self.laws = laws
        self.domain = ufl.Mesh(coordinate_element(dimension))
        element = spine_element(dimension, degree, front_fields(laws))
        self.space = ufl.FunctionSpace(self.domain, element)
        self.unknowns, self.rates = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self.numbers = ufl.Constant(self.domain, shape=(laws.size,))
        self.frame = ufl.Constant(self.domain, shape=(4,))
        shape = Shape(self.frame[0], self.frame[1], self.frame[2], self.frame[3], dimension)

        m, self.L, _, *self.slope = ufl.split(self.unknowns)
        self.m_t, self.L_t, self.ledger_t, *_ = ufl.split(self.rates)
        self.depth, *xi = ufl.SpatialCoordinate(self.domain)
        self.shape, self.gap = shape, shape.gap(self.L)
        self.metric = [1, ufl.sin(xi[0])][: dimension - 1]
        self.arc = self.metric[-1]  # the element of area of a flat or unit front
        self.weight = self.arc * math.prod([1 - shape.centred * self.depth] * (dimension - 1))
        self.spread = shape.spread(shape.place(self.L, self.depth))
        self.stretch = shape.stretch(self.L, self.depth)
        self.volume = self.weight * self.stretch
        self.u = m / self.stretch
        self.D = laws.diffusivity(self.u, self.numbers)

        self.normal = ufl.as_vector([shape.outward, *(-shape.outward * self.along(self.L))])
        self.slant = ufl.sqrt(ufl.dot(self.normal, self.normal))
        self.normal /= self.slant
        self.shadow = self.volume / self.gap  # the front's area, were it square to the spine
        self.V = shape.outward * self.L_t / self.slant

    def along(self, f: Expr) -> Expr:
        """The gradient along the front at a fixed depth."""
        return ufl.as_vector([f.dx(1 + i) / h for i, h in enumerate(self.metric)]) / self.spread

    def grad(self, f: Expr) -> Expr:
        """The gradient in space: its component along the spine, then those across it."""
        f_r = f.dx(0) / (self.shape.wall - self.L)
        return ufl.as_vector([f_r, *(self.along(f) - f_r * (1 - self.depth) * self.along(self.L))])


def storage(s: Symbols, v: Expr) -> Expr:
    """d/dt (u, v)"""
    return s.weight * s.m_t * v


def diffusion(s: Symbols, v: Expr) -> Expr:
    """(D grad u, grad v)"""
    return s.volume * s.D * ufl.dot(s.grad(s.u), s.grad(v))


def advection(s: Symbols, v: Expr) -> Expr:
    """(u w, grad v): the mesh moves through the population, along the spines."""
    return s.volume * s.u * (1 - s.depth) * s.L_t * s.grad(v)[0]


def reaction(s: Symbols, v: Expr) -> Expr:
    """(R, v)"""
    return s.volume * s.laws.reaction(s.u, s.numbers) * v


def curvature(s: Symbols, psi: Expr) -> Expr:
    """K psi, by parts. It leaves the front square to a channel's sides."""
    slope = s.along(s.L)
    widening = s.shape.round * (s.shape.dimension - 1) / s.spread
    turning = s.along(psi) - s.shape.round * psi * slope / s.spread
    return s.shape.outward * (widening * s.slant * psi + ufl.dot(slope, turning) / s.slant)


def mass_conserving_front(s: Symbols, motion: Expr) -> Expr:
    """V = f(u) - gamma K, and nothing crosses."""
    gamma = s.laws.surface_tension(s.numbers)
    return (s.V - s.laws.velocity(s.u, s.numbers)) * motion + gamma * curvature(s, motion)


def stefan_front(s: Symbols, v: Expr, motion: Expr, held: Expr) -> Expr:
    """V = -kappa du/dn and u = u_f - gamma K, with q = -D du/dn - u V tested by `v`.

    As in Nitsche's method, u may miss its value in proportion as the unknown slope misses the
    true one. The exact solution still satisfies this, and initial data that do not can relax.
    The flux takes the value that u should have, or relaxing would itself move the front too far.
    """
    (slope,), laws = s.slope, s.laws
    slack = _SLACK * s.gap * ufl.Jacobian(s.domain)[0, 0] / s.slant
    u = s.u - slack * (slope + ufl.dot(s.grad(s.u), s.normal))
    return (
        s.slant * (laws.diffusivity(u, s.numbers) * slope - u * s.V) * v
        + (s.V - laws.kappa(s.numbers) * slope) * motion
        + (laws.front_density(s.numbers) - u) * held
        - laws.surface_tension(s.numbers) * curvature(s, held)
    )


def weak_form(laws: Laws, dimension: int, degree: int) -> WeakForm[Symbols]:
    s = Symbols(laws, dimension, degree)
    v, motion, ledger, *held = ufl.TestFunctions(s.space)
    dx = ufl.dx(s.domain, degree=2 * degree + 1)
    front = ufl.ds(FRONT, domain=s.domain, degree=2 * degree + 1)

    bulk = storage(s, v) + diffusion(s, v) + advection(s, v) - reaction(s, v + ledger)
    if laws.stefan:
        edge = stefan_front(s, v + ledger, motion, *held)
    else:
        edge = mass_conserving_front(s, motion)
    residual = bulk * dx + (s.shadow * edge + s.arc * s.ledger_t * ledger) * front
    return with_jacobian(s, residual)
