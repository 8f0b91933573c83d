"""Noticing the channels that have died: they give no reading, or the same one for ever."""

import math
from collections.abc import Callable

# Rows without a reading, or without a change. Fewer could be chance; more would let a stuck sensor do more harm.
_DEAD_AFTER = 20
# A channel that turns round in this share of its rows shows its noise, and cannot then stand still by chance.
# White noise turns round in two rows out of three.
_FLICKER = 0.3
# The weight of the newest row in that share, which so reflects about the last thirty.
_NEWEST = 0.03


class Health:
    """One channel. Only in a `series` of a transient problem is standing still a fault."""

    def __init__(self, name: str, warn: Callable[[str], None], *, series: bool) -> None:
        self._name = name
        self._warn = warn
        self._series = series
        self._last = math.nan
        self._rising = False
        self._turning_share = 0.0
        self._gaps = 0  # in all
        # The latest rows in a row without a reading, and with the same reading.
        self._missing = 0
        self._repeats = 0

    def screened(self, time: float, value: float) -> float:
        """The reading, or NaN if it does not count."""
        if math.isnan(value):
            self._note_missing(time)
            return value
        if value != self._last:
            self._note_move(time, value)
            return value
        self._missing = 0
        self._repeats += 1
        if not self._is_stuck():
            return value
        if self._repeats == _DEAD_AFTER:
            self._warn(f"'{self._name}' is stuck at {value:g} by t = {time:g} s, and is left out until it moves.")
        return math.nan

    def _is_stuck(self) -> bool:
        return self._repeats >= _DEAD_AFTER and self._turning_share >= _FLICKER

    def _note_missing(self, time: float) -> None:
        self._missing += 1
        if self._missing == 1:
            self._gaps += 1
            # Only gaps 1, 10, 100 and so on are told of.
            if math.log10(self._gaps).is_integer():
                count = f" (gap {self._gaps:,})" if self._gaps > 1 else ""
                self._warn(f"'{self._name}' has no reading at t = {time:g} s{count}.")
        elif self._missing == _DEAD_AFTER:
            self._warn(f"'{self._name}' seems dead: by t = {time:g} s it has missed {_DEAD_AFTER} rows.")

    def _note_move(self, time: float, value: float) -> None:
        if self._missing >= _DEAD_AFTER or self._is_stuck():
            self._warn(f"'{self._name}' is back at t = {time:g} s.")
        elif self._repeats:
            # The repeats were sound rows in which it did not turn.
            self._turning_share *= (1 - _NEWEST) ** self._repeats
        rising = value > self._last
        self._turning_share *= 1 - _NEWEST
        if self._series and rising != self._rising:
            self._turning_share += _NEWEST
        self._last = value
        self._rising = rising
        self._missing = 0
        self._repeats = 0
