"""A strategy: keep only the directions that the readings determine well, by a singular value decomposition."""

from dataclasses import dataclass

import numpy as np

from heatinv.plugin import ComputationError, Context, Covariance, Estimate, InputError, Model, Problem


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
        if not problem.is_linear:
            raise InputError("truncated is for linear problems; use tikhonov", ("solver", "strategy"))
        readings, parameters = problem.readings, model.parameters
        fitted, guess = readings.fitted, parameters.guess
        noise = np.where(np.isnan(readings.noise), readings.rough_noise, readings.noise)
        residual = ((readings.values - model.predict(guess)) / noise)[fitted]
        matrix = (model.jacobian(guess).apply(np.eye(parameters.size)) / noise[:, :, None])[fitted]

        # Without this, the unknowns' units would decide which of them is cut off.
        scales = np.ones(parameters.size)
        for name, span in parameters.slices.items():
            if not matrix[:, span].any():
                raise InputError("has no effect on the readings; add a sensor", parameters.places[name][0].key)
            scales[span] = 1 / np.linalg.norm(matrix[:, span], axis=0).max()
        left, values, right = np.linalg.svd(matrix * scales, full_matrices=False)
        amplitudes = left.T @ residual

        # The misfit and the spare readings that are left after one term, after two, and so on.
        most = min(int((values > 1e-10 * values[0]).sum()), len(residual) - 1)
        if not most:
            raise InputError("truncated needs two readings or more; use influence", ("solver", "strategy"))
        dropped = np.append(np.cumsum(amplitudes[::-1] ** 2)[::-1], 0)[1 : most + 1]
        misfits = dropped + np.sum((residual - left @ amplitudes) ** 2)
        spare = len(residual) - np.arange(1, most + 1)
        # Schwarz's criterion: a term is worth keeping if it takes the logarithm of the count off the misfit.
        scores = misfits - spare * np.log(len(residual))
        terms = 1 + int(np.argmin(scores)) if options.terms is None else options.terms
        if not 1 <= terms <= most:
            raise InputError(f"should be from 1 to {most} for these readings", ("solver", "truncated", "terms"))

        kept = right[:terms].T
        change = kept @ (amplitudes[:terms] / values[:terms])
        coefficients = guess + scales * change
        if (coefficients != np.clip(coefficients, *parameters.bounds)).any():
            raise ComputationError("the answer leaves its `bounds`, which truncated cannot impose; use influence")
        stated = np.isfinite(readings.noise[fitted]).all()
        level = 1.0 if stated else np.sqrt(misfits[terms - 1] / spare[terms - 1])
        # The band holds the noise in what was kept, and supposes that what was cut off is as large as the answer.
        covariance = level**2 * (kept / values[:terms] ** 2) @ kept.T
        covariance += np.mean(change**2) * (np.eye(parameters.size) - kept @ kept.T)
        return Estimate(
            coefficients=coefficients,
            covariance=Covariance.dense(covariance * np.outer(scales, scales)),
            noise=level * noise,
            freedom=np.inf if stated else float(spare[terms - 1]),
            choices={"terms": terms},
        )
