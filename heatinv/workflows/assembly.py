"""From a Fit to a Result: the bands, what follows from the answer, and the diagnostics."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from heatinv.analysis.bands import correlations, recover
from heatinv.analysis.diagnostics import check_start, residual_warnings, unexplained
from heatinv.analysis.record import Live, Recovered, Trace
from heatinv.analysis.resolution import stretch_warnings, time_resolution, undetermined
from heatinv.analysis.surfaces import surface_tables
from heatinv.analysis.uncertainty import Effect, contributions, effects, widened
from heatinv.io.hashing import hashes
from heatinv.model.capabilities import Spatial, WritesFields
from heatinv.model.joint import JointModel, parts_with_models
from heatinv.model.protocols import Context, Estimate
from heatinv.problem.experiments import blocks_of, parts_of, within
from heatinv.problem.uncertain import Doubt
from heatinv.workflows.fitting import Fit, per_sensor
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

type Tables = dict[str, Any]


def assemble(fit: Fit, doubts: Sequence[Doubt], plugins: Plugins, context: Context) -> Result:
    problem, model = fit.problem, fit.model
    answer: dict[str, Any] = {"unknowns": {}, "correlations": {}}
    choices = {"backend": dict(model.choices)}
    if fit.estimate:
        answer = _answer(fit, fit.estimate, doubts, plugins, context)
        bases = model.parameters.bases
        sizes = {name: {axis.argument: axis.size for axis in basis.axes} for name, basis in bases.items()}
        choices |= {"strategy": dict(fit.estimate.choices), "basis_size": sizes}
    times = np.unique(problem.readings.times)
    shown = next(iter(parts_with_models(problem, model).values()))[1]
    return Result(
        title=problem.title,
        temperature_unit=problem.temperature_unit,
        backend=plugins.backend.name,
        strategy=plugins.strategy.name if plugins.strategy and fit.estimate else None,
        converged=True,
        times=times if problem.transient else None,
        sensors=_traces(fit, times),
        **answer,
        warnings=tuple(context.warnings),
        choices=choices,
        timings=dict(context.timings),
        inputs=context.ranks.from_first(lambda: hashes(context.inputs)),
        _live=Live(
            problem,
            context.ranks,
            shown.outline if isinstance(shown, Spatial) else None,
            partial(model.write_fields, fit.coefficients) if isinstance(model, WritesFields) else None,
            plugins.sources(inverse=fit.estimate is not None),
        ),
    )


def _answer(fit: Fit, narrow: Estimate, doubts: Sequence[Doubt], plugins: Plugins, context: Context) -> dict[str, Any]:
    """The fields of a Result that only an inversion has."""
    estimate, found, findings = narrow, dict[str, Effect](), dict[str, Any]()
    if doubts:
        refit = partial(plugins.estimate, context=context)
        found = effects(fit.problem, doubts, fit.model, narrow, fit.linear, refit, context)
        estimate = widened(narrow, found)
    unknowns, tables = _recovered(fit, estimate, context)
    for name, unknown in unknowns.items() if found else ():
        findings.setdefault("contributions", {})[name], curves = contributions(
            fit.model.parameters, narrow, found, unknown
        )
        tables |= {f"{name}.contributions": curves} if curves else {}
    with context.progress("Checking the fit"):
        _check_residuals(fit, narrow, found, context)
        findings |= _resolved(fit, unknowns, context)
    return {
        "unknowns": unknowns,
        "correlations": correlations(fit.model, estimate),
        "tables": tables | dict(estimate.tables),
        "findings": findings,
    }


def _recovered(fit: Fit, estimate: Estimate, context: Context) -> tuple[dict[str, Recovered], Tables]:
    unknowns, tables = dict[str, Recovered](), {}
    # An unknown that several experiments share is reported at the times of the longest.
    parts = sorted(parts_with_models(fit.problem, fit.model).items(), key=lambda item: -item[1][0].readings.times[-1])
    for label, (part, model) in parts:
        own = fit.model.estimate_of(label, estimate) if isinstance(fit.model, JointModel) else estimate
        with context.progress("Computing the bands"):
            unknowns |= {name: recover(part, model, own, name) for name in part.unknowns if name not in unknowns}
        with context.progress("Computing the surface temperatures"):
            for name, table in surface_tables(part, model, own):
                tables[f"{name}.{label}" if label else name] = table
    return {name: unknowns[name] for name in fit.problem.unknowns}, tables


def _check_residuals(fit: Fit, estimate: Estimate, found: dict[str, Effect], context: Context) -> None:
    problem = fit.problem
    for label, part in parts_of(problem).items():
        with within(label):
            for warning in check_start(part, fit.predicted[blocks_of(problem)[label]]):
                context.warn(f"In '{label}': {warning}" if label else warning)
    traces = [effect.residual for effect in found.values() if effect.residual is not None]
    residual = unexplained(problem, problem.readings.values - fit.predicted, fit.noise, traces)
    for warning in residual_warnings(
        problem, residual, fit.noise, fit.linear, robust=estimate.robust, causal=estimate.causal
    ):
        context.warn(warning)


def _resolved(fit: Fit, unknowns: dict[str, Recovered], context: Context) -> dict[str, Any]:
    findings: dict[str, Any] = {}
    for argument in "tT":
        for name in fit.limited_by_basis(argument):
            context.warn(
                f"The readings show finer detail of '{name}' in {argument} than its functions can hold, so the band "
                "is too narrow where it turns sharply. If it does, raise its `size`."
            )
    for name, unknown in unknowns.items():
        if fit.linear and (seconds := time_resolution(fit.model.parameters, fit.linear, name)):
            findings.setdefault("time_resolution", {})[name] = seconds
        if stretches := undetermined(fit.model.parameters, fit.linear, unknown):
            findings.setdefault("undetermined", {})[name] = stretches
            for warning in stretch_warnings(unknown, stretches):
                context.warn(warning)
    return findings


def _traces(fit: Fit, times: np.ndarray) -> dict[str, Trace]:
    problem, readings, noise = fit.problem, fit.problem.readings, per_sensor(fit.problem, fit.noise)
    places = np.searchsorted(times, readings.times)

    def along(values: np.ndarray, index: int) -> np.ndarray:
        line, rows = np.full(len(times), np.nan), readings.active[:, index]
        line[places[rows]] = values[rows, index]
        return line

    return {
        str(sensor.name): Trace(
            name=str(sensor.name),
            quantity=sensor.quantity,
            # Behind a gain, a reading is in the instrument's own unit.
            unit=problem.unit(sensor.quantity) if sensor.gain in (1, -1) else "",
            use=sensor.use,
            measured=along(readings.values, index),
            model=along(fit.predicted, index),
            noise=float(noise[index]),
        )
        for index, sensor in enumerate(problem.sensor)
    }
