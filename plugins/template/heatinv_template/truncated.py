"""A strategy: keep only the directions that the readings determine well, by a singular value decomposition."""

from dataclasses import dataclass

import numpy as np

from heatinv.plugin import ComputationError, Context, Covariance, Estimate, InputError, Model, Parameters, Problem

ROUNDING = 1e-10  # of the largest singular value; the direction of a smaller one is set by rounding


@dataclass(frozen=True)
class Options:
    """The keys of [solver.truncated]. heatinv checks their names and types."""

    terms: int | None = None  # by default, as many as stand out from the noise


class Truncated:
    protocol = 1
    summary = "truncated singular value decomposition, for the loads of a linear problem"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"jacobian"})  # so it works with any backend that offers this
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        """With J = U Σ Vᵀ and the residual r, both over the noise, the change is Σ vᵢ (uᵢ·r) / σᵢ over a few terms."""
        if not problem.is_linear_in_unknowns:
            raise InputError("truncated is for linear problems; use tikhonov", ("solver", "strategy"))
        readings = problem.readings
        parameters = model.parameters
        noise = np.where(np.isnan(readings.noise), readings.rough_noise, readings.noise)
        residual = ((readings.values - model.predict(parameters.guess)) / noise)[readings.fitted]
        derivatives = model.jacobian(parameters.guess).apply(np.eye(parameters.size))
        matrix = (derivatives / noise[:, :, None])[readings.fitted]

        scales = column_scales(matrix, parameters)
        left, singular_values, right = np.linalg.svd(matrix * scales, full_matrices=False)
        amplitudes = left.T @ residual
        misfits = misfits_by_terms(residual, left, singular_values)
        terms = count_terms(misfits, len(residual), options)

        kept = right[:terms].T
        change = kept @ (amplitudes[:terms] / singular_values[:terms])
        coefficients = parameters.guess + scales * change
        if (coefficients != np.clip(coefficients, *parameters.bounds)).any():
            raise ComputationError("the answer leaves its `bounds`, which truncated cannot impose; use influence")

        if np.isfinite(readings.noise[readings.fitted]).all():  # every sensor states its noise
            freedom = np.inf
            noise_factor = 1.0
        else:
            freedom = float(len(residual) - terms)
            noise_factor = np.sqrt(misfits[terms - 1] / freedom)
        # The band holds the noise in what was kept, and supposes that what was cut off is as large as the answer.
        from_noise = noise_factor**2 * (kept / singular_values[:terms] ** 2) @ kept.T
        from_truncation = np.mean(change**2) * (np.eye(parameters.size) - kept @ kept.T)
        return Estimate(
            coefficients=coefficients,
            covariance=Covariance.dense((from_noise + from_truncation) * np.outer(scales, scales)),
            noise=noise_factor * noise,
            freedom=freedom,
            choices={"terms": terms},
        )


def column_scales(matrix: np.ndarray, parameters: Parameters) -> np.ndarray:
    """One factor for each unknown. Without it, the unknowns' units would decide which of them is cut off."""
    scales = np.ones(parameters.size)
    for name, span in parameters.slices.items():
        if not matrix[:, span].any():
            raise InputError("has no effect on the readings; add a sensor", parameters.places[name][0].key)
        scales[span] = 1 / np.linalg.norm(matrix[:, span], axis=0).max()
    return scales


def misfits_by_terms(residual: np.ndarray, left: np.ndarray, singular_values: np.ndarray) -> np.ndarray:
    """The sum of squares that is left after one term, after two, and so on, while a reading is still spare."""
    usable = int(np.count_nonzero(singular_values > ROUNDING * singular_values[0]))
    most = min(usable, len(residual) - 1)
    if not most:
        raise InputError("truncated needs two readings or more; use influence", ("solver", "strategy"))
    amplitudes = left.T @ residual
    beyond_all_terms = np.sum((residual - left @ amplitudes) ** 2)
    from_term_on = np.append(np.cumsum(amplitudes[::-1] ** 2)[::-1], 0)
    return beyond_all_terms + from_term_on[1 : most + 1]


def count_terms(misfits: np.ndarray, reading_count: int, options: Options) -> int:
    """By Schwarz's criterion, a term is worth keeping if it takes log(reading_count) off the misfit."""
    if options.terms is None:
        counts = np.arange(1, len(misfits) + 1)
        return int(counts[np.argmin(misfits + counts * np.log(reading_count))])
    if not 1 <= options.terms <= len(misfits):
        raise InputError(f"should be from 1 to {len(misfits)} for these readings", ("solver", "truncated", "terms"))
    return options.terms
