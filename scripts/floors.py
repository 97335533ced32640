"""Print constraints.txt with each of freefront's dependencies in the oldest series it accepts."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def _canonical(name: str) -> str:
    return name.lower().replace("_", "-")


def constraints() -> list[str]:
    """Return the lines of a constraints file. A dependency with no floor is an error."""
    floors = {}
    for needed in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        if not (match := re.match(r"([\w.-]+)(\[.*\])?>=([\d.]+)", needed)):
            raise SystemExit(f"pyproject.toml: give '{needed}' a floor, as in name>=1.2")
        floors[_canonical(match[1])] = match[3] if "." in match[3] else f"{match[3]}.0"
    pinned = (ROOT / "constraints.txt").read_text().splitlines()
    # VTK follows PyVista, each release of which accepts only some of its versions.
    others = [line for line in pinned if _canonical(line.split("==")[0]) not in {*floors, "vtk"}]
    return [*others, *(f"{name}=={version}.*" for name, version in floors.items())]


if __name__ == "__main__":
    print(*constraints(), sep="\n")
