"""The loops of `decay`'s equations for a long record and real rates. Importing this module loads numba."""

from typing import NamedTuple

import numpy as np

from heatinv_jit import LANES
from heatinv_jit.kernels import Block, Floats, GivenFloats, Integers, Matrix, kernel, subroutine
from heatinv_jit.lanes import add_scaled, load, padded, scaled, store, zeros

# The moments' recurrence is stable upward above this exponent, and downward below it.
_UPWARD_ABOVE = 2.0
# Downward it starts from a power that is high enough for the first error to die out: this, plus so much for each unit
# of the exponent.
_LEAST_START = 14
_START_PER_EXPONENT = 7
_RECIPROCALS = 1 / np.maximum(np.arange(32), 1)


class Pieces(NamedTuple):
    """Some signals as polynomials in s, which runs from 0 to 1 between two `edges`."""

    edges: Floats
    powers: Block  # pieces by powers of s by signals


@subroutine
def _weights(rates: Floats, count: int, edges: Floats, step: int, decay: Floats, moments: Matrix) -> None:
    """For the first `count` modes: exp(−x), and length × ∫ exp(−x (1 − s)) s^j ds for each power j.

    Those of the step before are left in place if it was as long.
    """
    length = edges[step + 1] - edges[step]
    if step and length == edges[step] - edges[step - 1]:
        return
    orders = moments.shape[1]
    for mode in range(count):
        exponent = rates[mode] * length
        decay[mode] = np.exp(-exponent)
        if exponent < _UPWARD_ABOVE:
            start = _LEAST_START + int(_START_PER_EXPONENT * max(exponent, 0.0))
            moment = 1 / (start + 1 + exponent)
            for power in range(start, 0, -1):
                moment = _RECIPROCALS[power] - exponent * _RECIPROCALS[power] * moment
                if power <= orders:
                    moments[mode, power - 1] = length * moment
        else:
            inverse = 1 / exponent
            moment = (1 - decay[mode]) * inverse
            for power in range(orders):
                moments[mode, power] = length * moment
                moment = (1 - (power + 1) * moment) * inverse


@subroutine
def _on_step(pieces: Pieces, piece: int, begin: float, end: float, powers: Matrix, derivatives: Matrix) -> int:
    """The polynomials in the s of one step, and their derivatives by time at its end; by Taylor's shift.

    Returns the piece that holds the step, which is sought from an earlier one.
    """
    while piece < len(pieces.powers) - 1 and pieces.edges[piece + 1] <= (begin + end) / 2:
        piece += 1
    _, orders, signals = pieces.powers.shape
    per_time = 1 / (pieces.edges[piece + 1] - pieces.edges[piece])
    first = (begin - pieces.edges[piece]) * per_time
    last = (end - pieces.edges[piece]) * per_time
    for order in range(orders):
        for signal in range(signals):
            powers[order, signal] = derivatives[order, signal] = pieces.powers[piece, order, signal]
    of_power = 1.0
    of_derivative = 1.0
    for order in range(orders):
        for column in range(0, signals, LANES):
            at_first = zeros()
            at_last = zeros()
            for higher in range(orders - 1, order - 1, -1):
                at_first = add_scaled(load(powers, higher, column), first, at_first)
                at_last = add_scaled(load(derivatives, higher, column), last, at_last)
                store(powers, higher, column, at_first)
                store(derivatives, higher, column, at_last)
            store(powers, order, column, scaled(of_power, at_first))
            store(derivatives, order, column, scaled(of_derivative, at_last))
        of_power *= (end - begin) * per_time
        of_derivative *= (order + 1) * per_time
    return piece


