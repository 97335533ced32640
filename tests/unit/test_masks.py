"""Masks, label images and stacks, as imaging programs save them."""

import itertools
import re
import runpy
import shutil
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import shapely
import tifffile
import xarray
from cases import ROOT, saved
from imagecodecs import png_encode
from meshed_cases import circle, region
from PIL import Image
from pytest import approx
from scipy import ndimage
from shapes import LABELS, MASK, agrees, measured, random_labels, read, save_picture, save_tiff

import freefront as ff
from freefront.inputs.case.advice import data_notes
from freefront.inputs.case.files import portable
from freefront.inputs.figures import tracing

DEPTHS = ["bool", *(f"{kind}{bits}" for bits in (8, 16, 32, 64) for kind in ("uint", "int"))]
DEPTHS += ["float16", "float32", "float64"]
COLOURS = np.array([[0, 0, 0], [255, 0, 0], [0, 0, 200], [255, 255, 0]], np.uint8)
WHOLE = measured(MASK)


def top(depth):
    return 1 if depth[0] in "bf" else np.iinfo(depth).max


def spellings(labels, random):
    """Each way to save shapes: its name, a writer, and whether a viewer shows them as white."""
    mask, orientations = labels > 0, itertools.cycle(random.permutation(8) + 1)

    def tiff(values, **options):
        options["compression"] = random.choice([None, "lzw", "zlib", "packbits"])
        options |= {"byteorder": random.choice(["<", ">"]), "bigtiff": random.random() < 0.2}
        return lambda path: save_tiff(path, values, int(next(orientations)), **options)

    def picture(values, turns=True, **options):
        return lambda path: save_picture(
            path, values, int(next(orientations)) if turns else 1, **options
        )

    for depth, is_high, is_inverted in itertools.product(DEPTHS, (True, False), (True, False)):
        values = (mask == is_high).astype(depth) * np.array(
            top(depth) if random.random() < 0.5 else 1, depth
        )
        shown = "miniswhite" if is_inverted else "minisblack"
        yield (
            f"{depth}-{is_high}-{shown}.tif",
            tiff(values, photometric=shown),
            is_high != is_inverted,
        )
    for depth, is_inverted in itertools.product(DEPTHS[1:], (True, False)):
        values = np.array([0, 1, 57, 60 if depth[0] == "f" else top(depth)], depth)[labels]
        shown = "miniswhite" if is_inverted else "minisblack"
        yield f"labels-{depth}-{shown}.tif", tiff(values, photometric=shown), not is_inverted
        yield f"labels-{depth}.npy", lambda path, values=values: np.save(path, values), True
    for is_white in (True, False):
        white, ground = mask == is_white, 0 if is_white else 255
        grey, colours = 255 * white.astype(np.uint8), np.vstack([[ground] * 3, COLOURS[1:]])
        colours = colours.astype(np.uint8)
        yield "bits.png", picture(white), is_white
        yield "deep.png", picture(257 * grey.astype(np.uint16)), is_white
        for suffix in ("png", "jpg", "bmp", "gif"):
            yield f"grey.{suffix}", picture(grey, suffix in ("png", "jpg")), is_white
        for suffix in ("png", "bmp", "gif"):
            yield f"palette.{suffix}", picture(labels, suffix == "png", palette=colours), is_white
        table = np.zeros((3, 256), np.uint16)
        table[:, :4] = 257 * colours.T.astype(np.uint16)
        yield "palette.tif", tiff(labels, colormap=table), is_white
        yield "colours.png", picture(colours[labels]), is_white
        for scale in (np.uint8(1), np.uint16(257), np.float32(1 / 255)):
            yield "colours.tif", tiff(colours[labels] * scale, photometric="rgb"), is_white
        for colour in colours[1:3]:
            yield "colour.jpg", picture(np.where(mask[..., None], colour, colours[0])), is_white
        yield "grey-alpha.png", picture(np.dstack([grey, 0 * grey + 255])), is_white
    clear = np.dstack([COLOURS[labels], 255 * mask.astype(np.uint8)])
    yield "clear.png", picture(clear), True
    yield "clear.tif", tiff(clear, photometric="rgb", extrasamples=["unassalpha"]), True
    deep = png_encode(np.dstack([np.array([0, 2, 57, 600], np.uint16)[labels]] * 3))
    yield "deep-colour.png", lambda path: path.write_bytes(deep), True


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 9))]
)
def test_every_spelling_gives_the_same_shapes_or_the_warning(tmp_path, seed):
    labels = random_labels(random := np.random.default_rng(seed))
    expected, count = measured(labels > 0), 0
    for count, (name, write, is_white) in enumerate(spellings(labels, random), 1):
        write(path := tmp_path / f"{count}-{name}")
        found, said = read(image=path, pixel=0.5)
        if not is_white:
            assert "looks like the background" in said and "invert = true" in said, name
            found, said = read(image=path, pixel=0.5, invert=True)
            assert not said, name
        assert agrees(found, expected), (name, found, expected)
    assert count > 120


