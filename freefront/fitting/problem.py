"""The checked form of a case's `[fit]`: what varies, what was measured, and the likelihood."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from freefront.errors import InputError, SolveError, blaming, suggestion
from freefront.fitting.measurements import OWN_KEYS, Series, read_entry
from freefront.fitting.noise import NoiseLevels, NoiseModel, noise_law
from freefront.fitting.optimiser import LocalModel
from freefront.fitting.parameters import ParameterSpace
from freefront.fitting.prediction import IncompleteTrial, Query, predict_alone, predict_together
from freefront.inputs.case import Case, Tables, changed, from_tables, to_tables
from freefront.inputs.case.advice import case_warnings, data_notes
from freefront.inputs.case.experiments import changes_of, entries
from freefront.inputs.tables.table_file import FILE_KEYS
from freefront.model.problem import Array, Problem
from freefront.model.sections import Fit
from freefront.model.values import choice

# The share by which a parameter is changed for a derivative. Copies that step together share their
# errors. Those solved alone do not, and differ by the root of the tolerance, up to a limit.
_STEP_TOGETHER, _LONGEST_STEP = 1e-5, 1e-2
_MOST_STARTS = 1000


class Sensitivities(NamedTuple):
    """The model's values for each query, and their derivatives, a row for each coordinate."""

    values: list[Array]
    slopes: list[Array]


