"""The curves by which a quench is judged: the flux against the surface's temperature, and the cooling rates."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report.curves import Curve
from heatinv.report.fit import worst
from heatinv.report.slices import Slices
from heatinv.report.words import argument_units, place_words

type Table = Mapping[str, np.ndarray]

SURFACE = "surface"
_LEAST_FALL = 100.0  # K; a body that cools by less is shown as any other
_MOST_RISE = 0.1  # of the fall; a body that first warms by more was heated, and not just quenched
_MOST_SENSORS = 5  # whose cooling curves can be told apart
_PLACES = (0.1, 0.5, 0.9)  # along the face, for a coefficient that depends on position too
_MOST_SCATTER = 0.02  # about Newton's law of cooling, beyond which the ambient was not one temperature
_END_SHARE = 0.05  # of the range of temperatures; a greatest flux so near an end is no peak of boiling


class Cooling(NamedTuple):
    """The model's temperature at one place."""

    name: str
    times: np.ndarray
    temperatures: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        """−dT/dt in K/s, by central differences."""
        return -np.gradient(self.temperatures, self.times)


class Boiling(NamedTuple):
    """The flux out of the body, at each of the surface's temperatures in the order in which it may pass them."""

    name: str
    temperatures: np.ndarray
    flux: Curve

    @property
    def peak(self) -> int | None:
        """The index of the greatest flux, unless that is at an end of the curve."""
        if not np.isfinite(self.flux.value).any():
            return None
        index = int(np.nanargmax(self.flux.value))
        from_ends = np.abs(self.temperatures[index] - [self.temperatures.min(), self.temperatures.max()])
        return index if from_ends.min() > _END_SHARE * np.ptp(self.temperatures) else None


class Quench(NamedTuple):
    name: str  # of the unknown
    boiling: list[Boiling]  # empty for a coefficient whose ambient is not known
    coolings: list[Cooling]  # the surface comes first, if the result has it
    ambient: float | None  # that turned a coefficient into a flux


def quench_of(result: ResultRecord, name: str, problem: Problem | None = None) -> Quench | None:
    """None unless the unknown is a flux or a coefficient under which a hot body cools a long way."""
    unknown = result[name]
    if unknown.quantity not in ("flux", "htc") or result.times is None or not result.converged:
        return None
    if problem and any(key[0] != "boundary" for _, key in _places(problem, name)):
        return None
    surface = result.tables.get(f"{name}.surface")
    sensors = list(_sensor_coolings(result, result.times))
    if surface is not None and "t" in surface and len(surface["t"]) > 1:
        face = Cooling(SURFACE, surface["t"], surface["temperature"])
        coolings = [face, *sensors] if _is_quenched(face) else []
    else:
        surface = None
        coolings = sensors if "T" in unknown.axes and any(map(_is_quenched, sensors)) else []
    if not coolings:
        return None
    ambient = None
    if unknown.quantity == "htc":
        ambient = _stated_ambient(result, name, problem) if problem else _ambient_from(unknown, surface)
        if ambient is None:
            return Quench(name, [], coolings, None)
    return Quench(name, list(_boiling(result, unknown, surface, ambient)), coolings, ambient)


def _places(problem: Problem, name: str) -> Iterator[tuple[Problem, tuple]]:
    for part in parts_of(problem).values():
        yield from ((part, key) for key, quantity in part.quantities.items() if quantity.unknown == name)


def _is_quenched(cooling: Cooling) -> bool:
    first = cooling.temperatures[0]
    fall = first - cooling.temperatures[-1]
    return bool(fall > _LEAST_FALL and cooling.temperatures.max() - first < _MOST_RISE * fall)


def _sensor_coolings(result: ResultRecord, times: np.ndarray) -> Iterator[Cooling]:
    thermometers = [trace for trace in result.sensors.values() if trace.quantity == "temperature" and trace.unit]
    for trace in worst(thermometers, _MOST_SENSORS):
        rows = np.isfinite(trace.model)
        if rows.sum() > 1:
            yield Cooling(trace.name, times[rows], trace.model[rows])


def _stated_ambient(result: ResultRecord, name: str, problem: Problem) -> float | None:
    """The mean over the record, if all the faces that the coefficient stands on agree."""
    found = set()
    for part, key in _places(problem, name):
        ambient = part.quantities[(*key[:2], "ambient")]
        if ambient.unknown and not ambient.arguments:
            found.add(float(result[ambient.unknown].value))
        elif not ambient.unknowns and ambient.arguments <= {"t"}:
            found.add(float(ambient(t=result.times if ambient.arguments else 0.0).mean()))
        else:
            return None
    return found.pop() if len(found) == 1 else None


def _ambient_from(htc: Recovered, surface: Table | None) -> float | None:
    """For a stored result, whose case is not at hand. Fits  heat rate = area × h × (ambient − T)  to its surface."""
    if surface is None or len(htc.axes) > 1:
        return None
    coefficients = _at_surface(htc, surface).value
    temperatures = surface["temperature"]
    terms = np.column_stack([coefficients, -coefficients * temperatures])
    if not np.isfinite(terms).all() or not np.isfinite(surface["heat_rate"]).all():
        return None
    solution = np.linalg.lstsq(terms, surface["heat_rate"])[0]
    area_times_ambient, area = solution
    scatter = np.linalg.norm(terms @ solution - surface["heat_rate"])
    if area <= 0 or scatter > _MOST_SCATTER * np.linalg.norm(surface["heat_rate"]):
        return None
    return float(area_times_ambient / area)


def _at_surface(unknown: Recovered, surface: Table) -> Curve:
    """A constant, or a function of t or of T, at each row of the surface's table."""
    parts = (unknown.value, unknown.lower, unknown.upper)
    if not unknown.axes:
        return Curve(*(np.full(len(surface["t"]), part) for part in parts))
    ((argument, line),) = unknown.axes.items()
    at = surface["t" if argument == "t" else "temperature"]
    return Curve(*(np.interp(at, line, part) for part in parts))


def _boiling(
    result: ResultRecord, unknown: Recovered, surface: Table | None, ambient: float | None
) -> Iterator[Boiling]:
    arguments = list(unknown.axes)
    if arguments == ["T"]:
        yield _outwards("", unknown.axes["T"], Curve(unknown.value, unknown.lower, unknown.upper), ambient)
    elif arguments == ["t"] and surface is not None:
        yield _outwards("", surface["temperature"], _at_surface(unknown, surface), ambient)
    elif len(arguments) == 2 and "T" in arguments:
        slices = Slices(unknown)
        (other,) = set(arguments) - {"T"}
        for index in slices.spread(other, ["T"], _PLACES):
            words = place_words(slices.unknown.axes, {other: index}, argument_units(result))
            yield _outwards(words, slices.unknown.axes["T"], slices.through({other: index}, ["T"]), ambient)


def _outwards(name: str, temperatures: np.ndarray, curve: Curve, ambient: float | None) -> Boiling:
    """h (T − ambient) for a coefficient; and, without an ambient, −q for a flux, which counts into the body."""
    factor = -1.0 if ambient is None else temperatures - ambient
    with np.errstate(invalid="ignore"):  # An endless band at the ambient itself has no flux.
        value, *ends = (factor * part for part in curve)
    return Boiling(name, temperatures, Curve(value, np.minimum(*ends), np.maximum(*ends)))
