"""The readings' derivatives with respect to unknown loads, as a chain of stages.

In each stage the modes start from rest. What they hold at its end is its state, which decays freely in later stages.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatinv.plugin import Axis, Jacobian, Parameters, Stage
from heatinv_backends.modal.decay import FORGOTTEN, condensed_march, step_edges
from heatinv_backends.modal.modes import Modes, mean_decay, rows_at_start
from heatinv_backends.modal.signals import Signal
from heatinv_backends.staging import time_stages, time_window
from heatinv_jit import LANES, is_worth_compiling

_FEWEST_NEW = 28  # coefficients in a stage; fewer than usual, as it inherits only a few modes
# A mode that decays by this exponent before the next reading is not handed on. That leaves derivatives right to ten
# digits, and each mode that is handed on widens every stage of the fit.
_FADED = 21.0
# Several stages share one march, as its calls are costly. These limits keep its arrays in the cache.
_MOST_IN_A_BATCH = 16
_BATCH_READINGS = 4096
_READINGS_WORTH_COMPILING = 10_000  # from about here the fit's own loops are compiled too, so numba is loaded anyway


class _Record(NamedTuple):
    """The times, cut into stages."""

    times: np.ndarray
    rows: list[slice]  # of each stage
    edges: np.ndarray  # the time at which each stage begins, and that at which the last ends


class _Share(NamedTuple):
    """One unknown's derivatives in one stage."""

    response: np.ndarray  # times by sensors by coefficients
    state: np.ndarray  # the modes at the stage's end, by coefficients


def staged_jacobian(
    modes: Modes,
    loads: Mapping[str, slice],
    others: Mapping[str, np.ndarray],
    parameters: Parameters,
    start: float,
    times: np.ndarray,
) -> Jacobian:
    """`loads` gives the columns of `modes` that each unknown load's spatial basis functions have.

    `others` holds the full derivatives, times by sensors by coefficients, for the other unknowns that matter.
    """
    cuts = time_stages(parameters, times, _FEWEST_NEW)
    edges = np.append(start, times[[rows.stop - 1 for rows in cuts]])
    record = _Record(times, cuts, edges)
    windows: dict[str, list[slice]] = {}
    shares: dict[str, Iterator[_Share]] = {}
    for name, basis in parameters.bases.items():
        windows[name] = [
            time_window(basis.time, edges[at], edges[at + 1], rows, len(times)) for at, rows in enumerate(cuts)
        ]
        if name not in loads:
            whole = others[name] if name in others else np.zeros((len(times), len(modes.output), basis.size))
            shares[name] = _given(modes, whole, record)
        elif basis.time:
            shares[name] = _varying(modes, loads[name], basis.time, windows[name], record)
        else:
            shares[name] = _constant(modes, loads[name], record)

    stages = []
    inherited = np.zeros(0, int)  # the modes in the state that this stage receives
    for at, rows in enumerate(cuts):
        passed = _modes_that_last(modes, record, at)
        columns = []
        responses = []
        transitions = []
        for name, basis in parameters.bases.items():
            share = next(shares[name])
            window = windows[name][at]
            own = np.arange(window.start * basis.space.size, window.stop * basis.space.size)
            columns.append(parameters.slices[name].start + own)
            responses.append(share.response)
            transitions.append(share.state[passed])
        fading = np.exp((edges[at] - times[rows, None]) * modes.rates[inherited])
        responses.append(fading[:, None, :] * modes.output[:, inherited])
        transitions.append(np.where(passed[:, None] == inherited, fading[-1], 0))
        stages.append(Stage(np.concatenate(columns), np.concatenate(responses, 2), np.concatenate(transitions, 1)))
        inherited = passed
    return Jacobian(stages, parameters.size)


def _modes_that_last(modes: Modes, record: _Record, stage: int) -> np.ndarray:
    """From the end of a stage until the next reading."""
    next_row = record.rows[stage].stop
    if next_row == len(record.times):
        return np.zeros(0, int)
    gap = record.times[next_row] - record.edges[stage + 1]
    return np.flatnonzero(modes.rates * gap < _FADED)


def _given(modes: Modes, whole: np.ndarray, record: _Record) -> Iterator[_Share]:
    """For an unknown whose derivatives are complete already, and so need no state."""
    for rows in record.rows:
        yield _Share(whole[rows], np.zeros((len(modes.rates), whole.shape[2])))


def _constant(modes: Modes, columns: slice, record: _Record) -> Iterator[_Share]:
    """For a load that is constant in time: a step response in each stage, and the free decay of an initial state."""
    forcing = modes.forcing[:, columns]
    initial = modes.initial[:, columns]
    for rows, begin in zip(record.rows, record.edges, strict=False):
        delays = record.times[rows] - begin
        exponents = np.outer(delays, modes.rates)
        rise = mean_decay(exponents) * delays[:, None]
        response = np.einsum("tr,sr,rc->tsc", rise, modes.output, forcing, optimize=True) + modes.direct[:, columns]
        state = rise[-1][:, None] * forcing
        if rows.start == 0 and initial.any():
            fading = np.exp(-exponents)
            response += np.einsum("tr,sr,rc->tsc", fading, modes.output, initial, optimize=True)
            state += fading[-1][:, None] * initial
        response[delays <= 0] = modes.at_start[:, columns]
        yield _Share(response, state)


