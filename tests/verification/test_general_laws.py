"""Laws in place and time, walls, second fronts and starts, against independent solutions."""

import math

import numpy as np
import pytest
from cases import GENERAL, general, linear, stefan
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import erf

import freefront as ff

ONE_SPECIES = [name for name, given in GENERAL.items() if "species" not in given["case"]]


@pytest.mark.parametrize("name", ONE_SPECIES)
def test_reference_runs_at_default_settings(name):
    result = ff.solve(general(name))
    for row in GENERAL[name]["rows"]:
        found = result.at(row["time"])
        assert {column: getattr(found, column) for column in row} == approx(row, rel=1e-6)
    assert result.history.mass_error.max() < 1e-12


def melting(wall, kappa=1, diffusivity=1, front=0, density=None, **time):
    return ff.Case(
        model=ff.Model(diffusivity=diffusivity, reaction=0),
        front=ff.Front(condition="stefan", kappa=kappa),
        wall=wall,
        domain=ff.Domain(front=front),
        initial=ff.Initial(density=density),
        time=ff.Time(**time),
    )


@pytest.mark.parametrize("start", [0.1, 0])
def test_an_exponential_wall_flux_moves_the_front_at_unit_speed(start):
    case = melting(
        ff.Wall(flux="exp(t)"), front=start, density="exp(t - x) - 1", start=start, end=2
    )
    result = ff.solve(case)
    assert result.saved_times[0] == result.at(start).position == start
    for profile in result.profiles[1:]:
        found = result.at(profile.time)
        assert (found.position, found.speed) == approx((profile.time, 1), rel=1e-6)
        assert profile.density == approx(np.expm1(profile.time - profile.x), abs=1e-6)
    assert result.history.mass_error.max() < 1e-11


@pytest.mark.parametrize(("held", "kappa", "D"), [(1, 1, 1), (2e5, 3e-6, 400), (0.5, 60, 0.02)])
def test_a_held_wall_gives_neumanns_melting_solution(held, kappa, D):
    number = kappa * held / D
    rate = brentq(lambda r: math.sqrt(math.pi) * r * math.exp(r * r) * erf(r) - number, 0, 9)
    result = ff.solve(melting(ff.Wall(density=held), kappa, D, end=3))
    assert result.at(0).speed == math.inf
    for profile in result.profiles[1:]:
        root = 2 * math.sqrt(D * profile.time)
        assert result.at(profile.time).position == approx(rate * root, rel=1e-6)
        assert profile.density / held == approx(1 - erf(profile.x / root) / erf(rate), abs=1e-6)


def test_a_stefan_front_takes_the_diffusivity_at_its_own_density():
    """With s = x/sqrt(t), the profile has (D u')' + s u'/2 = 0, and is found by shooting."""
    held, kappa = 3.0, 0.4

    def at_wall(rate):
        def slopes(s, y):
            slope = y[1] / (0.5 + y[0] ** 2)
            return slope, -s * slope / 2

        front = [held, -(0.5 + held**2) * rate / (2 * kappa)]
        return solve_ivp(slopes, (rate, 0), front, rtol=1e-11, atol=1e-12).y[0, -1]

    rate = brentq(lambda rate: at_wall(rate) - 5, 0.1, 5)
    case = melting(ff.Wall(density=5), kappa, "0.5 + u^2", end=4).updated({"front.density": held})
    assert ff.solve(case).final.position == approx(2 * rate, rel=1e-6)


def test_a_stefan_front_is_a_held_density_and_a_velocity_in_its_slope_or_outflow():
    short = stefan(0.7, 0.2, model__diffusivity="0.5 + u^2", end=5)
    expected = ff.solve(short).final[:5]
    for velocity in (lambda u, slope: -0.7 * slope, "0.7*outflow(u)/(0.5 + u^2)"):
        keys = {"front.condition": None, "front.velocity": velocity, "front.density": 0.2}
        assert ff.solve(short.updated(keys)).final[:5] == approx(expected, rel=1e-7)


def uniform(reaction, end, **changes):
    return linear(front__velocity=0, model__reaction=reaction, density=1, end=end, **changes)


