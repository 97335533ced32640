"""Seeded random systems in units that are not 1, and how to judge a run of one."""

import re
from dataclasses import dataclass

import numpy as np
from system_models import COLONY, MODELS

import freefront as ff
from freefront.checks.differences.extrapolation import extrapolate
from freefront.inputs.case import from_tables
from freefront.model.expression import evaluate
from freefront.model.formula import parse
from freefront.model.problem import DIMENSIONS

KINDS = [(name, layout) for name, model in MODELS.items() for layout in model.layouts]
"""Each has one set of formulas, and so is compiled once, whatever its numbers."""
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)
TOLERANCES_ALLOWED = 20
"""The manual says that positions and masses are within one, unless the problem magnifies errors."""
MOTIONS = {
    "box": (0, {}),
    "outrunning": ("v0 + v1*{u}", {"v0": (2.2, 2.6), "v1": (0, 0.3)}),
    "pushed": ("v0 + v1*{u}", {"v0": (0.1, 0.5), "v1": (0.2, 1)}),
    "two-fronts": ("v0 + v1*{u}/(1 + {u})", {"v0": (0.1, 0.5), "v1": (0.2, 1)}),
    "wound": ("v1*{u}", {"v1": (0.2, 0.5)}),
    "stefan": ("-v1*slope({u})", {"v1": (1, 6)}),
}
"""The front's velocity in terms of the first species, and the ranges of its parameters."""


@dataclass(frozen=True)
class System:
    family: str
    name: str
    tables: dict
    """The case, as its file would hold it."""
    cells: int

    @property
    def case(self):
        return from_tables(self.tables)


def random_system(seed):
    """Return a system. Consecutive seeds go through every model and layout in turn."""
    random = np.random.default_rng(seed)
    name, layout = KINDS[seed % len(KINDS)]
    model, (shape, motion) = MODELS[name], layout.split()
    species = {key: dict(laws) for key, laws in model.species.items()}
    first = next(iter(species))
    velocity, ranges = MOTIONS.get(motion, (model.velocity, {}))
    domain = _domain(model, motion, random)
    values = _drawn(COLONY | model.parameters | ranges, random) | {"front": domain["front"]}
    if motion == "stefan":
        species[first]["front_density"] = 0
    if motion == "wound":
        species[first]["initial"] = "h"
    if motion == "two-fronts":
        species[first]["initial"] = "h*(1 + 0.5*sin(x))"
    units = _Units(species, values, random, DIMENSIONS[shape])
    end = units.time * random.uniform(*model.end)
    tables = {
        "species": {key: units.species(key, laws) for key, laws in species.items()},
        "front": {"velocity": units.law(velocity and velocity.format(u=first), units.speed)},
        "domain": {"shape": shape} | {key: units.length * x for key, x in domain.items()},
        "time": {"end": end, "save_every": end / 4},
        "solver": {"tolerance": float(random.choice(TOLERANCES))},
    }
    if model.variables:
        tables["variables"] = {name: units.variable(v) for name, v in model.variables.items()}
    if model.events:
        tables["events"] = [units.event(event) for event in model.events]
    is_short = motion in ("pushed", "stefan", "wound", "two-fronts") and model.cells > 120
    return System(model.family, f"{name}, {layout}", tables, 120 if is_short else model.cells)


def _domain(model, motion, random):
    box, front = random.uniform(*model.box), random.uniform(*model.front)
    if motion == "box":
        return {"front": box}
    if motion == "wound":
        return {"front": 25 + front, "wall": 40 + front}
    domain = {"front": front, **model.domain}
    if motion == "two-fronts":
        domain["rear"] = front / 3
    if any("side" in laws for laws in model.species.values()):
        domain["far_wall"] = box
    return domain


def _drawn(ranges, random):
    values = {}
    for name, given in ranges.items():
        if isinstance(given, str):
            values[name] = float(evaluate(parse(given, list(values), {}), values))
        else:
            values[name] = random.uniform(*given)
    return values


class _Units:
    """Random units of length, time and each density, and dimensionless laws rewritten in them."""

    def __init__(self, species, values, random, dimension):
        self.length, self.time = (10 ** random.uniform([-3, -2], [3, 4])).tolist()
        self.speed = self.length / self.time
        self.densities = {name: 10 ** random.uniform(-6, 8) for name in species}
        units = self.densities | {"x": self.length, "t": self.time}
        units |= {"front_position": self.length, "curvature": 1 / self.length}
        self._words = {name: f"({value!r})" for name, value in values.items()}
        self._words |= {name: f"({name}/{unit!r})" for name, unit in units.items()}
        self._words["integral"] = f"{self.length**-dimension!r}*integral"
        for name, unit in self.densities.items():
            self._words[f"slope({name})"] = f"(slope({name})/{unit / self.length!r})"
            self._words[f"outflow({name})"] = f"(outflow({name})/{unit * self.speed!r})"

    def law(self, formula, unit):
        if not isinstance(formula, str):
            return formula * unit
        word = r"(slope|outflow)\(\w+\)|\b[a-z]\w*"
        return f"{unit!r}*({re.sub(word, lambda m: self._words.get(m[0], m[0]), formula)})"

    def variable(self, given):
        if isinstance(given, str):
            return self.law(given, 1.0)
        return given | {"rate": self.law(given["rate"], 1 / self.time)}

    def event(self, given):
        changes = {n: self.law(law, self.densities.get(n, 1.0)) for n, law in given["set"].items()}
        if "every" in given:
            return {"every": given["every"] * self.time, "set": changes}
        return {"when": self.law(given["when"], 1.0), "set": changes}

    def species(self, name, laws):
        density, spreading = self.densities[name], self.length * self.speed
        units = {"diffusivity": spreading, "reaction": density / self.time, "drift": self.speed}
        table = {}
        for key, law in ({"diffusivity": 1} | laws).items():
            if key == "taxis":
                table[key] = {c: self.law(law[c], spreading / self.densities[c]) for c in law}
            else:
                is_law = key not in ("side", "signed", "steady")
                table[key] = self.law(law, units.get(key, density)) if is_law else law
        return table


def reference(system):
    """Return the finite differences' positions and masses, and their errors, as plain lists."""
    found = extrapolate(system.case.problem, system.cells)
    assert found.outcome is ff.Outcome.COMPLETED
    return {
        name: [found.values[name].tolist(), found.errors[name].tolist()] for name in found.values
    }


def worst_error(result, reference):
    """Return a run's largest error over its allowance, and the column and time where that is.

    The allowance is the reference's own error, and a multiple of the run's tolerance. As in
    `freefront check`, that is relative to the largest mass so far, or to the distance travelled.
    """
    problem, history, worst = result.case.problem, result.history, (0.0, "")
    rows = [result.at(time) for time in problem.times]
    for name in reference.keys() - {"time"}:
        values, errors = np.array(reference[name])
        start = getattr(history, name)[0]
        sizes = np.maximum(abs(values - start), problem.scales.length)
        if name.startswith("mass"):
            sizes = np.maximum(abs(values), abs(start))
        if name in result.variables:
            sizes = np.full_like(values, abs(result.variables[name]).max() + 1e-300)
        allowed = errors + TOLERANCES_ALLOWED * problem.tolerance * np.maximum.accumulate(sizes)
        found = np.array([getattr(row, name) for row in rows])
        ratios = np.nan_to_num(abs(found - values) / allowed, nan=np.inf)
        k = ratios.argmax()
        where = f"{name} is {found[k]:.7g} for {values[k]:.7g} at t = {problem.times[k]:.4g}"
        worst = max(worst, (float(ratios[k]), where))
    return worst
