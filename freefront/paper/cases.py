"""The paper's parameters, as cases. It does not give every start; those that it omits are ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from freefront.api import Result, solve
from freefront.errors import SolveError
from freefront.inputs.case import Case
from freefront.model.records import Outcome
from freefront.model.sections import Domain, Front, Initial, Time
from freefront.phaseplane import Waves, find_waves

LINEAR = Front(velocity="alpha*u + beta")
PERTURBATION = 1e-3
"""The paper leaves an unstable wave by numerical error. Here a perturbation picks the way."""


@dataclass(frozen=True)
class Experiment:
    """One velocity law of the paper, and the run that it shows for that law."""

    alpha: float
    beta: float
    front: float
    initial: Initial
    times: Sequence[float]

    @property
    def case(self) -> Case:
        return Case(
            parameters={"alpha": self.alpha, "beta": self.beta},
            front=LINEAR,
            domain=Domain(front=self.front),
            initial=self.initial,
            time=Time(end=self.times[-1], save=self.times),
        )

    @property
    def title(self) -> str:
        return rf"$\alpha = {self.alpha:g}$, $\beta = {self.beta:g}$"

    @cached_property
    def found(self) -> Waves:
        return find_waves(LINEAR, parameters=self.case.parameters)

    @cached_property
    def result(self) -> Result:
        result = solve(self.case)
        if result.outcome is Outcome.FAILED:
            raise SolveError(
                f"the run at alpha = {self.alpha:g}, beta = {self.beta:g} failed. {result.message}"
            )
        return result


_HALF = Initial(density=0.5)
_THINNER = Initial(wave="slowest", perturbation=-PERTURBATION)
_DENSER = Initial(wave="slowest", perturbation=PERTURBATION)
_LATE = (10, 20, 30, 40, 50, 60)

INVADING = Experiment(0.5, 1.0, 25, _HALF, (2, *_LATE))
RECEDING = Experiment(-0.3, -0.2, 100, _HALF, (2, *_LATE))
TWO_INVADING = Experiment(-2.0, 1.6, 25, _THINNER, (5, *_LATE))
TWO_RECEDING = Experiment(-0.85, 0.83, 40, _THINNER, (5, *_LATE))
REVERSING = Experiment(-1.4, 1.5, 25, _THINNER, (5, *_LATE))
OUTRUNNING = Experiment(-1.0, 2.5, 25, _THINNER, (5, *_LATE))
BLOW_UP = Experiment(-2.1, 2.05, 25, _DENSER, (1.5, 1.7, 1.75, 1.77, 1.775, 10))

EXPERIMENTS = (INVADING, RECEDING, TWO_INVADING, TWO_RECEDING, REVERSING, OUTRUNNING, BLOW_UP)
