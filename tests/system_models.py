"""Textbook systems in dimensionless form, from which `random_systems` draws.

Each has ranges for its parameters, and a few layouts: a shape, and a way for the front to move.
Most are scaled so that a faint population grows at a rate of about 1 and spreads at about 2. Their
runs last long enough for round-off to grow to order 1, in a box that the true front does not fill.
"""

from dataclasses import dataclass, field

BUMP = "h*(1 - tanh(2*(x - x0)))/2"
STEP = "h*(x < x0)"
DOME = "h*max(1 - (x/x0)^2, 0)"
COLONY = {"h": (0.1, 0.45), "x0": (3, 7), "d": (0.4, 1)}
"""The height and width of a starting colony, and a second species' diffusivity."""


@dataclass(frozen=True)
class Model:
    family: str
    species: dict
    parameters: dict
    """Ranges to draw from, or formulas in the parameters before them."""
    layouts: tuple[str, ...]
    end: tuple[float, float] = (38, 46)
    box: tuple[float, float] = (110, 130)
    """Where a resting front stands, and any far wall."""
    front: tuple[float, float] = (9, 14)
    """Where a moving front starts."""
    cells: int = 200
    """Of the coarsest of the three grids that judge it."""
    velocity: str = ""
    """Of a front that moves by the model's own law."""
    domain: dict = field(default_factory=dict)
    variables: dict = field(default_factory=dict)
    """They stay dimensionless. An integral may stand only as a factor."""
    events: tuple[dict, ...] = ()


def stages():
    yield (
        "two stages",
        Model(
            "life stages",
            {
                "young": {"reaction": "f*adult - young - c*young^2", "initial": STEP},
                "adult": {
                    "diffusivity": "d",
                    "reaction": "g*young - m*adult - adult^2",
                    "initial": 0,
                },
            },
            {"m": (0.3, 1.5), "g": (1, 3), "f": "2*(1 + m)/g", "c": (0.3, 2)},
            ("planar box", "spherical box", "planar outrunning"),
        ),
    )
    yield (
        "eggs, larvae and adults",
        Model(
            "life stages",
            {
                "adult": {"reaction": "g*larva - m*adult", "initial": BUMP},
                "egg": {
                    "diffusivity": 0,
                    "reaction": "f*adult/(1 + 4*adult) - g*egg",
                    "initial": 0,
                },
                "larva": {
                    "diffusivity": "d",
                    "reaction": "g*(egg - larva) - larva^2",
                    "initial": 0,
                },
            },
            {"m": (0.5, 1.5), "g": (2, 4), "f": "(1 + m)*(1 + 1/g)^2"},
            ("planar box", "circular pushed"),
            box=(90, 110),
        ),
    )
    yield (
        "cell cycle",
        Model(
            "life stages",
            {
                "red": {"reaction": "-k1*red + 2*k2*green*(1 - red - green)", "initial": STEP},
                "green": {"reaction": "k1*red - k2*green*(1 - red - green)", "initial": STEP},
            },
            {"k1": (2, 2.8), "k2": (2, 2.8)},
            ("planar box", "circular box", "planar stefan"),
        ),
    )
    yield (
        "Ricker's births",
        Model(
            "life stages",
            {
                "adult": {"reaction": "g*young - m*adult", "initial": DOME},
                "young": {
                    "diffusivity": "d",
                    "reaction": "f*adult*exp(-adult) - g*young",
                    "initial": 0,
                },
            },
            {"m": (0.5, 1), "g": (1, 3), "f": "(1 + m)*(1 + 1/g)"},
            ("planar box", "planar two-fronts"),
        ),
    )


