"""The weak form on the fixed interval, for every 1D shape and front condition.

With x = wall + rho (L - wall) and the volume element g = |L - wall| x^(d-1),

    d/dt (g U, v) - (g' U, v) - (g (rho L'/L) U_rho, v) + (g D U_x, v_x) + Robin = (g R, v).

The unknown is m = g U / g0, where g0 is g when the mesh was made. The mass (m, g0) is then linear
in the unknowns, so every time step conserves it to round-off.
"""

import basix.ufl
import ufl
from ufl.core.expr import Expr

from freefront.fem.laws import Laws
from freefront.fem.weak_form import WeakForm, with_jacobian

SCALARS = 3
"""Unknowns beside m: the mass lost across the front, how far it has moved, and the mass grown."""
NEGLIGIBLE = 1e-250
"""A density below this does not grow. Underflow would otherwise seed false colonies."""
FRONT = 1
"""The tag of the facet at the front."""


def mixed_element(degree: int) -> ufl.AbstractFiniteElement:
    """m, then the scalars. Every cell has a copy of each scalar, and assembly joins the copies."""
    variant = basix.LagrangeVariant.gll_warped
    density = basix.ufl.element("Lagrange", "interval", degree, lagrange_variant=variant)
    return basix.ufl.mixed_element([density, *[basix.ufl.element("DG", "interval", 0)] * SCALARS])


class Symbols:
    """The paper's quantities in terms of the unknowns."""

    def __init__(self, laws: Laws, dimension: int, degree: int) -> None:
        self.laws = laws
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        self.space = ufl.FunctionSpace(self.domain, mixed_element(degree))
        self.unknowns, self.rates = ufl.Coefficient(self.space), ufl.Coefficient(self.space)
        self.numbers = ufl.Constant(self.domain, shape=(laws.size,))
        self.frame = ufl.Constant(self.domain, shape=(4,))
        L0, length0, self.outward, self.seed_growth = self.frame

        m, _, moved, _ = ufl.split(self.unknowns)
        self.m_t, self.lost_t, self.L_t, self.grown_t = ufl.split(self.rates)
        depth = ufl.SpatialCoordinate(self.domain)[0]
        moved = ufl.variable(moved)
        self.rho = 1 - depth
        self.L, self.length = L0 + moved, length0 + moved  # length is L - wall, with its sign
        self.x = self.L - depth * self.length

        def area(x: Expr) -> Expr:
            return (1, x, x * x)[dimension - 1]

        self.g0 = self.outward * length0 * area(L0 - depth * length0)
        self.g = self.outward * self.length * area(self.x)
        self.g_t = ufl.diff(self.g, moved) * self.L_t
        self.front_area = area(self.L)
        self.curvature = self.outward * (dimension - 1) / self.L if dimension > 1 else 0
        self.U = m * (self.g0 / self.g)
        self.V = self.outward * self.L_t
        self.D = laws.diffusivity(self.U, self.numbers)


def d_rho(f: Expr) -> Expr:
    return -f.dx(0)


def storage(s: Symbols, v: Expr) -> Expr:
    """d/dt (g U) v"""
    return s.g0 * s.m_t * v


def dilution(s: Symbols, v: Expr) -> Expr:
    """-g' U v: the part of the storage that is only the region stretching."""
    return -s.g_t * s.U * v


def advection(s: Symbols, v: Expr) -> Expr:
    """-(rho L'/L) U_rho v: a fixed rho moves through the population."""
    return -s.g * (s.rho * s.L_t / s.length) * d_rho(s.U) * v


def diffusion(s: Symbols, v: Expr) -> Expr:
    """D U_rho v_rho / L^2"""
    return s.g * s.D / (s.length * s.length) * d_rho(s.U) * d_rho(v)


def reaction(s: Symbols, v: Expr) -> Expr:
    """R(U) v"""
    seed = ufl.conditional(ufl.lt(abs(s.U), NEGLIGIBLE), s.seed_growth * s.U, 0)
    return s.g * (s.laws.reaction(s.U, s.numbers) - seed) * v


def robin_boundary(s: Symbols, v: Expr) -> Expr:
    """-D du/dn v = U V v, the mass-conserving condition, plus what crosses a Stefan front."""
    return (s.front_area * s.U * s.V + s.lost_t) * v


def mass_conserving_front(s: Symbols, motion: Expr, loss: Expr) -> Expr:
    """V = f(U) - gamma K, and nothing crosses."""
    gamma = s.laws.surface_tension(s.numbers)
    return (s.V - s.laws.velocity(s.U, s.numbers) + gamma * s.curvature) * motion + s.lost_t * loss


def stefan_front(s: Symbols, motion: Expr, loss: Expr) -> Expr:
    """V = -kappa du/dn, with the flux that the weak form needs to hold U = u_f - gamma K."""
    held = s.laws.front_density(s.numbers) - s.laws.surface_tension(s.numbers) * s.curvature
    flux = held * s.V + s.lost_t / s.front_area
    D = s.laws.diffusivity(held, s.numbers)
    return (s.V - s.laws.kappa(s.numbers) * flux / D) * motion + (s.U - held) * loss


def weak_form(laws: Laws, dimension: int, degree: int) -> WeakForm[Symbols]:
    s = Symbols(laws, dimension, degree)
    v, loss, motion, growth = ufl.TestFunctions(s.space)
    dx = ufl.dx(s.domain, degree=2 * degree + 3)
    front = ufl.ds(FRONT, domain=s.domain)
    condition = stefan_front if laws.stefan else mass_conserving_front

    bulk = storage(s, v) + dilution(s, v) + advection(s, v) + diffusion(s, v) - reaction(s, v)
    residual = (bulk - reaction(s, growth)) * dx + (
        robin_boundary(s, v) + condition(s, motion, loss) + s.grown_t * growth
    ) * front
    return with_jacobian(s, residual)
