"""Makes the film of the example `tile` from the exact series: python -m examples.make_film."""

from pathlib import Path

import numpy as np

from validation.films import Scene, spot, swell


def strike(t: np.ndarray) -> np.ndarray:
    return swell(1.5e6, 0.3, 2.3)(t) + swell(2e6, 0.88, 1.12)(t) + swell(2e6, 1.48, 1.72)(t)


SCENE = Scene(
    terms=[(strike, lambda x, y: spot(0.011, 0, 0.003)(x, 0 * y)), (swell(2e6, 0.9, 1.9), spot(0.024, 0.016, 0.0025))]
)


def counts() -> np.ndarray:
    """With noise of 0.2 K, an offset in each pixel, and two dead pixels."""
    kelvin = SCENE.film(0.2) + 273.15 + np.random.default_rng(1).normal(0, 0.5, (SCENE.rows, SCENE.columns))
    kelvin[:, [3, 17], [20, 6]] = 0
    return np.round(100 * kelvin[:, ::-1]).astype(np.uint16)


if __name__ == "__main__":
    np.save(Path(__file__).parent / "tile" / "frames.npy", counts())
