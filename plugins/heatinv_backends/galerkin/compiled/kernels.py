"""The loops of a march along a line and of its derivatives. See `stepping.scheme` for the equations.

The heat balance is a matrix times the values  f = factor × g(T) × drive  at some points, of which the first store heat
and the others make it flow. g is a piecewise polynomial. The nodes are numbered along the line, so that the
equations' derivative is banded. It is factorised without pivoting, as its columns are scaled ones of positive
definite matrices.
"""

from typing import NamedTuple

import numpy as np

from heatinv_jit import LANES
from heatinv_jit.kernels import Block, Floats, GivenMatrix, Integers, Matrix, kernel, subroutine, unsigned
from heatinv_jit.lanes import add_scaled, load, padded, scaled, store, zeros

# The kinds of drive: 1; difference − far; difference⁴ − far⁴, in kelvin; and the liquid's share, which rises from the
# temperature `far` over the `span`.
PLAIN, EXCHANGE, RADIATION, LATENT = range(4)

# Changes, relative to the largest temperature. They are those of `stepping.newton`.
_TOLERANCE = 1e-11  # the fit compares objectives, so readings must be smooth in the unknowns
_ROUNDING = 1e-8  # one that fresh derivatives no longer shrink is rounding, if it is this small
_LINEAR = 1e-6  # a last one this small is not worth another look at the equations
_SLIGHT = 1e-4  # after one this small, the last derivatives will do
_LEAST_LEVEL = 1.0  # kelvin
# Contractions: the size of a change over that of the one before.
_SLOW = 0.03  # above this, new derivatives pay
_CONVERGING = 0.5  # below this, the error that is left can be extrapolated
_STALLED = 0.9
_MOST_ITERATIONS = 60
_STOPS_PER_NODE = 4  # iterations that only move a melting front, which needs about two for each node that it passes
# The share of a change that is taken falls quickly and recovers slowly, so that it cannot cycle.
_DAMPING_WHEN_STALLED = 0.5
_DAMPING_WHEN_INVALID = 0.25
_DAMPING_RECOVERY = 1.5
_PAST_THE_EDGE = 1e-6  # of the melting range: where a temperature is stopped, so that it has the next slope
_LONGEST_EXTRAPOLATION = 3.0  # times the last stage's duration, of which the scheme's second stage takes 2.4


class Sparse(NamedTuple):
    """A matrix by rows."""

    starts: Integers
    columns: Integers
    values: Floats


class Products(NamedTuple):
    """A derivative by the temperatures, row by row. Each entry is a weight times one of the points' slopes."""

    starts: Integers
    nodes: Integers
    slopes: Integers  # those by T, for all points, and then those by the difference
    weights: Floats


class Body(NamedTuple):
    """Rows are the nodes and then the sensors."""

    order: Integers  # each node's number outside the kernels
    dirichlet: Integers
    stores: int  # how many of the points store heat
    half_width: int  # of the band
    drives: Integers
    latent: Integers  # the points that have that drive
    at: Sparse  # gives T at the points
    across: Sparse  # gives the difference
    out: Sparse  # rows by points
    out_of_stores: Sparse
    by_point: Sparse  # the transpose of `out`
    derivative: Products  # of `out` @ f, without the Dirichlet nodes' rows
    capacity: Products  # of `out_of_stores` @ f
    kappa: float
    to_kelvin: float


class Tables(NamedTuple):
    """The intervals of all functions g in turn. Beyond its range each has an endless interval that gives NaN."""

    first: Integers  # for each point an interval of its own function; -1 if g = 1
    lows: Floats
    highs: Floats
    origins: Floats
    powers: Matrix  # of T − origin, the highest first


class Inputs(NamedTuple):
    """Every point's factor, then every `far`, then every `span`, and then the Dirichlet nodes' temperatures."""

    constant: Floats
    varying: Integers  # the entries that change from stage to stage
    values: Matrix  # stages by those
    lengths: Floats  # γ h of each stage


class Direct(NamedTuple):
    """The derivatives by the unknowns at fixed temperatures, stage by stage."""

    starts: Integers
    points: Integers  # after the points come the nodes, for a Dirichlet temperature
    coefficients: Integers
    values: Floats


