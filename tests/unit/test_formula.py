"""Formulas and Python callables: what they mean, what is refused, and their derivatives."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import erf, erfc

from freefront.errors import InputError
from freefront.model.expression import FUNCTIONS, evaluate, lift_numbers, to_text
from freefront.model.formula import MAX_NESTING, MAX_OPERATIONS, parse
from freefront.model.law import Law
from freefront.model.scales import Scales
from freefront.model.tracing import trace

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def law(text):
    return Law(parse(text, ("u",), {"alpha": 0.5}))


@pytest.mark.parametrize(
    ("text", "at_two"),
    [
        ("alpha*u + 1", 2),
        ("1 - u - 3", -4),
        ("8/u/2", 2),
        ("-u^2", -4),
        ("u^3^2", 512),
        ("u**-1*3", 1.5),
        ("2.*u.^2./4", 2),
        ("1.e1 + .5E+1*u", 20),
        ("3\u00d7u \u2212 1", 5),
        ("ln(u) + log10(100)", math.log(2) + 2),
        ("sech(u)*cosh(u) + arctan(1)", 1 + math.pi / 4),
        ("max(1, u, 1.5) + min(u, 0)", 2),
        ("(u > 2) + 2*(u >= 2) + 4*(u < 1 + 2)", 6),
        ("(1 < u < 3) + 2*(0 < u < 1) + 4*(3 >= u >= 2 > 1) + 8*(3 < u < 5)", 5),
        ("(u > 1 & u < 3) + 2*(u > 1 && u < 2) + 4*(u < 1 | u > 1.5) + 8*(u < 1 || u > 3)", 5),
        ("(u > 1 | u > 5 & u < 0) + 2*(u & -3) + 4*(u > 1 and u < 0 or u)", 7),
        ("~(u > 3) + 2*(u == 2) + 4*(u ~= 2) + 8*(1 \u2264 u \u2264 2)", 11),
        ("heaviside(u - 1) + 2*heaviside(u - 3) + 4*heaviside(u - 2) + heaviside(2 - u, 8)", 11),
        ("erf(u/4) + 1e45*erfc(5*u)", math.erf(0.5) + 1e45 * math.erfc(10)),
        ("e^u + 2*e-1 + 2e-1", math.exp(2) + 2 * math.e - 0.8),
        ("\u03c0*u\u00b2 + 10\u207b\u00b9", 4 * math.pi + 0.1),
        ("\tu *\n pi ", 2 * math.pi),
    ],
)
def test_a_formula_means_what_it_does_on_paper(text, at_two):
    assert law(text)(2.0) == pytest.approx(at_two, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it ends"),
        ("2u", "operator is missing"),
        ("u(1 - u)", "operator is missing"),
        ("(u + 1", r"'\)' is missing"),
        ("0,5*u", "decimals with a point"),
        ("alpah*u", "Did you mean 'alpha'"),
        ("expp(u)", "Did you mean 'exp'"),
        ("max(u)", "two or more"),
        ("0 < u > 1", "one way"),
        ("1,000*u", "thousands separator"),
        ("(2,500 - u)", "thousands separator"),
        ("min(u, 1,000)", "thousands separator"),
        ("50%*u", "percentage"),
        ("(0:5)", "range"),
        ("@(u) u.^2", "Leave out @"),
        ("|u|", "abs"),
        ("u + 1/0", "finite"),
        ("u*(-8)^0.5", "finite"),
        ("__import__('os')", "unknown function"),
        ("u.real", "out of place"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        law(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "finite"),
        ("(" * 10_000 + "u" + ")" * 10_000, "limit is 2,000"),
        ("(" * 900 + "u" + ")" * 900, "nests"),
        ("-" * 1900 + "u", "nests"),
        ("u^" * 900 + "u", "nests"),
        ("u+" * 900 + "u", "operations"),
        ("heaviside(" * 30 + "u" + ")" * 30, "operations"),
        ("(0<" * 30 + "u" + "<1)" * 30, "operations"),
        ("9" * 1900, "finite"),
    ],
    ids=lambda value: value[:12],
)
def test_a_huge_formula_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        law(text)


LARGEST = {
    "sum": ("+".join(["u"] * (MAX_OPERATIONS + 1)), MAX_OPERATIONS + 1),
    "product": ("*".join(["u"] * (MAX_OPERATIONS + 1)), MAX_OPERATIONS + 1),
    "maximum": (f"max({','.join(['u'] * (MAX_OPERATIONS + 1))})", 1),
    "nest": ("abs(" * (MAX_NESTING - 1) + "u" + ")" * (MAX_NESTING - 1), 1),
}


@pytest.mark.parametrize("name", LARGEST)
def test_the_largest_formulas_can_be_differentiated(name):
    text, slope = LARGEST[name]
    assert law(text).derivative()(1.0) == slope


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_its_derivative(name):
    f = law(f"{name}(2*u, 0.7)" if name in ("min", "max") else f"{name}(2*u)")
    u, h = np.array([0.2, 0.45]) + (name == "acosh"), 1e-6
    assert f.derivative()(u) == pytest.approx((f(u + h) - f(u - h)) / (2 * h), rel=1e-7)


def test_letters_that_look_alike_are_one_name():
    assert parse("\u00b5*cos(\u03b8)", ("theta",), {"\u03bc": 2.0}) == parse(
        "2*cos(theta)", ("theta",), {}
    )


def test_whole_powers_have_derivatives_at_zero_and_below():
    slope = law("u^0 + u^1 + u^2 + u^3").derivative()
    assert slope(np.array([0.0, -1.0])).tolist() == [1, 2]


def test_a_constant_law_takes_the_shape_of_its_argument():
    assert law("2*alpha")(np.zeros(3)).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "function",
    [
        lambda u: 1.5 * u**2 / (0.25 + u**2),
        lambda u: np.where(u > 0.5, 1 - u, +u),
        lambda u: np.where(u > 0, np.log(u), 0.0),
        lambda u: np.clip(u, 0.2, 0.8) + abs(-u),
        lambda u: np.float64(2) ** u - np.square(u) + np.log1p(np.expm1(u)),
        lambda u: np.ones_like(u),
        lambda u: erf(u) + 3 * erfc(2 * u) + np.heaviside(u - 0.5, 0.25),
        lambda u: 1.0 * ((u > 0.2) & (u <= 0.5) | ~(u < 0.9)) + 2 * np.logical_or(u == 0, u > 2),
    ],
)
def test_a_callable_keeps_its_values(function):
    u = np.linspace(0, 1, 7)
    with np.errstate(all="ignore"):
        assert Law(trace(function, ("u",)))(u) == pytest.approx(function(u))


def doubling(u):
    for _ in range(100):
        u = u + u
    return u


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u: math.exp(u), "math module"),
        (lambda u: u if u > 0 else 0, "branches"),
        (lambda u: np.cbrt(u), "cbrt"),
        (lambda u: None, "None"),
        (lambda u, v: u, "argument"),
        (doubling, "operations"),
    ],
)
def test_a_callable_that_cannot_be_compiled_says_why(function, cause):
    with pytest.raises(InputError, match=cause):
        trace(function, ("u",))


# Each draw is a formula, and the same function built from Python's own operators.
LEAVES = st.just(("u", lambda u: u)) | st.floats(0.1, 3).map(lambda c: (repr(c), lambda u: c))
OPERATIONS = {
    "({}) + ({})": lambda a, b: a + b,
    "({}) - ({})": lambda a, b: a - b,
    "({})*({})": lambda a, b: a * b,
    "({})/(1 + ({})^2)": lambda a, b: a / (1 + b**2),
    "(2 + sin({}))**tanh({})": lambda a, b: (2 + np.sin(a)) ** np.tanh(b),
    "-exp(-({})^2) - -({})": lambda a, b: -np.exp(-(a**2)) + b,
}


def combine(template, a, b):
    return template.format(a[0], b[0]), lambda u: OPERATIONS[template](a[1](u), b[1](u))


formulas = st.recursive(
    LEAVES,
    lambda part: st.builds(combine, st.sampled_from(list(OPERATIONS)), part, part),
    max_leaves=6,
)
densities = st.floats(-2, 2)


@seeded
@given(formulas, densities)
def test_parser_tracer_and_python_agree(formula, u):
    text, function = formula
    expected = pytest.approx(function(u), rel=1e-10, abs=1e-10)
    assert law(text)(u) == expected
    assert Law(trace(function, ("u",)))(u) == expected


@seeded
@given(formulas, densities)
def test_the_derivative_agrees_with_a_complex_step(formula, u):
    text, function = formula
    slope = np.imag(function(np.complex128(u, 1e-30))) / 1e-30
    assert law(text).derivative()(u) == pytest.approx(slope, rel=1e-9, abs=1e-9)


@seeded
@given(formulas, densities)
def test_lifting_numbers_and_scaling_keep_the_value(formula, u):
    f = law(formula[0])
    lifted, numbers = lift_numbers(f.expression, 3)
    assert evaluate(lifted, {"u": u} | {f"#{i}": n for i, n in enumerate(numbers, 3)}) == f(u)
    assert 8 * f.scaled(Scales(density=4.0), 8.0)(u / 4) == pytest.approx(f(u), abs=1e-300)


TOKENS = [*"uuu+-*/^(),<>2", "0.5", "1e-7", "1e300", "**", ">=", "alpha", "max(", "sech(", " "]
TOKENS += ["&", "|", "~", "==", "heaviside(", "erfc("]


@seeded
@given(formulas.map(lambda f: f[0]) | st.lists(st.sampled_from(TOKENS), max_size=6).map("".join))
def test_text_written_from_an_expression_parses_back_to_it(text):
    try:
        expression = law(text).expression
    except InputError:
        assume(False)
    assert law(to_text(expression)).expression == expression


@pytest.mark.parametrize("name", LARGEST)
def test_the_largest_formulas_parse_back(name):
    expression = law(LARGEST[name][0]).expression
    assert to_text(law(to_text(expression)).expression) == to_text(expression)


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=20).map("".join))
def test_any_text_gives_a_law_or_a_message(text):
    try:
        f = law(text)
    except InputError as error:
        assert "in the formula" in str(error)
    else:
        with np.errstate(all="ignore"):
            assert f(np.ones(3)).shape == f.derivative()(np.ones(3)).shape == (3,)