def test_labels_are_all_taken_or_chosen(tmp_path):
    path = save_tiff(tmp_path / "a.tif", np.array([0, 2, 57, 2**63 + 1], np.uint64)[LABELS])
    assert agrees(read(image=path, pixel=0.5)[0], WHOLE)
    assert agrees(read(image=path, pixel=0.5, labels=[2, 2**63 + 1])[0], measured(LABELS % 2 == 1))
    found, said = read(image=path, pixel=0.5, labels=0)
    assert agrees(found, measured(~MASK)) and not said
    with pytest.raises(ff.InputError, match=r"a\.tif: it has no label 3\. Choose from: 0, 2, 57,"):
        read(image=path, pixel=1, labels=[3])


def test_labels_that_touch_or_lie_among_specks_are_all_taken():
    cells = np.kron(np.random.default_rng(0).permutation(300).reshape(15, 20) + 1, np.ones((8, 8)))
    assert agrees(read(image=cells * MASK, pixel=0.5)[0], WHOLE)
    specks = ndimage.label(MASK | (np.random.default_rng(0).random(MASK.shape) < 0.01))[0]
    assert read(image=specks, pixel=0.5)[0] == approx(WHOLE, rel=0.015)


@pytest.mark.parametrize("blur", [0.5, 0.8])
def test_soft_edges_are_cut_halfway_and_are_no_labels(blur):
    soft = ndimage.gaussian_filter(MASK.astype(float), blur)
    for image in (soft, np.uint8(255 * soft), np.uint8(20 + 200 * soft)):
        assert read(image=image, pixel=0.5)[0] == approx(WHOLE, rel=0.015)


@pytest.mark.parametrize("levels", [12, 40, 255])
def test_a_smooth_picture_is_not_taken_for_labels(levels):
    y, x = np.mgrid[-2:2:300j, -2:2:300j]
    with pytest.raises(ff.InputError, match="Threshold it first"):
        read(image=np.uint8(levels * np.exp(-2 * (x * x + y * y))), pixel=1)


@pytest.mark.parametrize("invert", [False, True])
def test_black_ink_on_nothing_is_the_figure(tmp_path, invert):
    ink = np.where(MASK[..., None], [0, 0, 0, 255], [255, 255, 255, 0]).astype(np.uint8)
    found, said = read(image=save_picture(tmp_path / "a.png", ink), pixel=0.5, invert=invert)
    assert agrees(found, WHOLE) and not said


FRAMES = np.array([n == LABELS for n in (1, 2, 3)], np.uint8)


def appended(path):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True)


def by_pillow(path):
    first, *rest = map(Image.fromarray, 255 * FRAMES)
    first.save(path, save_all=True, append_images=rest)


