"""Cases that several test modules share."""

import json
import math
import shutil
import sys
from pathlib import Path

import freefront as ff
from freefront.inputs.case import from_tables
from freefront.inputs.case.files import portable, to_toml

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
FREEFRONT = str(Path(sys.executable).parent / "freefront")
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
REFERENCE = json.loads((Path(__file__).parent / "reference" / "runs.json").read_text())
GENERAL = json.loads((Path(__file__).parent / "reference" / "general.json").read_text())["cases"]
SHAPES = ("planar", "circular", "spherical")
SURFACE = {1: 1, 2: 2 * math.pi, 3: 4 * math.pi}


def linear(alpha=0.5, beta=1.0, *, front=25, density=0.5, end=60, shape="planar", **changes):
    """The paper's model. Further keys are given as section__key=value."""
    case = ff.Case(
        parameters={"alpha": alpha, "beta": beta},
        front=ff.Front(velocity="alpha*u + beta"),
        domain=ff.Domain(shape=shape, front=front),
        initial=ff.Initial(density=density),
        time=ff.Time(end=end),
    )
    if "front__velocity" in changes or "front__kappa" in changes:  # or they would be warned of
        law = str(changes.get("front__velocity"))
        changes = {f"parameters__{n}": None for n in case.parameters if n not in law} | changes
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def stefan(kappa, u_f=0.0, **changes):
    return linear(front__condition="stefan", front__kappa=kappa, front__density=u_f, **changes)


def reference_case(name, **changes):
    given = REFERENCE["cases"][name]
    changes |= {
        "front": given["L0"],
        "density": given["u0"].replace("L0", str(given["L0"])),
        "shape": SHAPES[given.get("d", 1) - 1],
        "domain__wall": given.get("wall", 0),
        "stop__front_position": given.get("stop_L"),
        "time__save": given["times"],
    }
    if "kappa" in given:
        return stefan(given["kappa"], given["u_f"], **changes)
    return linear(front__velocity=given["f"], **changes)


def general(name, **changes):
    """A reference case with general laws or several species."""
    case = from_tables(GENERAL[name]["case"])
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


def saved(case, folder):
    """The case as it is read back from the folder of a result."""
    tables, files = portable(case)
    folder.mkdir()
    for name, data in {"resolved-case.toml": to_toml(tables).encode(), **files}.items():
        (folder / name).write_bytes(data)
    return ff.read_case(folder / "resolved-case.toml")
