"""Several species are solved rightly, each on its own scale, and bad ones are refused."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from cases import FREEFRONT, GENERAL, MPIEXEC, general, linear
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erf, erfc

import freefront as ff
from freefront.fem.solve.driver import Driver
from freefront.inputs.case.files import portable, to_toml
from freefront.parallel import start_petsc


def assert_matches(result, name, **units):
    for row in GENERAL[name]["rows"]:
        found = result.at(row["time"])._asdict()
        assert {key: found[key] / units.get(key, 1) for key in row} == approx(row, rel=1e-6)


@pytest.mark.parametrize("name", ["two_phases", "chemotaxis", "resident_competitor"])
def test_reference_cases(name):
    result = ff.solve(general(name))
    assert_matches(result, name)
    assert result.history.mass_error.max() < 1e-12


@pytest.mark.parametrize(("n", "c"), [(1e-3, 1e6), (1e6, 1e-3)])
def test_densities_a_billion_times_apart_are_both_right(n, c):
    case = general(
        "chemotaxis",
        front__velocity=f"{0.8 / n / c}*n*c",
        species__n__reaction=f"n*(c/{c} - n/{n})",
        species__n__taxis__c=f"1.5/({c} + c)",
        species__n__initial=0.4 * n,
        species__c__reaction=f"{-0.4 / n}*n*c",
        species__c__initial=c,
        species__c__front_density=c,
    )
    assert_matches(ff.solve(case), "chemotaxis", mass=n, mass_c=c)


@pytest.mark.parametrize("start", [0.5, 1e-3, 0])
def test_two_phase_similarity_solution(start):
    """The front is at 2 a sqrt(t), with an error function on each side of it."""
    D, E, U, V, push, resist = 0.7, 2.3, 40.0, 0.02, 0.05, 15.0

    def imbalance(a):
        inner = U * np.exp(-(a**2) / D) / (np.sqrt(np.pi * D) * erf(a / np.sqrt(D)))
        outer = V * np.exp(-(a**2) / E) / (np.sqrt(np.pi * E) * erfc(a / np.sqrt(E)))
        return push * inner - resist * outer - a

    a = brentq(imbalance, 0.01, 3, xtol=1e-14)

    def u(x, t=start):
        return U * (1 - erf(x / (2 * np.sqrt(D * t))) / erf(a / np.sqrt(D)))

    def v(x, t=start):
        return V * (1 - erfc(x / (2 * np.sqrt(E * t))) / erfc(a / np.sqrt(E)))

    first, second = (u, v) if start else (None, V)
    case = ff.Case(
        species={
            "u": ff.Species(diffusivity=D, initial=first, front_density=0, wall_density=U),
            "v": ff.Species(diffusivity=E, initial=second, front_density=0, side="beyond"),
        },
        front=ff.Front(velocity=lambda slope_u, slope_v: -push * slope_u - resist * slope_v),
        domain=ff.Domain(front=2 * a * np.sqrt(start), far_wall=45),
        time=ff.Time(start=start, end=4, save=[1, 2]),
    )
    result = ff.solve(case)
    for time in (1, 2, 4):
        assert result.at(time).position == approx(2 * a * np.sqrt(time), rel=1e-6)
    for name, exact, size in (("u", u, U), ("v", v, V)):
        profile = result.species[name].profiles[-1]
        assert profile.density == approx(exact(profile.x, 4), abs=1e-6 * size)


def pair(first, second, **keys):
    species = {"a": ff.Species(**first), "b": ff.Species(**second)}
    return ff.Case(species=species, **{"domain": ff.Domain(front=25)} | keys)


def test_two_identical_species_that_sum_to_u_move_its_front():
    case = pair(
        {"reaction": "a*(1 - a - b)", "initial": "0.2 + 0.15*cos(x)"},
        {"reaction": "b*(1 - a - b)", "initial": "0.3 - 0.15*cos(x)"},
        front=ff.Front(velocity="0.5*(a + b) + 1"),
        time=ff.Time(end=60),
    )
    two, one = ff.solve(case), ff.solve(linear(solver__tolerance=1e-10))
    for time in one.saved_times:
        assert two.at(time).position == approx(one.at(time).position, rel=1e-7)
    assert two.final.mass + two.final.mass_b == approx(one.final.mass, rel=1e-7)


def test_two_species_that_turn_into_each_other_keep_their_total():
    case = pair(
        {"reaction": "0.3*b - 0.01*a*a", "initial": "60 + x", "diffusivity": "1 + a/100"},
        {"reaction": "0.01*a*a - 0.3*b", "initial": 0, "diffusivity": 7},
        front=ff.Front(velocity="0.01*a + 0.002*b"),
        domain=ff.Domain(shape="spherical", front=6),
        time=ff.Time(end=20),
    )
    history = ff.solve(case).history
    assert history.mass_b[-1] > 0.2 * history.mass[0]
    assert history.mass + history.mass_b == approx(history.mass[0], rel=1e-11)


def test_eight_species_each_keep_their_own_mass():
    names, rates = "abcdfghk", 0.1 * np.arange(1, 9)
    sizes = 10.0 ** np.array([0, 6, -3, 2, -9, 4, 9, -1])
    species = {
        name: ff.Species(diffusivity=10 * rate**2, reaction=f"-{rate}*{name}", initial=size)
        for name, rate, size in zip(names, rates, sizes, strict=True)
    }
    front = ff.Front(velocity=" + ".join(f"{n}/{8 * s}" for n, s in zip(names, sizes, strict=True)))
    case = ff.Case(species=species, front=front, domain=ff.Domain(front=5), time=ff.Time(end=3))
    result = ff.solve(case)
    masses = [own.mass[-1] for own in result.species.values()]
    assert result.final.position > 5.5
    assert masses / (5 * sizes * np.exp(-3 * rates)) == approx(1, rel=1e-6)
    with pytest.raises(ff.InputError, match="limit is 8"):
        replace(case, species=species | {"m": ff.Species(initial=1)})


def test_a_loss_of_the_scarcer_species_shows_in_the_mass_error():
    start_petsc()
    problem = general(
        "chemotaxis", species__c__initial=1e-6, species__c__front_density=1e-6
    ).problem
    (driver := Driver(problem)).advance(1)
    state = dict(driver.state())
    assert Driver(problem, [state]).reading().mass_error < 1e-12
    state["x:c"] = 0.99 * state["x:c"]
    assert Driver(problem, [state]).reading().mass_error == approx(0.01, rel=0.05)


@pytest.fixture(scope="module")
def disc():
    """A case with two species and taxis, and its answer in 1D."""
    case = general("chemotaxis", domain__front=4, time__end=2, time__save=[1])
    exact = ff.solve(case.updated({"domain.shape": "circular", "solver.tolerance": 1e-9}))
    return case.updated({"domain.shape": "disc"}), exact


def assert_is_round(result, exact):
    for time in (1, 2):
        for key in ("position", "density", "mass", "mass_c"):
            assert getattr(result.at(time), key) == approx(getattr(exact.at(time), key), rel=1e-4)
    r = np.linspace(0, 4.2, 22)
    found = result.densities_at({"x": -0.6 * r, "y": 0.8 * r}, 1.7)
    for name in "nc":
        assert found[name] == approx(exact.density(r, 1.7, species=name), rel=1e-3)


def test_a_disc_with_taxis_matches_1d_and_saves_both_fields(disc, tmp_path):
    import pyvista

    result = ff.solve(disc[0])
    assert_is_round(result, disc[1])
    result.save(tmp_path)
    grid = pyvista.read(tmp_path / "fields" / "00002.pvtu")
    assert grid["density_c"].min() == approx(disc[1].profiles[-1].others["c"].min(), rel=1e-3)
    assert np.array_equal(grid["density"], result.fields[-1].density.ravel())


def test_a_disc_with_taxis_matches_1d_on_two_ranks(disc, tmp_path):
    (tmp_path / "disc.toml").write_text(to_toml(portable(disc[0])[0]))
    command = [MPIEXEC, "-n", "2", FREEFRONT, "run", "disc.toml", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    assert json.loads((tmp_path / "out/summary.json").read_text())["checkpoint"]["ranks"] == 2
    assert_is_round(ff.load(tmp_path / "out"), disc[1])


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"species.n.reaction": "n*(oxygen - n)"}, "species.n.reaction", "oxygen"),
        ({"species.n.taxis.cc": 1}, "species.n.taxis.cc", "Did you mean 'c'"),
        ({"species.nn.diffusivity": 1}, "species.nn.diffusivity", "Did you mean 'n'"),
        ({"front.velocity": "-slope(v)"}, "front.velocity", "v"),
        ({"stop.front_density.v": 1}, "stop.front_density.v", "no species 'v'"),
        ({"track.level": {"n": 1, "c": 1}}, "track.level", "Name one"),
        ({"units.density.v": "mM"}, "units.density.v", "no species 'v'"),
        ({"units.time": 24}, "units.time", "Nothing is converted"),
        ({"species.t.initial": 1}, "species.t", "Rename it"),
        ({"species.exp.initial": 1}, "species.exp", "Rename it"),
        (
            {"species.c.front_flux": 1, "species.c.front_density": 1},
            "species.c.front_density",
            "one condition",
        ),
        ({"species.n.front_flux": 1, "front.density": 1}, "species.n.front_flux", "one condition"),
        ({"species.c.side": "beyond"}, "domain.far_wall", "Add, for example"),
        ({"species.c.side": "beyond", "domain.shape": "disc"}, "species.c.side", "lives inside"),
        ({"stop.rear_position": -1}, "stop.rear_position", "no rear"),
        ({"species.n.initial": ([0, 8], [1, 2, 3])}, "species.n.initial", "equal length"),
        ({"species.n.initial": ([0, 1], [1, 2])}, "species.n.initial", "between 0 and 8"),
        ({"species.n.initial": "absent.csv"}, "species.n.initial", "absent.csv"),
    ],
)
def test_bad_species_get_one_clear_message(changes, key, words):
    with pytest.raises(ff.InputError, match=words) as raised:
        general("chemotaxis").updated(changes)
    assert raised.value.key == key