def vectors():
    yield (
        "Ross and Macdonald",
        Model(
            "host and vector",
            {
                "host": {
                    "diffusivity": "d",
                    "reaction": "b1*fly*(1 - host) - g*host",
                    "initial": 0,
                },
                "fly": {"reaction": "b2*host*(1 - fly) - m*fly", "initial": STEP},
            },
            {"g": (0.1, 0.6), "m": (0.8, 2), "b1": (1, 3), "b2": "(1 + g)*(1 + m)/b1"},
            ("planar box", "circular box", "circular outrunning"),
        ),
    )
    yield (
        "a crop and its aphids",
        Model(
            "host and vector",
            {
                "aphid": {
                    "reaction": "b2*crop*(1 - aphid) - m*aphid",
                    "drift": "wind",
                    "initial": BUMP,
                },
                "crop": {
                    "diffusivity": 0,
                    "reaction": "b1*aphid/(1 + aphid)*(1 - crop) - g*crop",
                    "initial": 0,
                },
            },
            {
                "g": (0.1, 0.6),
                "m": (0.8, 2),
                "b1": (1, 3),
                "b2": "(1 + g)*(1 + m)/b1",
                "wind": (0, 0.4),
            },
            ("planar box", "planar pushed"),
            box=(95, 115),
        ),
    )
    yield (
        "hosts that come back",
        Model(
            "host and vector",
            {
                "sick": {"diffusivity": "d", "reaction": "b*well*fly - sick", "initial": STEP},
                "well": {"reaction": "g*(1 - well) - b*well*fly", "initial": "w0"},
                "fly": {"reaction": "b*sick*(1 - fly) - fly", "initial": 0},
            },
            {"b": (1.8, 2.2), "g": (0.2, 0.6), "w0": (0.01, 0.2)},
            ("planar box", "spherical box"),
        ),
    )


def predators():
    yield (
        "a predator after its prey",
        Model(
            "predators",
            {
                "fox": {"reaction": "fox*(c*hare - m - fox)", "initial": STEP},
                "hare": {
                    "diffusivity": "d",
                    "reaction": "g*hare*(1 - hare - fox)",
                    "initial": "w0",
                },
            },
            {"m": (0.3, 1), "c": "1 + m", "g": (0.7, 1.5), "w0": (0.01, 0.2)},
            ("planar box", "circular box", "planar outrunning"),
        ),
    )
    yield (
        "Holling's predator",
        Model(
            "predators",
            {
                "fox": {"reaction": "fox*(c*hare/(k + hare) - m - fox)", "initial": BUMP},
                "hare": {
                    "diffusivity": "d",
                    "reaction": "hare*(1 - hare) - hare*fox/(k + hare)",
                    "initial": "w0",
                },
            },
            {"m": (0.3, 0.8), "k": (1, 2), "c": "(1 + m)*(1 + k)", "w0": (0.02, 0.3)},
            ("planar box", "spherical stefan"),
        ),
    )
    yield (
        "prey-taxis",
        Model(
            "predators",
            {
                "fox": {
                    "reaction": "fox*(c*hare - m - fox)",
                    "taxis": {"hare": "chi/(1 + hare)"},
                    "initial": DOME,
                },
                "hare": {"diffusivity": "d", "reaction": "hare*(1 - hare - fox)", "initial": "w0"},
            },
            {"m": (0.3, 1), "c": "1 + m", "chi": (0.5, 3), "w0": (0.05, 0.3)},
            ("planar box", "circular pushed"),
        ),
    )
    yield (
        "prey on both sides",
        Model(
            "predators",
            {
                "fox": {"reaction": "fox*(c*hare/(1 + hare) - m - fox)", "initial": DOME},
                "hare": {"side": "both", "reaction": "hare*(1 - hare - fox)", "initial": "w0"},
            },
            {"m": (0.2, 0.6), "c": "2*(1 + m)", "w0": (0.02, 0.3)},
            ("planar stefan", "circular pushed"),
            end=(20, 30),
            box=(70, 80),
            cells=100,
        ),
    )


def go_or_grow():
    yield (
        "go or grow",
        Model(
            "go-or-grow",
            {
                "goer": {"reaction": "k2*grower - k1*goer", "initial": BUMP},
                "grower": {
                    "diffusivity": 0,
                    "reaction": "k1*goer - k2*grower + g*grower*(1 - goer - grower)",
                    "initial": BUMP,
                },
            },
            {"k1": (1, 3), "k2": (1, 3), "g": "1 + k2/(1 + k1)"},
            ("planar box", "spherical box", "planar pushed"),
            box=(80, 100),
        ),
    )
    leaving = "(k2*(goer + grower)^2/(0.25 + (goer + grower)^2) + k0)*grower - k1*goer"
    yield (
        "going when crowded",
        Model(
            "go-or-grow",
            {
                "goer": {"reaction": leaving, "initial": 0},
                "grower": {
                    "diffusivity": "0.2*d",
                    "reaction": f"g*grower*(1 - goer - grower) - ({leaving})",
                    "initial": STEP,
                },
            },
            {"k0": (0.5, 1.5), "k1": (1, 2), "k2": (0.5, 2), "g": "1 + k0/(1 + k1)"},
            ("planar box", "circular stefan"),
            box=(80, 100),
        ),
    )
    yield (
        "going when starved",
        Model(
            "go-or-grow",
            {
                "goer": {
                    "reaction": "k2*grower/(1 + food) - k1*food*goer",
                    "taxis": {"food": "chi"},
                    "initial": BUMP,
                },
                "grower": {
                    "diffusivity": 0,
                    "reaction": "k1*food*goer - k2*grower/(1 + food) + g*food*grower*(1 - grower)",
                    "initial": BUMP,
                },
                "food": {"reaction": "1 - food - food*grower", "initial": "w0"},
            },
            {"k1": (1, 2), "k2": (1, 3), "g": (1.2, 1.6), "chi": (0.3, 2), "w0": (0, 0.3)},
            ("planar box", "circular box"),
            box=(75, 90),
        ),
    )


