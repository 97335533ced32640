"""List a model's travelling waves and their stability. No finite elements are needed.

  freefront waves --alpha -1.4 --beta 1.5          the paper's model, with f = alpha*u + beta
  freefront waves hill.toml --plot waves.png       a case: only [front] is required
  freefront waves hill.toml --wavenumbers 0.5,1,2  growth rates of ripples along the front
  freefront waves --speed 0.8                      the front density that goes with a speed
  freefront waves --figure regimes --plot map.pdf  which (alpha, beta) have which waves

Having no wave is an answer, with exit status 0. It is 1 if the search could not be completed.
"""

import argparse
import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freefront.cli import options
from freefront.cli.reports import aligned, wrapped
from freefront.errors import InputError, blaming
from freefront.files import replacing
from freefront.inputs.case import changed, to_sections
from freefront.inputs.casefile import read_tables
from freefront.model.equilibria import carrying_capacities
from freefront.model.sections import Front
from freefront.model.stating import plain_equations
from freefront.phaseplane import PhasePlane, Wave, Waves, waves_of
from freefront.phaseplane.fronts import MassConserving, Stefan, WaveModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Report = dict[str, Any]

_PICTURES = (".png", ".pdf", ".svg", ".eps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("case", type=Path, nargs="?", metavar="CASE.toml")
    parser.add_argument("--alpha", type=_number, metavar="A", help="in place of a case, f's slope")
    parser.add_argument("--beta", type=_number, metavar="B", help="and f(0)")
    options.add_overrides(parser)
    query = parser.add_mutually_exclusive_group()
    query.add_argument(
        "--wavenumbers", type=_numbers, metavar="K,K", help="add ripples' growth rates at these"
    )
    query.add_argument(
        "--speed", type=_number, metavar="C", help="find the fronts that give this measured speed"
    )
    query.add_argument(
        "--density", type=_number, metavar="U", help="the same for a measured front density"
    )
    parser.add_argument("--json", action="store_true", help="print JSON rather than a table")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw to a .png, .pdf or .svg")
    parser.add_argument(
        "--figure",
        choices=("regimes", "series", "steady"),
        help="draw instead the (alpha, beta) map, the paper's series, or its linear solution "
        "about the steady state for --alpha",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the --plot file")


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace("\u2212", "-"))):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 0.5")


def _numbers(text: str) -> list[float]:
    return [_number(item) for item in text.split(",")]


