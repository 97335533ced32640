"""List a model's travelling waves and their stability. No finite elements are needed.

  freefront waves --alpha -1.4 --beta 1.5          the paper's model, with f = alpha*u + beta
  freefront waves hill.toml --plot waves.png       a case: only [front] is required
  freefront waves hill.toml --wavenumbers 0.5,1,2  growth rates of ripples along the front
  freefront waves --speed 0.8                      the front density that goes with a speed
  freefront waves --figure regimes --plot map.pdf  which (alpha, beta) have which waves

Having no wave is an answer, with exit status 0. It is 1 if a wave may have been missed, or if the
phase plane does not apply to the case.
"""

import argparse
import json
import math
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freefront.cli import options
from freefront.cli.reports import wrapped
from freefront.cli.waves_reports import (
    measurement_report,
    measurement_table,
    waves_report,
    waves_table,
)
from freefront.errors import InputError, blaming
from freefront.files import replacing
from freefront.inputs.case import Tables, changed, to_sections
from freefront.inputs.case.advice import unused_parameters
from freefront.inputs.case.files import read_tables
from freefront.inputs.case.region import starting_region
from freefront.model.build_equations import EquationBuilder
from freefront.model.equations import Equations
from freefront.model.problem import DIMENSIONS, Region
from freefront.model.sections import Domain, Front, Model
from freefront.model.values import Values, choice
from freefront.phaseplane import PhasePlane, waves_of
from freefront.phaseplane.fronts import WaveModel, wave_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
        "--wavenumbers", type=_numbers, metavar="k,k", help="add ripples' growth rates at these"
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
        tables, complete = _tables(arguments), True
        equations, outward = _equations(to_sections(tables), arguments)
        for warning in unused_parameters(tables):
            print(wrapped(f"Warning: {warning}"), file=sys.stderr)
        if _measured(arguments):
            model = wave_model(equations, outward)
            report = measurement_report(model, arguments.speed, arguments.density)
            print(json.dumps(report, indent=2) if arguments.json else measurement_table(report))
        elif not arguments.figure:
            complete = _list_waves(equations, outward, arguments)
        if arguments.plot:
            figure = _figure(wave_model(equations, outward), arguments)
            _save(figure, arguments.plot, announce=not arguments.json)
    return 0 if complete else 1


def _list_waves(equations: Equations, outward: float, arguments: argparse.Namespace) -> bool:
    """Print the waves, and return whether the list is complete."""
    if arguments.plot:
        wave_model(equations, outward)  # with nothing to draw, say why once
    report = waves_report(waves_of(equations, outward), arguments.wavenumbers)
    if equations.back.moves:
        report["rear"] = waves_report(
            waves_of(equations, outward, rear=True), arguments.wavenumbers
        )
    print(json.dumps(report, indent=2) if arguments.json else waves_table(report))
    return report["complete"] and report.get("rear", report)["complete"]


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


def _tables(arguments: argparse.Namespace) -> Tables:
    law = {"alpha": arguments.alpha, "beta": arguments.beta}
    given, overrides = [key for key in law if law[key] is not None], options.overrides(arguments)
    if arguments.case and given:
        raise InputError(
            f"the case has its own front. Use --set parameters.{given[0]}=... to change it.",
            key=f"--{given[0]}",
        )
    if len(given) == 1 and arguments.figure != "steady":
        raise InputError("--alpha and --beta go together. Give both.")
    linear = {"parameters": law, "front": {"velocity": "alpha*u + beta"}} if len(given) == 2 else {}
    return read_tables(arguments.case, overrides) if arguments.case else changed(linear, overrides)


def _equations(sections: dict[str, Any], arguments: argparse.Namespace) -> tuple[Equations, float]:
    """Return the equations, and the way that the front faces along x.

    The case need have no initial state and no times.
    """
    front = sections.get("front", Front())
    if arguments.figure or _measured(arguments):  # these do not depend on the front's law
        if str(front.condition).lower() == "stefan":
            front = replace(front, kappa=front.kappa or 0)
        elif front.velocity is None:
            front = replace(front, velocity=0)
    elif front == Front() and not arguments.case:
        raise InputError("give a case file, or --alpha and --beta. `--help` has examples.")
    values, domain = Values(sections.get("parameters")), sections.get("domain", Domain())
    region = Region(choice("domain.shape", domain.shape, DIMENSIONS), front=1.0)
    if domain.front is not None or domain.outline is not None:
        region = starting_region(domain, values)
    values.round = region.round
    model, species = sections.get("model", Model()), sections.get("species", {})
    equations = EquationBuilder(values, model, species, region.along).equations(
        front,
        sections.get("wall"),
        sections.get("rear"),
        two_fronts=domain.rear is not None or ("rear" in sections and domain.front is None),
    )
    return equations, region.outward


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
        if not front.conserves_mass:
            raise InputError("regimes is for mass-conserving fronts only.", key="--figure")
        law = front.velocity.given({"k": 0.0})
        linear = law.variables <= {"u"} and law.derivative().is_constant
        own_line = linear and (arguments.case or arguments.alpha is not None)
        laws = [(law.derivative()(0.0), law(0.0))] if own_line else []
        return plots.regimes_figure(plane, laws=laws)
    speeds = [arguments.speed]
    if arguments.speed is None:
        speeds = [at.speed for at in plane.fronts(front, density=arguments.density)]
    if not speeds:
        raise InputError("no wave has this front density, so there is none to draw.", key="--plot")
    return plots.portrait_figure(plane, speeds[0], front=front)


def _save(figure: "Figure", path: Path, announce: bool) -> None:
    from freefront.plots.style import save_figure

    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        save_figure(figure, scratch)
    if announce:
        print(f"Wrote {path}")
