"""The loops of `CompiledSweeps`. Importing this module loads numba.

A link's variables are its new coefficients, those that it inherits, the inherited state, and the right-hand side,
which is -1 for certain. Its `width` counts them all.
"""

from typing import Any, NamedTuple

import numpy as np

from heatinv_jit import LANES
from heatinv_jit.kernels import Floats, GivenBlock, GivenMatrix, Integers, Matrix, kernel, signed, subroutine, unsigned
from heatinv_jit.lanes import add_scaled, add_squares, first_and_others, load, padded, scaled, store, summed, zeros

_UNDERFLOWING = 1e-290  # a column whose squares add up to less counts as zero, as their reciprocal could overflow


class Links(NamedTuple):
    """Arrays with an entry for each link, or for each of its items in turn. `*_starts` end with the total."""

    new: Integers
    widths: Integers
    column_starts: Integers
    columns: Integers  # the coefficients, in the order of the variables
    kept_starts: Integers
    kept: Integers  # the variables that the next link inherits as they are
    states: Integers  # the size of the state that is handed on
    transition_starts: Integers
    transitions: Floats  # that state by the variables
    factor_starts: Integers  # of the new coefficients' equations, which have a column for each variable


class Rows(NamedTuple):
    """The rows of all links, each without its zeros at either end. Within a link they are sorted by `leads`."""

    starts: Integers  # of each link's rows
    leads: Integers  # the first variable of each row
    lengths: Integers
    offsets: Integers  # in `values`
    values: Floats


@subroutine
def _clear(matrix: Matrix, first: int, stop: int, width: int) -> None:
    for row in range(first, stop):
        for column in range(0, width, LANES):
            store(matrix, row, column, zeros())


@subroutine
def _triangularise(work: Matrix, ends: Integers, count: int, width: int, reflector: Floats) -> None:
    """Householder's QR on the first `count` columns, in place. Column j is zero from row ends[j] on.

    Each pivot is its column's largest entry, which keeps light rows exact beside very heavy ones.
    """
    for pivot in range(count):
        end = ends[pivot]
        if end <= pivot + 1:
            continue
        squares = 0.0
        largest = 0.0
        best = pivot
        for row in range(unsigned(pivot), unsigned(end)):
            entry = work[row, unsigned(pivot)]
            reflector[row] = entry
            squares += entry * entry
            if abs(entry) > largest:
                largest = abs(entry)
                best = signed(row)
        if squares < _UNDERFLOWING:
            continue
        first = pivot // LANES * LANES
        for column in range(first, width, LANES):
            upper = load(work, best, column)
            store(work, best, column, load(work, pivot, column))
            store(work, pivot, column, upper)
        head = reflector[best]
        reflector[best] = reflector[pivot]
        diagonal = -np.copysign(np.sqrt(squares), head)
        reflector[pivot] = head - diagonal
        gain = 1 / (diagonal * reflector[pivot])
        for column in range(first, width, LANES):
            product = zeros()
            for row in range(unsigned(pivot), unsigned(end)):
                product = add_scaled(product, reflector[row], load(work, row, column))
            product = scaled(gain, product)
            for row in range(unsigned(pivot), unsigned(end)):
                store(work, row, column, add_scaled(load(work, row, column), reflector[row], product))
        # What is left below the diagonal is rounding, and is never read.
        work[pivot, pivot] = diagonal


@kernel
def reduce_readings(
    response: GivenBlock, targets: GivenMatrix, scales: GivenMatrix, places: Integers, width: int, values: Floats
) -> None:
    """Fills `values` with the triangle of one stage's scaled readings, row by row from the diagonal on.

    `places` are the variables that the columns of `response` stand for.
    """
    times, sensors, inner = response.shape
    work = np.empty((times * sensors, padded(width)))
    height = 0
    for time in range(times):
        for sensor in range(sensors):
            scale = scales[time, sensor]
            if scale > 0:
                _clear(work, height, height + 1, width)
                for column in range(unsigned(inner)):
                    work[height, unsigned(places[column])] = scale * response[time, sensor, column]
                work[height, width - 1] = scale * targets[time, sensor]
                height += 1
    count = min(height, width)
    _triangularise(work, np.full(width, height), count, width, np.empty(height))
    filled = 0
    for row in range(count):
        for column in range(row, width):
            values[unsigned(filled)] = work[row, unsigned(column)]
            filled += 1


@subroutine
def _unpack(values: Floats, offset: int, count: int, width: int, matrix: Matrix) -> None:
    """Copies `count` rows of `width` numbers into a padded matrix."""
    _clear(matrix, 0, count, width)
    for row in range(count):
        for column in range(unsigned(width)):
            matrix[row, column] = values[unsigned(offset + row * width) + column]


