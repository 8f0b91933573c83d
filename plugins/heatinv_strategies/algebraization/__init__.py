"""Algebraization: choose a polynomial property so that the body's decay rates are those in the record."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    ComputationError,
    Context,
    Covariance,
    Estimate,
    HasPencil,
    InputError,
    Model,
    Problem,
)
from heatinv_strategies.algebraization.determinants import AffinePencil, solve_determinants
from heatinv_strategies.algebraization.exponents import prony, variable_projection

_KINDS = ("conductivity", "heat_capacity", "density", "specific_heat", "htc", "loss")
_STRATEGY = ("solver", "strategy")


@dataclass(frozen=True)
class Options:
    exponents: Literal["auto", "prony", "projection"] = "auto"
    tolerance: float = 0.25  # the largest relative error, as the method itself estimates it, that counts as an answer

    def __post_init__(self) -> None:
        if self.tolerance <= 0:
            raise InputError("should be positive", ("tolerance",))


class Algebraization:
    protocol = PROTOCOL
    summary = "a polynomial conductivity or heat capacity from the record's decay rates; needs nearly exact data"
    handles = frozenset({"unknown properties"})
    needs = frozenset({"jacobian", "pencil"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        name, sensor = _check(problem, model)
        try:
            with context.progress("Solving the determinant equations"):
                return _solve(problem, model, options, name, sensor)
        except ComputationError as error:
            raise ComputationError(
                f"algebraization failed: {error}. It needs nearly exact readings; fredholm and tikhonov bear noise"
            ) from None


def _check(problem: Problem, model: Model) -> tuple[str, int]:
    """The unknown's name and the sensor's index."""
    parameters, sensors = model.parameters, np.flatnonzero(problem.readings.fitted.any(axis=0))
    name, *others = parameters.bases
    if others or parameters.bases[name].penalised or parameters.places[name][0].kind not in _KINDS:
        raise InputError(
            'algebraization takes one unknown property, a constant or with basis = "polynomial"; use tikhonov',
            _STRATEGY,
        )
    if len(sensors) != 1 or not problem.transient or not problem.is_linear:
        raise InputError("algebraization takes one fitted sensor in a linear transient case; use tikhonov", _STRATEGY)
    for quantity in problem.quantities.values():
        if "t" in quantity.arguments:
            raise InputError("varies in time, but algebraization needs free decay under constant loads", quantity.key)
    return name, int(sensors[0])


def _solve(problem: Problem, model: Model, options: Options, name: str, sensor: int) -> Estimate:
    parameters, readings, pencil = model.parameters, problem.readings, cast(HasPencil, model)
    basis, count = parameters.bases[name], parameters.size
    rows = readings.fitted[:, sensor] & (readings.times > problem.start)
    times, values, stated = readings.times[rows], readings.values[rows, sensor], readings.noise[rows, sensor]
    weights = 1 / np.where(np.isnan(stated), 1.0, stated)
    if len(times) < 2 * count + 1:
        raise InputError(f"{count} coefficients need {2 * count + 1} readings after the start", ("sensor", sensor))

    poles, residues = pencil.poles(parameters.guess)
    # A mode with a node at the sensor, or one that the loads do not excite, is not in the record.
    strength = np.abs(residues[:14, sensor])
    seen = np.flatnonzero(strength > 1e-6 * strength.max())
    method = (
        options.exponents if options.exponents != "auto" else "prony" if len(times) <= 2 * count + 1 else "projection"
    )
    if len(seen) < count:
        raise ComputationError(f"the sensor sees fewer than {count} decaying terms")
    if method == "prony":
        if np.ptp(np.diff(times[: 2 * count + 1])) > 1e-6 * (times[1] - times[0]):
            raise InputError("Prony's method needs evenly spaced readings", ("sensor", sensor))
        rates = prony(times[: 2 * count + 1], values[: 2 * count + 1], count)
    else:
        rates = variable_projection(times, values, weights, count, -poles[seen])

    # A constant is held as its logarithm, but the pencil is affine in the value.
    to_value, to_coefficients = (np.exp, np.log) if basis.logarithmic else (np.array, np.array)
    centre = to_value(parameters.guess)
    low, high = problem.unknowns[name].bounds or (0, np.inf)
    affine = AffinePencil(lambda own: pencil.pencil(to_coefficients(own)), centre)
    # An insulated body's first mode does not decay, and is not among the poles.
    at_rest = len(pencil.pencil(parameters.guess)[0]) - len(poles)
    roots = solve_determinants(
        affine, rates, seen[:count] + at_rest, np.maximum(centre / 10, low), np.minimum(centre * 10, high)
    )
    design = basis.design({axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], 101) for axis in basis.axes})
    misfits = np.full(len(roots), np.nan)
    for index, root in enumerate(roots):
        if (design @ root).min() > max(low, 0) and (design @ root).max() <= high:
            misfits[index] = np.sqrt(np.mean((model.predict(to_coefficients(root))[rows, sensor] - values) ** 2))
    if np.isnan(misfits).all():
        raise ComputationError(f"the determinant equations have no root within the bounds ({len(roots)} outside)")
    order = np.argsort(misfits)
    coefficients = to_coefficients(roots[order[0]])

    covariance, noise = _error(model, coefficients, rows, sensor, values, weights, np.isnan(stated).any())
    spread = 1.96 * np.sqrt(np.einsum("pi,ij,pj->p", dense := design.toarray(), covariance, dense))
    if (error := (spread if basis.logarithmic else spread / (design @ coefficients)).max()) > options.tolerance:
        raise ComputationError(
            f"its best root may be {error:.0%} off, more than the `tolerance` of {options.tolerance:.0%}"
        )
    sites = np.linspace(basis.axes[0].breaks[0], basis.axes[0].breaks[-1], count) if basis.axes else np.zeros(1)
    shown = basis.design({"x": sites}) @ np.array(roots)[order].T
    columns = {f"{name}({x:g})" if basis.axes else name: row for x, row in zip(sites, shown, strict=True)}
    return Estimate(
        coefficients=coefficients,
        covariance=Covariance.dense(covariance),
        noise=np.where(np.isnan(readings.noise), noise, readings.noise),
        freedom=len(times) - count if np.isnan(stated).any() else np.inf,
        choices={"exponents": method, "rates": rates.tolist(), "candidates": len(roots)},
        tables={
            f"{name}.candidates": {"admissible": np.isfinite(misfits[order]) * 1.0, "misfit": misfits[order], **columns}
        },
    )


def _error(
    model: Model,
    coefficients: np.ndarray,
    rows: np.ndarray,
    sensor: int,
    values: np.ndarray,
    weights: np.ndarray,
    estimated: bool,
) -> tuple[np.ndarray, float]:
    """The root's mean square error as a covariance, and the noise.

    The rates say nothing of their own bias. But the root's distance from a least-squares fit of the readings,
    added to that fit's scatter, does.
    """
    residual = (values - model.predict(coefficients)[rows, sensor]) * weights
    jacobian = model.jacobian(coefficients).apply(np.eye(len(coefficients)))[rows, sensor] * weights[:, None]
    inverse = np.linalg.pinv(jacobian, rcond=1e-14)
    distance = inverse @ residual
    left = float(np.linalg.norm(residual - jacobian @ distance) / np.sqrt(len(values) - len(coefficients)))
    scatter = left if estimated else max(left, 1.0)
    return np.outer(distance, distance) + scatter**2 * inverse @ inverse.T, float(np.sqrt(np.mean(residual**2)))
