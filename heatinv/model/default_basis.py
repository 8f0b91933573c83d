"""The basis of an unknown, with automatic choices for whatever the case leaves open."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from heatinv.errors import InputError
from heatinv.model.arc import ArcAxis, Path
from heatinv.model.plausible import likely_temperatures
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Unknown

MOST_SHAPES = 5_000  # functions of position in one unknown; their covariance is dense
MOST_COEFFICIENTS = 50_000_000
_MOST_VARYING = 400  # shapes that an unknown of time gets unasked; the responses cost their cube
# The fewest functions along each axis through a region, by the number of such axes.
_REGION_SIZES = {1: 24, 2: 12, 3: 6}


def default_basis(
    problem: Problem,
    unknown: Unknown,
    places: list[Quantity],
    extent: Callable[[Quantity], np.ndarray],
    temperatures: np.ndarray | None,
    path: Callable[[Quantity], np.ndarray] | None,
) -> Basis:
    if isinstance(unknown.basis, Basis):
        return unknown.basis
    key, times = places[0].key, problem.readings.times
    spans = {"t": (problem.start, float(times[-1]))}
    if "T" in unknown.of:
        first, last = likely_temperatures(problem) if temperatures is None else temperatures
        spans["T"] = (float(first), float(last))
    if spatial := [argument for argument in unknown.of if argument in "xyz"]:
        boxes = np.array([extent(place) for place in places])
        low, high = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
        for argument in spatial:
            index = "xyz".index(argument)
            if high[index] - low[index] <= 1e-9 * (high - low).max():
                raise InputError(f"{argument} does not vary where '{unknown.name}' acts; remove it from `of`", key)
            spans[argument] = (low[index], high[index])
    positions = np.array([[*sensor.at, 0, 0][:3] for sensor in problem.sensor if sensor.at and sensor.use == "fit"])
    sensors, curve = dict(zip("xyz", positions.reshape(-1, 3).T, strict=True)), None
    if "s" in unknown.of:
        if path is None or len(places) > 1:
            raise InputError("the arc length s belongs to one boundary or contact of a 2D mesh", key)
        curve = Path(path(places[0]))
        spatial, spans["s"], sensors["s"] = ["s"], (0.0, curve.lengths[-1]), curve.nearest(sensors)
    for argument, (first, last) in zip(unknown.of, unknown.range or (), strict=False):
        if argument != "T" and (first >= spans[argument][1] or last <= spans[argument][0]):
            raise InputError(
                f"misses the part of {argument} that matters, {spans[argument][0]:g} to {spans[argument][1]:g}. "
                "Lengths are in metres and times in seconds",
                (*key, "range"),
            )
        spans[argument] = (first, last)
    if "t" in unknown.of and spans["t"][0] >= spans["t"][1]:
        raise InputError("depends on t, but there is no reading after the start", key)

    polynomial = unknown.basis == "polynomial"
    sizes = dict(zip(unknown.of, unknown.size or (), strict=False))
    if not sizes:
        on_face = all(place.key[0] == "boundary" for place in places)
        sizes = dict.fromkeys(unknown.of, 3) if polynomial else _spatial_sizes(sensors, spatial, spans, on_face)
        if "t" in unknown.of and (excess := math.prod(sizes.values()) / _MOST_VARYING) > 1:
            sizes = {argument: int(size / excess ** (1 / len(sizes))) for argument, size in sizes.items()}
        if "T" in unknown.of and not polynomial:
            sizes["T"] = _REGION_SIZES[min(len(unknown.of), 3)]
    shapes = np.prod([float(size) for argument, size in sizes.items() if argument != "t"])
    if (
        shapes > MOST_SHAPES
        or shapes * sizes.get("t", 1) > MOST_COEFFICIENTS
        or (polynomial and max([0, *sizes.values()]) > 20)
    ):
        raise InputError(
            f"asks for too many functions: the limits are {MOST_SHAPES:,} of position, {MOST_COEFFICIENTS:,} in all, "
            "and 20 along each axis of a polynomial",
            (*key, "size"),
        )

    axes = []
    for argument in sorted(unknown.of, key=lambda argument: argument != "t"):
        if argument in sizes:
            degree = sizes[argument] - 1 if polynomial else min(3, sizes[argument] - 1)
            breaks = np.linspace(*spans[argument], sizes[argument] - degree + 1)
            axes.append(
                ArcAxis("s", breaks, degree, curve) if curve and argument == "s" else Axis(argument, breaks, degree)
            )
        else:
            axes.append(Axis("t", _time_breaks(times[problem.readings.fitted.any(axis=1)], *spans["t"]), 3))
    positive = KINDS[places[0].kind].sign != "any"
    if positive and unknown.bounds and unknown.bounds[1] <= 0:
        raise InputError(f"leaves no room for a {places[0].kind}, which is positive", (*key, "bounds"))
    return Basis(tuple(axes), bool(axes) and not polynomial, positive and not (polynomial and axes))


def _time_breaks(times: np.ndarray, start: float, end: float) -> np.ndarray:
    """A break at every second reading, so that the basis is fine where the logger was fast."""
    inner = times[(times > start) & (times < end)]
    breaks = np.concatenate([[start], inner[1:-1:2] if len(inner) > 40 else inner, [end]])
    # Bursts of nearly equal times would give slivers, and gaps in the record would be too stiff.
    widths = np.diff(breaks)
    neighbours = np.minimum(np.append(widths[1:], 0), np.append(0, widths[:-1]))
    breaks = np.delete(breaks, np.flatnonzero(widths < 1e-2 * neighbours))
    pieces = np.ceil(np.diff(breaks) / (end - start) * 16).astype(int)
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), breaks)


def _spatial_sizes(
    sensors: Mapping[str, np.ndarray], arguments: list[str], spans: Mapping[str, tuple[float, float]], on_face: bool
) -> dict[str, int]:
    """One and a half intervals per sensor spacing; the penalty decides how much of that is used."""
    if not arguments:
        return {}
    scaled = np.array(
        [np.clip((sensors[name] - spans[name][0]) / np.ptp(spans[name]), 0, 1) for name in arguments]
    ).round(3)
    counts = np.array([max(len(set(row)), 1) for row in scaled], float)
    # Scattered sensors have many distinct coordinates, but no finer a spacing than their number allows.
    counts *= min(1, max(len(set(zip(*scaled, strict=True))), 1) / counts.prod()) ** (1 / len(arguments))
    covered = np.maximum(np.ptp(scaled, axis=1), 0.25) if scaled.size else 1.0
    sizes = np.ceil(1.5 * (counts - 1) / covered - 1e-6).astype(int) + 3
    fewest = 6 if on_face else _REGION_SIZES[len(arguments)]
    return dict(zip(arguments, np.clip(sizes, fewest, {1: 200, 2: 32, 3: 12}[len(arguments)]).tolist(), strict=True))
