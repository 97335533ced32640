"""Define expression trees, which formulas and Python callables are both turned into."""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """A node of an expression tree, which applies a named operation to its operands."""

    name: str
    operands: tuple["Expression", ...]


type Expression = float | str | Operation
"""An expression is a number, the name of a variable, or an operation."""

type Algebra = Mapping[str, Callable[..., Any]]
"""An algebra gives the function that carries out each operation on one kind of value."""

memoized = lru_cache(maxsize=512)
"""This caches functions of expressions, most of which the solves of a sweep or a fit share."""

ARITHMETIC: Algebra = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
}


def _special(name: str, value: Any) -> Any:
    import scipy.special  # SciPy is slow to import.

    return getattr(scipy.special, name)(value)


FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": partial(_special, "erf"),
    "erfc": partial(_special, "erfc"),
    "abs": np.absolute,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
}
NUMPY: Algebra = {
    **ARITHMETIC,
    **FUNCTIONS,
    # Python's own operators would give a complex root of a negative number, or raise on 1/0.
    "^": np.power,
    "/": np.divide,
    "<": lambda a, b: np.less(a, b) * 1.0,
    "<=": lambda a, b: np.less_equal(a, b) * 1.0,
    "where": lambda test, yes, no: np.multiply(np.where(test, yes, no), 1.0),
    # No formula can write this. It joins the two sides of a jump that is smoothed for a mesh.
    "blend": lambda weight, yes, no: weight * yes + (1 - weight) * no,
}
# These never raise on plain floats, so they need no costly errstate.
_NEVER_RAISE = ("+", "-", "*", "negative")


def apply(name: str, *operands: Expression) -> Expression:
    """Build an operation, working it out at once if it holds no variable."""
    if name in DERIVED:
        return DERIVED[name](*operands)
    if isinstance(operands[0], float) and all(isinstance(each, float) for each in operands):
        if name in _NEVER_RAISE:
            return NUMPY[name](*map(float, operands))  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            return float(NUMPY[name](*operands))
    # A NumPy number would compare itself with an operation as if that were an array.
    return Operation(name, tuple([float(a) if type(a) is np.float64 else a for a in operands]))


def _heaviside(a: Expression, at_zero: Expression = 0.5) -> Expression:
    return apply("where", apply("<", 0.0, a), 1.0, apply("*", at_zero, apply("<=", 0.0, a)))


def _mod(a: Expression, period: Expression) -> Expression:
    return apply("-", a, apply("*", period, apply("floor", apply("/", a, period))))


def _reciprocal(name: str, a: Expression) -> Expression:
    return apply("/", 1.0, apply(name, a))


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
DERIVED: Mapping[str, Callable[..., Expression]] = {
    ">": lambda a, b: apply("<", b, a),
    ">=": lambda a, b: apply("<=", b, a),
    "==": lambda a, b: apply("where", apply("-", a, b), 0.0, 1.0),
    "~=": lambda a, b: apply("where", apply("-", a, b), 1.0, 0.0),
    "~": lambda a: apply("where", a, 0.0, 1.0),
    "&": lambda a, b: apply("where", a, apply("where", b, 1.0, 0.0), 0.0),
    "|": lambda a, b: apply("where", a, 1.0, apply("where", b, 1.0, 0.0)),
    "heaviside": _heaviside,
    "mod": _mod,
    **{a + h: partial(_reciprocal, b + h) for a, b in _RECIPROCALS.items() for h in ("", "h")},
}
"""These operations are written in terms of the others, so that no tree or algebra holds them."""


def size(expression: Expression) -> int:
    """Return the number of operations in an expression."""
    return 1 + sum(map(size, expression.operands)) if isinstance(expression, Operation) else 0


def parts(expression: Expression) -> Iterator[Expression]:
    """Yield every subexpression, each after its operands."""
    if isinstance(expression, Operation):
        for operand in expression.operands:
            yield from parts(operand)
    yield expression


@memoized
def names(expression: Expression) -> frozenset[str]:
    return frozenset(part for part in parts(expression) if isinstance(part, str))


def evaluate(expression: Expression, values: Mapping[str, Any], algebra: Algebra = NUMPY) -> Any:
    if isinstance(expression, Operation):
        operands = [
            part if isinstance(part, float) else evaluate(part, values, algebra)
            for part in expression.operands
        ]
        return algebra[expression.name](*operands)
    return values[expression] if isinstance(expression, str) else expression


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    return _substituted(expression, tuple(values.items()))


@memoized
def _substituted(whole: Expression, pairs: tuple[tuple[str, Expression], ...]) -> Expression:
    values = dict(pairs)

    def changed(part: Expression) -> Expression:
        if isinstance(part, Operation):
            return apply(part.name, *map(changed, part.operands))
        return values.get(part, part) if isinstance(part, str) else part

    return changed(whole)


@memoized
def lift_numbers(whole: Expression, first: int) -> tuple[Expression, tuple[float, ...]]:
    """Return the expression with its numbers named `#i`, from `first` on, and those numbers.

    Laws that differ only in their numbers then share one compiled form. Whole exponents stay,
    since a general power has no derivative at zero or below.
    """
    numbers: list[float] = []

    def lifted(part: Expression) -> Expression:
        if isinstance(part, str):
            return part
        if not isinstance(part, Operation):
            numbers.append(part)
            return f"#{first + len(numbers) - 1}"
        if part.name == "^" and isinstance(power := part.operands[1], float) and power.is_integer():
            return Operation("^", (lifted(part.operands[0]), power))
        return Operation(part.name, tuple(map(lifted, part.operands)))

    return lifted(whole), tuple(numbers)


def to_text(expression: Expression) -> str:
    """Return a formula that parses back to the same expression."""
    if not isinstance(expression, Operation):
        return expression if isinstance(expression, str) else repr(expression)
    name, first = expression.name, expression.operands[0]
    # Long sums and the like are written flat, or they would nest past the parser's limit.
    flat = isinstance(first, Operation) and any({name, first.name} <= chain for chain in _CHAINS)
    if _is_call(name):
        texts = [to_text(operand) for operand in expression.operands]
        return f"{texts[0][:-1]}, {texts[1]})" if flat else f"{name}({', '.join(texts)})"
    texts = [(to_text if flat else _bracketed)(first), *map(_bracketed, expression.operands[1:])]
    return f"-{texts[0]}" if name == "negative" else f" {name} ".join(texts)


_CHAINS = ({"+", "-"}, {"*", "/"}, {"min"}, {"max"})


def _is_call(name: str) -> bool:
    return name in FUNCTIONS or name == "where"


def _bracketed(expression: Expression) -> str:
    text = to_text(expression)
    compound = isinstance(expression, Operation) and not _is_call(expression.name)
    return f"({text})" if compound or text.startswith("-") else text
