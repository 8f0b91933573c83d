"""Algebraization: choose a polynomial property so that the body's decay rates are those in the record."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    Basis,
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
# Only so many of the slowest modes can matter, as the faster ones die before the first reading or in the noise.
_SLOWEST_MODES = 14
# A mode with less than this share of the strongest has a node at the sensor, or is not excited.
_UNSEEN = 1e-6
# Steps that differ by less than this share are even, but for rounding.
_EVEN = 1e-6
# Roots are sought from starts within this factor of the guess.
_SEARCH_FACTOR = 10
# A polynomial of low degree is checked at this many points, between which it cannot hide anything.
_CHECK_POINTS = 101
# A combination of sensitivities below this share of the strongest is rounding error.
_RANK_TOLERANCE = 1e-14
_BAND = 1.96  # standard deviations


@dataclass(frozen=True)
class Options:
    """The keys of [solver.algebraization]."""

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


class _Decay(NamedTuple):
    """One sensor's fitted readings after the start."""

    sensor: int
    rows: np.ndarray  # which of the problem's
    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # one over the stated noise, or one
    noise_is_stated: bool

    def residuals(self, model: Model, coefficients: np.ndarray) -> np.ndarray:
        return self.values - model.predict(coefficients)[self.rows, self.sensor]


def _check(problem: Problem, model: Model) -> tuple[str, int]:
    """The unknown's name and the sensor's index."""
    parameters = model.parameters
    name, *others = parameters.bases
    if others or parameters.bases[name].penalised or parameters.places[name][0].kind not in _KINDS:
        raise InputError(
            'algebraization takes one unknown property, a constant or with basis = "polynomial"; use tikhonov',
            _STRATEGY,
        )
    sensors = np.flatnonzero(problem.readings.fitted.any(axis=0))
    if len(sensors) != 1 or not problem.transient or not problem.is_linear:
        raise InputError("algebraization takes one fitted sensor in a linear transient case; use tikhonov", _STRATEGY)
    for quantity in problem.quantities.values():
        if "t" in quantity.arguments:
            raise InputError("varies in time, but algebraization needs free decay under constant loads", quantity.key)
    return name, int(sensors[0])


def _solve(problem: Problem, model: Model, options: Options, name: str, sensor: int) -> Estimate:
    basis = model.parameters.bases[name]
    count = model.parameters.size
    decay = _decay(problem, sensor)
    fewest = 2 * count + 1
    if len(decay.times) < fewest:
        raise InputError(f"{count} coefficients need {fewest} readings after the start", ("sensor", sensor))
    method = options.exponents
    if method == "auto":
        method = "prony" if len(decay.times) == fewest else "projection"

    seen, nominal_rates = _seen_modes(model, sensor)
    if method == "prony":
        if np.ptp(np.diff(decay.times[:fewest])) > _EVEN * (decay.times[1] - decay.times[0]):
            raise InputError("Prony's method needs evenly spaced readings", ("sensor", sensor))
        rates = prony(decay.times[:fewest], decay.values[:fewest], count)
    else:
        rates = variable_projection(decay.times, decay.values, decay.weights, count, nominal_rates)

    bounds = problem.unknowns[name].bounds or (0, np.inf)
    roots, misfits = _ranked(_roots(model, basis, rates, seen[:count], bounds), model, basis, decay, bounds)
    coefficients = _coefficients(basis, roots[0])
    covariance, noise = _error(model, coefficients, decay)
    relative_error = _relative_error(basis, coefficients, covariance)
    if relative_error > options.tolerance:
        raise ComputationError(
            f"its best root may be {relative_error:.0%} off, more than the `tolerance` of {options.tolerance:.0%}"
        )
    return Estimate(
        coefficients=coefficients,
        covariance=Covariance.dense(covariance),
        noise=np.where(np.isnan(problem.readings.noise), noise, problem.readings.noise),
        freedom=np.inf if decay.noise_is_stated else len(decay.times) - count,
        choices={"exponents": method, "rates": rates.tolist(), "candidates": len(roots)},
        tables={f"{name}.candidates": _table(name, basis, roots, misfits)},
    )


def _decay(problem: Problem, sensor: int) -> _Decay:
    readings = problem.readings
    rows = readings.fitted[:, sensor] & (readings.times > problem.start)
    noise = readings.noise[rows, sensor]
    weights = 1 / np.where(np.isnan(noise), 1.0, noise)
    return _Decay(sensor, rows, readings.times[rows], readings.values[rows, sensor], weights, not np.isnan(noise).any())


