"""One Markov chain on a Posterior: an ensemble of emcee's for a few parameters, or Crank–Nicolson steps for many."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.sampling.posterior import Posterior
from heatinv.model.protocols import Tick

# An ensemble needs two walkers for each parameter, and each walker a warm-up. Beyond this that costs too much.
MOST_FOR_ENSEMBLE = 10
_FEWEST_WALKERS = 8
# The warm-up is as long as the chain, within these limits on each of its rounds. After a round, the proposal is fitted
# to where the walkers have been.
_ROUNDS = 3
_ROUND_STEPS = (15, 100)
# The share of moves that are drawn afresh. These leave the last point behind at once where the posterior is nearly
# Gaussian; the others, by differential evolution, follow it where it is not.
_FRESH_SHARE = 0.8
_PROPOSAL_FREEDOM = 4  # of Student's t, whose tails must be heavier than the posterior's
# The widths of the proposal's parts, in the points' deviations. Wider ones find more, and are accepted less often.
_WIDE = 1.3
_NARROW = 0.35
_WIDE_SHARE = 0.5
_FIRST_DRAWS = 200  # of the Gaussian approximation, for the first proposal

_WARM_UP = 200  # Crank–Nicolson steps
_BEST_ACCEPTANCE = 0.3
_DRAWS_AT_ONCE = 50

# A chain takes several steps for each draw that it keeps, until about so many draws are worth an independent one.
_WANTED_CORRELATION = 2.5
_MOST_THINNING = 8  # bounds the cost; what is still lacking shows in the effective sample size
# A start is drawn halfway back to the fit while its log density is this far, and one more for each parameter, below.
_FARTHEST_START = 10.0
_MOST_HALVINGS = 30


def ensemble_chain(posterior: Posterior, count: int, random: np.random.Generator, tick: Tick) -> np.ndarray:
    """`count` points in rows: each walker's path in turn, so that the rows are correlated as one chain's are."""
    import emcee

    walkers = max(_FEWEST_WALKERS, 2 * posterior.size + 2)
    proposal = _MixtureProposal(posterior.fitted + posterior.gaussian_offsets(_FIRST_DRAWS, random))
    moves = [(emcee.moves.MHMove(proposal), _FRESH_SHARE), (emcee.moves.DEMove(), 1 - _FRESH_SHARE)]
    sampler = emcee.EnsembleSampler(walkers, posterior.size, posterior.log_density, moves=moves)
    starts = [_start(posterior, offset) for offset in posterior.gaussian_offsets(walkers, random)]
    # emcee draws from numpy's older kind of generator.
    state = emcee.State(starts, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    steps = -(-count // walkers)
    round_steps = int(np.clip(steps // _ROUNDS, *_ROUND_STEPS))
    for _ in range(_ROUNDS):
        state = sampler.run_mcmc(state, round_steps, skip_initial_state_check=True)
        proposal.fit(sampler.get_chain(flat=True, discard=sampler.iteration // _ROUNDS))

    paths = sampler.get_chain(discard=round_steps)
    jumps = np.mean(np.diff(paths, axis=0) ** 2, axis=(0, 1)) / np.maximum(2 * paths.var(axis=(0, 1)), 1e-300)
    sampler.reset()
    for _ in sampler.sample(state, iterations=steps, thin_by=_thinning(jumps.min()), skip_initial_state_check=True):
        for _ in range(walkers):
            tick()
    return sampler.get_chain().swapaxes(0, 1).reshape(-1, posterior.size)[:count]


class _MixtureProposal:
    """Fresh points from a mixture of Student's t, which all have the shape of some earlier points' covariance.

    A wide one about their mean reaches the tails. Narrow ones about some of the points follow a curved ridge.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._sizes = points.std(axis=0)
        self._covariance = np.atleast_2d(np.corrcoef(points.T))
        self.fit(points)

    def fit(self, points: np.ndarray) -> None:
        mean = points.mean(axis=0)
        scaled = (points - mean) / self._sizes
        # The last covariance counts as one more point, so that walkers which have hardly moved leave it regular.
        self._covariance = (scaled.T @ scaled + self._covariance) / len(points)
        self._root = self._sizes[:, None] * np.linalg.cholesky(self._covariance)
        self._centres = np.vstack([mean, points])
        self._widths = np.append(_WIDE, np.full(len(points), _NARROW))
        self._shares = np.append(_WIDE_SHARE, np.full(len(points), (1 - _WIDE_SHARE) / len(points)))
        self._whitened_centres = self._whitened(self._centres)

    def __call__(self, points: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        """As emcee asks: the new points, and ln q(old) - ln q(new)."""
        parts = random.choice(len(self._shares), len(points), p=self._shares)
        widths = self._widths[parts] * np.sqrt(_PROPOSAL_FREEDOM / random.chisquare(_PROPOSAL_FREEDOM, len(points)))
        fresh = self._centres[parts] + widths[:, None] * random.standard_normal(points.shape) @ self._root.T
        return fresh, self._log_density(points) - self._log_density(fresh)

    def _whitened(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._root, (points - self._centres[0]).T).T

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        squares = ((self._whitened(points)[:, None] - self._whitened_centres) ** 2).sum(axis=2) / self._widths**2
        densities = (1 + squares / _PROPOSAL_FREEDOM) ** (-(_PROPOSAL_FREEDOM + size) / 2) / self._widths**size
        return np.log(densities @ self._shares)


def crank_nicolson_chain(posterior: Posterior, count: int, random: np.random.Generator, tick: Tick) -> np.ndarray:
    """`count` points in rows, by the proposal x' = m + √(1 - β²) (x - m) + β ξ.

    m + ξ is a draw from the Gaussian approximation, which such a step leaves as it is. So a step is judged only by the
    posterior's departure from that Gaussian, however many coefficients there are. The warm-up tunes β, up to 1.
    """
    offsets = _offsets(posterior, random)
    point = _start(posterior, next(offsets))
    log_ratio = posterior.log_ratio(point)

    def step(size: float) -> float:
        """Returns the probability with which it was to be accepted."""
        nonlocal point, log_ratio
        proposed = posterior.centre + np.sqrt(1 - size**2) * (point - posterior.centre) + size * next(offsets)
        proposed_ratio = posterior.log_ratio(proposed)
        probability = float(np.exp(min(proposed_ratio - log_ratio, 0)))
        if random.random() < probability:
            point = proposed
            log_ratio = proposed_ratio
        return probability

    size = 1.0
    acceptances = []
    for number in range(1, _WARM_UP + 1):
        acceptances.append(step(size))
        size = min(size * np.exp((acceptances[-1] - _BEST_ACCEPTANCE) / np.sqrt(number)), 1.0)
    thinning = _thinning(np.mean(acceptances[_WARM_UP // 2 :]) * (1 - np.sqrt(1 - size**2)))
    points = np.empty((count, posterior.size))
    for row in points:
        for _ in range(thinning):
            step(size)
        row[:] = point
        tick()
    return points


def _offsets(posterior: Posterior, random: np.random.Generator) -> Iterator[np.ndarray]:
    while True:
        yield from posterior.gaussian_offsets(_DRAWS_AT_ONCE, random)


def _start(posterior: Posterior, offset: np.ndarray) -> np.ndarray:
    """A point of the Gaussian approximation, so that chains start apart; mirrored in any bound that it crosses."""
    least = posterior.log_density(posterior.fitted) - _FARTHEST_START - posterior.size
    for _ in range(_MOST_HALVINGS):
        point = posterior.fitted + offset
        point = 2 * np.clip(point, posterior.lower, posterior.upper) - point
        if posterior.log_density(point) > least:
            return point
        offset = offset / 2
    raise ComputationError("the sampler found no start, as the model fails near the fit. Give the unknowns `bounds`")


def _thinning(jump: float) -> int:
    """`jump` is 1 - ρ, for the correlation ρ of neighbouring steps. Then (1 + ρ) / (1 - ρ) steps are worth one."""
    correlation_time = (2 - jump) / max(jump, np.finfo(float).eps)
    return int(np.clip(np.round(correlation_time / _WANTED_CORRELATION), 1, _MOST_THINNING))


type Sampler = Callable[[Posterior, int, np.random.Generator, Tick], np.ndarray]
