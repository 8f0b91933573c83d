"""The error that remains in a Krylov space, estimated from how its last three sizes' responses differ."""

import numpy as np

from heatinv.plugin import Readings

# As shares of the signal: the error to aim for where no tolerance is given, and the least that rounding allows.
_DEFAULT_TOLERANCE = 1e-6
_LEAST_TOLERANCE = 1e-10
# The factor by which a block shrinks the changes is taken to lie between these, so that luck in one block does not
# end the growth, and a stall does not promise an infinite error.
_FASTEST_CONVERGENCE = 0.2
_SLOWEST_CONVERGENCE = 0.9
# A margin on the late errors of an unknown load, which add up over its record.
_LATE_MARGIN = 3
# A response that the last block changed by more than this share of itself is still arriving.
_ARRIVING = 0.1
_TINY = 1e-100


def remaining_error(
    readings: Readings,
    history: list[np.ndarray],
    sizes: np.ndarray,
    guessed: list[slice],
    tolerance: np.ndarray,
    newest_share: float,
) -> float:
    """The largest error as a multiple of `tolerance`, if the changes go on shrinking geometrically:

        error = last change × r / (1 − r),  where r is the last change over the one before.

    Args:
        history: The last three sizes' responses, each as times by sensors by loads.
        sizes: Of the loads.
        guessed: The loads of each unknown whose size is not known yet.
        tolerance: For each sensor; NaN where none is known.
        newest_share: The newest block's share in the fields.
    """
    responses = np.abs(history[-1])
    sizes = _with_guessed_sizes(readings, responses, sizes, guessed)
    signal = _signal(readings, responses, sizes)
    tolerance = np.where(np.isnan(tolerance), _DEFAULT_TOLERANCE * signal, tolerance)
    tolerance = np.maximum(tolerance, _LEAST_TOLERANCE * signal)
    changes = np.abs(np.diff(history, axis=0))

    before, now = (_summed_over_loads(changes * sizes, guessed) / tolerance).max(axis=(1, 2))
    ratio = np.clip(now / max(before, _TINY), _FASTEST_CONVERGENCE, _SLOWEST_CONVERGENCE)
    extrapolated = now * ratio / (1 - ratio)

    # Each block reaches a little farther. Until it reaches a sensor or a load, small changes there mean nothing.
    changed = changes[-1].max(axis=0) * sizes / tolerance[:, None]
    whole = responses.max(axis=0) * sizes / tolerance[:, None]
    sensor_waits = changed.sum(axis=1) > _ARRIVING * whole.sum(axis=1)
    load_waits = changed.sum(axis=0) > _ARRIVING * whole.sum(axis=0)
    waiting = sensor_waits | load_waits.any()
    unseen = newest_share * (signal / tolerance)[waiting].max(initial=0)
    return float(max(extrapolated, unseen))


def _with_guessed_sizes(
    readings: Readings, responses: np.ndarray, sizes: np.ndarray, guessed: list[slice]
) -> np.ndarray:
    """An unknown load is taken to be as large as would cause the whole signal by itself."""
    span = readings.span(readings.values)
    sizes = sizes.copy()
    for columns in guessed:
        sizes[columns] = 1 / max((responses[:, :, columns].sum(axis=2) / span).max(), _TINY)
    return sizes


def _signal(readings: Readings, responses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each sensor, the largest response to all loads among the sensors that measure the same quantity."""
    signal = (responses @ sizes).max(axis=0)
    quantities = np.array(readings.quantities)
    for quantity in set(readings.quantities):
        alike = quantities == quantity
        signal[alike] = max(signal[alike].max(), _TINY)
    return signal


def _summed_over_loads(errors: np.ndarray, guessed: list[slice]) -> np.ndarray:
    """From sizes by times by sensors by loads, which it overwrites."""
    for columns in guessed:
        # Soon after a step, the errors of an unknown's spatial basis functions have no common sign, so they add in
        # squares. Later they have one, and a real load feels their sum.
        early, late = np.split(errors[..., columns], 2, axis=1)
        early *= early / np.linalg.norm(early, axis=-1, keepdims=True).clip(_TINY)
        late *= _LATE_MARGIN
    return errors.sum(axis=-1)
