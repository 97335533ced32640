"""Read TOML as people type it, correcting slips that have one meaning and explaining the rest."""

import re
import tomllib
from typing import Any

from freefront.errors import InputError

_MAX_CHARACTERS = 1_000_000
_QUOTED = r'''"""(?s:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"|''' + r"""'''(?s:.)*?'{3,5}|'[^'\n]*'"""
_PIECE = re.compile(
    rf"""{_QUOTED}|#.*|(?P<heading>^[ \t]*\[\[?[^\W\d][\w.-]*+\])"""
    r"""|(?P<word>[^\s=\[\]{},#"']++)(?P<assigned>[ \t]*=)?""",
    re.MULTILINE,
)
_MINUS = str.maketrans("\u2212\u2013", "--")
_NUMBER = re.compile(r"([-+]?)(?=\.?[0-9])([0-9]*+)(\.[0-9]*+)?([eE][-+]?[0-9]+)?")
_NUMERAL = r"=\s*-?[\d.]+(?:[eE][-+]?\d+)?"
# The first that matches the line, with its comment and whatever it quotes left out.
_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": 'Use straight quotes (").',
    r"\\": "Write a path with / in place of \\.",
    r"\d%\s*($|[,\]}])": "Write a percentage as a fraction, such as 0.5.",
    r"%": "Start a comment with #, not %.",
    r";\s*$": "Leave out the semicolon.",
    r"=.*(\w\s*:\s*[-.\w]|linspace)": (
        "A range is not read. Give a list such as [0, 1, 2], or save_every for saved times."
    ),
    r"=\s*-?[1-9]\d{0,2}([, ]\d{3})+(\.\d*)?\s*$|[1-9]\d{0,2},0\d\d\b(?=.*\])": (
        "Write a number with no thousands separator, as in 1000. A decimal takes a point."
    ),
    r"=\s*-?\d+,\d+([eE][-+]?\d+)?\s*$": "Write decimals with a point.",
    r"=\s*\[.*[\d.][\s;]+-?[\d.]": "Put commas between the items of a list.",
    rf"{_NUMERAL}\s+[^\W\d][\w/^]*\s*$": "Give the number alone, and its units in a # comment.",
    r"""=\s*(?=[^\s"'\[{]).*([^\W\de]|[*/^])""": "Put a formula or a word in quotes.",
}


def parse_toml(text: str) -> dict[str, Any]:
    if len(text) > _MAX_CHARACTERS:
        raise InputError("is too long to be a case file. Put tabulated data in a CSV file.")
    text = re.sub(r"\r\n?", "\n", text.replace("\u00a0", " "))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECE.sub(_corrected, text))
    except RecursionError:
        raise InputError("nests its brackets too deeply to be a case file.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        twice = "twice" in str(error) or "overwrite" in str(error)
        hint = "Give each section and key only once." if twice else _hint(line[:200])
        raise InputError(f"is not valid TOML: {error} in {line.strip()[:60]!r}. {hint}") from None


def _corrected(piece: re.Match[str]) -> str:
    """Quote a name such as a Greek letter, and complete a number such as .5."""
    if piece["heading"] or piece["assigned"]:
        return re.sub(r"[\w-]+", lambda n: n[0] if n[0].isascii() else f'"{n[0]}"', piece[0])
    if number := _NUMBER.fullmatch((piece["word"] or "").translate(_MINUS)):
        sign, whole, fraction, exponent = number.groups("")
        return sign + (whole or "0") + (".0" if fraction == "." else fraction) + exponent
    return piece[0]


def _hint(line: str) -> str:
    def emptied(part: re.Match[str]) -> str:
        return "" if part[0][0] == "#" else '"\\"' if re.match(r'".*\\', part[0]) else '""'

    bare = re.sub(rf"{_QUOTED}|#.*", emptied, line).translate(_MINUS)
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, bare))
    return next(hints, "Write each line as key = value, once, under a [section].")