def logistic_after(u, rate, time):
    """u' = u (rate - u)"""
    return rate / (1 + (rate / u - 1) * math.exp(-rate * time))


@pytest.mark.parametrize(
    ("dose", "length", "window"),
    [
        (5, 0.01, "(t > 30)*(t < 30.01)"),
        (2**30, 2**-30, "(t > 30)*(t < 30 + 2^-30)"),
        (5, 0.01, "(abs(t - 30.005) <= 0.005)"),
        (5, 0.01, "heaviside(0.005^2 - (t - 30.005)^2)"),
    ],
)
def test_a_dose_is_never_stepped_over(dose, length, window):
    result = ff.solve(uniform(f"u*(1 - u) - {dose}*u*{window}", 32, time__save=[30, 30.5]))
    dosed = logistic_after(1, 1 - dose, length)
    assert result.at(30).density == approx(1, rel=1e-12)
    for time in (30.5, 32):
        expected = logistic_after(dosed, 1, time - 30 - length)
        assert (result.at(time).density, result.at(time).mass / 25) == approx(
            [expected] * 2, rel=1e-6
        )


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("exp(-((t - 700)/1e-3)^2)/1e-3", math.sqrt(math.pi)),
        ("(sin(t/10) > 0.999999)", 16 * 20 * math.acos(0.999999)),
        ("100*(tanh((t - 500)/1e-4) - tanh((t - 500.002)/1e-4))", 0.4),
    ],
)
def test_smooth_and_repeated_pulses_are_all_felt(rate, total):
    assert ff.solve(uniform(f"-u*{rate}", 1000)).final.density == approx(math.exp(-total), rel=1e-6)


def test_a_wall_that_is_switched_on_sets_off_the_error_function():
    case = uniform(0, 6, wall__density="1 + 2*(t > 5)", time__save=[5, 5.001], model__diffusivity=3)
    result = ff.solve(case)
    assert result.at(5).mass == approx(25, rel=1e-12)
    for profile in result.profiles[2:]:
        root = 2 * math.sqrt(3 * (profile.time - 5))
        assert profile.density == approx(3 - 2 * erf(profile.x / root), abs=2e-6)
        assert result.at(profile.time).mass - 25 == approx(2 * root / math.sqrt(math.pi), rel=1e-6)
    assert result.history.mass_error.max() < 1e-12


@pytest.mark.parametrize("kappa", [0.5, -0.5])
def test_a_front_crosses_a_jump_in_diffusivity_either_way(kappa):
    """At a small Stefan number the flux is even, so L' = kappa / (D(L) times the resistance)."""
    D, small = (lambda x: 0.2 if x < 3 else 1.5), 1e-7
    start = 2 if kappa > 0 else 4

    def resistance(L):
        return min(L, 3) / 0.2 + max(L - 3, 0) / 1.5

    travel = quad(lambda L: D(L) * resistance(L), start, 6 - start, points=[3])[0] / (kappa * small)
    profile = f"1 - (min(x, 3)/0.2 + max(x - 3, 0)/1.5)/{resistance(start)}"
    case = melting(
        ff.Wall(density=1), kappa * small, "where(x < 3, 0.2, 1.5)", start, profile, end=travel
    )
    assert ff.solve(case).final.position == approx(6 - start, rel=1e-6)


def test_a_source_that_jumps_in_place_adds_just_its_own_mass():
    """The front sweeps through three patches, and one of them is very thin."""
    patches = "(1 < x < 3) + 2*(6 < x < 7) + 1e4*(9 < x < 9.0001)"
    result = ff.solve(linear(0, 1, front=2, end=10, model__reaction=patches))

    def covered(t):
        return sum(
            h * np.clip(2 + t - a, 0, w) for h, a, w in ((1, 1, 2), (2, 6, 1), (1e4, 9, 1e-4))
        )

    grown = quad(covered, 0, 10, points=[1, 4, 5, 7, 7.0001])[0]
    assert result.final.mass == approx(1 + grown, rel=1e-6)


