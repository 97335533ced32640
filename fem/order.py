"""When to step at a low order of BDF rather than the full one, judged by the steps taken."""

from collections import deque

LOW_ORDER = 3
GROWTH = 1.5
"""The most that a step may grow. More amplifies round-off, which shows in the mass balance."""
_HELD_BACK, _STALLED = GROWTH / 1.01, 1.2  # growth of a step that is at its limit, or has ceased
_MISFITS = {True: 4, False: 8}  # steps in a row, at the low order and the full, before a change
_PATIENCE = 200  # steps at one order before the other is tried; most meshes do not last so long
_TRIAL, _COMPARED = 36, 12  # steps: enough for a wobble to die or grow, and those then averaged
_CLEAR_GAIN = 1.3  # in the length of steps, above their scatter


class OrderChoice:
    """A low order can lengthen steps faster, so it leads for as long as they keep growing.

    It is also stable for ripples that a flow carries with little diffusion, which hold the full
    order to tiny steps. Nothing cheap foretells that, so now and then the other order is tried.
    """

    def __init__(self) -> None:
        self.is_low = True
        self._prefers_low = False
        self._misfits = self._count = 0
        self._patience = _PATIENCE
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._to_beat = 0.0

    def changes(self, step: float, next_step: float) -> bool:
        """Note a step, and say whether `is_low` has changed."""
        was_low = self.is_low
        self._count += 1
        self._recent.append(step)
        if self._to_beat:
            if self._count == _TRIAL:
                self._end_trial()
        elif self._count == self._patience:
            self._to_beat = _CLEAR_GAIN * sum(self._recent)
            self._switch()
        elif not self._prefers_low:
            growth = next_step / step
            misfit = growth < _STALLED if self.is_low else growth > _HELD_BACK
            self._misfits = self._misfits + 1 if misfit else 0
            if self._misfits == _MISFITS[self.is_low]:
                self._switch()
        return self.is_low != was_low

    def _end_trial(self) -> None:
        if sum(self._recent) > self._to_beat:
            self._count, self._patience = 0, _PATIENCE
        else:
            self._patience *= 2
            self._switch()
        self._prefers_low, self._to_beat = self.is_low, 0.0

    def _switch(self) -> None:
        self.is_low, self._misfits, self._count = not self.is_low, 0, 0