class _Work(NamedTuple):
    inputs: Floats
    intervals: Integers  # each point's last, from which the next search begins
    values: Floats  # f, with the flows times γ h
    slopes: Floats
    band: Matrix


@subroutine
def _row_times(matrix: Sparse, row: int, vector: Floats) -> float:
    total = 0.0
    entry = unsigned(matrix.starts[row])
    while entry < unsigned(matrix.starts[row + 1]):
        total += matrix.values[entry] * vector[unsigned(matrix.columns[entry])]
        entry += unsigned(1)
    return total


@subroutine
def _evaluate(body: Body, tables: Tables, work: _Work, length: float, temperatures: Floats) -> None:
    """Each point's value and slopes."""
    points = len(body.drives)
    for point in range(points):
        factor = work.inputs[point] * (1.0 if point < body.stores else length)
        temperature = _row_times(body.at, point, temperatures)
        value = 1.0
        slope = 0.0
        interval = work.intervals[point]
        if interval >= 0:
            while temperature < tables.lows[unsigned(interval)]:
                interval -= 1
            while temperature > tables.highs[unsigned(interval)]:
                interval += 1
            work.intervals[point] = interval
            depth = temperature - tables.origins[unsigned(interval)]
            value = 0.0
            for power in range(tables.powers.shape[1]):
                slope = slope * depth + value
                value = value * depth + tables.powers[unsigned(interval), power]
        by_difference = 0.0
        drive = body.drives[point]
        far = work.inputs[points + point]
        if drive == LATENT:
            span = work.inputs[2 * points + point]
            share = (temperature - far) / span
            value = min(max(share, 0.0), 1.0)
            slope = 1 / span if value == share else 0.0
        elif drive != PLAIN:
            difference = _row_times(body.across, point, temperatures)
            driving = difference - far
            by_difference = value
            if drive == RADIATION:
                # Odd in T, so that a trial below absolute zero is pushed back.
                own = difference + body.to_kelvin
                other = far + body.to_kelvin
                driving = abs(own) ** 3 * own - abs(other) ** 3 * other
                by_difference *= 4 * abs(own) ** 3
            value *= driving
            slope *= driving
        work.values[point] = factor * value
        work.slopes[point] = factor * slope
        work.slopes[points + point] = factor * by_difference


@subroutine
def _factorise(body: Body, work: _Work) -> None:
    """LU of the derivative. Entry (i, j) is at band[i, half width + j − i]; the diagonal holds reciprocals."""
    band = work.band
    half = body.half_width
    products = body.derivative
    nodes = len(band)
    for row in range(nodes):
        for column in range(0, band.shape[1], LANES):
            store(band, row, column, zeros())
        for entry in range(unsigned(products.starts[row]), unsigned(products.starts[row + 1])):
            column = half + products.nodes[entry] - row
            band[row, unsigned(column)] += products.weights[entry] * work.slopes[unsigned(products.slopes[entry])]
    for node in body.dirichlet:
        band[node, half] = 1
    for pivot in range(nodes):
        inverse = 1 / band[pivot, half]
        band[pivot, half] = inverse
        reach = min(half, nodes - 1 - pivot)
        for below in range(1, reach + 1):
            row = unsigned(pivot + below)
            multiplier = band[row, unsigned(half - below)] * inverse
            band[row, unsigned(half - below)] = multiplier
            if multiplier != 0:
                for right in range(1, reach + 1):
                    band[row, unsigned(half - below + right)] -= multiplier * band[pivot, unsigned(half + right)]


@subroutine
def _solve(band: Matrix, half: int, vector: Floats) -> None:
    """In place. The nearest neighbour comes last in each sum, as it is the last to be known."""
    nodes = len(band)
    for row in range(nodes):
        total = vector[row]
        apart = min(half, row)
        while apart:
            total -= band[row, unsigned(half - apart)] * vector[unsigned(row - apart)]
            apart -= 1
        vector[row] = total
    for row in range(nodes - 1, -1, -1):
        total = vector[unsigned(row)]
        apart = min(half, nodes - 1 - row)
        while apart:
            total -= band[unsigned(row), unsigned(half + apart)] * vector[unsigned(row + apart)]
            apart -= 1
        vector[unsigned(row)] = total * band[unsigned(row), half]