@subroutine
def _combine(weights: Floats, offset: int, source: Matrix, first: int, count: int, column: int) -> Any:
    """Some lanes of  Σ_i weights[offset + i] × source[first + i]."""
    # Two sums, since each addition must wait for the one before.
    even = zeros()
    odd = zeros()
    index = count
    while index > 1:
        index -= 2
        odd = add_scaled(odd, weights[unsigned(offset + index + 1)], load(source, first + index + 1, column))
        even = add_scaled(even, weights[unsigned(offset + index)], load(source, first + index, column))
    if index:
        odd = add_scaled(odd, weights[unsigned(offset)], load(source, first, column))
    return add_scaled(even, 1.0, odd)


@kernel
def eliminate(links: Links, rows: Rows, roots: Floats, stiffness: Floats, anchors: Floats, factors: Floats) -> None:
    """The backward sweep, which fills `factors`. Each row is multiplied by its entry in `roots`.

    Unless they are empty, `stiffness` and `anchors` add Σ stiffness × (coefficient - anchor)².
    """
    widest = links.widths.max()
    tallest = 2 * widest + (rows.starts[1:] - rows.starts[:-1]).max()
    work = np.empty((tallest, padded(widest)))
    transition = np.empty((widest + links.states.max(), padded(widest)))
    future = np.empty(widest * widest)  # the triangular root of the cost still to come
    ends = np.empty(widest, np.int64)
    reflector = np.empty(tallest)
    height = 0
    for link in range(len(links.new) - 1, -1, -1):
        new = links.new[link]
        width = links.widths[link]
        kept = links.kept_starts[link + 1] - links.kept_starts[link]
        state = links.states[link]
        handed = kept + state + 1
        _unpack(links.transitions, links.transition_starts[link], state, width, transition)
        for row in range(height):
            for column in range(0, width, LANES):
                store(work, row, column, _combine(future, row * handed + kept, transition, 0, state, column))
            for index in range(kept):
                work[row, links.kept[links.kept_starts[link] + index]] += future[row * handed + index]
            work[row, width - 1] = future[row * handed + handed - 1]

        own = rows.starts[link]
        for variable in range(width):
            if variable < new and len(stiffness):
                coefficient = links.columns[links.column_starts[link] + variable]
                _clear(work, height, height + 1, width)
                work[height, variable] = np.sqrt(stiffness[coefficient])
                work[height, width - 1] = work[height, variable] * anchors[coefficient]
                height += 1
            while own < rows.starts[link + 1] and rows.leads[own] == variable:
                _clear(work, height, height + 1, width)
                root = roots[own]
                offset = unsigned(rows.offsets[own])
                for index in range(unsigned(rows.lengths[own])):
                    work[unsigned(height), unsigned(variable) + index] = root * rows.values[offset + index]
                height += 1
                own += 1
            if height <= variable:
                # Nothing determines this variable yet, which a row of zeros stands for.
                _clear(work, height, height + 1, width)
                height += 1
            ends[variable] = height
        _triangularise(work, ends, width - 1, width, reflector)

        for row in range(new):
            start = unsigned(links.factor_starts[link] + row * width)
            for column in range(unsigned(width)):
                factors[start + column] = work[row, column]
        inherited = width - new
        height = inherited - 1
        for row in range(height):
            for column in range(inherited):
                future[row * inherited + column] = work[new + row, new + column] if column >= row else 0.0


@subroutine
def _substitute(links: Links, factors: Floats, link: int, local: Matrix, count: int) -> None:
    """The first rows of `local` hold right sides, and the others the inherited variables. Solves for the new ones."""
    width = links.widths[link]
    for row in range(links.new[link] - 1, -1, -1):
        diagonal = links.factor_starts[link] + row * width + row
        inverse = 1 / factors[diagonal]
        for column in range(0, count, LANES):
            known = _combine(factors, diagonal + 1, local, row + 1, width - row - 1, column)
            store(local, row, column, scaled(inverse, add_scaled(load(local, row, column), -1.0, known)))


@subroutine
def _hand_over(links: Links, link: int, local: Matrix, count: int, passed: Matrix) -> int:
    """What the next link inherits, without the right-hand side. Returns its number of rows."""
    width = links.widths[link]
    first = links.kept_starts[link]
    kept = links.kept_starts[link + 1] - first
    for column in range(0, count, LANES):
        for row in range(kept):
            store(passed, row, column, load(local, links.kept[first + row], column))
        for row in range(links.states[link]):
            offset = links.transition_starts[link] + row * width
            store(passed, kept + row, column, _combine(links.transitions, offset, local, 0, width - 1, column))
    return kept + links.states[link]


