"""Decide which pixels of an image belong to the figure: its white part, or its labels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freefront.errors import InputError
from freefront.inputs.figures.images import Image, strips

_LUMA = np.array([77, 150, 29]) / 256
_WHITE = 65535  # the brightness given to white, in an image that has colours or transparency
_INK = 0.25  # of white: anything opaque and darker in every channel counts as black
_GREY = 0.3  # of the range: a tone this near its middle is neither black nor white
_MOST_GREY = 0.25  # of the pixels that differ from the background: any more, and it is no mask
_OWN_TONE = 0.05  # of the range: a solid patch this far from the background is no noise of JPEG's
_MOST_FAINT = 0.05  # of the figure's area: fainter solid patches than that, if larger, are reported
# Labels meet at sharp edges. Soft edges and noise have three tones in a row at half their changes.
_MOST_GRADUAL = 0.2
_LEAST_BACKGROUND = 0.01  # of the image: a darkest tone that is any rarer is not its background
# A smooth picture with few levels has plateaus like labels, but many that differ by one level.
_TERRACES, _TERRACE_STEP = 8, 1.5
_MOST_LISTED = 10

type Labels = tuple[float, ...] | str | None
"""Labels are chosen by their stored numbers, or are "all" those but 0."""


class Selection(NamedTuple):
    """The pixels that were taken, what they are in words, and any doubt about them."""

    pixels: np.ndarray
    what: str
    caveat: str = ""


def select(image: Image, labels: Labels, invert: bool) -> Selection:
    """Return the chosen labels, or else what a viewer shows as white. `invert` takes the rest."""
    found = _white_part(image, invert) if labels is None else _labelled(image, labels)
    if not invert:
        return found
    opposites = {"the white part": "the black part", "every label": "the unlabelled part"}
    what = opposites.get(found.what, f"all but {found.what}")
    return Selection(np.logical_not(found.pixels, out=found.pixels), what, found.caveat)


def _labelled(image: Image, labels: tuple[float, ...] | str) -> Selection:
    values = image.values
    if values.ndim == 3 and not isinstance(labels, str):
        raise InputError(
            "it has colours, and no numbered labels. Remove labels, or save the label image "
            "itself as a 16-bit TIFF."
        )
    pixels, seen = np.empty(values.shape[:2], bool), set[float]()
    for rows in strips(values.shape):
        part = values[rows]
        if isinstance(labels, str):
            pixels[rows] = np.atleast_3d(np.nan_to_num(part)).any(axis=-1)
            if image.opacity is not None:
                pixels[rows] &= image.opacity[rows] > 0
        else:
            present = _distinct(part)
            seen.update(present.tolist())
            pixels[rows] = np.isin(part, present[[each in labels for each in present.tolist()]])
    if isinstance(labels, str):
        return Selection(pixels, "every label")
    if absent := [label for label in labels if label not in seen]:
        raise InputError(f"it has no label {absent[0]}. Choose from: {_listed(sorted(seen))}.")
    noun = "labels" if len(labels) > 1 else "label"
    return Selection(pixels, f"the {noun} {_listed(list(labels))}")


def _distinct(part: np.ndarray) -> np.ndarray:
    flat = part.ravel()
    return np.unique(np.append(flat[1:][flat[1:] != flat[:-1]], flat[:1]))


def _listed(labels: list[float]) -> str:
    shown = [str(label + 0).removesuffix(".0") for label in labels[:_MOST_LISTED]]
    return ", ".join([*shown, "..."] if len(labels) > _MOST_LISTED else shown)


def _white_part(image: Image, invert: bool) -> Selection:
    shown, caveat = _brightness(image, invert)
    tones = _Tones.of(shown)
    if not tones.high > tones.low:
        raise InputError("it is all one colour. Draw the figure in white on black.")
    if not tones.has_greys:
        return Selection(shown > shown.min(), "the white part", caveat)
    are_labels = tones.are_labels and not image.is_lossy
    if are_labels and (background := _background(image, shown, tones)) is not None:
        if background == shown.max():  # shown as white, round labels that are darker
            return Selection(shown == background, "the white part", caveat)
        return Selection(shown != background, "every label", caveat)
    cut = _cut_halfway(shown, _without_ringing(shown, tones) if image.is_lossy else tones, invert)
    return cut._replace(caveat=cut.caveat or caveat)


def _brightness(image: Image, invert: bool) -> tuple[np.ndarray, str]:
    """Return numbers that rise from black to white as a viewer shows them, and any doubt."""
    values, opacity = image.values, image.opacity
    if opacity is not None and opacity.min() == opacity.max():
        opacity = None
    if values.ndim == 2 and image.palette is None and opacity is None:
        if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
            values = np.nan_to_num(values, posinf=0, neginf=0)  # ImageJ can clear to NaN
        if image.is_inverted:
            values = -values if values.dtype.kind == "f" else ~values
        return values, ""
    has_ink, has_light = (False, True) if opacity is None else _opaque_tones(image, opacity)
    full, solid = _full_scale(image), None if opacity is None else float(opacity.max())
    shown = np.empty(values.shape[:2], np.uint16 if full == 255 else np.float32)
    for rows in strips(values.shape):
        light = _colours(image, rows, full)
        light = light @ _LUMA if light.ndim == 3 else light
        if opacity is not None:
            alpha = opacity[rows] / solid
            if has_ink and invert:  # the black is wanted, and what is transparent is not black
                light = light * alpha + 1 - alpha
            else:
                light = light * alpha if has_light else alpha
        shown[rows] = np.rint(light * _WHITE) if full == 255 else light * _WHITE
    if has_ink and has_light and not invert:
        return shown, "it has both transparent and black parts, and neither was taken."
    return shown, ""


def _full_scale(image: Image) -> float:
    """Return the stored number that stands for full brightness."""
    if image.palette is not None or image.values.dtype == np.uint8:
        return 255
    return float(np.nanmax(image.values)) or 1.0


def _colours(image: Image, rows: slice, full: float) -> np.ndarray:
    """Return some rows as greys or as red, green and blue, from 0 to 1."""
    part = image.values[rows]
    if image.palette is not None:
        return (image.palette / full)[part.astype(np.intp)]
    part = np.nan_to_num(part / full)
    return 1 - part if image.is_inverted else part


def _opaque_tones(image: Image, opacity: np.ndarray) -> tuple[bool, bool]:
    """Return whether the opaque part of an image has any black, and whether it has any other."""
    has_ink, has_light, half, full = False, False, opacity.max() / 2, _full_scale(image)
    for rows in strips(opacity.shape):
        colours = np.atleast_3d(_colours(image, rows, full))[opacity[rows] > half].max(axis=-1)
        has_ink |= bool((colours < _INK).any())
        has_light |= bool((colours >= _INK).any())
    return has_ink, has_light


@dataclass
class _Tones:
    """The counts of how an image's brightness changes from each pixel to the next."""

    low: float
    high: float
    has_greys: bool = False
    changes: int = 0
    gradual: int = 0
    """The number of runs of three different tones that have a grey in the middle."""
    total_step: float = 0.0
    least_step: float = np.inf

    @classmethod
    def of(cls, shown: np.ndarray) -> "_Tones":
        low, high = shown.min(), shown.max()
        tones = cls(float(low), float(high))
        if low < high and tones.low == tones.high:  # 64-bit integers that no float tells apart
            tones.high = np.nextafter(tones.low, np.inf)
        rows = list(strips(shown.shape))
        tones.has_greys = any(((shown[each] > low) & (shown[each] < high)).any() for each in rows)
        for each in rows if tones.has_greys else ():
            for part in (shown[each], shown[each].T):
                tones._count(part, low, high)
        return tones

    def _count(self, part: np.ndarray, low: float, high: float) -> None:
        differs = part[:, 1:] != part[:, :-1]
        steps = abs(part[:, 1:][differs].astype(float) - part[:, :-1][differs])
        is_run = differs[:, 1:] & differs[:, :-1] & (part[:, 2:] != part[:, :-2])
        middles = part[:, 1:-1][is_run]
        self.changes += steps.size
        self.gradual += int(np.count_nonzero((middles > low) & (middles < high)))
        self.total_step += steps.sum()
        self.least_step = steps.min(initial=self.least_step)

    @property
    def are_labels(self) -> bool:
        """Return whether the tones lie in flat patches with sharp edges."""
        is_terraced = (
            self.high - self.low > _TERRACES * self.least_step
            and self.total_step < _TERRACE_STEP * self.least_step * self.changes
        )
        return self.gradual < _MOST_GRADUAL * self.changes and not is_terraced


