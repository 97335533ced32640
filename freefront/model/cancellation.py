"""Evaluate a formula without catastrophic cancellation in a tail such as 1 - tanh(x).

In plain arithmetic that tail is a staircase below 1e-14 and zero below 1e-16, though it may lead an
invasion. Here each value is held as the sum of a pair. The functions tanh and erf keep their limit
separate from their distance from it, so that only the limits cancel.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from freefront.model.expression import NUMPY, Expression, Operation, evaluate, parts

type _Pair = tuple[Any, Any]


def accurately(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Return what `evaluate` does, but with full relative accuracy in such tails."""
    if not any(isinstance(part, Operation) and part.name in _TAILS for part in parts(expression)):
        return evaluate(expression, values)
    return _total(evaluate(expression, values, _PAIRS))


def _pair(value: Any) -> _Pair:
    return value if isinstance(value, tuple) else (value, 0.0)


def _total(value: Any) -> Any:
    return value[0] + value[1] if isinstance(value, tuple) else value


def _plain(function: Callable[..., Any], *operands: Any) -> Any:
    return function(*map(_total, operands))


def _linear(function: Callable[..., Any], *operands: Any) -> _Pair:
    limits, rests = zip(*map(_pair, operands), strict=True)
    return function(*limits), function(*rests)


def _product(a: Any, b: Any) -> Any:
    if isinstance(a, tuple) == isinstance(b, tuple):
        return _total(a) * _total(b)
    pair, factor = (a, b) if isinstance(a, tuple) else (b, a)
    return pair[0] * factor, pair[1] * factor


def _quotient(a: Any, b: Any) -> Any:
    if isinstance(a, tuple):
        return np.divide(a[0], _total(b)), np.divide(a[1], _total(b))
    return np.divide(a, _total(b))


def _sigmoid(name: str, a: Any) -> _Pair:
    z = _total(a)
    limit = np.where(abs(z) > 1, np.sign(z), 0.0)
    return limit, np.where(limit, -limit * _TAILS[name](abs(z)), NUMPY[name](z))


_TAILS: Mapping[str, Callable[..., Any]] = {
    "tanh": lambda z: 2 * np.exp(-2 * z) / (1 + np.exp(-2 * z)),
    "erf": NUMPY["erfc"],
}
_PAIRS: dict[str, Any] = {
    **{name: partial(_plain, function) for name, function in NUMPY.items()},
    **{name: partial(_linear, NUMPY[name]) for name in ("+", "-", "negative")},
    **{name: partial(_sigmoid, name) for name in _TAILS},
    "*": _product,
    "/": _quotient,
}
