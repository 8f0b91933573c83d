"""Simulates the readings of the weld, the cell, the casting and the building, and adds seeded noise.

Run `python -m examples.make_material_logs` in the repository's root. A Green's function, finite volumes and transfer
matrices make them, and share nothing with heatinv. Each function returns a table's columns, by their headings.
"""

from pathlib import Path

import numpy as np
from scipy.linalg import eigh

type Columns = dict[str, np.ndarray]

WELD = {"P": 800.0, "r": 0.003}
BUILDING = {"k_brick": 0.8, "k_insulation": 0.04}


def cell_power(t: np.ndarray) -> np.ndarray:
    """A discharge, whose losses rise towards its end."""
    return 1.5 + 2.5 * np.exp((t - 1800) / 300)


def casting_htc(t: np.ndarray) -> np.ndarray:
    return 900 + 2600 * np.exp(-((t / 20) ** 2))


def weld() -> Columns:
    """The sum of the Gaussians that the arc left at all earlier times, and of their images in the far edge."""
    x = np.tile(np.linspace(0.012, 0.07, 30), 2)
    y = np.repeat([0.004, 0.008], 30)
    step = 0.002
    ages = step * (np.arange(30_000)[:, None] + 0.5)
    squares = WELD["r"] ** 2 + 4 * 25 / 4.5e6 * ages
    across = sum(np.exp(-((y - image) ** 2) / squares) for image in (-0.06, 0, 0.06))
    spread = np.exp(-((x - 0.02 - 0.004 * ages) ** 2) / squares) * across / (np.pi * squares)
    return {"x": x, "y": y, "value": 20 + WELD["P"] / (0.003 * 4.5e6) * step * spread.sum(axis=0)}


def cell() -> Columns:
    """Finite volumes, whose modes are products of those along the radius and along the axis."""

    def modes(length: float, conductivity: float, power: int, htcs: tuple[float, float]) -> tuple[np.ndarray, ...]:
        """The rates, and at each node each mode's part in a uniform field."""
        nodes = np.linspace(0, length, 101)
        faces = (nodes[:-1] + nodes[1:]) / 2
        volumes = np.diff(np.concatenate([[0], faces, [length]]) ** (power + 1)) / (power + 1)
        differences = np.diff(np.eye(len(nodes)), axis=0)
        matrix = differences.T @ (differences * (conductivity * faces**power / nodes[1])[:, None])
        matrix[[0, -1], [0, -1]] += np.array(htcs) * length**power
        rates, shapes = eigh(matrix / 2.5e6, np.diag(volumes))
        return rates, shapes * (volumes @ shapes)

    radial_rates, radial = modes(0.0105, 0.9, 1, (0, 20))
    axial_rates, axial = modes(0.07, 25, 0, (400, 0))
    rates = radial_rates[:, None] + axial_rates
    amplitudes = np.zeros(rates.shape)
    rows = [[25.0, 25.0]]
    for second in range(1800):
        heating = cell_power(np.array(second + 0.5)) / (np.pi * 0.0105**2 * 0.07 * 2.5e6)
        amplitudes = amplitudes * np.exp(-rates) - heating * np.expm1(-rates) / rates
        rows.append([25 + radial[-1] @ amplitudes @ axial[50], 25 + radial[0] @ amplitudes @ axial[-1]])
    side, cap = np.array(rows)[::10].T
    return {"Time": np.arange(0, 1801, 10.0), "Side": side, "Cap": cap}


def casting() -> Columns:
    """Explicit finite volumes on the enthalpy."""
    size = 5e-4
    step = 1e-3
    centres = size * (np.arange(100) + 0.5)
    in_casting = centres < 0.02
    half_resistances = size / 2 / np.where(in_casting, 120, 30)
    corners = np.array([0, 560, 615, 800])
    enthalpies = 2600 * (1100 * corners + 3.9e5 * np.array([0, 0, 1, 1]))
    heat = np.where(in_casting, np.interp(680, corners, enthalpies), 4e6 * 250)
    rows = []
    for count in range(90_001):
        temperatures = np.where(in_casting, np.interp(heat, enthalpies, corners), heat / 4e6)
        if count % 1000 == 0:
            rows.append(np.interp([0.016, 0.022], centres, temperatures))
        resistances = half_resistances[:-1] + half_resistances[1:]
        resistances[39] += 1 / casting_htc(np.array(step * (count + 0.5)))
        heat += step / size * np.diff(np.diff(temperatures) / resistances, prepend=0, append=0)
    inside, mould = np.array(rows).T
    return {"Time": np.arange(91.0), "Casting": inside, "Mould": mould}


def building() -> Columns:
    """The mean and the daily wave, each carried through the wall by transfer matrices on (temperature, flux)."""
    times = np.arange(0, 2 * 86400 + 1, 900.0)
    columns = dict.fromkeys(("Inside", "Face", "Joint", "Outside"), np.zeros(len(times)))
    for omega, inside, outside in ((1e-18, 20, 2), (2 * np.pi / 86400, 2j, -5)):

        def layer(thickness: float, conductivity: float, capacity: float, omega: float = omega) -> np.ndarray:
            beta = np.sqrt(1j * omega * capacity / conductivity)
            cosh, sinh = np.cosh(beta * thickness), np.sinh(beta * thickness)
            return np.array([[cosh, -sinh / (conductivity * beta)], [-conductivity * beta * sinh, cosh]])

        to_face = np.array([[1, -1 / 7.7], [0, 1]])
        to_joint = layer(0.2, BUILDING["k_brick"], 1.5e6) @ to_face
        to_outside = np.array([[1, -0.02 - 1 / 25], [0, 1]]) @ layer(0.08, BUILDING["k_insulation"], 4e4) @ to_joint
        state = np.array([inside, (outside - to_outside[0, 0] * inside) / to_outside[0, 1]])
        for name, matrix in zip(columns, (np.eye(2), to_face, to_joint, to_outside), strict=True):
            columns[name] = columns[name] + ((matrix @ state)[0] * np.exp(1j * omega * times)).real
    return {"Time": times} | columns


def main() -> None:
    noises = {weld: 1.0, cell: 0.02, casting: 0.3, building: 0.02}  # K
    for seed, (example, noise) in enumerate(noises.items()):
        columns = example()
        random = np.random.default_rng(seed)
        for heading in sorted(columns.keys() - {"Time", "x", "y", "Inside", "Outside"}):
            columns[heading] = columns[heading] + random.normal(0, noise, len(columns[heading]))
        path = Path(__file__).parent / example.__name__ / ("log.csv" if "Time" in columns else "points.csv")
        np.savetxt(path, np.column_stack(list(columns.values())), "%.6g", ",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
