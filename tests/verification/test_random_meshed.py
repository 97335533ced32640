"""Random 2D cases that cross the features, against their 1D twins or another tolerance."""

import pytest
from pytest import approx
from random_meshed import measures, random_meshed_case

import freefront as ff

_QUICK = (1, 6, 13, 28)
_SEEDS = [s if s in _QUICK else pytest.param(s, marks=pytest.mark.slow) for s in range(150)]


@pytest.mark.parametrize("seed", _SEEDS)
def test_a_random_2d_case(seed):
    """A summary shows three digits. A run with no twin is the tighter run for one at 1e-3."""
    _, case, twin = random_meshed_case(seed)
    result = ff.solve(case)
    other, error = (
        ff.solve(twin or case.updated({"solver.tolerance": 1e-3})),
        5e-4 if twin else 5e-3,
    )
    assert result.outcome == other.outcome != "failed", result.message
    assert result.history.mass_error.max() < 1e-9
    assert result.final.time == approx(other.final.time, rel=error)
    assert measures(result) == approx(measures(other), rel=error)
