"""Check `[solver.petsc]`: its spelling, what a file may ask for, and what would do nothing.

PETSc options can write any file and run any Python, and case files are passed round. So a file may
hold only the options listed here. Python and the command line may give any.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from freefront.errors import InputError

type Options = Mapping[str, Any]


def _any_of(patterns: str) -> str:
    """Return an expression for any of the words, in which * stands for any ending."""
    return f"(?:{'|'.join(patterns.replace('*', r'\w+').split())})"


# The solvers inside a solver take the same options, after a prefix.
_INNER = r"(?:(?:sub|npc|ksp|redundant|telescope|mg_levels|mg_coarse|mg_fine|fieldsplit)_|\d+_)*"
_MONITORS = _any_of("""
    ts_monitor ts_monitor_extreme ts_monitor_solution ts_monitor_wall_clock_time ts_adapt_monitor
    snes_monitor snes_monitor_short snes_monitor_range snes_monitor_ratio snes_monitor_residual
    snes_monitor_solution snes_monitor_solution_update snes_linesearch_monitor
    snes_converged_reason snes_view snes_view_pre snes_view_solution snes_test_jacobian_view
    ksp_monitor ksp_monitor_short ksp_monitor_range ksp_monitor_max ksp_monitor_true_residual
    ksp_monitor_singular_value ksp_converged_reason ksp_converged_rate ksp_view ksp_view_pre
    ksp_view_mat ksp_view_pmat ksp_view_rhs ksp_view_solution ksp_view_final_residual
    ksp_view_eigenvalues ksp_view_singularvalues pc_svd_monitor
""")
# freefront sets its own tolerances, test of convergence and times, so these are never consulted.
_REPLACED = {
    "Set solver.tolerance instead": """
        ts_atol snes_rtol snes_atol snes_stol snes_divergence_tolerance snes_convergence_test
        snes_force_iteration snes_max_funcs""",
    "Use [time] and [stop] instead": """
        ts_max_steps ts_run_steps ts_max_time ts_final_time ts_init_time ts_exact_final_time
        ts_time_span ts_eval_times""",
}
_ITERATIVE_ONLY = _any_of("ksp_rtol ksp_atol ksp_divtol ksp_max_it ksp_min_it")
_SETTINGS = _any_of(f"""
    {" ".join(_REPLACED.values())} {_ITERATIVE_ONLY}
    ts_type ts_dt ts_time_step ts_rtol ts_max_reject ts_max_step_rejections ts_max_snes_failures
    ts_error_if_step_fails ts_fd_color ts_adapt_* ts_bdf_* ts_theta_* ts_alpha_* ts_arkimex_*
    ts_dirk_* ts_rosw_* ts_irk_*
    snes_type snes_max_it snes_max_fail snes_max_linear_solve_fail snes_error_if_not_converged
    snes_norm_schedule snes_mf snes_mf_operator snes_fd snes_fd_color snes_test_jacobian
    snes_check_jacobian_domain_error snes_npc_side snes_ksp_ew snes_ksp_ew_* snes_lag_*
    snes_linesearch_* snes_tr_* snes_qn_* snes_ngmres_* snes_anderson_*
    ksp_type ksp_pc_side ksp_norm_type ksp_initial_guess_nonzero ksp_reuse_preconditioner
    ksp_error_if_not_converged ksp_diagonal_scale ksp_diagonal_scale_fix ksp_knoll ksp_lag_norm
    ksp_convergence_test ksp_check_norm_iteration ksp_converged_* ksp_guess_* ksp_cg_* ksp_gmres_*
    ksp_lgmres_* ksp_dgmres_* ksp_bcgsl_* ksp_gcr_* ksp_minres_* ksp_richardson_* ksp_chebyshev_*
    pc_type pc_use_amat pc_factor_* pc_jacobi_* pc_bjacobi_* pc_sor_* pc_eisenstat_* pc_asm_*
    pc_gasm_* pc_gamg_* pc_mg_* pc_hypre_* pc_fieldsplit_* pc_composite_* pc_redundant_*
    pc_telescope_* pc_svd_*
    mat_mumps_icntl_* mat_mumps_cntl_* mat_mumps_use_omp_threads mat_superlu_* mat_umfpack_*
    mat_mffd_* mat_fd_* mat_coloring_*
