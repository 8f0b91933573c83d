"""The first-order change of a modal system's readings, exact in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatinv_backends.modal.decay import march
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal, spans, values_at

# Rates this close are one rate: the error of saying so balances the rounding in dividing by their gap.
_DEGENERATE = 1e-7


class ModesChange(NamedTuple):
    """Derivatives of a Modes' arrays, one for each coefficient along a first axis. The rates' is a full matrix."""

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
    """Times by sensors by coefficients.

    Coupling between different rates only turns the modes. What is left changes the rates themselves, and the
    response to that is the derivative of each mode by its rate, which a complex step gives to full precision.
    """
    rates = modes.rates
    scales = rates + 1 / max(times[-1] - start, 1e-100)
    gaps = rates - rates[:, None]
    same = np.abs(gaps) < _DEGENERATE * scales
    turn = np.where(same, 0, change.coupling / np.where(same, 1, gaps))
    through_modes = change.output + modes.output @ turn
    through_rates = modes.output @ np.where(same, change.coupling, 0)
    forcing = change.forcing - turn @ modes.forcing
    first = values_at(signals, start)
    state, state_change = modes.initial @ first, (change.initial - turn @ modes.initial) @ first

    slopes = np.zeros((len(times), len(change.output), len(modes.output)))
    skip = int(times[0] <= start)
    slopes[:skip] = change.at_start @ first
    stepped = rates + 1e-20j * scales
    for number, (signal, columns) in enumerate(zip(signals, spans(signals), strict=True) if skip < len(times) else ()):
        for rows, unit, value, slope in march(stepped, signal, start, times[skip:]):
            amplitudes = np.einsum("trp,rp->tr", unit, modes.forcing[:, columns])
            driven = np.einsum("trp,jrp->tjr", unit.real, forcing[:, :, columns], optimize=True)
            if number == 0:
                fading = np.exp(-np.outer(times[skip:][rows] - start, stepped))
                amplitudes += state * fading
                driven += fading.real[:, None, :] * state_change
            paths = [
                (amplitudes.real, through_modes),
                (amplitudes.imag / stepped.imag, through_rates),
                (value, change.direct[:, :, columns]),
                (slope, change.direct_rate[:, :, columns]),
            ]
            slopes[skip:][rows] += driven @ modes.output.T + sum(np.tensordot(a, b, (1, 2)) for a, b in paths)
    return slopes.swapaxes(1, 2)
