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
from heatinv.workflows.planning.candidates import Within, points_within, spread_out
from heatinv.workflows.planning.nominal import noiseless_fit
from heatinv.workflows.selection import Plugins

_FEWEST_CANDIDATES, _CANDIDATES_PER_SENSOR, _MOST_SENSORS = 40, 6, 100
_MOST_SWEEPS = 4
_POINTS = 25  # along each argument, at which the band is judged


def with_best_sensors(
    problem: Problem, count: int, within: Within | None, plugins: Plugins, context: Context
) -> Problem:
    """The problem with only `count` fitted temperature sensors at points. Its other sensors stay."""
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_SENSORS:
        raise InputError(f"the number of sensors should be a whole number from 1 to {_MOST_SENSORS}; got {count!r:.60}")
    if "several experiments" in problem.features:
        raise InputError("sensors are placed in one experiment at a time; design each by itself", ("experiment",))
    movable = [one for one in problem.sensor if one.at and one.quantity == "temperature" and one.use == "fit"]
    others, earlier = [one for one in problem.sensor if one not in movable], list(context.warnings)
    if not movable:
        raise InputError("there is no fitted temperature sensor with an `at`, to choose or to copy", ("sensor",))

    def having(sensors: Iterable[Sensor]) -> Problem:
        return replace(problem, sensor=(*sensors, *others))

    if within is not None:
        model = plugins.build(separated(problem)[0], context)
        wanted = max(_FEWEST_CANDIDATES, _CANDIDATES_PER_SENSOR * count)
        points = points_within(problem, model, within, len(movable[0].at or ()), wanted)
        movable = [replace(movable[0], name=f"at{n}", at=at, region=None) for n, at in enumerate(points.tolist(), 1)]
    if len(movable) < count:
        remedy = "List more, or give `within`" if within is None else "Check `within`, which is in metres"
        raise InputError(f"there are only {len(movable)} places to choose {count} sensors from. {remedy}")
    # A default basis follows the sensors. That of all candidates would be far finer than the chosen ones can use.
    order = spread_out(np.array([sensor.at for sensor in movable]), 2 * count)
    bases = plugins.build(separated(having(movable[index] for index in order))[0], context).parameters.bases
    everywhere = on_bases(separated(having(movable))[0], {n: b for n, b in bases.items() if b.space.axes})
    doubt = _criterion(noiseless_fit(everywhere, plugins, context), len(movable))
    chosen = _exchanged(doubt, order[:count], len(movable), context)
    context.warnings[:] = earlier
    if within is None:
        return having(movable[index] for index in chosen)
    return having(replace(movable[index], name=f"at{number}") for number, index in enumerate(chosen, 1))


def _criterion(fit: Fit, candidates: int) -> Callable[[Sequence[int]], float]:
    """The sum, over the unknowns, of the logarithm of the mean squared error that some of the candidates leave.

    That is the band's variance, which is for any truth as rough as the nominal, plus the squared miss of the nominal
    itself. The first alone would ignore where the action is, and the second would suit no other truth.
    """
    parameters, linear = fit.model.parameters, fit.linear
    if linear is None:
        raise InputError("cannot place sensors; use influence or tikhonov", ("solver", "strategy"))
    # A sensor's own offset or lag is of no interest if that sensor is left out.
    names = [name for name, places in parameters.places.items() if places[0].key[0] != "sensor"] or parameters.bases
    # The middles of equal pieces: at the very end of a record no choice of sensors helps.
    middles, grids = (np.arange(_POINTS) + 0.5) / _POINTS, []
    for name in names:
        axes = {axis.argument: axis.breaks[0] + axis.length * middles for axis in parameters.bases[name].axes}
        on = np.broadcast_to(coverage(fit.model, parameters.places[name], axes), [_POINTS] * len(axes))
        grids.append((parameters.bases[name], parameters.slices[name], axes, on.ravel()))
    nominal = fit.coefficients - parameters.guess
    readings = linear.jacobian.apply(nominal)

    def doubt(chosen: Sequence[int]) -> float:
        sensors = np.arange(linear.scales.shape[1])
        found, total = linear.solved_from(np.isin(sensors, chosen) | (sensors >= candidates), readings), 0.0
        for basis, span, axes, on in grids:
            miss = on_grid(basis, (found.coefficients - nominal)[span], axes)
            total += np.log(np.mean((found.covariance.deviation(basis, span, axes) ** 2 + miss**2).ravel()[on]))
        return total

    return doubt


def _exchanged(
    doubt: Callable[[Sequence[int]], float], chosen: list[int], candidates: int, context: Context
) -> list[int]:
    """Move each sensor in turn to its best place until none gains. The ranks share the trials."""
    ranks, unmoved = context.ranks, 0
    with context.progress("Placing the sensors") as tick:
        for _ in range(_MOST_SWEEPS * len(chosen)):
            now, *rest = chosen
            free = [index for index in range(candidates) if index not in rest][ranks.rank :: ranks.size]
            with ranks.together():
                # Rounded, so that the choice between equally good places is the same on any number of ranks.
                trials = [(round(doubt([*rest, index]), 6), index != now, index) for index in free]
            best = min(trial for share in ranks.gather(trials) for trial in share)[2]
            chosen, unmoved = [*rest, best], unmoved + 1 if best == now else 1
            tick()
            if unmoved == len(chosen):
                break
    return sorted(chosen)
