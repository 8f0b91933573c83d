"""Which cuts into regions are tried."""

from dataclasses import dataclass

import numpy as np

from heatinv.plugin import Context, InputError, Model, Problem
from heatinv_strategies.regional.options import REGIONS, Options
from heatinv_strategies.regional.places import Partition, Place

_STRATEGY = ("solver", "strategy")
# By the number of axes. Along one, odd counts add both an even and an odd function each time.
_COUNTS = {1: (1, 3, 5, 7, 9, 13, 17, 25, 33), 2: (1, 4, 9, 16, 25, 36, 64, 100, 144), 3: (1, 8, 27, 64) + (125,) * 5}
# A history tells more of a load that does not change than one reading does.
_FROM_HISTORIES = 12


@dataclass(frozen=True, eq=False)
class Plan:
    """For each unknown that depends on position, its place and its partitions, coarsest first."""

    places: dict[str, Place]
    partitions: dict[str, list[Partition]]

    @property
    def counts(self) -> list[int]:
        return [partition.count for partition in next(iter(self.partitions.values()))]

    def reductions(self) -> list[dict[str, np.ndarray]]:
        matrices = [place.reductions(self.partitions[name]) for name, place in self.places.items()]
        return [dict(zip(self.places, level, strict=True)) for level in zip(*matrices, strict=True)]


def plan(problem: Problem, model: Model, options: Options, context: Context) -> Plan:
    _check(problem, model, options)
    places = {name: Place(model, name, options) for name, basis in model.parameters.bases.items() if basis.space.axes}
    if options.groups and len(places) > 1:
        raise InputError("can name groups only if just one unknown depends on position; give counts", REGIONS)
    if options.groups:
        levels = [[place.named(options.groups) for place in places.values()]]
    else:
        counts = [options.counts or _COUNTS[place.dimension] for place in places.values()]
        levels = [list(map(Place.cut, places.values(), level)) for level in dict.fromkeys(zip(*counts, strict=True))]

    most = _most_functions(problem, model, list(places))
    sizes = [sum(partition.size for partition in level) for level in levels]
    if sizes[0] > most:
        raise InputError(
            f"the fewest regions ({levels[0][0].count}) have {sizes[0]} functions of position, and the sensors can "
            f"tell at most {max(most, 0)}. Add sensors, lower `regions` or `degree`, or use influence",
            ("solver", "regional"),
        )
    if options.regions is None and not problem.transient and np.isnan(problem.readings.noise).any():
        # Leave readings to estimate the noise from.
        most = max(sizes[0], most - max(3, most // 5))
    kept = [level for level, size in zip(levels, sizes, strict=True) if size <= most]
    if options.regions is None and len(kept) < len(levels) and all(place.dimension == 1 for place in places.values()):
        # End on the finest cut that the sensors allow.
        between = range(kept[-1][0].count + 1, levels[len(kept)][0].count)
        finer = [[place.cut(count) for place in places.values()] for count in between]
        kept += [level for level in finer if sum(partition.size for partition in level) <= most][-1:]
    if options.counts and len(kept) < len(levels):
        context.warn(f"Counts above {kept[-1][0].count} were not tried, as the sensors are too few for them.")
    return Plan(places, {name: [level[number] for level in kept] for number, name in enumerate(places)})


def _most_functions(problem: Problem, model: Model, spatial: list[str]) -> int:
    bases, sensors = model.parameters.bases, int(problem.readings.fitted.any(axis=0).sum())
    if not problem.transient:
        return sensors - (len(bases) - len(spatial))
    steady = sum(bases[name].time is None for name in spatial)
    return max(sensors, _FROM_HISTORIES) if steady == len(spatial) else sensors + steady * _FROM_HISTORIES


def _check(problem: Problem, model: Model, options: Options) -> None:
    bases = model.parameters.bases
    if not problem.is_linear:
        raise InputError("regional adds up responses, so nothing may depend on temperature; use tikhonov", _STRATEGY)
    if not any(basis.space.axes for basis in bases.values()):
        raise InputError("regional needs an unknown that depends on position; use influence", _STRATEGY)
    for name, unknown in problem.unknowns.items():
        if unknown.bounds:
            place = model.parameters.places[name][0]
            raise InputError("cannot be kept by regional; remove it, or use influence", (*place.key, "bounds"))
    for key in ("penalty", "weight"):
        if getattr(options, key) != getattr(Options(), key) and not any(basis.time for basis in bases.values()):
            raise InputError("acts in time, and no unknown depends on t; remove it", ("solver", "regional", key))
