"""leftᵀ A⁻¹ right for many sparse loads on both sides, as between a map's sensors and its splines.

With y the loads after the forward sweep, it is  Σ over the fronts  y_leftᵀ A₁₁⁻¹ y_right.  A load reaches only the
fronts above those that it touches, so most fronts hold few loads, and no field is ever formed.
"""

import numpy as np
from scipy import sparse

from heatinv_backends.fenicsx.cholesky.fronts import Front, Fronts
from heatinv_backends.fenicsx.cholesky.loops import add_block

type Update = tuple[np.ndarray, np.ndarray, np.ndarray]  # from a child: its places, its loads, and their values


def inner_sum(fronts: Fronts, panels: np.ndarray, loads: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum over all fronts but the last, and y on the last one's pivots. The first `count` loads are the left."""
    loads = loads[fronts.order]
    rows = np.repeat(np.arange(len(fronts.order)), np.diff(loads.indptr))
    total = np.zeros((count, loads.shape[1] - count))
    waiting: dict[int, list[Update]] = {}
    for number, front in enumerate(fronts.each):
        reaching, values = _assembled(front, loads, rows, waiting.pop(number, []))
        if front.parent < 0:
            break
        panel = panels[front.panel].reshape(len(values), front.width)
        at_pivots = values[: front.width]
        passed_on = panel[front.width :] @ at_pivots
        passed_on += values[front.width :]
        waiting.setdefault(front.parent, []).append((front.in_parent, reaching, passed_on))

        on_left = reaching.searchsorted(count)
        block = (panel[: front.width] @ at_pivots[:, :on_left]).T @ at_pivots[:, on_left:]
        if block.shape == total.shape:
            total += block
        else:
            add_block(total, reaching[:on_left], reaching[on_left:] - count, block)
    on_last = np.zeros((len(values), loads.shape[1]))
    on_last[:, reaching] = values
    return total, on_last


def _assembled(
    front: Front, loads: sparse.csr_array, rows: np.ndarray, updates: list[Update]
) -> tuple[np.ndarray, np.ndarray]:
    """The loads that reach a front, and their values on its pivots and border. `rows` are those of their entries."""
    own = slice(loads.indptr[front.pivots.start], loads.indptr[front.pivots.stop])
    own_loads = loads.indices[own].astype(np.intp)
    places = np.zeros(loads.shape[1], np.intp)
    places[own_loads] = 1
    for _, theirs, _ in updates:
        places[theirs] = 1
    reaching = places.nonzero()[0]
    places[reaching] = np.arange(len(reaching))
    values = np.zeros((front.width + len(front.border), len(reaching)))
    entries = (rows[own] - front.pivots.start) * len(reaching) + places[own_loads]
    np.add.at(values.reshape(-1), entries, loads.data[own])
    for in_front, theirs, block in updates:
        add_block(values, in_front, places[theirs], block)
    return reaching, values
