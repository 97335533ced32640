"""Parse formulas. A user's text becomes an expression tree and is never executed."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from freefront.errors import InputError, suggestion
from freefront.model.expression import DERIVED, FUNCTIONS, Expression, apply, size
from freefront.model.variables import GradientKind

MAX_LENGTH = 2000
MAX_NESTING = 32
MAX_OPERATIONS = 150

_TOKEN = re.compile(
    r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r"|[^\W\d]\w*|\*\*|\.[*/^]|[<>=~!]=|&&|\|\||\S"
)
# These spellings come from MATLAB, NumPy and word processors.
_SYNONYMS = {
    **{"**": "^", ".^": "^", ".*": "*", "./": "/", "&&": "&", "||": "|", "!=": "~=", "ln": "log"},
    **{"\u2264": "<=", "\u2265": ">=", "\u2260": "~="},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5\u00f7", "--***/")
_SUPERSCRIPT = re.compile("\u207b?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_SPELT = {"\u03c0": "pi", "\u03b8": "theta", "\u03c6": "phi"}
_CALLS = ("where", *FUNCTIONS, *filter(str.isidentifier, DERIVED))
GRADIENTS = tuple(map(str, GradientKind))
_COMPARISONS = ("<", "<=", ">", ">=", "==", "~=")
_THOUSANDS = "Write a number with no thousands separator, and decimals with a point."
# These hints say what to write in place of a sign that formulas lack.
_FIXES = {
    "%": (
        "Write a percentage as a fraction and a remainder as mod(t, 24), and put a comment after "
        "the quotes, behind #."
    ),
    ":": "A range is not read. Give a list such as [0, 1, 2], or save_every for saved times.",
    "@": "Leave out @(...), and give only what follows it.",
    "=": "Give only the right-hand side.",
    **dict.fromkeys("[]{}", "Use round brackets."),
}
_ELSEWHERE = {
    "curvature": "has a meaning only in the laws of a boundary.",
    "front_position": "has a meaning only in laws and in initial densities.",
    "rear_position": "has a meaning only in the laws of a case that has a domain.rear.",
    "integral": "needs brackets, as in integral(u).",
}

_LATER_FUNCTIONS = {"erf", "erfc", "heaviside", "floor", "mod"}
RESERVED = frozenset({"u", "x", "pi", *_CALLS, *_SYNONYMS}) - _LATER_FUNCTIONS
"""No parameter may take these names. Cases of format 1 may use any other, so this cannot grow."""


_CONSTANTS = {"pi": math.pi, "e": math.e}


class Integrals(NamedTuple):
    """What `integral(...)` means in a formula."""

    names: Mapping[str, Expression]
    """These are the names that an integrand may use, and what they stand for."""
    name_of: Callable[[Expression], Expression]
    """This gives the variable that stands for the integral of an expression."""


def parse(
    text: str,
    variables: Sequence[str],
    parameters: Mapping[str, Expression],
    integrals: Integrals | None = None,
) -> Expression:
    """Parse a formula in `variables`, replacing each parameter's name by its expression."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. Shorten it."
        )
    names = {**_CONSTANTS, **parameters, **{v: v for v in variables}}
    return _Parser(text, names, integrals).whole()


def names_in(text: str, names: Collection[str]) -> set[str]:
    """Return those of `names` that a formula mentions."""
    return {name for token in _tokens(text) if (name := _named(token, names))}


def _tokens(text: str) -> list[str]:
    text = _SUPERSCRIPT.sub(lambda power: f"^{_plain(power[0])} ", text)
    return [_SYNONYMS.get(token, token) for token in _TOKEN.findall(text.translate(_TYPOGRAPHY))]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _named(token: str, names: Collection[str]) -> str | None:
    """Return the name that a token stands for, or None if there is none.

    Keyboards differ in which of two identical-looking letters they give, as for mu.
    """
    if token in names:
        return token
    alike = {_plain(name): name for name in names}
    return alike.get(_plain(token)) or alike.get(_SPELT.get(_plain(token), ""))