def late_growth():
    yield (
        "a law that turns",
        Model(
            "late growth",
            {"u": {"reaction": "u*(where(t < t0, -m, 1) - u)", "initial": STEP}},
            {"t0": (5, 15), "m": (0, 2)},
            ("planar box", "spherical box", "planar outrunning"),
            end=(50, 56),
        ),
    )
    yield (
        "seasons",
        Model(
            "late growth",
            {"u": {"reaction": "u*(g - m*cos(w*t) - u^2)", "initial": DOME}},
            {"g": (0.7, 1), "m": (1.5, 3.5), "w": (0.12, 0.4)},
            ("planar box", "circular pushed"),
        ),
    )
    yield (
        "food that recovers",
        Model(
            "late growth",
            {
                "n": {"reaction": "n*(c*food^2 - m - n)", "initial": STEP},
                "food": {
                    "diffusivity": 0,
                    "reaction": "food*(g*(1 - food) - n)",
                    "initial": "10^-w0",
                },
            },
            {"m": (0.5, 1.5), "c": "1 + m", "g": (0.6, 1), "w0": (1, 4)},
            ("planar box", "circular box"),
            end=(48, 54),
        ),
    )
    yield (
        "a dose in one place",
        Model(
            "late growth",
            {
                "u": {
                    "reaction": "u*(1 - u) - m*u*(t < t0)*(1 + tanh(x - 2*x0))/2",
                    "initial": "2*h",
                }
            },
            {"t0": (10, 16), "m": (3, 5)},
            ("planar box", "circular box"),
            end=(30, 40),
        ),
    )
    yield (
        "a drug that wears off",
        Model(
            "late growth",
            {
                "n": {"reaction": "n*(1 - n - m*drug^2/(0.01 + drug^2))", "initial": BUMP},
                "drug": {"diffusivity": "d", "reaction": "-g*drug", "initial": 1},
            },
            {"m": (1.5, 3), "g": (0.2, 0.5)},
            ("planar box", "spherical outrunning"),
            end=(48, 54),
        ),
    )


def sinks():
    small = {"box": (3, 5), "front": (2.5, 3.5), "end": (2, 6), "cells": 100}
    yield (
        "oxygen",
        Model(
            "sinks that switch off",
            {"u": {"reaction": "-q*(u > 0)", "initial": 1, "front_density": 1}},
            {"q": (1.5, 4), "v": (0.1, 0.4)},
            ("planar box", "spherical box", "circular own"),
            velocity="v",
            **small,
        ),
    )
    yield (
        "a spheroid's oxygen",
        Model(
            "sinks that switch off",
            {
                "n": {"diffusivity": "d", "reaction": "n*(2*c/(k + c) - m - n)", "initial": "2*h"},
                "c": {
                    "diffusivity": 4,
                    "reaction": "-q*n*(c > 0)",
                    "initial": 1,
                    "front_density": 1,
                },
            },
            {"q": (10, 25), "k": (0.1, 0.5), "m": (0.1, 0.4), "v": (0.2, 0.6)},
            ("circular box", "spherical own"),
            velocity="v*n",
            **small,
        ),
    )
    yield (
        "uptake down to a threshold",
        Model(
            "sinks that switch off",
            {
                "c": {"reaction": "-q*(c > k)", "initial": 1, "front_density": 1},
                "waste": {
                    "reaction": "where(c > k, 1, m) - waste",
                    "initial": 0,
                    "front_density": 0,
                },
            },
            {"q": (1.5, 4), "k": (0.05, 0.4), "m": (0, 0.5), "v": (0.1, 0.4)},
            ("spherical box", "planar own"),
            velocity="-v*slope(waste)",
            **small,
        ),
    )
    yield (
        "a fixed harvest",
        Model(
            "sinks that switch off",
            {"u": {"reaction": "u*(1 - u) - q*(u > 0)", "initial": "0.8*(x < 8 + x0)"}},
            {"q": (0.03, 0.12)},
            ("planar box", "circular box"),
            box=(60, 70),
            cells=150,
        ),
    )
    yield (
        "uptake only among cells",
        Model(
            "sinks that switch off",
            {
                "n": {"reaction": "n*(food - n)", "initial": "2*h"},
                "food": {"side": "both", "reaction": "m*(1 - food) - q*food*(n > 0)", "initial": 1},
            },
            {"q": (0.5, 2), "m": (0.3, 1)},
            ("planar pushed", "spherical pushed"),
            end=(5, 10),
            box=(30, 36),
            cells=60,
        ),
    )


