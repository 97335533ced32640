"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from freefront.errors import InputError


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
    return {key: value(text) for key, text in pairs}


def assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    key, equals, rest = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} has no value. Write, for example, {flag} {example}.", key=flag)
    return key.strip(), rest.strip()


def value(text: str) -> Any:
    """A number, list, flag or word as a shell leaves it, with or without its quotes."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1]
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        return [value(item) for item in items(text[1:-1])]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"": None, "true": True, "false": False}.get(text, text)


def items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    found, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            found.append("")
        else:
            found[-1] += character
    return [item.strip() for item in found if item.strip()]


def output_folder(arguments: argparse.Namespace, suffix: str) -> Path:
    return arguments.out or Path(f"{arguments.case.stem}-{suffix}")