class _Parser:
    """A recursive-descent parser, with one method for each level of precedence."""

    def __init__(
        self, text: str, names: Mapping[str, Expression], integrals: Integrals | None
    ) -> None:
        self.text = text
        self.integrals = integrals
        self.names = names
        self.tokens = ["", *reversed(_tokens(text))]
        self.depth = 0
        self.operations = 0

    def whole(self) -> Expression:
        # Inside max(...), 1,000 would otherwise pass for two values.
        if grouped := re.search(r"(?<![\w.])[1-9]\d{0,2},0\d\d(?!\d)", self.text):
            raise self.error(f"{grouped[0]} holds a comma. {_THOUSANDS}")
        expression = self.either()
        self.expect("")
        return expression

    def either(self) -> Expression:
        left = self.both()
        while self.take("|", "or"):
            left = self.build("|", left, self.both())
        return left

    def both(self) -> Expression:
        left = self.comparison()
        while self.take("&", "and"):
            left = self.build("&", left, self.comparison())
        return left

    def comparison(self) -> Expression:
        """Parse a chain of comparisons. As on paper, a < b < c says that b lies between."""
        left, signs = self.sum(), ""
        tests: list[Expression] = []
        while sign := self.take(*_COMPARISONS):
            signs += sign[0]
            self.operations += size(left) if tests else 0  # The middle operand is used twice.
            right = self.sum()
            tests.append(self.build(sign, left, right))
            left = right
        if len(tests) > 1 and set(signs) not in ({"<"}, {">"}):
            raise self.error("a chain of comparisons must run one way. Join them with & or |.")
        return reduce(lambda a, b: self.build("&", a, b), tests) if tests else left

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
        if self.take("+"):
            value = self.signed()
        elif sign := self.take("-", "~"):
            value = self.build("negative" if sign == "-" else sign, self.signed())
        else:
            value = self.atom()
            if self.take("^"):
                value = self.build("^", value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Expression:
        token = self.tokens[-1]
        if self.take("("):
            inner = self.either()
            self.expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            return self.finite(float(self.tokens.pop()))
        if not token.isidentifier():
            found = f"'{token}' stands" if token else "it ends"
            fix = "Write a size as abs(...)." if token == "|" else _FIXES.get(token, "")
            raise self.error(f"{found} where a number, a name or '(' should be. {fix}".strip())
        self.tokens.pop()
        name = _named(token, self.names)
        if token in _CALLS and (name is None or self.tokens[-1] == "("):
            return self.call(token)
        if token in GRADIENTS and self.take("("):
            return self.gradient(token)
        if token == "integral" and self.take("("):
            return self.integral()
        if name is not None:
            return self.names[name]
        if token in _ELSEWHERE:
            raise self.error(f"{token} {_ELSEWHERE[token]}")
        if token == "linspace":
            raise self.error(f"linspace makes a range. {_FIXES[':']}")
        if self.tokens[-1] == "(":
            raise self.error(f"unknown function '{token}'. {suggestion(token, _CALLS)}")
        if token in ("u", "x", "t"):
            variables = [name for name, meaning in self.names.items() if name == meaning]
            fix = f"It may use {', '.join(variables)}." if variables else "Give a plain number."
            raise self.error(f"unknown name '{token}': this key cannot depend on it. {fix}")
        raise self.error(
            f"unknown name '{token}'. {suggestion(token, self.names)} "
            "A new name must be defined under [parameters]."
        )

    def integral(self) -> Expression:
        if self.integrals is None:
            raise self.error("this key cannot depend on an integral. Give a plain number.")
        outer, self.names = self.names, {**_CONSTANTS, **self.integrals.names}
        integrand = self.either()
        if self.take(","):
            raise self.error("integral takes one value, as it is always over the whole region.")
        self.expect(")")
        self.names = outer
        return self.integrals.name_of(integrand)

    def gradient(self, kind: str) -> Expression:
        """Parse a gradient such as slope(u), which is a variable of its own."""
        known = [name for name in self.names if name.startswith(f"{kind}(")]
        if not known:
            raise self.error(
                f"{kind}(...) has a meaning only in a front's velocity and in variables."
            )
        name = _named(f"{kind}({self.tokens[-1]})", known)
        if name is None or self.tokens[-2:-1] != [")"]:
            raise self.error(f"{kind} takes the name of a density. Write {' or '.join(known)}.")
        del self.tokens[-2:]
        return self.names[name]

    def call(self, name: str) -> Expression:
        self.expect("(")
        arguments = [self.either()]
        while self.take(","):
            arguments.append(self.either())
        self.expect(")")
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.error(f"{name} takes two or more values, as in {name}(u, 0).")
            return reduce(lambda a, b: self.build(name, a, b), arguments)
        if name == "where":
            if len(arguments) != 3:
                raise self.error("where takes three values, as in where(u < 1, u, 1).")
        elif name == "mod":
            if len(arguments) != 2 or arguments[1] == 0.0:
                raise self.error("mod takes a value and a period that is not 0, as in mod(t, 24).")
        elif len(arguments) > (2 if name == "heaviside" else 1):
            raise self.error(f"{name} takes one value. Write decimals with a point.")
        return self.build(name, *arguments)

    def build(self, name: str, *operands: Expression) -> Expression:
        built = apply(name, *operands)
        self.operations += max(1, size(built) - sum(map(size, operands)))
        if self.operations > MAX_OPERATIONS:
            raise self.error(f"it has more than {MAX_OPERATIONS} operations. Simplify it.")
        return self.finite(built)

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
        if found == ",":
            grouped = re.fullmatch(r"\d{3}(\.\d*)?", self.tokens[-1])
            fix = _THOUSANDS if grouped else "Write decimals with a point."
        elif wanted and found not in _FIXES:
            raise self.error(f"'{wanted}' is missing before {repr(found) if found else 'the end'}.")
        else:
            fix = _FIXES.get(found, "Remove it.")
        raise self.error(f"'{found}' is out of place. {fix}")

    def error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"in the formula {shown!r}, {problem}")