def test_a_moving_habitat_is_a_fixed_one_seen_from_a_stream():
    keys = {"domain__rear": -2, "front": 2, "density": "0.5*cos(pi*x/4)", "end": 8}
    growth = "u*(where({} < 3, 1, -0.5) - u)"
    moving = stefan(2, model__reaction=growth.format("x - 0.25*t"), **keys)
    still = stefan(2, model__reaction=growth.format("x"), model__drift=-0.25, **keys)
    laws = {"front.velocity": "-2*slope(u) - 0.25", "rear.velocity": "-2*slope(u) + 0.25"}
    still = still.updated(laws | {"front.condition": None, "front.density": 0, "rear.density": 0})
    found, expected = ff.solve(moving).final, ff.solve(still).final
    assert found.position > 5
    assert (found.position - 2, found.rear_position - 2, found.mass) == approx(
        (expected.position, expected.rear_position, expected.mass), rel=1e-6
    )


def test_a_narrow_smooth_patch_is_not_lost_between_nodes():
    case = linear(0, 1, end=10, model__reaction="exp(-((x - 17.3)/1e-3)^2)/1e-3")
    assert ff.solve(case).final.mass == approx(12.5 + 10 * math.sqrt(math.pi), rel=1e-6)


def test_two_like_fronts_mirror_a_wall():
    whole = ff.solve(linear(front=9, domain__rear=-1, end=10, model__diffusivity="1 + u")).final
    half = ff.solve(linear(front=5, end=10, model__diffusivity="1 + u")).final
    assert (whole.position - 4, 4 - whole.rear_position) == approx([half.position] * 2, rel=1e-7)
    assert whole.mass == approx(2 * half.mass, rel=1e-7)


@pytest.mark.parametrize(
    ("beta", "shape", "time", "message"),
    [(-1, "planar", 1.5, "front came within 1e-06 of the rear"), (1, "circular", 2, "rear came")],
)
def test_fronts_meet_each_other_or_the_centre(beta, shape, time, message):
    result = ff.solve(linear(0, beta, shape=shape, front=5, domain__rear=2))
    assert result.outcome == "reached-wall" and message in result.message
    assert result.final.time == approx(time, abs=2e-6)


def test_the_clock_may_start_anywhere():
    late = general("drug", time__start=2000, time__end=2012, time__save=None)
    late = late.updated(
        {
            "model.reaction": lambda u, t: u * (1 - u) - 1.5 * u * np.exp(-((t - 2006) ** 2)),
            "front.velocity": lambda t, u: 1.2 * u - 0.1 * np.sin(t - 2000),
        }
    )
    result = ff.solve(late)
    assert result.saved_times == approx(np.linspace(2000, 2012, 11), rel=1e-15)
    assert result.final.position == approx(GENERAL["drug"]["rows"][-1]["position"], rel=1e-7)


def test_a_general_case_in_other_units_is_the_same_case():
    L, T, K = 300.0, 20.0, 1e-4
    case = ff.Case(
        parameters={"L": L, "T": T, "K": K},
        model=ff.Model(
            diffusivity="L^2/T*(1 + 0.05*r/L)", growth_rate="(1 + 0.5*sin(r/L))/T",
            capacity="K*(1 + 0.5*sin(x/L))",
        ),
        front=ff.Front(velocity="L/T*u/K/(1 + 0.02*r/L)"),
        domain=ff.Domain(shape="circular", front="4*L"),
        initial=ff.Initial(density="0.5*K"),
        time=ff.Time(end="15*T"),
    )  # fmt: skip
    found, expected = ff.solve(case).final, GENERAL["habitat"]["rows"][-1]
    assert found.position / L == approx(expected["position"], rel=1e-7)
    assert found.mass / (K * L * L) == approx(expected["mass"], rel=1e-7)


def test_a_parameter_hides_a_variable_and_a_lone_argument_is_the_density():
    expected = ff.solve(linear(shape="circular", end=3)).final
    hidden = {"t": 0.5, "r": 1, "slope": 1}
    for velocity in ("t*u + r*slope", lambda t: 0.5 * t + 1, lambda u, t=1: 0.5 * u + t):
        case = ff.Case(
            parameters=hidden,
            model=ff.Model(growth_rate="2*t*r*slope"),
            front=ff.Front(velocity=velocity),
            domain=ff.Domain(shape="circular", front=25),
            initial=ff.Initial(density="t"),
            time=ff.Time(end=3),
        )
        assert ff.solve(case).final[:5] == approx(expected[:5], rel=1e-12)


