"""A small colony in units that are not 1, and synthetic measurements of it."""

from dataclasses import replace

import numpy as np

import freefront as ff

TRUTH = {"a": 0.03, "r": 0.5}
BOUNDS = {"a": [0.003, 0.3], "r": [0.05, 5]}
TIMES = np.array([1.0, 2, 4, 6, 8])


def colony(**changes):
    """Its growth fades, so it has no travelling wave to be profiled."""
    case = ff.Case(
        parameters={**TRUTH, "b": 4.0, "u0": 300.0},
        model=ff.Model(diffusivity=150, reaction="r*exp(-t/20)*u*(1 - u/800)"),
        front=ff.Front(velocity="a*u - b"),
        domain=ff.Domain(shape="circular", front=60),
        initial=ff.Initial(density="u0"),
        time=ff.Time(end=8, save=TIMES.tolist()),
    )
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def measured(case, quantity="position", noise=1.0, replicates=3, seed=0):
    """By a plain run, which shares nothing with a fit's own predictions but the solver."""
    result = ff.solve(case)
    exact = np.tile([getattr(result.at(t), quantity) for t in TIMES], replicates)
    errors = np.random.default_rng(seed).normal(0, noise, exact.size)
    return {"time": np.tile(TIMES, replicates), quantity: exact + errors}


def to_fit(case, *data, parameters=BOUNDS, **settings):
    entries = [entry if {"values", "path"} & set(entry) else {"values": entry} for entry in data]
    return replace(
        case, fit=ff.Fit(parameters=parameters, data=entries, **{"starts": 1} | settings)
    )


def fitted(*arguments, **settings):
    return ff.fit(to_fit(*arguments, **settings), workers=1)
