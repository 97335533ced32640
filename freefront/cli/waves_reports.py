"""The reports of `freefront waves`, as JSON values and as tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from freefront.cli.reports import aligned, wrapped
from freefront.errors import InputError
from freefront.model.equilibria import carrying_capacities
from freefront.phaseplane import PhasePlane, Wave, Waves
from freefront.phaseplane.fronts import FrontState, WaveModel
from freefront.phaseplane.spreading import Spreading, spreading

type Report = dict[str, Any]

_KINDS = {
    "pulled": "pulled along by its sparse tip",
    "pushed": "pushed from behind",
    "bistable": "as a bistable wave",
    "sharp": "as a sharp wave",
}


def waves_report(found: Waves, wavenumbers: Sequence[float] | None) -> Report:
    def entry(wave: Wave) -> Report:
        names = ("speed", "front_density", "outflow", "capacity", "stable", "growth_rate")
        values = {name: getattr(wave, name) for name in names}
        if wavenumbers:
            values["transverse_growth_rates"] = list(map(wave.transverse_growth_rate, wavenumbers))
        return values

    speed, kind = (found.equations and spreading(found.equations)) or (None, None)
    return {
        "waves": [entry(wave) for wave in found.waves],
        **({"wavenumbers": wavenumbers} if wavenumbers else {}),
        "reason": found.reason,
        "searched": found.searched,
        "complete": found.complete,
        "spreading_speed": None if speed == math.inf else speed,
        "spreading_kind": kind,
    }


def waves_table(report: Report) -> str:
    """Return the table of the front's waves, and then the rear's if they differ."""
    front = {key: value for key, value in report.items() if key != "rear"}
    if "rear" not in report:
        return _one_table(front)
    if report["rear"] == front:
        table = _one_table(front)
        return f"{table}\n\nThe rear's answer is the same." if front["searched"] else table
    rear = _one_table(report["rear"])
    return f"The front:\n{_one_table(front)}\n\nThe rear, whose speeds are outward too:\n{rear}"


def _one_table(report: Report) -> str:
    reason, notes = report["reason"], [report["searched"]]
    if kind := report["spreading_kind"]:
        notes.append(_spreading_note(Spreading(report["spreading_speed"], kind)))
    if report["waves"]:
        head = aligned(_rows(report)) + "\n"
    elif report["complete"]:
        head = wrapped(f"No travelling wave. {reason}")
    else:
        head = wrapped(f"No travelling wave was found. {reason}" if notes[0] else reason)
        # What was left out is in both.
        notes[0] = ". ".join(part for part in notes[0].split(". ") if part not in reason)
        if notes[0] and not notes[0].endswith("."):
            notes[0] += "."
    return "\n".join([head, *(wrapped(note) for note in notes if note)])


def _rows(report: Report) -> list[list[str]]:
    rows = [["speed", "front density", "capacity", "in 1D", "growth rate"]]
    rows[0] += [f"at k = {k:g}" for k in report.get("wavenumbers", ())]
    for wave in report["waves"]:
        rates = [wave["growth_rate"], *wave.get("transverse_growth_rates", ())]
        verdict = "stable" if wave["stable"] else "unstable" if rates[0] else "neutral"
        point = [f"{wave[name]:.10g}" for name in ("speed", "front_density", "capacity")]
        rows.append([*point, verdict, *(f"{rate + 0.0:.6g}" for rate in rates)])
    return rows


def _spreading_note(found: Spreading) -> str:
    start = "With no front to hold it back, the population would spread"
    if found.kind == "unbounded":
        return f"{start} faster than any constant speed."
    return f"{start} at speed {found.speed:.8g}, {_KINDS[found.kind]}."


def measurement_report(model: WaveModel, speed: float | None, density: float | None) -> Report:
    """Return the waves with a measured speed or front density, and what each asks of the front."""
    if speed is None and model.front.density is not None:
        raise InputError("this front's density is fixed. Give --speed.", key="--density")
    planes = [PhasePlane.of(model, k) for k in carrying_capacities(model.reaction) or (None,)]
    return {
        "fronts": [
            _required_law(model, plane, at)
            for plane in planes
            for at in plane.fronts(model.front, speed=speed, density=density)
        ]
    }


def _required_law(model: WaveModel, plane: PhasePlane, at: FrontState) -> Report:
    """Return what a front's law must be like to have this wave."""
    entry: Report = {"speed": at.speed, "front_density": at.density, "capacity": plane.capacity}
    if model.front.conserves_mass:
        slope = plane.stable_slope(at.density, at.speed)
        return entry | {"stable_above_alpha": slope if math.isfinite(slope) else None}
    with np.errstate(all="ignore"):
        d = float(model.diffusivity(np.float64(at.density)))
    if model.front.density is not None and 0 < d < math.inf and at.outflow:
        entry["kappa"] = at.speed * d / at.outflow + 0.0
    return entry | {"outflow": at.outflow}


def measurement_table(report: Report) -> str:
    if not (fronts := report["fronts"]):
        return "No monotone wave in the range searched has that value."
    names = list(dict.fromkeys(name for front in fronts for name in front))
    rows = [[name.replace("_", " ") for name in names]]
    rows += [["never" if f.get(n) is None else f"{f[n]:.10g}" for n in names] for f in fronts]
    if "stable_above_alpha" not in names:
        return aligned(rows)
    advice = (
        "The law f = alpha*u + beta has this wave if beta = speed - alpha * front density, and "
        "it is stable in 1D if alpha is above the value shown. Without surface tension, short "
        "ripples along the front grow if alpha and the speed, less any drift, differ in sign."
    )
    return f"{aligned(rows)}\n\n{wrapped(advice)}"
