"""A manufactured solution with no symmetry: a colony that grows as it glides across the plane.

Behind a circle whose centre and radius change at constant rates, the density is
U = U0 exp(p X + q Y - s t). Its gradient is U (p, q), so the source and the flux through the front
that make it a solution are short enough to derive here by hand.
"""

import numpy as np
import pytest
from each_mesh import solve_on

import freefront as ff

PARAMETERS = {
    **{"U0": 400, "p": 0.012, "q": -0.02, "s": 0.15},  # the density
    **{"a": 3, "b": 5, "R0": 40, "c": 4},  # the centre is (a t, b t), and the radius R0 + c t
    **{"D0": 100, "D1": 0.2, "w": 0.1},  # D = D0 + D1 u, and the drift is w x
}
END = 2


def gliding(shape, tolerance):
    """In a disc, x is the radius and the drift is radial. In a region they are Cartesian."""
    polar = shape == "disc"
    X, Y = ("x*cos(theta)", "x*sin(theta)") if polar else ("x", "y")
    U = f"U0*exp(p*{X} + q*{Y} - s*t)"
    along_x, along_y = f"({X} - a*t)", f"({Y} - b*t)"  # the normal, times the radius
    V = f"(c + (a*{along_x} + b*{along_y})/(R0 + c*t))"
    drift_out = f"w*({X}*{along_x} + {Y}*{along_y})" if polar else f"w*x*{along_x}"
    spreading = f"w*(2 + p*{X} + q*{Y})" if polar else "w*(1 + p*x)"  # div(drift U) / U
    slope = f"(p*{along_x} + q*{along_y})"
    domain = {"front": "R0"} if polar else {"colonies": [{"radius": "R0"}]}
    return ff.Case(
        parameters=PARAMETERS,
        model=ff.Model(
            diffusivity="D0 + D1*u",
            drift="w*x",
            reaction=f"{U}*({spreading} - s - (p^2 + q^2)*(D0 + 2*D1*u)) + 0.3*({U} - u)",
        ),
        front=ff.Front(
            velocity=f"{V} + 0.01*(u - {U}) + 30/(R0 + c*t)",
            surface_tension=30,
            flux=f"u*({V} + ((D0 + D1*u)*{slope} - {drift_out})/(R0 + c*t))",
        ),
        domain=ff.Domain(shape=shape, **domain),
        initial=ff.Initial(density=U),
        time=ff.Time(end=END, save=[]),
        solver=ff.Solver(tolerance=tolerance),
    )


def errors(result):
    """Return the root mean squares of the relative errors in the density and in the radius."""
    U0, p, q, s, a, b, R0, c = list(PARAMETERS.values())[:8]
    field, outline = result.fields[-1], result.outlines[-1]
    exact = U0 * np.exp(field.points[..., :2] @ (p, q) - s * END)
    radii = np.hypot(outline.x - a * END, outline.y - b * END)
    misses = field.density / exact - 1, radii / (R0 + c * END) - 1
    return [np.sqrt(np.mean(miss**2)) for miss in misses]


def test_on_triangles_the_error_falls_with_the_tolerance_and_stays_within_it():
    """The mesh follows from the tolerance, so that is what is refined."""
    tolerances = np.array([1e-3, 1e-4, 1e-5])
    found = np.array([errors(solve_on("triangles", gliding("region", t))) for t in tolerances])
    assert (found < 2 * tolerances[:, None]).all()
    assert (np.diff(found, axis=0) < 0).all()


@pytest.mark.parametrize("mesh", ["spines", "triangles"])
def test_laws_in_the_radius_and_the_angle(mesh):
    assert max(errors(solve_on(mesh, gliding("disc", 1e-4)))) < 2e-4
