"""Orders of convergence, the Jacobian, and the mass balance of the 1D scheme."""

import math
from dataclasses import replace

import numpy as np
import pytest
import ufl
from cases import SHAPES, general, linear, stefan
from each_mesh import needs_compiled_loop
from pytest import approx
from scipy.optimize import brentq

import freefront as ff
from freefront.fem import layout
from freefront.fem.control.tolerance import UNCONTROLLED
from freefront.fem.interval import integrals
from freefront.fem.interval.geometry import Interval
from freefront.fem.interval.integrals import ModelForms, compiled_forms
from freefront.fem.interval.kernels import fastest_system
from freefront.fem.interval.mesh import DEGREE
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import first_mesh
from freefront.fem.physics import terms
from freefront.fem.solve.stepper import Stepper
from freefront.meshes.axis.adaptation import adapted, graded, smooth_pieces
from freefront.meshes.axis.axis import Axis
from freefront.meshes.axis.element import element

START, END = 3.0, 1.0


def manufactured(x, L, exp=np.exp):
    """Has density 1/L at the front, and meets the Robin condition for f = u/2 + 1."""
    return exp((1 + 0.5 / L) * (L * L - x * x) / (2 * L)) / L


def exact_front(time):
    return brentq(
        lambda L: L - START - math.log((L + 0.5) / (START + 0.5)) / 2 - time, 1, 9, xtol=1e-15
    )


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(integrals, "compiled_forms", compiled_forms.__wrapped__)


@pytest.fixture
def forced(monkeypatch, uncached):
    """Compiles the product's form with the source that makes `manufactured` its solution."""
    reaction = terms.reaction

    def compile_(dimension, degree):
        def with_source(s, species):
            rho = 1 - ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(s.volume))[0]
            x, L = ufl.variable(1 * s.variables["x"]), ufl.variable(s.variables["x"] / rho)
            u = manufactured(x, L, ufl.exp)
            laplacian = ufl.diff(ufl.diff(u, x), x) + (dimension - 1) * ufl.diff(u, x) / x
            source = ufl.diff(u, L) * (1 + 0.5 / L) - laplacian - u * (1 - u)
            return reaction(s, species) + s.volume * ufl.algorithms.expand_derivatives(source)

        monkeypatch.setattr(terms, "reaction", with_source)
        return ModelForms.of_equations(linear().problem.equations, dimension, degree)

    return compile_


def manufactured_error(compiled, dimension, mesh, times=None, order=5):
    problem = linear(front=START, shape=SHAPES[dimension - 1]).problem
    frame = replace(first_mesh(problem), edges=[mesh.edges], degree=mesh.degree)
    start = IntervalSolution.projected(
        0, frame, lambda name, piece, d: manufactured(START * (1 - d), START), lambda _: mesh.edges
    )
    options = {"ts_bdf_order": str(order)}
    if times is not None:
        options["ts_adapt_type"] = "none"
    allowed = np.full_like(start.x, 2e-13)
    allowed[frame.layout[layout.mass_balance("u")]] = UNCONTROLLED
    stepper = Stepper(fastest_system(compiled, frame), start.x, 0, 1e-7, allowed, options)
    for time in [END] if times is None else times:
        if times is not None:
            stepper._ts.setTimeStep(END)  # so that it goes there in one step
        while stepper.time < time:
            stepper.step(time)
    found, L = start.with_values(END, stepper.x, stepper.rate), exact_front(END)
    depths = np.linspace(0, 1, 501)
    error = found.density_at("u", 0, depths) - manufactured(L * (1 - depths), L)
    return math.sqrt(np.mean(error**2)) + abs(found.ends[0] - L)


def orders(errors, counts):
    return -np.diff(np.log(errors)) / np.diff(np.log(counts))


@pytest.mark.parametrize(
    ("dimension", "degree", "cells", "finest"),
    [(1, 2, (16, 32, 64), 1e-6), (1, DEGREE, (2, 3, 4), 1e-10), (3, 4, (4, 8, 16), 1e-8)],
)
def test_order_in_space_is_one_more_than_the_degree(forced, dimension, degree, cells, finest):
    compiled = forced(dimension, degree)
    meshes = [Axis(np.linspace(0, 1, count + 1), degree) for count in cells]
    errors = [manufactured_error(compiled, dimension, mesh) for mesh in meshes]
    assert orders(errors, cells) == approx(degree + 1, rel=0.1)
    assert errors[-1] < finest


