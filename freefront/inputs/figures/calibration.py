"""Find the size of a pixel that an image file records, and convert it to a case's units."""

import re
from typing import Any, NamedTuple

from freefront.errors import InputError

MICROMETRE = "\u00b5m"
_MICROMETRES = {
    spelling: size
    for size, spellings in {
        1e-3: "nm nanometre nanometer",
        1.0: "um \u03bcm micron micrometre micrometer",
        1e3: "mm millimetre millimeter",
        1e4: "cm centimetre centimeter",
        25400.0: "in inch inche",
        1e6: "m metre meter",
    }.items()
    for spelling in spellings.split()
}
_NO_UNIT = ("", "pixel", "px")
# Programs write 72 to 1200 dots an inch for printing. Only a finer pitch comes from a microscope.
_COARSEST_MICROMETRES = 20.0
_TIFF_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


class Calibration(NamedTuple):
    """The width and height of a pixel, as a file records them."""

    width: float
    height: float
    unit: str

    def __str__(self) -> str:
        return f"{describe_pixel(self.width, self.height)} {self.unit}"

    def converted(self, unit: str | None) -> tuple[float, float]:
        """Return the pixel's size in a case's unit of length, or in its own if there is none."""
        if not unit or _plain(unit) == _plain(self.unit):
            return self.width, self.height
        own, wanted = (_MICROMETRES.get(_plain(each)) for each in (self.unit, unit))
        if not (own and wanted):
            raise InputError(
                f"it records a pixel of {self}, which cannot be converted to {unit!r}. Give pixel "
                "in the case's units."
            )
        return self.width * own / wanted, self.height * own / wanted


def describe_pixel(width: float, height: float) -> str:
    """Return a pixel's size as text, with one number if it is square."""
    sizes = f"{width:.6g}", f"{height:.6g}"
    return sizes[0] if sizes[0] == sizes[1] else " by ".join(sizes)


def from_resolution(across: float, down: float, unit: str) -> Calibration | None:
    """Return the calibration for so many pixels to a unit, unless that is a setting for print."""
    if not (across > 0 and down > 0):
        return None
    width, height = (_MICROMETRES[unit] / count for count in (across, down))
    return Calibration(width, height, MICROMETRE) if width < _COARSEST_MICROMETRES else None


def from_tiff(tiff: Any, page: Any) -> Calibration | None:
    """Return the calibration in a TIFF's OME metadata, its ImageJ description or its tags."""
    if tiff.is_ome and (found := _from_ome(tiff.ome_metadata or "")):
        return found
    if "XResolution" not in page.tags:
        return None
    across, down = page.resolution
    described = tiff.imagej_metadata or {}
    unit, y_unit = (_unescaped(described.get(key, "")) for key in ("unit", "yunit"))
    if _plain(unit) in _NO_UNIT or _MICROMETRES.get(_plain(unit)) == _MICROMETRES["inch"]:
        name = "inch" if _plain(unit) not in _NO_UNIT else _TIFF_UNITS.get(page.resolutionunit)
        return from_resolution(across, down, name) if name else None
    if not (across > 0 and down > 0):
        return None
    height = Calibration(0, 1 / down, y_unit or unit).converted(unit)[1]
    return Calibration(1 / across, height, unit)


def _from_ome(xml: str) -> Calibration | None:
    said = dict(reversed(re.findall(r'PhysicalSize([XY](?:Unit)?)="([^"]*)"', xml)))
    if "X" not in said or _plain(unit := said.get("XUnit", MICROMETRE)) in _NO_UNIT:
        return None
    height = Calibration(0, float(said.get("Y", said["X"])), said.get("YUnit", unit))
    found = Calibration(float(said["X"]), height.converted(unit)[1], unit)
    return found if found.width > 0 and found.height > 0 else None


def _unescaped(unit: Any) -> str:
    """Return a unit from ImageJ's description, which writes the micro sign as an escape."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(unit))


def _plain(unit: str) -> str:
    return str(unit).strip().casefold().removesuffix("s")
