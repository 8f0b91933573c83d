"""From a Fit to a Result: the bands, what follows from the answer, and the diagnostics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from heatinv.analysis.bands import correlations, recover
from heatinv.analysis.calibration.calibrated import calibrated
from heatinv.analysis.calibration.gauges import refuse_gauges
from heatinv.analysis.causes import explanation, likely_causes
from heatinv.analysis.derived import posterior_draws
from heatinv.analysis.diagnostics import SET_ASIDE, residual_warnings, unexplained
from heatinv.analysis.load_noise import load_noise_effect
from heatinv.analysis.merging import merged
from heatinv.analysis.record import Derived, Live, Recovered, Trace
from heatinv.analysis.resolution import stretch_warnings, time_resolution, undetermined
from heatinv.analysis.sensitivities import Sensitivity, has_no_redundancy, sensitivities, usual_errors
from heatinv.analysis.slow_noise import DRIFT, counting_drift_once, slow_noise_effects
from heatinv.analysis.start import check_start
from heatinv.analysis.uncertainty import Effect, contributions, effects, widened
from heatinv.analysis.verdicts import verdicts
from heatinv.errors import HeatinvError, InputError, Key
from heatinv.io.hashing import hashes
from heatinv.model.capabilities import Spatial, WritesFields
from heatinv.model.joint import JointModel, parts_with_models
from heatinv.model.protocols import Context, Estimate
from heatinv.problem.experiments import blocks_of, parts_of, within
from heatinv.problem.uncertain import UncertainInput
from heatinv.workflows.figures import Tables, derived_figures, tables_of_surfaces
from heatinv.workflows.fitting import Fit, per_sensor
from heatinv.workflows.result import Result
from heatinv.workflows.sampling import sampled_or_checked
from heatinv.workflows.selection import Plugins


@dataclass
class _Answer:
    """The fields of a Result that only an inversion fills."""

    unknowns: dict[str, Recovered] = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    findings: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, Derived] = field(default_factory=dict)
    samples: dict[str, np.ndarray] = field(default_factory=dict)


def assemble(
    fit: Fit, uncertain_inputs: Sequence[UncertainInput], plugins: Plugins, context: Context, samples: int | None = None
) -> Result:
    """The result of a fit that converged, or of a simulation. `samples` is the number of draws, if any."""
    if fit.estimate is None:
        answer = _Answer()
    elif fit.estimate.covariance is None:
        answer = _answer_without_band(fit, fit.estimate, uncertain_inputs, plugins, context)
    else:
        answer = _answer_with_band(fit, fit.estimate, uncertain_inputs, plugins, context, samples)
    return _result(fit, answer, plugins, context)


def assemble_failure(best: Fit, reason: str, plugins: Plugins, context: Context) -> Result | None:
    """The best state of a fit that failed, without bands or anything else that would pass for an answer.

    None if the model cannot be evaluated there, so that the reason for the failure is not lost behind another.
    """
    assert best.estimate
    try:
        without_band = replace(best.estimate, covariance=None)
        unknowns = _recovered(best, without_band, context)
        tables = tables_of_surfaces(best, without_band, None, context)
    except HeatinvError:
        return None
    context.warnings.insert(0, f"This is no answer: {reason.rstrip('.')}.")
    try:
        context.warnings += _start_warnings(best)
    except InputError as error:
        # An initial state that is far off may be why the fit failed.
        context.warn(f"{error}.")
    result = _result(best, _Answer(unknowns, tables), plugins, context)
    assert result._live
    # Files for a viewer would carry no mark that they are no answer.
    return replace(result, converged=False, _live=replace(result._live, write_fields=None))


def _result(fit: Fit, answer: _Answer, plugins: Plugins, context: Context) -> Result:
    problem = fit.problem
    model = fit.model
    times = np.unique(problem.readings.times)
    # Of several experiments, the report draws the first one's body.
    _, drawn_model = next(iter(parts_with_models(problem, model).values()))
    live = Live(
        problem=problem,
        ranks=context.ranks,
        outline=drawn_model.outline if isinstance(drawn_model, Spatial) else None,
        write_fields=partial(model.write_fields, fit.coefficients) if isinstance(model, WritesFields) else None,
        sources=plugins.sources(inverse=fit.estimate is not None),
    )
    return Result(
        title=problem.title,
        temperature_unit=problem.temperature_unit,
        backend=plugins.backend.name,
        strategy=plugins.strategy.name if plugins.strategy and fit.estimate else None,
        converged=True,
        times=times if problem.transient else None,
        sensors=_traces(fit, times),
        **vars(answer),
        warnings=merged(context.warnings),
        choices=_choices(fit),
        timings=dict(context.timings),
        inputs=context.ranks.from_first(lambda: hashes(context.inputs)),
        _live=live,
    )


def _choices(fit: Fit) -> dict[str, Any]:
    choices = {"backend": dict(fit.model.choices)}
    if fit.estimate:
        bases = fit.model.parameters.bases
        choices["strategy"] = dict(fit.estimate.choices)
        choices["basis_size"] = {
            name: {axis.argument: axis.size for axis in basis.axes} for name, basis in bases.items()
        }
    return choices


def _answer_with_band(
    fit: Fit,
    from_noise: Estimate,
    uncertain_inputs: Sequence[UncertainInput],
    plugins: Plugins,
    context: Context,
    samples: int | None,
) -> _Answer:
    """`from_noise` is the strategy's estimate, whose band does not yet allow for the uncertain inputs."""
    input_effects: dict[str, Effect] = {}
    if uncertain_inputs:
        refit = partial(plugins.estimate, context=context)
        input_effects = effects(fit.problem, uncertain_inputs, fit.model, from_noise, fit.linear, refit, context)
    parameters = fit.model.parameters
    if fit.loads and fit.linear:
        input_effects |= load_noise_effect(fit.problem, fit.loads, parameters, fit.coefficients, fit.linear, context)
    if fit.linear:
        input_effects |= slow_noise_effects(fit.problem, _unexplained(fit, input_effects), fit.noise, fit.linear)
        if DRIFT in input_effects:
            from_noise = counting_drift_once(from_noise, parameters, fit.linear)
            fit = replace(fit, estimate=from_noise)
    gauged = calibrated(fit.problem, fit.model, from_noise, fit.predicted, uncertain_inputs, input_effects, context)
    input_effects = gauged.effects
    estimate = widened(gauged.estimate, input_effects) if input_effects else gauged.estimate
    estimate, named_samples, of_sampling = sampled_or_checked(
        fit, estimate, uncertain_inputs, input_effects, samples, plugins, context
    )
    unknowns = _recovered(fit, estimate, context)
    with context.progress("Computing the bands"):
        draws = posterior_draws(estimate, unknowns)
    targets = [target for one in uncertain_inputs for target in one.targets]
    body_is_exact = not gauged.findings and all(target.sensor is not None for target in targets)
    tables = tables_of_surfaces(fit, estimate, draws, context, body_is_exact=body_is_exact)
    findings: dict[str, Any] = {"calibration": gauged.findings} if gauged.findings else {}
    findings |= of_sampling
    if input_effects:
        findings["contributions"] = {}
        for name, unknown in unknowns.items():
            shares, curves = contributions(fit.model.parameters, from_noise, input_effects, unknown)
            findings["contributions"][name] = shares
            if curves:
                tables[f"{name}.contributions"] = curves
    with context.progress("Checking the fit"):
        _check_residuals(fit, from_noise, input_effects, context)
        findings |= _check_resolution(fit, unknowns, context)
        declared = {target.key for target in targets}
        # A gauge's calibration covers the errors of the inputs.
        moves = {} if gauged.findings else _sensitivities(fit, unknowns, declared, input_effects, context)
    if moves:
        findings["sensitivities"] = {name: [own.record() for own in listed] for name, listed in moves.items()}
    stretches = findings.get("undetermined", {})
    with context.progress("Computing the bands"):
        noise_draws = posterior_draws(from_noise, unknowns) if input_effects else None
        derived = derived_figures(fit, estimate.coefficients, draws, unknowns, tables, stretches, context, noise_draws)
    findings["verdicts"] = verdicts(
        unknowns,
        stretches,
        _about_the_answer(fit, context),
        is_unchecked=not gauged.findings and has_no_redundancy(fit.problem, parameters),
        sensitivities=moves,
    )
    return _Answer(
        unknowns, tables | dict(estimate.tables), correlations(fit.model, estimate), findings, derived, named_samples
    )


