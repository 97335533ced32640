"""Seeded random 2D cases that cross the features, each with its 1D twin if it has one."""

import math
import re

import numpy as np

from freefront.inputs.case.definition import from_tables

FRONTS = {
    "mass-conserving": {"velocity": "c*(alpha*n/K + beta)"},
    "saturating": {"velocity": "c*(alpha + beta)*n/(n + 0.5*K)"},
    "Stefan": {"condition": "stefan", "kappa": "stefan*D/K"},
    "outflow": {"density": 0, "velocity": "4*alpha*outflow(n)/K"},
}
DIFFUSIVITIES = {
    "constant": "D",
    "nonlinear": "D*(0.3 + (n/K)^2)",
    "porous": "D*n/K",
    "very porous": "D*(n/K)^2",
}
STARTS = {
    "uniform": "h*K",
    "graded": "h*K*(1 - 0.2*cos({r}/L))",
    "compact": "h*K*max(0, 1 - ({r}/(0.8*L))^2)",
}
RADIUS = "sqrt(x^2 + y^2)"


def layouts(L, random):
    """Each has its domain, its distance from the middle, and the domain of its 1D twin."""
    disc, flat = {"shape": "circular", "front": L}, {"shape": "planar", "front": L}
    hole, strip = disc | {"wall": 2.5 * L}, {"x": [0, 4 * L], "y": [0, 0.8 * L]}
    angles = np.sort(random.uniform(0, 1, 5) + 1.26 * np.arange(5))
    corners = L * random.uniform(0.7, 1.3, (5, 1)) * np.transpose([np.cos(angles), np.sin(angles)])
    polygon, apart = {"points": corners.tolist()}, L * random.uniform(0.72, 0.9)
    pair = [{"centre": [side * apart, 0.05 * side * L], "radius": 0.7 * L} for side in (-1, 1)]
    dish = {"radius": 2.5 * L}
    return {
        "disc": ({"shape": "disc", "front": L}, "x", disc),
        "channel": ({"shape": "channel", "front": L, "width": 0.8 * L}, "x", flat),
        "colony": ({"colonies": [{"radius": L}]}, RADIUS, disc),
        "wound": ({"dish": dish, "wounds": [{"radius": L}]}, RADIUS, hole),
        "scratch": ({"dish": strip, "colonies": [{"x": [0, L], "y": strip["y"]}]}, "x", flat),
        "lobes": ({"shape": "disc", "front": f"{L}*(1 + 0.15*cos(3*theta))"}, "x", None),
        "polygon": ({"colonies": [polygon]}, RADIUS, None),
        "polygonal wound": ({"dish": dish, "wounds": [polygon]}, RADIUS, None),
        "pair": ({"colonies": pair}, RADIUS, None),
    }


def random_meshed_case(seed):
    """Return its kinds, the case, and its 1D twin or None."""
    random = np.random.default_rng([24, seed])
    D, g, K = 10 ** random.uniform([-1, -2, -3], [3, 0, 4]) if seed % 2 else (1.0, 1.0, 1.0)
    L = float(random.uniform(1.2, 3) * math.sqrt(D / g))
    choices = layouts(L, random)
    layout, front = random.choice([*choices]), random.choice([*FRONTS], p=[0.35, 0.1, 0.45, 0.1])
    diffusivity = random.choice([*DIFFUSIVITIES], p=[0.4, 0.15, 0.35, 0.1])
    start = random.choice([*STARTS][: 2 if layout.endswith(("wound", "pair")) else 3])
    chances = {"drift": 0.25, "taxis": 0.25, "immobile": 0.25, "tension": 0.3}
    # Surface tension makes an advancing Stefan front ill-posed, and the manual says so.
    chances["tension"] *= front in ("mass-conserving", "saturating")
    extras = [name for name, chance in chances.items() if random.random() < chance]
    values = dict(zip(("alpha", "beta", "h", "a", "chi"), random.uniform(0.2, 1, 5), strict=True))
    values |= {"D": D, "g": g, "K": K, "c": math.sqrt(D * g), "L": L}
    values |= {"stefan": 10 ** random.uniform(-2, 3), "end": random.uniform(0.4, 1.2) / g}
    domain, distance, twin = choices[layout]
    if "drift" in extras and distance == RADIUS:
        twin = None  # A region's drift is along x, and a circle's is along the radius.

    def case(domain, distance):
        tables = _laws(front, diffusivity, extras)
        tables["species"]["n"]["initial"] = STARTS[start].format(r=distance)
        used = set(re.findall(r"\w+", repr(tables)))
        parameters = {name: float(value) for name, value in values.items() if name in used}
        time = {"end": float(values["end"]), "save": [float(values["end"]) / 2]}
        shaped = {"shape": "region"} | domain
        return from_tables(tables | {"parameters": parameters, "domain": shaped, "time": time})

    kinds = [str(kind) for kind in (layout, front, diffusivity, start, *extras)]
    return kinds, case(domain, distance), twin and case(twin, "x")


def _laws(front, diffusivity, extras):
    cells = {"diffusivity": DIFFUSIVITIES[diffusivity], "reaction": "g*n*(1 - n/K)"}
    tables = {"front": dict(FRONTS[front]), "species": {"n": cells}}
    if "drift" in extras:
        cells["drift"] = "0.3*a*c"
    if "taxis" in extras:
        cells["taxis"] = {"s": "chi*D"}
        signal = {"diffusivity": "2*D", "reaction": "g*(n/K - s)", "initial": 0.2}
        tables["species"]["s"] = signal
    if "immobile" in extras:
        cells["reaction"] = "g*n*(1 - n/K - m/(1 + m))"
        matrix = {"diffusivity": 0, "reaction": "g*(0.4*n/K - 0.2*m)", "initial": "0.5*(a > 0.6)"}
        tables["species"]["m"] = matrix
    if "tension" in extras:
        tables["front"]["surface_tension"] = "0.1*a*D"
    return tables


def measures(result):
    """Return the area and each species' mass at the end. A flat case's are for a unit width."""
    final, domain = result.final, result.case.domain
    masses = [final.mass, *(v for name, v in final.extra.items() if name.startswith("mass_"))]
    if domain.shape == "planar":
        return np.array([final.position, *masses])
    if domain.shape == "circular":
        return np.array([math.pi * abs((domain.wall or 0) ** 2 - final.position**2), *masses])
    width = domain.width or np.ptp((domain.dish or {}).get("y", [0, 1]))
    return np.array([final.area, *masses]) / width