@kernel
def march(rates: Floats, pieces: Pieces, edges: GivenFloats, state: Matrix, terms: Block) -> None:
    """From `state`, which is modes by signals, fills `terms` with the modes and then the derivatives at each edge."""
    _, orders, signals = pieces.powers.shape
    count = len(rates)
    decay = np.empty(count)
    moments = np.empty((count, orders))
    powers = np.zeros((orders, padded(signals)))
    derivatives = np.zeros((orders, padded(signals)))
    piece = 0
    for step in range(len(edges) - 1):
        _weights(rates, count, edges, step, decay, moments)
        piece = _on_step(pieces, piece, edges[step], edges[step + 1], powers, derivatives)
        for signal in range(signals):
            for mode in range(count):
                value = decay[mode] * state[mode, signal]
                for order in range(orders):
                    value += moments[mode, order] * powers[order, signal]
                state[mode, signal] = terms[step, mode, signal] = value
            for order in range(orders):
                terms[step, count + order, signal] = derivatives[order, signal]


@kernel
def march_splines(
    rates: Floats,
    count: int,
    paths: Matrix,
    pieces: Pieces,
    edges: Floats,
    rows: Integers,
    first_function: int,
    responses: Block,
    last_state: Matrix,
) -> None:
    """The response from rest to each of some B-splines. Piece i holds the splines from number i on.

    The first `count` modes are slow. `paths` lead from each mode, and then from a signal's value and slope, to the
    outputs. `rows` gives each step's row in `responses`, which is times by outputs by splines, or else -1.
    `last_state` gets all the modes at the end, by splines.
    """
    orders = pieces.powers.shape[1]
    _, outputs, functions = responses.shape
    # A fast mode follows the signal: z = g / rate − g' / rate² + ...
    following = np.zeros((len(rates) + 2, orders))
    for order in range(orders):
        for mode in range(count, len(rates)):
            following[mode, order] = (-following[mode, order - 1] if order else 1.0) / rates[mode]
        if order < 2:
            following[len(rates) + order, order] = 1
    by_derivative = np.zeros((orders, outputs))
    for mode in range(count, len(following)):
        for order in range(orders):
            for output in range(outputs):
                by_derivative[order, output] += following[mode, order] * paths[mode, output]

    decay = np.empty(count)
    moments = np.empty((count, orders))
    powers = np.zeros((orders, LANES))
    derivatives = np.zeros((orders, LANES))
    # The splines' columns come after LANES spare ones, and before as many, so that a piece may overhang at either end.
    state = np.zeros((count, padded(functions) + 2 * LANES))
    seen = np.zeros((1, state.shape[1]))
    piece = max(first_function - 1, 0)
    first = 0  # the column of the piece's first spline
    for step in range(len(edges) - 1):
        _weights(rates, count, edges, step, decay, moments)
        piece = _on_step(pieces, piece, edges[step], edges[step + 1], powers, derivatives)
        first = LANES + min(piece - first_function, functions - 1)
        # Blocks of columns are counted from the piece's own, so that one of them takes all that it adds.
        for mode in range(count):
            for column in range(first % LANES, first, LANES):
                store(state, mode, column, scaled(decay[mode], load(state, mode, column)))
            driven = scaled(decay[mode], load(state, mode, first))
            for order in range(orders):
                driven = add_scaled(driven, moments[mode, order], load(powers, order, 0))
            store(state, mode, first, driven)
        for output in range(outputs if rows[step] >= 0 else 0):
            for column in range(first % LANES, first + 1, LANES):
                total = zeros()
                for mode in range(count):
                    total = add_scaled(total, paths[mode, output], load(state, mode, column))
                for order in range(orders if column == first else 0):
                    total = add_scaled(total, by_derivative[order, output], load(derivatives, order, 0))
                store(seen, 0, column, total)
            for function in range(functions):
                responses[rows[step], output, function] = seen[0, LANES + function]

    for mode in range(len(rates)):
        for function in range(functions):
            local = LANES + function - first
            value = state[mode, LANES + function] if mode < count else 0.0
            for order in range(orders if 0 <= local < orders else 0):
                value += following[mode, order] * derivatives[order, local]
            last_state[mode, function] = value
