"""Integrals over the nodes of the finite differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from freefront.checks.differences.transport import Nodes, between
from freefront.model.expression import NUMPY, Expression, Operation, evaluate, names
from freefront.model.features import is_test
from freefront.model.law import Law

SPHERE = {1: 1.0, 2: 2 * np.pi, 3: 4 * np.pi}
"""The measure of a sphere of radius 1, or of a plane, in each dimension."""


def integral(law: Law, pieces: Sequence[tuple[Nodes, Mapping[str, Any]]]) -> float:
    """Return an integral by the midpoint rule, from each piece's nodes and the variables at them.

    A comparison holds over the share of a cell that a straight line gives it. So the rule stays
    second order at a jump.
    """
    total = 0.0
    for nodes, at in pieces:
        d, at = nodes.spacing.dimension, {**at, "x": nodes.x}
        middles = {name: between(at[name]) for name in law.variables}
        values = _in_cells(law.expression, at, middles)
        total += SPHERE[d] / d * np.sum(values * abs(np.diff(nodes.x**d)))
    return np.float64(total)


def _in_cells(part: Expression, at: Mapping[str, Any], middles: Mapping[str, Any]) -> Any:
    if not isinstance(part, Operation):
        return evaluate(part, middles)
    if part.name in ("<", "<=") and any(np.ndim(at[name]) for name in names(part)):
        holds, (low, high) = evaluate(part, at), (evaluate(side, at) for side in part.operands)
        gaps = abs(high - low)
        weights = gaps[1:] + gaps[:-1]
        shares = (holds[1:] * gaps[1:] + holds[:-1] * gaps[:-1]) / np.where(weights, weights, 1.0)
        return np.where(weights > 0, shares, holds[1:])
    operands = [_in_cells(operand, at, middles) for operand in part.operands]
    if part.name == "where" and is_test(part.operands[0]):
        share, yes, no = operands
        return np.where(share > 0, share * yes, 0.0) + np.where(share < 1, (1 - share) * no, 0.0)
    return NUMPY[part.name](*operands)
