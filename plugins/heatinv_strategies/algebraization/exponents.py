"""The decay rates in a record of the form constant + Σ r exp(-rate t)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel
from scipy.optimize import least_squares

from heatinv.plugin import ComputationError

# Double precision cannot tell more exponentials apart.
_MOST_RATES = 10
# A rate is sought between one that decays by this in the whole record, and one that decays by this in the first step.
_SLOWEST_DECAY = 1e-3
_FASTEST_DECAY = 100
# The logarithms of the common factors on the nominal rates that are tried as a start.
_LOG_SCALES = np.linspace(-5, 5, 41)
# That start is judged with this many more terms than are wanted, which take up the fast beginning of the record.
_SPARE_TERMS = 2
# So many of the slowest rates are trusted from one fit to the next.
_TRUSTED_RATES = 2
# A combination of terms below this share of the strongest is rounding error.
_RANK_TOLERANCE = 1e-14
# The rates are wanted to nearly all their digits, but a misfit that has stopped falling will not give them.
_SEARCH = {"method": "lm", "x_scale": 1.0, "xtol": 1e-12, "ftol": 1e-6, "gtol": 1e-15, "max_nfev": 200}
# An exact fit must not make a logarithm infinite.
_LEAST_COST = 1e-300
# Rates whose logarithms are closer than this belong to one mode; true modes lie much further apart.
_SAME_MODE = 0.05
# A term this much weaker than the faster ones fits a drift of the readings, and is no mode.
_SPURIOUS = 1e-4


def prony(times: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """From exactly 2 count + 1 evenly spaced samples.

    Their differences d obey d[i] + Σ c[j] d[i + j] = 0, and the roots of 1 + Σ c[j] z^j are exp(-rate × step).
    """
    differences = -np.diff(values)
    later = hankel(differences[1 : count + 1], differences[count:])
    try:
        recurrence = np.linalg.solve(later, -differences[:count])
    except np.linalg.LinAlgError:
        raise ComputationError("Prony's equations are singular, as the readings hold too few decaying terms") from None
    roots = np.polynomial.polynomial.polyroots(np.append(1, recurrence))
    are_decays = np.isreal(roots) & (roots.real > 0) & (roots.real < 1)
    if len(roots) < count or not are_decays.all():
        raise ComputationError(
            f"Prony's roots ({', '.join(f'{root:.3g}' for root in roots)}) are not all real and between 0 and 1"
        )
    return np.sort(-np.log(roots.real) / (times[1] - times[0]))


def variable_projection(
    times: np.ndarray, values: np.ndarray, weights: np.ndarray, count: int, nominal: np.ndarray
) -> np.ndarray:
    """The `count` slowest rates from the whole record, by least squares with the amplitudes projected out.

    Faster terms that were left out would bias the wanted ones, so terms are added while the record shows them.
    The search starts from the `nominal` rates, scaled to the record.
    """
    record = _Record(times, values, weights)
    nominal_logs = np.log(nominal[:_MOST_RATES])
    slowest = nominal_logs[: count + _SPARE_TERMS]
    log_scale = min(_LOG_SCALES, key=lambda shift: np.sum(record.residual(slowest + shift) ** 2))
    # Each term has two parameters; the constant has one, and one reading must be left over.
    most_terms = min(len(nominal_logs), (len(times) - 2) // 2)

    best = None
    for terms in range(count, most_terms + 1):
        starts = [nominal_logs[:terms] + log_scale]
        if best:
            starts += _starts_after(best.logs, nominal_logs[:terms])
        trial = min(map(record.fit, starts), key=lambda fit: fit.score)
        if best and trial.score >= best.score:
            break
        best = trial
    if not best:
        raise ComputationError(f"{len(times)} readings are too few to fit {count} decaying terms")
    modes = _true_modes(best.logs, record.amplitudes(best.logs))
    return modes[:count] if len(modes) >= count else np.exp(best.logs[:count])


class _Fit(NamedTuple):
    logs: np.ndarray  # of the rates, rising
    score: float  # lower is better


class _Record:
    """Minimises |(I − Φ Φ⁺) y|² over the rates' logarithms, where Φ holds the weighted terms and y the readings."""

    def __init__(self, times: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
        self._delays = times - times[0]
        self._weights = weights
        self._readings = values * weights
        self._limits = np.log(_SLOWEST_DECAY / self._delays[-1]), np.log(_FASTEST_DECAY / self._delays[1])
        # The search asks for the residual and then for its derivatives at the same rates.
        self._projected = lru_cache(maxsize=1)(self._new_projection)

    def residual(self, logs: np.ndarray) -> np.ndarray:
        return self._projected(tuple(logs))[0]

    def fit(self, start: np.ndarray) -> _Fit:
        found = least_squares(self.residual, np.clip(start, *self._limits), self._derivatives, **_SEARCH)
        # Schwarz's criterion: a term has to earn its two parameters.
        readings = len(self._readings)
        score = readings * np.log(found.cost + _LEAST_COST) + 2 * len(start) * np.log(readings)
        return _Fit(np.sort(np.clip(found.x, *self._limits)), score)

    def amplitudes(self, logs: np.ndarray) -> np.ndarray:
        """Of the decaying terms."""
        terms = np.exp(-np.outer(self._delays, np.append(0, np.exp(logs)))) * self._weights[:, None]
        return np.linalg.lstsq(terms, self._readings)[0][1:]

    def _derivatives(self, logs: np.ndarray) -> np.ndarray:
        return self._projected(tuple(logs))[1]

    def _new_projection(self, logs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and Kaufman's approximation of its derivatives by the rates' logarithms."""
        rates = np.append(0, np.exp(np.clip(logs, *self._limits)))
        exponents = np.outer(self._delays, rates)
        terms = np.exp(-exponents) * self._weights[:, None]
        left, singular_values, right = np.linalg.svd(terms, full_matrices=False)
        kept = singular_values > _RANK_TOLERANCE * singular_values[0]
        span = left[:, kept]
        components = self._readings @ span
        amplitudes = components / singular_values[kept] @ right[kept]
        slopes = -(exponents * terms * amplitudes)[:, 1:]
        return span @ components - self._readings, slopes - span @ (span.T @ slopes)


def _starts_after(logs: np.ndarray, nominal_logs: np.ndarray) -> list[np.ndarray]:
    """Starts with one more term than the last fit's `logs`, spaced as the nominal rates are."""
    extended = np.append(logs, logs[-1] + nominal_logs[-1] - nominal_logs[-2])
    # The last fit's faster rates may have run together, so the other start does without them.
    trusted = logs[:_TRUSTED_RATES]
    renewed = np.append(trusted, trusted[-1] + nominal_logs[_TRUSTED_RATES:] - nominal_logs[_TRUSTED_RATES - 1])
    return [extended, renewed[: len(nominal_logs)]]


def _true_modes(logs: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The rates of the terms that are modes. Two terms of nearly one rate share a mode between them, or cancel."""
    groups = np.split(np.arange(len(logs)), np.flatnonzero(np.diff(logs) > _SAME_MODE) + 1)
    strongest = [group[np.abs(amplitudes[group]).argmax()] for group in groups]
    sums = np.array([amplitudes[group].sum() for group in groups])
    with_all_faster = np.cumsum(sums[::-1])[::-1]
    return np.exp(logs[strongest])[np.abs(sums) > _SPURIOUS * np.abs(with_all_faster)]
