"""A damaged result is named as such, and never passes for whole."""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import pyvista
from cases import EXAMPLES, FREEFRONT, ROOT, linear
from pytest import approx

import freefront as ff

OLD = ROOT / "tests" / "formats" / "1"
linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the limit")


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channel")
    ff.solve(ff.load(OLD / "channel").case.updated({"time.end": 0.2, "time.save": [0.1]}), folder)
    return folder


CUTS = {
    "a time": lambda lines: lines[:258],
    "a point": lambda lines: lines[:-1],
    "some digits": lambda lines: [*lines[:-1], lines[-1][:-3]],
    "everything": lambda lines: [],
}


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("old", [False, True])
def test_a_truncated_outline_neither_loads_nor_resumes(tmp_path, channel, old, cut):
    folder = shutil.copytree(OLD / "channel" if old else channel, tmp_path / "out")
    case, path = ff.load(folder).case.updated({"time.end": 2.1}), folder / "outline.csv"
    path.write_text("".join(CUTS[cut](path.read_text().splitlines(keepends=True))))
    for attempt in (lambda: ff.load(folder), lambda: ff.solve(case, folder, resume=True)):
        with pytest.raises(ff.InputError, match=r"outline\.csv"):
            attempt()


@pytest.mark.parametrize("name", ["front.csv", "diagnostics.csv", "profiles.nc"])
def test_other_truncated_files_are_named(tmp_path, name):
    folder = shutil.copytree(OLD / "planar", tmp_path / "out")
    (folder / name).write_bytes((folder / name).read_bytes()[:-3])
    with pytest.raises(ff.InputError, match=name):
        ff.load(folder)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("fields/00001-0.vtu", lambda data: data[: len(data) // 2]),
        ("fields/00001-0.vtu", lambda data: data[:800] + b"AAAAAAAA" + data[808:]),
        ("fields/00000.pvtu", lambda data: b""),
        ("fields.pvd", lambda data: data[:100]),
    ],
)
def test_a_damaged_field_is_not_blamed_on_opengl(command, name, damage):
    path = Path(shutil.copytree(OLD / "channel", "out"), name)
    path.write_bytes(damage(path.read_bytes()))
    done = command("plot", "out")
    assert done.status == 2 and f"{name}: is missing or damaged" in done.err
    assert "libegl" not in done.err


def under_limit(megabytes, *arguments):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes * 10**6,) * 2)

    words = [FREEFRONT, *map(str, arguments)]
    return subprocess.run(words, preexec_fn=limit, capture_output=True, text=True, timeout=200)


@linux
def test_a_memory_limit_is_not_blamed_on_opengl(tmp_path):
    ff.solve(linear(shape="ball", front=2, end=0.1, solver__tolerance=1e-2), tmp_path)
    done = under_limit(600, "plot", tmp_path)
    assert done.returncode == 1 and "memory (ulimit allows 600 MB)" in done.stderr
    assert "libegl" not in done.stderr


@linux
def test_a_tight_memory_limit_gives_one_message(tmp_path):
    done = under_limit(250, "run", EXAMPLES / "invading.toml", "--out", tmp_path)
    assert done.returncode == 1 and "out of memory" in done.stderr
    assert "Traceback" not in done.stderr


def test_fields_are_in_the_users_units(tmp_path):
    """Capacity 3000, lengths of 200 and times of 0.01, so that no natural unit is near 1."""
    case = linear(
        domain__shape="channel",
        front=1000,
        domain__width=400,
        density="900 + 0.6*x",
        end=0.002,
        time__save=[],
        front__velocity="2*u + 9000",
        model__reaction="100*u*(1 - u/3000)",
        model__diffusivity=4e6,
    )
    result = ff.solve(case, tmp_path)
    first, last = (pyvista.read(tmp_path / "fields" / f"0000{index}.pvtu") for index in (0, 1))
    assert first["density"] == approx(900 + 0.6 * first.points[:, 0], rel=1e-4)
    front = last["depth"] == 0
    assert last["density"][front] == approx(result.final.density, rel=1e-4)
    assert last.points[front, 0] == approx(result.final.position, rel=1e-6)
    assert last.integrate_data()["density"][0] == approx(result.final.mass, rel=1e-3)
