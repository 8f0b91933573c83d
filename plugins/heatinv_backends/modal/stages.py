"""The readings' derivatives with respect to unknown loads, as a chain of stages."""

from collections.abc import Mapping

import numpy as np

from heatinv.plugin import Axis, Jacobian, Parameters, Stage
from heatinv_backends.modal.decay import march
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import UNIT, Signal
from heatinv_backends.staging import time_stages, time_window

# A mode that decays by this exponent before the next reading need not be handed on.
_FORGOTTEN = 36.0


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
    stages, inherited = [], np.zeros(0, int)
    for rows in time_stages(parameters, times):
        begin, own = times[rows.start - 1] if rows.start else start, times[rows]
        gap = times[rows.stop] - own[-1] if rows.stop < len(times) else None
        passed = inherited[:0] if gap is None else np.flatnonzero(modes.rates * gap < _FORGOTTEN)
        columns, responses, transitions = [], [], []
        for name, span in parameters.slices.items():
            basis = parameters.bases[name]
            window = time_window(basis.time, begin, own[-1], rows, len(times))
            columns.append(span.start + np.arange(window.start * basis.space.size, window.stop * basis.space.size))
            if name in loads:
                signal = _window_signal(basis.time, window) if basis.time else UNIT
                response, state = _load_response(modes, loads[name], signal, begin, own, rows.start == 0)
            else:
                response = others[name][rows] if name in others else np.zeros((len(own), len(modes.output), basis.size))
                state = np.zeros((len(modes.rates), basis.size))
            responses.append(response)
            transitions.append(state[passed])
        fading = np.exp(-np.outer(own - begin, modes.rates[inherited]))
        responses.append(fading[:, None, :] * modes.output[:, inherited])
        transitions.append((passed[:, None] == inherited) * fading[-1])
        stages.append(Stage(np.concatenate(columns), np.concatenate(responses, axis=2), np.hstack(transitions)))
        inherited = passed
    return Jacobian(stages, parameters.size)


def _window_signal(axis: Axis, window: slice) -> Signal:
    def function(times: np.ndarray) -> np.ndarray:
        indices, values = axis.local(times)
        # Rounding can put a time on the far side of a break, where the next function is still zero.
        columns = np.zeros((len(times), window.stop - window.start + 2))
        np.put_along_axis(columns, indices - window.start + 1, values, axis=1)
        return columns[:, 1:-1]

    return Signal(function, window.stop - window.start, axis.breaks, axis.degree)


def _load_response(
    modes: Modes, shapes: slice, signal: Signal, begin: float, times: np.ndarray, opening: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The readings in one stage and the modes at its end, for each product of a time function and a shape."""
    forcing, initial = modes.forcing[:, shapes], modes.initial[:, shapes] * (opening and signal is UNIT)
    sensors, count = len(modes.output), forcing.shape[1]
    response = np.zeros((len(times), sensors, signal.width, count))
    state = np.zeros((len(modes.rates), signal.width, count)) + initial[:, None, :]
    skip = int(times[0] <= begin)
    if skip:
        response[0] = signal.function(times[:1])[0][:, None] * modes.at_start[:, None, shapes]
    if skip < len(times):
        paths = (modes.output.T[:, :, None] * forcing[:, None, :]).reshape(len(forcing), sensors * count)
        paths = np.vstack([paths, modes.direct[:, shapes].ravel(), modes.direct_rate[:, shapes].ravel()])
        for rows, amplitudes, value, slope in march(modes.rates, signal, begin, times[skip:]):
            seen = np.tensordot(np.concatenate([amplitudes, value[:, None], slope[:, None]], axis=1), paths, (1, 0))
            response[skip:][rows] = seen.reshape(len(seen), signal.width, sensors, count).swapaxes(1, 2)
        fading = np.exp(-np.outer(times[skip:] - begin, modes.rates))
        if initial.any():
            response[skip:, :, 0] += np.einsum("tr,sr,rc->tsc", fading, modes.output, initial, optimize=True)
        state = fading[-1][:, None, None] * state + amplitudes[-1][:, :, None] * forcing[:, None, :]
    return response.reshape(len(times), sensors, -1), state.reshape(len(forcing), signal.width * count)
