"""The search and the profiles, on likelihoods with known answers and no solver."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from freefront.fitting.optimiser import LocalModel, minimise
from freefront.fitting.prediction import IncompleteTrial
from freefront.fitting.profiles import DEVIATIONS, THRESHOLD, EndReason, ProfileTracer
from freefront.fitting.result import Determination, Estimate
from freefront.fitting.summary import _numbers

BOX = np.array([[-4.0, -4], [4, 4]])


def evaluator(residuals):
    def evaluate(z):
        at = np.array(residuals(*z))
        jacobian = [(np.array(residuals(*(z + step))) - at) / 1e-7 for step in 1e-7 * np.eye(2)]
        return LocalModel.of(z, at @ at / 2, np.array(jacobian).T, at)

    return evaluate


def side(residuals, start=(0, 0), box=BOX, quantity=lambda z: (z[0], np.array([1.0, 0]))):
    evaluate = evaluator(residuals)
    best = evaluate(np.array(start, dtype=float))
    return ProfileTracer(evaluate, quantity, box, best.cost).side(best, (1.0, 2.08))


def banana(a, b):
    return [np.sinh(2 * a), 30 * (b - a * a), 2 * b]


def test_an_end_is_where_the_best_fit_has_fallen_by_the_threshold():
    def fall(a):
        return minimize_scalar(lambda b: np.sum(np.square(banana(a, b))) / 2).fun - THRESHOLD

    assert side(banana).end == approx(brentq(fall, 0, 2), rel=2e-3)


@pytest.mark.parametrize("width", [1e-7, 1e-3, 1])
def test_an_interval_may_be_of_any_width_within_its_bounds(width):
    found = side(lambda a, b: [a / width, (b - a) / width])
    assert found.end == approx(DEVIATIONS * width, rel=2e-3)


def test_a_flat_profile_may_end_in_a_cliff():
    assert side(lambda a, b: [1e4 * max(a - 1.5, 0), b]).end == approx(1.5, rel=3e-3)


def test_a_function_of_the_parameters_is_profiled_too():
    def product(z):
        return np.exp(z.sum()), np.exp(z.sum()) * np.ones(2)

    found = side(lambda a, b: [a / 0.3, b / 0.4], quantity=product)
    assert found.end == approx(np.exp(0.5 * DEVIATIONS), rel=2e-3)


def test_a_profile_that_levels_off_has_no_end():
    found = side(lambda a, b: [1.5 * np.tanh(3 * a), 10 * (b - np.tanh(a))])
    assert (found.limit, found.end) == (EndReason.BOUND, None)
    assert found.samples[-1].value == approx(4, abs=1e-3)


def test_a_fall_that_is_owed_to_another_bound_is_no_end():
    found = side(lambda a, b: [50 * (a + b), 0 * a], box=np.array([[-4.0, -1], [4, 1]]))
    assert (found.limit, found.end, found.pinned) == (EndReason.OTHER_BOUND, None, [1])


def test_another_parameter_at_a_bound_that_does_not_matter_leaves_the_end():
    found = side(lambda a, b: [a / 0.2, 0.5 + 0.1 * np.exp(b)], start=(0, -4))
    assert (found.end, found.pinned) == (approx(0.2 * DEVIATIONS, rel=2e-3), ())


def test_a_jump_in_the_likelihood_is_an_end():
    found = side(lambda a, b: [a + 5 * (a > 0.7), b])
    assert (found.limit, found.end) == (EndReason.JUMP, approx(0.7, rel=5e-3))


def test_a_profile_reports_a_better_optimum():
    found = side(lambda a, b: [1 + a * a * (1 - a / 1.8) - 0.1 * a**3, b])
    assert found.limit == EndReason.BETTER_FIT
    assert found.samples[-1].fall < 0


def failing_past(limit, residuals):
    def guarded(a, b):
        if a > limit:
            raise IncompleteTrial("blew up")
        return residuals(a, b)

    return guarded


def test_failed_trials_leave_an_end_unknown_only_if_they_hide_it():
    assert side(failing_past(0.3, banana)).limit == EndReason.FAILURE
    assert side(failing_past(0.68, banana)).end == approx(side(banana).end, rel=3e-3)


def test_a_descent_steps_back_from_failed_trials():
    evaluate = evaluator(failing_past(1.05, lambda a, b: [20 * (np.exp(a) - np.e), b - a]))
    assert minimise(evaluate, evaluate(np.array([-3.0, 2])), BOX, 1e-8).z == approx(
        [1, 1], abs=1e-3
    )


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((1.55963, 1.4739, 1.65175), ("1.56", "1.47 to 1.65")),
        ((1170.12, 921.8, 1459.02), ("1170", "920 to 1460")),
        ((2.5e-7, 2.2e-7, 2.81e-7), ("2.5e-07", "2.2e-07 to 2.8e-07")),
        ((0.0004, -0.52, 0.49), ("0.0", "-0.5 to 0.5")),
        ((3.0, 0.0123, 410.0), ("3.0", "0.01 to 410")),
        ((3.14159, 0.7234, None), ("(3.1)", "above 0.7")),
    ],
)
def test_only_meaningful_digits_are_shown(numbers, shown):
    assert _numbers(Estimate(*numbers, Determination.DETERMINED)) == shown
