"""What follows from the unknowns of a Fit: the tables of the surfaces, and the single figures."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from heatinv.analysis.derived import Stretches, function_figures
from heatinv.analysis.face_temperature import temperature_errors
from heatinv.analysis.heat import cooled_face, total_heat
from heatinv.analysis.record import Derived, Recovered
from heatinv.analysis.sources import source_heat
from heatinv.analysis.surfaces import surface_tables
from heatinv.model.joint import JointModel, parts_with_models
from heatinv.model.protocols import Context, Estimate
from heatinv.model.sampled import SampledCovariance
from heatinv.problem.problem import Problem
from heatinv.workflows.fitting import Fit, per_sensor

type Tables = dict[str, Any]

# On a longer record, the band of a face's temperature would add much to the time of a run.
_MOST_ROWS = 20_000


def tables_of_surfaces(
    fit: Fit, estimate: Estimate, draws: np.ndarray | None, context: Context, *, body_is_exact: bool = False
) -> Tables:
    """`draws` has a column for each draw of the coefficients; without them nothing has a band.

    They tell the error of a face's temperature only if the `body_is_exact`: no uncertain input or gauge acts on it.
    """
    parameters = fit.model.parameters
    tables: Tables = {}
    drawn = np.zeros((parameters.size, 0)) if draws is None else draws
    is_sampled = isinstance(estimate.covariance, SampledCovariance)
    with context.progress("Computing the surface temperatures"):
        for label, (part, model) in parts_with_models(fit.problem, fit.model).items():
            own = fit.model.estimate_of(label, estimate) if isinstance(fit.model, JointModel) else estimate
            columns = parameters.columns(model.parameters)
            fitted = fit.coefficients[columns]
            of_face = None
            if body_is_exact and _is_worth_a_band(part, estimate):
                # Other draws come in mirrored pairs.
                independent = drawn if is_sampled else drawn[:, : drawn.shape[1] // 2]
                errors = (independent - estimate.coefficients[:, None])[columns]
                may_build = is_sampled or bool(part.geometry.layers)
                of_face = partial(temperature_errors, part, model, fitted, errors, context, may_build=may_build)
            for name, table in surface_tables(part, model, own, fitted, drawn[columns], of_face):
                tables[f"{name}.{label}" if label else name] = table
        for name in parameters.bases if draws is not None and not isinstance(fit.model, JointModel) else ():
            noise = per_sensor(fit.problem, fit.noise)
            if face := cooled_face(fit.problem, fit.model, name, estimate.coefficients, drawn, noise, context):
                tables[f"{name}.surface"] = face
    return tables


def _is_worth_a_band(problem: Problem, estimate: Estimate) -> bool:
    """Whoever asks for samples has time for it. A causal estimate does not say how its errors go together in time."""
    is_cheap = len(problem.readings.times) <= _MOST_ROWS
    return not estimate.causal and (is_cheap or isinstance(estimate.covariance, SampledCovariance))


def derived_figures(
    fit: Fit,
    coefficients: np.ndarray,
    draws: np.ndarray,
    unknowns: Mapping[str, Recovered],
    tables: Tables,
    undetermined: Mapping[str, Stretches],
    context: Context,
    noise_draws: np.ndarray | None = None,
) -> dict[str, Derived]:
    figures: dict[str, Derived] = {}
    for name, unknown in unknowns.items():
        stretches = undetermined.get(name, {})
        figures |= function_figures(
            fit.problem, fit.model.parameters, unknown, coefficients, draws, stretches, noise_draws
        )
        for label in fit.problem.unknowns[name].means or ():
            if f"{name}.mean.{label}" not in figures:
                context.warn(f"The window '{label}' reaches beyond the range of '{name}', so it has no mean.")
        # Several experiments each have a heat of their own, in their tables.
        if isinstance(fit.model, JointModel):
            continue
        faces = [table for key, table in tables.items() if key.startswith(f"{name}.surface") and "heat_lower" in table]
        released = source_heat(fit.problem, fit.model, name, coefficients, draws)
        if faces or released:
            figures[f"{name}.heat"] = total_heat(fit.problem, fit.model, [released] if released else faces)
    return figures
