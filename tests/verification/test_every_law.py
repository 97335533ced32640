"""Laws near zero density, rough starts and endings, against exact and independent values."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from cases import linear, stefan
from pytest import approx
from random_cases import random_case, wrong_digits
from scipy.integrate import quad

import freefront as ff
from freefront.fem.interval.level_nodes import _edges
from freefront.fem.interval.solution import IntervalSolution
from freefront.fem.interval.start import first_mesh
from freefront.phaseplane import PhasePlane


def case(reaction=None, velocity=0, front=10, density=0.5, end=10, diffusivity=1, **changes):
    made = ff.Case(
        model=ff.Model(diffusivity=diffusivity, reaction=reaction),
        front=ff.Front(velocity=velocity),
        domain=ff.Domain(front=front),
        initial=ff.Initial(density=density),
        time=ff.Time(end=end),
    )
    return made.updated({key.replace("__", "."): value for key, value in changes.items()})


# From collocation, the phase plane, exact solutions, or equal laws at a far tighter tolerance.
KNOWN = {
    "max": (case("max(u,0)*(1-u)", 3, end=100), {"mass": 199.589973}),
    "root of abs": (case("u*(1-abs(u)^0.5)", 3, end=50), {"mass": 94.517730}),
    "Gompertz wave": (case("u*log(1/u)", 7, end=20), {"mass": 128.42664, "density": 3.190618e-8}),
    "Gompertz tail": (case("u*log(1/u)", 0, 20, "exp(-x^2)", 1), {"mass": 1.967888}),
    "seed": (case(density=1e-30, end=65), {"density": 1 / (1 + 1e30 * math.exp(-65))}),
    "fractional power": (
        case("u*(1-u^1.5)", "0.5*u+1", density="x < 5"),
        {"position": 20.38432, "mass": 18.72841},
    ),
    "steep tanh": (case(velocity="tanh(u/0.001)", density=1), {"mass": 18.20487}),
    "Stefan jump": (
        stefan(
            0.5, 0.5, front=100, density=0.1, end=1, model__diffusivity="0.05+u", model__reaction=0
        ),
        {"position": 99.659861},
    ),
    "step near the front": (
        linear(front=1, density="0.5*(x < 0.9)", end=20),
        {"position": 22.724396},
    ),
    "growth from nothing": (case("u^(2/3)", density="1e-40*(x < 1)", end=3), {"density": 1}),
    "dead core": (
        case("-sqrt(u)", front=30, density=0, end=40, wall__density=1),
        {"mass": math.sqrt(12) / 5},
    ),
    "all but killed": (
        case("u*(1-u) - 40*u*(1 < t < 2)", density=1, end=45),
        {"density": 1 / (1 + ((1 + 1 / 39) * math.exp(39) - 1 / 39 - 1) * math.exp(-43))},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    given, values = KNOWN[name]
    result = ff.solve(given)
    assert result.outcome == "completed"
    close = 1e-5 if name in ("growth from nothing", "all but killed") else 1e-6
    assert {key: getattr(result.final, key) for key in values} == approx(values, rel=close, abs=0)


ROUGH = {
    "root velocity": case(velocity="sqrt(u)", density="x < 5"),
    "Gompertz step": case("u*log(1/u)", 1, density="0.5*(x < 5)"),
    "step with a source": case("u*(1-u) + 0.1", "u - 0.5", 100, "x < 10"),
    "late patch of source": case("u*(1-u) + (t > 1)*(x > 80)", 0, 100, "x < 5", 2),
    "inflow into nothing": case(density=0, end=3, wall__flux=0.3),
    "ignition": case("where(u > 0.2, 1 - u, 0)", 0, 30, "x < 5"),
    "harvest above a level": case("u*(1-u) - 0.5*(u > 0.5)", 0, 30, "x < 5", 3),
    "jump in D": case(None, 0, 30, "x < 5", diffusivity="where(u > 0.5, 1, 0.1)"),
    "nearly porous": case(None, 0.4, 30, "x < 10", 30, "u + 0.01"),
    "outrun porous": case(None, "0.5*u + 1", 25, end=5, diffusivity="u"),
}


@pytest.mark.filterwarnings("ignore:The jump in the reaction")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (i % 3 > 0)) for i, n in enumerate(ROUGH)]
)
def test_a_rough_case_shows_only_digits_that_hold(name):
    result = ff.solve(ROUGH[name])
    tight = ff.solve(ROUGH[name].updated({"solver.tolerance": 1e-9}))
    assert result.outcome == tight.outcome == "completed"
    assert result.final.mass == approx(tight.final.mass, rel=2e-6)
    assert not wrong_digits(str(result), tight)


def test_a_front_comes_to_rest_on_a_jump_in_its_law():
    result = ff.solve(case(velocity="where(u > 0.3, 1.5, -0.2)", front=5, density=0.1, end=30))
    speed = PhasePlane().speed(0.3)
    assert (result.final.density, result.final.speed) == approx((0.3, speed), rel=1e-6)


def test_a_step_at_the_front_is_read_from_inside():
    found = [ff.solve(stefan(20, front=1, density=f"0.5*(x {s} 1)", end=2)) for s in ("<", "<=")]
    assert found[0].final[:5] == approx(found[1].final[:5], rel=1e-12)


def test_a_speed_of_zero_is_exact_only_if_its_law_is_constant():
    lines = [str(ff.solve(case(velocity=law, end=1))) for law in (0, "max(u - 2, 0)")]
    assert re.search(r"front speed +0( +\(|\n)", lines[0])
    assert re.search(r"front speed +0 to within 1e-07", lines[1])


def test_digits_that_are_noise_are_not_shown():
    """The exact front density is 1.0824e-10, and the tolerance does not reach so far down."""
    result = ff.solve(case(0, 0, 20, "x < 10", 1.2))
    final = result.final._replace(density=math.erfc(10 / math.sqrt(4.8)))
    assert not wrong_digits(str(result), SimpleNamespace(final=final, blow_up=None))


@pytest.mark.parametrize("power", [1, 3])
def test_barenblatts_solution(power):
    k = 1 / (power + 2)
    start = f"max(1 - {power * k / 2}*x^2, 0)^(1/{power})"
    result = ff.solve(case(0, 0, 12, start, diffusivity=f"u^{power}", time__start=1))
    last = result.profiles[-1]
    assert last.density[0] == approx(10**-k, rel=1e-6)
    assert last.x[last.density > 1e-6].max() == approx(10**k / math.sqrt(power * k / 2), rel=1e-3)
    assert result.history.mass == approx(result.history.mass[0], rel=1e-10)


def test_porous_fisher_spreads_at_its_sharp_speed_in_any_units():
    D, rate, K = 900.0, 0.04, 2e-3
    length, laws = math.sqrt(D / rate), {"model__growth_rate": rate, "model__capacity": K}
    step = case(None, 0, 30 * length, f"{K}*(x < {5 * length})", 25 / rate, f"{D}*u/{K}", **laws)
    assert ff.solve(step).final.level_speed == approx(math.sqrt(D * rate / 2), rel=1e-5)


def test_a_porous_front_at_zero_density_is_moved_by_its_outflow():
    result = ff.solve(case(None, "-0.5*outflow(u)", 50, 1, 60, "u", front__density=0))
    assert (result.final.speed, result.predicted_wave.speed) == approx([-0.3283036] * 2, abs=1e-7)


@pytest.mark.slow
def test_a_sharp_edge_in_a_channel_matches_its_1d_run():
    flat = case(None, 0, 6, "max(1 - x^2/4, 0)", 2, "u")
    found = ff.solve(flat.updated({"domain.shape": "channel", "domain.width": 1})).final
    assert found.mass == approx(ff.solve(flat).final.mass, rel=5e-4)


def test_an_outrun_bulk_tends_to_its_own_speed_with_no_false_colony():
    result = ff.solve(linear(0.5, 3, end=600))
    assert result.behaviour == "outrunning"
    assert result.final.level_speed == approx(2 - 1.5 / 600, abs=2e-4)
    assert result.final.mass == approx(result.final.level_position, abs=1)


def test_a_later_end_wakes_no_noise_beneath_the_old_floor(tmp_path):
    given = case(None, 0, 12, "exp(-x^2)", 0.5, "u + 0.02", solver__tolerance=1e-5)
    ff.solve(given, tmp_path)
    later = given.updated({"time.end": 8})
    assert ff.solve(later, tmp_path, resume=True).final.mass == approx(
        ff.solve(later).final.mass, rel=1e-4
    )


@pytest.mark.parametrize(
    ("reaction", "law"),
    [
        ("exp(u)", math.exp),
        ("u^1.1", lambda u: u**1.1),
        ("u*log(1 + u)^2", lambda u: u * math.log1p(u) ** 2),
    ],
)
def test_an_unbounded_solution_blows_up_however_slowly(reaction, law):
    top = 6 if law is math.exp else 600
    time = quad(lambda s: math.exp(s) / law(math.exp(s)), math.log(0.5), top, limit=200)[0]
    time += 1 / top * ("log" in reaction)
    assert ff.solve(case(reaction, end=20)).blow_up.time == approx(time, rel=2e-6)


def test_a_bounded_solution_never_blows_up():
    result = ff.solve(case("u^3*(1-u)", density=2e-4, end=1e8))
    assert (result.outcome, result.behaviour, result.final.density) == (
        "completed",
        "steady",
        approx(1),
    )


@pytest.mark.parametrize(
    ("reaction", "cause"),
    [
        ("1/(1 - u)", "came to 1, near which model.reaction is infinite"),
        ("u*log(4*u)", "overflows"),
    ],
)
def test_a_failure_names_its_cause(reaction, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        assert ff.solve(case(reaction, end=30, solver__tolerance=1e-4)).outcome == "failed"


@pytest.mark.parametrize("end", [100, 150, 300])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-7])
def test_outrunning_does_not_flip(end, tolerance):
    allee = case("u*(1-u)*(u-0.2)", 1, density=1, end=end, solver__tolerance=tolerance)
    assert ff.solve(allee).behaviour == "outrunning"


@pytest.mark.parametrize(
    "given",
    [
        case(0, "exp(0.25)/2*u", 1, "exp(-x^2/4)", 1e6),  # L = sqrt(1 + t)
        case(0, 0, 20, "x < 10", 1.2),  # nothing has reached either end yet
        ROUGH["nearly porous"],  # the bulk gains on the front
    ],
)
def test_what_is_still_changing_is_undecided(given):
    assert ff.solve(given).behaviour == "undecided"


SPELLINGS = [
    ("max(u, 0)*(1 - u)", "0.5*abs(u) + 2.2"),
    ("u - sqrt(u)^4", "where(u > 0, u/2, 0) + 2.2"),
    ("exp(log(u))*(1 - u^1.0001/u^0.0001)", "2.2 + max(u, u/2)/2"),
]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 30))]
)
def test_equal_laws_written_differently_give_equal_answers(seed):
    random = np.random.default_rng(seed)
    start = random.choice(["0.5", "x < 4", "exp(-x^2)", "max(1 - x^2/9, 0)"])
    given = {"density": str(start), "end": random.uniform(5, 40)}
    expected = ff.solve(case("u*(1 - u)", "0.5*u + 2.2", **given))
    for laws in SPELLINGS:
        found = ff.solve(case(*laws, **given))
        assert (found.final.position, found.final.mass) == approx(
            (expected.final.position, expected.final.mass), rel=1e-6
        )
        assert found.behaviour == expected.behaviour


SHORT_OF_IT = {
    9: pytest.mark.xfail(raises=ff.InputError, reason="its diffusivity is infinite", strict=True),
    57: pytest.mark.xfail(reason="a Stefan front with D(0) = 0 has four digits", strict=True),
}


@pytest.mark.parametrize(
    "seed",
    [1, *(pytest.param(s, marks=SHORT_OF_IT.get(s, pytest.mark.slow)) for s in range(3, 60, 2))],
)
def test_a_case_in_other_units_gives_the_same_answer(seed):
    arguments = random_case(seed)[1]
    given = arguments["parameters"]
    length, time, density = 10 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    units = {"D": length**2 / time, "g": 1 / time, "K": density, "c": length / time, "L": length}
    scaled = arguments | {
        "parameters": {name: value * units.get(name, 1) for name, value in given.items()},
        "time": ff.Time(end=arguments["time"].end * time),
    }
    found, expected = (ff.solve(ff.Case(**each)) for each in (scaled, arguments))
    volume = length**found.case.problem.region.dimension
    assert (found.outcome, found.behaviour) == (expected.outcome, expected.behaviour)
    assert found.final.time / time == approx(expected.final.time, rel=1e-5)
    if found.outcome == "completed":
        assert found.final.position / length == approx(expected.final.position, rel=2e-6)
        assert found.final.mass / (density * volume) == approx(expected.final.mass, rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run failed")
@pytest.mark.parametrize("first", range(0, 1000, 200))
def test_random_cases_show_only_digits_that_hold(first):
    """Of each 200, at most one may fail, and only a diffusivity that is infinite may be refused."""
    failed, wrong = [], []
    for seed in range(first, first + 200):
        kinds, arguments = random_case(seed)
        try:
            result = ff.solve(ff.Case(**arguments))
        except ff.InputError as error:
            assert "no solution" in str(error) or (kinds[1] == "spring" and "is inf" in str(error))
            continue
        tight = ff.solve(result.case.updated({"solver.tolerance": 1e-9}))
        if "failed" in (result.outcome, tight.outcome):
            failed.append(seed)
        elif (lines := wrong_digits(str(result), tight)) or result.behaviour != tight.behaviour:
            wrong.append((seed, lines, result.behaviour, tight.behaviour))
    assert not wrong
    assert len(failed) <= 1, failed


def test_a_flow_with_little_diffusion_does_not_hold_the_steps_short(steps):
    """At order 5 throughout, this sharp edge takes some 8,000 steps."""
    root = {"model.diffusivity": "sqrt(u)", "domain.shape": "spherical"}
    result = ff.solve(case("u*(1 - u)", 0, 30, "x < 5", 15).updated(root))
    assert result.final.mass == approx(22911.106, rel=1e-6)
    assert 0 < steps() < 3000


def test_a_ripple_is_given_time_to_die_at_a_low_order(steps):
    """A front races to the wall at a speed of 2e6. Turns at orders 3 and 4 take 12,000 steps."""
    result = ff.solve(linear(-0.8, -1, front=100))
    assert result.outcome == "reached-wall" and 0 < steps() < 7000


@pytest.mark.parametrize(
    ("seed", "mass"),
    [
        (175, 0.19373638),  # a faint step, left standing where D all but vanishes
        (219, 9.250586),  # a step in a porous medium, whose first layer is very thin
        (613, 1.19018992e10),  # by differences: the first layer must not dip to D's pole at zero
        (221, 1.4794079e9),  # Gompertz's law is steep near zero, but has no switch to follow
    ],
)
def test_rough_random_cases(seed, mass):
    assert ff.solve(ff.Case(**random_case(seed)[1])).final.mass == approx(mass, rel=1e-6)


def test_a_front_rests_on_a_threshold_at_a_tight_tolerance():
    """A Jacobian from off the ramp, or on it, is no guide to the other side."""
    result = ff.solve(ff.Case(**random_case(101)[1]).updated({"solver.tolerance": 1e-9}))
    assert result.outcome == "completed" and result.final.position == approx(397.472431, rel=1e-8)


def test_a_ripple_ahead_of_an_edge_is_not_followed_as_another():
    frame = replace(first_mesh(linear(front=1e-3).problem), edges=[np.linspace(0, 1, 8)])
    x, ripple = np.zeros(frame.layout.size), [1.1e-5, 3.7e-5, 1.4e-5, 7.2e-5]
    x[:57] = [*[1e-9] * 16, *ripple, *[7.2e-5] * 16, *np.geomspace(1e-3, 0.6, 7), *[0.6] * 14]
    now, species = (
        IntervalSolution(1.0, frame, x, x),
        case(diffusivity="1e-5 + u^2.5").problem.equations.species,
    )
    levels = [level for *_, level in _edges(now, species[0], now.densities)]
    assert len(levels) == 1 and levels[0] > 1e-2


def test_a_ball_that_collapses_beyond_the_reach_of_steps_blows_up_at_its_centre():
    collapsing = ff.Case(**random_case(878)[1])
    result = ff.solve(collapsing)
    assert (result.outcome, result.blow_up.position) == ("blow-up", 0)
    # The radius goes as the fourth root of the time left, so little is left by then.
    stopped = ff.solve(collapsing.updated({"stop.front_position": 0.01}))
    assert result.blow_up.time == approx(stopped.final.time, rel=1e-7)


def test_an_answer_that_does_not_converge_says_so():
    """A source keeps the slope infinite where D = u^0.7 meets zero, so no speed is the true one."""
    assert "Trust no digit" in str(ff.solve(ff.Case(**random_case(252)[1])))


def test_a_bulk_that_keeps_pace_is_invading_though_the_front_is_faint():
    assert ff.solve(case("u*(1 - u)", "1.737 - 2.368*u", 100, 0.5, 60)).behaviour == "invading"


def test_a_jump_that_cannot_be_as_sharp_as_asked_says_so():
    with pytest.warns(RuntimeWarning, match="about six digits"):
        ff.solve(case("u*(1-u) - 0.5*(u > 0.5)", density=0.1, end=1, solver__tolerance=1e-9))