def _varying(modes: Modes, columns: slice, axis: Axis, windows: list[slice], record: _Record) -> Iterator[_Share]:
    """For each product of a time function and a spatial basis function."""
    forcing = modes.forcing[:, columns]
    sensors = len(modes.output)
    in_space = forcing.shape[1]
    # From each mode, the load's value and its slope, to each pair of a sensor and a spatial basis function.
    through_modes = (modes.output.T[:, :, None] * forcing[:, None, :]).reshape(len(forcing), sensors * in_space)
    paths = np.vstack([through_modes, modes.direct[:, columns].ravel(), modes.direct_rate[:, columns].ravel()])
    march = _compiled_marches if _suits_compiled(modes, axis, record) else _batched_marches
    marched = march(modes.rates, paths, modes.at_start[:, columns], axis, windows, record)
    for rows, window, (response, state) in zip(record.rows, windows, marched, strict=True):
        in_time = window.stop - window.start
        response = response.reshape(rows.stop - rows.start, sensors, -1)
        loaded = (state[:, :, None] * forcing[:, None, :]).reshape(len(forcing), in_time * in_space)
        if rows.start == 0 and modes.initial[:, columns].any():
            # A steady start follows the load's first value.
            first_values = axis.design(record.edges[:1]).toarray()[:, window]
            initial = np.kron(first_values, modes.initial[:, columns])
            delays = record.times[rows] - record.edges[0]
            fading = np.exp(-np.outer(delays, modes.rates))
            response = response + (delays > 0)[:, None, None] * ((fading[:, None] * modes.output) @ initial)
            loaded += fading[-1][:, None] * initial
        yield _Share(response, loaded)


def _suits_compiled(modes: Modes, axis: Axis, record: _Record) -> bool:
    has_steps = record.edges[-1] > record.edges[0]
    is_within_axis = axis.breaks[0] <= record.edges[0] and record.edges[-1] <= axis.breaks[-1]
    is_possible = has_steps and is_within_axis and axis.degree < LANES and np.isrealobj(modes.rates)
    return is_possible and is_worth_compiling(len(record.times), _READINGS_WORTH_COMPILING)


def _compiled_marches(
    rates: np.ndarray, paths: np.ndarray, at_start: np.ndarray, axis: Axis, windows: list[slice], record: _Record
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same as `_batched_marches`."""
    from heatinv_backends.modal.compiled import spline_responses

    skip = rows_at_start(record.times, record.edges[0])
    grid = step_edges(axis.breaks, record.edges[0], record.times[skip:])
    marched = spline_responses(rates, paths, axis, windows, grid, record.times, record.rows, FORGOTTEN)
    for rows, window, (response, state) in zip(record.rows, windows, marched, strict=True):
        response = response.reshape(len(response), *at_start.shape, -1).swapaxes(2, 3)
        if skip and rows.start == 0:
            response[0] = axis.design(record.times[:1]).toarray()[0, window, None] * at_start[:, None, :]
        yield response, state


def _batched_marches(
    rates: np.ndarray, paths: np.ndarray, at_start: np.ndarray, axis: Axis, windows: list[slice], record: _Record
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each stage's part of what `_march_batch` returns."""
    fitting = _BATCH_READINGS * len(record.rows) // (len(record.times) * at_start.size)
    together = int(np.clip(fitting, 1, _MOST_IN_A_BATCH))
    for first in range(0, len(record.rows), together):
        batch = slice(first, first + together)
        offset = record.rows[first].start
        own = _Record(
            times=record.times[offset : record.rows[batch][-1].stop],
            rows=[slice(rows.start - offset, rows.stop - offset) for rows in record.rows[batch]],
            edges=record.edges[first : first + together + 1],
        )
        signal = _window_signal(axis, windows[batch], own.edges[1:-1])
        responses, states = _march_batch(rates, paths, at_start, signal, own)
        for rows, window, state in zip(own.rows, windows[batch], states, strict=True):
            in_time = window.stop - window.start
            yield responses[rows, :, :in_time], state[:, :in_time]


def _march_batch(
    rates: np.ndarray, paths: np.ndarray, at_start: np.ndarray, signal: Signal, record: _Record
) -> tuple[np.ndarray, np.ndarray]:
    """Some stages in one march.

    Returns the responses, as times by sensors by time functions by spatial basis functions, and each stage's last
    state under a unit forcing, as stages by modes by time functions.
    """
    sensors, in_space = at_start.shape
    responses = np.zeros((len(record.times), sensors, signal.width, in_space))
    states = np.zeros((len(record.rows), len(rates), signal.width))
    skip = rows_at_start(record.times, record.edges[0])
    if skip:
        responses[0] = signal.function(record.times[:1])[0][:, None] * at_start[:, None, :]
    if skip == len(record.times):
        return responses, states
    last_rows = np.array([rows.stop - 1 - skip for rows in record.rows])
    for passage in condensed_march(rates, signal, record.edges[0], record.times[skip:], rests=record.edges[1:-1]):
        rows, terms, slow, from_derivatives = passage
        seen = np.vstack([paths[:-2][slow], from_derivatives.T @ paths]).T @ terms
        responses[skip:][rows] = seen.reshape(len(seen), sensors, in_space, signal.width).swapaxes(2, 3)
        ending = (last_rows >= rows.start) & (last_rows < rows.stop)
        states[ending] = passage.expand(terms[last_rows[ending] - rows.start])[:, :-2]
    return responses, states


def _window_signal(axis: Axis, windows: list[slice], ends: np.ndarray) -> Signal:
    """Up to each of `ends`, and then beyond the last, the time functions of one of the `windows`."""
    firsts = np.array([window.start for window in windows])
    width = max(window.stop - window.start for window in windows)

    def function(times: np.ndarray) -> np.ndarray:
        indices, values = axis.local(times)
        # Rounding can put a time on the far side of a break. The function that begins there is still zero, and
        # goes into a spare column at either end.
        columns = np.zeros((len(times), width + 2))
        places = indices - firsts[ends.searchsorted(times), None] + 1
        columns[np.arange(len(times))[:, None], places] = values
        return columns[:, 1:-1]

    return Signal(function, width, axis.breaks, axis.degree)
