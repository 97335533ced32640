"""Write a commented example case to start from. An existing file is never replaced.

freefront init --list
freefront init receding
"""

import argparse
import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from freefront.errors import InputError
from freefront.inputs.case import data_keys
from freefront.inputs.case.experiments import entries
from freefront.model.values import choice

_FOLDER = resources.files("freefront.examples")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        default="invading",
        metavar="NAME",
        help="the example (default: invading)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the file to write (default: NAME.toml)"
    )
    parser.add_argument("--list", action="store_true", help="list the examples")
    parser.epilog = f"examples:\n{_listing()}"


def execute(arguments: argparse.Namespace) -> int:
    if arguments.list:
        print(_listing())
        return 0
    examples = _examples()
    name = choice("example", arguments.name.removesuffix(".toml"), examples)
    path = arguments.out or Path(f"{name}.toml")
    path = path / f"{name}.toml" if path.is_dir() else path
    files, tables = {path: examples[name].encode()}, tomllib.loads(examples[name])
    starts = [key.table[key.name] for key in data_keys(tables)]
    for given in (*starts, *entries(tables.get("fit", {}).get("data", []))):
        data = given["path"] if isinstance(given, Mapping) else given
        files[path.parent / data] = (_FOLDER / data).read_bytes()
    for target, content in files.items():
        if os.path.lexists(target) and not (target.is_file() and target.read_bytes() == content):
            raise InputError("exists already. Move it, or name another with --out.", file=target)
    path.parent.mkdir(parents=True, exist_ok=True)
    for target, content in files.items():
        target.write_bytes(content)
    command = "fit" if "fit" in tables else "run"
    print(f"Wrote {' and '.join(map(str, files))}. Next: freefront {command} {path}")
    return 0


def _examples() -> dict[str, str]:
    files = sorted((file for file in _FOLDER.iterdir() if file.name.endswith(".toml")), key=str)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}


def _listing() -> str:
    titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in _examples().items()}
    return "\n".join(f"  {name:<18}{title}" for name, title in titles.items())
