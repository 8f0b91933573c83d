"""The loops over time, compiled. Each serves many wavenumbers that have the same modes, one in each column.

The state is x = (z, q): the modes and the flux. Over a step of the kind k,

    z ← decay[k] z + gain[k] q + w_z,      q ← q + w_q,      reading = output · x + noise of variance one,

where w has the covariance disturbance[k]. That is what a flux does which wanders at random between the frames.
"""

from typing import Annotated

import numpy as np
from numba import types

from heatinv_jit.kernels import Block, Floats, Integers, Matrix, kernel

Flags = Annotated[np.ndarray, types.boolean[::1]]
Singles = Annotated[np.ndarray, types.float32[:, ::1]]

_BLOCK = 64  # columns whose states stay in the fastest cache


@kernel
def kalman_gains(
    decay: Matrix,
    gain: Matrix,
    disturbance: Block,
    output: Floats,
    kinds: Integers,
    observed: Flags,
    first_variance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each instant, Kalman's gain and the reciprocal variance of the innovation. Both are zero without a frame."""
    size = len(output)
    flux = size - 1
    gains = np.zeros((len(kinds), size))
    precisions = np.zeros(len(kinds))
    covariance = np.zeros((size, size))
    covariance[flux, flux] = first_variance
    with_reading = np.zeros(size)
    for instant in range(len(kinds)):
        kind = kinds[instant]
        if instant:
            for i in range(flux):
                for j in range(size):
                    covariance[i, j] = decay[kind, i] * covariance[i, j] + gain[kind, i] * covariance[flux, j]
            for i in range(size):
                with_flux = covariance[i, flux]
                for j in range(flux):
                    covariance[i, j] = decay[kind, j] * covariance[i, j] + gain[kind, j] * with_flux
                for j in range(size):
                    covariance[i, j] += disturbance[kind, i, j]
        if not observed[instant]:
            continue
        variance = 1.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += covariance[i, j] * output[j]
            with_reading[i] = total
            variance += total * output[i]
        precisions[instant] = 1 / variance
        for i in range(size):
            gains[instant, i] = with_reading[i] / variance
            for j in range(size):
                covariance[i, j] -= gains[instant, i] * with_reading[j]
    return gains, precisions


@kernel
def smooth(
    decay: Matrix,
    gain: Matrix,
    disturbance: Block,
    output: Floats,
    kinds: Integers,
    gains: Matrix,
    precisions: Floats,
    first_variance: float,
    readings: Singles,
    fluxes: Singles,
) -> float:
    """The disturbance smoother of Durbin and Koopman. It fills `fluxes`, and leaves the residuals in `readings`.

    Returns the sum of the squared innovations over their variances.
    """
    instants, columns = readings.shape
    flux = len(output) - 1
    squares = np.zeros(_BLOCK)
    for first in range(0, columns, _BLOCK):
        width = min(_BLOCK, columns - first)
        kept = np.empty((instants, width))  # the weighted innovations, and then the flux's increments
        row = np.empty(width)
        state = np.zeros((flux + 1, width))
        for instant in range(instants):
            kind = kinds[instant]
            for c in range(width):
                row[c] = readings[instant, first + c] - output[flux] * state[flux, c]
            for i in range(flux):
                a, g, o = decay[kind, i], gain[kind, i], output[i]
                for c in range(width):
                    state[i, c] = a * state[i, c] + g * state[flux, c]
                    row[c] -= o * state[i, c]
            for i in range(flux + 1):
                k = gains[instant, i]
                for c in range(width):
                    state[i, c] += k * row[c]
            for c in range(width):
                kept[instant, c] = precisions[instant] * row[c]
                squares[c] += kept[instant, c] * row[c]

        adjoint = np.zeros((flux + 1, width))
        increment = np.empty(width)
        for instant in range(instants - 1, -1, -1):
            kind = kinds[instant]
            for c in range(width):
                row[c] = kept[instant, c]
            for i in range(flux + 1):
                k = gains[instant, i]
                for c in range(width):
                    row[c] -= k * adjoint[i, c]
            d = disturbance[kind, flux, flux] if instant else first_variance
            for c in range(width):
                readings[instant, first + c] = row[c]
                adjoint[flux, c] += output[flux] * row[c]
                increment[c] = d * adjoint[flux, c]
            for i in range(flux):
                a, g, o, d = decay[kind, i], gain[kind, i], output[i], disturbance[kind, flux, i]
                for c in range(width):
                    own = adjoint[i, c] + o * row[c]
                    increment[c] += d * own
                    adjoint[flux, c] += g * own
                    adjoint[i, c] = a * own
            for c in range(width):
                kept[instant, c] = increment[c]

        row[:] = 0
        for instant in range(instants):
            for c in range(width):
                row[c] += kept[instant, c]
                fluxes[instant, first + c] = row[c]
    return float(squares.sum())


@kernel
def add_response(
    decay: Matrix,
    gain: Matrix,
    ramp: Matrix,
    output: Floats,
    kinds: Integers,
    fluxes: Singles,
    factor: float,
    readings: Singles,
) -> None:
    """Add `factor` times the readings under fluxes that are linear between instants. `ramp` answers their rise."""
    instants, columns = readings.shape
    modes = len(output) - 1
    for first in range(0, columns, _BLOCK):
        width = min(_BLOCK, columns - first)
        state = np.zeros((modes, width))
        before = np.zeros(width)
        now = np.empty(width)
        row = np.empty(width)
        for instant in range(instants):
            kind = kinds[instant]
            for c in range(width):
                now[c] = fluxes[instant, first + c]
                row[c] = output[modes] * now[c]
            for i in range(modes):
                a, r, o = decay[kind, i], ramp[kind, i], output[i]
                g = gain[kind, i] - r
                for c in range(width):
                    state[i, c] = a * state[i, c] + g * before[c] + r * now[c]
                    row[c] += o * state[i, c]
            for c in range(width):
                before[c] = now[c]
                readings[instant, first + c] += factor * row[c]
