"""The march's loops over nodes and cells, compiled. Arrays are nodes by cells."""

from typing import NamedTuple

import numpy as np

from heatinv.camera.flat.kernels import Singles
from heatinv_jit.kernels import Floats, Matrix, kernel, subroutine, unsigned

_BLOCK = 256  # cells whose nodes stay in the fastest cache


class Table(NamedTuple):
    """Some functions of T on even rows. Each goes on straight beyond the ends."""

    first: float
    rows_a_kelvin: float
    values: Matrix  # rows by functions


# The functions in a layer's table: H = ∫ C dT, U = ∫ k dT through the plate and along it, and k through it.
ENTHALPY, THROUGH, ALONG, CONDUCTIVITY = range(4)


@subroutine
def _place(table: Table, temperature: float) -> tuple[int, float]:
    """The row before a temperature, and the share of the way to the next."""
    place = (temperature - table.first) * table.rows_a_kelvin
    last = len(table.values) - 2
    row = unsigned(int(min(place, last))) if place > 0 else unsigned(0)  # as for NaN
    return row, place - row


@subroutine
def _between(table: Table, row: int, share: float, function: int) -> float:
    before = table.values[row, function]
    return before + share * (table.values[row + unsigned(1), function] - before)


@kernel
def add_values(table: Table, function: int, temperatures: Matrix, weights: Floats, sums: Matrix) -> None:
    """Add a function at each temperature, times its node's weight."""
    for node in range(len(temperatures)):
        for cell in range(temperatures.shape[1]):
            row, share = _place(table, temperatures[node, cell])
            sums[node, cell] += weights[node] * _between(table, row, share, function)


@kernel
def add_balance(
    table: Table, stiffness: Matrix, weights: Floats, tau: float, temperatures: Matrix, local: Matrix, lateral: Singles
) -> None:
    """For one layer, add w H / τ + K U to `local`, and w U along the plate to `lateral`."""
    nodes, cells = temperatures.shape
    kirchhoff = np.empty((nodes, _BLOCK))
    for first in range(0, cells, _BLOCK):
        width = min(_BLOCK, cells - first)
        for node in range(nodes):
            storing = weights[node] / tau
            for c in range(width):
                cell = unsigned(first + c)
                row, share = _place(table, temperatures[node, cell])
                kirchhoff[node, c] = _between(table, row, share, THROUGH)
                local[node, cell] += storing * _between(table, row, share, ENTHALPY)
                lateral[node, cell] += weights[node] * _between(table, row, share, ALONG)
        for node in range(nodes):
            for other in range(nodes):
                coupling = stiffness[node, other]
                if coupling:
                    for c in range(width):
                        local[node, unsigned(first + c)] += coupling * kirchhoff[other, c]


@kernel
def correct(temperatures: Matrix, changes: Singles, factors: Matrix, start: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Take factors × changes off. Returns each cell's greatest correction, and greatest distance from `start`."""
    cells = temperatures.shape[1]
    sizes = np.zeros(cells)
    distances = np.zeros(cells)
    for node in range(len(temperatures)):
        for cell in range(cells):
            correction = factors[node, cell] * changes[node, cell]
            temperatures[node, cell] -= correction
            sizes[cell] = max(sizes[cell], abs(correction))
            distances[cell] = max(distances[cell], abs(temperatures[node, cell] - start[node, cell]))
    return sizes, distances
