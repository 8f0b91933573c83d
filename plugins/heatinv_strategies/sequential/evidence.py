"""How well each filter of the bank has lately foreseen the readings, and the noise that they show."""

import math
from collections.abc import Mapping

import numpy as np

from heatinv_strategies.sequential.correlation import Correlation
from heatinv_strategies.sequential.scatter import Scatter
from heatinv_strategies.sequential.window import NOISE_MEMORY, UNKNOWN_VARIANCE, widening

# The most readings that the past noise level counts for, beside the recent ones. Fewer would let a filter pass a
# sudden change off as louder noise; more would let it pass louder noise off as signal.
_NOISE_TRUST = 200.0
# With fewer readings behind the noise level, nothing can be called a burst.
_NOISE_KNOWN = 10.0
# A burst before then passes for noise. So at this row, when the readings' own scatter can be told beside such a burst,
# a variance of over this many times the scatter's is set aside.
_REVIEW_ROW = 32
_INFLATED = 4.0
# A burst counts for this many times the noise's variance. More would widen the bands between frequent bursts; less
# would let noise that the logger has filtered pass for bursts.
_BURST_AS_NOISE = 4.0
# A pause makes the past fade no more than this many usual steps would, since it brings no evidence.
_LONGEST_FADE = 2
# A row without noise must not make a logarithm infinite.
_TINY = 1e-200

# The next three are costs, which are -2 log of the odds.
# A filter this far behind the leader has no weight left, and so loses nothing by a restart.
_LOST = 20.0
# The price of a change of filter. Less would let noise cause changes; more would delay them.
_SWITCH = 10.0
# A burst filter's price for each e-fold of intensity over the leader's. Its weight then falls as fast as its variance
# grows, so that it does not widen the band while nothing happens.
_PER_E_FOLD = 2.0
# A leader that is overtaken is not restarted for one look-ahead, and for at least this many rows. After a spike or a
# rise of the noise it comes back by itself, and its state is then the only sound one.
_LEAST_GRACE = 4
# Rows between restarts. A load that keeps changing loses the stiffest filters all the time, and each restart costs.
_RESTART_EVERY = 4


