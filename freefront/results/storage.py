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
from pathlib import Path
from typing import Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.case.files import read_case
from freefront.model.problem import Array, Problem
from freefront.model.records import (
    EXTENT,
    Behaviour,
    BlowUp,
    Change,
    Occurrence,
    Outcome,
    Profile,
    Reading,
)
from freefront.model.scales import Scales
from freefront.ownership.folder import OutputFolder
from freefront.results.extent import saved_extents, with_extents
from freefront.results.layout import (
    CASE,
    DIAGNOSTICS,
    FRONT,
    GEOMETRY,
    LEVELS,
    OUTLINES,
    PROFILES,
    SUMMARY,
)
from freefront.results.record import History, Outline, RunRecord
from freefront.results.states import SavedStates, StateBatch
from freefront.version import __version__

FORMAT = 1
TABLES = {
    FRONT: ("time", "position", "density", "speed", "mass"),
    DIAGNOSTICS: ("time", "mass_error", "peak_density", "level_position", "level_speed"),
}


def summarise(result: RunRecord) -> dict[str, Any]:
    """Return the numbers of summary.json that describe the solution."""
    final = result.final
    summary = {
        "outcome": str(result.outcome),
        "behaviour": str(result.behaviour),
        "time": final.time,
        "front_position": final.position,
        "front_density": final.density,
        "front_speed": final.speed,
        "mass": final.mass,
        **final.extra,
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


def write_result(folder: OutputFolder, result: RunRecord, extra: dict[str, Any]) -> None:
    for name, fixed in TABLES.items():
        extra_columns = [
            column
            for column in result.history.extra
            if name == (DIAGNOSTICS if column in EXTENT else FRONT)
        ]
        columns = (*fixed, *extra_columns)
        with folder.writing(name) as path:
            _write_table(path, columns, [getattr(result.history, c) for c in columns])
    if result.profiles:
        with folder.writing(PROFILES) as path:
            _write_profiles(path, result)
    if result.outlines:
        with folder.writing(OUTLINES) as path:
            _write_outlines(path, result)
        with folder.writing(GEOMETRY) as path:
            _write_table(path, ("time", *EXTENT), saved_extents(result))
    if result.level_outlines:
        with folder.writing(LEVELS) as path:
            _write_table(path, ("time", "x", "y", "curve"), _columns_of(result.level_outlines))
    summary, case = {"format": FORMAT, **summarise(result)}, result.case
    if case.species:
        summary |= {"species": list(case.species), "level_species": case.problem.tracked}
    if case.variables:
        summary["variables"] = list(case.variables)
    if case.events:
        summary["events"] = [event._asdict() for event in result.events]
    if result.blow_up:
        summary["blow_up"] = asdict(result.blow_up)
    summary |= {
        "warnings": result.warnings,
        "notes": result.notes,
        "saved_times": result.saved_times,
    }
    if result.outlines:
        summary["outline_points"] = [len(outline.x) for outline in result.outlines]
        summary["changes"] = [change._asdict() for change in result.changes]
    if result.level_outlines:
        summary["level_points"] = [[each.time, len(each.x)] for each in result.level_outlines]
    write_summary(folder, summary | {**extra, "versions": _versions()})


def write_summary(folder: OutputFolder, summary: dict[str, Any]) -> None:
    folder.write(SUMMARY, f"{json.dumps(summary, indent=2, allow_nan=False)}\n".encode())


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


def read_record(folder: Path) -> RunRecord:
    """Read the result that a run wrote into a folder."""
    summary, case = read_summary(folder), read_case(folder / CASE)
    region = case.problem.region
    try:
        saved = set(summary["saved_times"])
        profiles = () if region.meshed or not saved else _read_profiles(folder / PROFILES)
        flat = region.meshed and region.dimension == 2
        outlines = _read_outlines(folder / OUTLINES) if flat and saved else ()
        history = _read_history(folder, summary["time"])
        result = RunRecord(
            case=case,
            outcome=Outcome(summary["outcome"]),
            behaviour=Behaviour(summary["behaviour"]),
            message=summary["message"],
            blow_up=BlowUp(**summary["blow_up"]) if "blow_up" in summary else None,
            warnings=tuple(summary["warnings"]),
            solve_seconds=summary["solve_seconds"],
            saved_times=tuple(sorted(saved)),
            history=with_extents(history, outlines, region) if flat else history,
            profiles=tuple(profile for profile in profiles if profile.time in saved),
            outlines=tuple(outline for outline in outlines if outline.time in saved),
            states=_saved_states(folder, summary.get("checkpoint"), case.problem),
            changes=tuple(Change(**change) for change in summary.get("changes", ())),
            notes=tuple(summary.get("notes", ())),
            level_outlines=_read_levels(folder / LEVELS, summary),
            events=tuple(Occurrence(**event) for event in summary.get("events", ())),
        )
        _require_saved_times(result, FRONT, result.history.time)
        if not region.meshed:
            _require_saved_times(result, PROFILES, [profile.time for profile in profiles])
        if flat:
            _require_saved_times(result, OUTLINES, [outline.time for outline in outlines])
            _require_whole_outlines(result, summary.get("outline_points"))
        return result
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"a file of this result is missing or was changed ({error}). Restore it, or run "
            f"{CASE} again into a new folder.",
            file=folder,
        ) from error


def _saved_states(folder: Path, checkpoint: Any, problem: Problem) -> SavedStates:
    """Return a folder's saved states. Release 0.1.0 kept none, so its runs are solved again."""
    try:
        batches = [StateBatch.read(entry) for entry in checkpoint["saved"]]
        return SavedStates(Scales(**checkpoint["scales"]), {}, folder.absolute(), batches)
    except (ValueError, KeyError, TypeError, AttributeError):
        return SavedStates(problem.scales)


