"""Random 2D cases that cross the features, against their 1D twins or another tolerance."""

import pytest
from pytest import approx
from random_meshed import measures, random_meshed_case

import freefront as ff

_QUICK = (1, 6, 13, 28)
_FAULTS = {
    24: "the ripples of a sharp edge push a Stefan front ahead as it arrives",
    62: "at a tolerance of 1e-3 a strong Stefan front with no population beside it fails",
}


def marks(seed):
    found = [] if seed in _QUICK else [pytest.mark.slow]
    return found + ([pytest.mark.xfail(reason=_FAULTS[seed])] if seed in _FAULTS else [])


_SEEDS = [pytest.param(seed, marks=marks(seed)) for seed in range(150)]


def has_no_1d_run(kinds):
    return kinds[1] in ("Stefan", "outflow") and "porous" in kinds[2] and "immobile" in kinds


@pytest.mark.parametrize("seed", _SEEDS)
def test_a_random_2d_case(seed):
    """A summary shows three digits. A run with no twin is the tighter run for one at 1e-3."""
    kinds, case, twin = random_meshed_case(seed)
    if twin is None or has_no_1d_run(kinds):
        other, error = case.updated({"solver.tolerance": 1e-3}), 5e-3
    else:
        # In 1D such a front is out by the stand-in for D = 0, which is the root of the tolerance.
        is_leaky = kinds[1] == "Stefan" and "porous" in kinds[2]
        other, error = twin.updated({"solver.tolerance": 1e-10 if is_leaky else 1e-7}), 5e-4
    result, expected = ff.solve(case), ff.solve(other)
    assert result.outcome == expected.outcome != "failed", result.message
    assert result.history.mass_error.max() < 1e-9
    assert result.final.time == approx(expected.final.time, rel=error)
    assert measures(result) == approx(measures(expected), rel=error)


@pytest.mark.slow
@pytest.mark.xfail(reason="in 1D the steps shrink to nothing at the start", strict=True)
@pytest.mark.parametrize("seed", [50, 60, 120, 146])
def test_in_1d_a_degenerate_stefan_front_sets_off_with_an_immobile_species(seed):
    assert ff.solve(random_meshed_case(seed)[2]).outcome == "completed"