class Evidence:
    """The weights of the filters, which run from the stiffest to the nimblest, and then to the burst filters.

    A filter's cost is Σ fading × (log det S + νᵀ S⁻¹ ν) over the past rows, where ν is its innovation and S the
    covariance of that. Its weight is proportional to exp(-cost / 2).

    The load may also change from one filter's kind to another's. As in Viterbi's algorithm, a filter that has fallen
    far behind then goes on from the leader's past, for a price. So a burst filter can lead from a burst's first
    reading, and a stiff one soon after its last.
    """

    def __init__(self, settings: Mapping[str, np.ndarray]) -> None:
        filters = len(settings["intensity"])
        self._ordinary = filters - int(settings.get("burst_filters", 0))
        self._noise_is_stated = bool(settings["stated"])
        self.least_variance = 0.0  # that the logger's rounding causes
        self._recall = float(settings["recall"])
        self._longest_fade = _LONGEST_FADE * float(settings["step"])
        self._grace = max(float(settings["lookahead"] / settings["step"]), _LEAST_GRACE)
        self._entry_prices = _entry_prices(settings["intensity"]).tolist()

        self.weights = np.full(filters, 1 / filters)
        self.scatter = Scatter()
        self.correlation = Correlation()
        self.leader = 0
        self._row = 0
        self._last_led = [0] * filters  # the row at which each filter last had the least cost
        # Fading sums over the recent rows.
        self._log_determinants = np.zeros(filters)
        self._misfits = np.zeros(filters)
        self._readings = 0.0
        # The first few readings go into fixing the start, and tell nothing of the noise.
        self._readings_for_start = float(settings["diffuse"])
        self._noise_sum = 0.0
        self._noise_count = 0.0

    @property
    def noise_variance(self) -> float:
        """Over the stated one, or in the readings' own unit."""
        if not self._noise_count:
            return self.least_variance
        return max(self._noise_sum / self._noise_count, self.least_variance)

    def covariance_weights(self) -> np.ndarray:
        """What each filter's covariance, which is for the stated noise or for a noise of one, counts for."""
        factor = self.correlation.variance_factor
        if self._noise_is_stated:
            return self.weights * factor
        if not self._noise_count:
            return self.weights * UNKNOWN_VARIANCE
        return self.weights * (self._variances * (factor * widening(int(self._freedom))))

    def add(self, length: float, readings: int, log_determinants: np.ndarray, misfits: np.ndarray) -> list[int]:
        """Take a row's log det S and νᵀ S⁻¹ ν, and give the filters that must go on from the leader's state."""
        spent = min(self._readings_for_start, readings)
        self._readings_for_start -= spent
        count = readings - spent
        fading = math.exp(-min(length, self._longest_fade) / self._recall)
        self._log_determinants = fading * self._log_determinants + log_determinants
        self._misfits = fading * self._misfits + misfits
        self._readings = fading * self._readings + count

        costs = self._costs()
        noise_is_known = self._noise_is_stated or self._noise_count >= _NOISE_KNOWN
        if not noise_is_known:
            costs[self._ordinary :] = np.inf
        # Of a dozen numbers, Python finds the least and the sum sooner than numpy.
        listed = costs.tolist()
        least = min(listed)
        weights = np.exp((least - costs) / 2)
        self.weights = weights / sum(weights.tolist())
        self.leader = listed.index(least)
        self._row += 1
        self._last_led[self.leader] = self._row

        self._learn_noise(count, misfits)
        if self._row == _REVIEW_ROW and not self._noise_is_stated and self._review_start():
            return []
        self._keep_burst_filters_ready(listed)
        if noise_is_known and self._row % _RESTART_EVERY == 0:
            return self._restart_lost_filters(listed)
        return []

    def _costs(self) -> np.ndarray:
        if self._noise_is_stated:
            return self._log_determinants + self._misfits
        # Each filter is judged at the noise level that suits it best, with the past level as a prior.
        trust = min(self._noise_count, _NOISE_TRUST)
        count = trust + self._readings
        self._freedom = max(count, 1.0)
        likeliest = (trust * self.noise_variance + _TINY + self._misfits) / self._freedom
        self._variances = np.maximum(likeliest, self.least_variance)
        return self._log_determinants + count * (np.log(self._variances) + likeliest / self._variances)

    def _learn_noise(self, count: float, misfits: np.ndarray) -> None:
        misfit = float(self.weights.dot(misfits))
        if self.leader >= self._ordinary:
            # A burst filter follows noise too, so its own misfit would talk the level down, and it would lead for
            # ever. The row counts as a little more than the usual noise, or as what the readings now scatter by.
            as_noise = count * max(_BURST_AS_NOISE * self.noise_variance, self.scatter.quiet_variance())
            misfit = max(misfit, min(as_noise, float(misfits[self._ordinary - 1])))
        fading = 1 - count / (NOISE_MEMORY + count)
        self._noise_sum = fading * self._noise_sum + misfit
        self._noise_count = fading * self._noise_count + count

    def _review_start(self) -> bool:
        """Begin again from the readings' scatter if an early burst has passed for noise, and say if so."""
        has_burst_filters = self._ordinary < len(self.weights)
        scatter = self.scatter.typical_variance()
        if not has_burst_filters or not 0 < _INFLATED * scatter < self.noise_variance:
            return False
        self._noise_count = _NOISE_KNOWN
        self._noise_sum = _NOISE_KNOWN * scatter
        self._log_determinants[:] = 0
        self._misfits[:] = 0
        self._readings = 0.0
        return True

    def _keep_burst_filters_ready(self, costs: list[float]) -> None:
        """They keep their own states, which follow the readings in any case."""
        leader = self.leader
        prices = self._entry_prices[leader]
        for burst in range(max(leader + 1, self._ordinary), len(costs)):
            if costs[burst] > costs[leader] + prices[burst]:
                self._go_on_from_leader(burst, prices[burst])

    def _restart_lost_filters(self, costs: list[float]) -> list[int]:
        """A stiff filter rings for long after a sudden change, and could not take over when all is quiet again."""
        lost = [
            stiffer
            for stiffer in range(self.leader)
            if costs[stiffer] > costs[self.leader] + _LOST and self._row - self._last_led[stiffer] > self._grace
        ]
        for stiffer in lost:
            self._go_on_from_leader(stiffer, _SWITCH)
        return lost

    def _go_on_from_leader(self, follower: int, price: float) -> None:
        self._misfits[follower] = self._misfits[self.leader]
        self._log_determinants[follower] = self._log_determinants[self.leader] + price


def _entry_prices(intensity: np.ndarray) -> np.ndarray:
    """Leaders by filters: the cost of changing from the one to the other, nimbler one."""
    logarithms = np.log(intensity[:, intensity[0] > 0])
    e_folds = (logarithms[None] - logarithms[:, None]).max(axis=2, initial=0)
    return _SWITCH + _PER_E_FOLD * e_folds
