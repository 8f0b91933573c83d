"""The single figures that follow from a map, which may be too large to copy."""

from collections.abc import Mapping

import numpy as np

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Derived
from heatinv.camera.flat.team import Team, pieces

# On a plateau the extreme is the luckiest of up to some hundred thousand values, so the truth's may lie this many
# deviations short of it. It may lie fewer beyond it.
_LUCKIEST = 4.5
_BEYOND = 2.5
# The truth may have a cusp between pixels or frames, of this share of what the map falls to its neighbours.
_CUSP = 0.4


def extreme(
    value: np.ndarray, deviation: np.ndarray, axes: Mapping[str, np.ndarray], sign: int, unit: str, team: Team
) -> Derived:
    """The highest value for a `sign` of 1, and the lowest for −1, where the readings determine it best."""

    def surest(own: slice) -> tuple[float, tuple[int, ...]]:
        assured = sign * value[own] - _LUCKIEST * deviation[own]
        assured[np.isnan(assured)] = -np.inf
        first, *others = map(int, np.unravel_index(np.argmax(assured), assured.shape))
        return float(assured[first, *others]), (own.start + first, *others)

    assured, place = max(team.each(pieces(len(value), value[0].size), surest))
    found = sign * float(value[place])
    falls = [0.0]
    for axis, index in enumerate(place):
        line = sign * np.moveaxis(value, axis, -1)[place[:axis] + place[axis + 1 :]]
        if 0 < index < len(line) - 1:
            falls.append(found - float(np.fmax(line[index - 1], line[index + 1])))
    beyond = found + _BEYOND * float(deviation[place]) + _CUSP * float(np.nanmax(falls))
    lower, upper = sorted([sign * assured, sign * beyond])
    at = {argument: float(line[index]) for (argument, line), index in zip(axes.items(), place, strict=True)}
    return Derived(sign * found, lower, upper, unit, at)


def mean_over(
    value: np.ndarray,
    deviation: np.ndarray,
    axes: Mapping[str, np.ndarray],
    window: Mapping[str, tuple[float, float]],
    unit: str,
) -> Derived | None:
    """None if the window reaches beyond the map. Its interval is as if all the errors were alike, and so is wide."""
    spans = []
    weights = []
    for argument, line in axes.items():
        # A pixel stands for its whole width, and a frame for the time to the middle of each step.
        beyond = 0.0 if argument == "t" else (line[1] - line[0]) / 2
        edges = np.concatenate([[line[0] - beyond], (line[1:] + line[:-1]) / 2, [line[-1] + beyond]])
        low, high = window.get(argument, (edges[0], edges[-1]))
        slack = 1e-6 * np.ptp(edges)
        if low < edges[0] - slack or high > edges[-1] + slack:
            return None
        lengths = np.diff(edges.clip(low, high))
        first, last = np.flatnonzero(lengths)[[0, -1]]
        spans.append(slice(first, last + 1))
        weights.append(lengths[first : last + 1] / lengths.sum())

    def mean(values: np.ndarray) -> float:
        rows = []
        for row in values[*spans]:
            for own in reversed(weights[1:]):
                row = row @ own
            rows.append(row)
        return float(weights[0] @ rows)

    middle = mean(value)
    half_width = NORMAL * mean(deviation)
    return None if np.isnan(middle) else Derived(middle, middle - half_width, middle + half_width, unit, {})
