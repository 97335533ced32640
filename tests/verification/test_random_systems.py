"""Runs of random systems, each judged against the finite differences."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from random_systems import KINDS, random_system, reference, worst_error
from system_models import FAMILIES

import freefront as ff

SEEDS = 500
QUICK = (
    "two stages, planar box",
    "prey on both sides, planar stefan",
    "go or grow, planar pushed",
    "a law that turns, planar box",
    "oxygen, spherical box",
    "water and ice, spherical own",
    "porous Fisher, planar box",
    "a spheroid with dead cells, circular own",
    "doses and culls, planar two-fronts",
)


def seed_of(kind):
    return KINDS.index(tuple(kind.rsplit(", ", 1)))


def solved(system):
    with warnings.catch_warnings(action="ignore"):  # a warning excuses no wrong answer
        return ff.solve(system.case)


def fault(system, result):
    """Say what is wrong with a run, or return nothing."""
    if result.outcome is not ff.Outcome.COMPLETED:
        return f"it ends as {result.outcome}: {result.message}"
    ratio, where = worst_error(result, reference(system))
    return f"{where}, which is {ratio:.2g} times the allowance" if ratio > 1 else ""


@pytest.mark.parametrize("kind", QUICK)
def test_a_system_agrees_with_the_finite_differences(kind):
    system = random_system(seed_of(kind))
    assert not fault(system, solved(system))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_random_system_agrees_with_the_finite_differences(seed):
    system = random_system(seed)
    assert not fault(system, solved(system)), system.name


def test_every_kind_of_system_is_a_valid_case_in_its_own_units():
    systems = [random_system(seed) for seed in range(len(KINDS))]
    assert len({system.family for system in systems}) == len(FAMILIES)
    lengths = [system.case.problem.scales.length for system in systems]
    assert np.ptp(np.log10(lengths)) > 4
    assert random_system(3) == random_system(3) != random_system(3 + len(KINDS))


@pytest.mark.parametrize("column", ["position", "rear_position", "mass", "mass_young"])
def test_an_error_of_a_thousandth_is_over_the_allowance(column):
    system = random_system(seed_of("Ricker's births, planar two-fronts"))
    expected, result = reference(system), solved(system)
    assert worst_error(result, expected)[0] < 1
    history = result.history
    changed = {column: 1.001 * getattr(history, column)}
    changed = {"extra": history.extra | changed} if column in history.extra else changed
    ratio, where = worst_error(replace(result, history=replace(history, **changed)), expected)
    assert ratio > 1
    assert where.startswith(f"{column} is")