STACKS = {
    "imagej.tif": lambda path: tifffile.imwrite(path, FRAMES, imagej=True),
    "one-page.tif": lambda path: tifffile.imwrite(path, FRAMES, imagej=True, truncate=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, FRAMES, photometric="minisblack"),
    "planes.tif": lambda path: tifffile.imwrite(path, FRAMES, photometric="rgb", planarconfig=2),
    "appended.tif": appended,
    "pillow.tif": by_pillow,
    "pillow.gif": by_pillow,
    "a.npy": lambda path: np.save(path, FRAMES),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_frame_of_a_stack_is_chosen(tmp_path, name):
    STACKS[name](path := tmp_path / name)
    for frame in (2, 3):
        assert agrees(read(image=path, pixel=0.5, frame=frame)[0], measured(frame == LABELS))
    with pytest.raises(ff.InputError, match="frame, from 1 to 3"):
        read(image=path, pixel=1, frame=4)
    if name == "planes.tif":
        assert "give frame" in read(image=path, pixel=1)[1]
    else:
        with pytest.raises(ff.InputError, match="several images"):
            read(image=path, pixel=1)


def test_a_hyperstack_needs_a_place_on_each_axis(tmp_path):
    stack = np.stack([FRAMES, FRAMES[::-1]], axis=1)
    tifffile.imwrite(path := tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert agrees(read(image=path, pixel=0.5, frame=[3, 2])[0], measured(LABELS == 1))
    with pytest.raises(ff.InputError, match=r"3 times by 2 channels.*frame = \[1, 1\]"):
        read(image=path, pixel=1, frame=2)


@pytest.mark.parametrize("order", [1, -1])
def test_a_thumbnail_is_passed_over(tmp_path, order):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as tiff:
        for image in (LABELS, LABELS[::7, ::7])[::order]:
            tiff.write(image, metadata=None)
    assert agrees(read(image=path, pixel=0.5)[0], WHOLE)


RECORDED = [
    {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "micron"}},
    {"imagej": True, "resolution": (2000, 2000), "metadata": {"unit": "mm"}},
    {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "\\u00B5m"}},
    {"ome": True, "metadata": {"PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm"}},
    {"resolution": (20000, 20000), "resolutionunit": "centimeter"},
]


