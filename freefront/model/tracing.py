"""Turn a Python callable into an expression by calling it on a symbol."""

import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from freefront.errors import InputError
from freefront.model.expression import FUNCTIONS, Expression, apply, size, to_text
from freefront.model.formula import MAX_OPERATIONS, parse

# Ufuncs are looked up by name, so that SciPy's are known without importing it.
_NAMES = {getattr(function, "__name__", name): name for name, function in FUNCTIONS.items()} | {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "^",
    "negative": "negative",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "~=",
    "heaviside": "heaviside",
    "remainder": "mod",
    **dict.fromkeys(("bitwise_and", "logical_and"), "&"),
    **dict.fromkeys(("bitwise_or", "logical_or"), "|"),
    **dict.fromkeys(("invert", "logical_not"), "~"),
}
_REWRITES: dict[Any, Callable[..., Any]] = {
    np.positive: lambda a: a,
    np.floor_divide: lambda a, b: np.floor(a / b),
    np.ceil: lambda a: -np.floor(-a),
    np.square: lambda a: a**2,
    np.expm1: lambda a: np.exp(a) - 1,
    np.log1p: lambda a: np.log(1 + a),
    np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
    np.where: lambda test, yes, no: _combine("where", test, yes, no),
    np.zeros_like: lambda a: 0.0,
    np.ones_like: lambda a: 1.0,
}


class _Symbol(NDArrayOperatorsMixin):
    """A symbolic argument that records the operations applied to it as an expression tree."""

    def __init__(self, expression: Expression) -> None:
        if size(expression) > MAX_OPERATIONS:
            raise TypeError(f"it has more than {MAX_OPERATIONS} operations")
        self.expression = expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        if ufunc.__name__ not in _NAMES:
            return self.__array_function__(ufunc, (), inputs, {})
        return _combine(_NAMES[ufunc.__name__], *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in _REWRITES:
            raise TypeError(f"it uses {function.__name__}")
        return _REWRITES[function](*args, **kwargs)

    def __bool__(self) -> bool:
        raise TypeError("it branches on its argument")

    def __float__(self) -> float:
        raise TypeError("it needs a plain number, as the math module does")


def _combine(name: str, *operands: Any) -> _Symbol:
    return _Symbol(apply(name, *(_symbol(operand).expression for operand in operands)))


def _symbol(value: Any) -> _Symbol:
    if isinstance(value, _Symbol):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise TypeError(f"it gives {value!r}, which is not a finite number")
    return _Symbol(float(value))


def required_arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # A built-in function may have no signature.
        return []
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [a for a in arguments if a.default is a.empty and a.kind not in starred]


def trace(function: Callable[..., Any], variables: Sequence[str]) -> Expression:
    """Return the expression of a function whose positional arguments stand for `variables`."""
    try:
        expression = _symbol(function(*map(_Symbol, variables))).expression
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"this function of {', '.join(variables)} cannot be compiled: {error}. Write it with "
            "arithmetic and NumPy's functions, such as np.exp, np.maximum and np.where, or "
            "scipy.special.erf."
        ) from error
    parse(to_text(expression), variables, {})  # A saved case holds this text, so it must parse.
    return expression
