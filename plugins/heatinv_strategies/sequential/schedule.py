"""Which gains serve a row, so that few rows need a step of the Riccati recursion, even if their steps are uneven."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from heatinv_strategies.sequential.gains import Gains, Prediction

_EVEN = 1e-4  # steps within this share of each other differ only by the rounding of a clock
_JITTER = 0.03  # at a steady pace, steps within this share have the same gains; the estimate uses the true step
# No filter misses a reading by much more than the stiffest has lately, unless it is running away. This is the factor
# on the squares, and the share of the stiffest one's greatest that is still remembered after a row.
_RUNAWAY = 1e3
_REMEMBERED = 0.9
# The logger's pace is steady while each step is within these factors of the mean one, which allows for a lost row or
# two, and while the mean of the latest steps is within this share of it.
_SHORTEST = 0.3
_LONGEST = 3.5
_WANDER = 0.25
# Those means are over about so many rows.
_MEAN_ROWS = 256
_LATEST_ROWS = 16
_DRIFT = 0.05  # of the mean step, from which the recursion must follow it
# The pace must have been steady for so many of the stiffest filter's memories, in which it forgets most of its start.
_STEADY_MEMORIES = 2.0


class Pace:
    """The mean step, and how long the steps have scattered about it."""

    def __init__(self) -> None:
        self.mean = 0.0
        self.steady_for = 0.0  # seconds
        self._latest = 0.0
        self._rows = 0

    def add(self, length: float) -> None:
        self._latest += (length - self._latest) / min(self._rows + 1, _LATEST_ROWS)
        is_usual = _SHORTEST * self.mean < length < _LONGEST * self.mean
        has_wandered = self._rows >= _LATEST_ROWS and abs(self._latest - self.mean) > _WANDER * self.mean
        if has_wandered or not is_usual:
            self.restart()
            self._latest = length
        self._rows += 1
        self.mean += (length - self.mean) / min(self._rows, _MEAN_ROWS)
        self.steady_for += length

    def restart(self) -> None:
        self.steady_for = 0.0
        self._rows = 0


class Schedule:
    """At first the recursion takes every row as it comes. It stops once it has settled for rows like the last.

    On uneven steps it never would. So at a steady pace it goes on with the mean step, and a row's gains are those of
    one more step of that row's own length. They are kept for each length when the recursion has settled. This leaves
    out only how the lengths of the earlier steps differed from the mean. A filter that follows every reading can
    be unstable under that; the recursion then takes every row again, for twice as long as before.
    """

    def __init__(
        self, settings: Mapping[str, np.ndarray], body_size: int, of_length: Callable[[float], Prediction] | None
    ) -> None:
        """`of_length` gives the prediction over a step; it is None if that depends on more than the length."""
        self._recursion = Gains(settings, body_size)
        self._of_length = of_length
        self._has_constants = not settings["intensity"][0].all()
        self._patience = _STEADY_MEMORIES * float(settings["memory"].max())
        self._pace = Pace()
        self._is_approximate = False  # whether any row at this pace has had gains that were not its own
        self._stiffest_misfit = 0.0
        self._by_length: dict[int, Gains] = {}
        # What the recursion is computed for: a step, and the sensors that have a reading, with their noise.
        self._nominal: Prediction | None = None
        self._pattern = b""
        self.seen = np.zeros(0, int)

    def gains(self, prediction: Prediction, residuals: np.ndarray, noise: np.ndarray, waiting: int) -> Gains:
        """For the next row, with which so many rows are `waiting`."""
        pattern = np.isnan(residuals).tobytes() + noise.tobytes()
        is_like_the_last = pattern == self._pattern
        if not is_like_the_last:
            self._pattern = pattern
            self.seen = np.flatnonzero(~np.isnan(residuals))
            self._pace.restart()
        self._pace.add(prediction.length)
        nominal = self._nominal
        if nominal and self._of_length and is_like_the_last and self._pace.steady_for > self._patience:
            if abs(self._pace.mean - nominal.length) > _DRIFT * nominal.length:
                nominal = self._nominal = self._of_length(self._pace.mean)
                self._recursion.settled = False
            # The variance of a constant takes very long to settle, and until then a branch only doubles the work.
            if not self._has_constants or _are_alike(prediction, nominal, _JITTER):
                return self._at_a_steady_pace(nominal, prediction, noise, waiting)
        self._is_approximate = False
        if not self._of_length or not nominal or not _are_alike(prediction, nominal, _EVEN):
            nominal = self._nominal = prediction
            is_like_the_last = False
        if not is_like_the_last or not self._is_final(waiting):
            self._advance(nominal, noise, waiting + 1)
            self._recursion.settled = self._recursion.settled and is_like_the_last
        return self._recursion

    def runaways(self, misfits: np.ndarray) -> list[int]:
        """The filters that are unstable under the last gains, judged by their whitened innovations' squares."""
        listed = misfits.tolist()
        self._stiffest_misfit = max(listed[0], _REMEMBERED * self._stiffest_misfit)
        limit = _RUNAWAY * self._stiffest_misfit
        if not self._is_approximate or max(listed) <= limit:
            return []
        self._pace.restart()
        self._patience *= 2
        return [number for number, misfit in enumerate(listed) if misfit > limit]

    def _at_a_steady_pace(self, nominal: Prediction, prediction: Prediction, noise: np.ndarray, waiting: int) -> Gains:
        recursion = self._recursion
        is_final = self._is_final(waiting)
        ages = max(waiting + 1, recursion.variances.shape[1])
        found = recursion
        self._is_approximate = self._is_approximate or not _are_alike(prediction, nominal, _EVEN)
        if not _are_alike(prediction, nominal, _JITTER):
            kind = round(math.log(prediction.length / nominal.length) / _JITTER)
            if kind not in self._by_length or not is_final:
                self._by_length[kind] = recursion.branched(prediction, self.seen, noise[self.seen], ages)
            found = self._by_length[kind]
        if not is_final:
            self._advance(nominal, noise, ages)
        return found

    def _is_final(self, waiting: int) -> bool:
        return self._recursion.settled and self._recursion.variances.shape[1] >= waiting

    def _advance(self, nominal: Prediction, noise: np.ndarray, ages: int) -> None:
        self._recursion.advance(nominal, self.seen, noise[self.seen], ages)
        self._by_length.clear()


def _are_alike(prediction: Prediction, nominal: Prediction, share: float) -> bool:
    return abs(prediction.length - nominal.length) <= share * nominal.length
