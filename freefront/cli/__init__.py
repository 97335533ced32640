"""The command line. Each command is a module here with `add_arguments` and `execute`."""

import argparse
import atexit
import errno
import gc
import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext

from freefront.errors import InputError, SolveError
from freefront.interrupts import Signals
from freefront.parallel import ending_together, memory_limit, world
from freefront.runs.memory import is_out_of_memory
from freefront.version import __version__

COMMANDS = {
    "init": "write a commented example case to start from",
    "run": "solve a case, and save the results and a picture",
    "plot": "draw the results of a run",
    "waves": "list a model's travelling waves and their stability",
    "sweep": "run a case over ranges of its keys",
    "fit": "estimate parameters from measurements, with intervals",
    "check": "test a case's answer against independent methods",
    "compare": "set a run against your own results",
    "paper": "redraw the figures of Weatherley, Jenner and Dallaston",
    "doctor": "check the installation",
}
# Under mpiexec, the other ranks have nothing to do for these.
_ON_ONE_RANK = ("init", "plot", "waves", "fit", "paper", "doctor")
_EPILOG = """\
first steps:
  freefront init invading
  freefront run invading.toml

`freefront COMMAND --help` explains each command."""


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="freefront",
        description="Solve for a population with a moving edge: Fisher-KPP with a free boundary.",
        epilog=_EPILOG,
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"freefront {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # Abbreviated flags would become promises that a new flag could break.
        command = commands.add_parser(
            name, help=summary, formatter_class=layout, allow_abbrev=False
        )
        if name == chosen:  # importing only this one keeps the light commands quick
            module = importlib.import_module(f"freefront.cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        argv = sys.argv[1:]
        # Cores are for ranks and workers. conda-forge's OpenBLAS obeys only the second variable.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
        gc.set_threshold(100_000)  # collecting during the big imports is a tenth of a short run
        atexit.register(gc.freeze)  # and so is collecting them at exit
    try:
        (rank, ranks), chosen = world(), argv[0] if argv else None
        if chosen in _ON_ONE_RANK and rank > 0:
            return 0
        together = ranks > 1 and chosen not in _ON_ONE_RANK
        with Signals(), ending_together(_report) if together else nullcontext():
            parser = _parser(chosen)
            arguments = parser.parse_args(argv)
            if "execute" not in arguments:
                parser.print_help()
                return 2
            return arguments.execute(arguments)
    except (InputError, SolveError, OSError, KeyboardInterrupt) as error:
        return _report(error)
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        return _report(error)


def _report(error: BaseException) -> int:
    """Print one message for an error, and return the exit status."""
    if isinstance(error, KeyboardInterrupt):
        print("freefront: interrupted", file=sys.stderr)
        return 130
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        advice = "What was saved before is whole. Make room, then go on with --resume."
        print(f"freefront: cannot write: {error.strerror}. {advice}", file=sys.stderr)
    elif is_out_of_memory(error):
        advice = "What was saved before is whole. Allow more, or loosen solver.tolerance."
        sign = str(error).strip().rpartition("\n")[2][-200:] or type(error).__name__
        print(f"freefront: out of memory{memory_limit()}: {sign}. {advice}", file=sys.stderr)
    elif isinstance(error, InputError | SolveError | OSError):
        print(f"freefront: {error}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    return 2 if isinstance(error, InputError) else 1