def _seen_modes(model: Model, sensor: int) -> tuple[np.ndarray, np.ndarray]:
    """The modes that are in the sensor's record at the guess: their places among the pencil's, and their rates."""
    parameters = model.parameters
    modal = cast(HasPencil, model)
    poles, residues = modal.poles(parameters.guess)
    strengths = np.abs(residues[:_SLOWEST_MODES, sensor])
    seen = np.flatnonzero(strengths > _UNSEEN * strengths.max())
    if len(seen) < parameters.size:
        raise ComputationError(f"the sensor sees fewer than {parameters.size} decaying terms")
    # An insulated body's first mode does not decay, and is not among the poles.
    conductance, _ = modal.pencil(parameters.guess)
    at_rest = len(conductance) - len(poles)
    return seen + at_rest, -poles[seen]


def _coefficients(basis: Basis, values: np.ndarray) -> np.ndarray:
    """A constant's coefficient is its logarithm, but the pencil is affine in the value itself."""
    return np.log(values) if basis.logarithmic else np.array(values)


def _roots(
    model: Model, basis: Basis, rates: np.ndarray, modes: np.ndarray, bounds: tuple[float, float]
) -> list[np.ndarray]:
    """The values at which the body has these decay rates."""
    guess = model.parameters.guess
    centre = np.exp(guess) if basis.logarithmic else np.array(guess)
    pencil = AffinePencil(lambda values: cast(HasPencil, model).pencil(_coefficients(basis, values)), centre)
    low = np.maximum(centre / _SEARCH_FACTOR, bounds[0])
    high = np.minimum(centre * _SEARCH_FACTOR, bounds[1])
    return solve_determinants(pencil, rates, modes, low, high)


def _ranked(
    roots: list[np.ndarray], model: Model, basis: Basis, decay: _Decay, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The roots and their rms misfits to the record, the best first. One that leaves the bounds has NaN."""
    design = _at_check_points(basis)
    misfits = np.full(len(roots), np.nan)
    for index, root in enumerate(roots):
        profile = design @ root
        if profile.min() > max(bounds[0], 0) and profile.max() <= bounds[1]:
            misfits[index] = np.sqrt(np.mean(decay.residuals(model, _coefficients(basis, root)) ** 2))
    if np.isnan(misfits).all():
        raise ComputationError(f"the determinant equations have no root within the bounds ({len(roots)} outside)")
    order = np.argsort(misfits)
    return np.array(roots)[order], misfits[order]


def _at_check_points(basis: Basis) -> np.ndarray:
    """Points by functions."""
    points = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], _CHECK_POINTS) for axis in basis.axes}
    return basis.design(points).toarray()


def _error(model: Model, coefficients: np.ndarray, decay: _Decay) -> tuple[np.ndarray, float]:
    """The root's mean square error as a covariance, d dᵀ + σ² (Jᵀ J)⁻¹, and the noise.

    The rates say nothing of their own bias. But the root's distance d from a least-squares fit of the readings,
    added to that fit's scatter, does.
    """
    residuals = decay.residuals(model, coefficients) * decay.weights
    sensitivities = model.jacobian(coefficients).apply(np.eye(len(coefficients)))[decay.rows, decay.sensor]
    jacobian = sensitivities * decay.weights[:, None]
    inverse = np.linalg.pinv(jacobian, rcond=_RANK_TOLERANCE)
    distance = inverse @ residuals
    scatter = float(np.linalg.norm(residuals - jacobian @ distance) / np.sqrt(len(residuals) - len(coefficients)))
    if decay.noise_is_stated:
        scatter = max(scatter, 1.0)
    covariance = np.outer(distance, distance) + scatter**2 * inverse @ inverse.T
    return covariance, float(np.sqrt(np.mean(residuals**2)))


def _relative_error(basis: Basis, coefficients: np.ndarray, covariance: np.ndarray) -> float:
    """The greatest half-width of the 95 % band, as a share of the value."""
    design = _at_check_points(basis)
    half_widths = _BAND * np.sqrt(np.einsum("pi,ij,pj->p", design, covariance, design))
    if basis.logarithmic:
        return half_widths.max()
    return (half_widths / (design @ coefficients)).max()


def _table(name: str, basis: Basis, roots: np.ndarray, misfits: np.ndarray) -> dict[str, np.ndarray]:
    """A row for each root, with its values at as many points as fix it."""
    table = {"admissible": np.isfinite(misfits).astype(float), "misfit": misfits}
    if not basis.axes:
        return table | {name: roots[:, 0]}
    sites = np.linspace(basis.axes[0].breaks[0], basis.axes[0].breaks[-1], basis.size)
    values = basis.design({"x": sites}) @ roots.T
    return table | {f"{name}({x:g})": row for x, row in zip(sites, values, strict=True)}
