"""What of an unknown function the readings determine, and how finely in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from heatinv.analysis.record import Recovered
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters
from heatinv.problem.quantity import KINDS

_PIECES = 12  # along each argument, in which the readings' response is tried
_WORTH_A_WARNING = 0.15  # of the range; the last moments of any record are undetermined
_SATURATED = 0.7  # of a basis's finest oscillation, if that much comes through the smoothing
# An answer turns sharply if this difference of it, per unit of the finest oscillation, exceeds this share of its range.
_SHARP_DIFFERENCE = 6
_SHARP = 1e-3
# An unknown's size is taken where its band is within this many of the usual one, or it is so many bands from rest.
# It is at least so many usual bands, or an unknown that is all but zero would count as undetermined.
_NARROW = 3.0
_CLEAR = 5.0
_LEAST_SIZE = 10.0
_MOST_SAMPLES = 10_000


def saturated(parameters: Parameters, linear: Linearised, coefficients: np.ndarray, name: str, argument: str) -> bool:
    """Whether the basis, and not the noise, limits the detail along `argument`, an unknown's first."""
    basis, span = parameters.bases[name], parameters.slices[name]
    if not basis.penalised or basis.axes[0].argument != argument:
        return False
    axis = basis.axes[0]
    # Exact readings pass every oscillation, which does no harm if the answer has none of the finest.
    values = axis.design(axis.breaks) @ coefficients[span].reshape(axis.size, -1)
    finest = np.abs(np.diff(values, _SHARP_DIFFERENCE, axis=0)).max(axis=1, initial=0) / 2**_SHARP_DIFFERENCE
    if finest.max(initial=0) <= _SHARP * np.ptp(values):
        return False
    if name in linear.resolved:
        # The smoothing may be light near a sharp turn alone.
        sharpest = int(np.argmax(finest)) + axis.degree
        return bool(linear.resolved[name][sharpest : sharpest + _SHARP_DIFFERENCE].mean() > _SATURATED)
    if linear.effective_parameters < _SATURATED * axis.size:
        return False
    oscillation = np.zeros(parameters.size)
    oscillation[span].reshape(axis.size, -1)[:] = (-1.0) ** np.arange(axis.size)[:, None]
    passed = oscillation @ linear.shift(linear.jacobian.apply(oscillation))
    return bool(passed > _SATURATED * oscillation @ oscillation)


def time_resolution(parameters: Parameters, linear: Linearised, name: str) -> float | None:
    """The full width at half height of what the fit makes of a faint, brief pulse in the middle of the record."""
    basis, span = parameters.bases[name], parameters.slices[name]
    if not basis.time or not basis.penalised or not basis.time.degree:
        return None
    sites = basis.time.sites
    pulse = np.zeros(parameters.size)
    pulse[span].reshape(len(sites), -1)[np.argmin(np.abs(sites - sites[[0, -1]].mean()))] = 1
    answer = linear.rough_shift(linear.jacobian.apply(pulse))[span].reshape(len(sites), -1).mean(axis=1)
    heights = basis.time.design(sites) @ answer
    peak = int(np.argmax(heights))
    if heights[peak] <= 0:
        return basis.time.length
    return _half_height(sites[peak:], heights[peak:]) - _half_height(sites[peak::-1], heights[peak::-1])


def _half_height(times: np.ndarray, falling: np.ndarray) -> float:
    below = int(np.argmax(falling < falling[0] / 2))
    pair = [below, below - 1]
    return float(np.interp(falling[0] / 2, falling[pair], times[pair]) if below else times[-1])


def undetermined(parameters: Parameters, linear: Linearised | None, unknown: Recovered) -> dict[str, list[list[float]]]:
    """For each argument, the stretches in which a change as large as the unknown itself would not be noticed.

    Either the band is that wide, or no reading responds and only the smoothing keeps the band narrow.
    """
    basis = parameters.bases[unknown.name]
    known = np.isfinite(unknown.value)
    if not basis.axes or not known.any():
        return {}
    if basis.logarithmic:
        tiny = np.finfo(float).tiny
        half_width = (np.log(np.maximum(unknown.upper, tiny)) - np.log(np.maximum(unknown.lower, tiny))) / 2
        size = 1.0
    else:
        half_width = (unknown.upper - unknown.lower) / 2
        size = _size(unknown, half_width, known)
    blind = dict(_blind(parameters, linear, unknown.name, size)) if linear and basis.penalised else {}
    wide = half_width > size / 2
    stretches = {}
    for number, (argument, line) in enumerate(unknown.axes.items()):
        others = tuple(axis for axis in range(wide.ndim) if axis != number)
        lost = 2 * wide.sum(axis=others) > known.sum(axis=others)
        if argument in blind:
            lost |= (np.interp(line, *blind[argument]) > 0.5) & known.any(axis=others)
        turns = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
        if runs := [line[[first, end - 1]].tolist() for first, end in turns if end - first > 1]:
            stretches[argument] = runs
    return stretches


def _size(unknown: Recovered, half_width: np.ndarray, known: np.ndarray) -> float:
    """How far the unknown departs from rest where the readings determine it."""
    usual = np.percentile(half_width[known][:: known.sum() // _MOST_SAMPLES + 1], 25)
    narrow = half_width <= _NARROW * usual
    is_temperature = KINDS[unknown.quantity].unit == "{T}"
    # The narrowest bands may all lie where the unknown is at rest, as they do beyond its `range`.
    rest = np.median(unknown.value[narrow]) if is_temperature else 0
    firm = unknown.value[narrow | (np.abs(unknown.value - rest) > _CLEAR * half_width)]
    return float(max(np.ptp(firm) if is_temperature else np.abs(firm).max(), _LEAST_SIZE * usual))


def _blind(
    parameters: Parameters, linear: Linearised, name: str, size: float
) -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
    """For each argument, its sites and whether the readings would miss a change of `size` in the piece around each."""
    basis, span = parameters.bases[name], parameters.slices[name]
    for axis in basis.axes:
        piece = np.minimum((axis.sites - axis.breaks[0]) / axis.length * _PIECES, _PIECES - 1).astype(int)
        along_axis = [-1 if other is axis else 1 for other in basis.axes]
        pieces = np.broadcast_to(piece.reshape(along_axis), [other.size for other in basis.axes]).ravel()
        probes = np.zeros((parameters.size, _PIECES))
        probes[np.arange(span.start, span.stop), pieces] = size
        response = linear.jacobian.apply(probes)
        chi_squared = np.einsum("tsp,tsp,ts->p", response, response, linear.reciprocal_noise**2)
        yield axis.argument, (axis.sites, (chi_squared < 1)[piece].astype(float))


def stretch_warnings(unknown: Recovered, stretches: dict[str, Any]) -> Iterator[str]:
    for argument, runs in stretches.items():
        if long := [run for run in runs if np.ptp(run) >= _WORTH_A_WARNING * np.ptp(unknown.axes[argument])]:
            where = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in long)
            yield (
                f"The readings do not determine '{unknown.name}' for {argument} {where}. There it only continues the "
                "rest; do not rely on it, or add readings that respond to it."
            )
