"""Every 1D example, as `init` writes it and `run` solves it."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES
from pytest import approx

import freefront as ff

# From the reference runs and the phase plane; the rest agree with finite differences to 1e-5.
EXPECTED = {
    "invading": ("completed", "invading", "front_position", 90.168630),
    "receding": ("completed", "receding", "front_position", 55.701058),
    "two-waves": ("completed", "invading", "front_speed", 1.437616),
    "outrunning": ("completed", "outrunning", "level_position", 134.826914),
    "blow-up": ("blow-up", "blow-up", "time", 0.204294),
    "hill": ("completed", "invading", "front_position", 48.665072),
    "cells": ("completed", "invading", "front_speed", 3.80916),
    "circular": ("completed", "invading", "front_position", 43.9025),
    "spherical": ("stopped", "receding", "time", 35.9366),
    "closing-hole": ("reached-wall", "invading", "time", 8.9908),
    "stefan": ("completed", "invading", "front_speed", 0.221471),
    "extinction": ("completed", "extinct", "front_position", 1.30254),
    "fitting": ("completed", "invading", "front_position", 11.254415),
    # From the reference cases with general laws, and from exact solutions.
    "stream": ("completed", "invading", "rear_position", -7.137899),
    "two-phases": ("completed", "invading", "mass_v", 14.919155),
    "competition": ("completed", "undecided", "mass_resident", 1788.16656),
    "melting": ("completed", "undecided", "front_position", 3 * 1.2401253),
    # From finite volumes on three grids, extrapolated.
    "reservoir": ("completed", "steady", "front_position", 11.46134),
    "dose": ("completed", "invading", "front_position", 15.54897),
    "habitat": ("completed", "invading", "front_position", 56.58084),
    "leaky-front": ("completed", "invading", "front_position", 24.70745),
    "outflow": ("completed", "invading", "front_position", 31.81176),
    "spheroid": ("completed", "invading", "front_position", 364.7644),
    "chemotaxis": ("stopped", "invading", "time", 16.38406),
    "ward-king": ("completed", "invading", "front_position", 308.3884),
    "growing-domain": ("completed", "undecided", "mass", 9.506027),
    "therapy": ("stopped", "invading", "time", 42.63658),
    # From the cubic for the core's radius, and from Chebyshev collocation.
    "greenspan": ("completed", "steady", "core", 5.240193),
    "biofilm": ("completed", "undecided", "tank", 0.5951760),
}


def is_1d(path):
    shape = tomllib.loads(path.read_text())["domain"].get("shape")
    return shape not in ("channel", "disc", "ball", "region")


@pytest.mark.parametrize("name", sorted(p.stem for p in EXAMPLES.glob("*.toml") if is_1d(p)))
def test_example(command, name):
    assert name in command("init", "--list").out
    assert command("init", name).status == command("run", f"{name}.toml").status == 0
    summary = json.loads(Path(f"{name}-results/summary.json").read_text())
    outcome, behaviour, key, value = EXPECTED[name]
    assert (summary["outcome"], summary["behaviour"], summary["warnings"]) == (
        outcome,
        behaviour,
        [],
    )
    assert summary[key] == approx(value, rel=1e-5)


def test_every_dose_brings_progression_sooner_than_adaptive_dosing():
    result = ff.solve(ff.read_case(EXAMPLES / "therapy.toml", {"parameters.pause": 0}))
    assert result.final.time == approx(32.38789, rel=1e-5)  # from finite volumes


def test_the_pattern_doubles_its_peaks_with_the_tissues_length():
    profiles = ff.solve(ff.read_case(EXAMPLES / "growing-domain.toml")).profiles[1:]
    half_waves = [np.count_nonzero(np.diff(profile.density > 2)) for profile in profiles]
    assert half_waves == [1, 2, 4, 8]


def test_init_keeps_an_edited_file_and_suggests_a_name(command):
    Path("invading.toml").write_text("mine")
    assert command("init", "invading").status == 2
    assert Path("invading.toml").read_text() == "mine"
    assert "'receding'" in command("init", "reseding").err
