"""A linear fit on ever more of the penalty's waves, until the readings see no more of them."""

from collections.abc import Callable

import numpy as np

from heatinv.fit.objective import Objective
from heatinv.fit.solvers.spectral import MOST_WAVES, IllConditioned, Spectral
from heatinv.fit.weights import UNSETTLED, most_likely
from heatinv.model.protocols import Context, Estimate

_MOST_ROUNDS = 20
_FIRST_WAVES = 300  # while the weights are a mere guess
# A Chain's solve takes as long as that of (this × time functions)^⅓ × shapes waves.
_CHAIN_COST = 5600
_CHEAP_CHAIN = 3000  # in those waves


def spectral_fit(
    objective: Objective, spectral: Spectral, likeliest: np.ndarray, context: Context, tick: Callable[[], None]
) -> tuple[Estimate | None, np.ndarray]:
    """The estimate, or None where a Chain is needed or cheaper; and the likeliest precisions so far."""
    parameters, search = objective.parameters, objective.search(spectral, tick)
    bases = [basis for basis in parameters.bases.values() if basis.time]
    functions = max(basis.size // basis.space.size for basis in bases)
    even = int((_CHAIN_COST * functions) ** (1 / 3) * sum(basis.space.size for basis in bases))
    most = min(even, MOST_WAVES)
    try:
        spectral.grow(likeliest, min(most, _FIRST_WAVES) if likeliest is objective.first_precisions else most)
        for _ in range(_MOST_ROUNDS):
            # A large solve is dear, and then even a large gain in likelihood barely moves the weights.
            negligible = np.clip((spectral.count / 1000) ** 2, 0.05, 20)
            likeliest, solution, settled = most_likely(search, likeliest, negligible)
            if not spectral.grow(likeliest, most):
                break
            if spectral.count > 0.95 * even:
                return None, likeliest
        else:
            return None, likeliest
        # Waves that were never held cannot show a second maximum. A Chain can look for one.
        if search.inflated(likeliest, solution) and even < _CHEAP_CHAIN:
            return None, likeliest
        if (precisions := objective.by_option(search, likeliest)[0]) is not likeliest:
            solution = search.solve(precisions)
            while spectral.grow(precisions, most):
                solution = search.solve(precisions)
    except IllConditioned:
        return None, likeliest
    coefficients, (lower, upper) = parameters.guess + solution.coefficients, parameters.bounds
    if (spectral.truncated and even < 1.5 * MOST_WAVES) or not (
        (lower <= coefficients) & (coefficients <= upper)
    ).all():
        return None, likeliest
    if spectral.truncated and spectral.wanting:
        context.warn(
            f"The readings hold more detail than the {MOST_WAVES:,} smoothest functions, to which the fit is limited. "
            "The finest is missing from the answer, though the band allows for it. Fit a shorter stretch of time."
        )
    if not settled:
        context.warn(UNSETTLED)
    return objective.estimate(coefficients, precisions, solution, context, spectral, waves=spectral.count), likeliest
