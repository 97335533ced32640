"""The stages of a fit: screen, search, polish and profile, again if a profile finds better."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from freefront.errors import SolveError
from freefront.fitting import tasks
from freefront.fitting.optimiser import LocalModel
from freefront.fitting.problem import FitProblem
from freefront.fitting.profiles import BETTER, THRESHOLD, EndReason, ProfileSample, ProfileSide
from freefront.fitting.waves import MEASURES
from freefront.runs.workers import Workers

_SCREENED = 2  # for each start and parameter
_RETRIES, _RETRY_TRIALS = 6, 16  # rounds of trials, each in a smaller box, when all have failed
_MOST_ROUNDS = 10
_DISTINCT = 0.05  # in a coordinate: optima nearer than this are one
_STAGES = {
    "screening": (0.0, 0.1),
    "searching": (0.1, 0.4),
    "polishing": (0.4, 0.45),
    "checking": (0.45, 0.5),
    "profiling": (0.5, 0.97),
    "stability": (0.97, 1.0),
}
# Journals know these tasks by other names.
_STORED_NAMES = {
    "choose_tolerance": "appraise",
    "check_fitted_run": "rehearse",
    "fitted_curves": "draw",
}

type Job = tuple[Any, ...]
"""A function of `tasks`, and its arguments after the fit problem."""
type ProgressCallback = Callable[[float, str], None]
"""A function that is told the share that is done, and what is under way."""


@dataclass
class FitAnalysis:
    """The optimum of a fit, with the curves, profiles and waves that were found about it."""

    best: LocalModel
    models: list[list[float]]
    curves: list[dict[str, Any]]
    sides: dict[Any, list[ProfileSide]]
    """The lower and upper side of each profile, by the quantity that was profiled."""
    waves: list[dict[str, Any]]
    other_optima: list[LocalModel]
    """The separate optima that fit about as well."""
    warnings: list[str]
    settled: bool = True


def _do(*task: Any) -> str:
    fit_problem, function, *arguments = task
    return _text(function(fit_problem, *arguments))


def _text(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def _name(job: Job) -> str:
    """Return the key under which a journal holds the answer to a job."""
    function, *arguments = job
    name = _STORED_NAMES.get(function.__name__, function.__name__)
    return sha256(_text([name, *arguments]).encode()).hexdigest()[:24]


class FitProcedure:
    """The sequence of tasks that makes up a fit.

    Every answer goes through JSON, so it is the same from a worker, from here or from a journal.
    """

    def __init__(
        self,
        fit_problem: FitProblem,
        pool: Workers | None,
        done: Mapping[str, Any],
        store: Callable[[str, Any], None],
        report: ProgressCallback,
    ) -> None:
        """Prepare a fit. `done` holds answers that are known, and `store` is given each new one."""
        self._fit_problem, self._pool, self._report = fit_problem, pool, report
        self._done, self._store = dict(done), store
        self._restarts = True
        """Whether a better fit starts it all again, so that no more profiles are needed."""

    def run(self) -> FitAnalysis:
        optima = self._stored_optima() or self._search()
        z = optima[0].z.tolist()
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            self._restarts = rounds_left > 0
            found = self._analyse(self._polish(z), optima)
            sides = [side for pair in found.sides.values() for side in pair]
            if not (better := [s.samples[-1] for s in sides if s.limit == EndReason.BETTER_FIT]):
                break
            z = list(better[0].z)
        found.settled = not better
        self._add_stability(found)
        return found

    def _each(
        self, stage: str, jobs: Iterable[Job], decisive: Callable[[Any], bool] = lambda _: False
    ) -> list[Any]:
        """Run the jobs, and return their answers in order. None marks one that killed its process.

        The first answer in that order that is `decisive` is the last: those after it are None.
        """
        jobs = [(function, *json.loads(_text(rest))) for function, *rest in jobs]
        names, (first, last) = [*map(_name, jobs)], _STAGES[stage]

        def waiting() -> Iterator[Job]:
            for place, (name, job) in enumerate(zip(names, jobs, strict=True)):
                if any(decisive(self._done.get(earlier)) for earlier in names[:place]):
                    return
                if name not in self._done and name not in names[:place]:
                    yield self._fit_problem, *job

        here = ((task, _do(*task)) for task in waiting())
        for task, answer in self._pool.map(_do, waiting()) if self._pool else here:
            if answer is not None:
                name = _name(task[1:])
                self._done[name] = json.loads(answer)
                self._store(name, self._done[name])
            count = sum(name in self._done for name in names)
            self._report(
                first + (last - first) * count / len(jobs), f"{stage}: {count} of {len(jobs)}"
            )
        answers = [self._done.get(name) for name in names]
        kept = next((i + 1 for i, answer in enumerate(answers) if decisive(answer)), len(answers))
        return answers[:kept] + [None] * (len(answers) - kept)

    def _stored_optima(self) -> list[LocalModel]:
        """Return the optima of a search that the journal shows to be finished, best first.

        Another release may draw other starting points, and would not find the answers by name.
        They are the local models that come before the polishing of the best of them.
        """
        by_polish: dict[str, LocalModel] = {}
        optima: list[LocalModel] = []
        for name, answer in self._done.items():
            if best := by_polish.get(name):
                return sorted(optima, key=lambda point: (point is not best, point.cost))
            if isinstance(answer, list):
                optima.append(point := LocalModel.from_lists(answer))
                by_polish[_name((tasks.polish, point.z))] = point
        return []

    def _search(self) -> list[LocalModel]:
        """Search from each starting point, and return the optima, best first."""
        answers = self._each("searching", ((tasks.search, z) for z in self._starts()))
        if not (found := [LocalModel.from_lists(a) for a in answers if isinstance(a, list)]):
            raise SolveError(f"no search could start. {answers[0] or 'Its process died.'}")
        return sorted(found, key=lambda point: point.cost)

    def _starts(self) -> list[Any]:
        """Return the starting points: the first guess, and the best of many that are screened.

        If every trial fails, more are made near the one that ran longest.
        """
        space, wanted = self._fit_problem.space, self._fit_problem.starts
        places = [space.first]
        if wanted > 1:
            places += list(space.spread(_SCREENED * len(space.names) * wanted))
        trials = self._screened(places)
        for attempt in range(_RETRIES):
            if any("cost" in trial for trial in trials):
                break
            longest = max(range(len(trials)), key=lambda i: trials[i]["reached"])
            shrink = 0.5**attempt if trials[longest]["reached"] else 1.0
            fresh = space.spread(len(places) + _RETRY_TRIALS)[-_RETRY_TRIALS:]
            fresh = places[longest] + shrink * (fresh - places[longest])
            places, trials = [*places, *fresh], trials + self._screened(fresh)
        costs = {
            i: trial["cost"] if i else -math.inf
            for i, trial in enumerate(trials)
            if "cost" in trial
        }
        if not costs:
            raise SolveError(
                f"none of {len(trials)} trials within the bounds ran as far as the data. With the "
                f"first guess: {trials[0]['why']} Find [parameters] with which the case runs."
            )
        return [places[i] for i in sorted(costs, key=costs.__getitem__)[:wanted]]

    def _screened(self, places: Iterable[Any]) -> list[dict[str, Any]]:
        answers = self._each("screening", ((tasks.screen, z) for z in places))
        return [answer or {"reached": 0.0, "why": "Its process died."} for answer in answers]

    def _polish(self, z: list[float]) -> LocalModel:
        (answer,) = self._each("polishing", [(tasks.polish, z)])
        if not isinstance(answer, list):
            values = ", ".join(
                f"{k} = {v:.6g}" for k, v in self._fit_problem.space.values(np.array(z)).items()
            )
            raise SolveError(
                f"the best fit, {values}, fails at the case's tolerance. {answer or ''}"
            )
        return LocalModel.from_lists(answer)

    def _analyse(self, best: LocalModel, optima: Sequence[LocalModel]) -> FitAnalysis:
        jobs: list[Job] = [(tasks.fitted_curves, best)]
        jobs += [
            (task, best.z)
            for task in (tasks.choose_tolerance, tasks.list_waves, tasks.check_fitted_run)
        ]
        curves, choice, waves, warnings = answers = self._each("checking", jobs)
        if None in answers:
            raise SolveError("a worker process died, twice. Try again with --resume --workers 1.")
        min_tolerance, top = choice["loosest"], choice["top"]
        other_optima = [
            point._replace(cost=max(point.cost - optima[0].cost, 0.0) + top)
            for point in optima
            if point.cost < min(optima[0].cost, best.cost + BETTER) + THRESHOLD - 5 * BETTER
            and abs(point.z - best.z).max() > _DISTINCT
        ]
        wanted: list[Any] = [(i, len(waves), name) for i in range(len(waves)) for name in MEASURES]
        wanted += range(len(best.z))
        start = best._replace(cost=top)
        ends = [(what, sign, start) for what in wanted for sign in (-1, 1)]
        sides = dict(
            zip(
                ((what, sign) for what, sign, _ in ends),
                self._sides(ends, min_tolerance, top),
                strict=True,
            )
        )
        outside = self._extend(sides, other_optima, min_tolerance, top)
        pairs = {what: [sides[what, -1], sides[what, 1]] for what in wanted}
        return FitAnalysis(best, choice["models"], curves, pairs, waves, outside, warnings)

    def _sides(self, ends: Sequence[Job], min_tolerance: float, top: float) -> list[ProfileSide]:
        def is_better(answer: Any) -> bool:
            return self._restarts and bool(answer) and answer[0] == EndReason.BETTER_FIT

        jobs = [(tasks.profile, *end, min_tolerance, top) for end in ends]
        answers = self._each("profiling", jobs, is_better)
        sides = [
            ProfileSide(*answer) if answer else ProfileSide(EndReason.FAILURE, None, [])
            for answer in answers
        ]
        return [side._replace(samples=[ProfileSample(*s) for s in side.samples]) for side in sides]

    def _extend(
        self,
        sides: dict[Any, ProfileSide],
        other_optima: Sequence[LocalModel],
        min_tolerance: float,
        top: float,
    ) -> list[LocalModel]:
        """Widen the intervals to hold every other optimum, and return those that lay outside."""
        missed = [
            optimum
            for optimum in other_optima
            if any(
                isinstance(what, int)
                and side.end is not None
                and sign * (optimum.z[what] - side.end) > 0
                for (what, sign), side in sides.items()
            )
        ]
        ends: list[Job] = [
            (*key, optimum) for optimum in missed for key in sides if sides[key].end is not None
        ]
        for (what, sign, _), side in zip(ends, self._sides(ends, min_tolerance, top), strict=True):
            old = sides[what, sign]
            further = old.end is not None and (side.end is None or sign * (side.end - old.end) > 0)
            if further or side.limit == EndReason.BETTER_FIT:
                sides[what, sign] = side._replace(samples=old.samples + side.samples)
        return missed

    def _add_stability(self, found: FitAnalysis) -> None:
        """Find each wave's stability at the optimum, and at the far end of every profile."""
        sides = [side for pair in found.sides.values() for side in pair]
        inside = [[s.z for s in side.samples if s.fall < THRESHOLD + 2 * BETTER] for side in sides]
        places, count = [found.best.z, *(zs[-1] for zs in inside if zs)], len(found.waves)
        jobs = [(tasks.stability, index, count, z) for index in range(count) for z in places]
        answers = iter(self._each("stability", jobs))
        for wave in found.waves:
            first, *rest = (next(answers) for _ in places)
            wave |= {"stable": first, "certain": first is not None and set(rest) <= {first}}