def signed_fields():
    yield (
        "FitzHugh and Nagumo",
        Model(
            "signed fields",
            {
                "v": {
                    "signed": True,
                    "reaction": "v*(1 - v)*(v - a) - w",
                    "initial": "1.0*(x < 2*x0)",
                },
                "w": {"signed": True, "diffusivity": 0, "reaction": "g*(v - m*w)", "initial": 0},
            },
            {"a": (0.05, 0.12), "g": (0.002, 0.004), "m": (1, 2.5)},
            ("planar box", "circular box"),
            end=(90, 130),
            box=(90, 100),
            cells=120,
        ),
    )
    yield (
        "a thaw",
        Model(
            "signed fields",
            {
                "n": {"reaction": "n*(tanh(2*heat) - n)", "initial": STEP},
                "heat": {
                    "signed": True,
                    "reaction": "g*(2 - heat) + m*n",
                    "initial": "-w0",
                    "wall_density": -1,
                },
            },
            {"g": (0.08, 0.2), "m": (0, 0.2), "w0": (1, 3)},
            ("planar box", "planar outrunning"),
            end=(44, 50),
        ),
    )
    yield (
        "water and ice",
        Model(
            "signed fields",
            {
                "water": {"initial": "1 - x/front", "wall_density": 1, "front_density": 0},
                "ice": {
                    "signed": True,
                    "side": "beyond",
                    "diffusivity": "d*(1 + 0.2*ice^2)",
                    "initial": "-w0*tanh(x - front)",
                    "front_density": 0,
                    "far_wall_density": "-w0",
                },
            },
            {"w0": (0.2, 1), "v": (0.3, 1)},
            ("planar own", "spherical own"),
            end=(3, 10),
            box=(10, 14),
            front=(2, 3),
            cells=50,
            velocity="v*(outflow(water) - outflow(ice))",
            domain={"wall": 0.5},
        ),
    )
    yield (
        "pressure",
        Model(
            "signed fields",
            {
                "n": {"reaction": "n*(1 - n)", "taxis": {"p": "-chi"}, "initial": BUMP},
                "p": {
                    "signed": True,
                    "diffusivity": 2,
                    "reaction": "n - m - p - p^3",
                    "initial": 0,
                },
            },
            {"chi": (0.5, 2), "m": (0.3, 1.5)},
            ("planar box", "circular wound"),
        ),
    )


