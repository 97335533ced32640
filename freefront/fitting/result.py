"""The result of a fit: estimates with intervals, fitted curves and fitted waves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from os import PathLike
from typing import TYPE_CHECKING, Any

from freefront.fitting.measurements import Series
from freefront.inputs.case import Case
from freefront.model.problem import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1


class Determination(StrEnum):
    """The extent to which the data determine a quantity."""

    DETERMINED = "determined"
    ONE_SIDED = "bounded on one side only"
    UNDETERMINED = "not determined"
    HELD = "held only by a bound"


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate with its 95% profile-likelihood interval. An end that is not fixed is None."""

    estimate: float
    lower: float | None
    upper: float | None
    verdict: Determination
    note: str = ""
    """The reason why an end is missing, in words."""
    trades_off_with: tuple[str, ...] = ()
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    """The profiled values, ascending, each with its best log-likelihood less the highest."""


@dataclass(frozen=True)
class FittedWave:
    """A planar travelling wave of the fitted laws."""

    speed: Estimate
    front_density: Estimate
    stable: bool | None
    """Whether the wave is stable in 1D at the estimates, or None if that is not known."""
    certain: bool
    """Whether the same holds at the ends of all the intervals."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted model, with pointwise 95% bands: a lower row and an upper."""

    time: Array
    x: Array | None
    model: Array
    confidence: Array
    """The band for the model itself."""
    prediction: Array | None
    """The band for a new measurement, or None if the noise is a user's function."""


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One data series, with the model that was fitted to it."""

    data: Series
    label: str
    model: Array
    """The model's value at each measurement."""
    residuals: Array
    """The residuals, in units of the noise."""
    curve: Curve


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult:
    """The estimates, what the data say about each, and the fitted case."""

    parameters: Mapping[str, Estimate]
    noise: Mapping[str, float]
    """The level of noise by quantity: in the data's units, their logarithm, or error bars."""
    points: int
    log_likelihood: float
    aic: float
    waves: tuple[FittedWave, ...]
    warnings: tuple[str, ...]
    case: Case = field(repr=False)
    """The case, with the estimates as its parameters."""
    series: tuple[FittedSeries, ...] = field(repr=False)
    bounds: Mapping[str, tuple[float, float]] = field(repr=False)

    @property
    def sigma(self) -> float | None:
        """The level of noise, if there is only one."""
        first, *others = self.noise.values()
        return None if others else first

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the data with the fit, the residuals and the profiles.

        With a path, the picture is saved. With none it is pyplot's, for `plt.show()` to show.
        """
        from freefront.plots.fits import fit_figure
        from freefront.plots.style import drawn

        return drawn(lambda: fit_figure(self), path)

    def plot_data(self, ax: "Axes | None" = None, panel: int = 0) -> "Axes":
        """Draw the data with the fitted curves. `panel` counts those of `plot`, from 0."""
        from freefront.plots.fits import plot_data

        return plot_data(self, ax, panel)

    def plot_likelihood(self, parameter: str, ax: "Axes | None" = None) -> "Axes":
        """Draw one parameter's profile log-likelihood, with its interval."""
        from freefront.plots.fits import plot_likelihood

        return plot_likelihood(self, ax, parameter)

    def __str__(self) -> str:
        from freefront.fitting.summary import describe

        return "\n".join([*describe(self), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from freefront.plots.fits import fit_figure
        from freefront.plots.style import notebook_view

        return notebook_view(str(self), fit_figure(self))


def summarise(result: FitResult) -> dict[str, Any]:
    """Return the contents of fit.json."""
    waves = [
        {name: vars(each) if isinstance(each, Estimate) else each for name, each in vars(w).items()}
        for w in result.waves
    ]
    return {
        "format": FORMAT,
        "points": result.points,
        **({} if result.sigma is None else {"sigma": result.sigma}),
        "noise": result.noise,
        "log_likelihood": result.log_likelihood,
        "aic": result.aic,
        "warnings": result.warnings,
        "parameters": {name: vars(estimate) for name, estimate in result.parameters.items()},
        "waves": waves,
    }
