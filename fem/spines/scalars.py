"""The scalars of a solution on spines as numbers. Every rank must call each function."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from freefront.fem import layout
from freefront.fem.readings import FrontSample, FrontValues
from freefront.fem.spines.solution import POSITION, SpineSolution
from freefront.meshes.axis.axis import Axis, grid
from freefront.meshes.axis.element import gauss
from freefront.model.conditions import NumericTrace
from freefront.model.expression import NUMPY, evaluate
from freefront.model.features import switch_tests
from freefront.model.law import Law
from freefront.model.problem import Array, Variables
from freefront.model.variables import CURVATURE, POSITIONS

# By dimension, the fewest parts of each axis along the front for an integrand that may not be
# smooth, and the parts of each cell in depth for one that jumps.
_PARTS_ALONG, _PARTS_DOWN = {2: 48, 3: 8}, {2: 64, 3: 32}


def front_values(
    now: SpineSolution, front: FrontSample, integrands: Mapping[str, Law], t: float, has_rates: bool
) -> Variables:
    """Return all that a variable or an event may use, as means over the front."""
    equations, at = now.space.equations, {**front.variables, "t": t}
    at = at if front.is_initial else equations.front.imposed(at, front.curvature)
    means = {name: front.mean(values) for name, values in at.items() if name not in now.scalars}
    means |= {**now.scalars, "t": t, CURVATURE: front.curvature, POSITIONS["front"]: means["x"]}

    def integral_of(name: str, values: Mapping[str, float]) -> float:
        return integral(now, integrands[name], values)

    found = FrontValues(means, equations, lambda: mean_slopes(now, front, has_rates), integral_of)
    for name in integrands:
        found.pop(name, None)
    return found


def mean_slopes(now: SpineSolution, front: FrontSample, has_rates: bool) -> dict[str, float]:
    """Return each species' mean outward slope: from what crosses, if that alone gives it."""
    equations, mesh, at, found = (
        now.space.equations,
        now.mesh,
        dict(front.variables),
        dict(front.slopes()),
    )
    for condition in equations.front.conditions:
        species = equations.of(name := condition.species)
        if species.diffuses and not species.has_flow and (species.is_steady or has_rates):
            own = layout.condition_unknowns("front", condition)
            multiplier = mesh.on_front(now.space.whole(now.table, own[0])) if own else 0.0
            outflow = condition.normal_flux(NumericTrace(at[name], at, multiplier=multiplier))
            if not species.is_steady:
                rise = mesh.on_front(now.front_speeds() * now.front.slant)
                outflow = outflow + at[name] * rise / np.hypot(1, now.front.slopes)
            if np.all((D := species.diffusivity.at(at)) > 0):
                found[name] = -front.mean(outflow / D)
    return found


def integral(now: SpineSolution, law: Law, values: Mapping[str, float]) -> float:
    """Return the integral of a law over the region, given the values of its scalars."""
    mesh, region, d = now.mesh, now.space.problem.region, now.shape.dimension
    has_jump = bool(switch_tests([law], law.variables))
    is_rough = has_jump or not law.variables.isdisjoint(region.along)
    rules = [
        _rule(axis, -(-_PARTS_ALONG[d] // axis.cells) if is_rough else 1) for axis in mesh.along
    ]
    mine = np.array_split(np.arange(len(rules[0][0])), mesh.comm.size)[mesh.comm.rank]
    rules[0] = rules[0][0][mine], rules[0][1][mine]
    along, weights = ([rule[k] for rule in rules] for k in (0, 1))
    depths, down = _midpoints(mesh.depth, _PARTS_DOWN[d]) if has_jump else _rule(mesh.depth, 2)
    rows, sampling = mesh.between_spines(now.table, along), mesh.depth.evaluation(depths).sparse().T
    L = rows[:, now.space.layout[POSITION]]
    at: dict[str, Any] = {"x": (x := now.shape.place(L, depths))}
    at |= {name: points[:, None] for name, points in zip(region.along, grid(along), strict=True)}
    for name in law.variables & now.contents.keys():
        at[name] = rows[:, now.space.layout[name]] @ sampling / now.shape.stretch(L, depths)
    at |= {name: values[name] for name in sorted(law.variables - at.keys())}
    functions = {**NUMPY, **_in_parts(depths, down, x.shape)}
    f = evaluate(law.expression, at, functions) if len(x) else x
    across = np.prod(grid(weights), axis=0) * (np.sin(grid(along)[0]) if d == 3 else 1.0)
    volumes = now.shape.gap(L) * now.shape.spread(x) ** (d - 1)
    return mesh.comm.allreduce(float(across @ (f * volumes) @ down))


def _rule(axis: Axis, parts: int) -> tuple[Array, Array]:
    """Return Gauss's points and weights, on so many parts of each cell."""
    edges, (points, weights) = axis.subdivided(parts), gauss(axis.degree + 1)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def _midpoints(axis: Axis, parts: int) -> tuple[Array, Array]:
    edges = axis.subdivided(parts)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def _in_parts(depths: Array, widths: Array, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return operations in which a comparison is the share of each part where it holds."""
    shares: list[Array] = []

    def share(name: str, low: Any, high: Any) -> Any:
        gap = high - low + np.zeros(shape)
        change = abs(np.gradient(gap, depths, axis=1)) * widths
        is_level = change <= 1e-12 * (abs(high) + abs(low))
        shares.append(np.where(is_level, NUMPY[name](low, high), np.clip(0.5 + gap / change, 0, 1)))
        return shares[-1]

    def blended(test: Any, yes: Any, no: Any) -> Any:
        is_share = (test > 0) & (test < 1) & any(test is each for each in shares)
        shares.append(np.where(is_share, test * yes + (1 - test) * no, np.where(test, yes, no)))
        return shares[-1]

    return {"<": partial(share, "<"), "<=": partial(share, "<="), "where": blended}
