"""The Python interface to fitting: `fit` for a whole fit, and `Likelihood` for other methods."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np

from freefront.errors import InputError
from freefront.fitting.estimates import fit_result
from freefront.fitting.folder import SUMMARY, FitFolder, as_begun
from freefront.fitting.prediction import IncompleteTrial
from freefront.fitting.problem import FitProblem
from freefront.fitting.procedure import FitProcedure, ProgressCallback
from freefront.fitting.result import FitResult
from freefront.inputs.case import Case
from freefront.inputs.tables.arrays import by_label
from freefront.model.problem import Array
from freefront.parallel import world
from freefront.runs.installation import require_dolfinx
from freefront.runs.ranks import once_among_ranks
from freefront.runs.workers import Workers

type Numbers = Mapping[str, float] | Sequence[float] | Array
"""Values of the parameters or of the noise levels, given by name or in order."""


def fit(
    case: Case,
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> FitResult:
    """Estimate the parameters that `case.fit` names, with 95% intervals, on all local cores.

    Files are written only if `out` names a folder. A fit already there is kept unless `overwrite`,
    or continued if `resume`. With one worker, it all runs in this process.
    """
    case = as_begun(case, Path(out)) if resume and out is not None else case
    fit_problem = FitProblem.of(case)
    fit_problem.require_enough_data()
    if resume and (overwrite or out is None):
        raise InputError("resume needs the folder to go on from, and excludes overwrite.")
    for warning in fit_problem.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)

    def work(path: str | PathLike[str] | None = out, again: bool = False) -> FitResult:
        folder = None if path is None else FitFolder(Path(path), fit_problem)
        flags = {"overwrite": overwrite and not again, "resume": resume or again}
        with worker_pool(workers) as pool:
            return run_fit(case, fit_problem, folder, pool, lambda share, note: None, **flags)

    if out is None or world()[1] == 1:
        result = work()
    else:
        request = FitFolder(Path(out), fit_problem).heading
        result = once_among_ranks(
            Path(out, SUMMARY), request, work, lambda held: work(out if held else None, True)
        )
    for warning in result.warnings[len(fit_problem.warnings) :]:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result


@contextmanager
def worker_pool(workers: int | None) -> Iterator[Workers | None]:
    """Yield a pool of local processes, or None if the work is to run in this one."""
    with ExitStack() as stack:
        yield None if workers == 1 else stack.enter_context(closing(Workers.local(workers)))


def run_fit(
    case: Case,
    fit_problem: FitProblem,
    folder: FitFolder | None,
    pool: Workers | None,
    report: ProgressCallback,
    *,
    overwrite: bool,
    resume: bool,
) -> FitResult:
    """Fit a checked problem, resuming from the folder and writing to it if there is one."""
    require_dolfinx()
    with ExitStack() as stack:
        opened = folder and folder.opened(overwrite=overwrite, resume=resume)
        done = stack.enter_context(opened) if opened else {}
        with ThreadPoolExecutor(1) as spare:
            if folder and pool:  # this process only waits, and these take a tenth of a small fit
                spare.map(import_module, ("freefront.plots.fits", "scipy.stats"))
            store = folder.add if folder else lambda name, answer: None
            found = FitProcedure(fit_problem, pool, done, store, report).run()
        result = fit_result(case, fit_problem, found)
        if folder:
            folder.write(result)
    return result


class Likelihood:
    """The log-likelihood of `case.fit`'s data, as a plain function for samplers and optimisers.

    It pickles as its case does, and so can be sent to other processes.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._fit_problem = case, FitProblem.of(case)
        require_dolfinx()
        self.bounds = dict(self._fit_problem.space.bounds)
        """The bounds of each parameter, in the order that a sequence of values must have."""
        self.data = [series.values for series in self._fit_problem.series]
        """The measurements, as an array for each quantity of each entry."""

    def __call__(self, values: Numbers, sigma: float | Numbers | None = None) -> float:
        """Return the log-likelihood, with the given levels of noise or else the likeliest.

        It is -inf outside the bounds, and where the run does not reach the data.
        """
        fit_problem, numbers = self._fit_problem, _in_order(values, self.bounds)
        low, high = np.array([*self.bounds.values()]).T
        levels = None if sigma is None else _in_order(sigma, fit_problem.levels.names)
        if not ((low <= numbers) & (numbers <= high)).all() or not np.all(
            levels is None or levels > 0
        ):
            return -math.inf
        try:
            residuals, _, likeliest = fit_problem.likelihood_of(self.predict(numbers))
        except IncompleteTrial:
            return -math.inf
        return likeliest if levels is None else fit_problem.levels.log_likelihood(residuals, levels)

    def __reduce__(self) -> tuple[type, tuple[Case]]:
        return Likelihood, (self._case,)

    def predict(self, values: Numbers) -> list[Array]:
        """Return the model's values, shaped like `data`.

        A SolveError says that the run fell short.
        """
        space, numbers = self._fit_problem.space, _in_order(values, self.bounds)
        if (numbers[space.logarithmic] <= 0).any():
            raise InputError("a parameter whose bounds are positive needs a positive value.")
        return self._fit_problem.predict(space.coordinates(numbers))


def _in_order(given: float | Numbers, names: Sequence[str] | Mapping[str, object]) -> Array:
    if isinstance(given := by_label(given), Mapping):
        given = [given[name] for name in names] if set(given) == set(names) else []
    numbers = np.array(given, dtype=float, ndmin=1)
    if numbers.shape != (len(names),) or np.ma.is_masked(given):
        raise InputError(f"give one value for each of: {', '.join(names)}.")
    return numbers
