"""Dense peers for a linear model y = Ac with a spline c, which they read from a file before their clock starts."""

from typing import Any

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from benchmarks import wall
from benchmarks.peers.terms import clocked, root_of_gram, splines

_SAMPLES = 200
_LARGEST_FLUX = 1e4  # a deviation that makes CUQIpy's prior proper


def _load(file: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any, np.ndarray]:
    with np.load(file) as stored:
        matrix, rise, times, breaks = (stored[name] for name in ("matrix", "rise", "times", "breaks"))
    root = root_of_gram(breaks, 2)
    return matrix, rise, times, splines(breaks, times), (root.T @ root).toarray()


def _marks(value: np.ndarray, lower: np.ndarray, upper: np.ndarray, times: np.ndarray) -> dict[str, float]:
    true = wall.flux(times)
    return {"error": wall.error(value, times), "covered": float(np.mean((lower <= true) & (true <= upper)))}


def tikhonov(file: str) -> dict[str, Any]:
    """One generalised eigendecomposition serves every weight that GCV tries, and the band."""
    matrix, rise, times, design, penalty = _load(file)

    def solve() -> tuple[np.ndarray, np.ndarray, float, float]:
        normal = matrix.T @ matrix
        balance = np.trace(normal) / np.trace(penalty)
        unseen, vectors = eigh(balance * penalty, normal + balance * penalty, check_finite=False)
        weights, projected = np.logspace(-6, 6, 121), vectors.T @ (matrix.T @ rise)
        seen = 1 - unseen
        filters = 1 / (seen + weights[:, None] * unseen.clip(0))
        misfits = rise @ rise - (filters * (2 - seen * filters)) @ projected**2
        freedoms = len(rise) - filters @ seen
        best = np.argmin(misfits / freedoms**2)
        shapes, variance = design @ vectors, misfits[best] / freedoms[best]
        half = 1.96 * np.sqrt(variance * (shapes**2 @ filters[best]))
        return shapes @ (filters[best] * projected), half, weights[best] * balance, variance

    (value, half, weight, variance), seconds = clocked(solve)
    found = {"seconds": seconds, "weight": weight, "variance": variance}
    return found | _marks(value, value - half, value + half, times)


def cuqipy(file: str, weight: float, variance: float) -> dict[str, Any]:
    """Direct sampling, with the prior whitened for it."""
    import cuqi  # type: ignore[import-not-found]

    matrix, rise, times, design, penalty = _load(file)
    factor = cholesky(weight / variance * penalty + np.eye(len(penalty)) / _LARGEST_FLUX**2)
    whitened = solve_triangular(factor, matrix.T, trans="T").T
    cuqi.config.MAX_DIM_INV = len(rise)
    np.random.seed(0)  # noqa: NPY002  CUQIpy draws from numpy's global generator.

    def solve() -> np.ndarray:
        x = cuqi.distribution.Gaussian(np.zeros(len(penalty)), 1.0, name="x")
        y = cuqi.distribution.Gaussian(cuqi.model.LinearModel(whitened)(x), variance, name="y")
        return cuqi.problem.BayesianProblem(y, x).set_data(y=rise).sample_posterior(_SAMPLES).samples

    samples, seconds = clocked(solve)
    fluxes = design @ solve_triangular(factor, samples)
    lower, upper = np.percentile(fluxes, [2.5, 97.5], axis=1)
    return {"seconds": seconds} | _marks(fluxes.mean(axis=1), lower, upper, times)
