"""A Chain's sweeps in numpy and LAPACK, for a short record and for links so wide that the calls do not matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from heatinv.errors import ComputationError
from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.links import Link, reading_links, with_penalty
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.sweeps import SINGULAR, Damping, Sweeps, Swept
from heatinv.model.qr import triangle


class PlainSweeps(Sweeps):
    """`held` gives each stage's coefficients, with those that a penalty reaches back to."""

    def __init__(self, observations: Observations, prior: Prior, held: Sequence[np.ndarray]) -> None:
        self._size = observations.jacobian.size
        self._held = held
        self._links = reading_links(observations, held)
        self._take_penalty(prior)

    def with_readings(self, observations: Observations) -> Self:
        return type(self)(observations, self._prior, self._held)

    def solve(self, weights: np.ndarray) -> Swept:
        factors = self._eliminate(weights, None)[::-1]
        coefficients = np.zeros(self._size)
        pivots = []
        windows = []
        residuals = np.empty(len(self.owners))
        variances = np.empty(len(self.owners))
        # The inherited variables: a square root of their covariance, with their mean as a last column. The
        # right-hand side is one more variable, which is -1 for certain.
        inherited = -np.ones((1, 1))
        for link, factor, rows, span in zip(self._links, factors, self._rows.matrices, self._rows.spans, strict=True):
            new = link.new
            local = np.zeros((new + len(inherited), new + inherited.shape[1]))
            local[new:, new:] = inherited
            if new:
                inverse = _regular(*lapack.dtrtri(factor[:, :new]))
                local[:new, :new] = inverse
                local[:new, new:] = _regular(*lapack.dtrtrs(factor[:, :new], factor[:, new:] @ -inherited))
                coefficients[link.columns[:new]] = local[:new, -1]
                pivots.append(factor.diagonal())
            seen = rows @ local
            residuals[span] = seen[:, -1]
            np.vecdot(seen[:, :-1], seen[:, :-1], out=variances[span])
            windows.append((link.columns, local[: len(link.columns), :-1]))
            passed = link.handover @ local
            inherited = np.concatenate([triangle(passed[:, :-1].T).T, passed[:, -1:]], axis=1)
        covariance = ChainCovariance(windows, _Root(self._links, factors), np.zeros((self._size, 0)))
        return Swept(coefficients, covariance, np.concatenate(pivots), residuals, variances)

    def minimise(self, weights: np.ndarray, damping: Damping | None) -> np.ndarray:
        coefficients = np.zeros(self._size)
        inherited = -np.ones(1)
        for link, factor in zip(self._links, self._eliminate(weights, damping)[::-1], strict=True):
            new = link.new
            side = factor[:, new:] @ -inherited
            solved = _regular(*lapack.dtrtrs(factor[:, :new], side)) if new else side
            coefficients[link.columns[:new]] = solved
            inherited = link.handover @ np.concatenate([solved, inherited])
        return coefficients

    def penalty(self, weights: np.ndarray, coefficients: np.ndarray) -> float:
        total = 0.0
        for link, rows, span in zip(self._links, self._rows.matrices, self._rows.spans, strict=True):
            height = len(rows) - len(link.readings)
            total += weights[span][:height] @ (rows[:height, : len(link.columns)] @ coefficients[link.columns]) ** 2
        return float(total)

    def _take_penalty(self, prior: Prior) -> None:
        self._prior = prior
        self._rows = with_penalty(self._links, prior)
        self.owners = self._rows.owners
        self.spectra = self._rows.spectra

    def _eliminate(self, weights: np.ndarray, damping: Damping | None) -> list[np.ndarray]:
        """Each stage's equations for its new coefficients, the last stage first."""
        roots = np.sqrt(weights)[:, None]
        factors = []
        future = np.zeros((0, len(self._links[-1].handover)))  # the root of the cost still to come
        for link, own, span in zip(self._links[::-1], self._rows.matrices[::-1], self._rows.spans[::-1], strict=True):
            new = link.new
            first = 0 if damping is None else new
            last = first + len(own)
            rows = np.empty((last + len(future), own.shape[1]), order="F")
            if damping is not None:
                stiffness = np.sqrt(damping.stiffness[link.columns[:new]])
                rows[:new] = 0
                rows[:new, :new] = np.diag(stiffness)
                rows[:new, -1] = stiffness * damping.anchors[link.columns[:new]]
            np.multiply(own, roots[span], out=rows[first:last])
            rows[last:] = future @ link.handover
            factor = triangle(rows)
            factors.append(factor[:new].copy("F"))
            future = factor[new : factor.shape[1] - 1, new:]
        return factors


@dataclass(frozen=True, eq=False)
class _Root:
    """A `PrecisionRoot`."""

    links: Sequence[Link]
    factors: Sequence[np.ndarray]  # new coefficients by all of a link's variables and the right-hand side

    def solve(self, sides: np.ndarray) -> np.ndarray:
        inherited = np.zeros((0, sides.shape[1]))
        for link, factor in zip(self.links, self.factors, strict=True):
            new = link.new
            own = link.columns[:new]
            if new:
                sides[own] = lapack.dtrtrs(factor[:, :new], sides[own] - factor[:, new:-1] @ inherited)[0]
            inherited = link.handover[:-1, :-1] @ np.concatenate([sides[own], inherited])
        return sides

    def solve_transposed(self, sides: np.ndarray) -> np.ndarray:
        solved = np.zeros(sides.shape)
        carried = np.zeros((len(self.links[-1].handover) - 1, sides.shape[1]))
        for link, factor in zip(self.links[::-1], self.factors[::-1], strict=True):
            new = link.new
            own = link.columns[:new]
            pull = link.handover[:-1, :-1].T @ carried
            if new:
                solved[own] = lapack.dtrtrs(factor[:, :new], pull[:new] + sides[own], trans=1)[0]
            carried = pull[new:] - factor[:, new:-1].T @ solved[own]
        return solved


def _regular(solved: np.ndarray, singular: int) -> np.ndarray:
    if singular:
        raise ComputationError(SINGULAR)
    return solved
