"""Simulates the readings of the laser flash. Run `python -m examples.make_flash` in the repository's root.

They come from Parker's solution for an insulated slab, which shares nothing with heatinv.
"""

from pathlib import Path

import numpy as np

CONDUCTIVITY = 15.0  # W/(m·K), the truth
CAPACITY = 7900.0 * 500.0  # J/(m³·K)
THICKNESS = 0.002  # m
PULSE = 0.0005  # s
HEIGHT = 1.6  # V, the detector's final rise
BASELINE = 0.2  # V
NOISE = 0.015  # V


def rear_face(t: np.ndarray) -> np.ndarray:
    """The rise as a share of its final value: 1 + 2 Σ (−1)ⁿ exp(−n² π² α t / L²).

    The pulse is so short that it counts as an instant at its middle.
    """
    age = t - PULSE / 2
    fourier_number = CONDUCTIVITY / CAPACITY * np.maximum(age, 0) / THICKNESS**2
    n = np.arange(1, 200)[:, None]
    rise = 1 + 2 * np.sum((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * fourier_number), axis=0)
    return np.where(age > 0, rise, 0)


def readings() -> np.ndarray:
    """Rows of the time and the detector's voltage."""
    times = np.linspace(0, 1, 251)
    noise = np.random.default_rng(0).normal(0, NOISE, len(times))
    return np.column_stack([times, BASELINE + HEIGHT * rear_face(times) + noise])


if __name__ == "__main__":
    path = Path(__file__).parent / "flash" / "log.csv"
    np.savetxt(path, readings(), fmt="%.3f,%.4f", header="Time,Detector (V)", comments="")