def border(pixels: np.ndarray) -> list[np.ndarray]:
    """Return the pixels along each of an image's four sides."""
    return [pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]]


def _background(image: Image, shown: np.ndarray, tones: _Tones) -> float | None:
    """Return the brightness of a label image's background, if that is clear."""
    found, counts = np.unique(np.concatenate(border(shown)), return_counts=True)
    usual, is_round = found[counts.argmax()], counts.max() > counts.sum() / 2
    values, has_colours = image.values, image.values.ndim == 3 or image.palette is not None
    zero = None
    if values.ndim == 2 and image.opacity is None:
        zeros = [shown[rows][values[rows] == 0][:1] for rows in strips(values.shape)]
        zero = next(iter(np.concatenate(zeros)), None)
    is_white = usual >= _WHITE if has_colours else values.dtype == np.uint8 and usual == 255
    if is_round and (usual in (zero, shown.min()) or is_white):
        return usual
    if zero is None and (has_colours or image.opacity is not None) and not tones.low:
        zero = shown.min()
    if zero is None:
        return None
    count = sum(np.count_nonzero(shown[rows] == zero) for rows in strips(shown.shape))
    return zero if count >= _LEAST_BACKGROUND * shown.size else None


def _without_ringing(shown: np.ndarray, tones: _Tones) -> _Tones:
    """Return the usual dark and light tones of a JPEG, which overshoots both at every edge."""
    is_light = shown > (tones.low + tones.high) / 2
    light = np.median(shown[is_light], overwrite_input=True)
    dark = np.median(shown[np.logical_not(is_light, out=is_light)], overwrite_input=True)
    return _Tones(float(dark), float(light))