def execute(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    with blaming(file=arguments.case):
        equations, complete = _equations(arguments), True
        if _measured(arguments):
            report = _measurement(equations, arguments.speed, arguments.density)
            print(json.dumps(report, indent=2) if arguments.json else _measurement_table(report))
        elif not arguments.figure:
            found = waves_of(equations)
            report, complete = _report(found, arguments.wavenumbers), found.complete
            print(json.dumps(report, indent=2) if arguments.json else _table(report))
        if arguments.plot:
            _save(_figure(equations, arguments), arguments.plot, announce=not arguments.json)
    return 0 if complete else 1


def _measured(arguments: argparse.Namespace) -> bool:
    return arguments.speed is not None or arguments.density is not None


def _check_flags(arguments: argparse.Namespace) -> None:
    path, figure = arguments.plot, arguments.figure
    if figure and (not path or arguments.json or arguments.wavenumbers or _measured(arguments)):
        raise InputError(
            "only draws. Add --plot FILE, and ask for numbers in another command.", key="--figure"
        )
    if figure in ("series", "steady") and (arguments.case or arguments.set):
        raise InputError(
            f"{figure} is for the paper's own model. Leave out the case and --set.", key="--figure"
        )
    if figure == "steady" and (
        arguments.alpha is None or arguments.beta not in (None, -arguments.alpha)
    ):
        raise InputError("steady has beta = -alpha. Give --alpha alone.", key="--figure")
    if path and (path.suffix.lower() not in _PICTURES or path.is_dir()):
        raise InputError(f"give a file that ends in one of {', '.join(_PICTURES)}.", key="--plot")
    if path and path.exists() and not arguments.overwrite:
        raise InputError("already exists. Choose another name, or add --overwrite.", file=path)


def _equations(arguments: argparse.Namespace) -> WaveModel:
    law = {"alpha": arguments.alpha, "beta": arguments.beta}
    given, overrides = [key for key in law if law[key] is not None], options.overrides(arguments)
    if arguments.case and given:
        raise InputError(
            f"the case has its own front. Use --set parameters.{given[0]}=... to change it.",
            key=f"--{given[0]}",
        )
    if len(given) == 1 and arguments.figure != "steady":
        raise InputError("--alpha and --beta go together. Give both.")
    linear = {"parameters": law, "front": {"velocity": "alpha*u + beta"}} if given[1:] else {}
    sections = to_sections(
        read_tables(arguments.case, overrides) if arguments.case else changed(linear, overrides)
    )
    front = sections.get("front", Front())
    if arguments.figure or _measured(arguments):  # these do not depend on the front's law
        if str(front.condition).lower() == "stefan":
            front = replace(front, kappa=front.kappa or 0)
        elif front.velocity is None:
            front = replace(front, velocity=0)
    elif front == Front() and not arguments.case:
        raise InputError("give a case file, or --alpha and --beta. `--help` has examples.")
    return WaveModel.of(plain_equations(front, sections.get("model"), sections.get("parameters")))


def _report(found: Waves, wavenumbers: list[float] | None) -> Report:
    def entry(wave: Wave) -> Report:
        names = ("speed", "front_density", "capacity", "stable", "growth_rate")
        values = {name: getattr(wave, name) for name in names}
        if wavenumbers:
            values["transverse_growth_rates"] = list(map(wave.transverse_growth_rate, wavenumbers))
        return values

    return {
        "waves": [entry(wave) for wave in found.waves],
        **({"wavenumbers": wavenumbers} if wavenumbers else {}),
        "reason": found.reason,
        "searched": found.searched,
        "complete": found.complete,
    }


def _table(report: Report) -> str:
    waves, searched = report["waves"], wrapped(report["searched"])
    if not waves:
        if not report["complete"] and report["reason"] == report["searched"]:
            return searched
        return f"{wrapped('No travelling wave. ' + report['reason'])}\n{searched}".strip()
    rows = [["speed", "front density", "capacity", "in 1D", "growth rate"]]
    rows[0] += [f"at k = {k:g}" for k in report.get("wavenumbers", ())]
    for wave in waves:
        rates = [wave["growth_rate"], *wave.get("transverse_growth_rates", ())]
        verdict = "stable" if wave["stable"] else "unstable" if rates[0] else "neutral"
        point = [f"{wave[name]:.10g}" for name in ("speed", "front_density", "capacity")]
        rows.append([*point, verdict, *(f"{rate + 0.0:.6g}" for rate in rates)])
    return f"{aligned(rows)}\n\n{searched}"


def _measurement(equations: WaveModel, speed: float | None, density: float | None) -> Report:
    """The waves with a measured speed or front density, and what each asks of the front."""
    capacities = carrying_capacities(equations.reaction) or (None,)
    planes, front = [PhasePlane.of(equations, k) for k in capacities], equations.front
    if isinstance(front, MassConserving):
        return {"fronts": [e for plane in planes for e in _linear_laws(plane, speed, density)]}
    if speed is None:
        raise InputError("a Stefan front's density is fixed. Give --speed.", key="--density")
    fronts = [
        {"speed": speed, "front_density": u, "capacity": plane.capacity, "kappa": -speed / w + 0.0}
        for plane in planes
        for u, w in plane.truncations(speed, front.density)
    ]
    return {"fronts": fronts}


def _linear_laws(plane: PhasePlane, speed: float | None, density: float | None) -> list[Report]:
    if speed is not None:
        points = [(speed, u) for u in plane.front_densities(speed)]
    else:
        assert density is not None
        low, high = plane.density_range
        points = [(float(plane.speed(density)) + 0.0, density)] if low <= density <= high else []
    slopes = [plane.stable_slope(u) for _, u in points]
    return [
        {
            "speed": c,
            "front_density": u,
            "capacity": plane.capacity,
            "stable_above_alpha": slope if math.isfinite(slope) else None,
        }
        for (c, u), slope in zip(points, slopes, strict=True)
    ]


def _measurement_table(report: Report) -> str:
    if not (fronts := report["fronts"]):
        return "No monotone wave in the range searched has that value."
    rows = [[name.replace("_", " ") for name in fronts[0]]]
    rows += [["never" if v is None else f"{v:.10g}" for v in front.values()] for front in fronts]
    if "kappa" in fronts[0]:
        return aligned(rows)
    advice = (
        "The law f = alpha*u + beta has this wave if beta = speed - alpha * front density, and "
        "it is stable in 1D if alpha is above the value shown. Without surface tension, short "
        "ripples along the front grow if alpha and the speed differ in sign."
    )
    return f"{aligned(rows)}\n\n{wrapped(advice)}"


def _figure(equations: WaveModel, arguments: argparse.Namespace) -> "Figure":
    from freefront.plots import waves as plots

    if arguments.figure == "series":
        return plots.series_figure()
    if arguments.figure == "steady":
        return plots.steady_figure(arguments.alpha)
    if not arguments.figure and not _measured(arguments):
        return plots.waves_figure(waves_of(equations))
    plane, front = PhasePlane.of(equations), equations.front
    if arguments.figure == "regimes":
        if isinstance(front, Stefan):
            raise InputError("regimes is for mass-conserving fronts, not Stefan.", key="--figure")
        slope = front.velocity.derivative()
        own_line = slope.is_constant and (arguments.case or arguments.alpha is not None)
        laws = [(slope(0.0), front.velocity(0.0))] if own_line else []
        return plots.regimes_figure(plane, laws=laws)
    speed = float(plane.speed(arguments.density)) if arguments.speed is None else arguments.speed
    return plots.portrait_figure(plane, speed, front.density if isinstance(front, Stefan) else None)


def _save(figure: "Figure", path: Path, announce: bool) -> None:
    from freefront.plots.style import save_figure

    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        save_figure(figure, scratch)
    if announce:
        print(f"Wrote {path}")
