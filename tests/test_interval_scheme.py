"""Orders of convergence, the Jacobian, and the mass balance of the 1D scheme."""

import math

import numpy as np
import pytest
import ufl
from cases import SHAPES, linear, stefan
from pytest import approx
from scipy.optimize import brentq

import freefront as ff
from freefront.fem.interval import forms, solver
from freefront.fem.interval.solution import DEGREE, MOVED, NODES, Frame, Moment
from freefront.fem.interval.system import IntervalSystem, compiled_forms
from freefront.fem.laws import separate
from freefront.fem.stepper import Stepper
from freefront.meshes.interval import IntervalMesh
from freefront.meshes.interval_adaptation import adapted, graded, smooth_pieces

START, END = 3.0, 1.0


def manufactured(x, L, exp=np.exp):
    """Has density 1/L at the front, and meets the Robin condition for f = u/2 + 1."""
    return exp((1 + 0.5 / L) * (L * L - x * x) / (2 * L)) / L


def exact_front(time):
    return brentq(
        lambda L: L - START - math.log((L + 0.5) / (START + 0.5)) / 2 - time, 1, 9, xtol=1e-15
    )


@pytest.fixture
def forced(monkeypatch):
    """Compiles the product's form with the source that makes `manufactured` its solution."""
    reaction = forms.reaction

    def compile_(dimension, degree):
        def with_source(s, v):
            x, L = ufl.variable(1 * s.x), ufl.variable(1 * s.L)
            u = manufactured(x, L, ufl.exp)
            laplacian = ufl.diff(ufl.diff(u, x), x) + (dimension - 1) * ufl.diff(u, x) / x
            source = ufl.diff(u, L) * (1 + 0.5 / L) - laplacian - u * (1 - u)
            return reaction(s, v) + s.g * ufl.algorithms.expand_derivatives(source) * v

        monkeypatch.setattr(forms, "reaction", with_source)
        laws, numbers = separate(linear().problem.equations)
        return compiled_forms.__wrapped__(laws, dimension, degree), numbers

    return compile_


def manufactured_error(compiled, dimension, mesh, times=None, order=5):
    frame = Frame(mesh, START, START, dimension)
    u = mesh.project(
        lambda d: manufactured(START * (1 - d), START), mesh.edges, frame.volume_element
    )
    x = Moment.at_rest(0, frame, u, 0).x
    options = solver.OPTIONS | {"ts_bdf_order": str(order)}
    if times is not None:
        options["ts_adapt_type"] = "none"
    allowed = np.append(np.full_like(u, 2e-13), [1, 2e-13, 1])
    stepper = Stepper(
        IntervalSystem(compiled[0], frame, compiled[1], 0), x, 0, 1e-7, allowed, options
    )
    for time in [END] if times is None else times:
        if times is not None:
            stepper._ts.setTimeStep(END)  # so that it goes there in one step
        while stepper.time < time:
            stepper.step(time)
    found, L = Moment(END, frame, stepper.x, stepper.rate, 0), exact_front(END)
    depths = np.linspace(0, 1, 501)
    error = found.density_at(depths) - manufactured(L * (1 - depths), L)
    return math.sqrt(np.mean(error**2)) + abs(found.position - L)


def orders(errors, counts):
    return -np.diff(np.log(errors)) / np.diff(np.log(counts))


@pytest.mark.parametrize(
    ("dimension", "degree", "cells", "finest"),
    [(1, 2, (16, 32, 64), 1e-6), (1, DEGREE, (2, 3, 4), 1e-10), (3, 4, (4, 8, 16), 1e-8)],
)
def test_order_in_space_is_one_more_than_the_degree(forced, dimension, degree, cells, finest):
    compiled = forced(dimension, degree)
    meshes = [IntervalMesh(np.linspace(0, 1, count + 1), degree) for count in cells]
    errors = [manufactured_error(compiled, dimension, mesh) for mesh in meshes]
    assert orders(errors, cells) == approx(degree + 1, rel=0.1)
    assert errors[-1] < finest


@pytest.mark.parametrize(("order", "finest"), [(3, 1e-6), (5, 1e-9)])
def test_order_in_time(forced, order, finest):
    compiled, mesh = forced(1, DEGREE), IntervalMesh(np.linspace(0, 1, 9), DEGREE)
    # Steps are graded, as the controller grades them, since BDF starts at first order.
    counts = (60, 120, 240)
    grids = [END * np.linspace(0, 1, steps + 1)[1:] ** 3 for steps in counts]
    errors = [manufactured_error(compiled, 1, mesh, times, order) for times in grids]
    assert orders(errors, counts).min() > order - 0.2
    assert orders(errors, counts)[-1] < order + 0.7
    assert errors[-1] < finest


