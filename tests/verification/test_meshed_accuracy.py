"""Meshed runs against 1D runs, linear theory, exact solutions and the mass balance."""

import numpy as np
import pytest
from cases import linear, stefan
from meshed_cases import channel, in_1d, lobed, radii, stefan_channel
from pytest import approx

import freefront as ff
from freefront.fem.solve.driver import Driver
from freefront.phaseplane import waves_of

pytestmark = pytest.mark.filterwarnings("ignore:This problem is ill-posed")

SYMMETRIC = {
    "channel": channel(25, width=3, end=30),
    "channel facing left": channel(-3, domain__wall=5, end=5),
    "disc from radius 5 to 37": linear(shape="disc", front=5, end=30),
    "hole": linear(shape="disc", front=10, domain__wall=20, end=7, front__surface_tension=0.2),
    "receding annulus": linear(-0.3, -0.2, shape="disc", front=12, domain__wall=2, end=8),
    "jump in the density": linear(shape="disc", front=5, density="x < 3", end=5),
    "uniform Stefan channel": stefan_channel(0.5, front=5, end=10),
    "fast Stefan disc": stefan(20, shape="disc", front=3, density=1, end=10),
    "Stefan disc with tension": stefan(
        -0.5, 0.1, shape="disc", front=10, end=5, front__surface_tension=0.1
    ),
    "fixed Stefan disc": stefan(0, 0.2, shape="disc", front=3, end=5),
    "microns and hours": linear(
        2e4,
        10,
        shape="disc",
        front=500,
        density=5e-4,
        end=48,
        front__surface_tension=50,
        model__diffusivity=1200,
        model__growth_rate=0.05,
        model__capacity=1e-3,
    ),
    "ball": linear(shape="ball", front=5, end=4, front__surface_tension=0.2),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_a_symmetric_shape_matches_its_1d_run_and_stays_symmetric(name):
    case = SYMMETRIC[name]
    result, expected = ff.solve(case), in_1d(case)
    across = case.problem.region.width or 1
    assert result.outcome == "completed"
    for time in result.saved_times[1:]:
        found, wanted = result.at(time), expected.at(time)
        assert found.position == approx(wanted.position, rel=1e-4)
        assert found.mass == approx(across * wanted.mass, rel=1e-4)
        assert (found.density, found.speed) == approx((wanted.density, wanted.speed), rel=1e-3)
    assert result.final.level_position == approx(
        expected.final.level_position, rel=1e-4, nan_ok=True
    )
    assert result.history.mass_error.max() < 1e-12
    for outline in result.outlines:
        front = radii(outline) if case.problem.region.round else outline.x
        assert np.ptp(front) < 1e-8 * abs(front).max()


def test_a_faint_tail_is_followed_when_the_front_outruns_the_population():
    case = channel(10, args=(0, 3), end=30)
    result, expected = ff.solve(case), in_1d(case)
    assert result.behaviour == expected.behaviour == "outrunning"
    assert expected.final.density < 1e-15
    assert result.final.density == approx(expected.final.density, rel=1e-2, abs=0)
    assert result.final.level_position == approx(expected.final.level_position, rel=1e-4)


def test_an_off_centre_disc_follows_the_round_one_more_closely_as_the_tolerance_falls():
    """Nothing is symmetric on this mesh, so every term of the weak form counts."""
    case = lobed(front="cos(theta) + sqrt(9 - sin(theta)^2)", end=2)
    radius = in_1d(case, domain__front=3).final.position
    errors = {}
    for tolerance in (1e-3, 1e-4, 1e-5):
        result = ff.solve(case.updated({"solver.tolerance": tolerance}))
        errors[tolerance] = abs(radii(result.outlines[-1], centre=1) / radius - 1).max()
    assert all(error < tolerance for tolerance, error in errors.items())
    assert errors[1e-5] < errors[1e-3] / 20


def test_an_off_centre_stefan_hole_follows_the_round_one():
    changes = {"domain__wall": 14, "end": 1, "density": 1, "front__surface_tension": 0.2}
    case = stefan(-0.4, 0.1, shape="disc", front="cos(theta) + sqrt(9 - sin(theta)^2)", **changes)
    radius = in_1d(case, domain__front=3).final.position
    assert radii(ff.solve(case).outlines[-1], centre=1) == approx(radius, rel=1e-4)


@pytest.mark.parametrize(
    ("direction", "centre"),
    [
        ("cos(theta)", [0, 0, 0.5]),
        pytest.param("sin(theta)*cos(phi)", [0.5, 0, 0], marks=pytest.mark.slow),
    ],
)
def test_an_off_centre_ball_follows_the_round_one(direction, centre):
    front = f"0.5*{direction} + sqrt(8.75 + 0.25*({direction})^2)"
    case = lobed(shape="ball", front=front, end=0.5, solver__tolerance=1e-3)
    solver, expected = Driver(case.problem), in_1d(case, domain__front=3).final
    while solver.time < 0.5:
        assert solver.advance(0.5) is None
    distances = np.linalg.norm(solver.snapshot().points[..., 0, :] - centre, axis=-1)
    found = solver.reading()
    assert distances == approx(expected.position, rel=1e-4)
    assert (found.mass, found.speed) == approx((expected.mass, expected.speed), rel=1e-4)
    assert found.mass_error < 1e-10


def measured_rate(case, k, height, start, half_waves=2):
    """From the outlines at `start` and at the end, as a user would find it."""
    keys = {"domain.front": f"30 + {height}*cos({k}*y)", "domain.width": f"{half_waves}*pi/{k}"}
    result = ff.solve(case.updated(keys | {"time.save": [start]}))
    assert result.outcome == "completed"
    _, first, last = result.outlines
    return np.log(np.ptp(last.x) / np.ptp(first.x)) / (last.time - first.time)


ON_WAVE = {"initial.density": None, "initial.wave": "fastest"}
# Shooting on the linearised equations, confirmed by Chebyshev collocation to 1e-11.
DISPERSION = [
    # alpha, beta, gamma, k, height, start, end, rate
    (-1.4, 1.5, 0, 1, 0.01, 4, 8, 0.054302),
    (0.5, 1, 0, 1, 0.01, 5, 15, -0.040592),
    (0.5, -1.5, 0.1, 0.5, 0.01, 5, 15, 0.011874),
    (0.5, 1, 0.1, 4, 1e-4, 1, 3, -1.643171),
    (0.5, 1, 0, 8, 1e-6, 2, 10, -0.083028),
]


@pytest.mark.parametrize(
    ("alpha", "beta", "gamma", "k", "height", "start", "end", "rate"), DISPERSION
)
def test_a_ripple_on_a_wave_has_the_linear_rate(alpha, beta, gamma, k, height, start, end, rate):
    case = channel(args=(alpha, beta), front__surface_tension=gamma, end=end).updated(ON_WAVE)
    assert measured_rate(case, k, height, start) == approx(rate, rel=0.01)


def test_a_ripple_on_uniform_density_has_the_linear_rate_once_the_wave_forms():
    rate = measured_rate(channel(end=25), k=1, height=0.01, start=15, half_waves=1)
    assert rate == approx(-0.040592, rel=0.01)


@pytest.mark.parametrize(("kappa", "gamma", "start", "end"), [(0.5, 0, 4, 10), (-0.5, 0.1, 3, 6)])
def test_a_stefan_ripple_has_the_phase_plane_rate(kappa, gamma, start, end):
    case = stefan_channel(kappa, front__surface_tension=gamma, end=end).updated(ON_WAVE)
    rate = waves_of(case.problem.equations).waves[-1].transverse_growth_rate(1)
    assert measured_rate(case, 1, 0.01, start) == approx(rate, rel=0.01)


def test_mass_is_conserved_in_a_lobed_region_as_it_grows_and_is_remeshed():
    case = lobed(density="1 + 0.2*x*cos(theta)", model__reaction=0, end=6)
    solver = Driver(case.problem)
    masses, sizes = [solver.reading().mass], set()
    while solver.time < 6:
        assert solver.advance(6) is None
        masses.append(solver.reading().mass)
        sizes.add(solver.unknowns)
    assert masses[0] == approx(np.pi * (9 + 0.4**2 / 2), rel=1e-10)  # the slope adds nothing
    assert masses == approx([masses[0]] * len(masses), rel=1e-12)
    assert len(sizes) > 1 and solver.reading().position > 9


@pytest.mark.slow
def test_a_jump_that_crosses_the_spines_at_a_slant_meets_the_tolerance():
    case = lobed(front="cos(theta) + sqrt(25 - sin(theta)^2)", end=2)
    case = case.updated({"initial.density": "x^2 - 2*x*cos(theta) + 1 < 9"})
    result, expected = (
        ff.solve(case),
        in_1d(case.updated({"initial.density": "x < 3", "domain.front": 5})),
    )
    assert radii(result.outlines[-1], centre=1) == approx(expected.final.position, rel=1e-4)
    assert result.final.mass == approx(expected.final.mass, rel=1e-4)


@pytest.mark.slow
def test_a_lobed_ball_agrees_with_a_tighter_run():
    """That run, at tolerance 3e-5, takes twelve minutes."""
    front = "4 + 0.5*sin(theta)^2*cos(2*phi) + 0.3*cos(theta)"
    result = ff.solve(lobed(shape="ball", front=front, end=5, front__surface_tension=0.1))
    final = result.final
    found = final.time, final.position, final.density, final.speed, final.mass
    assert found == approx((5, 9.2886649, 0.12638923, 1.0416421, 1576.3129), rel=1e-5)
    assert final.mass_error < 1e-12
