"""Noticing the channels that have died: they give no reading, or the same one for ever."""

import math
from collections.abc import Callable

_DEAD_AFTER = 20  # rows
# A channel that turns round in this share of its rows shows its noise, and cannot then stand still by chance.
_FLICKER = 0.3


class Health:
    """One channel. Only in a `series` of a transient problem is standing still a fault."""

    def __init__(self, name: str, warn: Callable[[str], None], *, series: bool) -> None:
        self._name, self._warn, self._series = name, warn, series
        self._last, self._rising, self._turns = math.nan, False, 0.0
        self._missing = self._still = self._gaps = 0

    def screened(self, time: float, value: float) -> float:
        """The reading, or NaN if it does not count."""
        if value != value:
            self._missing += 1
            self._gaps += self._missing == 1
            if self._missing == 1 and math.log10(self._gaps).is_integer():
                count = f" (gap {self._gaps:,})" if self._gaps > 1 else ""
                self._warn(f"'{self._name}' has no reading at t = {time:g} s{count}.")
            elif self._missing == _DEAD_AFTER:
                self._warn(f"'{self._name}' seems dead: by t = {time:g} s it has missed {_DEAD_AFTER} rows.")
            return value
        if value == self._last:
            self._missing, self._still = 0, self._still + 1
            if self._still < _DEAD_AFTER or self._turns < _FLICKER:
                return value
            if self._still == _DEAD_AFTER:
                self._warn(f"'{self._name}' is stuck at {value:g} by t = {time:g} s, and is left out until it moves.")
            return math.nan
        if self._missing >= _DEAD_AFTER or (self._still >= _DEAD_AFTER and self._turns >= _FLICKER):
            self._warn(f"'{self._name}' is back at t = {time:g} s.")
        elif self._still:
            self._turns *= 0.97**self._still
        rising = value > self._last
        self._turns += 0.03 * ((self._series and rising != self._rising) - self._turns)
        self._last, self._rising, self._missing, self._still = value, rising, 0, 0
        return value
