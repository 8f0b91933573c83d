"""Whether a nonlinear fit's linearised band can be believed, from a few forward solutions at its ends."""

from collections.abc import Iterator

import numpy as np

from heatinv.analysis.bands import CURVE_POINTS, NORMAL
from heatinv.errors import HeatinvError
from heatinv.fit.noise.whitening import whitened
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.model.linearised import Linearised
from heatinv.model.protocols import Model
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem

_MOST_PROBED = 2  # unknowns, at two forward solutions each
# Over a band that is narrower than this share of its unknown, heat conduction is linear enough.
_NARROW = 0.05
# An end of the band that is off by this share of the half-width leaves 7 % outside in place of 2.5 %.
_BEARABLE_ERROR = 0.25
# A constant that may be zero is probed no nearer to zero than this share of its value.
_NEAREST_ZERO = 0.05


def nonlinearity_warnings(
    problem: Problem, model: Model, coefficients: np.ndarray, predicted: np.ndarray, linear: Linearised
) -> Iterator[str]:
    """At most one. The unknowns with the widest bands are probed, a function at the point where its band is typical."""
    if problem.is_linear_in_unknowns or not isinstance(linear.covariance, ChainCovariance):
        return
    probes = {name: _probe(model, coefficients, linear, name) for name in model.parameters.bases}
    wide = sorted((name for name in probes if probes[name][0] > _NARROW), key=lambda name: -probes[name][0])
    for name in wide[:_MOST_PROBED]:
        _, weights = probes[name]
        pull = linear.covariance.times(weights[:, None])[:, 0]
        to_the_end = NORMAL * pull / np.sqrt(weights @ pull)
        error = max(
            _error_of_end(model, coefficients, predicted, linear, weights, side * to_the_end) for side in (1, -1)
        )
        if error > _BEARABLE_ERROR:
            size = f"about {error:.0%} of" if error < 1 else "more than"
            yield (
                f"The readings are far from linear in '{name}' across its band, whose ends may be off by {size} its "
                "half-width. For a band that holds, sample the posterior with `--samples 2000`, or with "
                "samples=2000 in Python."
            )
            return


def _probe(model: Model, coefficients: np.ndarray, linear: Linearised, name: str) -> tuple[float, np.ndarray]:
    """An unknown's relative half-width at a typical point, and the coefficients' weights in its value there."""
    parameters = model.parameters
    basis = parameters.bases[name]
    span = parameters.slices[name]
    count = round(CURVE_POINTS ** (1 / max(len(basis.axes), 1)))
    axes = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], count) for axis in basis.axes}
    deviations = linear.covariance.deviation(basis, span, axes).ravel()
    typical = np.argsort(deviations)[len(deviations) // 2]
    design = basis.design(grid_points(axes))
    size = 1.0 if basis.logarithmic else np.abs(design @ coefficients[span]).max()
    weights = np.zeros(parameters.size)
    weights[span] = design[[typical]].toarray()[0]
    return float(NORMAL * deviations[typical] / max(size, np.finfo(float).tiny ** 0.5)), weights


def _error_of_end(
    model: Model,
    coefficients: np.ndarray,
    predicted: np.ndarray,
    linear: Linearised,
    weights: np.ndarray,
    step: np.ndarray,
) -> float:
    """As a share of the half-width, for the end that `step` leads to.

    The model departs from its linearisation there by e. A fit would take up the part J shift(e), which moves the end.
    The rest adds to the χ² of 1.96², and so draws the end in.
    """
    parameters = model.parameters
    # The band of a constant that may be zero is even in its value, and not in its logarithm.
    moved = np.where(parameters._may_be_zero, np.log(np.maximum(1 + step, _NEAREST_ZERO)), step)
    step = np.where(parameters._may_be_zero, np.maximum(step, _NEAREST_ZERO - 1), step)
    lower, upper = parameters.bounds
    end = coefficients + moved
    if (end < lower).any() or (end > upper).any():
        return 0.0  # the band stops at the bound
    try:
        with np.errstate(all="ignore"):
            departure = np.where(linear.scales > 0, model.predict(end) - predicted - linear.jacobian.apply(step), 0)
    except HeatinvError:
        return np.inf
    if not np.isfinite(departure).all():
        return np.inf
    shift = linear.shift(departure)
    rest = whitened(departure - linear.jacobian.apply(shift), linear.memories) * linear.reciprocal_noise
    drawn_in = 1 - NORMAL / np.hypot(NORMAL, np.linalg.norm(rest))
    return float(max(abs(weights @ shift / (weights @ step)), drawn_in))