@pytest.mark.parametrize(
    "case",
    [
        linear(),
        linear(
            shape="spherical",
            front=2,
            domain__wall=5,
            front__surface_tension=0.3,
            front__velocity="tanh(u) + sqrt(u)",
            model__diffusivity="1 + u^2",
        ),
        stefan(0.7, 0.2, shape="circular", front=4, front__surface_tension=0.1),
    ],
    ids=["planar", "nonlinear hole", "stefan"],
)
def test_the_jacobian_matches_differences(case):
    region, random = case.problem.region, np.random.default_rng(1)
    laws, numbers = separate(case.problem.equations)
    mesh = IntervalMesh(np.array([0, 0.2, 0.5, 1]), DEGREE)
    frame = Frame(mesh, region.front, region.front - region.wall, region.dimension)
    system = IntervalSystem(compiled_forms(laws, region.dimension, DEGREE), frame, numbers, 1)
    x, rate = random.uniform(0.5, 1, (2, len(mesh.nodes) + 3))
    shift = 3.0

    def residual(change):
        system.residual(x + change, rate + shift * change, out := np.empty_like(x))
        return out

    steps = 1e-6 * np.eye(len(x))
    differences = np.transpose([(residual(step) - residual(-step)) / 2e-6 for step in steps])
    system.jacobian(x, rate, shift)
    assert differences[NODES, MOVED].all()  # L is coupled to every density
    assert system.matrix[:, :] == approx(differences, abs=1e-8 * abs(differences).max())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("alpha", "beta", "wall"), [(0.5, 1, 0), (-0.1, -0.2, 0), (0.5, 0.3, 60), (-2, 0, 5)]
)
def test_mass_is_constant_through_every_adaptation(shape, alpha, beta, wall, monkeypatch):
    transfers, transfer = [], Moment.on
    monkeypatch.setattr(Moment, "on", lambda *given: transfers.append(1) or transfer(*given))
    case = linear(alpha, beta, shape=shape, domain__wall=wall, model__reaction=0, end=100)
    history = ff.solve(case).history
    assert transfers and abs(history.position[-1] - 25) > 1
    assert history.mass == approx(history.mass[0], rel=1e-12)


def test_the_mass_error_shows_a_leak(monkeypatch):
    robin = forms.robin_boundary
    monkeypatch.setattr(forms, "robin_boundary", lambda s, v: 1.01 * robin(s, v))
    monkeypatch.setattr(solver, "compiled_forms", compiled_forms.__wrapped__)
    assert ff.solve(linear()).final.mass_error > 1e-4


def test_transfer_keeps_mass_and_the_digits_of_a_far_tail():
    old, new = (IntervalMesh(np.linspace(0, 1, n) ** 1.1, DEGREE) for n in (200, 257))
    values = np.exp(-200 * old.nodes)

    def weight(depths):
        return (2 - depths) ** 2

    moved = new.project(lambda depths: old.evaluate(values, depths), old.edges, weight)
    mass = old.integration_weights(weight) @ values
    assert new.integration_weights(weight) @ moved == approx(mass, rel=1e-14)
    assert moved == approx(np.exp(-200 * new.nodes), rel=1e-8, abs=0)


def test_adaptation_finds_an_inner_layer():
    mesh = IntervalMesh(graded(0.01), DEGREE)
    for _ in range(12):
        excess = mesh.roughness(np.tanh(1000 * (mesh.nodes - 0.6))) / 1e-7
        mesh = IntervalMesh(adapted(mesh, excess), DEGREE)
    assert excess.max() < 1 and mesh.cells < 80
    assert mesh.edges[mesh.widths.argmin()] == approx(0.6, abs=3e-3)


def test_a_jump_in_initial_data_is_located():
    breaks = smooth_pieces(lambda depths: 1.0 * (depths < 1 / 3), np.array([]))
    assert abs(breaks - 1 / 3).min() < 1e-12


def test_new_numbers_compile_nothing():
    ff.solve(linear(end=1))
    misses = compiled_forms.cache_info().misses
    ff.solve(linear(0, -0.25, end=1, model__growth_rate=3, model__diffusivity=7))
    assert compiled_forms.cache_info().misses == misses
