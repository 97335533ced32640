"""The model's laws on UFL, with their numbers left open so that new values compile nothing."""

import math
from dataclasses import dataclass

import ufl

from freefront.model.equations import Equations, Stefan
from freefront.model.expression import ARITHMETIC, Algebra, Expression, evaluate, lift_numbers

_UFL: Algebra = {
    **ARITHMETIC,
    **{
        name: getattr(ufl, name)
        for name in ("exp", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh")
    },
    "^": lambda a, b: _power(a, b),
    "tanh": ufl.tanh,
    "log": ufl.ln,
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a * a + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a * a - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "erf": ufl.erf,
    "erfc": lambda a: _erfc(a),
    "abs": abs,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "<": lambda a, b: ufl.conditional(ufl.lt(a, b), 1.0, 0.0),
    "<=": lambda a, b: ufl.conditional(ufl.le(a, b), 1.0, 0.0),
    "where": lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no),
}


def _power(base: ufl.core.expr.Expr, exponent: ufl.core.expr.Expr | float) -> ufl.core.expr.Expr:
    if not isinstance(exponent, float):
        return base**exponent
    # Small powers are several times quicker as products than through C's pow.
    return math.prod([base] * int(exponent)) if 1 <= exponent <= 4 else base ** int(exponent)


def _erfc(a: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """UFL has only erf, and 1 - erf has no digits left in the tail.

    Beyond 3, where it still has eleven, ten terms of Laplace's continued fraction have more.
    """
    far = ufl.max_value(a, 3.0)
    fraction = 2 * far * far + 41
    for n in range(10, 0, -1):
        fraction = 2 * far * far + (4 * n - 3) - (2 * n - 1) * (2 * n) / fraction
    tail = 2 / math.sqrt(math.pi) * far * ufl.exp(-far * far) / fraction
    return ufl.conditional(ufl.gt(a, 3.0), tail, 1 - ufl.erf(a))


@dataclass(frozen=True)
class Laws:
    """The shape of a model without its numbers. Equal Laws can share a compiled form.

    Each method takes `numbers`, a vector Constant that holds the values from `separate`.
    """

    _diffusivity: Expression
    _reaction: Expression
    _velocity: Expression | None
    size: int

    @property
    def stefan(self) -> bool:
        return self._velocity is None

    def diffusivity(self, u: ufl.core.expr.Expr, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        return self._evaluate(self._diffusivity, u, numbers)

    def reaction(self, u: ufl.core.expr.Expr, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        return self._evaluate(self._reaction, u, numbers)

    def velocity(self, u: ufl.core.expr.Expr, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        assert self._velocity is not None
        return self._evaluate(self._velocity, u, numbers)

    def surface_tension(self, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        return numbers[0]

    def kappa(self, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        return numbers[1]

    def front_density(self, numbers: ufl.Constant) -> ufl.core.expr.Expr:
        return numbers[2]

    def _evaluate(
        self, law: Expression, u: ufl.core.expr.Expr, numbers: ufl.Constant
    ) -> ufl.core.expr.Expr:
        return evaluate(law, {"u": u} | {f"#{i}": numbers[i] for i in range(self.size)}, _UFL)


def separate(equations: Equations) -> tuple[Laws, list[float]]:
    """Split a model into its shape and its numbers."""
    front, velocity = equations.front, None
    numbers = [front.surface_tension]
    if isinstance(front, Stefan):
        numbers += [front.kappa, front.density]
    else:
        velocity = lift_numbers(front.velocity.expression, numbers)
    diffusivity = lift_numbers(equations.diffusivity.expression, numbers)
    reaction = lift_numbers(equations.reaction.expression, numbers)
    return Laws(diffusivity, reaction, velocity, len(numbers)), numbers
