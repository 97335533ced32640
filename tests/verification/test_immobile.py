"""A species with no diffusion stays where it is while the mesh moves."""

import numpy as np
import pytest
from pytest import approx

import freefront as ff


def with_matrix(velocity, end=4, shape="planar", far_wall=None, **matrix):
    return ff.Case(
        species={
            "n": ff.Species(reaction="n*(1 - n)", initial=0.5),
            "m": ff.Species(diffusivity=0, **matrix),
        },
        front=ff.Front(velocity=velocity),
        domain=ff.Domain(shape=shape, front=5, far_wall=far_wall),
        time=ff.Time(end=end),
    )


def away_from(places, profile):
    return abs(profile.x[:, None] - places).min(axis=1) > 1e-6


@pytest.mark.parametrize("shape", ["planar", "spherical"])
@pytest.mark.parametrize("velocity", ["0.5*n + 1", "-0.5*n - 0.2"])
def test_it_keeps_its_profile_as_the_front_passes_over_it(shape, velocity):
    initial = "300*(2 + sin(3*x) + (4 < x < 7))"
    result = ff.solve(with_matrix(velocity, 2, shape, 12, side="both", initial=initial))
    assert not 4 < result.final.position < 7
    for profile in result.profiles:
        x = profile.x[clear := away_from([4, 7], profile)]
        exact = 300 * (2 + np.sin(3 * x) + ((x > 4) & (x < 7)))
        assert profile.others["m"][clear] == approx(exact, rel=1e-6)
    assert result.history.mass_m == approx(result.history.mass_m[0], rel=1e-9)


def test_new_ground_is_bare_until_it_is_laid_down():
    result = ff.solve(with_matrix("0*n + 2", initial=3, reaction=0.25))
    last = result.profiles[-1]
    x = last.x[clear := away_from([5], last)]
    assert last.others["m"][clear] == approx(np.where(x < 5, 4, (13 - x) / 8), abs=1e-6)
    assert result.history.mass_error.max() < 1e-9


def test_what_a_receding_front_leaves_is_gone_when_it_returns():
    """L = 5 - sin(t) turns at 4."""
    result = ff.solve(with_matrix("-cos(t)", initial="1 + x", front_density=0.25))
    last = result.profiles[-1]
    x = last.x[clear := away_from([4], last)]
    assert last.others["m"][clear] == approx(np.where(x < 4, 1 + x, 0.25), rel=1e-6)
    assert result.final.mass_m == approx(12 + 0.25 * (1 - np.sin(4)), rel=1e-6)


def test_a_run_with_seams_resumes(tmp_path):
    case = with_matrix("-cos(t)", initial="1 + x", front_density=0.25)
    ff.solve(case.updated({"time.end": 2}), tmp_path)
    assert ff.solve(case, tmp_path, resume=True).final.mass_m == approx(
        ff.solve(case).final.mass_m, rel=1e-7
    )