@pytest.mark.parametrize("options", RECORDED)
def test_the_pixel_is_taken_from_the_file_in_the_cases_units(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", LABELS, **options)
    assert agrees(read(image=path, units__length="um")[0], WHOLE)
    assert agrees(read(image=path, units__length="mm")[0], measured(MASK, 5e-4), 5e-4)
    assert agrees(read(image=path, pixel=2)[0], measured(MASK, 2), 2)
    with pytest.raises(ff.InputError, match="cannot be converted to 'cells'"):
        read(image=path, units__length="cells")


def test_pixels_need_not_be_square_and_a_setting_for_print_is_no_pixel(tmp_path):
    path = save_tiff(tmp_path / "a.tif", LABELS, **RECORDED[0] | {"resolution": (2, 1)})
    assert read(image=path)[0] == approx(np.multiply(WHOLE, [2, 1, 2]), rel=0.012)
    for path in (
        save_picture(tmp_path / "b.png", MASK, dpi=(300, 300)),
        save_tiff(tmp_path / "b.tif", LABELS, resolution=(72, 72), resolutionunit="inch"),
    ):
        with pytest.raises(ff.InputError, match="needs 'pixel'"):
            read(image=path)


def test_what_was_taken_is_said_and_a_scratch_is_no_background():
    (note,) = data_notes(region(colonies=[{"image": LABELS, "pixel": 0.5}]))
    assert "every label" in note and "3 pieces" in note
    assert float(note.split("area ")[1].split(",")[0]) == approx(WHOLE[0], rel=0.012)
    assert not read(image=np.tile(abs(np.arange(90) - 45) > 9, (60, 1)), pixel=1)[1]


def test_arrays_go_by_their_masks_and_coordinates():
    hidden = np.ma.masked_array(LABELS, LABELS == 2)
    assert agrees(read(image=hidden, pixel=0.5)[0], measured(LABELS % 2 == 1))
    x, y = (0.25 + 0.5 * np.arange(n) for n in MASK.shape[::-1])
    labelled = xarray.DataArray(MASK, coords={"y": y[::-1] - 7, "x": x + 3})
    for image in (labelled, labelled.T, labelled.sortby("y")):
        assert agrees(read(image=image)[0], np.add(WHOLE, [0, 3, -7]))


def test_a_saved_case_has_the_same_figures(tmp_path):
    tifffile.imwrite(stack := tmp_path / "a.tif", FRAMES, **RECORDED[0])
    array = LABELS.copy()
    colonies = [{"image": stack, "frame": 2}, {"image": array, "pixel": 1e-3, "labels": [1, 3]}]
    case = region(colonies=colonies, units__length="mm")
    assert case == region(colonies=colonies, units__length="mm")
    array[:] = 0
    again = saved(case, tmp_path / "out")
    assert shapely.equals(
        *(each.problem.region.polygon_domain.population for each in (case, again))
    )
    assert portable(again) == portable(case)


def test_a_stored_result_opens_although_its_deep_mask_now_reads_the_other_way(tmp_path):
    path = save_tiff(tmp_path / "a.tif", MASK.astype(np.uint16), photometric="miniswhite")
    wound = circle(*measured(LABELS == 1)[1:], 2)
    case = region(colonies=[{"image": path, "pixel": 0.5, "invert": True}], wounds=[wound])
    saved(case, tmp_path / "out")
    text = (file := tmp_path / "out/resolved-case.toml").read_text()
    file.write_text(text.replace(", invert = true", "").replace("invert = true", ""))
    areas = [
        each.problem.region.polygon_domain.population.area for each in (case, ff.read_case(file))
    ]
    assert "invert" not in file.read_text() and areas[0] == areas[1]
    with pytest.raises(ff.InputError, match="wholly clear"):
        ff.read_case(shutil.move(file, file.with_name("mine.toml")))


def test_tiles_leave_no_seams(monkeypatch):
    ring = MASK & ~ndimage.binary_erosion(MASK, iterations=6) | (np.arange(160) > 139)
    whole = tracing.trace(ring)
    monkeypatch.setattr(tracing, "_TILE", 7)
    tiled = tracing.trace(ring)
    assert [len(part.interiors) for part in tiled.polygons.geoms].count(1) == 3
    assert len(tiled.polygons.geoms) == len(whole.polygons.geoms)
    assert shapely.hausdorff_distance(whole.polygons, tiled.polygons) < 0.2


def test_a_large_mask_needs_only_a_few_copies_of_itself(tmp_path):
    large = np.kron(LABELS, np.ones((50, 50), np.uint8))
    path = save_tiff(tmp_path / "a.tif", large)
    tracemalloc.start()
    found, _ = read(image=path, pixel=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == approx(WHOLE, rel=1e-3) and peak < 4 * large.nbytes


def test_an_image_past_a_limit_is_refused_before_it_is_decoded(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", shape=(20000, 30000), dtype="uint8")  # a sparse file
    data = bytearray(png_encode(LABELS))
    data[16:24] = struct.pack(">II", 30000, 20000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    for image in (tmp_path / "a.tif", tmp_path / "a.png", np.broadcast_to(1, (20000, 30000))):
        with pytest.raises(ff.InputError, match=r"30,000 by 20,000 pixels.*limit is 200 million"):
            read(image=image, pixel=1)
    with pytest.raises(ff.InputError, match=r"edges are .* limit is 2,000,000"):
        read(image=np.indices((1100, 1100)).sum(axis=0) % 2, pixel=1)


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_a_damaged_image_is_named(tmp_path, name):
    path = (save_tiff if "tif" in name else save_picture)(tmp_path / name, LABELS)
    for length in (6, 20, 100, path.stat().st_size // 2):
        Path(cut := tmp_path / f"cut-{name}").write_bytes(path.read_bytes()[:length])
        with pytest.raises(ff.InputError, match=rf"colonies\.1: .*cut-{name}: .*damaged"):
            read(image=cut, pixel=1)


def test_the_how_to_reads_its_mask_as_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```\w+\n(.*?)^```", (ROOT / "docs/masks.md").read_text(), re.S | re.M)
    for name, block in zip(("mask.py", "colonies.toml"), blocks, strict=False):
        Path(name).write_text(block)
    area = runpy.run_path("mask.py")["colonies"].sum() * 0.65**2
    case = ff.read_case("colonies.toml")
    assert data_notes(case)[0].split() == blocks[2].partition("\n")[2].split()
    assert case.problem.region.polygon_domain.population.area == approx(area, rel=1e-3)
