"""PETSc's options for the time steps, and its answers to them in the user's words."""

import re
from collections.abc import Mapping

from mpi4py import MPI  # noqa: F401 (it must come before PETSc)

from petsc4py import PETSc

from freefront.errors import InputError
from freefront.fem.solve.order import SAFETY

DEFAULTS = {
    "ts_type": "bdf",
    "ts_bdf_order": "5",
    "ts_adapt_type": "basic",
    "ts_adapt_wnormtype": "infinity",
    "ts_adapt_safety": str(SAFETY),
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_max_it": "8",
    "ksp_type": "preonly",
    "pc_type": "lu",
}
_VIEWER = re.compile("view|converged_reason")
_OBSERVER = re.compile(f"monitor|{_VIEWER.pattern}")
_prefixes: dict[frozenset[tuple[str, str]], str] = {}


def changes_to_solvers(user_options: Mapping[str, str]) -> list[str]:
    """Return the names of the options that do more than report on the steps."""
    return [name for name in user_options if not _OBSERVER.search(name)]


def configure(ts: PETSc.TS | PETSc.SNES, settings: Mapping[str, str]) -> None:
    """Apply options. Each set stays in PETSc's database under its own prefix, for the next TS."""
    prefix = _prefixes.setdefault(frozenset(settings.items()), f"freefront{len(_prefixes)}_")
    if next(iter(settings)) not in (database := PETSc.Options(prefix)):
        for name, value in settings.items():
            database[name] = value
    ts.setOptionsPrefix(prefix)
    try:
        ts.setFromOptions()
    except PETSc.Error as error:
        lines = [line.partition("] ")[2] for line in str(error).splitlines()]
        detail = " ".join(line for line in lines if line and "() at " not in line)
        raise InputError(
            f"PETSc refused an option: {detail.replace(prefix, '')}. Correct or remove it.",
            key="solver.petsc",
        ) from error


def set_order(ts: PETSc.TS, order: int) -> None:
    """Set BDF's order and nothing else. petsc4py can do that only through an option."""
    prefix = ts.getOptionsPrefix()
    (settings,) = (settings for settings, own in _prefixes.items() if own == prefix)
    # Reading options switches off each viewer that they do not name, though not a monitor.
    viewers = {name: value for name, value in settings if _VIEWER.search(name)}
    configure(ts, {"ts_bdf_order": str(order), **viewers})
    ts.setOptionsPrefix(prefix)


def refuse_unused(ts: PETSc.TS, user_options: Mapping[str, str]) -> None:
    for name in user_options:
        if not PETSc.Options().used(ts.getOptionsPrefix() + name):
            raise InputError(
                "PETSc made no use of this option. Check its spelling, or remove it.",
                key=f"solver.petsc.{name}",
            )


def why_no_step(ts: PETSc.TS) -> str:
    reason = ts.getSNES().getConvergedReason()
    if reason > 0:
        return "no time step was small enough to meet the tolerance"
    names = vars(PETSc.SNES.ConvergedReason)
    name = next((name for name, code in names.items() if code == reason), str(reason))
    return f"Newton's method failed at every step size tried ({name})"
