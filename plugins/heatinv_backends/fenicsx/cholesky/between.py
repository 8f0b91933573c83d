"""leftᵀ A⁻¹ right for many sparse loads on both sides, as between the splines of a map and its sensors.

With y the loads after the forward sweep, it is  Σ over the fronts  y_leftᵀ A₁₁⁻¹ y_right.  A load reaches only the
fronts above those that it touches, so most fronts hold few loads, and no field is ever formed.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from heatinv_backends.fenicsx.cholesky.fronts import Fronts
from heatinv_backends.fenicsx.cholesky.loops import add_block


class Forward:
    """The forward sweep of some loads, front by front."""

    def __init__(self, fronts: Fronts, panels: np.ndarray, loads: sparse.csr_array) -> None:
        self._fronts = fronts
        self._panels = panels
        self._loads = loads[fronts.order]
        self._rows = np.repeat(np.arange(len(fronts.order)), np.diff(self._loads.indptr))
        self.count = loads.shape[1]
        self._waiting: dict[int, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}  # rows, loads and their values

    def sweep(self, *, solved: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each front but the last: the loads that reach it, and their y; or A₁₁⁻¹ y, if it is to be `solved`."""
        for number, front in enumerate(self._fronts.each[:-1]):
            reaching, values = self._assembled(number)
            width = front.width
            panel = self._panels[front.panel].reshape(len(values), width)
            passed_on = panel[width:] @ values[:width]
            passed_on += values[width:]
            self._waiting.setdefault(front.parent, []).append((front.in_parent, reaching, passed_on))
            yield reaching, panel[:width] @ values[:width] if solved else values[:width]

    def on_shared(self) -> np.ndarray:
        """After the sweep, what it has left on the last front's pivots, for all loads."""
        reaching, values = self._assembled(len(self._fronts.each) - 1)
        everywhere = np.zeros((len(values), self.count))
        everywhere[:, reaching] = values
        return everywhere

    def _assembled(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The loads that reach a front, and their values on its pivots and border."""
        front = self._fronts.each[number]
        loads = self._loads
        own = slice(loads.indptr[front.pivots.start], loads.indptr[front.pivots.stop])
        children = self._waiting.pop(number, ())
        places = np.zeros(self.count, np.intp)
        places[loads.indices[own]] = 1
        for _, theirs, _ in children:
            places[theirs] = 1
        reaching = places.nonzero()[0]
        places[reaching] = np.arange(len(reaching))
        values = np.zeros((front.width + len(front.border), len(reaching)))
        entries = (self._rows[own] - front.pivots.start) * len(reaching) + places[loads.indices[own]]
        np.add.at(values.reshape(-1), entries, loads.data[own])
        for rows, theirs, block in children:
            add_block(values, rows, places[theirs], block)
        return reaching, values


def inner_sum(left: Forward, right: Forward) -> np.ndarray:
    """The sum over all fronts but the last."""
    total = np.zeros((left.count, right.count))
    for (rows, one), (columns, other) in zip(left.sweep(solved=True), right.sweep(solved=False), strict=True):
        block = one.T @ other
        if block.shape == total.shape:
            total += block
        else:
            add_block(total, rows, columns, block)
    return total
