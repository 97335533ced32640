"""Synthetic colonies as pixels, and the many ways in which programs save them."""

import numpy as np
import tifffile
from meshed_cases import region
from PIL import Image

from freefront.inputs.case.advice import case_warnings

ROWS, COLUMNS = 120, 160


def random_labels(random):
    """Three ellipses apart from each other and from the edge, labelled 1, 2 and 3."""
    y, x = np.mgrid[:ROWS, :COLUMNS] + 0.5
    labels = np.zeros((ROWS, COLUMNS), np.uint8)
    for label, centre in enumerate([(35, 32), (115, 36), (60, 88)], 1):
        (across, down), (a, b) = centre + random.uniform(-4, 4, 2), random.uniform(14, 23, 2)
        labels[np.hypot((x - across) / a, (y - down) / b) < 1] = label
    return labels


LABELS = random_labels(np.random.default_rng(0))
MASK = LABELS > 0


def measured(mask, pixel=0.5):
    """The area and centroid by counting pixels, with the origin at the bottom left."""
    rows, columns = np.nonzero(mask)
    centroid = (columns.mean() + 0.5) * pixel, (len(mask) - rows.mean() - 0.5) * pixel
    return mask.sum() * pixel**2, *centroid


def read(**figure):
    """The area and centroid of a colony as a case takes it, and the case's other warnings."""
    changes = {key: figure.pop(key) for key in [*figure] if "__" in key}
    case = region(colonies=[figure], **changes)
    found = case.problem.region.polygon_domain.population
    said = [warning for warning in case_warnings(case) if "the edge was smoothed" not in warning]
    return (found.area, *found.centroid.coords[0]), " ".join(said)


def agrees(found, expected, pixel=0.5):
    """Smoothing keeps the area, but a JPEG or soft edges do not."""
    is_near = np.allclose(found[1:], expected[1:], rtol=0, atol=0.15 * pixel)
    return is_near and abs(found[0] / expected[0] - 1) < 0.012


# For each value of the orientation tag, how a writer stores what is to be shown.
STORED = {
    1: lambda a: a,
    2: lambda a: a[:, ::-1],
    3: lambda a: a[::-1, ::-1],
    4: lambda a: a[::-1],
    5: lambda a: a.swapaxes(0, 1),
    6: lambda a: np.rot90(a, 1),
    7: lambda a: a[::-1, ::-1].swapaxes(0, 1),
    8: lambda a: np.rot90(a, -1),
}


def save_tiff(path, values, orientation=1, **options):
    tags = [(274, "H", 1, orientation, False)]
    tifffile.imwrite(path, STORED[orientation](values), extratags=tags, **options)
    return path


def save_picture(path, values, orientation=1, palette=None, **options):
    picture = Image.fromarray(np.ascontiguousarray(STORED[orientation](values)))
    if palette is not None:
        picture.putpalette(np.ravel(palette).tolist())
    (exif := Image.Exif())[274] = orientation
    picture.save(path, exif=exif, **options)
    return path
