"""When the readings tell most about the unknowns that do not depend on time."""

from functools import reduce
from typing import Any

import numpy as np

from heatinv.model.covariance import Covariance
from heatinv.model.parameters import Parameters
from heatinv.problem.experiments import blocks_of
from heatinv.workflows.fitting import Fit

_SHARE = 0.8  # of the information, which the window holds
_COLUMNS_AT_ONCE = 16  # more would be quicker, but each takes the memory of all the readings
# Eigenvalues of a correlation matrix below this share of the largest are rounding error.
_SMALLEST_EIGENVALUE = 1e-13


def informative_windows(fit: Fit) -> tuple[dict[str, list[float]], dict[str, Any]]:
    """For each experiment, the shortest time window with most of its information; and tables of how that grows."""
    windows: dict[str, list[float]] = {}
    tables: dict[str, Any] = {}
    information = _information(fit)
    if information is None:
        return windows, tables
    for label, (rows, _) in blocks_of(fit.problem).items():
        times = fit.problem.readings.times[rows]
        own = information[rows]
        if len(times) > 1 and own.sum() > 0:
            windows[label] = _shortest_window(times, own / own.sum())
            name = f"design.information.{label}" if label else "design.information"
            tables[name] = {"t": times, "share": np.cumsum(own) / information.sum()}
    return windows, tables


def _information(fit: Fit) -> np.ndarray | None:
    """How much each time's readings tell of the unknowns that do not depend on time.

    That is the fall in the log-determinant of their covariance C with the readings' weight: gᵀ C⁻¹ g, for the
    change g that the readings make in them.
    """
    linear = fit.linear
    if linear is None or not fit.problem.transient:
        return None
    targets = _timeless_columns(fit.model.parameters, linear.covariance)
    if not len(targets):
        return None
    directions = _whitened_directions(linear.covariance, targets, fit.model.parameters.size)
    information = np.zeros(len(fit.problem.readings.times))
    for block in np.array_split(directions, directions.shape[1] // _COLUMNS_AT_ONCE + 1, axis=1):
        response = linear.jacobian.apply(block) * linear.reciprocal_noise[:, :, None]
        information += (response**2).sum(axis=(1, 2))
    return information


def _timeless_columns(parameters: Parameters, covariance: Covariance) -> np.ndarray:
    """The coefficients that do not depend on time, as far as every window of the covariance holds them."""
    is_timeless = np.zeros(parameters.size, bool)
    for name, basis in parameters.bases.items():
        is_timeless[parameters.slices[name]] = basis.time is None
    return reduce(np.intersect1d, [columns for columns, _ in covariance.windows], np.flatnonzero(is_timeless))


def _whitened_directions(covariance: Covariance, targets: np.ndarray, size: int) -> np.ndarray:
    """X C^(-1/2), with X the covariance of all the coefficients with the `targets`, and C the targets' own."""
    cross = np.zeros((size, len(targets)))
    for columns, root in covariance.windows:
        is_target = np.isin(columns, targets)
        target_root = root[is_target][np.argsort(columns[is_target])]
        cross[columns] = root @ target_root.T
    deviations = np.sqrt(np.diagonal(cross[targets]))
    values, vectors = np.linalg.eigh(cross[targets] / np.outer(deviations, deviations))
    kept = values > _SMALLEST_EIGENVALUE * values.max()
    return cross / deviations @ (vectors[:, kept] / np.sqrt(values[kept]))


def _shortest_window(times: np.ndarray, shares: np.ndarray) -> list[float]:
    so_far = np.cumsum(shares)
    # For a window that starts at each time, the row at which it has its share.
    ends = np.searchsorted(so_far, so_far - shares + _SHARE)
    starts = np.flatnonzero(ends < len(times))
    best = starts[np.argmin(times[ends[starts]] - times[starts])]
    return [float(times[best]), float(times[ends[best]])]