@subroutine
def _stop_at_melting(body: Body, inputs: Floats, before: Floats, after: Floats) -> bool:
    """The rule of `Latent.stopped`, in place. Says whether it stopped any node."""
    points = len(body.drives)
    others_change = False
    stopped = False
    # Nodes become liquid only if no other changes its state, so they are judged in a second pass.
    for of_liquefying in (False, True):
        for point in body.latent:
            node = body.at.columns[body.at.starts[point]]
            solidus = inputs[points + point]
            liquidus = solidus + inputs[2 * points + point]
            margin = _PAST_THE_EDGE * inputs[2 * points + point]
            lowest = solidus - margin
            highest = liquidus + margin
            if before[node] < solidus:
                lowest = -np.inf
                highest = solidus + margin
            elif before[node] > liquidus:
                lowest = liquidus - margin
                highest = np.inf
            liquefies = solidus <= before[node] <= liquidus < after[node]
            if liquefies != of_liquefying:
                continue
            if liquefies and others_change:
                highest = liquidus - margin
            if not lowest <= after[node] <= highest:
                after[node] = min(max(after[node], lowest), highest)
                stopped = True
        others_change = stopped
    return stopped


@subroutine
def _has_left_the_tables(tables: Tables, work: _Work) -> bool:
    for interval in work.intervals:  # noqa: SIM110, as numba compiles no generators here
        if interval >= 0 and np.isnan(tables.origins[interval]):
            return True
    return False


@subroutine
def _newton(
    body: Body, tables: Tables, work: _Work, length: float, side: Floats, temperatures: Floats, spare: Matrix
) -> bool:
    """Solves  out @ f(temperatures) = side  from a guess, and leaves f in `work`. Says whether it succeeded."""
    nodes = len(temperatures)
    points = len(body.drives)
    change = spare[0]
    last_change = spare[1]
    trial = spare[2]
    fresh = True
    last_size = np.inf
    damping = 1.0
    iterations = 0
    stops = 0
    while iterations < _MOST_ITERATIONS and stops <= _STOPS_PER_NODE * nodes:
        _evaluate(body, tables, work, length, temperatures)
        for node in range(nodes):
            change[node] = side[node] - _row_times(body.out, node, work.values)
        for node in body.dirichlet:
            change[node] = 0
        if fresh:
            _factorise(body, work)
        _solve(work.band, body.half_width, change)
        size = 0.0
        level = _LEAST_LEVEL
        total = 0.0
        for node in range(nodes):
            size = max(size, abs(change[node]))
            level = max(level, abs(temperatures[node]))
            total += change[node]
        iterations += 1
        if not np.isfinite(total):
            if last_size == np.inf or _has_left_the_tables(tables, work):
                return False
            for node in range(nodes):
                temperatures[node] -= (1 - _DAMPING_WHEN_INVALID) * damping * last_change[node]
            damping *= _DAMPING_WHEN_INVALID
            fresh = True
            continue

        contraction = size / last_size
        if 0 < contraction < _CONVERGING and damping == 1:
            done = size * contraction / (1 - contraction) <= _TOLERANCE * level and size <= _LINEAR * level
        else:
            done = size <= (_ROUNDING if fresh and contraction > _CONVERGING else _TOLERANCE) * level
        if contraction > _STALLED and fresh:
            # Across a sharp peak in a property, full steps would leap back and forth for ever.
            agreement = 0.0
            for node in range(nodes):
                agreement += change[node] * last_change[node]
            damping = _DAMPING_WHEN_STALLED * damping if agreement <= 0 else min(1.0, _DAMPING_RECOVERY * damping)
        else:
            damping = min(1.0, _DAMPING_RECOVERY * damping)
        for node in range(nodes):
            trial[node] = temperatures[node] + (1.0 if done else damping) * change[node]
            last_change[node] = change[node]
        stopped = size > _TOLERANCE * level and _stop_at_melting(body, work.inputs, temperatures, trial)
        for node in range(nodes):
            temperatures[node] = trial[node]
        if stopped:
            stops += 1
            iterations -= 1
            fresh = True
            last_size = np.inf
        elif done:
            for point in range(points):
                work.values[point] += work.slopes[point] * _row_times(body.at, point, change)
                if work.slopes[points + point] != 0:
                    work.values[point] += work.slopes[points + point] * _row_times(body.across, point, change)
            return True
        else:
            fresh = contraction > _SLOW or size > _SLIGHT * level or damping < 1
            last_size = size
    return False


