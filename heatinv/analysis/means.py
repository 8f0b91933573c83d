"""The means of an unknown over the windows that its case names."""

from collections.abc import Mapping

import numpy as np

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Derived

# A window may pass the end of a range by this share of its own length, as rounded limits do.
_OVERHANG = 0.01

type Window = Mapping[str, tuple[float, float]]


def mean_over(
    window: Window, axes: Mapping[str, np.ndarray], value: np.ndarray, drawn: np.ndarray, unit: str, radial: bool
) -> Derived | None:
    """None if the window lies outside the axes.

    `drawn` is like `value`, with a last axis of draws. If `radial`, x is a radius.
    """
    weights = np.ones(())
    for argument, line in axes.items():
        low, high = window.get(argument, (line[0], line[-1]))
        slack = _OVERHANG * (high - low)
        if low < line[0] - slack or high > line[-1] + slack:
            return None
        # Each point stands for the stretch that is nearest to it.
        edges = np.clip(np.concatenate([line[:1], (line[1:] + line[:-1]) / 2, line[-1:]]), low, high)
        shares = np.diff(edges**2 if radial and argument == "x" else edges)
        weights = np.multiply.outer(weights, shares if len(line) > 1 else np.ones(1))
    counted = np.isfinite(value) & (weights > 0)
    if not counted.any():
        return None
    mean = float(np.average(value[counted], weights=weights[counted]))
    half_width = NORMAL * float(np.average(drawn[counted], axis=0, weights=weights[counted]).std())
    return Derived(mean, mean - half_width, mean + half_width, unit, {})
