"""Simulates the examples' logs from eigenfunction series, which share nothing with heatinv, and adds seeded noise.

Each body is heated on one face and insulated elsewhere. The functions `*_flux` are the truths, in W/m².
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import j0, jn_zeros

CONDUCTIVITY, CAPACITY, START = 15.0, 7900.0 * 500.0, 20.0  # stainless steel, at 20 °C
NOISE = 0.05  # K


def wall_flux(t: np.ndarray) -> np.ndarray:
    """Two pulses."""
    return 1e5 * np.exp(-(((t - 18) / 6) ** 2)) + 5e4 * np.exp(-(((t - 40) / 4) ** 2))


def plate_flux(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A broad flame that flares up and drifts along the plate."""
    return 1.5e5 * np.sin(np.pi * t / 30) ** 2 * np.exp(-(((x - 0.02 - t / 1500) / 0.015) ** 2))


def disc_flux(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A hot jet on the centre, which is turned up and down again."""
    return 2e5 * np.sin(np.pi * t / 20) ** 2 * np.exp(-((x / 0.02) ** 2))


def series(
    flux: Callable[[float], np.ndarray],
    wavenumbers: np.ndarray,
    shapes: np.ndarray,
    thickness: float,
    depths: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """Temperatures, as times by sensors.

    `flux(t)` holds the flux's coefficients in the modes along the face, and `shapes` those modes at the sensors.
    Across the thickness the modes are cosines. Each is integrated exactly for a flux linear over short steps.
    """
    across = np.arange(600) * np.pi / thickness
    step = (times[1] - times[0]) / 20
    decay = np.maximum(CONDUCTIVITY / CAPACITY * (wavenumbers[:, None] ** 2 + across**2) * step, 1e-7)
    kept, mean = np.exp(-decay), -np.expm1(-decay) / decay
    late = (1 - mean) / decay
    gain = np.where(across > 0, 2, 1) * step / (CAPACITY * thickness)
    amplitudes, rows = np.zeros_like(decay), [np.zeros(len(depths))]
    for begin in times[:-1]:
        for t in begin + step * np.arange(20):
            amplitudes = kept * amplitudes + gain * ((mean - late) * flux(t)[:, None] + late * flux(t + step)[:, None])
        rows.append((shapes * (amplitudes @ np.cos(np.outer(across, depths)))).sum(axis=0))
    return START + np.array(rows)


def wall() -> tuple[np.ndarray, np.ndarray]:
    times, depths = np.linspace(0, 60, 241), np.array([0.002, 0.006])
    return times, series(lambda t: wall_flux(np.array([t])), np.zeros(1), np.ones((1, 2)), 0.01, depths, times)


def plate() -> tuple[np.ndarray, np.ndarray]:
    length, times, at = 0.06, np.linspace(0, 30, 61), np.linspace(0.002, 0.058, 8)
    x, wavenumbers = (np.arange(400) + 0.5) * length / 400, np.arange(30) * np.pi / length
    project = np.cos(np.outer(wavenumbers, x))
    project /= (project**2).sum(axis=1, keepdims=True)
    shapes = np.cos(np.outer(wavenumbers, at))
    return times, series(lambda t: project @ plate_flux(x, t), wavenumbers, shapes, 0.008, np.full(8, 0.002), times)


def disc() -> tuple[np.ndarray, np.ndarray]:
    radius, times, at = 0.04, np.linspace(0, 20, 51), np.linspace(0.002, 0.037, 6)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    r, wavenumbers = radius * (nodes + 1) / 2, np.append(0, jn_zeros(1, 29)) / radius
    modes = j0(np.outer(wavenumbers, r))
    project = modes * r * weights / (modes**2 @ (r * weights))[:, None]
    shapes = j0(np.outer(wavenumbers, at))
    return times, series(lambda t: project @ disc_flux(r, t), wavenumbers, shapes, 0.008, np.full(6, 0.0015), times)


def main() -> None:
    for seed, example in enumerate((wall, plate, disc)):
        times, exact = example()
        readings = exact + np.random.default_rng(seed).normal(0, NOISE, exact.shape)
        np.savetxt(
            Path(__file__).parent / example.__name__ / "log.csv",
            np.column_stack([times, readings]),
            fmt="%.3f",
            delimiter=",",
            header=",".join(["Time", *(f"TC{number + 1}" for number in range(exact.shape[1]))]),
            comments="",
        )


if __name__ == "__main__":
    main()