@subroutine
def _take_inputs(inputs: Inputs, stage: int, work: _Work) -> None:
    for index in range(len(inputs.varying)):
        work.inputs[inputs.varying[index]] = inputs.values[stage, index]


@kernel
def march(
    body: Body,
    tables: Tables,
    inputs: Inputs,
    first_step: int,
    heat: Floats,
    temperatures: Matrix,
    fluxes: Matrix,
) -> int:
    """Takes the steps from `first_step` on, and returns the first that it did not complete.

    `temperatures` has a row for the start and for each stage, and `fluxes` has one for each step. `heat` is the
    content before the first step, and is kept up to date. After a failure, the row of the failed step's end holds
    the last trial.
    """
    nodes = len(body.order)
    points = len(body.drives)
    band = np.empty((nodes, padded(2 * body.half_width + 1)))
    work = _Work(inputs.constant.copy(), tables.first.copy(), np.empty(points), np.empty(2 * points), band)
    side = np.empty(len(heat))
    spare = np.empty((3, nodes))
    now = np.empty(nodes)
    before = np.empty(nodes)
    trend = np.zeros(nodes)  # the change over the last stage
    last_duration = np.inf
    for node in range(nodes):
        now[node] = temperatures[2 * first_step, body.order[node]]
    for stage in range(2 * first_step, len(inputs.lengths)):
        step, is_second = divmod(stage, 2)
        length = inputs.lengths[stage]
        duration = length * body.kappa if is_second else length
        _take_inputs(inputs, stage, work)
        for row in range(len(heat)):
            side[row] = heat[row]
            if is_second:
                side[row] += body.kappa * (_row_times(body.out_of_stores, row, work.values) - heat[row])
        for node in range(nodes):
            before[node] = now[node]
        # A guess must not leap over a melting range. One that fails is followed by the plain one.
        reach = 0.0 if len(body.latent) else min(duration / last_duration, _LONGEST_EXTRAPOLATION)
        while True:
            for node in range(nodes):
                now[node] = before[node] + reach * trend[node]
            for index in range(len(body.dirichlet)):
                now[body.dirichlet[index]] = work.inputs[3 * points + index]
            solved = _newton(body, tables, work, length, side, now, spare)
            if solved or reach == 0 or _has_left_the_tables(tables, work):
                break
            reach = 0.0
        for node in range(nodes):
            temperatures[stage + 1 if solved else 2 * step + 2, body.order[node]] = now[node]
            trend[node] = now[node] - before[node]
        if not solved:
            return step
        last_duration = duration
        if is_second:
            for row in range(len(heat)):
                heat[row] = _row_times(body.out_of_stores, row, work.values)
            for row in range(nodes, len(heat)):
                fluxes[step, row - nodes] = (_row_times(body.out, row, work.values) - side[row]) / length
    return len(inputs.lengths) // 2


@subroutine
def _add_direct(
    body: Body, direct: Direct, stage: int, windows: Integers, of_stores: float, of_flows: float, target: Matrix
) -> None:
    """Adds  out @ (the derivatives of f by the unknowns),  with these factors on the two kinds of point."""
    for entry in range(direct.starts[stage], direct.starts[stage + 1]):
        point = direct.points[entry]
        column = windows[direct.coefficients[entry]]
        if column < 0 or point >= len(body.drives):
            continue
        value = direct.values[entry] * (of_stores if point < body.stores else of_flows)
        for index in range(body.by_point.starts[point], body.by_point.starts[point + 1]):
            target[body.by_point.columns[index], column] += body.by_point.values[index] * value


@subroutine
def _multiply(products: Products, first: int, stop: int, slopes: Floats, changes: Matrix, target: Matrix) -> None:
    """Some rows of a derivative times the changes in the temperatures."""
    for row in range(first, stop):
        for column in range(0, target.shape[1], 2 * LANES):
            left = zeros()
            right = zeros()
            for entry in range(unsigned(products.starts[row]), unsigned(products.starts[row + 1])):
                weight = products.weights[entry] * slopes[unsigned(products.slopes[entry])]
                left = add_scaled(left, weight, load(changes, products.nodes[entry], column))
                right = add_scaled(right, weight, load(changes, products.nodes[entry], column + LANES))
            store(target, row, column, left)
            store(target, row, column + LANES, right)


