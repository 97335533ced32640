"""The options that several commands share."""

import argparse
import re
from pathlib import Path
from typing import Any

from freefront.errors import InputError, blaming

_QUOTED = r"""\"[^"]*"|'[^']*'"""


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the case, as in parameters.alpha=0.3; no value removes the key",
    )


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    pairs = (assignment(text, "--set", "parameters.alpha=0.3") for text in arguments.set)
    found = {}
    for key, text in pairs:
        with blaming(key=key):
            found[key] = value(text)
    return found


def assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, rest = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} has no value. Write, for example, {flag} {example}.", key=flag)
    return key.strip(), rest.strip()


def value(text: str) -> Any:
    """Return a number, flag, word, list or inline table, with or without its quotes."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1]
    if text.startswith("[") and text.endswith("]"):
        return [value(item) for item in items(text[1:-1])]
    if text.startswith("{"):
        return _inline_table(text)
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"": None, "true": True, "false": False}.get(text, text)


def _inline_table(text: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for item in items(text[1:-1]):
        entry = re.fullmatch(rf"((?:{_QUOTED}|[^=])+?)\s*=\s*(.+)", item, re.DOTALL)
        if not entry or not text.endswith("}"):
            raise InputError(
                f"{text!r:.80} is not a table. Write it as in {{ path = a.csv, sheet = 2 }}."
            )
        *outer, last = (
            part.strip().strip("\"'") for part in re.findall(rf"\s*(?:{_QUOTED})|[^.]+", entry[1])
        )
        inner = table
        for key in outer:
            inner = inner.setdefault(key, {}) if isinstance(inner, dict) else inner
        if not isinstance(inner, dict) or last in inner:
            raise InputError(f"{text!r:.80} gives {entry[1]} twice. Remove one.")
        inner[last] = value(entry[2])
    return table


def items(text: str) -> list[str]:
    """Split text at the commas that are outside brackets and quotes."""
    found, depth = [""], 0
    # A quote within a word, as in Ann's, opens nothing.
    for piece in re.findall(rf"(?<!\w)(?:{_QUOTED})|.", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            found.append("")
        else:
            found[-1] += piece
    return [item.strip() for item in found if item.strip()]


def output_folder(arguments: argparse.Namespace, suffix: str) -> Path:
    return arguments.out or Path(f"{arguments.case.stem}-{suffix}")
