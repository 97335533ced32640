"""Keep a pattern that is written with `floor` or `mod` from jumping on the edge of a mesh.

A mesh smooths each jump over both of its sides. A pattern such as mod(x, 10) < 3 usually has one
right on a wall, where the side that lies outside would spoil the side within.
"""

import math
from collections.abc import Mapping

import numpy as np

from freefront.model.equations import Equations
from freefront.model.expression import Expression, Operation, apply, names, substitute
from freefront.model.features import bounds, is_staircase
from freefront.model.law import Law, map_laws
from freefront.model.problem import Region

_FAR = 1e6  # times a region's size: no front gets so far
_ON_EDGE = 1e-9  # of a step of the floor: 0.3/0.1 is meant to be 3

type Ranges = Mapping[str, tuple[float, float]]


def without_edge_jumps(equations: Equations, region: Region) -> Equations:
    """Return equations that are the same inside the region, and whose floors stop at its edge."""
    velocity = equations.front.velocity
    is_still = velocity is not None and velocity.is_zero and not equations.front.has_tension
    ranges = _ranges(region, is_still=is_still)

    def changed(law: Law) -> Law:
        return law.rewritten(_limited(law.written, ranges, dict(law.parameters)))

    return map_laws(equations, changed)


def _ranges(region: Region, *, is_still: bool) -> Ranges:
    """Return the least and the most that each straight coordinate can be during a run."""
    if region.shape == "region" and (polygon_domain := region.polygon_domain):
        left, low, right, high = (
            polygon_domain.population if is_still else polygon_domain.dish.polygon
        ).bounds
        return {"x": (left, right), "y": (low, high)}
    end = region.wall + _FAR * (region.front - region.wall)
    if is_still and region.width and region.outline:
        fronts = region.outline(np.linspace(0, region.width, 257))
        end = end if np.ptp(fronts) else region.front
    ranges = {"x": (min(region.wall, end), max(region.wall, end))}
    return ranges | ({"y": (0.0, region.width)} if region.width else {})


def _limited(expression: Expression, ranges: Ranges, values: Mapping[str, float]) -> Expression:
    if not isinstance(expression, Operation):
        return expression
    operands = tuple(_limited(operand, ranges, values) for operand in expression.operands)
    used = names(expression) - values.keys()
    if expression.name == "floor" and len(used) == 1 and used <= ranges.keys():
        (name,), a = used, substitute(operands[0], values)
        (least,), (most,) = bounds(a, name, *np.array(ranges[name])[:, None])
        if 2 * _ON_EDGE < most - least < math.inf and not is_staircase(a):
            first, last = math.floor(least + _ON_EDGE), math.floor(most - _ON_EDGE)
            operands = (apply("min", apply("max", operands[0], first + 0.5), last + 0.5),)
    return Operation(expression.name, operands)
