"""The readings' derivatives with respect to unknown loads, as a chain of stages."""

from collections.abc import Iterator, Mapping

import numpy as np

from heatinv.plugin import Axis, Jacobian, Parameters, Stage
from heatinv_backends.modal.decay import FORGOTTEN, condensed_march
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal
from heatinv_backends.staging import time_stages, time_window

_FEWEST_NEW = 28  # coefficients in a stage; fewer than usual, as it inherits only a few modes
_BATCH = 16  # stages in one march, at most
_BATCH_READINGS = 4096

# For each stage, an unknown's share of the readings in it and of the modes at its end.
type Pieces = Iterator[tuple[np.ndarray, np.ndarray]]


def staged_jacobian(
    modes: Modes,
    loads: Mapping[str, slice],
    others: Mapping[str, np.ndarray],
    parameters: Parameters,
    start: float,
    times: np.ndarray,
) -> Jacobian:
    """`loads` gives the columns of `modes` that each unknown load's shapes have.

    `others` holds the full derivatives, times by sensors by coefficients, for the other unknowns that matter.
    """
    cuts = time_stages(parameters, times, _FEWEST_NEW)
    edges = np.append(start, times[[rows.stop - 1 for rows in cuts]])
    parts = []
    for name, basis in parameters.bases.items():
        windows = [time_window(basis.time, edges[at], edges[at + 1], rows, len(times)) for at, rows in enumerate(cuts)]
        if name not in loads:
            whole = others[name] if name in others else np.zeros((len(times), len(modes.output), basis.size))
            pieces = _other(whole, cuts, len(modes.rates))
        elif basis.time:
            pieces = _varying(modes, loads[name], basis.time, windows, cuts, edges, times)
        else:
            pieces = _constant(modes, loads[name], cuts, edges, times)
        parts.append((parameters.slices[name].start, basis.space.size, windows, pieces))
    stages, inherited = [], np.zeros(0, int)
    for at, rows in enumerate(cuts):
        gap = times[rows.stop] - edges[at + 1] if rows.stop < len(times) else None
        passed = inherited[:0] if gap is None else np.flatnonzero(modes.rates * gap < FORGOTTEN)
        columns, responses, transitions = [], [], []
        for first, shapes, windows, pieces in parts:
            response, state = next(pieces)
            columns.append(first + np.arange(windows[at].start * shapes, windows[at].stop * shapes))
            responses.append(response)
            transitions.append(state[passed])
        fading = np.exp((edges[at] - times[rows, None]) * modes.rates[inherited])
        responses.append(fading[:, None, :] * modes.output[:, inherited])
        transitions.append((passed[:, None] == inherited) * fading[-1])
        stages.append(Stage(np.concatenate(columns), np.concatenate(responses, 2), np.concatenate(transitions, 1)))
        inherited = passed
    return Jacobian(stages, parameters.size)


def _other(whole: np.ndarray, cuts: list[slice], modes: int) -> Pieces:
    for rows in cuts:
        yield whole[rows], np.zeros((modes, whole.shape[2]))


def _constant(modes: Modes, shapes: slice, cuts: list[slice], edges: np.ndarray, times: np.ndarray) -> Pieces:
    forcing, initial = modes.forcing[:, shapes], modes.initial[:, shapes]
    for rows, begin in zip(cuts, edges, strict=False):
        delays = times[rows] - begin
        exponents = np.outer(delays, modes.rates)
        exponents[exponents == 0] = 1e-100
        rise = -np.expm1(-exponents) / exponents * delays[:, None]
        response = np.einsum("tr,sr,rc->tsc", rise, modes.output, forcing, optimize=True) + modes.direct[:, shapes]
        state = rise[-1][:, None] * forcing
        if rows.start == 0 and initial.any():
            fading = np.exp(-exponents)
            response += np.einsum("tr,sr,rc->tsc", fading, modes.output, initial, optimize=True)
            state += fading[-1][:, None] * initial
        response[delays <= 0] = modes.at_start[:, shapes]
        yield response, state


def _varying(
    modes: Modes,
    shapes: slice,
    axis: Axis,
    windows: list[slice],
    cuts: list[slice],
    edges: np.ndarray,
    times: np.ndarray,
) -> Pieces:
    """For each product of a time function and a shape. Several stages share a march, as its calls are costly."""
    forcing, sensors = modes.forcing[:, shapes], len(modes.output)
    count = forcing.shape[1]
    paths = (modes.output.T[:, :, None] * forcing[:, None, :]).reshape(len(forcing), sensors * count)
    paths = np.vstack([paths, modes.direct[:, shapes].ravel(), modes.direct_rate[:, shapes].ravel()])
    together = int(np.clip(_BATCH_READINGS * len(cuts) // (len(times) * sensors * count), 1, _BATCH))
    for at in range(0, len(cuts), together):
        batch, rests = slice(at, at + together), edges[at + 1 : -1][: together - 1]
        signal, offset = _window_signal(axis, windows[batch], rests), cuts[at].start
        own, lasts = times[offset : cuts[batch][-1].stop], np.array([rows.stop - 1 - offset for rows in cuts[batch]])
        response = np.zeros((len(own), sensors, signal.width, count))
        states = np.zeros((len(lasts), len(modes.rates), signal.width))
        if skip := int(own[0] <= edges[at]):
            response[0] = signal.function(own[:1])[0][:, None] * modes.at_start[:, None, shapes]
        for passage in condensed_march(modes.rates, signal, edges[at], own[skip:], rests) if skip < len(own) else ():
            rows, terms, lasting, following = passage
            seen = np.vstack([paths[:-2][lasting], following.T @ paths]).T @ terms
            response[skip:][rows] = seen.reshape(len(seen), sensors, count, signal.width).swapaxes(2, 3)
            ending = (lasts - skip >= rows.start) & (lasts - skip < rows.stop)
            states[ending] = passage.expand(terms[lasts[ending] - skip - rows.start])[:, :-2]
        for rows, window, state in zip(cuts[batch], windows[batch], states, strict=True):
            width = window.stop - window.start
            yield (
                response[rows.start - offset : rows.stop - offset, :, :width].reshape(
                    rows.stop - rows.start, sensors, -1
                ),
                (state[:, :width, None] * forcing[:, None, :]).reshape(len(forcing), width * count),
            )


def _window_signal(axis: Axis, windows: list[slice], ends: np.ndarray) -> Signal:
    """Up to each of `ends`, and then beyond the last, the time functions of one of the `windows`."""
    firsts, width = (
        np.array([window.start for window in windows]),
        max(window.stop - window.start for window in windows),
    )

    def function(times: np.ndarray) -> np.ndarray:
        indices, values = axis.local(times)
        # Rounding can put a time on the far side of a break, where the next function is still zero.
        columns = np.zeros((len(times), width + 2))
        places = indices - firsts[ends.searchsorted(times), None] + 1
        columns[np.arange(len(times))[:, None], places] = values
        return columns[:, 1:-1]

    return Signal(function, width, axis.breaks, axis.degree)