def _cut_halfway(shown: np.ndarray, tones: _Tones, invert: bool) -> Selection:
    """Return the brighter half of a two-tone image that has soft edges or a little noise."""
    pixels, greys, faint = np.empty(shown.shape, bool), 0, []
    for rows in strips(shown.shape):
        top = max(rows.start - 1, 0)
        part, own = shown[top : rows.stop + 1], slice(rows.start - top, rows.stop - top)
        shares = (part[own].astype(float) - tones.low) / (tones.high - tones.low)
        pixels[rows] = shares >= 0.5 if invert else shares > 0.5
        greys += int(np.count_nonzero(abs(shares - 0.5) < _GREY))
        left_out = (1 - shares if invert else shares)[
            _is_solid(part)[own] & (pixels[rows] == invert)
        ]
        faint.append(np.unique(left_out, return_counts=True))
    levels, counts = (np.concatenate(each) for each in zip(*faint, strict=True))
    usual = levels[counts.argmax()] if levels.size else 0.0
    smaller = min(white := np.count_nonzero(pixels), pixels.size - white)
    fix = 'Threshold it first, to black and white; or if it holds labels, add labels = "all".'
    if greys > _MOST_GREY * smaller:
        raise InputError(f"it has greys. {fix}")
    if (levels > usual + _OWN_TONE).any():
        raise InputError(f"it has more than two tones, and some would be left out. {fix}")
    if counts[levels != usual].sum() > _MOST_FAINT * smaller:
        return Selection(
            pixels, "the white part", f"it has faint patches that were left out. {fix}"
        )
    return Selection(pixels, "the white part")


def _is_solid(part: np.ndarray) -> np.ndarray:
    """Return which pixels have the same tone as their eight neighbours."""
    padded, (rows, columns) = np.pad(part, 1, mode="edge"), part.shape
    solid = np.ones(part.shape, bool)
    for down, across in np.ndindex(3, 3):
        solid &= padded[down : down + rows, across : across + columns] == part
    return solid
