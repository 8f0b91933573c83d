"""The decay rates in a record of the form constant + Σ r exp(-rate t)."""

from functools import lru_cache

import numpy as np
from scipy.linalg import hankel
from scipy.optimize import least_squares

from heatinv.plugin import ComputationError

_MOST_RATES = 10
_SPURIOUS = 1e-4  # a term this much weaker than the faster ones fits a drift of the readings, and is no mode


def prony(times: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """From exactly 2 count + 1 evenly spaced samples."""
    differences = -np.diff(values)
    try:
        recurrence = np.linalg.solve(hankel(differences[1 : count + 1], differences[count:]), -differences[:count])
    except np.linalg.LinAlgError:
        raise ComputationError("Prony's equations are singular, as the readings hold too few decaying terms") from None
    roots = np.polynomial.polynomial.polyroots(np.append(1, recurrence))
    if len(roots) < count or np.iscomplex(roots).any() or not ((roots.real > 0) & (roots.real < 1)).all():
        raise ComputationError(
            f"Prony's roots ({', '.join(f'{root:.3g}' for root in roots)}) are not all real and between 0 and 1"
        )
    return np.sort(-np.log(roots.real) / (times[1] - times[0]))


def variable_projection(
    times: np.ndarray, values: np.ndarray, weights: np.ndarray, count: int, nominal: np.ndarray
) -> np.ndarray:
    """From the whole record, by least squares with the amplitudes projected out.

    Faster terms that were left out would bias the wanted ones, so terms are added while the record shows them.
    The search starts from the `nominal` rates, scaled to the record.
    """
    delays, record = times - times[0], values * weights
    limits = np.log(1e-3 / delays[-1]), np.log(100 / delays[1])

    @lru_cache(maxsize=1)
    def projected(logs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and Kaufman's approximation of its derivatives by the rates' logarithms."""
        exponents = np.outer(delays, np.append(0, np.exp(np.clip(logs, *limits))))
        terms = np.exp(-exponents) * weights[:, None]
        span, strengths, turn = np.linalg.svd(terms, full_matrices=False)
        kept = strengths > 1e-14 * strengths[0]
        span, shares = span[:, kept], record @ span[:, kept]
        slopes = -(exponents * terms * (shares / strengths[kept] @ turn[kept]))[:, 1:]
        return span @ shares - record, slopes - span @ (span.T @ slopes)

    def misfit(logs: np.ndarray) -> np.ndarray:
        return projected(tuple(logs))[0]

    def fitted(start: np.ndarray) -> tuple[float, np.ndarray]:
        found = least_squares(
            misfit,
            np.clip(start, *limits),
            lambda logs: projected(tuple(logs))[1],
            method="lm",
            x_scale=1.0,
            xtol=1e-12,
            ftol=1e-6,
            gtol=1e-15,
            max_nfev=200,
        )
        # Schwarz's criterion: a term has to earn its two parameters.
        score = len(times) * np.log(found.cost + 1e-300) + 2 * len(start) * np.log(len(times))
        return score, np.sort(np.clip(found.x, *limits))

    steps = np.log(nominal[: min(_MOST_RATES, len(nominal))])
    scale = min(np.linspace(-5, 5, 41), key=lambda shift: np.sum(misfit(steps[: count + 2] + shift) ** 2))
    best = (np.inf, steps[:0])
    for size in range(count, min(len(steps), (len(times) - 2) // 2) + 1):
        starts = [steps[:size] + scale]
        if len(best[1]):
            starts.append(np.append(best[1], best[1][-1] + steps[size - 1] - steps[size - 2]))
            # Unrelated to the last fit's faster rates, which may have run together.
            starts.append(np.append(best[1][:2], best[1][:2][-1] + steps[2:size] - steps[1])[:size])
        if (trial := min(map(fitted, starts), key=lambda found: found[0]))[0] >= best[0]:
            break
        best = trial
    if not len(best[1]):
        raise ComputationError(f"{len(times)} readings are too few to fit {count} decaying terms")
    rates = np.exp(best[1])
    sizes = np.linalg.lstsq(np.exp(-np.outer(delays, [0, *rates])) * weights[:, None], record)[0][1:]
    # Two terms of nearly one rate share a mode between them, or cancel.
    groups = np.split(np.arange(len(rates)), np.flatnonzero(np.diff(best[1]) > 0.05) + 1)
    sums = np.array([sizes[group].sum() for group in groups])
    modes = np.array([rates[group[np.abs(sizes[group]).argmax()]] for group in groups])
    modes = modes[np.abs(sums) > _SPURIOUS * np.abs(np.cumsum(sums[::-1])[::-1])]
    return (modes if len(modes) >= count else rates)[:count]
