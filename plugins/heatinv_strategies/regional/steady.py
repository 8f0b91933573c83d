"""The online part of a steady problem: least squares for every count, from arrays alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import InputError
from heatinv_strategies.regional.choice import Choice, Trial, choose

# A prior this many times wider than the signal bends nothing that the readings determine, and bounds the rest.
_VAGUE = 1e4
# As shares of the signal: where the search for an unstated noise begins, and the least that the model can show.
_FIRST_NOISE = 1e-4
_FINEST_NOISE = 1e-11
# The noise levels have settled when they change by less than this share, which takes a few rounds.
_SETTLED = 1e-3
_MOST_ROUNDS = 50
# With fewer degrees of freedom than this the residuals are zero whatever the noise, and so cannot tell it.
_LEAST_FREEDOM = 0.5
# If the prior supplies more than this share of one parameter, the readings do not determine the answer.
_FROM_PRIOR = 0.05
# Stands for the size of responses that are all zero.
_NO_RESPONSE = 1e-30

# One count's regional functions: for each unknown that depends on position, a matrix of its fine basis by them.
type Reduction = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyFit:
    """The coefficients are those of every unknown's fine basis, in the order of the responses."""

    coefficients: np.ndarray
    root: np.ndarray  # of their covariance, root @ root.T, with the choice's truncation in it
    noise: np.ndarray  # of each sensor, stated or estimated
    freedom: float  # behind an estimated noise, for Student's t
    determined: bool  # False if part of the answer is the vague prior's
    trials: list[Trial]  # of the counts, from the first, that the readings are enough for
    choice: Choice


class _Solution(NamedTuple):
    coefficients: np.ndarray  # of the regional functions
    root: np.ndarray  # of their covariance
    residuals: np.ndarray
    leverages: np.ndarray  # how much of each reading the fit takes up


class _CountFit(NamedTuple):
    functions: np.ndarray  # all the fine bases by all the regional functions
    solution: _Solution
    noise: np.ndarray  # of every sensor
    trial: Trial


def fit_steady(
    responses: Mapping[str, np.ndarray],
    rises: np.ndarray,
    noise: np.ndarray,
    reductions: Sequence[Reduction],
    tolerance: float,
    quantities: Sequence[str] | None = None,
) -> SteadyFit:
    """Fit each of `reductions`, and choose among them. Raises InputError if the readings are too few for the first.

    `responses` holds every unknown's, as sensors by its fine basis. `rises` are the readings less the model's at zero
    coefficients, NaN where missing. A `noise` that is NaN is estimated, pooled over sensors of like `quantities`.
    """
    used = np.isfinite(rises)
    unstated = ~np.isfinite(noise)
    labels = np.array(quantities or [""] * len(rises))
    pools = [unstated & (labels == label) for label in np.unique(labels[used & unstated])]
    fits = []
    for reduction in reductions:
        fit = _fit_count(responses, reduction, rises, noise, pools)
        if fit is None:
            break
        fits.append(fit)
    if not fits:
        remedy = "Add sensors, lower `degree`" + (", or give each sensor its `noise`" if pools else "")
        raise InputError(f"{used.sum()} readings are too few for even the fewest regions. {remedy}", ("sensor",))

    ends = np.cumsum([0, *(own.shape[1] for own in responses.values())])
    spans = [slice(ends[number], ends[number + 1]) for number, name in enumerate(responses) if name in reductions[0]]
    trials = [fit.trial for fit in fits]
    choice = choose(trials, spans, tolerance)
    chosen = fits[choice.index]
    return SteadyFit(
        coefficients=chosen.trial.coefficients,
        root=np.column_stack([chosen.functions @ chosen.solution.root, choice.truncation]),
        noise=chosen.noise,
        freedom=chosen.trial.freedom,
        determined=chosen.trial.parameters > len(chosen.solution.coefficients) - _FROM_PRIOR,
        trials=trials,
        choice=choice,
    )


def _fit_count(
    responses: Mapping[str, np.ndarray],
    reduction: Reduction,
    rises: np.ndarray,
    noise: np.ndarray,
    pools: list[np.ndarray],
) -> _CountFit | None:
    """None if the readings are too few for its functions, and for the noise of the sensors in each of `pools`."""
    used = np.isfinite(rises)
    by_unknown = [reduction.get(name, np.eye(own.shape[1])) for name, own in responses.items()]
    blocks = [own[used] @ functions for own, functions in zip(responses.values(), by_unknown, strict=True)]
    if sum(block.shape[1] for block in blocks) > used.sum():
        return None
    solution, noise, freedom = _with_estimated_noise(blocks, rises, noise, pools)
    if freedom < _LEAST_FREEDOM:
        return None
    functions = block_diag(*by_unknown)
    trial = Trial(
        coefficients=functions @ solution.coefficients,
        residuals=solution.residuals,
        noise=noise[used],
        parameters=float(solution.leverages.sum()),
        freedom=max(freedom, 1.0),
    )
    return _CountFit(functions, solution, noise, trial)


def _with_estimated_noise(
    blocks: list[np.ndarray], rises: np.ndarray, stated: np.ndarray, pools: list[np.ndarray]
) -> tuple[_Solution, np.ndarray, float]:
    """Fit, and set each pool's noise² to Σ residual² / Σ (1 − leverage), in turn until that settles.

    It gives the fit, every sensor's noise, and the least of those denominators, which are degrees of freedom.
    """
    used = np.isfinite(rises)
    noise = stated.copy()
    signals = [np.abs(rises[pool & used]).max() or 1.0 for pool in pools]
    for pool, signal in zip(pools, signals, strict=True):
        noise[pool] = _FIRST_NOISE * signal
    for _ in range(_MOST_ROUNDS):
        solution = _least_squares(blocks, rises[used], noise[used])
        freedoms = [float(np.sum(1 - solution.leverages[pool[used]])) for pool in pools]
        least_freedom = min(freedoms, default=np.inf)
        if least_freedom < _LEAST_FREEDOM:
            break
        before = noise[used]
        for pool, signal, freedom in zip(pools, signals, freedoms, strict=True):
            scatter = np.sqrt(np.sum(solution.residuals[pool[used]] ** 2) / freedom)
            noise[pool] = max(scatter, _FINEST_NOISE * signal)
        if np.allclose(noise[used] / before, 1, atol=_SETTLED):
            break
    return solution, noise, least_freedom


def _least_squares(blocks: list[np.ndarray], rises: np.ndarray, noise: np.ndarray) -> _Solution:
    """Minimise |(A c − rises) / noise|² + |λ c|², where A is the `blocks` side by side and λ the vague prior's."""
    design = np.hstack(blocks) / noise[:, None]
    target = rises / noise
    # Each unknown in its own unit, so that none drowns another.
    norms = [np.linalg.norm(block / noise[:, None]) or _NO_RESPONSE for block in blocks]
    units = np.repeat(norms, [block.shape[1] for block in blocks])
    left, singular_values, right = np.linalg.svd(design / units, full_matrices=False)
    signal = np.linalg.norm(np.hypot(target, 1))
    damped = np.hypot(singular_values, 1 / (_VAGUE * signal))
    passed = singular_values / damped
    root = right.T / damped / units[:, None]
    coefficients = root @ (passed * (target @ left))
    residuals = (target - design @ coefficients) * noise
    return _Solution(coefficients, root, residuals, leverages=left**2 @ passed**2)
