"""Which cuts into regions are tried."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from heatinv.plugin import Context, InputError, Model, Problem
from heatinv_strategies.regional.options import REGIONS, Options
from heatinv_strategies.regional.places import Partition, Place
from heatinv_strategies.regional.steady import Reduction

_STRATEGY = ("solver", "strategy")
# The default counts, by the number of axes. Along one, odd counts add both an even and an odd function each time.
# The lists are equally long, so that unknowns of unlike dimensions are refined together.
_COUNTS = {
    1: (1, 3, 5, 7, 9, 13, 17, 25, 33),
    2: (1, 4, 9, 16, 25, 36, 64, 100, 144),
    3: (1, 8, 27, 64, 125, 125, 125, 125, 125),
}
# A history tells more of a load that does not change than one reading does: up to about this many functions.
_FROM_HISTORIES = 12
# To estimate the noise, one steady reading in this many is left over, and at least so many.
_ONE_SPARE_IN = 5
_FEWEST_SPARE = 3

type Level = list[Partition]  # one for each unknown that depends on position


@dataclass(frozen=True, eq=False)
class Plan:
    """For each unknown that depends on position, its place and its partitions, coarsest first."""

    places: dict[str, Place]
    partitions: dict[str, list[Partition]]

    @property
    def counts(self) -> list[int]:
        """Those of the first unknown."""
        first = next(iter(self.partitions.values()))
        return [partition.count for partition in first]

    def reductions(self) -> list[Reduction]:
        """One for each count."""
        by_unknown = [place.reductions(self.partitions[name]) for name, place in self.places.items()]
        return [dict(zip(self.places, level, strict=True)) for level in zip(*by_unknown, strict=True)]


def plan(problem: Problem, model: Model, options: Options, context: Context) -> Plan:
    _check(problem, model, options)
    places = {name: Place(model, name, options) for name, basis in model.parameters.bases.items() if basis.space.axes}
    levels = _asked_levels(list(places.values()), options)

    most = _most_functions(problem, model, places.keys())
    fewest = _size(levels[0])
    if fewest > most:
        raise InputError(
            f"the fewest regions ({levels[0][0].count}) have {fewest} functions of position, and the sensors can "
            f"tell at most {max(most, 0)}. Add sensors, lower `regions` or `degree`, or use influence",
            ("solver", "regional"),
        )
    by_default = options.regions is None
    if by_default and not problem.transient and np.isnan(problem.readings.noise).any():
        spare = max(_FEWEST_SPARE, most // _ONE_SPARE_IN)
        most = max(fewest, most - spare)

    kept = [level for level in levels if _size(level) <= most]
    if by_default and len(kept) < len(levels) and all(place.dimension == 1 for place in places.values()):
        # End on the finest cut that the sensors allow.
        between = range(kept[-1][0].count + 1, levels[len(kept)][0].count)
        finer = [[place.cut(count) for place in places.values()] for count in between]
        kept += [level for level in finer if _size(level) <= most][-1:]
    if options.counts and len(kept) < len(levels):
        context.warn(f"Counts above {kept[-1][0].count} were not tried, as the sensors are too few for them.")
    return Plan(places, {name: [level[number] for level in kept] for number, name in enumerate(places)})


def _asked_levels(places: list[Place], options: Options) -> list[Level]:
    """The user's groups or counts, or the default counts."""
    if options.groups:
        if len(places) > 1:
            raise InputError("can name groups only if just one unknown depends on position; give counts", REGIONS)
        return [[places[0].named(options.groups)]]
    by_place = [options.counts or _COUNTS[place.dimension] for place in places]
    distinct = dict.fromkeys(zip(*by_place, strict=True))
    return [[place.cut(count) for place, count in zip(places, counts, strict=True)] for counts in distinct]


def _size(level: Level) -> int:
    return sum(partition.size for partition in level)


def _most_functions(problem: Problem, model: Model, spatial: Collection[str]) -> int:
    """How many functions of position the sensors can tell apart, for the `spatial` unknowns together."""
    bases = model.parameters.bases
    sensors = int(problem.readings.fitted.any(axis=0).sum())
    if not problem.transient:
        constants = len(bases) - len(spatial)
        return sensors - constants
    unchanging = sum(bases[name].time is None for name in spatial)
    if unchanging == len(spatial):
        return max(sensors, _FROM_HISTORIES)
    return sensors + unchanging * _FROM_HISTORIES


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
    if not any(basis.time for basis in bases.values()):
        defaults = Options()
        tolerated = {"penalty": (defaults.penalty,), "weight": (defaults.weight,)}
        for key, values in tolerated.items():
            if getattr(options, key) not in values:
                raise InputError("acts in time, and no unknown depends on t; remove it", ("solver", "regional", key))
