"""What a fit compares with its data, and in what error bars, against closed forms."""

import numpy as np
import pytest
from fit_cases import TIMES, TRUTH, colony, to_fit
from pytest import approx
from scipy import stats

import freefront as ff

SPEED = 3.0
STEADY = {"front__velocity": "100*a", "parameters__b": None}  # which is SPEED, whatever the density
RADII = 60 + SPEED * TIMES
WOUND, REAR = 60 - SPEED * TIMES, 40 - SPEED * TIMES


@pytest.mark.parametrize(
    ("domain", "area", "fronts"),
    [
        ({}, RADII**2, RADII),
        ({"domain__wall": 20}, RADII**2 - 20**2, RADII),
        ({"domain__wall": 90}, 90**2 - WOUND**2, WOUND),
        ({"domain__rear": 40}, RADII**2 - REAR**2, RADII + REAR),
        ({"domain__shape": "disc"}, RADII**2, RADII),
    ],
    ids=["colony", "ring on a wall", "wound", "ring with two fronts", "disc"],
)
def test_the_area_and_the_perimeter_are_those_of_the_circles(domain, area, fronts):
    """A wall is no part of the perimeter."""
    data = [{"time": TIMES, quantity: 1} for quantity in ("area", "perimeter")]
    found = ff.Likelihood(to_fit(colony(**STEADY, **domain), *data)).predict(TRUTH)
    assert found[0] == approx(np.pi * area, rel=1e-5)
    assert found[1] == approx(2 * np.pi * fronts, rel=1e-5)


@pytest.mark.parametrize("error_bars", ["absolute", "relative"])
def test_lognormal_error_bars_are_in_the_units_of_the_data(error_bars):
    """A bar of sd on a value y is a standard deviation of sd / y in its logarithm."""
    y, sd = RADII * [1.03, 0.96, 1.01, 1.05, 0.98], np.array([1.0, 4, 2, 3, 1.5])
    data = {"time": TIMES, "position": y, "sd": sd}
    case = to_fit(colony(**STEADY), data, noise="lognormal", error_bars=error_bars)
    widths = sd / y
    if error_bars == "relative":
        widths *= np.sqrt(np.mean((np.log(y / RADII) / widths) ** 2))
    expected = stats.lognorm.logpdf(y, widths, scale=RADII).sum()
    assert ff.Likelihood(case)(TRUTH) == approx(expected, abs=1e-5)
