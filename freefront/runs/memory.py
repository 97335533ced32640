"""Tell whether an error means that memory has run out."""

import re

from freefront.errors import InputError, SolveError
from freefront.parallel import memory_limit


def is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether an error, or its cause, means that memory has run out.

    Under a limit, loading a library or starting a thread is often the first thing to fail.
    """
    if error is None:
        return False
    said = re.search(r"allocate|map segment|bad_alloc|start new thread|ut of memory", str(error))
    loading = isinstance(error, ImportError | SystemError) and not isinstance(
        error, ModuleNotFoundError
    )
    return (
        isinstance(error, MemoryError)
        or bool(said and not isinstance(error, InputError | SolveError))
        or bool(loading and memory_limit())
        or is_out_of_memory(error.__cause__ or error.__context__)
    )
