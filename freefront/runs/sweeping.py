"""Run a case at every combination of some keys' values."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from freefront.errors import InputError
from freefront.inputs.case import Case, Tables, changed, from_tables, to_sections, to_tables
from freefront.inputs.case.advice import sweep_warnings
from freefront.inputs.case.files import SWEPT_CASE, as_stored, portable
from freefront.interrupts import Signals
from freefront.parallel import world
from freefront.results.storage import summarise
from freefront.runs.exports import optional
from freefront.runs.installation import require_dolfinx
from freefront.runs.ranks import once_among_ranks
from freefront.runs.run import Observer, run
from freefront.runs.sweep_folder import JOURNAL, SweepFolder, SweepRow, point_name
from freefront.runs.workers import Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_POINTS = 100_000
_PLOTS = "freefront.plots.sweeps"
_WORKER_DIED = "The worker process died, twice."  # stored journals are recognised by these words
COLUMNS = (
    *("outcome", "behaviour", "time", "front_position", "front_density", "front_speed"),
    *("mass", "mass_error", "level_position", "level_speed"),
    *("blow_up_time", "blow_up_position", "solve_seconds", "message"),
)


class Sweep(list[SweepRow]):
    """A list with a dictionary for each point: the varied keys, then the columns of sweep.csv."""

    @property
    def varied(self) -> list[str]:
        """Return the keys that were swept."""
        return [*itertools.takewhile(lambda name: name != COLUMNS[0], self[0] if self else ())]

    def to_dataframe(self) -> Any:
        """Return the rows as a pandas DataFrame."""
        return optional("pandas").DataFrame(self)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the map of behaviours: into a file, or else as pyplot's, for `plt.show()`."""
        from freefront.plots.style import drawn
        from freefront.plots.sweeps import sweep_figure

        return drawn(lambda: sweep_figure(self.varied, self), path)

    def plot_map(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the behaviours over two keys, or the final speed along one, on your own axes."""
        from freefront.plots.sweeps import plot_sweep

        return plot_sweep(self.varied, self, ax)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from freefront.plots.style import notebook_view
        from freefront.plots.sweeps import sweep_figure

        if not self:
            return {}
        heading = f"{len(self)} points over {', '.join(self.varied)}"
        return notebook_view("\n".join([heading, *tally(self)]), sweep_figure(self.varied, self))


def tally(rows: Iterable[SweepRow]) -> list[str]:
    """Return a line for each behaviour, with how many points have it."""
    kinds = Counter("failed" if row["outcome"] == "failed" else row["behaviour"] for row in rows)
    return [f"  {kind:<12}{count:>6}" for kind, count in kinds.most_common()]


def sweep(
    case: Case,
    values: Mapping[str, Iterable[Any]],
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> Sweep:
    """Solve at every combination of the values of some dotted keys, on all local cores.

    Gives a row for each point, the last key changing fastest: the keys' values, then the columns
    of sweep.csv. A point that fails has the outcome "failed" and a message. With `out`, points
    that an earlier sweep of this case left there are not solved again, unless their worker died.
    """
    values = {key: list(_axis(key, given)) for key, given in values.items()}

    def work(folder: str | PathLike[str] | None = out, anew: bool = overwrite) -> Sweep:
        with closing(Workers.local(workers)) as pool:
            return Sweep(run_sweep(case, values, folder, pool, overwrite=anew))

    if out is None or world()[1] == 1:
        return work()
    request = portable(case), values
    return once_among_ranks(
        Path(out, JOURNAL), request, work, lambda held: work(out if held else None, False)
    )


def run_sweep(
    case: Case,
    values: Mapping[str, Iterable[Any]],
    out: str | PathLike[str] | None,
    pool: Workers,
    *,
    overwrite: bool,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> list[SweepRow]:
    if out is not None and not overwrite:
        case = as_stored(case, Path(out, SWEPT_CASE))
    tables, points = to_tables(case), _points(values)
    to_sections(changed(tables, points[0]))  # a misspelt key would fail at every point
    for warning in sweep_warnings(case, points):
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    require_dolfinx()
    folder = None if out is None else SweepFolder(Path(out), case)
    done: dict[str, SweepRow] = {}

    def rows() -> list[SweepRow]:
        found = [(point, done[point_name(point)]) for point in points if point_name(point) in done]
        names = _columns(row for _, row in found)
        return [point | {name: row.get(name) for name in names} for point, row in found]

    with ExitStack() as stack:
        if folder:
            done |= stack.enter_context(folder.opened(overwrite))
            stack.callback(
                lambda: folder.write_table(list(values), _columns(done.values()), rows())
            )
        # A worker dies for reasons outside the case, such as a lack of memory, so try again.
        for name in [name for name, row in done.items() if row["message"] == _WORKER_DIED]:
            del done[name]
        missing = {point_name(p): p for p in points if point_name(p) not in done}
        if folder:  # Matplotlib loads while the points are solved
            stack.enter_context(ThreadPoolExecutor(1)).submit(import_module, _PLOTS)
        tasks = ((tables, point) for point in missing.values())
        for count, ((_, point), row) in enumerate(pool.map(solve_point, tasks), 1):
            done[point_name(point)] = row = row or _failure(_WORKER_DIED)
            if folder:
                folder.add(point, row)
            report(count, len(missing))
    return rows()


def solve_point(tables: Tables, point: SweepRow) -> SweepRow:
    try:
        case = from_tables(changed(tables, point))
        result = run(case, None, Observer(), Signals(), alone=True, brief=True)
    except Exception as error:  # one point's trouble must not stop the rest
        return _failure(str(error) or repr(error))
    summary = summarise(result)
    summary["message"] = " ".join([result.message, *result.warnings]).strip()
    if result.blow_up:
        summary |= {f"blow_up_{key}": float(value) for key, value in vars(result.blow_up).items()}
    return {column: summary.get(column) for column in _columns([result.final.extra])}


def _columns(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the table's columns, with those of a rear or further species after the mass."""
    extra = dict.fromkeys(name for row in rows for name in row if name not in COLUMNS)
    place = COLUMNS.index("mass") + 1
    return [*COLUMNS[:place], *extra, *COLUMNS[place:]]


def _failure(message: str) -> SweepRow:
    return dict.fromkeys(COLUMNS) | {
        "outcome": "failed",
        "behaviour": "undecided",
        "message": message,
    }


def limit_size(count: float, key: str | None = None) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the sweep has {count:,.0f} points and the limit is {MAX_POINTS:,}. Use fewer values.",
            key=key,
        )


def _points(values: Mapping[str, Iterable[Any]]) -> list[SweepRow]:
    axes = {key: list(_axis(key, given)) for key, given in values.items()}
    if not axes or not all(axes.values()):
        raise InputError("a sweep needs a key, and at least one value for each key.")
    limit_size(math.prod(map(len, axes.values())))
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _axis(key: str, given: Iterable[Any]) -> Iterator[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError("needs a list of values, such as [0.5, 1, 2].", key=key)
    for count, value in enumerate(given, 1):
        limit_size(count, key)
        if callable(value):
            raise InputError(
                "a sweep's values are numbers or text. Write it as a formula.", key=key
            )
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        yield str(plain) if isinstance(plain, PathLike) else plain
