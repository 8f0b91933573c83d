"""The few sensors among many that leave the least error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from heatinv.analysis.bands import coverage, on_grid
from heatinv.errors import InputError
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context
from heatinv.problem.parts import Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import separated
from heatinv.workflows.fitting import Fit
from heatinv.workflows.pipeline import is_whole_number
from heatinv.workflows.planning.candidates import Within, points_within, spread_out
from heatinv.workflows.planning.nominal import noiseless_fit
from heatinv.workflows.selection import Plugins

type Criterion = Callable[[Sequence[int]], float]  # of a choice among the candidates; lower is better

# More candidates place the sensors more finely, but each costs a solve for each sensor in each sweep.
_FEWEST_CANDIDATES = 40
_CANDIDATES_PER_SENSOR = 6
_MOST_SENSORS = 100  # the number of solves grows with their square
_MOST_SWEEPS = 4  # through all the sensors; later ones cost as much as the first and gain little
# The bases are made for so many times the sensors, to leave room for a choice that crowds them together.
_BASIS_SENSORS = 2
_POINTS = 25  # along each argument, at which the band is judged
# The criterion is rounded, so that the choice between equally good places is the same on any number of ranks.
_DECIMALS = 6


def with_best_sensors(
    problem: Problem, count: int, within: Within | None, plugins: Plugins, context: Context
) -> Problem:
    """The problem with only `count` fitted temperature sensors at points. Its other sensors stay."""
    if not is_whole_number(count) or not 1 <= count <= _MOST_SENSORS:
        raise InputError(f"the number of sensors should be a whole number from 1 to {_MOST_SENSORS}; got {count!r:.60}")
    if "several experiments" in problem.features:
        raise InputError("sensors are placed in one experiment at a time; design each by itself", ("experiment",))
    movable = [one for one in problem.sensor if one.at and one.quantity == "temperature" and one.use == "fit"]
    if not movable:
        raise InputError("there is no fitted temperature sensor with an `at`, to choose or to copy", ("sensor",))
    others = [one for one in problem.sensor if one not in movable]
    earlier_warnings = list(context.warnings)

    def having(sensors: Iterable[Sensor]) -> Problem:
        return replace(problem, sensor=(*sensors, *others))

    candidates = movable if within is None else _copies_within(problem, movable[0], within, count, plugins, context)
    if len(candidates) < count:
        remedy = "List more, or give `within`" if within is None else "Check `within`, which is in metres"
        raise InputError(f"there are only {len(candidates)} places to choose {count} sensors from. {remedy}")

    # A default basis follows the sensors. That of all candidates would be far finer than the chosen ones can use.
    spread = spread_out(np.array([sensor.at for sensor in candidates]), _BASIS_SENSORS * count)
    with_few, _ = separated(having(candidates[index] for index in spread))
    bases = plugins.build(with_few, context).parameters.bases
    with_all, _ = separated(having(candidates))
    with_all = on_bases(with_all, {name: basis for name, basis in bases.items() if basis.space.axes})

    criterion = _criterion(noiseless_fit(with_all, plugins, context), len(candidates))
    chosen = [candidates[index] for index in _exchanged(criterion, spread[:count], len(candidates), context)]
    context.warnings[:] = earlier_warnings
    if within is None:
        return having(chosen)
    return having(replace(sensor, name=f"at{number}") for number, sensor in enumerate(chosen, 1))


def _copies_within(
    problem: Problem, sensor: Sensor, within: Within, count: int, plugins: Plugins, context: Context
) -> list[Sensor]:
    """Enough copies of a sensor, on a grid, to choose `count` from."""
    model = plugins.build(separated(problem)[0], context)
    wanted = max(_FEWEST_CANDIDATES, _CANDIDATES_PER_SENSOR * count)
    points = points_within(problem, model, within, len(sensor.at or ()), wanted)
    return [replace(sensor, name=f"at{number}", at=at, region=None) for number, at in enumerate(points.tolist(), 1)]


def _criterion(fit: Fit, candidates: int) -> Criterion:
    """Σ log mean(variance + miss²) over the unknowns, with only some of the first `candidates` sensors.

    The variance is the band's, which is for any truth as rough as the nominal. The miss is that of the nominal
    itself. The first alone would ignore where the action is, and the second would suit no other truth.
    """
    parameters = fit.model.parameters
    linear = fit.linear
    if linear is None:
        raise InputError("cannot place sensors; leave it out to have the default one", ("solver", "strategy"))
    # A sensor's own offset or lag is of no interest if that sensor is left out.
    names = [name for name, places in parameters.places.items() if places[0].key[0] != "sensor"]
    grids = {name: _judged_points(fit, name) for name in names or parameters.bases}
    nominal = fit.coefficients - parameters.guess
    readings = linear.jacobian.apply(nominal)
    sensors = np.arange(len(fit.problem.sensor))

    def criterion(chosen: Sequence[int]) -> float:
        used = np.isin(sensors, chosen) | (sensors >= candidates)
        found = linear.solved_from(used, readings)
        total = 0.0
        for name, (axes, on_place) in grids.items():
            basis = parameters.bases[name]
            span = parameters.slices[name]
            miss = on_grid(basis, (found.coefficients - nominal)[span], axes)
            squared_error = found.covariance.deviation(basis, span, axes) ** 2 + miss**2
            total += np.log(np.mean(squared_error.ravel()[on_place]))
        return total

    return criterion


def _judged_points(fit: Fit, name: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A grid over an unknown's arguments, and which of its points lie on the unknown's place."""
    parameters = fit.model.parameters
    # The middles of equal pieces: at the very end of a record no choice of sensors helps.
    middles = (np.arange(_POINTS) + 0.5) / _POINTS
    axes = {axis.argument: axis.breaks[0] + axis.length * middles for axis in parameters.bases[name].axes}
    on_place = np.broadcast_to(coverage(fit.model, parameters.places[name], axes), [_POINTS] * len(axes))
    return axes, on_place.ravel()


def _exchanged(criterion: Criterion, chosen: list[int], candidates: int, context: Context) -> list[int]:
    """Move each sensor in turn to its best place until none gains. The ranks share the trials."""
    ranks = context.ranks
    settled = 0  # how many sensors in a row are at their best places
    with context.progress("Placing the sensors") as tick:
        for _ in range(_MOST_SWEEPS * len(chosen)):
            current, *rest = chosen
            free = [index for index in range(candidates) if index not in rest]
            with ranks.together():
                # Of equally good places, the current one sorts first.
                trials = [
                    (round(criterion([*rest, index]), _DECIMALS), index != current, index)
                    for index in free[ranks.rank :: ranks.size]
                ]
            best = min(trial for share in ranks.gather(trials) for trial in share)[-1]
            chosen = [*rest, best]
            settled = settled + 1 if best == current else 1
            tick()
            if settled == len(chosen):
                break
    return sorted(chosen)
