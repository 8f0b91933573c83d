"""Takes the noise out of a flux, and only where and when the flux has no detail that stands above it.

The flux is held as wavelet coefficients in time, rows and columns. Each is taken as Gaussian, with a variance S that
its neighbours show. With noise of variance N, its estimate is then S / (S + N) times it, to within S N / (S + N).
"""

import math
from collections import defaultdict
from functools import cache
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from heatinv.camera.flat import stencils
from heatinv.camera.flat.noise import Transfer
from heatinv.camera.flat.team import Team, pieces
from heatinv.camera.flat.wavelets import Wavelets

_NEIGHBOURS = 20  # at least; fewer tell a variance poorly, and more blur where it rises
_WIDEST = 9  # of them along one axis
_FALSE_ALARMS = 2e-3  # the share of places at which noise alone passes for detail
_SIGNIFICANT = 2.0  # standard errors, by which a whole band must exceed the noise to have a faint signal all over
# Where a band has detail, the next finer one may hide some under its noise. It is taken to have this share of the
# variance for each octave, as at a kink; but no more than this share of the noise, or it would have shown.
_DECAY = 1 / 8
_HIDDEN = 0.5
_UNMISTAKABLE = 10.0  # S / N, which noise does not reach even if its neighbours are alike

type Band = tuple[int, ...]  # its number along each axis


class _Slab(NamedTuple):
    """Some instants of a band: one piece of work."""

    band: Band
    first: int
    last: int


def shrink(
    coefficients: np.ndarray,
    wavelets: tuple[Wavelets, ...],
    noise: Transfer,
    signals: np.ndarray,
    variances: np.ndarray | None,
    team: Team,
) -> None:
    """Shrink the coefficients in place, and fill `variances` with their errors'. `signals` is room to work in."""
    bands = sorted(product(*(range(len(axis.bands)) for axis in wavelets)), key=sum)
    rules = {band: _rule(band, wavelets, noise) for band in bands}
    slabs = [slab for band in bands for slab in _slabs(band, rules[band].band)]

    def find_energies(slab: _Slab) -> np.ndarray:
        rule = rules[slab.band]
        widths = np.array(_neighbourhood(_shape(rule.band))[0])
        of_columns = stencils.local_energies(
            coefficients, rule.noise, rule.band, slab.first, slab.last, widths, rule.threshold, signals
        )
        return np.sum(of_columns, axis=1)

    quiet: dict[Band, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for slab, sums in zip(slabs, team.each(slabs, find_energies), strict=True):
        quiet[slab.band] += sums
    wanted = np.zeros((0, 0, 0), np.float32) if variances is None else variances

    def estimate(slab: _Slab) -> None:
        rule = rules[slab.band]._replace(faint=_faint_signal(*quiet[slab.band]))
        stencils.shrink_band(coefficients, rule, slab.first, slab.last, signals, wanted)

    for _, equally_fine in groupby(slabs, lambda slab: sum(slab.band)):
        team.each(list(equally_fine), estimate)


def _rule(band: Band, wavelets: tuple[Wavelets, ...], noise: Transfer) -> stencils.Rule:
    """As if the band had no faint signal."""
    box = np.zeros((3, 2), np.int64)
    coarser = np.zeros((3, 2), np.int64)
    decays = np.zeros(3, np.float32)
    for axis, number in enumerate(band):
        own = wavelets[axis].bands[number]
        box[axis] = own.start, own.stop
        if number:
            coarser[axis] = wavelets[axis].bands[number - 1].start, own.start
            decays[axis] = _DECAY ** math.log2(own.stop / own.start)
    return stencils.Rule(
        band=box,
        coarser=coarser,
        decays=decays,
        noise=noise.variance[:, band[1], band[2]].copy(),
        passed=noise.passed[:, band[1], band[2]].copy(),
        threshold=_neighbourhood(_shape(box))[1],
        faint=0.0,
        unmistakable=_UNMISTAKABLE,
        most_hidden=_HIDDEN,
    )


def _shape(box: np.ndarray) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in box.tolist())


def _slabs(band: Band, box: np.ndarray) -> list[_Slab]:
    instants, rows, columns = _shape(box)
    start = int(box[0, 0])
    return [_Slab(band, start + own.start, start + own.stop) for own in pieces(instants, rows * columns)]


def _faint_signal(count: float, squares: float) -> float:
    """S / N all over a band, from those of its coefficients that show no detail: the sum of their squares over N."""
    if not count:
        return 0.0
    return max(float(squares / count) - 1 - _SIGNIFICANT * math.sqrt(2 / count), 0.0)


@cache
def _neighbourhood(shape: tuple[int, ...]) -> tuple[tuple[int, ...], float]:
    """Its width along each axis, and the mean square in it that noise alone rarely reaches."""
    for width in range(3, _WIDEST + 1, 2):
        widths = tuple(min(width, count) for count in shape)
        if math.prod(widths) >= _NEIGHBOURS:
            break
    return widths, float(chdtri(math.prod(widths), _FALSE_ALARMS)) / math.prod(widths)
