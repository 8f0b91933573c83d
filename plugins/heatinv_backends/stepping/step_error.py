"""Which steps to cut, once halving them all has shown that the readings' error is too large."""

import numpy as np

from heatinv.plugin import Ranks
from heatinv_backends.stepping.clock import divided
from heatinv_backends.stepping.march import History

_STRAIGHT = 1e-12  # of the largest bend; a smaller one is rounding
_TINY = 1e-100
# One round trusts the estimate only so far: it cuts the error, and any one step, by at most these factors.
_MOST_GAIN = 200
_MOST_PIECES = 16
# The levels that are tried for the error of one piece, as shares of the worst step's.
_LEVELS = 0.7 ** np.arange(1, 200)


def error_shares(edges: np.ndarray, fine: History, times: np.ndarray, in_flux: bool, ranks: Ranks) -> np.ndarray:
    """About how much each step between `edges` adds to the error in the next reading, which is at one of `times`.

    A step's own error goes as the bend of the temperature within it, which the history `fine` on half steps shows.
    """
    halves = fine.at(divided(edges, 2))
    first = halves[:-1:2]
    middle = halves[1::2]
    last = halves[2::2]
    own_bends = np.abs(first - 2 * middle + last).max(axis=1, initial=0)
    own_rises = np.abs(last - first).max(axis=1, initial=0)
    bends, rises = np.max(ranks.gather([own_bends, own_rises]), axis=0)
    bends = np.maximum(bends, _STRAIGHT * bends.max() + _TINY)
    lengths = np.diff(edges)
    waits = times[np.searchsorted(times, edges[1:])] - edges[1:]
    # An error fades on the time scale of what caused it, T' / T'', so that of a sudden change is soon gone.
    time_scales = lengths * np.maximum(rises / (4 * bends), 1)
    shares = bends * lengths / (time_scales + waits)
    # A flux feels the last few steps most.
    return shares / (lengths + waits) if in_flux else shares


def pieces_for(shares: np.ndarray, gain: float) -> np.ndarray:
    """How to cut each step so that  Σ share / pieces² ≤ Σ share / gain.

    That takes the fewest steps when the pieces go as the cube root of the shares.
    """
    target = shares.sum() / min(gain, _MOST_GAIN)
    for level in shares.max() * _LEVELS:
        pieces = np.clip(np.ceil((shares / level) ** (1 / 3)), 1, _MOST_PIECES)
        if (shares / pieces**2).sum() <= target:
            break
    return pieces
