"""The sampler against brute-force quadrature, on a steady wall whose k and h two rough readings hardly tell apart.

python -m validation.sampling [DRAWS]
"""

import sys
from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

import heatinv
from heatinv import Boundary, Geometry, Layer, Problem, Recovered, Region, Sensor, Unknown

type Distribution = Callable[[np.ndarray], np.ndarray]

LENGTH = 0.01
FLUX = 1e4
AMBIENT = 20.0
NOISE = 1.5
K_BOUNDS = (2.0, 200.0)
H_BOUNDS = (100.0, 20000.0)
SKEWED_PLACES = np.array([0.0, 0.007])
_GRID = 600


def exact(x: Any, k: Any = 20.0, h: Any = 2000.0) -> np.ndarray:
    return AMBIENT + FLUX / h + FLUX * (LENGTH - x) / k


def wall(readings: Any, places: Any, k: Any = 20.0, h: Any = 2000.0, q: Any = FLUX, noise: Any = NOISE) -> Problem:
    return Problem(
        geometry=Geometry(layers=(Layer("wall", LENGTH),)),
        region={"wall": Region(conductivity=k)},
        boundary={"left": Boundary(flux=q), "right": Boundary(htc=h, ambient=AMBIENT)},
        sensor=tuple(Sensor(at=(x,), value=value, noise=noise) for x, value in zip(places, readings, strict=True)),
    )


def skewed(noise: float = NOISE) -> Problem:
    unknowns = Unknown("k", bounds=K_BOUNDS), Unknown("h", bounds=H_BOUNDS)
    return wall(exact(SKEWED_PLACES), SKEWED_PLACES, *unknowns, noise=noise)


def marginal(values: np.ndarray, weights: np.ndarray) -> Distribution:
    """The cumulative distribution of weights on a grid."""
    return lambda at: np.interp(at, values, (np.cumsum(weights) - weights / 2) / weights.sum())


def skewed_marginals() -> dict[str, Distribution]:
    """The priors are flat in ln k, and in h itself, which may be zero."""
    k = np.geomspace(*K_BOUNDS, _GRID)
    h = np.geomspace(*H_BOUNDS, _GRID)
    squares = np.sum([(exact(x, k[:, None], h) - exact(x)) ** 2 for x in SKEWED_PLACES], axis=0)
    weights = h * np.exp(-squares / (2 * NOISE**2))
    return {"k": marginal(k, weights.sum(axis=1)), "h": marginal(h, weights.sum(axis=0))}


def shares_below(unknown: Recovered, distribution: Distribution) -> np.ndarray:
    """Of the true posterior: below the band, below the estimate, and below the band's upper end."""
    return distribution(np.array([unknown.lower, unknown.value, unknown.upper]))


def main(draws: int) -> None:
    for samples in (None, draws):
        start = process_time()
        result = heatinv.run(skewed(), samples=samples)
        print(f"samples = {samples}: {process_time() - start:.1f} s", result.findings.get("sampling", ""))
        for name, distribution in skewed_marginals().items():
            print(f"  {name}: {np.round(100 * shares_below(result[name], distribution), 1)} %")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