def degenerate():
    short = {"end": (38, 44), "box": (48, 54), "cells": 120}
    yield (
        "porous Fisher",
        Model(
            "degenerate diffusion",
            {"u": {"diffusivity": "u", "reaction": "u*(1 - u)", "initial": DOME}},
            {},
            ("planar box", "circular box", "planar outrunning"),
            **short | {"end": (30, 40)},
        ),
    )
    yield (
        "a power of the density",
        Model(
            "degenerate diffusion",
            {"u": {"diffusivity": "u^m", "reaction": "u*(1 - u^2)", "initial": STEP}},
            {"m": (0.6, 1.8)},
            ("planar box", "spherical box"),
            **short,
        ),
    )
    yield (
        "acid and tissue",
        Model(
            "degenerate diffusion",
            {
                "tumour": {
                    "diffusivity": "0.5*d*(1 - tissue)",
                    "reaction": "tumour*(1 - tumour)",
                    "initial": BUMP,
                },
                "tissue": {
                    "diffusivity": 0,
                    "reaction": "tissue*(1 - tissue) - q*acid*tissue",
                    "initial": "(1 + tanh(2*(x - x0)))/2",
                },
                "acid": {"reaction": "g*(tumour - acid)", "initial": 0},
            },
            {"q": (2, 5), "g": (1, 3)},
            ("planar box", "circular box"),
            **short,
        ),
    )
    yield (
        "cells in a matrix",
        Model(
            "degenerate diffusion",
            {
                "n": {
                    "diffusivity": "1 - matrix",
                    "reaction": "n*(1 - n - matrix)",
                    "initial": STEP,
                },
                "matrix": {"diffusivity": 0, "reaction": "-q*n*matrix", "initial": "w0"},
            },
            {"q": (1, 10), "w0": (0.3, 0.6)},
            ("planar box", "planar pushed"),
            end=(55, 65),
        ),
    )
    yield (
        "two clones under one pressure",
        Model(
            "degenerate diffusion",
            {
                "a": {"diffusivity": "a + b", "reaction": "a*(1 - a - b) - m*a", "initial": DOME},
                "b": {
                    "diffusivity": "d*(a + b)",
                    "reaction": "g*b*(1 - a - b) + m*a",
                    "initial": 0,
                },
            },
            {"m": (0.01, 0.2), "g": (0.6, 1.4)},
            ("planar box", "circular pushed"),
            **short,
        ),
    )


def coupled():
    short = {"end": (4, 7), "front": (1, 2.5), "cells": 60}
    pressure = {"steady": True, "signed": True, "front_density": "w*curvature"}
    carried = {"diffusivity": 0, "taxis": {"p": -1}}
    yield (
        "a spheroid with dead cells",
        Model(
            "coupled laws",
            {
                "n": carried | {"reaction": "n*(birth - m*(1 - c))", "initial": "1 - h*exp(-x^2)"},
                "c": {"steady": True, "reaction": "-q*n*birth", "front_density": 1},
                "p": pressure | {"reaction": "n*(birth - 0.6*m*(1 - c))"},
            },
            {"k": (0.1, 0.6), "m": (0.3, 1), "q": (0.2, 0.8), "w": (0.1, 1)},
            ("spherical own", "circular own"),
            velocity="-slope(p)",
            variables={"birth": "0.6*c/(k + c)", "hypoxic": "integral(c < 0.6)"},
            **short,
        ),
    )
    yield (
        "a film in a tank",
        Model(
            "coupled laws",
            {
                "a": {
                    "diffusivity": 0,
                    "drift": "g*x/front_position",
                    "reaction": "a*(s - a)",
                    "initial": "h",
                },
                "s": {"steady": True, "reaction": "-q*a*s/(0.5 + s)", "front_density": "tank"},
            },
            {"g": (0.3, 0.6), "q": (0.3, 1.5), "f": (0.2, 1)},
            ("planar own", "circular own"),
            velocity="g - 0.1*x",
            variables={"tank": {"initial": 1, "rate": "f*(1 - tank) + 0.5*outflow(s)"}},
            **short,
        ),
    )
    yield (
        "a necrotic core",
        Model(
            "coupled laws",
            {"c": {"steady": True, "reaction": "-q*c", "front_density": 1}},
            {"q": (0.5, 1.5), "k": (0.2, 0.5), "m": (0.3, 1)},
            ("planar own", "spherical own"),
            velocity="0.3*integral(where(c > k, 1, -m))/(1 + x^2)",
            **short,
        ),
    )
    yield (
        "doses and culls",
        Model(
            "coupled laws",
            {"n": {"reaction": "n*(food - n - q*drug)", "initial": "h*(1 + 0.5*cos(x))"}},
            {"q": (0.5, 2), "k": (0.5, 2), "f": (0.01, 0.05)},
            ("planar pushed", "spherical pushed", "planar two-fronts"),
            variables={
                "drug": {"initial": 0, "rate": "-k*drug"},
                "food": {"initial": 1, "rate": "1 - food - f*food*integral(n)"},
            },
            events=(
                {"every": 1.3, "set": {"drug": "drug + food"}},
                {"when": "drug < 0.35*food", "set": {"n": "n*(1 - 0.5*exp(-x^2))"}},
            ),
            **short,
        ),
    )


FAMILIES = (
    stages,
    vectors,
    predators,
    go_or_grow,
    late_growth,
    sinks,
    signed_fields,
    degenerate,
    coupled,
)
MODELS = {name: model for family in FAMILIES for name, model in family()}
