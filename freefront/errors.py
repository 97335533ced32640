"""The exceptions that freefront raises for bad input and for failed computations."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike


class InputError(ValueError):
    """An error in the user's input. Its message names the file, the key and the fix."""

    def __init__(
        self, problem: str, *, key: str | None = None, file: str | PathLike[str] | None = None
    ) -> None:
        super().__init__(problem)
        self.problem = problem
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.problem) if part)


class SolveError(RuntimeError):
    """An error raised when a computation cannot be done to the accuracy asked for."""


@contextmanager
def blaming(*, key: str | None = None, file: str | PathLike[str] | None = None) -> Iterator[None]:
    """Fill in where an InputError came from, unless it already says."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.key = error.key or key
            error.file = file
        raise


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence of advice for a word that is not among the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."
