"""Seeded random cases with the laws that biologists use, in their units."""

import re

import numpy as np
from cases import SHAPES

import freefront as ff

REACTIONS = {
    "logistic": "g*u*(1 - u/K)",
    "Allee": "g*u*(1 - u/K)*(u/K - a)",
    "Gompertz": "g*u*log(K/u)",
    "Richards": "g*u*(1 - (u/K)^n)",
    "decay": "-a*g*u",
    "source": "g*u*(1 - u/K) + a*g*K",
}
DIFFUSIVITIES = {
    "constant": "D",
    "power": "D*(a + (u/K)^n)",
    "porous": "D*(u/K)^m",
    "spring": "D*(K/u)^2",
}
FRONTS = {
    "linear": {"velocity": "c*(alpha*u/K + beta)"},
    "Hill": {"velocity": "c*beta*u^2/(u^2 + (a*K)^2)"},
    "root": {"velocity": "c*beta*sqrt(u/K)"},
    "threshold": {"velocity": "c*beta*(u > a*K)"},
    "Stefan": {"condition": "stefan", "kappa": "kappa*D/K"},
}
STARTS = {
    "uniform": "h*K",
    "step": "h*K*(x < s*L)",
    "tail": "h*K*exp(-(x/(s*L/2))^n)",
    "compact": "h*K*max(1 - (x/(s*L))^2, 0)",
    "noisy": "h*K*(1 + 0.3*sin(23*x/L) + 0.2*sin(61*x/L + 1) + 0.1*sin(170*x/L + 2))",
}


def random_case(seed):
    """Its kinds, and the arguments of its Case."""
    random = np.random.default_rng(seed)
    kinds = [random.choice([*table]) for table in (REACTIONS, DIFFUSIVITIES, FRONTS, STARTS)]
    reaction, diffusivity, front, start = kinds
    D, g, K = 10 ** random.uniform([-2, -3, -4], [4, 0, 8]) if seed % 2 else (1, 1, 1)
    low, high = [0.05, 0.4, -1, -0.5, -0.8, 0.1, 0.2], [0.4, 2.5, 1, 2.5, 5, 1.5, 1]
    names = ("a", "n", "alpha", "beta", "kappa", "h", "s")
    values = dict(zip(names, random.uniform(low, high), strict=True))
    values |= {"D": D, "g": g, "K": K, "c": np.sqrt(D * g), "m": random.choice([0.7, 1, 1, 2.5])}
    values["L"] = random.uniform(2, 30) * np.sqrt(D / g)
    # This D is infinite at zero, so most such cases are kept away from it, as users keep them.
    if diffusivity == "spring" and random.random() < 0.95:
        start = kinds[3] = start if start in ("uniform", "noisy") else "uniform"
    density = {"density": "a*K"} if front == "Stefan" and diffusivity == "spring" else {}
    sections = {
        "model": ff.Model(diffusivity=DIFFUSIVITIES[diffusivity], reaction=REACTIONS[reaction]),
        "front": ff.Front(**FRONTS[front], **density),
        "domain": ff.Domain(shape=SHAPES[seed % 3], front="L"),
        "initial": ff.Initial(density=STARTS[start]),
        "time": ff.Time(end=random.uniform(2, 30) / g),
    }
    used = set(re.findall(r"\w+", repr([[*vars(s).values()] for s in sections.values()])))
    return kinds, {"parameters": {n: float(v) for n, v in values.items() if n in used}, **sections}


def wrong_digits(summary, tight):
    """The lines of a summary that show a digit which a far tighter run does not have."""
    if "Trust no digit" in summary:
        return []
    final = tight.final
    exact = {
        "front position": final.position,
        "front density": final.density,
        "front speed": final.speed,
        "mass": final.mass,
        "bulk position": final.level_position,
        "bulk speed": final.level_speed,
        "blow-up time": (tight.blow_up or final).time,
        "blow-up place": (tight.blow_up or final).position,
        " at t =": final.time,
    }
    wrong = []
    for line in summary.splitlines():
        for name, value in exact.items():
            if found := re.search(rf"{name} +between (\S+) and ([^\s,]+)", line):
                if not float(found[1]) <= value <= float(found[2]):
                    wrong.append(f"{line.strip()}, against {value:.9g}")
            elif found := re.search(rf"{name} +(0 to within )?(-?[\d.]+(e[-+]\d+)?)", line):
                shown = found[2]
                digits = len(shown.partition("e")[0].replace(".", "").lstrip("-0"))
                if found[1] or not digits:
                    is_right = abs(value) <= float(shown)
                else:
                    is_right = float(f"{value:.{digits}g}") == float(shown)
                if not is_right and not line.startswith(("Completed", "Warning")):
                    wrong.append(f"{line.strip()}, against {value:.9g}")
    return wrong
