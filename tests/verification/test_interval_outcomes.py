"""How 1D runs end, and what they say about themselves."""

import numpy as np
import pytest
from cases import SHAPES, linear, stefan
from pytest import approx

import freefront as ff


def random_case(seed):
    random = np.random.default_rng(seed)
    alpha, beta, density, front = random.uniform([-3, -1, 0.05, 1], [1, 3, 5, 200])
    return linear(alpha, beta, density=density, front=front, shape=SHAPES[seed % 3])


@pytest.mark.parametrize(
    "seed", [*range(9), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(9, 200))]
)
def test_a_random_case_agrees_with_a_hundred_times_tighter_run(seed):
    case = random_case(seed)
    result, tight = ff.solve(case), ff.solve(case.updated({"solver.tolerance": 1e-9}))
    assert result.outcome == tight.outcome != "failed"
    assert result.history.mass_error.max() < 1e-10
    if result.blow_up:
        assert result.blow_up.time == approx(tight.blow_up.time, rel=2e-6)
        assert result.blow_up.position == approx(tight.blow_up.position, rel=1e-4)
    elif result.outcome == "reached-wall":
        assert result.final.time == approx(tight.final.time, rel=1e-6)
    else:
        assert result.final[:5] == approx(tight.final[:5], rel=2e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("behaviour", "case"),
    [
        ("invading", linear()),
        ("invading", linear(shape="spherical", front=5)),
        ("receding", linear(-0.3, -0.2, front=100)),
        ("steady", linear(-0.5, 0.5)),
        ("steady", stefan(0)),
        ("outrunning", linear(-1, 2.5, end=30)),
        ("extinct", stefan(0.1, front=0.5, end=1e4)),
        ("extinct", linear(0.5, -1, front=10, end=200)),
        ("extinct", linear(density=0)),
        ("undecided", linear(end=0.01)),
        ("undecided", linear(end=2)),
        ("undecided", linear(-0.01, 1.99, end=30)),  # the bulk has yet to catch up
    ],
)
def test_behaviour(behaviour, case):
    assert ff.solve(case).behaviour == behaviour


def test_saved_times_are_hit_exactly():
    result = ff.solve(linear(end=1.05, time__save_every=0.1, time__save=[1e-3, 1 / 3, 7]))
    expected = sorted([0, 1e-3, 1 / 3, 1.05, *(tenths / 10 for tenths in range(1, 11))])
    assert [profile.time for profile in result.profiles] == list(result.saved_times) == expected
    assert set(expected) <= set(result.history.time)
    with pytest.raises(KeyError, match=r"time\.save"):
        result.at(0.123456)


def test_the_level_moves_at_its_reported_speed():
    case = linear(shape="circular", domain__wall=40, end=5.001, time__save=[4.999, 5])
    result = ff.solve(case.updated({"track.level": 0.7}))
    moved = result.at(5.001).level_position - result.at(4.999).level_position
    assert result.at(5).level_speed == approx(-moved / 0.002, rel=1e-5)
    profile = result.profiles[-2]
    assert np.interp(result.at(5).level_position, profile.x, profile.density) == approx(
        0.7, abs=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model__diffusivity": "0.8 - u"}, "diffusivity is not positive"),
        ({"model__reaction": "-0.1/(u - 0.1)", "front__velocity": 0}, "model.reaction is infinite"),
    ],
)
def test_a_failed_run_keeps_what_it_computed_and_says_why(changes, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        result = ff.solve(linear(time__save=[0.5], **changes))
    assert (result.outcome, result.behaviour) == ("failed", "undecided")
    assert result.saved_times == (0, 0.5, result.final.time)


def test_a_negative_density_is_reported_and_not_clipped():
    with pytest.warns(RuntimeWarning, match="negative"):
        result = ff.solve(linear(model__reaction=-0.1, end=10))
    assert result.profiles[-1].density[0] == approx(-0.5, abs=1e-5)


def test_petsc_options_reach_petsc(capfd):
    result = ff.solve(linear(end=0.1, solver__petsc={"ts_bdf_order": 2, "snes_monitor": True}))
    assert "SNES Function norm" in capfd.readouterr().out
    assert result.final.position == approx(ff.solve(linear(end=0.1)).final.position, rel=1e-7)
    assert "SNES" not in capfd.readouterr().out


def test_callables_give_what_formulas_give():
    formulas = linear(front__velocity="exp(-u) + max(u, 0.3)", density="0.1 + exp(-x^2)", end=5)
    callables = formulas.updated(
        {
            "front.velocity": lambda u: np.exp(-u) + np.maximum(u, 0.3),
            "initial.density": lambda x: 0.1 + np.exp(-(x**2)),
        }
    )
    assert ff.solve(callables).final[:5] == approx(ff.solve(formulas).final[:5], rel=1e-9)
