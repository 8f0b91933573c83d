"""The first-order change of a modal system's readings, exact in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatinv_backends.modal.decay import march
from heatinv_backends.modal.modes import TINY, Modes, rows_at_start
from heatinv_backends.modal.signals import Signal, spans, values_at

# Rates this close are one rate: the error of saying so balances the rounding in dividing by their gap.
_DEGENERATE = 1e-7
# Relative to a rate. A complex step has no cancellation, so it only needs its square to vanish.
_COMPLEX_STEP = 1e-20


class ModesChange(NamedTuple):
    """Derivatives of a Modes' arrays, one for each coefficient along a first axis.

    The change in diag(rates) is a full matrix, the `coupling`.
    """

    coupling: np.ndarray
    output: np.ndarray
    forcing: np.ndarray
    direct: np.ndarray
    direct_rate: np.ndarray
    initial: np.ndarray
    at_start: np.ndarray


def tangent_response(
    modes: Modes, change: ModesChange, signals: Sequence[Signal], start: float, times: np.ndarray
) -> np.ndarray:
    """Times by sensors by coefficients, from  dz' = −rates dz − coupling z + d(forcing) g.

    As in first-order perturbation theory, coupling between different rates only turns the eigenvectors, by
    coupling_ij / (rate_j − rate_i). What is left changes the rates themselves, and the response to that is the
    derivative of each mode by its rate, which a complex step gives to full precision.
    """
    rates = modes.rates
    scales = rates + 1 / max(times[-1] - start, TINY)
    gaps = rates - rates[:, None]
    same = np.abs(gaps) < _DEGENERATE * scales
    turn = np.where(same, 0, change.coupling / np.where(same, 1, gaps))
    through_modes = change.output + modes.output @ turn
    through_rates = modes.output @ np.where(same, change.coupling, 0)
    forcing_change = change.forcing - turn @ modes.forcing
    first_loads = values_at(signals, start)
    state = modes.initial @ first_loads
    state_change = (change.initial - turn @ modes.initial) @ first_loads

    slopes = np.zeros((len(times), len(change.output), len(modes.output)))
    skip = rows_at_start(times, start)
    slopes[:skip] = change.at_start @ first_loads
    later = times[skip:]
    if not len(later):
        return slopes.swapaxes(1, 2)
    complex_rates = rates + 1j * _COMPLEX_STEP * scales
    for number, (signal, columns) in enumerate(zip(signals, spans(signals), strict=True)):
        for rows, unit_responses, value, slope in march(complex_rates, signal, start, later):
            amplitudes = np.einsum("trp,rp->tr", unit_responses, modes.forcing[:, columns])
            changes = np.einsum("trp,jrp->tjr", unit_responses.real, forcing_change[:, :, columns], optimize=True)
            if number == 0:
                # The free decay goes along with the first signal.
                fading = np.exp(-np.outer(later[rows] - start, complex_rates))
                amplitudes += state * fading
                changes += fading.real[:, None, :] * state_change
            paths = [
                (amplitudes.real, through_modes),
                (amplitudes.imag / complex_rates.imag, through_rates),
                (value, change.direct[:, :, columns]),
                (slope, change.direct_rate[:, :, columns]),
            ]
            through_paths = sum(np.tensordot(history, weights, (1, 2)) for history, weights in paths)
            slopes[skip:][rows] += changes @ modes.output.T + through_paths
    return slopes.swapaxes(1, 2)
