"""One table of features, each solved on the interval, on spines and on triangles.

Every row is a symmetric case, so the finite differences, which share no numerics with any mesh,
give its answer. A row holds several features, since each new form takes seconds to compile. Add a
new feature to a row, or as a row, and it is tested on every mesh.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest
from each_mesh import MESHES, solve_on
from pytest import approx

from freefront.checks.differences.extrapolation import richardson, solve_refined
from freefront.inputs.case import from_tables

WIDTH = 25  # of the channel that stands for a planar case
# Relative to each column's largest value: for positions and masses, and for the front's density
# and speed, which are taken at a point.
WITHIN = {"interval": (2e-6, 1e-5), "spines": (1e-4, 1e-3), "triangles": (1e-4, 1e-3)}

# Lengths are in micrometres, times in hours and densities in cells per square millimetre.
FEATURES = {
    "drift, a dose, a leaky front and a held wall": {
        "model": {
            "diffusivity": "(100 + u^2/2000)*(1 + x/300)",
            "reaction": "0.4*u*(1 + 0.3*sin(x/20 - t) - u/800) - 2*u*(1 < t < 1.2)",
            "drift": "4*cos(t/2) + u/200",
        },
        "front": {"velocity": "0.01*u + 2", "flux": "-0.002*u^2"},
        "wall": {"density": "400 + 100*sin(t)"},
        "domain": {"front": 60},
        "initial": {"density": 400},
    },
    "a round Stefan front with tension, radial drift and a fed wall": {
        "model": {"diffusivity": "100 + u/4", "reaction": "0.4*u*(1 - u/800)", "drift": "200/r"},
        "front": {"condition": "stefan", "kappa": -0.1, "density": 150, "surface_tension": 1200},
        "wall": {"flux": "3*(900 - u)"},
        "domain": {"shape": "circular", "wall": 30, "front": 60},
        "initial": {"density": "130 + 400*cos(pi*(r - 30)/60)"},
    },
    "taxis at a held front that the outflow moves": {
        "species": {
            "cells": {
                "diffusivity": 150,
                "reaction": "0.4*cells*(1 - cells/800)*food/(food + 0.02)",
                "taxis": {"food": "60/(food + 0.05)"},
                "initial": "200 + 300*cos(pi*x/100)",
                "front_density": 200,
            },
            "food": {
                "diffusivity": 900,
                "reaction": "-0.002*cells*food",
                "initial": "0.06 - 0.03*cos(pi*x/100)",
                "front_density": 0.06,
            },
        },
        "front": {"velocity": "8*tanh(outflow(cells)/3000) + 1000*slope(food)"},
        "domain": {"front": 50},
    },
    "a signed field round a wound with tension, from a late start": {
        "model": {"signed": True, "diffusivity": "200 + u^2", "reaction": "0.1*t*(3 - u^3/100)"},
        "front": {"velocity": "u^2/10", "surface_tension": 40},
        "wall": {"density": -6},
        "domain": {"shape": "circular", "wall": 80, "front": 50},
        "initial": {"density": "4 - 10*sin(pi*(r - 50)/60)"},
        "time": {"start": 5, "end": 7, "save_every": 1},
    },
    "a round habitat with a jump": {
        "model": {"diffusivity": 150, "reaction": "u*(where(r < 65, 0.5, 0.1) - u/2000)"},
        "front": {"velocity": "u^2/60000", "surface_tension": 40},
        "domain": {"shape": "circular", "wall": 80, "front": 50},
        "initial": {"density": 500},
    },
    "an immobile species that the cells lay down": {
        "species": {
            "cells": {
                "diffusivity": 150,
                "reaction": "cells*(0.5 - (cells + matrix*1e5)/2000)",
                "initial": 500,
            },
            "matrix": {"diffusivity": 0, "reaction": "1e-6*cells - 0.2*matrix", "initial": 0},
        },
        "front": {"velocity": "cells^2/60000"},
        "domain": {"front": 50},
    },
    "no front": {
        "species": {
            "cells": {
                "diffusivity": "100 + cells/4",
                "reaction": "0.4*cells*(1 - cells/800)",
                "initial": "400 + 200*cos(pi*x/60)",
                "wall_density": 600,
                "front_flux": "-5*cells",
            },
        },
        "domain": {"front": 60},
    },
}
# Those that are slow go to `make test-slow`.
MARKS = {
    ("a round habitat with a jump", "triangles"): [pytest.mark.slow],
}


def symmetric_case(feature):
    return from_tables({"time": {"end": 2, "save_every": 1}} | FEATURES[feature])


def case_for(mesh, feature):
    case = symmetric_case(feature)
    if mesh == "interval":
        return case
    if case.domain.shape == "circular":
        return case.updated({"domain.shape": "disc"})
    return case.updated({"domain.shape": "channel", "domain.width": WIDTH})


@cache
def by_finite_differences(feature):
    """Return a function that gives a column of front.csv, at the last two saved times."""
    grids = [solve_refined(symmetric_case(feature).problem, nodes, 1e-3) for nodes in (61, 121)]
    return lambda column: richardson(
        *(np.array([getattr(row, column) for row in grid.readings[-2:]]) for grid in grids)
    )


@pytest.mark.parametrize(
    ("feature", "mesh"),
    [pytest.param(*pair, marks=MARKS.get(pair, ())) for pair in product(FEATURES, MESHES)],
)
def test_each_feature_on_each_mesh(feature, mesh):
    result, expected = solve_on(mesh, case_for(mesh, feature)), by_finite_differences(feature)
    across = WIDTH if result.case.domain.shape == "channel" else 1
    integrals = ["position", "mass", *(f"mass_{name}" for name in list(result.species)[1:])]
    for columns, within in zip((integrals, ["density", "speed"]), WITHIN[mesh], strict=True):
        for column in columns:
            wanted = expected(column) * (across if column.startswith("mass") else 1)
            found = np.array([getattr(result.at(t), column) for t in result.saved_times[-2:]])
            assert found == approx(wanted, abs=within * abs(wanted).max() + 1e-12), column
    assert result.history.mass_error.max() < 1e-11
