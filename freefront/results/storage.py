"""The files of a result, and reading them back.

Every file is replaced whole, and summary.json last. It says how far the run had got, so rows
that a killed run wrote beyond that are ignored.
"""

import csv
import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.files import replacing, write_text
from freefront.inputs.casefile import SAVED_CASE, read_case
from freefront.model.problem import Array
from freefront.model.records import Behaviour, BlowUp, Outcome, Profile, Reading
from freefront.results.result import History, Outline, Result
from freefront.version import __version__

FORMAT = 1
SUMMARY = "summary.json"
CASE = SAVED_CASE
PROFILES = "profiles.nc"
OUTLINES = "outline.csv"
PICTURE = "run.png"
TABLES = {
    "front.csv": ("time", "position", "density", "speed", "mass"),
    "diagnostics.csv": ("time", "mass_error", "peak_density", "level_position", "level_speed"),
}


def summarise(result: Result) -> dict[str, Any]:
    """The numbers of summary.json that describe the solution."""
    final = result.final
    summary = {
        "outcome": str(result.outcome),
        "behaviour": str(result.behaviour),
        "time": final.time,
        "front_position": final.position,
        "front_density": final.density,
        "front_speed": final.speed,
        "mass": final.mass,
        "mass_error": final.mass_error,
        "level": result.case.problem.level,
        "level_position": final.level_position,
        "level_speed": final.level_speed,
        "solve_seconds": result.solve_seconds,
        "message": result.message,
    }
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }


def write_result(folder: Path, result: Result, extra: dict[str, Any]) -> None:
    for name, columns in TABLES.items():
        _write_table(folder / name, columns, [getattr(result.history, c) for c in columns])
    if result.profiles:
        _write_profiles(folder / PROFILES, result.profiles)
    if result.outlines:
        blocks = [np.broadcast_arrays(o.time, o.x, o.y) for o in result.outlines]
        _write_table(folder / OUTLINES, ("time", "x", "y"), np.hstack(blocks))
    summary = {"format": FORMAT, **summarise(result)}
    if result.blow_up:
        summary["blow_up"] = asdict(result.blow_up)
    summary |= {"warnings": result.warnings, "saved_times": result.saved_times}
    summary |= {**extra, "versions": _versions()}
    write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        version = summary["format"]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"holds no result ({SUMMARY} is missing). Give the folder that `freefront run` wrote.",
            file=folder,
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError("is not a freefront summary. Run the case again.", file=path) from None
    if version != FORMAT:
        raise InputError(
            f"this release reads format {FORMAT}, not {version!r}. Upgrade freefront.",
            key="format",
            file=path,
        )
    return summary


def load(folder: str | PathLike[str]) -> Result:
    """Read the result that a run wrote into a folder."""
    folder = Path(folder)
    summary, case = read_summary(folder), read_case(folder / CASE)
    region = case.problem.region
    try:
        saved = set(summary["saved_times"])
        profiles = () if region.meshed else _read_profiles(folder / PROFILES)
        flat = region.meshed and region.dimension == 2
        outlines = _read_outlines(folder / OUTLINES) if flat else ()
        return Result(
            case=case,
            outcome=Outcome(summary["outcome"]),
            behaviour=Behaviour(summary["behaviour"]),
            message=summary["message"],
            blow_up=BlowUp(**summary["blow_up"]) if "blow_up" in summary else None,
            warnings=tuple(summary["warnings"]),
            solve_seconds=summary["solve_seconds"],
            saved_times=tuple(sorted(saved)),
            history=_read_history(folder, summary["time"]),
            profiles=tuple(profile for profile in profiles if profile.time in saved),
            outlines=tuple(outline for outline in outlines if outline.time in saved),
        )
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"a file of this result is missing or was changed ({error}). Restore it, or run "
            f"{CASE} again into a new folder.",
            file=folder,
        ) from error


@cache
def _versions() -> dict[str, str]:
    versions = {"freefront": __version__, "python": sys.version.split()[0]}
    for name in ("dolfinx", "petsc4py", "mpi4py", "numpy"):
        module = sys.modules.get(name)
        versions[name] = module.__version__ if module else metadata.version(name)
    return versions


def _write_table(path: Path, names: Sequence[str], columns: Iterable[Array]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*(column.tolist() for column in columns), strict=True))


def _read_table(path: Path) -> dict[str, Array]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        names, *rows = csv.reader(file)
    try:
        return dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def _read_history(folder: Path, end: float) -> History:
    columns: dict[str, Array] = {}
    for name in TABLES:
        table = _read_table(folder / name)
        columns |= {key: values[table["time"] <= end] for key, values in table.items()}
        if columns["time"][-1] != end:
            raise ValueError(f"{name} does not end where {SUMMARY} does")
    rows = zip(*(columns[name] for name in Reading._fields), strict=True)
    return History.of([Reading(*row) for row in rows])


def _read_outlines(path: Path) -> tuple[Outline, ...]:
    table = _read_table(path)
    starts = np.flatnonzero(np.diff(table["time"])) + 1
    times, xs, ys = (np.split(table[name], starts) for name in ("time", "x", "y"))
    return tuple(Outline(float(t[0]), x, y) for t, x, y in zip(times, xs, ys, strict=True))


def _write_profiles(path: Path, profiles: Sequence[Profile]) -> None:
    from scipy.io import netcdf_file  # slow to import

    with replacing(path) as scratch, netcdf_file(scratch, "w", version=2) as file:
        file.title = "freefront density profiles"
        file.format = FORMAT
        file.createDimension("time", len(profiles))
        file.createDimension("point", len(profiles[0].x))
        file.createVariable("time", "d", ("time",))[:] = [profile.time for profile in profiles]
        for name in ("x", "density"):
            variable = file.createVariable(name, "d", ("time", "point"))
            variable[:] = [getattr(profile, name) for profile in profiles]
        variable.coordinates = "x"


def _read_profiles(path: Path) -> tuple[Profile, ...]:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        times, xs, us = (file.variables[n].data.astype(float) for n in ("time", "x", "density"))
    return tuple(Profile(float(t), x, u) for t, x, u in zip(times, xs, us, strict=True))
