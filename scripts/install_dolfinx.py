"""Install the packages of environment.yml from conda-forge into a folder, with no conda.

setup.sh runs this in a temporary environment that has py-rattler and PyYAML, on whichever Python
the machine has, so it keeps to the syntax of Python 3.10.
"""

import asyncio
import os
import sys
from pathlib import Path

import rattler
import yaml
from rattler.exceptions import GatewayError, InstallerError, SolverError
from rattler.networking import RetryMiddleware

UNREACHABLE = 3  # the exit status on which setup.sh may fall back to the wheel
_RETRIES = 3  # of each download, so that a hiccup does not end in the fall-back
_ENVIRONMENT = Path(__file__).parent.parent / "environment.yml"


async def install(prefix: Path) -> None:
    """Solve the environment for this machine, and make the folder match the solution."""
    specs = yaml.safe_load(_ENVIRONMENT.read_text())["dependencies"]
    client = rattler.Client([RetryMiddleware(_RETRIES)])
    # Without the processor's model, no package is chosen that only such a processor can run.
    machine = [
        package
        for package in (each.into_generic() for each in rattler.VirtualPackage.detect())
        if package.name.normalized != "__archspec"
    ]
    gateway = rattler.Gateway(client=client)
    records = await rattler.solve(["conda-forge"], specs, gateway, virtual_packages=machine)
    await rattler.install(records, prefix, client=client, show_progress=sys.stderr.isatty())


def main() -> int:
    try:
        asyncio.run(install(Path(sys.argv[1]).absolute()))
    except (GatewayError, InstallerError, SolverError) as error:
        print(f"setup: {error}", file=sys.stderr, flush=True)
        return 1 if isinstance(error, SolverError) else UNREACHABLE
    return 0


if __name__ == "__main__":
    os._exit(main())  # py-rattler's threads can abort an interpreter that is shutting down
