"""Slices of an unknown of several arguments. It may be a camera's map that is too large to read whole."""

from collections.abc import Mapping

import numpy as np

from heatinv.analysis.record import Recovered
from heatinv.analysis.strides import rising, sliced, thinned
from heatinv.io.output.record import has_band
from heatinv.report.curves import Curve
from heatinv.report.maps import HUGE
from heatinv.report.thinning import typical

type Point = Mapping[str, int]  # an index along each argument

_PREFERENCE = "xyzsTt"  # the first two of an unknown's arguments span its maps


class Slices:
    """Whatever concerns the whole unknown is found from `sample`, and only single slices are read in full.

    Attributes:
        unknown: The same, on axes that rise. Points are indices into this.
        sample: The unknown on every n-th point if it is large, and otherwise the unknown itself.
        plane: The arguments across and up its maps.
        further: Its other arguments.
        peak: The point that stands out most clearly.
    """

    def __init__(self, unknown: Recovered) -> None:
        # A camera's rows may run downwards.
        unknown = sliced(unknown, rising(unknown.axes.values()))
        self.unknown = unknown
        self.sample = thinned(unknown)
        # An argument with a single point would make a poor side of a map.
        ordered = sorted(unknown.axes, key=lambda name: (len(unknown.axes[name]) < 2, _PREFERENCE.index(name)))
        self.plane = ordered[:2]
        self.further = ordered[2:]
        if self.plane[1] == "t":  # Time runs across the page.
            self.plane.reverse()
        self.peak = self._clearest_point()

    def _clearest_point(self) -> Point:
        """Where the estimate leaves its median by most, less its band."""
        sample = self.sample
        clearance = np.abs(sample.value - typical(sample.value), dtype=float)
        if has_band(sample):
            clearance -= np.minimum((sample.upper - sample.lower) / 2, HUGE, dtype=float)
        clearance = np.nan_to_num(clearance, copy=False, nan=-np.inf)
        indices = np.unravel_index(np.argmax(clearance), clearance.shape)
        places = zip(sample.axes.items(), indices, strict=True)
        return self.nearest({name: float(line[index]) for (name, line), index in places})

    def nearest(self, place: Mapping[str, float]) -> dict[str, int]:
        return _nearest(self.unknown, place)

    def place(self, point: Point) -> dict[str, float]:
        return {name: float(self.unknown.axes[name][index]) for name, index in point.items()}

    def through(self, point: Point, free: list[str]) -> Curve:
        """Views of the values through a point, with the `free` arguments as axes in that order."""
        return _through(self.unknown, point, free)

    def spread(self, name: str, free: list[str], shares: tuple[float, ...]) -> list[int]:
        """Indices along an argument, spread over the part of it where some point of the `free` ones has a value."""
        peak_in_sample = _nearest(self.sample, self.place(self.peak))
        values = _through(self.sample, peak_in_sample, [name, *free]).value
        is_covered = np.isfinite(values).reshape(len(values), -1).any(axis=1)
        line = self.sample.axes[name][is_covered]
        if not len(line):
            return []
        places = [line[np.argmin(np.abs(line - line[0] - share * np.ptp(line)))] for share in shares]
        return sorted({self.nearest({name: place})[name] for place in places})


def _nearest(unknown: Recovered, place: Mapping[str, float]) -> dict[str, int]:
    return {name: int(np.abs(unknown.axes[name] - at).argmin()) for name, at in place.items()}


def _through(unknown: Recovered, point: Point, free: list[str]) -> Curve:
    index = tuple(slice(None) if name in free else point[name] for name in unknown.axes)
    kept = [name for name in unknown.axes if name in free]
    order = [kept.index(name) for name in free]
    return Curve(*(part[index].transpose(order) for part in (unknown.value, unknown.lower, unknown.upper)))