def _about_the_answer(fit: Fit, context: Context) -> list[str]:
    """The warnings, but for those about the files, and of spikes that no longer count."""
    return [text for text in context.warnings if text not in fit.earlier_warnings and SET_ASIDE not in text]


def _answer_without_band(
    fit: Fit, estimate: Estimate, uncertain_inputs: Sequence[UncertainInput], plugins: Plugins, context: Context
) -> _Answer:
    assert plugins.strategy
    refuse_gauges(fit.problem, f"'{plugins.strategy.name}' gives no band")
    context.warn(
        f"The strategy '{plugins.strategy.name}' gives no covariance, so the answer has no band and nothing says how "
        "far off it may be."
    )
    if uncertain_inputs:
        context.warn("The deviations of the uncertain inputs had no effect, as there is no band for them to widen.")
    unknowns = _recovered(fit, estimate, context)
    tables = tables_of_surfaces(fit, estimate, None, context)
    with context.progress("Checking the fit"):
        _check_residuals(fit, estimate, {}, context)
    return _Answer(unknowns, tables | dict(estimate.tables))


def _recovered(fit: Fit, estimate: Estimate, context: Context) -> dict[str, Recovered]:
    """Each unknown on its output grid."""
    unknowns: dict[str, Recovered] = {}
    parts = parts_with_models(fit.problem, fit.model)
    last_times = {label: part.readings.times[-1] for label, (part, _) in parts.items()}
    # An unknown that several experiments share is reported at the times of the longest.
    for label in sorted(parts, key=last_times.__getitem__, reverse=True):
        part, model = parts[label]
        own = fit.model.estimate_of(label, estimate) if isinstance(fit.model, JointModel) else estimate
        with context.progress("Computing the bands"):
            unknowns |= {name: recover(part, model, own, name) for name in part.unknowns if name not in unknowns}
    return {name: unknowns[name] for name in fit.problem.unknowns}


