"""The listeners to a run, which show or ignore its warnings and its progress."""

from collections.abc import Callable

from freefront.model.problem import Problem
from freefront.model.records import Reading
from freefront.runs.progress import Progress


class Observer:
    """A listener to a run's warnings and progress. This base class ignores them."""

    def follow(self, problem: Problem, activity: Callable[[], str | None]) -> None:
        """Take a run that is starting, and a function that any thread may ask what it is doing."""

    def warn(self, warning: str) -> None: ...

    def progress(self, reading: Reading) -> None: ...

    def close(self) -> None: ...


class ProgressDisplay(Observer):
    """A listener that shows how far a run has come."""

    def __init__(self, display: Progress) -> None:
        self.display, self._start, self._has_front = display, 0.0, True

    def follow(self, problem: Problem, activity: Callable[[], str | None]) -> None:
        self._start, self._has_front = problem.start, problem.has_front
        self.display.total, self.display.activity = problem.times[-1] - problem.start, activity

    def progress(self, reading: Reading) -> None:
        note = (
            f"t = {reading.time:<9.4g} front at {reading.position:<9.4g} speed {reading.speed:.3g}"
        )
        if not self._has_front:
            note = f"t = {reading.time:<9.4g} mass {reading.mass:.4g}"
        if (rear := reading.extra.get("rear_position")) is not None:
            note = f"{note:<48} rear at {rear:.4g}"
        self.display.update(reading.time - self._start, note)

    def close(self) -> None:
        self.display.close()
