"""Simulates the examples' readings and adds seeded noise. Run `python -m examples.make_logs` in the repository's root.

Eigenfunction series, finite volumes and a closed form make them, and share nothing with heatinv. The functions
`*_flux`, `*_htc` and `*_resistance` are the truths, in SI units.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import j0, jn_zeros

from validation.volumes import Body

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


def burner_flux(t: np.ndarray) -> np.ndarray:
    """A burner that is lit, turned down and put out."""
    return 4e4 * np.tanh((t - 15) / 3) - 1.5e4 * np.tanh((t - 45) / 3) - 2.5e4 * np.tanh((t - 80) / 3)


def quench_htc(temperature: np.ndarray) -> np.ndarray:
    """A vapour blanket, then boiling, then convection."""
    return 350 + 3500 * np.exp(-(((temperature - 500) / 120) ** 2))


def contact_flux(t: np.ndarray) -> np.ndarray:
    """A heater that warms up."""
    return 1e5 * (1 - np.exp(-t / 10))


def contact_resistance(t: np.ndarray) -> np.ndarray:
    return 1e-4 + 4e-4 * np.exp(-t / 25)


def tube_temperature(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Harmonic, and each term meets the bore's convection to water at 40 °C by itself."""
    r, bore, biot = np.hypot(x, y), 0.006, 5000 * 0.006 / 20
    return (
        40
        + 120 * (np.log(r / bore) + 1 / biot)
        - (1500 * x + 500 * y) * (1 + (1 - biot) / (1 + biot) * (bore / r) ** 2)
    )


def tube_outside(angle: np.ndarray) -> np.ndarray:
    """As x + iy."""
    return 0.02 * (1 + 0.3 * np.cos(2 * angle)) * np.exp(1j * angle)


def tube_flux(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The conductivity times the temperature's slope along the outward normal."""
    angle = np.arctan2(y, x)
    along = tube_outside(angle + 1e-6) - tube_outside(angle - 1e-6)
    step = -1e-7j * along / np.abs(along)
    return 20 * (tube_temperature(x + step.real, y + step.imag) - tube_temperature(x - step.real, y - step.imag)) / 2e-7


def series(
    flux: Callable[[float], np.ndarray],
    wavenumbers: np.ndarray,
    shapes: np.ndarray,
    thickness: float,
    depths: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """Temperatures, as times by sensors, of a body that is heated on one face and insulated elsewhere.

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


def burner() -> tuple[np.ndarray, np.ndarray]:
    """The tutorial is told that the holes are 2, 5 and 8 mm deep."""
    times, depths = np.linspace(0, 120, 121), np.array([0.0021, 0.0053, 0.008])
    return times, series(lambda t: burner_flux(np.array([t])), np.zeros(1), np.ones((1, 3)), 0.01, depths, times)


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


def quench() -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, 60, 151)
    bar = Body(
        nodes=np.linspace(0, 0.008, 321),
        conductivity=lambda _, temperature: 14 + 0.015 * temperature,
        capacity=lambda _, temperature: 7900 * (470 + 0.2 * temperature),
        flux=lambda _, temperature: quench_htc(temperature) * (60 - temperature),
        cylinder=True,
    )
    return times, bar.temperatures(840.0, times)[:, [0, 280]]


def contact() -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, 60, 121)
    blocks = Body(
        nodes=np.append(np.linspace(0, 0.03, 151), np.linspace(0.03, 0.04, 101)),
        conductivity=lambda x, _: np.where(x < 0.03, 170, 45),
        capacity=lambda x, _: np.where(x < 0.03, 2.4e6, 3.6e6),
        flux=lambda t, _: contact_flux(t),
        resistance=contact_resistance,
    )
    return times, blocks.temperatures(START, times)[:, [135, 171, 231]]


def tube() -> np.ndarray:
    """Rows of x, y and the temperature."""
    at = np.round(0.94 * tube_outside(np.arange(40) * np.pi / 20), 5)
    return np.column_stack([at.real, at.imag, tube_temperature(at.real, at.imag)])


def burner_export() -> str:
    """As a logger set up in German would save it, with a spike and a loose plug."""
    times, exact = burner()
    readings = np.column_stack([exact, np.full(len(times), START)])
    readings += np.random.default_rng(6).normal(0, NOISE, readings.shape)
    readings[62, 0] += 4
    readings[90:93, 2] = np.nan
    rows = [
        f"14.03.2024 09:{30 + t // 60:.0f}:{t % 60:02.0f};" + ";".join(f"{x:.2f}" for x in row).replace(".", ",")
        for t, row in zip(times, readings, strict=True)
    ]
    head = "Test;Burner on a steel plate (simulated)\nInterval;1 s\n\nTime;TC1 (°C);TC2 (°C);TC3 (°C);Ambient (°C)\n"
    return head + "\n".join(rows).replace("nan", "OPEN") + "\n"


def main() -> None:
    (Path(__file__).parent / "burner" / "export.csv").write_text(burner_export(), "utf-8")
    points = tube()
    points[:, 2] += np.random.default_rng(5).normal(0, NOISE, len(points))
    path = Path(__file__).parent / "tube" / "points.csv"
    np.savetxt(path, points, fmt="%.5f,%.5f,%.3f", header="x,y,value", comments="")
    for seed, example in enumerate((wall, plate, disc, quench, contact)):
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
