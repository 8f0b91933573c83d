"""What the names under [define] mean for the files of a case, before the case itself is checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.definitions import expanded
from heatinv.problem.expression import parse
from heatinv.problem.kinds import TEMPERATURE
from heatinv.problem.measure import ANY_DIFFERENCE, Measure, measured
from heatinv.problem.quantity import KINDS


class Defined:
    """Built from the case file's tables, and from all those nested in it, with their keys."""

    def __init__(self, case: dict[str, Any], tables: Iterable[tuple[Key, dict[str, Any]]]) -> None:
        stated = case.get("define")
        given = stated if isinstance(stated, dict) else {}
        self._definitions = {name: _as_number(own) for name, own in given.items()}
        self._temperatures: set[str] = set()
        for key, table in tables if given else ():
            for word, text in table.items():
                if isinstance(text, str) and _is_temperature(key, table, word):
                    self._temperatures |= self._averaged_in(text)

    def is_temperature(self, key: Key) -> bool:
        """Whether the column or the table at this key is one. A definition is, if some temperature is a mean of it."""
        if key[0] == "define":
            return len(key) > 1 and key[1] in self._temperatures
        # A value with a deviation, and an unknown's nominal one, stand one level below the quantity's own key.
        is_one_down = key[-1] in ("value", "nominal") and len(key) > 2
        kind = str(key[-2] if is_one_down else key[-1])
        return kind in KINDS and KINDS[kind].unit == TEMPERATURE

    def stands_for_column(self, key: Key, table: dict[str, Any]) -> bool:
        """Whether this is a sensor whose `column` is a name, which the log then need not have."""
        return len(key) == 2 and key[0] == "sensor" and str(table.get("column")) in self._definitions

    def _averaged_in(self, text: str) -> set[str]:
        """The names of which an expression is a weighted mean. The Problem explains any fault in it."""
        try:
            formula = parse(str(expanded(text, self._definitions, ())))
        except InputError:
            return set()
        levels = np.array([1.0, 2.0, 5.0])
        values = formula(dict.fromkeys(formula.names, levels) | dict.fromkeys(formula.arguments, 1.0))
        # A constant may be added, as a correction.
        follows = np.allclose(np.diff(values - levels), 0)
        return set(formula.names) if follows else set()


def _as_number(definition: Any) -> Any:
    """A float for a number, with or without a unit. A temperature's offset does not change what is a mean."""
    try:
        value = measured(definition)
        if isinstance(value, Measure):
            return value.to(ANY_DIFFERENCE, "K")
        return float(value) if type(value) is int else value
    except (InputError, OverflowError):
        return definition


def _is_temperature(key: Key, table: dict[str, Any], word: str) -> bool:
    if key[0] == "sensor":
        return word == "column" and table.get("quantity") in (None, "temperature")
    return key[0] != "define" and word in KINDS and KINDS[word].unit == TEMPERATURE
