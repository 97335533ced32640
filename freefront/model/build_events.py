"""Check `[[events]]`, and build the events that they describe."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from freefront.errors import InputError, suggestion
from freefront.model.build_scalars import ScalarBuilder
from freefront.model.equations import Equations
from freefront.model.features import is_test
from freefront.model.law import Law
from freefront.model.scalars import ModelEvent, ScalarKind
from freefront.model.values import Values

MAX_EVENTS = 200
MAX_OCCURRENCES = 10_000
_TRIGGERS = ("times", "every", "when")
_KEYS = (*_TRIGGERS, "from", "until", "set")


class EventBuilder:
    """The reader of a case's events, for a run from `start` to `end`."""

    def __init__(
        self, values: Values, scalars: ScalarBuilder, equations: Equations, start: float, end: float
    ) -> None:
        self._values, self._scalars, self._equations = values, scalars, equations
        self._start, self._end = start, end

    def events(self, given: Any) -> tuple[ModelEvent, ...]:
        if not isinstance(given, list | tuple) or not all(isinstance(e, Mapping) for e in given):
            raise InputError(
                "must be a list of tables. Give each event the heading [[events]], with double "
                "brackets.",
                key="events",
            )
        if len(given) > MAX_EVENTS:
            raise InputError(
                f"there are {len(given)}, and the limit is {MAX_EVENTS}. Give one event a list of "
                "times.",
                key="events",
            )
        return tuple(self._event(f"events.{n}", table) for n, table in enumerate(given, 1))

    def _event(self, key: str, table: Mapping[str, Any]) -> ModelEvent:
        for name in table:
            if name not in _KEYS:
                raise InputError(
                    f"unknown key. {suggestion(str(name), _KEYS)}", key=f"{key}.{name}"
                )
        triggers = [name for name in _TRIGGERS if name in table]
        if len(triggers) != 1:
            problem = f"has both {' and '.join(triggers[:2])}" if triggers else "has no time"
            raise InputError(
                f"{problem}. Give one of times, every and when, such as times = [2, 5].", key=key
            )
        for name in ("from", "until"):
            if name in table and "every" not in table:
                raise InputError("goes with every. Remove it.", key=f"{key}.{name}")
        changes = self._changes(f"{key}.set", table.get("set"))
        if "when" in table:
            return ModelEvent(changes, condition=self._condition(f"{key}.when", table["when"]))
        if "times" in table:
            event = ModelEvent(changes, self._times(f"{key}.times", table["times"]))
        else:
            event = self._periodic(key, table, changes)
        if event.count(self._end) > MAX_OCCURRENCES:
            raise InputError(
                f"gives more than {MAX_OCCURRENCES:,} times by the end. Give fewer, or write a "
                "steady supply as a rate.",
                key=f"{key}.{triggers[0]}",
            )
        return event

    def _times(self, key: str, given: Any) -> tuple[float, ...]:
        listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        times = sorted(self._values.number(key, time) for time in listed)
        if len(set(times)) < len(times):
            raise InputError("gives a time twice. Remove one, or add a second event.", key=key)
        return tuple(times)

    def _periodic(
        self, key: str, table: Mapping[str, Any], changes: tuple[tuple[str, Law], ...]
    ) -> ModelEvent:
        period = self._values.positive(f"{key}.every", table["every"])
        first, last = (
            self._values.number(f"{key}.{name}", table[name]) if name in table else default
            for name, default in (("from", self._start + period), ("until", math.inf))
        )
        if last < first:
            raise InputError(
                f"{last:g} is before the first time, {first:g}. Give a later one.",
                key=f"{key}.until",
            )
        return ModelEvent(changes, (first, last), period)

    def _condition(self, key: str, given: Any) -> Law:
        law = self._values.law(key, given, self._scalars.at_front)
        if law.is_constant or not is_test(law.expression):
            raise InputError(
                'must be a comparison that can change, such as "integral(u) > 50".', key=key
            )
        return law

    def _changes(self, key: str, given: Any) -> tuple[tuple[str, Law], ...]:
        if not isinstance(given, Mapping) or not given:
            raise InputError('must say what changes, as in set = { drug = "drug + 1" }.', key=key)
        return tuple(
            (name, self._values.law(f"{key}.{name}", value, self._variables(f"{key}.{name}", name)))
            for name, value in given.items()
        )

    def _variables(self, key: str, name: str) -> Sequence[str]:
        """Return what the new value of a species or variable may depend on."""
        equations, as_ode = self._equations, f"{name} = {{ initial = 1 }} under [variables]"
        odes = [scalar.name for scalar in equations.scalars if scalar.kind is ScalarKind.ODE]
        if name in odes:
            return [name, *self._scalars.at_front]
        if name in equations.names and not equations.of(name).is_steady:
            return [name, *self._scalars.at_points]
        if name in equations.names:
            problem = "is steady, so it follows from the rest. Set a variable that its laws use."
        elif name in equations.named_scalars:
            problem = f"stands for a formula. For a value that events set, write {as_ode}."
        elif name in self._values.parameters:
            problem = f"is a parameter, which never changes. Make it a variable: {as_ode}."
        else:
            known = [*odes, *(s.name for s in equations.species if not s.is_steady)]
            fix = suggestion(str(name), known) if known else f"Add {as_ode}."
            problem = f"is no variable or species. {fix}"
        raise InputError(f"'{name}' {problem}", key=key)