@kernel
def recover(
    links: Links, rows: Rows, factors: Floats, coefficients: Floats, statistics: Matrix, windows: Floats
) -> None:
    """The forward sweep. It fills `coefficients`, and `statistics` with each row's residual and its variance.

    Unless it is empty, `windows` gets each link's coefficients by `width` - 1 columns: a root of their covariance.
    """
    widest = links.widths.max()
    # Variables by columns: their mean, and then a root of their covariance.
    local = np.empty((widest, padded(widest)))
    passed = np.empty((widest + links.states.max(), padded(widest)))
    work = np.empty((widest, padded(len(passed))))
    ends = np.empty(len(passed), np.int64)
    reflector = np.empty(widest)
    filled = 0
    for link in range(len(links.new)):
        new = links.new[link]
        width = links.widths[link]
        inherited = width - 1 - new
        _clear(local, 0, width, width)
        for row in range(new):
            local[row, 1 + inherited + row] = 1
        for row in range(inherited):
            local[new + row, 0] = passed[row, 0]
            for column in range(row + 1):
                local[new + row, 1 + column] = work[column, row]
        local[width - 1, 0] = -1
        _substitute(links, factors, link, local, width)
        first = links.column_starts[link]
        for row in range(new):
            coefficients[links.columns[first + row]] = local[row, 0]

        for row in range(rows.starts[link], rows.starts[link + 1]):
            offset = rows.offsets[row]
            lead = rows.leads[row]
            length = rows.lengths[row]
            residual, seen = first_and_others(_combine(rows.values, offset, local, lead, length, 0))
            squares = add_squares(zeros(), seen)
            for column in range(LANES, width, LANES):
                # A new variable's own column is zero for all the later variables.
                if column <= inherited or (lead < new and column + LANES > 1 + inherited + lead):
                    squares = add_squares(squares, _combine(rows.values, offset, local, lead, length, column))
            statistics[0, row] = residual
            statistics[1, row] = summed(squares)
        for row in range(links.column_starts[link + 1] - first if len(windows) else 0):
            for column in range(1, width):
                windows[filled] = local[row, column]
                filled += 1

        # The root that is handed on is made square again: it becomes the transpose of the triangle in `work`.
        handed = _hand_over(links, link, local, width, passed)
        _clear(work, 0, min(max(width - 1, handed), widest), handed)
        for row in range(unsigned(handed)):
            ends[row] = width - 1
            for column in range(unsigned(width - 1)):
                work[column, row] = passed[row, column + unsigned(1)]
        _triangularise(work, ends, handed, handed, reflector)


@kernel
def solve_upper(links: Links, factors: Floats, side: float, sides: Matrix) -> None:
    """Overwrites `sides`, coefficients by columns, with  R⁻¹ (sides + `side` × the factors' own right-hand side)."""
    count = sides.shape[1]
    local = np.empty((links.widths.max(), padded(count)))
    passed = np.empty((len(local) + links.states.max(), padded(count)))
    for link in range(len(links.new)):
        new = links.new[link]
        width = links.widths[link]
        first = links.column_starts[link]
        _clear(local, 0, width, count)
        for row in range(width):
            for column in range(count):
                if row < new:
                    local[row, column] = sides[links.columns[first + row], column]
                elif row < width - 1:
                    local[row, column] = passed[row - new, column]
                else:
                    local[row, column] = -side
        _substitute(links, factors, link, local, count)
        for row in range(new):
            for column in range(count):
                sides[links.columns[first + row], column] = local[row, column]
        _hand_over(links, link, local, count, passed)


@kernel
def solve_lower(links: Links, factors: Floats, sides: Matrix) -> None:
    """Overwrites `sides`, coefficients by columns, with  R⁻ᵀ sides."""
    local = np.empty(links.widths.max())
    carried = np.zeros(len(local) + links.states.max())  # the pull on what a link hands on
    for column in range(sides.shape[1]):
        for link in range(len(links.new) - 1, -1, -1):
            new = links.new[link]
            width = links.widths[link]
            kept = links.kept_starts[link + 1] - links.kept_starts[link]
            for variable in range(width):
                local[variable] = 0
            for row in range(kept):
                local[links.kept[links.kept_starts[link] + row]] = carried[row]
            for row in range(links.states[link]):
                offset = links.transition_starts[link] + row * width
                for variable in range(width - 1):
                    local[variable] += carried[kept + row] * links.transitions[offset + variable]
            for row in range(new):
                offset = links.factor_starts[link] + row * width
                coefficient = links.columns[links.column_starts[link] + row]
                solved = (local[row] + sides[coefficient, column]) / factors[offset + row]
                sides[coefficient, column] = solved
                for variable in range(row + 1, width - 1):
                    local[variable] -= solved * factors[offset + variable]
            for variable in range(new, width - 1):
                carried[variable - new] = local[variable]
        for variable in range(len(carried)):
            carried[variable] = 0


@kernel
def products(links: Links, rows: Rows, coefficients: Floats, found: Floats) -> None:
    """Each row times the coefficients. It is right only for rows that hold neither a state nor a right-hand side."""
    for link in range(len(links.new)):
        first = links.column_starts[link]
        held = links.column_starts[link + 1] - first
        for row in range(rows.starts[link], rows.starts[link + 1]):
            lead = rows.leads[row]
            total = 0.0
            for index in range(min(rows.lengths[row], held - lead)):
                total += rows.values[rows.offsets[row] + index] * coefficients[links.columns[first + lead + index]]
            found[row] = total