def _require_saved_times(result: RunRecord, name: str, found: Iterable[float]) -> None:
    missing = set(result.saved_times).difference(found)
    # A state saved only because the run was cut short there is dropped by a resumed run, which
    # may itself have been killed before it could say so in the summary.
    cut_short = result.outcome in (Outcome.INTERRUPTED, Outcome.FAILED)
    if cut_short and result.final.time not in result.case.problem.times:
        missing.discard(result.final.time)
    if missing:
        raise ValueError(f"{name} lacks t = {min(missing):g}")


def _require_whole_outlines(result: RunRecord, counts: Sequence[int] | None) -> None:
    for index, outline in enumerate(result.outlines):
        points = len(outline.x)
        is_whole = (
            points == counts[index] if counts else _could_be_whole(points, result.case.problem)
        )
        if not is_whole:
            raise ValueError(f"{OUTLINES} lacks part of the front at t = {outline.time:g}")


def _could_be_whole(points: int, problem: Problem) -> bool:
    """Return whether an uncounted outline has 256 segments or that doubled, as all did."""
    segments = points if problem.region.round else points - 1
    return segments >= 256 and segments.bit_count() == 1


@cache
def _versions() -> dict[str, str]:
    versions = {"freefront": __version__, "python": sys.version.split()[0]}
    for name in ("dolfinx", "petsc4py", "mpi4py", "numpy"):
        if module := sys.modules.get(name):
            versions[name] = module.__version__
        else:
            from importlib import metadata  # slow to import

            versions[name] = metadata.version(name)
    return versions


def _write_table(path: Path, names: Sequence[str], columns: Iterable[Array]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*(column.tolist() for column in columns), strict=True))


def _read_table(path: Path) -> dict[str, Array]:
    try:
        # A last line with no ending may have lost digits, so it counts as missing.
        lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        names, *rows = csv.reader(lines)
        return dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path.name}: {error}") from error


def _read_history(folder: Path, end: float) -> History:
    columns: dict[str, Array] = {}
    for name in TABLES:
        table = _read_table(folder / name)
        columns |= {key: values[table["time"] <= end] for key, values in table.items()}
        if columns["time"][-1] != end:
            raise ValueError(f"{name} does not end where {SUMMARY} does")
    rows = zip(*columns.values(), strict=True)
    return History.of([Reading(**dict(zip(columns, row, strict=True))) for row in rows])


def _columns_of(outlines: Sequence[Outline]) -> list[Array]:
    blocks = [np.broadcast_arrays(o.time, o.x, o.y, o.curve) for o in outlines]
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def _read_levels(path: Path, summary: dict[str, Any]) -> tuple[Outline, ...]:
    counts = dict(summary.get("level_points", ()))
    found = {each.time: each for each in _read_outlines(path)} if counts else {}
    for time, count in counts.items():
        # As for the fronts, a resumed run drops what was saved only because it was cut short.
        is_dropped = time not in found and time == summary["time"]
        if not (is_dropped and summary["outcome"] in ("interrupted", "failed")) and (
            time not in found or len(found[time].x) != count
        ):
            raise ValueError(f"{LEVELS} lacks part of the level at t = {time:g}")
    return tuple(found[time] for time in counts if time in found)


def _write_outlines(path: Path, result: RunRecord) -> None:
    """Write outline.csv. A channel or disc has no column `curve` until it has two curves."""
    columns = _columns_of(result.outlines)
    if result.case.problem.region.shape == "region" or columns[-1].any():
        _write_table(path, ("time", "x", "y", "curve"), columns)
    else:
        _write_table(path, ("time", "x", "y"), columns[:-1])


def _read_outlines(path: Path) -> tuple[Outline, ...]:
    table = _read_table(path)
    starts = np.flatnonzero(np.diff(table["time"])) + 1
    columns = (table["time"], table["x"], table["y"], table.get("curve", 0 * table["x"]))
    blocks = zip(*(np.split(column, starts) for column in columns), strict=True)
    return tuple(Outline(float(t[0]), x, y, curve) for t, x, y, curve in blocks)


def _write_profiles(path: Path, result: RunRecord) -> None:
    from scipy.io import netcdf_file  # slow to import

    profiles = result.profiles
    with netcdf_file(path, "w", version=2) as file:
        file.title = "freefront density profiles"
        file.format = FORMAT
        file.createDimension("time", len(profiles))
        file.createDimension("point", len(profiles[0].x))
        file.createVariable("time", "d", ("time",))[:] = [profile.time for profile in profiles]
        file.createVariable("x", "d", ("time", "point"))[:] = [profile.x for profile in profiles]
        densities = {"density": [profile.density for profile in profiles]}
        densities |= {f"density_{n}": [p.others[n] for p in profiles] for n in profiles[0].others}
        for species, (name, values) in zip(
            result.case.problem.densities, densities.items(), strict=True
        ):
            variable = file.createVariable(name.encode().decode("latin-1"), "d", ("time", "point"))
            variable[:], variable.coordinates = values, "x"
            if result.case.species:
                variable.species = species.encode()


def _read_profiles(path: Path) -> tuple[Profile, ...]:
    from scipy.io import netcdf_file

    try:
        with netcdf_file(path, mmap=False) as file:
            # SciPy takes a name's bytes for Latin-1, and the format says UTF-8.
            found = {
                n.encode("latin-1").decode(): v.data.astype(float)
                for n, v in file.variables.items()
            }
        times, xs, us = (found.pop(name) for name in ("time", "x", "density"))
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise ValueError(f"{path.name}: {error}") from error
    return tuple(
        Profile(float(t), x, u, {n.removeprefix("density_"): v[row] for n, v in found.items()})
        for row, (t, x, u) in enumerate(zip(times, xs, us, strict=True))
    )
