"""The formula parser. A user's text becomes an expression tree and is never executed."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import reduce

from freefront.errors import InputError, suggestion
from freefront.model.expression import FUNCTIONS, Expression, apply

MAX_LENGTH = 2000
MAX_NESTING = 32
MAX_OPERATIONS = 150

_TOKEN = re.compile(
    r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r"|[^\W\d]\w*|\*\*|\.[*/^]|[<>]=|\S"
)
# Spellings from MATLAB, NumPy and word processors.
_SYNONYMS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "ln": "log"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")
_RECIPROCALS = {"sech": "cosh", "csch": "sinh", "coth": "tanh", "sec": "cos", "csc": "sin"}
_RECIPROCALS["cot"] = "tan"

RESERVED = frozenset({"u", "x", "pi", "where", *FUNCTIONS, *_RECIPROCALS, *_SYNONYMS})


def parse(text: str, variables: Sequence[str], parameters: Mapping[str, float]) -> Expression:
    """Parse a formula in `variables`, with the parameters' values put in."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. Shorten it."
        )
    names: dict[str, Expression] = {"pi": math.pi, **parameters, **{v: v for v in variables}}
    return _Parser(text, names).whole()


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self.text = text
        self.names = names
        tokens = _TOKEN.findall(text.translate(_TYPOGRAPHY))
        self.tokens = ["", *(_SYNONYMS.get(token, token) for token in reversed(tokens))]
        self.depth = 0
        self.operations = 0

    def whole(self) -> Expression:
        expression = self.comparison()
        self.expect("")
        return expression

    def comparison(self) -> Expression:
        left = self.sum()
        if sign := self.take("<", "<="):
            return self.build(sign, left, self.sum())
        if sign := self.take(">", ">="):
            return self.build(sign.replace(">", "<"), self.sum(), left)
        return left

    def sum(self) -> Expression:
        left = self.product()
        while sign := self.take("+", "-"):
            left = self.build(sign, left, self.product())
        return left

    def product(self) -> Expression:
        left = self.signed()
        while sign := self.take("*", "/"):
            left = self.build(sign, left, self.signed())
        return left

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"it nests more than {MAX_NESTING} deep. Simplify it.")
        if sign := self.take("+", "-"):
            value = self.build("negative", self.signed()) if sign == "-" else self.signed()
        else:
            value = self.atom()
            if self.take("^"):
                value = self.build("^", value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Expression:
        token = self.tokens[-1]
        if self.take("("):
            inner = self.comparison()
            self.expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            return self.finite(float(self.tokens.pop()))
        if not token.isidentifier():
            found = f"'{token}' stands" if token else "it ends"
            raise self.error(f"{found} where a number, a name or '(' should be.")
        self.tokens.pop()
        if token in self.names:
            return self.names[token]
        if token in FUNCTIONS or token in _RECIPROCALS or token == "where":
            return self.call(token)
        if self.tokens[-1] == "(":
            raise self.error(f"unknown function '{token}'. {suggestion(token, FUNCTIONS)}")
        raise self.error(
            f"unknown name '{token}'. {suggestion(token, self.names)} "
            "A new name must be defined under [parameters]."
        )

    def call(self, name: str) -> Expression:
        self.expect("(")
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        self.expect(")")
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.error(f"{name} takes two or more values, as in {name}(u, 0).")
            return reduce(lambda a, b: self.build(name, a, b), arguments)
        if name == "where":
            if len(arguments) != 3:
                raise self.error("where takes three values, as in where(u < 1, u, 1).")
        elif len(arguments) > 1:
            raise self.error(f"{name} takes one value. Write decimals with a point.")
        if name in _RECIPROCALS:
            return self.build("/", 1.0, self.build(_RECIPROCALS[name], *arguments))
        return self.build(name, *arguments)

    def build(self, name: str, *operands: Expression) -> Expression:
        self.operations += 1
        if self.operations > MAX_OPERATIONS:
            raise self.error(f"it has more than {MAX_OPERATIONS} operations. Simplify it.")
        return self.finite(apply(name, *operands))

    def finite(self, value: Expression) -> Expression:
        if isinstance(value, float) and not math.isfinite(value):
            raise self.error(f"part of it works out to {value}. Every number must be finite.")
        return value

    def take(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def expect(self, wanted: str) -> None:
        found = self.tokens.pop()
        if found == wanted:
            return
        if wanted != "(" and (found == "(" or found[:1].isalnum()):
            raise self.error(f"an operator is missing before '{found}'. Write products with *.")
        if wanted:
            raise self.error(f"'{wanted}' is missing before {repr(found) if found else 'the end'}.")
        fix = "Write decimals with a point." if found == "," else "Remove it."
        raise self.error(f"'{found}' is out of place. {fix}")

    def error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"in the formula {shown!r}, {problem}")