def test_a_law_keeps_its_parameters_by_name():
    law = linear(0.25, 3).problem.equations.front.velocity
    assert (law.variables, dict(law.parameters)) == ({"u"}, {"alpha": 0.25, "beta": 3})
    assert law.derivative("alpha")(7.0) == 7


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"front.density": 0, "front.flux": 1}, "front.density: the front takes one condition"),
        ({"wall.density": "0.5*u"}, "wall.density: .* cannot depend on it"),
        ({"wall.density": -1}, "wall.density: -1 is negative"),
        ({"wall.flux": 1, "domain.shape": "circular"}, "domain.wall: is 0, the centre"),
        ({"wall.flux": 1, "domain.rear": -1}, "wall: this case has no wall"),
        ({"rear.velocity": 1}, "rear: this case has no rear"),
        ({"domain.rear": -1, "domain.wall": 2}, "domain.rear: .* Remove one"),
        ({"domain.front": 0}, "domain.front: .* nothing brings one in"),
        ({"model.reaction": "slope(u)"}, "model.reaction: .* only in a front's velocity"),
        ({"front.velocity": "slope(v)"}, r"front.velocity: .* Write slope\(u\)"),
        ({"front.velocity": lambda u, time: u}, "front.velocity: .* takes 'time'"),
        ({"model.diffusivity": "x - 3"}, "model.diffusivity: is -.* at x = "),
        ({"time.start": 70}, "time.end: 60 is not after time.start"),
    ],
)
def test_bad_general_input_names_its_key(changes, words):
    with pytest.raises(ff.InputError, match=words):
        linear().updated(changes)


@pytest.mark.parametrize(
    ("changes", "position"),
    [
        ({"wall.density": "0.6 + 0.1*(t > 0.5)"}, 1.1959578),
        (
            {
                **{"domain.wall": 5, "domain.front": 5, "wall.flux": 0.6, "front.density": 0.15},
                "front.velocity": "0.21*outflow(u)",
                "model.reaction": "u*(1 - u)*(x < 5 + 0.33*t)",
            },
            5.126893,
        ),
    ],
)
def test_a_start_of_no_width_meets_switches_later(changes, position):
    """Against the limit of narrow starts, and against finite differences."""
    case = linear(front=5, end=1, front__velocity="0.5*u + 1").updated(
        {"domain.front": 0, "initial.density": 0} | changes
    )
    assert ff.solve(case).final.position == approx(position, rel=1e-6)


def test_a_front_of_no_width_sets_off_as_the_walls_flux_drives_it():
    result = ff.solve(melting(ff.Wall(flux=0.3), 0.7, 2.5, end=1e-3))
    assert result.at(0).speed == approx(0.7 * 0.3 / 2.5)
    assert result.final.speed == approx(result.at(0).speed, rel=1e-3)


def test_a_wall_flux_may_be_infinite_at_the_start():
    """The flux 1/sqrt(t) melts as a held wall does, with L = 2 r sqrt(t) and r exp(r^2) = 1."""
    rate = brentq(lambda r: r * math.exp(r * r) - 1, 0, 1)
    result = ff.solve(melting(ff.Wall(flux="1/sqrt(t)"), end=4))
    assert result.final.position == approx(4 * rate, rel=1e-6)


def test_a_velocity_may_saturate_in_the_slope_of_a_jump():
    """Against finite differences, extrapolated from three grids."""
    case = linear(front=5, end=1, front__velocity="tanh(-slope(u))", front__density=0)
    assert ff.solve(case).final.position == approx(5.446301, rel=1e-6)


@pytest.mark.slow
def test_a_rear_reaches_the_centre_at_a_tight_tolerance():
    keys = {"domain.rear": 1, "rear.velocity": 1, "solver.tolerance": 1e-9}
    result = ff.solve(linear(0, -0.5, shape="circular", front=5, end=2).updated(keys))
    assert (result.outcome, result.final.time) == ("reached-wall", approx(1, abs=1e-4))
