"""The greatest value of a function, with an interval for that of the truth."""

from typing import NamedTuple

import numpy as np

from heatinv.analysis.bands import NORMAL

_TAILS = (0.025, 0.975)
# On a plateau the greatest value is the luckiest of many, so the limits lie this many of its deviations away.
_PLATEAU_DEVIATIONS = 2.5
# A smoothed peak may have lost a cusp. The truth's is taken to rise above the posterior's by up to this share of what
# the estimate falls over the distance at which its errors are still alike.
_CUSP = 0.4
# A faint cusp is smoothed as if it were none, and loses this larger share, but no more than so many deviations.
_FAINT_CUSP = 1.5
_FAINT_DEVIATIONS = 1.5
_ALIKE = 0.5  # correlation


class Peak(NamedTuple):
    value: float
    lower: float
    upper: float
    place: tuple[int, ...]  # indices on the grid
    first: tuple[int, ...]  # the least and the greatest indices at which the truth's may lie
    last: tuple[int, ...]


def peak_of(values: np.ndarray, draws: np.ndarray, known: np.ndarray, of_noise: np.ndarray | None = None) -> Peak:
    """Among the `known` points of a grid. `draws` has the shape of `values`, and one more axis.

    `of_noise` are draws without the lasting errors of inputs or of a calibration, which would pass for poor resolution.
    """
    place = tuple(map(int, np.unravel_index(np.argmax(np.where(known, values, -np.inf)), values.shape)))
    value = float(values[place])
    candidates = draws[known]
    highest = candidates.max(axis=0)
    peaks = np.flatnonzero(known)[np.flatnonzero(candidates == highest) // len(highest)]
    low, high = np.quantile(highest, _TAILS)
    deviation = float(draws[place].std())
    reaches = _reaches(draws if of_noise is None else of_noise, place)
    fall = _fall(values, reaches, place)
    is_distinct = fall > deviation
    lower = min(low, value - (NORMAL if is_distinct else _PLATEAU_DEVIATIONS) * deviation)
    hidden_cusp = max(_CUSP * fall, min(_FAINT_CUSP * fall, _FAINT_DEVIATIONS * deviation))
    upper = max(high, value + _PLATEAU_DEVIATIONS * deviation) + hidden_cusp
    return Peak(value, float(lower), float(upper), place, *_whereabouts(values.shape, peaks, place, reaches))


def _whereabouts(
    shape: tuple[int, ...], peaks: np.ndarray, place: tuple[int, ...], reaches: list[tuple[int, int]]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where the draws have their `peaks`, which are flat indices, and at least the local resolution around `place`."""
    places = np.column_stack(np.unravel_index(peaks, shape))
    first, last = np.quantile(places, _TAILS, axis=0).astype(int)
    reach = np.max(reaches, axis=1)
    first = np.maximum(np.minimum(first, place - reach), 0)
    last = np.minimum(np.maximum(last, place + reach), np.array(shape) - 1)
    return tuple(first.tolist()), tuple(last.tolist())


def _lines(array: np.ndarray, place: tuple[int, ...]) -> list[np.ndarray]:
    """Through a point, along each axis of the grid."""
    return [np.moveaxis(array, axis, len(place) - 1)[place[:axis] + place[axis + 1 :]] for axis in range(len(place))]


def _reaches(draws: np.ndarray, place: tuple[int, ...]) -> list[tuple[int, int]]:
    """For each axis, the points before and after `place` over which the errors stay alike: the local resolution."""
    reaches = []
    for line, index in zip(_lines(draws, place), place, strict=True):
        sides = []
        for side in (line[index::-1], line[index:]):
            # Most resolutions are short, so look at ever more points.
            count = 16
            while (reach := _alike(side[:count])) == count:
                count *= 8
            sides.append(min(reach, len(side) - 1))
        reaches.append((sides[0], sides[1]))
    return reaches


def _alike(side: np.ndarray) -> int:
    errors = side - side.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(errors, axis=1)
    return int(np.count_nonzero(np.logical_and.accumulate(errors @ errors[0] > _ALIKE * sizes * sizes[0])))


def _fall(values: np.ndarray, reaches: list[tuple[int, int]], place: tuple[int, ...]) -> float:
    """Of the estimate over the local resolution. On the gentler side, since the steeper one may be a jump."""
    falls = [
        line[index] - np.fmax(line[index - before], line[index + after])
        for line, index, (before, after) in zip(_lines(values, place), place, reaches, strict=True)
    ]
    return float(np.nanmax([0, *falls]))
