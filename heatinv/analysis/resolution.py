"""What of an unknown function the readings determine, and how finely in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from heatinv.analysis.record import Recovered
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import Estimate
from heatinv.problem.quantity import KINDS

_PIECES = 12  # along each argument, in which the readings' response is tried
_WORTH_A_WARNING = 0.15  # of the range; the last moments of any record are undetermined
_SATURATED = 0.7  # of a basis's finest wave, if that much comes through the smoothing


def saturated(parameters: Parameters, linear: Linearised, estimate: Estimate, name: str, argument: str) -> bool:
    """Whether the basis, and not the noise, limits the detail along `argument`, an unknown's first."""
    basis, span, wave = parameters.bases[name], parameters.slices[name], np.zeros(parameters.size)
    if not basis.penalised or (axis := basis.axes[0]).argument != argument:
        return False
    # Exact readings pass every wave, which does no harm if the answer has none of the finest.
    own = axis.design(axis.breaks) @ estimate.coefficients[span].reshape(axis.size, -1)
    sharp = np.abs(np.diff(own, 6, axis=0)).max(initial=0) / 2**6 > 1e-3 * np.ptp(own)
    if not sharp or estimate.choices.get("effective_parameters", 0) < _SATURATED * axis.size:
        return False
    wave[span].reshape(axis.size, -1)[:] = (-1.0) ** np.arange(axis.size)[:, None]
    return bool(wave @ linear.shift(linear.jacobian.apply(wave)) > _SATURATED * wave @ wave)


def time_resolution(parameters: Parameters, linear: Linearised, name: str) -> float | None:
    """The full width at half height of what the fit makes of the briefest pulse in the middle of the record."""
    basis, span = parameters.bases[name], parameters.slices[name]
    if not basis.time or not basis.penalised or not basis.time.degree:
        return None
    sites, pulse = basis.time.sites, np.zeros(parameters.size)
    pulse[span].reshape(len(sites), -1)[np.argmin(np.abs(sites - sites[[0, -1]].mean()))] = 1
    answer = linear.shift(linear.jacobian.apply(pulse))[span].reshape(len(sites), -1).mean(axis=1)
    heights = basis.time.design(sites) @ answer
    peak = int(np.argmax(heights))
    if heights[peak] <= 0:
        return basis.time.length

    def edge(times: np.ndarray, falling: np.ndarray) -> float:
        below = int(np.argmax(falling < falling[0] / 2))
        pair = [below, below - 1]
        return float(np.interp(falling[0] / 2, falling[pair], times[pair]) if below else times[-1])

    return edge(sites[peak:], heights[peak:]) - edge(sites[peak::-1], heights[peak::-1])


def undetermined(parameters: Parameters, linear: Linearised | None, unknown: Recovered) -> dict[str, list[list[float]]]:
    """For each argument, the stretches in which a change as large as the unknown itself would not be noticed.

    Either the band is that wide, or no reading responds and only the smoothing keeps the band narrow.
    """
    basis, known = parameters.bases[unknown.name], np.isfinite(unknown.value)
    if not basis.axes or not known.any():
        return {}
    if basis.logarithmic:
        half, size = np.log(np.maximum(unknown.upper, 1e-300) / np.maximum(unknown.lower, 1e-300)) / 2, 1.0
    else:
        half = (unknown.upper - unknown.lower) / 2
        usual = np.percentile(half[known][:: known.sum() // 10_000 + 1], 25)
        narrow, is_temperature = half <= 3 * usual, KINDS[unknown.quantity].unit == "{T}"
        # The narrowest bands may all lie where the unknown is at rest, as they do beyond its `range`.
        rest = np.median(unknown.value[narrow]) if is_temperature else 0
        firm = unknown.value[narrow | (np.abs(unknown.value - rest) > 5 * half)]
        size = max(np.ptp(firm) if is_temperature else np.abs(firm).max(), 10 * usual)
    blind = dict(_blind(parameters, linear, unknown.name, size)) if linear and basis.penalised else {}
    wide, stretches = half > size / 2, {}
    for number, (argument, line) in enumerate(unknown.axes.items()):
        others = tuple(axis for axis in range(half.ndim) if axis != number)
        lost = 2 * wide.sum(axis=others) > known.sum(axis=others)
        if argument in blind:
            lost |= (np.interp(line, *blind[argument]) > 0.5) & known.any(axis=others)
        turns = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
        if runs := [line[[first, end - 1]].tolist() for first, end in turns if end - first > 1]:
            stretches[argument] = runs
    return stretches


def _blind(
    parameters: Parameters, linear: Linearised, name: str, size: float
) -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
    """For each argument, its sites and whether the readings would miss a change of `size` in the piece around each."""
    basis, span = parameters.bases[name], parameters.slices[name]
    for axis in basis.axes:
        piece = np.minimum((axis.sites - axis.breaks[0]) / axis.length * _PIECES, _PIECES - 1).astype(int)
        shape = [-1 if other is axis else 1 for other in basis.axes]
        probes = np.zeros((parameters.size, _PIECES))
        pieces = np.broadcast_to(piece.reshape(shape), [other.size for other in basis.axes]).ravel()
        probes[np.arange(span.start, span.stop), pieces] = size
        response = linear.jacobian.apply(probes)
        seen = np.einsum("tsp,tsp,ts->p", response, response, linear.reciprocal_noise**2)
        yield axis.argument, (axis.sites, (seen < 1)[piece].astype(float))


def stretch_warnings(unknown: Recovered, stretches: dict[str, Any]) -> Iterator[str]:
    for argument, runs in stretches.items():
        if long := [run for run in runs if np.ptp(run) >= _WORTH_A_WARNING * np.ptp(unknown.axes[argument])]:
            where = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in long)
            yield (
                f"The readings do not determine '{unknown.name}' for {argument} {where}. There it only continues the "
                "rest; do not rely on it, or add readings that respond to it."
            )
