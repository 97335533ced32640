"""Decode a text file, however an editor or a spreadsheet saved it."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from os import PathLike
from pathlib import Path

from freefront.errors import InputError, blaming

MAX_BYTES = 200_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOCUMENTS = {
    b"PK\x03\x04": "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel or Word file",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
    b"Iout": "an ImageJ ROI, which only an outline can be",
    b"%PDF-": "a PDF",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
}
_SAVE_AGAIN = "Save a case as plain text, and a table as CSV or .xlsx."
# Bytes that are not UTF-8 are read as Windows-1252. Another code page then garbles only
# comments and labels, since all of them write digits and signs as ASCII does.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: str | PathLike[str]) -> str:
    """Return a file's text, with no byte-order mark and with every line ending as a line feed."""
    with blaming(file=path):
        return decode_text(read_bytes(path))


def decode_text(data: bytes) -> str:
    for start, kind in _DOCUMENTS.items():
        if data.startswith(start):
            raise InputError(f"this is {kind}. {_SAVE_AGAIN}")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"this {error.encoding.upper()} text is damaged at byte {error.start}. "
            "Save it again as UTF-8."
        ) from error
    # Joined files hold several marks, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"this is not a text file. {_SAVE_AGAIN}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def opened(path: str | PathLike[str]) -> Iterator[BufferedReader]:
    """Open a user's file for reading, and say why if that cannot be done."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except FileNotFoundError as error:
        raise InputError("there is no such file. Check the path.", file=path) from error
    except IsADirectoryError as error:
        raise InputError("this is a folder. Give a file.", file=path) from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read: {reason}.", file=path) from error
    with file:
        try:
            yield file
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}.", file=path) from error


def read_bytes(path: str | PathLike[str]) -> bytes:
    """Return the whole of a user's file, if it is within the limit on size."""
    with opened(path) as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_BYTES // 10**6} MB. Keep fewer rows.", file=path
        )
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_LEGACY)