""")
# Members of those families that report or store. MUMPS's 1 to 3 are Fortran units, which are
# files, and its 22 keeps the factors on disk.
_OUTPUT = r"monitor|view|converged_r|dump|draw|file|log|print|debug|test_|icntl_0*(?:[123]|22)$"
_SCREEN = r"(?:ascii)?(?::(?:stdout|stderr)?(?::(?:default|ascii_[a-z_]+))?)?"
_NUMBERS_OR_WORDS = r"(?!.*python)[\w.,+-]*"
_ON, _OFF = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


def for_petsc(options: Any) -> dict[str, str]:
    """Return the options that have an effect, as PETSc spells them."""
    spelt = {_name(name): _text(name, value) for name, value in _table(options).items()}
    idle = {name for name, _ in _ineffective(spelt)}
    return {name: text for name, text in spelt.items() if text is not None and name not in idle}


def ineffective_warnings(options: Options) -> Iterator[str]:
    for name, fix in _ineffective({_name(name): value for name, value in options.items()}):
        yield f"solver.petsc.{name} has no effect. {fix}."


def harmless(options: Options) -> dict[str, Any]:
    """Return the options that can touch no file and load no code, as a file's must."""
    return {name: value for name, value in options.items() if _is_harmless(name, value)}


def screened(
    options: Any, file: str | PathLike[str], overrides: Mapping[str, Any], *, saved: bool
) -> dict[str, Any]:
    """Return the options of a file, less those that the user's `overrides` replace.

    One that is not harmless is refused. A case that freefront `saved` with a result must still
    open, so there it is left out with a warning.
    """
    if "solver.petsc" in overrides:
        return {}
    own = {n: v for n, v in _table(options).items() if f"solver.petsc.{n}" not in overrides}
    kept = harmless(own)
    for name in (name for name in own if name not in kept):
        error = InputError(
            f"{own[name]!r} is not among the options and values that a case file may hold, "
            "because PETSc's others can write files and run code. Check its spelling, or, if you "
            f"trust it, give it with --set solver.petsc.{name}=VALUE.",
            key=f"solver.petsc.{name}",
            file=file,
        )
        if not saved:
            raise error
        warnings.warn(f"{error} It is left out.", RuntimeWarning, stacklevel=1)
    return kept


def _table(options: Any) -> Options:
    if not isinstance(options, Mapping):
        raise InputError("must be a table, as in petsc = { ts_bdf_order = 3 }.", key="solver.petsc")
    for name, value in options.items():
        if not _name(name).isidentifier() or not isinstance(value, str | int | float):
            raise InputError(
                "is not a PETSc option. Give a name such as ts_bdf_order, and one value.",
                key=f"solver.petsc.{name}",
            )
    return options


def _name(name: str) -> str:
    return str(name).lstrip("-").lower()  # PETSc ignores case


def _text(name: str, value: Any) -> str | None:
    """Return an option's value as PETSc takes it, or None if it is to be left out.

    A monitor's value says where it writes. So "on" is a bare flag, and "off" is no option.
    """
    text = str(value)
    if re.search(r"(monitor|view|converged_r)(?!\w*(interval|frequency|bins))", _name(name)):
        return "" if text.lower() in _ON else None if text.lower() in _OFF else text
    return {"True": "", "False": "false"}.get(text, text)


def _is_harmless(name: str, value: Any) -> bool:
    name, text = _name(name), _text(name, value)
    if text is None:
        return True
    if re.fullmatch(_INNER + _MONITORS, name, re.ASCII):
        return bool(re.fullmatch(_SCREEN, text))
    if re.search(_OUTPUT, name) or not re.fullmatch(_INNER + _SETTINGS, name, re.ASCII):
        return False
    return bool(re.fullmatch(_NUMBERS_OR_WORDS, text.lower(), re.ASCII))


def _ineffective(options: Options) -> Iterator[tuple[str, str]]:
    direct = str(options.get("ksp_type", "preonly")) in ("preonly", "none")
    for name in options:
        yield from ((name, fix) for fix, names in _REPLACED.items() if name in names.split())
        if direct and re.fullmatch(_ITERATIVE_ONLY, name):
            yield name, "The linear solver is direct, unless ksp_type names another"
