"""Takes the noise out of a flux, and only where and when the flux has no detail that stands above it.

The flux is held as wavelet coefficients in time, rows and columns. Each is taken as Gaussian, with a variance S that
its neighbours show. With noise of variance N, its estimate is then S / (S + N) times it, to within S N / (S + N).
"""

import math
from collections.abc import Iterator
from functools import cache, reduce
from itertools import groupby, product

import numpy as np
from scipy.special import chdtri

from heatinv.camera.flat.noise import Transfer
from heatinv.camera.flat.team import Team
from heatinv.camera.flat.wavelets import Wavelets

_NEIGHBOURS = 20  # at least; fewer tell a variance poorly, and more blur where it rises
_WIDEST = 9  # of them along one axis
_FALSE_ALARMS = 2e-3  # the share of places at which noise alone passes for detail
_SIGNIFICANT = 2.0  # standard errors, by which a whole band must exceed the noise to have a faint signal all over
# Where a band has detail, the next finer one may hide some under its noise. It is taken to have this share of the
# variance for each octave, as at a kink; but no more than this share of the noise, or it would have shown.
_DECAY = 1 / 8
_HIDDEN = 0.5
_GROWTH = 1.0  # of the variance from a band to the next finer one, at most
_UNMISTAKABLE = 10.0  # S / N, which noise does not reach even if its neighbours are alike

type Band = tuple[int, ...]  # its number along each axis


def shrink(
    coefficients: np.ndarray,
    wavelets: tuple[Wavelets, ...],
    noise: Transfer,
    signal: np.ndarray,
    variances: np.ndarray | None,
    team: Team,
) -> None:
    """Shrink the coefficients in place, and fill `variances` with their errors'. `signal` is room to work in."""

    def place(band: Band) -> tuple[slice, ...]:
        return tuple(axis.bands[number] for axis, number in zip(wavelets, band, strict=True))

    def of_band(table: np.ndarray, band: Band) -> np.ndarray:
        return table[wavelets[0].bands[band[0]], band[1], band[2], None, None]

    def coarser_signals(band: Band) -> Iterator[tuple[np.ndarray, float]]:
        """Those of the next coarser band along each axis, at this band's places, and the octaves between the two."""
        for axis in np.flatnonzero(band):
            own = wavelets[axis].bands[band[axis]]
            count = own.stop - own.start
            coarser = signal[place((*band[:axis], band[axis] - 1, *band[axis + 1 :]))]
            nearest = ((np.arange(count) + 0.5) * coarser.shape[axis] / count).astype(int)
            yield coarser.take(nearest, axis), math.log2(own.stop / own.start)

    def estimate(band: Band) -> None:
        own = coefficients[place(band)]
        level = of_band(noise.variance, band)
        ratio = _signal_to_noise(own * own / level)
        coarser = list(coarser_signals(band))
        if coarser:
            # Detail seldom outgrows that of the coarser bands. What seems to is noise, unless it is unmistakable.
            likely = reduce(np.maximum, (signals for signals, _ in coarser)) * (_GROWTH / level)
            np.minimum(ratio, likely, out=ratio, where=ratio < _UNMISTAKABLE)
        np.multiply(ratio, level, out=signal[place(band)])
        ratio /= ratio + 1
        own *= ratio
        if variances is None:
            return
        unresolved = level / of_band(noise.passed, band)
        hidden = reduce(np.minimum, (_DECAY**octaves * signals for signals, octaves in coarser), _HIDDEN * unresolved)
        np.maximum(ratio * unresolved, hidden, out=variances[place(band)])

    bands = list(product(*(range(len(axis.bands)) for axis in wavelets)))
    bands.sort(key=lambda band: (sum(band), -coefficients[place(band)].size))
    for _, equally_fine in groupby(bands, sum):
        team.each(list(equally_fine), estimate)


def _signal_to_noise(squares: np.ndarray) -> np.ndarray:
    """S / N for each coefficient of a band, from their squares over N."""
    widths, threshold = _neighbourhood(squares.shape)
    energy = squares
    for axis, width in enumerate(widths):
        energy = _running_sum(energy, axis, width)
    energy = energy / math.prod(widths)
    is_quiet = energy < threshold
    count = np.count_nonzero(is_quiet)
    faint = float(np.vdot(squares, is_quiet)) / count - 1 - _SIGNIFICANT * math.sqrt(2 / count) if count else 0.0
    # This rises from nothing at the threshold, and is near the likeliest value, energy − 1, from twice that on.
    np.maximum(energy, threshold, out=energy)
    energy -= threshold**2 / energy
    return np.maximum(energy, max(faint, 0.0), out=energy)


@cache
def _neighbourhood(shape: tuple[int, ...]) -> tuple[tuple[int, ...], float]:
    """Its width along each axis, and the mean square in it that noise alone rarely reaches."""
    for width in range(3, _WIDEST + 1, 2):
        widths = tuple(min(width, count) for count in shape)
        if math.prod(widths) >= _NEIGHBOURS:
            break
    return widths, float(chdtri(math.prod(widths), _FALSE_ALARMS)) / math.prod(widths)


def _running_sum(values: np.ndarray, axis: int, width: int) -> np.ndarray:
    """Over `width` neighbours. Near an end, they are the first or the last so many."""
    if width == 1:
        return values
    along = np.moveaxis(values, axis, 0)
    count = len(along) - width + 1
    total = np.empty_like(values)
    sums = np.moveaxis(total, axis, 0)
    inner = sums[width // 2 : width // 2 + count]
    np.add(along[:count], along[1 : count + 1], out=inner)
    for shift in range(2, width):
        inner += along[shift : shift + count]
    sums[: width // 2] = inner[0]
    sums[width // 2 + count :] = inner[-1]
    return total
