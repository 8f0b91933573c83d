"""The basis of an unknown, with automatic choices for whatever the case leaves open."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.model.arc import ArcAxis, Path
from heatinv.model.plausible import likely_temperatures
from heatinv.model.time_breaks import time_breaks
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Unknown

MOST_SPATIAL_FUNCTIONS = 5_000  # in one unknown; their covariance is dense
# The same where there are so few readings that the covariance is kept as a change of their rank to the prior's.
_MOST_OF_A_MAP = 12_000
_MOST_READINGS_OF_A_MAP = 2_000
MOST_COEFFICIENTS = 50_000_000
_MOST_POLYNOMIAL_TERMS = 20  # along an axis; more are ill-conditioned
_MOST_VARYING = 400  # spatial functions that an unknown of time gets unasked; the responses cost their cube
_DEGREE = 3
_POLYNOMIAL_TERMS = 3
# The fewest and the most functions along each axis, by the number of axes. A region has more structure than a face.
_FEWEST_ON_A_FACE = 6
_FEWEST_IN_A_REGION = {1: 24, 2: 12, 3: 6}
_MOST_ALONG_AN_AXIS = {1: 200, 2: 32, 3: 12}
# A boiling curve turns its corners within 10 K, in a range of 800. On a mesh each function costs too much for that.
_ALONG_TEMPERATURE_IN_LAYERS = 96
# A face is at different temperatures in different places, so detail in T that the functions miss is fitted as false
# detail in position. The total bounds the cost, which goes as its cube.
_ALONG_TEMPERATURE_AND_POSITION = 32
_MOST_OF_TEMPERATURE_AND_POSITION = 1200
_BEYOND_THE_SENSORS = 0.15  # of their range of temperature; more would leave fewer functions where they are needed
_INTERVALS_PER_SENSOR = 1.5
_LEAST_COVERED = 0.25  # of an axis; sensors in a tighter cluster must not make all of it that fine
_FLAT = 1e-9  # of the longest side: a place has no extent along such an axis

type Span = tuple[float, float]


def default_basis(
    problem: Problem,
    unknown: Unknown,
    places: list[Quantity],
    extent: Callable[[Quantity], np.ndarray],
    temperatures: np.ndarray | None,
    path: Callable[[Quantity], np.ndarray] | None,
) -> Basis:
    """`extent`, `temperatures` and `path` are those of Parameters."""
    if isinstance(unknown.basis, Basis):
        return unknown.basis
    key = places[0].key
    spans = _natural_spans(problem, unknown, places, extent, temperatures)
    positions = np.array([[*sensor.at, 0, 0][:3] for sensor in problem.sensor if sensor.at and sensor.use == "fit"])
    sensors = dict(zip("xyz", positions.reshape(-1, 3).T, strict=True))
    curve = None
    if "s" in unknown.of:
        if path is None or len(places) > 1:
            raise InputError("the arc length s belongs to one boundary or contact of a 2D mesh", key)
        curve = Path(path(places[0]))
        spans["s"] = (0.0, curve.lengths[-1])
        sensors["s"] = curve.nearest(sensors)
    spans |= _stated_spans(unknown, spans, key)
    if "t" in unknown.of and spans["t"][0] >= spans["t"][1]:
        raise InputError("depends on t, but there is no reading after the start", key)

    polynomial = unknown.basis == "polynomial"
    sizes = _sizes(problem, unknown, places, sensors, spans)
    axes = []
    for argument in sorted(unknown.of, key=lambda argument: argument != "t"):
        if argument not in sizes:
            axes.append(Axis("t", time_breaks(problem.readings, *spans["t"]), _DEGREE))
            continue
        degree = sizes[argument] - 1 if polynomial else min(_DEGREE, sizes[argument] - 1)
        breaks = np.linspace(*spans[argument], sizes[argument] - degree + 1)
        axes.append(
            ArcAxis("s", breaks, degree, curve) if curve and argument == "s" else Axis(argument, breaks, degree)
        )
    positive = KINDS[places[0].kind].sign != "any"
    if positive and unknown.bounds and unknown.bounds[1] <= 0:
        raise InputError(f"leaves no room for a {places[0].kind}, which is positive", (*key, "bounds"))
    if not axes:
        return Basis(logarithmic=positive)
    return Basis(tuple(axes), penalised=not polynomial, logarithmic=positive and not polynomial)


def _natural_spans(
    problem: Problem,
    unknown: Unknown,
    places: list[Quantity],
    extent: Callable[[Quantity], np.ndarray],
    temperatures: np.ndarray | None,
) -> dict[str, Span]:
    """The range that each argument takes where the unknown stands."""
    spans = {"t": (problem.start, float(problem.readings.times[-1]))}
    if "T" in unknown.of:
        first, last = _first_temperatures(problem, unknown) if temperatures is None else temperatures
        spans["T"] = (float(first), float(last))
    if spatial := [argument for argument in unknown.of if argument in "xyz"]:
        boxes = np.array([extent(place) for place in places])
        low, high = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
        for argument in spatial:
            index = "xyz".index(argument)
            if high[index] - low[index] <= _FLAT * (high - low).max():
                message = f"{argument} does not vary where '{unknown.name}' acts; remove it from `of`"
                raise InputError(message, places[0].key)
            spans[argument] = (low[index], high[index])
    return spans


def _first_temperatures(problem: Problem, unknown: Unknown) -> np.ndarray:
    """The range of T before it is known. A function of position too gets more than the sensors show.

    A face goes beyond that. Were the function of T constant there, false detail in position would make up for it.
    """
    likely = likely_temperatures(problem)
    if not set(unknown.of) & set("xyzs"):
        return likely
    return likely + _BEYOND_THE_SENSORS * np.ptp(likely) * np.array([-1, 1])


def _stated_spans(unknown: Unknown, natural: Mapping[str, Span], key: Key) -> dict[str, Span]:
    stated = dict(zip(unknown.of, unknown.range or (), strict=False))
    for argument, (first, last) in stated.items():
        low, high = natural[argument]
        if argument != "T" and (first >= high or last <= low):
            raise InputError(
                f"misses the part of {argument} that matters, {low:g} to {high:g}. "
                "Lengths are in metres and times in seconds",
                (*key, "range"),
            )
    return stated


def _sizes(
    problem: Problem,
    unknown: Unknown,
    places: list[Quantity],
    sensors: Mapping[str, np.ndarray],
    spans: Mapping[str, Span],
) -> dict[str, int]:
    """The functions along each argument; none for a time that is left to follow the readings."""
    polynomial = unknown.basis == "polynomial"
    if unknown.size:
        sizes = dict(zip(unknown.of, unknown.size, strict=True))
    elif polynomial:
        sizes = dict.fromkeys(unknown.of, _POLYNOMIAL_TERMS)
    else:
        spatial = [argument for argument in unknown.of if argument in "xyzs"]
        on_face = all(place.key[0] == "boundary" for place in places)
        sizes = _spatial_sizes(sensors, spatial, spans, on_face)
        excess = math.prod(sizes.values()) / _MOST_VARYING
        if "t" in unknown.of and excess > 1:
            sizes = {argument: int(size / excess ** (1 / len(sizes))) for argument, size in sizes.items()}
        if "T" in unknown.of:
            sizes["T"] = _along_temperature(problem, unknown, math.prod(sizes.values()))
    spatial_functions = math.prod(size for argument, size in sizes.items() if argument != "t")
    most = _MOST_OF_A_MAP if _is_solved_among_readings(problem, unknown) else MOST_SPATIAL_FUNCTIONS
    too_many = spatial_functions > most or math.prod(sizes.values()) > MOST_COEFFICIENTS
    if too_many or (polynomial and max(sizes.values(), default=0) > _MOST_POLYNOMIAL_TERMS):
        raise InputError(
            f"asks for too many functions: the limits are {most:,} of position, "
            f"{MOST_COEFFICIENTS:,} in all, and {_MOST_POLYNOMIAL_TERMS} along each axis of a polynomial",
            (*places[0].key, "size"),
        )
    return sizes


def _is_solved_among_readings(problem: Problem, unknown: Unknown) -> bool:
    """Whether it is a map of a property that the fit can solve for in the space of the readings."""
    unknowns = problem.unknowns.values()
    is_plain = all("t" not in own.of and len(own.of) != 1 and not own.bounds for own in unknowns)
    are_few = int(problem.readings.fitted.sum()) <= _MOST_READINGS_OF_A_MAP
    return is_plain and are_few and not problem.is_linear_in_unknowns and unknown.basis != "polynomial"


def _along_temperature(problem: Problem, unknown: Unknown, spatial_functions: int) -> int:
    if unknown.of == ("T",) and problem.geometry.layers:
        return _ALONG_TEMPERATURE_IN_LAYERS
    fewest = _FEWEST_IN_A_REGION[min(len(unknown.of), 3)]
    if "t" in unknown.of or unknown.of == ("T",):
        return fewest
    return max(fewest, min(_ALONG_TEMPERATURE_AND_POSITION, _MOST_OF_TEMPERATURE_AND_POSITION // spatial_functions))


def _spatial_sizes(
    sensors: Mapping[str, np.ndarray], arguments: list[str], spans: Mapping[str, Span], on_face: bool
) -> dict[str, int]:
    """More intervals than the sensors' spacing can resolve; the prior decides how much of that is used."""
    if not arguments:
        return {}
    shares = [np.clip((sensors[name] - spans[name][0]) / np.ptp(spans[name]), 0, 1) for name in arguments]
    scaled = np.round(shares, 3)  # sensors in one line count once
    counts = np.array([max(len(set(row)), 1) for row in scaled], float)
    # Scattered sensors have many distinct coordinates, but no finer a spacing than their number allows.
    distinct = max(len(set(zip(*scaled, strict=True))), 1)
    counts *= min(1, distinct / counts.prod()) ** (1 / len(arguments))
    covered = np.maximum(np.ptp(scaled, axis=1), _LEAST_COVERED) if scaled.size else 1.0
    intervals = np.ceil(np.round(_INTERVALS_PER_SENSOR * (counts - 1) / covered, 6)).astype(int)
    fewest = _FEWEST_ON_A_FACE if on_face else _FEWEST_IN_A_REGION[len(arguments)]
    sizes = np.clip(intervals + _DEGREE, fewest, _MOST_ALONG_AN_AXIS[len(arguments)])
    return dict(zip(arguments, sizes.tolist(), strict=True))
