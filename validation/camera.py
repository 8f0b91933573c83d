"""The fast path for cameras on films from the exact series: python -m validation.camera [SEEDS]."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import heatinv
from validation.films import Scene, Term, spot, swell

_ACTIVE = 0.1  # of the peak: where the flux is at least this, the band is judged on its own as well


class Trial(NamedTuple):
    scene: Scene
    noise: float
    # Spoils the film in place, and gives the camera's further keys.
    spoil: Callable[[np.ndarray, np.random.Generator], dict[str, Any]] = lambda film, random: {}


def _bursts(t: np.ndarray) -> np.ndarray:
    return sum(4e6 * np.maximum(1 - np.abs(t - when) / 0.08, 0) for when in (0.8, 1.6, 2.8)) + 0 * t


def _bad_pixels(film: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    film[:, random.random(film.shape[1:]) < 0.01] = 0
    film[random.random(film.shape) < 0.002] = np.nan
    return {}


def _offsets(film: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    film += random.normal(0, 2, film.shape[1:])
    return {"quiet_until": 0.3}


def _flicker(film: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    film += random.normal(0, 0.1, (*film.shape[:2], 1)) + random.normal(0, 0.1, (len(film), 1, 1))
    return {}


def _part(film: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    return {"roi": {"rows": (8, 39), "columns": (16, 55)}, "x": (0.0165, 0.0555), "y": (0.0085, 0.0395)}


_BROAD: Term = (swell(1e6, 0.3, 3.5), spot(0.03, 0.02, 0.015))
_SMALL: Term = (swell(1e6, 1.0, 2.0), spot(0.05, 0.035, 0.0025))
_BURSTS: Term = (_bursts, lambda x, y: spot(0.02, 0, 0.003)(x, 0 * y))
_TILE = Scene(terms=[_BROAD, _SMALL], rows=48, columns=64, frames=100)
_STEEL = replace(_TILE, conductivity=15, capacity=4e6, on="bottom")
_FAINT = [(swell(2e4, 0.3, 3.5), _BROAD[1]), (swell(2e4, 1.0, 2.0), _SMALL[1])]

TRIALS = {
    "a broad flux": Trial(replace(_TILE, terms=[_BROAD]), 1.0),
    "with a small spot": Trial(_TILE, 0.3),
    "the same, with ten times the noise": Trial(_TILE, 3.0),
    "bursts on a line": Trial(replace(_TILE, terms=[_BROAD, _BURSTS]), 1.0),
    "a patch switched on and off": Trial(
        replace(_TILE, terms=[(lambda t: 1e6 * ((t > 0.51) & (t < 2.51)), lambda x, y: (x < 0.03) & (y > 0.02))]), 0.5
    ),
    "dead pixels and lost readings": Trial(_TILE, 0.3, _bad_pixels),
    "pixels with offsets of 2 K": Trial(_TILE, 0.3, _offsets),
    "flicker of rows and frames": Trial(_TILE, 0.3, _flicker),
    "a view of part of the face": Trial(_TILE, 0.3, _part),
    "a foil of 0.1 mm from behind": Trial(replace(_STEEL, terms=_FAINT, thickness=0.0001), 0.1),
    "2 mm of steel from behind": Trial(replace(_STEEL, thickness=0.002), 0.1),
    "bursts through 2 mm of steel": Trial(replace(_STEEL, terms=[_BROAD, _BURSTS], thickness=0.002), 0.1),
    "4 mm of steel from behind": Trial(replace(_STEEL, thickness=0.004), 0.1),
}


def measure(trial: Trial, seed: int) -> list[float]:
    """The error, the band's cover all over and where the flux is, its half-width, and the peak's and heat's errors."""
    scene = trial.scene
    film = scene.film(trial.noise, seed)
    keys = trial.spoil(film, np.random.default_rng([seed, 1]))
    result = heatinv.run(scene.problem(film, **keys))
    found = result["q"]
    rows, columns = (np.floor(found.axes[axis] / scene.pixel).astype(int) for axis in "yx")
    truth = scene.flux()[:, rows][:, :, columns]
    size = np.sqrt(np.mean(truth**2))
    holds = (found.lower <= truth) & (truth <= found.upper)
    peak = result.derived["q.highest"]
    return [
        np.sqrt(np.mean((found.value - truth) ** 2)) / size,
        holds.mean(),
        holds[truth > _ACTIVE * truth.max()].mean(),
        np.sqrt(np.mean((found.upper - found.lower) ** 2)) / 2 / size,
        peak.value / truth.max() - 1,
        peak.lower <= truth.max() <= peak.upper,
    ]


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 5)
    print("| Film | Error | Band holds | where the flux is | Half-width | Peak off by | Peak held |")
    print("|---" * 7 + "|")
    for name, trial in TRIALS.items():
        means = np.mean([measure(trial, seed) for seed in seeds], axis=0)
        cells = [f"{100 * mean:.{digits}f} %" for mean, digits in zip(means, (1, 0, 0, 1, 1, 0), strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