@pytest.mark.parametrize(("order", "finest"), [(3, 1e-6), (5, 1e-9)])
def test_order_in_time(forced, order, finest):
    compiled, mesh = forced(1, DEGREE), Axis(np.linspace(0, 1, 9), DEGREE)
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
        *map(general, ("two_fronts_in_a_stream", "chemotaxis", "resident_competitor")),
    ],
    ids=["planar", "nonlinear hole", "stefan", "two fronts", "taxis", "both sides"],
)
def test_the_jacobian_matches_differences(case):
    problem, random = case.problem, np.random.default_rng(1)
    frame = first_mesh(problem)
    frame = replace(frame, edges=[np.array([0, 0.2, 0.5, 1])] * len(frame.edges))
    part = ModelForms.of_equations(problem.equations, problem.region.dimension, DEGREE)
    assembled = fastest_system(part, frame)
    x, rate = random.uniform(0.5, 1, (2, frame.layout.size))
    shift = 3.0

    def residual(change):
        arrays = x + change, rate + shift * change, np.empty_like(x)
        assembled.residual(0, *arrays)
        return arrays[-1]

    steps = 1e-6 * np.eye(len(x))
    differences = np.transpose([(residual(step) - residual(-step)) / 2e-6 for step in steps])
    assembled.jacobian(0, x, rate, 1.0, shift)
    # L is coupled to every density.
    inner = frame.places(problem.equations.names[0], frame.front)[1:-1]
    assert differences[inner, frame.moving[1][0]].all()
    assert assembled.matrix[:, :] == approx(differences, abs=1e-8 * abs(differences).max())


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("alpha", "beta", "wall"), [(0.5, 1, 0), (-0.1, -0.2, 0), (0.5, 0.3, 60), (-2, 0, 5)]
)
def test_mass_is_constant_through_every_adaptation(shape, alpha, beta, wall, monkeypatch):
    transfers, transfer = [], IntervalSolution.seen_from
    monkeypatch.setattr(
        IntervalSolution, "seen_from", lambda *given: transfers.append(1) or transfer(*given)
    )
    case = linear(alpha, beta, shape=shape, domain__wall=wall, model__reaction=0, end=100)
    history = ff.solve(case).history
    assert transfers and abs(history.position[-1] - 25) > 1
    assert history.mass == approx(history.mass[0], rel=1e-12)


@needs_compiled_loop
@pytest.mark.parametrize("shape", SHAPES)
def test_bdf_keeps_its_past_steps_on_a_new_mesh(shape, steps, monkeypatch):
    case = linear(-0.5, 3, shape=shape, model__diffusivity="2 + u", model__growth_rate=0.7, end=40)
    carried, quick = ff.solve(case), steps()
    monkeypatch.setattr(Interval, "history_transfer", lambda *_: None)
    restarted = ff.solve(case)
    assert quick < 0.95 * (steps() - quick)
    assert carried.final.mass == approx(restarted.final.mass, rel=1e-7)
    assert carried.history.mass_error.max() < 1e-13


def test_the_mass_error_shows_a_leak(monkeypatch, uncached):
    robin = terms.robin_boundary
    monkeypatch.setattr(terms, "robin_boundary", lambda at: 1.01 * robin(at))
    assert ff.solve(linear()).final.mass_error > 1e-4


def test_transfer_keeps_mass_and_the_digits_of_a_far_tail():
    def weight(depths):
        return (2 - depths) ** 2

    old, new = (Axis(np.linspace(0, 1, n) ** 1.1, DEGREE, weight=weight) for n in (200, 257))
    values = np.exp(-200 * old.nodes)
    points, projection = new.projection(old.edges)
    moved = new.projected(lambda at: old.values_at(values, at), old.edges)
    assert moved == approx(projection @ (old.evaluation(points) @ values), rel=1e-11, abs=0)
    assert new.node_weights @ moved == approx(old.node_weights @ values, rel=1e-14)
    assert moved == approx(np.exp(-200 * new.nodes), rel=1e-8, abs=0)


def test_adaptation_finds_an_inner_layer():
    mesh = Axis(graded(0.01), DEGREE)
    for _ in range(12):
        values = np.tanh(1000 * (mesh.nodes - 0.6))
        excess = element(DEGREE).roughness(values[mesh.cell_nodes]) / 1e-7
        mesh = adapted(mesh, excess)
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
