"""One compiled implicit march through the furnace slab, as a modeller would write it: the yardstick of `line`.

Finite volumes on the enthalpy and Kirchhoff's transform, one backward Euler step for each reading, and Newton's method
with the Thomas algorithm. The properties are looked up in even tables. Importing this module loads numba.
"""

import numba
import numpy as np

from benchmarks import slab

_INTERVALS = 40  # of the slab, whose error in space is then below that in time
_TABLE_STEP = 1.0  # kelvin
_HOTTEST = 2000.0
_CONVERGED = 1e-6  # kelvin


@numba.njit(error_model="numpy")
def _march(tables: np.ndarray, fluxes: np.ndarray, back: np.ndarray, sensor: int) -> np.ndarray:
    """`tables` has the columns enthalpy, heat capacity, Kirchhoff's transform and conductivity."""
    width = slab.THICKNESS / _INTERVALS
    temperatures = np.full(_INTERVALS + 1, slab.INITIAL)
    properties = np.empty((_INTERVALS + 1, 4))
    upper = np.empty(_INTERVALS)
    change = np.empty(_INTERVALS)
    before = np.empty(_INTERVALS)
    found = np.full(len(fluxes), slab.INITIAL)
    rate = slab.STEP / width**2
    for step in range(1, len(fluxes)):
        temperatures[-1] = back[step]
        largest = np.inf
        while largest > _CONVERGED:
            for node in range(_INTERVALS + 1):
                row = int(temperatures[node] / _TABLE_STEP)
                above = temperatures[node] - row * _TABLE_STEP
                for column in (0, 2):
                    properties[node, column] = tables[row, column] + above * tables[row, column + 1]
                    properties[node, column + 1] = tables[row, column + 1]
            for node in range(_INTERVALS):
                if largest == np.inf:
                    before[node] = properties[node, 0]
                residual = before[node] - properties[node, 0] + rate * (properties[node + 1, 2] - properties[node, 2])
                diagonal = properties[node, 1] + 2 * rate * properties[node, 3]
                upper[node] = -rate * properties[node + 1, 3]
                if node == 0:
                    # The first volume is half as wide.
                    residual += rate * (properties[1, 2] - properties[0, 2]) + 2 * slab.STEP / width * fluxes[step]
                    upper[node] *= 2
                else:
                    lower = -rate * properties[node - 1, 3]
                    residual += rate * (properties[node - 1, 2] - properties[node, 2]) - lower * change[node - 1]
                    diagonal -= lower * upper[node - 1]
                upper[node] /= diagonal
                change[node] = residual / diagonal
            largest = 0.0
            for node in range(_INTERVALS - 1, -1, -1):
                if node < _INTERVALS - 1:
                    change[node] -= upper[node] * change[node + 1]
                temperatures[node] += change[node]
                largest = max(largest, abs(change[node]))
        found[step] = temperatures[sensor]
    return found


def readings(case: slab.Slab) -> np.ndarray:
    """Those of the sensor, under the true flux and with the back face's readings imposed."""
    middles = np.arange(_TABLE_STEP / 2, _HOTTEST, _TABLE_STEP)
    columns = []
    for rows in (slab.CAPACITY, slab.CONDUCTIVITY):
        values = np.interp(middles, *rows.T)
        columns += [_TABLE_STEP * (np.cumsum(values) - values), values]
    sensor = round(slab.DEPTH / slab.THICKNESS * _INTERVALS)
    return _march(np.column_stack(columns), slab.flux(case.times), case.readings[:, 1].copy(), sensor)
