"""The names of a run's files, and how to know those that were written without a list."""

import re
from collections.abc import Iterator
from pathlib import Path

from freefront.files import head
from freefront.inputs.case.files import SAVED_CASE
from freefront.model.problem import Problem
from freefront.ownership.folder import OutputFolder, OutputKind
from freefront.ownership.pictures import SIGNATURE, is_earlier_picture

SUMMARY, CASE, PICTURE = "summary.json", SAVED_CASE, "run.png"
FRONT, DIAGNOSTICS = "front.csv", "diagnostics.csv"
PROFILES, OUTLINES = "profiles.nc", "outline.csv"
GEOMETRY, LEVELS = "geometry.csv", "level.csv"
SERIES, FIELDS, FIELD_PICTURE, ANIMATION = "fields.pvd", "fields", "fields.png", "fields.gif"
CHECKPOINTS = "checkpoint"
STATES = f"{CHECKPOINTS}/[0-9]*-rank*[0-9].npz"
SAVED_STATES = f"{CHECKPOINTS}/saved-[0-9]*-rank*[0-9].npz"
SPACE_TIME, PROFILE_ANIMATION = "space-time.png", "profiles.gif"
_PIECES = (f"{FIELDS}/{'[0-9]' * 5}.pvtu", f"{FIELDS}/{'[0-9]' * 5}-*[0-9].vtu")


def run_folder(path: Path) -> OutputFolder:
    pictures = (PICTURE, FIELD_PICTURE, ANIMATION, SPACE_TIME, PROFILE_ANIMATION)
    signatures = dict.fromkeys(pictures, SIGNATURE)
    return OutputFolder(path, OutputKind("run", signatures, _earlier))


def result_files(problem: Problem) -> list[str]:
    """Return the names of all that a run of this problem writes, besides its case."""
    names = [SUMMARY, FRONT, DIAGNOSTICS, PICTURE, STATES, SAVED_STATES]
    if not (region := problem.region).meshed:
        return [*names, PROFILES]
    outlines = [OUTLINES, GEOMETRY] if region.dimension == 2 else []
    outlines += [LEVELS] if problem.outlines_level else []
    return [*names, *outlines, SERIES, *_PIECES, FIELD_PICTURE, ANIMATION]


# How release 0.1.0 began each file. This describes the past, so it never changes.
_ROWS = rb"\n[-+.,\deinfa\n]*$"
_VTK = rb"<\?xml version='1.0' encoding='utf-8'\?>\n<VTKFile "
_GRID = _VTK + rb'byte_order="LittleEndian" header_type="UInt64" type="P?UnstructuredGrid" v'
_RELEASED = {
    SUMMARY: rb'\{\n  "format": 1,\n  "outcome": "',
    FRONT: rb"time,position,density,speed,mass" + _ROWS,
    DIAGNOSTICS: rb"time,mass_error,peak_density,level_position,level_speed" + _ROWS,
    PROFILES: rb"(?s)CDF.*freefront density profiles",
    STATES: rb"(?s)PK\x03\x04.{26}\w+\.npy",
}
_RELEASED_MESHED = {
    OUTLINES: rb"time,x,y" + _ROWS,
    SERIES: _VTK + rb'type="Collection".*\s+<Collection>\s+<DataSet .* file="fields/00000.pvtu"',
    FIELD_PICTURE: rb"(?s)\x89PNG.{29}....IDAT",
    ANIMATION: rb"(?s)GIF89a.*NETSCAPE2",
} | dict.fromkeys(_PIECES, _GRID)


def _earlier(path: Path) -> Iterator[str]:
    """Yield the files that release 0.1.0, which kept no manifest, wrote in a folder.

    A saved case alone proves nothing, since users copy it. A summary or a state must agree.
    """
    case = head(path / CASE, 2**20)
    if not case.startswith(b"format = 1\n"):
        return
    meshed = re.search(rb'(?im)^shape = "\s*(channel|disc|ball)', case)
    listing = OutputFolder(path, OutputKind("run"))
    found = [
        name
        for pattern, start in (_RELEASED | (_RELEASED_MESHED if meshed else {})).items()
        for name in listing.matching([pattern])
        if re.match(start, head(path / name))
    ]
    if not any(name == SUMMARY or name.startswith(f"{CHECKPOINTS}/") for name in found):
        # Killed before its first save, it had made this folder and perhaps the first fields.
        if not (path / CHECKPOINTS).is_dir() or any((path / CHECKPOINTS).glob("[!.]*")):
            return
        found = [name for name in found if name.startswith(f"{FIELDS}/")]
    yield from (CASE, *found)
    yield from map(bytes.decode, re.findall(rb'= "(initial-(?:profile|outline)\.csv)"', case))
    if is_earlier_picture(path / PICTURE):
        yield PICTURE