@subroutine
def _substitute(band: Matrix, half: int, row: int, direction: int, factor: float, changes: Matrix) -> None:
    """One row of a solve for many columns: less its neighbours on one side, and then times `factor`."""
    reach = min(half, row if direction < 0 else len(band) - 1 - row)
    for column in range(0, changes.shape[1], 2 * LANES):
        left = load(changes, row, column)
        right = load(changes, row, column + LANES)
        apart = direction * reach
        while apart:
            weight = -band[unsigned(row), unsigned(half + apart)]
            left = add_scaled(left, weight, load(changes, row + apart, column))
            right = add_scaled(right, weight, load(changes, row + apart, column + LANES))
            apart -= direction
        store(changes, row, column, scaled(factor, left))
        store(changes, row, column + LANES, scaled(factor, right))


@kernel
def carry(
    body: Body,
    tables: Tables,
    inputs: Inputs,
    direct: Direct,
    windows: Integers,
    first_step: int,
    temperatures: GivenMatrix,
    slots: Integers,
    side: Matrix,
    changes: Block,
) -> None:
    """The linearised steps from `first_step` on, one for each of `slots`, with a column for each working column.

    `side` is the change in the heat content before them, and then after. Its width is a multiple of 2 × LANES.
    `windows` gives each coefficient's column, or -1. `temperatures` are those at these steps' stages. The change at a
    step's end, in the temperatures and then in the sensors' rows, goes to its slot in `changes`, unless that is -1.
    """
    nodes = len(body.order)
    points = len(body.drives)
    rows, width = side.shape
    band = np.empty((nodes, padded(2 * body.half_width + 1)))
    work = _Work(inputs.constant.copy(), tables.first.copy(), np.empty(points), np.empty(2 * points), band)
    now = np.empty(nodes)
    net = np.empty((rows, width))  # the right side less the loads; in the nodes' rows, it becomes their change
    heat = np.empty((rows, width))
    for local in range(2 * len(slots)):
        stage = 2 * first_step + local
        length = inputs.lengths[stage]
        _take_inputs(inputs, stage, work)
        for node in range(nodes):
            now[node] = temperatures[local, body.order[node]]
        _evaluate(body, tables, work, length, now)
        _factorise(body, work)
        for row in range(rows):
            for column in range(0, width, LANES):
                store(net, row, column, load(side, row, column))
        _add_direct(body, direct, stage, windows, -1.0, -length, net)
        for node in body.dirichlet:
            for column in range(0, width, LANES):
                store(net, node, column, zeros())
        for entry in range(direct.starts[stage], direct.starts[stage + 1]):
            if direct.points[entry] >= points and windows[direct.coefficients[entry]] >= 0:
                net[direct.points[entry] - points, windows[direct.coefficients[entry]]] += direct.values[entry]
        for row in range(nodes):
            _substitute(band, body.half_width, row, -1, 1.0, net)
        for row in range(nodes - 1, -1, -1):
            _substitute(band, body.half_width, row, 1, band[row, body.half_width], net)

        is_second = local % 2
        slot = slots[local // 2] if is_second else -1
        if slot >= 0:
            _multiply(body.derivative, nodes, rows, work.slopes, net, heat)
            found = changes[slot]
            for column in range(0, width, LANES):
                for node in range(nodes):
                    store(found, body.order[node], column, load(net, node, column))
                for row in range(nodes, rows):
                    flow = add_scaled(load(heat, row, column), -1.0, load(net, row, column))
                    store(found, row, column, scaled(1 / length, flow))
        _multiply(body.capacity, 0, rows, work.slopes, net, heat)
        _add_direct(body, direct, stage, windows, 1.0, 0.0, heat)
        share = 1.0 if is_second else body.kappa
        for row in range(rows):
            for column in range(0, width, LANES):
                kept = scaled(1 - share, load(side, row, column))
                store(side, row, column, add_scaled(kept, share, load(heat, row, column)))
