"""Single readings that jump away from a channel and straight back."""

import numpy as np

_FEWEST_READINGS = 8  # among fewer, an excursion may be chance
JUMP_RATIO = 8  # of an excursion to an ordinary step; lower would warn of noise, and higher would miss faults
# A burst of heat leaves the next reading raised by more than this share of its height. Lower, and noise would pass
# for a tail more often.
TAIL = 0.05
_NEARBY_STEPS = 5  # on each side of an excursion
_SAMPLE_STEPS = 10_000  # enough for a median


def excursions(values: np.ndarray) -> np.ndarray:
    """The indices of readings that leave both neighbours by far more than the channel moves, and leave no tail."""
    steps = np.diff(values)
    sizes = np.abs(steps)
    if len(values) < _FEWEST_READINGS or not sizes.any():
        return np.array([], dtype=int)
    is_large = sizes > JUMP_RATIO * _ordinary_step(values, sizes)
    # Each suspect is given by the step that leads up to it.
    suspects = np.flatnonzero(is_large[:-1] & is_large[1:])
    turns_back = (steps[suspects] > 0) != (steps[suspects + 1] > 0)
    suspects = suspects[turns_back]
    away = sizes[suspects]
    back = sizes[suspects + 1]
    stands_out = np.minimum(away, back) > JUMP_RATIO * _nearby_step(sizes, suspects)
    has_tail = away - back > TAIL * away
    return suspects[stands_out & ~has_tail] + 1


def _ordinary_step(values: np.ndarray, sizes: np.ndarray) -> float:
    """The median size of a step, or the logger's resolution if that is more."""
    # The stride is odd, so that the sample sees both halves of an alternating channel.
    stride = (len(values) // _SAMPLE_STEPS) | 1
    usual = float(np.quantile(sizes[::stride], 0.5, method="higher"))
    if usual > 0:  # It is a step that was taken, and so no less than the resolution.
        return usual
    smallest_step = sizes.min(where=sizes > 0, initial=np.inf)
    # On a channel that is otherwise still, the smallest step is the excursion itself. No logger is coarser than one
    # unit or one per cent.
    coarsest = max(1.0, abs(np.median(values[::stride])) / 100)
    return float(min(smallest_step, coarsest))


def _nearby_step(sizes: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """How much the channel moves around each suspect, apart from the two steps to it and back."""
    padded = np.pad(sizes, _NEARBY_STEPS)
    before = padded[suspects[:, None] + np.arange(_NEARBY_STEPS)]
    after = padded[suspects[:, None] + np.arange(_NEARBY_STEPS) + _NEARBY_STEPS + 2]
    # The two largest steps nearby may be another excursion's, but those next to this one must be quiet.
    third_largest = np.sort(np.hstack([before, after]), axis=1)[:, -3]
    adjacent = np.maximum(before[:, -1], after[:, 0])
    return np.maximum(third_largest, adjacent)
