"""The functions of `loops`, compiled."""

import numpy as np

from heatinv_backends.fenicsx.cholesky.fronts import Fronts
from heatinv_jit.kernels import Floats, Integers, Matrix, kernel, unsigned


def forward(fronts: Fronts, panels: np.ndarray, values: np.ndarray) -> None:
    _sweep(fronts.starts, fronts.border_starts, fronts.borders, fronts.panel_starts, panels, values, True)


def backward(fronts: Fronts, panels: np.ndarray, values: np.ndarray) -> None:
    _sweep(fronts.starts, fronts.border_starts, fronts.borders, fronts.panel_starts, panels, values, False)


@kernel
def extend_add(panel: Matrix, update: Matrix, places: Integers, child: Matrix) -> None:
    width = panel.shape[1]
    count = 0  # of the places that are pivots
    for row in range(len(places)):
        place = places[row]
        if place < width:
            count += 1
        for column in range(count):
            panel[place, unsigned(places[column])] += child[row, column]
        for column in range(unsigned(count), unsigned(row + 1)):
            update[place - width, unsigned(places[column] - width)] += child[row, column]


@kernel
def _sweep(
    starts: Integers,
    border_starts: Integers,
    borders: Integers,
    panel_starts: Integers,
    panels: Floats,
    values: Matrix,
    is_forward: bool,
) -> None:
    count = len(starts) - 2
    loads = values.shape[1]
    tallest = 0
    for front in range(count):
        tallest = max(tallest, starts[front + 1] - starts[front] + border_starts[front + 1] - border_starts[front])
    work = np.empty((tallest, loads))
    for turn in range(count):
        front = turn if is_forward else count - 1 - turn
        pivots = values[starts[front] : starts[front + 1]]
        border = borders[border_starts[front] : border_starts[front + 1]]
        width = len(pivots)
        height = width + len(border)
        if width == 0:
            continue
        panel = panels[panel_starts[front] : panel_starts[front + 1]].reshape(height, width)
        at_border = work[width:height]
        if is_forward:
            np.dot(panel, pivots, work[:height])
            for row in range(width):
                for load in range(loads):
                    pivots[row, load] = work[row, load]
            for row in range(len(border)):
                node = border[row]
                for load in range(loads):
                    values[node, load] += at_border[row, load]
        elif len(border):
            for row in range(len(border)):
                node = border[row]
                for load in range(loads):
                    at_border[row, load] = values[node, load]
            np.dot(panel[width:].T, at_border, work[:width])
            for row in range(width):
                for load in range(loads):
                    pivots[row, load] += work[row, load]
