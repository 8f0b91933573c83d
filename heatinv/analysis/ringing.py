"""Where a function of time rings, because it jumps more sharply than its splines can (the Gibbs phenomenon)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatinv.model.covariance import Covariance
from heatinv.problem.basis import Basis

# Around an interval: so many breaks on either side may ring, and so many beyond them give the level.
_RINGING = 2
_LEVEL = 4
_SUDDEN = 0.7  # the share of the jump that falls within two intervals
# Ringing swings the wrong way before the jump, by this share of it and so many deviations.
_SWING = 0.04
_LEAST_SWING = 0.02  # of the whole range; less is not worth a second fit
_DEVIATIONS = 2.0
_PIECES = 4  # into which an interval near a jump is cut


def breaks_for_jumps(basis: Basis, span: slice, coefficients: np.ndarray, covariance: Covariance) -> np.ndarray | None:
    """More breaks near each jump that rings, or None if there is none.

    They are finer than the readings, which cannot tell where in an interval the jump falls; the band then shows that.
    """
    axis, reach = basis.axes[0], _RINGING + _LEVEL
    if not basis.time or len(basis.axes) > 1 or len(axis.breaks) <= 2 * reach + 1:
        return None
    values = axis.design(axis.breaks) @ coefficients[span]
    windows = sliding_window_view(values, 2 * reach + 1)
    before = np.median(windows[:, :_LEVEL], axis=1)
    jumps = np.median(windows[:, -_LEVEL:], axis=1) - before
    rises = (windows - before[:, None]) * np.sign(jumps)[:, None]
    swings = -rises[:, _LEVEL:reach].min(axis=1)
    is_sudden = rises[:, reach + 1] - rises[:, reach - 1] > _SUDDEN * np.abs(jumps)
    # After a burst the function falls back, so its overshoot is far more than its jump.
    lasts = rises.max(axis=1) < 2 * np.abs(jumps)
    was_level = np.ptp(windows[:, :_LEVEL], axis=1) < 4 * _SWING * np.abs(jumps)
    rings = swings > np.maximum(_SWING * np.abs(jumps), _LEAST_SWING * np.ptp(values))
    middles = reach + np.flatnonzero(is_sudden & lasts & was_level & rings)
    if len(middles):
        deviations = covariance.deviation(basis, span, {"t": axis.breaks[middles - _RINGING]}).ravel()
        middles = middles[swings[middles - reach] > _DEVIATIONS * deviations]
    if not len(middles):
        return None
    intervals = np.unique(middles[:, None] + np.arange(-_RINGING, _RINGING))
    places = intervals[:, None] + np.arange(1, _PIECES) / _PIECES
    return np.union1d(axis.breaks, np.interp(places, np.arange(len(axis.breaks)), axis.breaks))
