"""The online part of a steady problem: least squares for every count, from arrays alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import InputError
from heatinv_strategies.regional.choice import Choice, Trial, choose

# A prior this many times wider than the signal bends nothing that the readings determine, and bounds the rest.
_VAGUE = 1e4
_FINEST_NOISE = 1e-11  # as a share of the signal


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyFit:
    """The coefficients are those of every unknown's carrier, in the order of the responses."""

    coefficients: np.ndarray
    root: np.ndarray  # of their covariance, root @ root.T, with the choice's doubt in it
    noise: np.ndarray  # of each sensor, stated or estimated
    freedom: float  # behind an estimated noise, for Student's t
    determined: bool  # False if part of the answer is the vague prior's
    trials: list[Trial]  # of the counts, from the first, that the readings are enough for
    choice: Choice


def fit_steady(
    responses: Mapping[str, np.ndarray],
    rises: np.ndarray,
    noise: np.ndarray,
    reductions: Sequence[Mapping[str, np.ndarray]],
    tolerance: float,
    quantities: Sequence[str] | None = None,
) -> SteadyFit:
    """Fit each of `reductions`, and choose among them. Raises InputError if the readings are too few for the first.

    `responses` holds every unknown's, as sensors by carrier shapes. `rises` are the readings less the model's at zero
    coefficients, NaN where missing. A `noise` that is NaN is estimated, pooled over sensors of like `quantities`.
    """
    used, stated = np.isfinite(rises), np.isfinite(noise)
    labels = np.array(quantities or [""] * len(rises))
    pools = [~stated & (labels == label) for label in np.unique(labels[used & ~stated])]
    trials, fits = [], []
    for reduction in reductions:
        mixes = [reduction.get(name, np.eye(own.shape[1])) for name, own in responses.items()]
        blocks = [own[used] @ mix for own, mix in zip(responses.values(), mixes, strict=True)]
        if sum(block.shape[1] for block in blocks) > used.sum():
            break
        deviations = noise.copy()
        for pool in pools:
            deviations[pool] = 1e-4 * (np.abs(rises[pool & used]).max() or 1.0)
        floor, freedom = deviations * _FINEST_NOISE / 1e-4, np.inf
        for _ in range(50):
            found, root, residuals, leverages = _least_squares(blocks, rises[used], deviations[used])
            spares = [float(np.sum(1 - leverages[pool[used]])) for pool in pools]
            before, freedom = deviations.copy(), min(spares, default=np.inf)
            if freedom < 0.5:
                break
            for pool, spare in zip(pools, spares, strict=True):
                deviations[pool] = np.maximum(np.sqrt(np.sum(residuals[pool[used]] ** 2) / spare), floor[pool])
            if np.allclose(deviations[used] / before[used], 1, atol=1e-3):
                break
        if freedom < 0.5:
            break
        mix, parameters = block_diag(*mixes), float(leverages.sum())
        fits.append((mix, root, deviations, parameters > len(found) - 0.05))
        trials.append(
            Trial(
                coefficients=mix @ found,
                residuals=residuals,
                noise=deviations[used],
                parameters=parameters,
                freedom=max(freedom, 1.0),
            )
        )
    if not trials:
        remedy = "Add sensors, lower `degree`" + (", or give each sensor its `noise`" if pools else "")
        raise InputError(f"{used.sum()} readings are too few for even the fewest regions. {remedy}", ("sensor",))
    ends = np.cumsum([0, *(own.shape[1] for own in responses.values())])
    spans = [slice(*ends[number : number + 2]) for number, name in enumerate(responses) if name in reductions[0]]
    choice = choose(trials, spans, tolerance)
    (mix, root, deviations, determined), trial = fits[choice.index], trials[choice.index]
    return SteadyFit(
        coefficients=trial.coefficients,
        root=np.column_stack([mix @ root, choice.doubt]),
        noise=deviations,
        freedom=trial.freedom,
        determined=determined,
        trials=trials,
        choice=choice,
    )


def _least_squares(blocks: list[np.ndarray], rises: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """The coefficients, a root of their covariance, and each reading's residual and leverage."""
    design, target = np.hstack(blocks) / noise[:, None], rises / noise
    # Each unknown in its own unit, so that none drowns another.
    units = np.concatenate([np.full(own.shape[1], np.linalg.norm(own / noise[:, None]) or 1e-30) for own in blocks])
    left, sizes, right = np.linalg.svd(design / units, full_matrices=False)
    damped = np.hypot(sizes, 1 / (_VAGUE * np.linalg.norm(np.hypot(target, 1))))
    root = right.T / damped / units[:, None]
    found = root @ (sizes / damped * (target @ left))
    return found, root, (target - design @ found) * noise, left**2 @ (sizes / damped) ** 2