def _start_warnings(fit: Fit) -> Iterator[str]:
    blocks = blocks_of(fit.problem)
    for label, part in parts_of(fit.problem).items():
        with within(label):
            for warning in check_start(part, fit.predicted[blocks[label]], fit.noise[blocks[label]]):
                yield f"In '{label}': {warning}" if label else warning


def _unexplained(fit: Fit, input_effects: dict[str, Effect], residual: np.ndarray | None = None) -> np.ndarray:
    """Of a residual; by default the fit's own."""
    traces = [effect.residual for effect in input_effects.values() if effect.residual is not None]
    if residual is None:
        residual = fit.problem.readings.values - fit.predicted
    return unexplained(fit.problem, residual, fit.noise, traces)


def _sensitivities(
    fit: Fit, unknowns: dict[str, Recovered], declared: set[Key], input_effects: dict[str, Effect], context: Context
) -> dict[str, list[Sensitivity]]:
    if fit.linear is None:
        return {}
    parameters = fit.model.parameters
    trials = usual_errors(fit.problem, parameters, fit.coefficients, declared, context)
    residual = fit.problem.readings.values - fit.predicted
    rest = partial(_unexplained, fit, input_effects)
    return sensitivities(trials, parameters, unknowns, fit.linear, residual, fit.noise, rest)


def _check_residuals(fit: Fit, estimate: Estimate, input_effects: dict[str, Effect], context: Context) -> None:
    problem = fit.problem
    of_the_start = list(_start_warnings(fit))
    for warning in of_the_start:
        context.warn(warning)

    def explain(scaled: np.ndarray) -> str:
        if fit.linear is None:
            return ""
        parameters = fit.model.parameters
        causes = likely_causes(
            problem, parameters, fit.coefficients, fit.predicted, scaled, fit.linear, fit.noise, context
        )
        return explanation(causes, parameters, fit.coefficients) if causes else ""

    residual = _unexplained(fit, input_effects)
    for warning in residual_warnings(
        problem,
        residual,
        fit.noise,
        fit.linear,
        estimate,
        explain,
        allows_for_drift=DRIFT in input_effects,
        start_is_off=bool(of_the_start),
    ):
        context.warn(warning)


def _check_resolution(fit: Fit, unknowns: dict[str, Recovered], context: Context) -> dict[str, Any]:
    """Warn of what the basis or the readings cannot resolve. Returns the findings."""
    for argument, names in fit.limited.items():
        for name in names:
            context.warn(
                f"The readings show finer detail of '{name}' in {argument} than its functions can hold, so the band "
                "is too narrow where it turns sharply. If it does, raise its `size`."
            )
    findings: dict[str, Any] = {}
    parameters = fit.model.parameters
    for name, unknown in unknowns.items():
        seconds = time_resolution(parameters, fit.linear, name) if fit.linear else None
        if seconds:
            findings.setdefault("time_resolution", {})[name] = seconds
        stretches = undetermined(parameters, fit.linear, unknown)
        if stretches:
            findings.setdefault("undetermined", {})[name] = stretches
            for warning in stretch_warnings(unknown, stretches):
                context.warn(warning)
    return findings


def _traces(fit: Fit, times: np.ndarray) -> dict[str, Trace]:
    """Each sensor's readings and model at `times`, which hold those of every experiment."""
    problem = fit.problem
    readings = problem.readings
    noise = per_sensor(problem, fit.noise)
    rows = np.searchsorted(times, readings.times)

    def at_times(values: np.ndarray, index: int) -> np.ndarray:
        active = readings.active[:, index]
        line = np.full(len(times), np.nan)
        line[rows[active]] = values[active, index]
        return line

    return {
        str(sensor.name): Trace(
            name=str(sensor.name),
            quantity=sensor.quantity,
            # Behind a gain, a reading is in the instrument's own unit.
            unit=problem.unit(sensor.quantity) if sensor.gain in (1, -1) else "",
            use=sensor.use,
            measured=at_times(readings.values, index),
            model=at_times(fit.predicted, index),
            noise=float(noise[index]),
        )
        for index, sensor in enumerate(problem.sensor)
    }
