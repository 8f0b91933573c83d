"""From a Fit to draws of its posterior: the chains, their diagnostics, and an Estimate whose band comes from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.bands import output_axes
from heatinv.analysis.calibration.gauges import gauges_by_place
from heatinv.analysis.nonlinearity import nonlinearity_warnings
from heatinv.analysis.uncertainty import Effect
from heatinv.errors import InputError
from heatinv.fit.sampling.chains import MOST_FOR_ENSEMBLE, Sampler, crank_nicolson_chain, ensemble_chain
from heatinv.fit.sampling.posterior import Forward, Posterior
from heatinv.model.capabilities import Refinable
from heatinv.model.joint import parts_with_models
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Estimate
from heatinv.model.sampled import SampledCovariance
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import UncertainInput, moved
from heatinv.workflows.fitting import Fit, per_sensor
from heatinv.workflows.selection import Plugins

_KEY = ("samples",)
_LIBRARIES = ("emcee", "arviz_stats", "h5netcdf", "h5py")
_FEWEST_CHAINS = 4  # that R-hat needs to be a fair test
_FEWEST_DRAWS = 100  # fewer have no 2.5 % tail
_FEWEST_IN_A_CHAIN = 25
_MOST_NUMBERS = 100_000_000  # coefficients by draws; 0.8 GB, of which the bands need a few copies
_MOST_REFINEMENTS = 4
_MOST_POINTS = 400  # of a function in `Result.samples`; its band has all of its points
# Beyond these the ends of a band are uncertain by over a tenth of its half-width or so.
_HIGHEST_R_HAT = 1.05
_FEWEST_EFFECTIVE = 200
# Beyond this, chains have seen so little of the posterior that their band would be too narrow.
_USELESS_R_HAT = 1.2


class Sampled(NamedTuple):
    estimate: Estimate
    samples: dict[str, np.ndarray]  # by unknown or uncertain input: chains by draws by its axes
    findings: dict[str, Any]


def check_sampling(problem: Problem, count: object) -> None:
    """Before the fit, so that its time is not lost."""
    if not isinstance(count, int | np.integer) or count < _FEWEST_DRAWS:
        raise InputError(
            f"should be the number of draws, at least {_FEWEST_DRAWS}, such as 2000; got {count!r:.60}", _KEY
        )
    if gauges_by_place(problem):
        raise InputError(
            (
                "cannot be used with a gauge: the calibration corrects the answer after the fit and sets its band, "
                "which draws from the fit would ignore. Leave out `samples` or the gauge"
            ),
            _KEY,
        )
    missing = [name for name in _LIBRARIES if find_spec(name) is None]
    if missing:
        raise InputError(f"needs {' and '.join(missing)}. Install heatinv's `sampling` extra", _KEY)


def sampled_or_checked(
    fit: Fit,
    linearised: Estimate,
    inputs: Sequence[UncertainInput],
    effects: Mapping[str, Effect],
    count: int | None,
    plugins: Plugins,
    context: Context,
) -> Sampled:
    """With a `count`, so many draws. Without one the estimate stays, and a warning says if it needs sampling."""
    if count is not None:
        return _sampled(fit, linearised, inputs, effects, count, plugins, context)
    if fit.linear and not gauges_by_place(fit.problem):
        with context.progress("Checking the fit"):
            for warning in nonlinearity_warnings(fit.problem, fit.model, fit.coefficients, fit.predicted, fit.linear):
                context.warn(warning)
    return Sampled(linearised, {}, {})


def require_shared_fit(fit: Fit, plugins: Plugins) -> None:
    """Only the shared fit says which prior it had."""
    if fit.linear is None:
        assert plugins.strategy
        raise InputError(
            f"needs the band of the shared fit, which '{plugins.strategy.name}' has not here; use tikhonov", _KEY
        )


def _sampled(
    fit: Fit,
    linearised: Estimate,
    inputs: Sequence[UncertainInput],
    effects: Mapping[str, Effect],
    count: int,
    plugins: Plugins,
    context: Context,
) -> Sampled:
    """`linearised` has the band that the `effects` have widened. It stands if the chains fail."""
    parameters = fit.model.parameters
    if count * parameters.size > _MOST_NUMBERS:
        raise InputError(f"can be at most {_MOST_NUMBERS // parameters.size:,} for so many coefficients", _KEY)
    method, points = _chains(fit, inputs, effects, count, plugins, context)
    coefficients, errors = np.split(points, [parameters.size], axis=2)
    axes = _thinned_axes(fit)
    diagnostics = _diagnostics(_named(fit, coefficients, errors, inputs, axes))

    # Noise in a measured load has a value for every row, and stays linearised.
    random = np.random.default_rng(0)
    for name in sorted(effects.keys() - {one.name for one in inputs}):
        shifts = effects[name].shifts
        coefficients = coefficients + random.standard_normal((*points.shape[:2], shifts.shape[1])) @ shifts.T
    draws = coefficients.reshape(-1, parameters.size)
    centre = _centre(fit, draws)
    estimate = replace(
        linearised, coefficients=centre, covariance=SampledCovariance.of((draws - centre).T), freedom=np.inf
    )
    is_usable = _judged(diagnostics, len(draws), context)
    findings = {
        "method": method,
        "chains": points.shape[0],
        "draws": len(draws),
        "bands": "samples" if is_usable else "linearised",
        **diagnostics,
        "axes": {name: {argument: line.tolist() for argument, line in own.items()} for name, own in axes.items()},
    }
    return Sampled(
        estimate if is_usable else linearised, _named(fit, coefficients, errors, inputs, axes), {"sampling": findings}
    )


def _chains(
    fit: Fit,
    inputs: Sequence[UncertainInput],
    effects: Mapping[str, Effect],
    count: int,
    plugins: Plugins,
    context: Context,
) -> tuple[str, np.ndarray]:
    """The method's name, and chains by draws by parameters. Each chain has its own seed, whichever rank runs it."""
    linear = fit.linear
    assert linear
    ranks = context.ranks
    chains = int(np.clip(ranks.size, _FEWEST_CHAINS, count // _FEWEST_IN_A_CHAIN))
    length = -(-count // chains)
    parameters = fit.model.parameters
    if fit.problem.is_linear_in_unknowns and not inputs and not np.isfinite(parameters.bounds).any():
        return "exact", ranks.from_first(lambda: _exact_draws(fit, chains * length)).reshape(chains, length, -1)

    slopes = np.zeros((len(inputs), *fit.predicted.shape))
    for slope, one in zip(slopes, inputs, strict=True):
        slope[:] = linear.jacobian.apply(effects[one.name].shifts[:, 0])
        slope[fit.problem.readings.fitted] += effects[one.name].residual
    is_small = parameters.size + len(inputs) <= MOST_FOR_ENSEMBLE
    sampler: Sampler = ensemble_chain if is_small else crank_nicolson_chain
    own_chains = range(ranks.rank, chains, ranks.size)
    found = {}
    with context.progress("Sampling", length * len(own_chains)) as tick, ranks.together():
        for number in own_chains:
            # A model may add steps as it goes, so each chain has its own.
            forward = _forward(fit, inputs, plugins, context)
            posterior = Posterior(
                fit.problem.readings, parameters, linear, fit.coefficients, fit.predicted, forward, slopes
            )
            found[number] = sampler(posterior, length, np.random.default_rng(number), tick)
    for others in ranks.gather(found):
        found = found | others
    return "ensemble" if is_small else "Crank–Nicolson", np.array([found[number] for number in range(chains)])


def _exact_draws(fit: Fit, count: int) -> np.ndarray:
    """The posterior of a linear problem is Gaussian, or Student's t if the noise was estimated."""
    assert fit.estimate
    random = np.random.default_rng(0)
    errors = fit.estimate.covariance.draws(count, random)
    freedom = fit.estimate.freedom
    if np.isfinite(freedom):
        errors *= np.sqrt(freedom / random.chisquare(freedom, count))
    return fit.coefficients + errors.T


def _forward(fit: Fit, inputs: Sequence[UncertainInput], plugins: Plugins, context: Context) -> Forward:
    """The readings by a model on this rank alone, shifted so that it agrees with the fit's own at the fit."""
    alone = Context(allow_commands=context.allow_commands, folder=context.folder)
    alone.build = lambda problem: plugins.build(problem, alone)
    problem = on_bases(fit.problem, fit.model.parameters.bases)
    model = alone.build(problem)
    # With uncertain inputs each point needs a new model, and refining each would cost too much.
    for _ in range(0 if inputs else _MOST_REFINEMENTS):
        finer = model.refine(fit.coefficients, per_sensor(problem, fit.noise)) if isinstance(model, Refinable) else None
        if finer is None:
            break
        model = finer
    difference = fit.predicted - model.predict(fit.coefficients)

    def forward(coefficients: np.ndarray, errors: np.ndarray) -> np.ndarray:
        if not inputs:
            return model.predict(coefficients) + difference
        variation = moved(problem, dict(zip(inputs, errors.tolist(), strict=True)))
        if variation.readings.values.shape != difference.shape:
            raise InputError("the readings that count are no longer the same")
        return alone.build(variation).predict(coefficients) + difference

    return forward


def _centre(fit: Fit, draws: np.ndarray) -> np.ndarray:
    """A constant's median, and the mean of a function's coefficients, which is as smooth as the draws are."""
    parameters = fit.model.parameters
    centre = draws.mean(axis=0)
    for name, span in parameters.slices.items():
        if not parameters.bases[name].axes:
            centre[span] = np.median(draws[:, span])
    return centre


def _thinned_axes(fit: Fit) -> dict[str, dict[str, np.ndarray]]:
    """Some of each unknown's output points, in the order of its `of`."""
    thinned = {}
    for part, model in parts_with_models(fit.problem, fit.model).values():
        for name, unknown in part.unknowns.items():
            axes = output_axes(part, model, name)
            most = int(_MOST_POINTS ** (1 / max(len(axes), 1)))
            thinned[name] = {argument: axes[argument][:: -(-len(axes[argument]) // most)] for argument in unknown.of}
    return thinned


def _named(
    fit: Fit,
    coefficients: np.ndarray,
    errors: np.ndarray,
    inputs: Sequence[UncertainInput],
    axes: Mapping[str, Mapping[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    """Each unknown in its own unit, and each input's error in its deviations."""
    parameters = fit.model.parameters
    columns = coefficients.reshape(-1, parameters.size).T
    named = {}
    for name, basis in parameters.bases.items():
        with np.errstate(over="ignore"):
            values = basis.values(columns[parameters.slices[name]], grid_points(axes[name]))
        named[name] = values.T.reshape(*coefficients.shape[:2], *map(len, axes[name].values()))
    return named | {f"error.{one.name}": errors[:, :, index] for index, one in enumerate(inputs)}


def _diagnostics(samples: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """ArviZ's rank-normalised R-hat, and the lesser of its bulk and tail effective sample sizes; at the worst point."""
    from arviz_stats.base import array_stats

    r_hats = {}
    sizes = {}
    layout = {"chain_axis": 0, "draw_axis": 1}
    for name, values in samples.items():
        with np.errstate(all="ignore"):
            r_hat = array_stats.rhat(values, **layout)
            bulk = array_stats.ess(values, method="bulk", **layout)
            tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95), **layout)
        # Chains that never moved give NaN.
        r_hats[name] = float(np.nan_to_num(r_hat, nan=np.inf).max())
        sizes[name] = float(np.nan_to_num(np.minimum(bulk, tail)).min())
    return {"r_hat": r_hats, "effective_size": sizes}


def _judged(diagnostics: Mapping[str, Mapping[str, float]], count: int, context: Context) -> bool:
    """Warns of poor chains, and says whether they can give the bands."""
    r_hat = max(diagnostics["r_hat"].values())
    name, size = min(diagnostics["effective_size"].items(), key=lambda item: item[1])
    figures = f"R-hat is up to {r_hat:.3g}, and the {count:,} draws of '{name}' are worth {size:.0f} independent ones"
    if r_hat > _USELESS_R_HAT:
        context.warn(
            f"The chains disagree, so the bands are the linearised ones and the samples should not be used: {figures}. "
            "Draw many more `samples`, or give a function a smaller `size` and no `bounds` that it touches."
        )
        return False
    if r_hat > _HIGHEST_R_HAT or size < _FEWEST_EFFECTIVE:
        factor = max(2, int(np.ceil(2 * _FEWEST_EFFECTIVE / max(size, 1))))
        context.warn(f"The ends of the sampled bands are rough: {figures}. Set `samples` to {factor * count}.")
    return True
