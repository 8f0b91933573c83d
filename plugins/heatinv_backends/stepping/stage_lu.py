"""Compiled sparse LU factorisations of many stages' matrices, which share one pattern, and their solves.

A step's matrix is near a definite one, and needs no pivoting. So LANES stages take the same operations, side by side.
The factors of a stage are one row of numbers: L without its unit diagonal, and U with the reciprocals of its pivots.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from heatinv_jit import LANES
from heatinv_jit.kernels import GivenFloats, GivenMatrix, Integers, Matrix, kernel, unsigned
from heatinv_jit.lanes import add_scaled, load, scaled, store

Indices = Annotated[np.ndarray, types.uint32[::1]]
_COLUMNS_AT_ONCE = 4 * LANES  # four sums that do not wait for each other keep the processor busy


class Pattern(NamedTuple):
    """The factors' rows, as in a CSR matrix, in the order of elimination."""

    order: Integers  # the node of each row
    starts: Integers
    diagonal: Integers  # the place of each row's pivot
    columns: Indices


@intrinsic
def _times(typing: Any, one: Any, other: Any) -> Any:
    """one × other, lane by lane."""
    return one(one, other), lambda context, builder, signature, arguments: builder.fmul(*arguments)


@intrinsic
def _less_product(typing: Any, total: Any, one: Any, other: Any) -> Any:
    """total − one × other, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=("contract",))
        return builder.fsub(arguments[0], product, flags=("contract",))

    return total(total, one, other), generate


@kernel
def factorise(pattern: Pattern, sources: Integers, entries: GivenMatrix, factors: Matrix) -> None:
    """From entries by stages to stages by factors. `sources` gives the entry for each place in the factors, or −1."""
    _, starts, diagonal, columns = pattern
    count = entries.shape[1]
    together = np.empty((len(columns), LANES))
    work = np.empty((len(diagonal), LANES))  # the row that is being eliminated
    for first in range(0, count, LANES):
        for row in range(len(diagonal)):
            for place in range(starts[row], starts[row + 1]):
                source = sources[place]
                if source >= 0 and first + LANES <= count:
                    store(work, columns[place], 0, load(entries, source, first))
                    continue
                for lane in range(LANES):
                    work[columns[place], lane] = entries[source, min(first + lane, count - 1)] if source >= 0 else 0.0
            for place in range(starts[row], diagonal[row]):
                earlier = columns[place]
                multiple = _times(load(work, earlier, 0), load(together, diagonal[earlier], 0))
                store(together, place, 0, multiple)
                for other in range(unsigned(diagonal[earlier] + 1), unsigned(starts[earlier + 1])):
                    column = columns[other]
                    store(work, column, 0, _less_product(load(work, column, 0), multiple, load(together, other, 0)))
            for lane in range(LANES):
                together[diagonal[row], lane] = 1 / work[row, lane]
            for place in range(diagonal[row] + 1, starts[row + 1]):
                store(together, place, 0, load(work, columns[place], 0))
            for lane in range(min(LANES, count - first)):
                for place in range(unsigned(starts[row]), unsigned(starts[row + 1])):
                    factors[first + lane, place] = together[place, lane]


@kernel
def solve_columns(pattern: Pattern, factors: GivenFloats, loads: GivenMatrix, found: Matrix) -> None:
    """One stage's L U found = loads. The Dirichlet nodes' rows of `found` are left as they are."""
    order, starts, diagonal, columns = pattern
    size = len(order)
    work = np.zeros((size, _COLUMNS_AT_ONCE))
    for first in range(0, loads.shape[1], _COLUMNS_AT_ONCE):
        width = min(_COLUMNS_AT_ONCE, loads.shape[1] - first)
        for row in range(size):
            for column in range(width):
                work[row, column] = loads[order[row], unsigned(first + column)]
            for column in range(width, _COLUMNS_AT_ONCE):
                work[row, column] = 0.0
        for turn in range(2 * size):
            is_forward = turn < size
            row = turn if is_forward else 2 * size - 1 - turn
            begin = starts[row] if is_forward else diagonal[row] + 1
            end = diagonal[row] if is_forward else starts[row + 1]
            a = load(work, row, 0)
            b = load(work, row, LANES)
            c = load(work, row, 2 * LANES)
            d = load(work, row, 3 * LANES)
            for place in range(unsigned(begin), unsigned(end)):
                known = columns[place]
                factor = -factors[place]
                a = add_scaled(a, factor, load(work, known, 0))
                b = add_scaled(b, factor, load(work, known, LANES))
                c = add_scaled(c, factor, load(work, known, 2 * LANES))
                d = add_scaled(d, factor, load(work, known, 3 * LANES))
            pivot = 1.0 if is_forward else factors[diagonal[row]]
            store(work, row, 0, scaled(pivot, a))
            store(work, row, LANES, scaled(pivot, b))
            store(work, row, 2 * LANES, scaled(pivot, c))
            store(work, row, 3 * LANES, scaled(pivot, d))
        for row in range(size):
            for column in range(width):
                found[order[row], unsigned(first + column)] = work[row, column]


@kernel
def sweep(
    pattern: Pattern,
    factors: GivenMatrix,
    row_starts: Integers,
    row_columns: Indices,
    capacities: GivenMatrix,
    kappa: float,
    residual: GivenMatrix,
    changes: Matrix,
) -> np.ndarray:
    """`scheme.sweep` for one column, from no change in the heat content. Returns that change after the last stage.

    `capacities` are stages by the entries of a CSR matrix with these `row_starts` and `row_columns`.
    """
    order, starts, diagonal, columns = pattern
    side = np.zeros(residual.shape[1])
    heat = np.zeros(residual.shape[1])
    work = np.empty(len(order))
    for stage in range(len(residual)):
        own = factors[stage]
        change = changes[stage]
        capacity = capacities[stage]
        for row in range(len(order)):
            total = side[order[row]] - residual[stage, order[row]]
            for place in range(unsigned(starts[row]), unsigned(diagonal[row])):
                total -= own[place] * work[columns[place]]
            work[row] = total
        for row in range(len(order) - 1, -1, -1):
            total = work[row]
            for place in range(unsigned(diagonal[row] + 1), unsigned(starts[row + 1])):
                total -= own[place] * work[columns[place]]
            work[row] = total * own[diagonal[row]]
            change[order[row]] = work[row]
        for row in range(len(heat)):
            total = 0.0
            for place in range(unsigned(row_starts[row]), unsigned(row_starts[row + 1])):
                total += capacity[place] * change[row_columns[place]]
            heat[row] = total
            side[row] = total if stage % 2 else side[row] + kappa * (total - side[row])
    return heat