@dataclass(eq=False)
class FitProblem:
    """The parameters, data and noise models of a fit.

    It holds no compiled form and no solver's problem, so it is cheap to send to a worker.
    """

    tables: Tables
    space: ParameterSpace
    tolerance: float
    meshed: bool
    starts: int
    experiments: list[dict[str, Any]] = field(default_factory=list)
    """The keys in which each experiment differs from the case."""
    owners: list[int] = field(default_factory=list)
    """The experiment of each series."""
    smoothing_widths: list[float] = field(default_factory=list)
    """The bin width that smooths each series' likelihood for a search, or 0."""
    levels: NoiseLevels = field(init=False)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case) -> "FitProblem":
        fit, tables = _section(case), to_tables(case)
        del tables["fit"]
        space = ParameterSpace.of(fit.parameters, case.parameters)
        fit_problem = cls(
            tables, space, case.problem.tolerance, case.problem.region.meshed, fit.starts
        )
        fit_problem.notes += data_notes(case)
        fit_problem.warnings += [*case_warnings(case), *space.warnings()]
        law, noises = noise_law("fit.noise", fit.noise), []
        absolute = choice("fit.error_bars", fit.error_bars, ("relative", "absolute")) == "absolute"
        for number, entry in enumerate(listed := entries(fit.data), 1):
            with blaming(key=(key := f"fit.data[{number}]" if len(listed) > 1 else "fit.data")):
                own = noise_law(f"{key}.noise", entry.get("noise", law))
                noises += [
                    NoiseModel.of(series, own, absolute) for series in fit_problem._add(entry, key)
                ]
        fit_problem.levels = NoiseLevels(noises)
        return fit_problem

    def require_enough_data(self) -> None:
        if self.points < self.unknowns:
            raise InputError(
                f"{self.points} measurements cannot fix {self.unknowns} unknowns, counting the "
                "level of noise. Add data, or fit fewer parameters.",
                key="fit.data",
            )

    def _add(self, entry: Mapping[str, Any], key: str) -> list[Series]:
        for name in entry.keys() - {*OWN_KEYS, *FILE_KEYS}:
            fix = suggestion(str(name), (*FILE_KEYS, *OWN_KEYS))
            raise InputError(f"'{name}' is an unknown key. {fix}")
        changes = changes_of(entry)
        try:
            if any(dotted.startswith("fit.") or callable(v) for dotted, v in changes.items()):
                raise InputError("takes numbers and text, for keys outside [fit]. Remove the rest.")
            problem = from_tables(changed(self.tables, changes)).problem
        except InputError as error:
            raise InputError(str(error), key=f"{key}.set") from error
        series, read = read_entry(entry, problem)
        if changes not in self.experiments:
            self.experiments.append(changes)
        self.owners += [self.experiments.index(changes)] * len(series)
        self.smoothing_widths += [_smoothing_width(each, problem) for each in series]
        self.meshed |= problem.region.meshed
        self.tolerance = max(self.tolerance, problem.tolerance)
        self.notes += [f"Read {key} with {columns.used}." for columns in read if columns.used]
        if count := sum(columns.skipped for columns in read):
            self.notes.append(f"Skipped in {key}, for a missing value: {count:,} measurements.")
        return series

    @property
    def series(self) -> list[Series]:
        return [noise.series for noise in self.levels.noises]

    @property
    def points(self) -> int:
        return int(self.levels.counts.sum())

    @property
    def unknowns(self) -> int:
        return len(self.space.names) + int(self.levels.estimated.sum())

    def tables_at(self, values: Mapping[str, float], changes: Mapping[str, Any] = {}) -> Tables:
        tables = self.tables | {"parameters": self.tables["parameters"] | dict(values)}
        return changed(tables, changes) if changes else tables

    def problem(
        self, z: Array, changes: Mapping[str, Any] = {}, min_tolerance: float = 0.0
    ) -> Problem:
        """Return the problem to solve at z, with a tolerance of at least `min_tolerance`."""
        try:
            problem = from_tables(self.tables_at(self.space.values(z), changes)).problem
        except (InputError, SolveError) as error:
            raise IncompleteTrial(str(error)) from error
        return replace(problem, tolerance=max(problem.tolerance, min_tolerance))

    def predict(self, z: Array, min_tolerance: float = 0.0) -> list[Array]:
        """Return the model's values for each series."""
        found: dict[int, Array] = {}
        for changes, own in self._by_experiment(None):
            rows = predict_alone(self.problem(z, changes, min_tolerance), [*own.values()])
            found |= {place: row for place, (row,) in zip(own, rows, strict=True)}
        return [found[place] for place in sorted(found)]

    def trial(
        self, z: Array, min_tolerance: float = 0.0, queries: Sequence[Query] | None = None
    ) -> Sensitivities:
        """Return the model's values and derivatives, for `queries` or else for the series."""
        found = {}
        for changes, own in self._by_experiment(queries):
            steps, rows = self._perturbed_runs(z, changes, min_tolerance, [*own.values()])
            for place, each in zip(own, rows, strict=True):
                found[place] = each[0], (each[1:] - each[0]) / steps[:, None]
        return Sensitivities(*([found[place][part] for place in sorted(found)] for part in (0, 1)))

    def _by_experiment(
        self, queries: Sequence[Query] | None
    ) -> Iterator[tuple[dict[str, Any], dict[int, Query]]]:
        queries = queries or [*map(Query.of, self.series)]
        for index, changes in enumerate(self.experiments):
            yield changes, {i: query for i, query in enumerate(queries) if self.owners[i] == index}

    def _perturbed_runs(
        self, z: Array, changes: Mapping[str, Any], min_tolerance: float, queries: Sequence[Query]
    ) -> tuple[Array, list[Array]]:
        base = self.problem(z, changes, min_tolerance)

        def perturbed(share: float) -> tuple[Array, list[Problem]]:
            steps = self.space.steps(z, share)
            return steps, [
                base,
                *(self.problem(at, changes, min_tolerance) for at in z + np.diag(steps)),
            ]

        if not base.region.meshed:
            steps, problems = perturbed(_STEP_TOGETHER)
            if rows := predict_together(problems, queries):
                return steps, rows
        steps, problems = perturbed(min(math.sqrt(base.tolerance), _LONGEST_STEP))
        solved = [predict_alone(problem, queries) for problem in problems]
        return steps, [np.vstack(rows) for rows in zip(*solved, strict=True)]

    def likelihood_of(
        self, models: Sequence[Array], min_tolerance: float = 0.0
    ) -> tuple[Array, Array, float]:
        """Return the residuals, the likeliest levels of noise, and the log-likelihood there."""
        residuals = self.levels.residuals(models)
        if (bad := ~np.isfinite(residuals)).any():
            value = np.concatenate(models)[bad][0]
            raise IncompleteTrial(f"fit.noise gives no residual where the model is {value:g}.", 1.0)
        levels = self.levels.likeliest(residuals, max(self.tolerance, min_tolerance))
        return residuals, levels, self.levels.log_likelihood(residuals, levels)

    def point(
        self, z: Array, min_tolerance: float = 0.0, queries: Sequence[Query] | None = None
    ) -> LocalModel:
        """Return the cost at z, with its Gauss-Newton model."""
        values, slopes = self.trial(z, min_tolerance, queries)
        residuals, levels, log_likelihood = self.likelihood_of(values, min_tolerance)
        steps, weights = self.space.steps(z, _STEP_TOGETHER), 1 / levels[self.levels.of_points]
        moved = [
            self.levels.residuals([v + step * s[i] for v, s in zip(values, slopes, strict=True)])
            for i, step in enumerate(steps)
        ]
        jacobian = np.nan_to_num((moved - residuals) / steps[:, None], posinf=0.0, neginf=0.0)
        return LocalModel.of(z, -log_likelihood, (jacobian * weights).T, residuals * weights)


def _smoothing_width(series: Series, problem: Problem) -> float:
    """Return the width of bin that smooths a profile's likelihood, or 0 if none need.

    A density at a point jumps as a front passes, of which its derivatives give no hint.
    """
    moving = any(b.velocity and not b.velocity.is_zero for b in problem.equations.boundaries)
    if series.x is None or series.bin_width or not moving or not np.ptp(series.x):
        return 0.0
    most = int(np.unique(series.time, return_counts=True)[1].max())
    return float(np.ptp(series.x) / max(min(most, len(np.unique(series.x))) - 1, 1))


def _section(case: Any) -> Fit:
    if not isinstance(case, Case):
        raise InputError("fitting takes a Case. For a file, pass freefront.read_case(path).")
    if case.fit is None:
        raise InputError("is missing. `freefront init fitting` writes an example.", key="fit")
    if not entries(case.fit.data):
        raise InputError('is missing. Add [[fit.data]], with path = "data.csv".', key="fit.data")
    if type(starts := case.fit.starts) is not int or not 1 <= starts <= _MOST_STARTS:
        problem = f"{starts!r} will not do. Give a whole number from 1 to {_MOST_STARTS}."
        raise InputError(problem, key="fit.starts")
    return case.fit
