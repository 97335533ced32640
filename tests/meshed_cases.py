"""What the tests of meshed shapes share."""

import numpy as np
from cases import linear, stefan

import freefront as ff

ONE_DIMENSIONAL = {"channel": "planar", "disc": "circular", "ball": "spherical"}


def channel(front="5 + 0.5*cos(y)", width="pi", make=linear, args=(), **changes):
    """Further keys are given as section__key=value."""
    return make(*args, **changes).updated(
        {"domain.shape": "channel", "domain.front": front, "domain.width": width}
    )


def stefan_channel(kappa, **changes):
    return channel(make=stefan, args=(kappa,), **changes)


def lobed(**changes):
    defaults = {"shape": "disc", "front": "3 + 0.4*cos(2*theta)", "front__surface_tension": 0.2}
    return linear(**defaults | changes)


def circle(x, y, radius):
    return {"centre": [x, y], "radius": radius}


def region(alpha=0.5, beta=1.0, *, end=1, save=(), density=0.5, **changes):
    """`colonies`, `wounds` and `dish` are the figures. Further keys are given as section__key."""
    figures = {key: changes.pop(key, None) for key in ("colonies", "wounds", "dish")}
    keys = {f"domain.{key}": figure for key, figure in figures.items()}
    keys |= {"domain.shape": "region", "domain.front": None, "initial.density": density}
    keys |= {key.replace("__", "."): value for key, value in changes.items()}
    if "front.kappa" in keys:
        keys["front.condition"] = "stefan"
    if keys.keys() & {"front.kappa", "front.velocity"}:
        keys |= {"parameters.alpha": None, "parameters.beta": None}
    return linear(alpha, beta, end=end, time__save=list(save)).updated(keys)


def in_1d(case, **changes):
    """The case's symmetric twin, solved far more accurately than any meshed run here."""
    keys = {"domain.shape": ONE_DIMENSIONAL[case.domain.shape], "domain.width": None}
    keys |= {key.replace("__", "."): value for key, value in changes.items()}
    return ff.solve(case.updated(keys | {"solver.tolerance": 1e-9}))


def radii(outline, centre=0.0):
    return np.hypot(outline.x - centre, outline.y)
