"""The heat that a plate's side walls lose. The plate has none, so that loss would pass for a lower flux near its rim.

A wall that loses w over the plate's depth d lowers the flux at the distance s from it by

    w (4 / π) Σ exp(−n π s / D) / n,      over odd n,

where D is d if the far face has a given temperature, and 2 d if not. That holds in a steady state, with the whole wall
at the temperature that the camera reads. Before that state, D is at most 4 √(α t / π), which gives the heat that an
endlessly deep wall would draw from the face. All this is rough, so it serves only for a small correction.
"""

import math

import numpy as np

from heatinv.camera.flat.grid import Grid
from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.objections import Objection
from heatinv.camera.flat.plate import Plate
from heatinv.camera.flat.rim import nearest_on
from heatinv.camera.flat.team import Team

WALL_ERROR = 0.6  # the deviation of this correction, as a share of it
_LARGEST_CORRECTION = 0.25  # of the greatest flux
_ORDERS = np.arange(1, 400, 2)
_DISTANCES = np.linspace(0, 2, 400) ** 2  # over D. Beyond these nothing is left.


def add_losses_of_walls(
    inversion: Inversion, deviation: np.ndarray | None, durations: np.ndarray, weights: np.ndarray | None, team: Team
) -> tuple[float, np.ndarray | float]:
    """To the flux and its deviations. Returns the heat that this adds, and the added flux summed with the `weights`."""
    if not inversion.plate.walls:
        return 0.0, 0.0
    grid = inversion.grid
    walls = _Walls(inversion.plate, grid, durations.sum())
    in_time = np.array([durations, 0 * durations if weights is None else weights])

    def add(frames: slice) -> tuple[np.ndarray, float]:
        cells, is_read, _ = inversion.filled(frames)
        instants = inversion.instants.of_frames[frames][is_read]
        lost = walls.lost_flux(inversion.instants.times[instants], cells[is_read]) * inversion.on_face
        inversion.flux[instants] += lost
        if deviation is not None:
            deviation[instants] = np.hypot(deviation[instants], WALL_ERROR * lost)
        return np.tensordot(in_time[:, instants], lost, 1), float(np.abs(lost).max(initial=0))

    largest_flux = inversion.largest_flux()[~grid.always_empty].max()
    sums, largest = zip(*team.each(inversion.footage.pieces(), add), strict=True)
    if max(largest) > _LARGEST_CORRECTION * largest_flux:
        raise Objection("the side walls exchange too much heat beside that of the face")
    heats, summed = np.sum(sums, axis=0)
    return float(heats[grid.view].sum()) * math.prod(grid.spacing), summed


class _Walls:
    def __init__(self, plate: Plate, grid: Grid, duration: float) -> None:
        self._walls = [(face, _shares(plate, grid, rim, duration / 2)) for face, rim in plate.walls]

    def lost_flux(self, times: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """What must be added to the flux, given the filled frames at these times."""
        total = np.zeros(frames.shape, np.float32)
        for face, shares in self._walls:
            near = shares > 0
            inflow, _ = face.inflow({"t": times[:, None]}, frames[:, near].astype(float))
            total[:, near] -= shares[near] * inflow
        return total


def _shares(plate: Plate, grid: Grid, rim: np.ndarray, time: float) -> np.ndarray:
    """The mean of the formula over each cell, for w = 1 since so long."""
    away = grid.cell_centres - nearest_on(rim, grid.cell_centres)
    distances = np.linalg.norm(away, axis=1)
    steps = grid.spacing[-away.shape[1] :]
    widths = np.maximum(np.linalg.norm(away * steps, axis=1) / np.maximum(distances, np.finfo(float).tiny), min(steps))
    first = plate.slabs[0].thickness
    steady = plate.thickness * (1 if plate.skin or "temperature" in plate.far.known else 2)
    depth = min(steady, 4 * first * np.sqrt(time / plate.crossing_time / np.pi))
    reach = depth * plate.spreading_depth / first  # Orthotropy spreads the same heat further.
    integrals = 4 / np.pi**2 * (-np.expm1(-np.pi * np.outer(_DISTANCES, _ORDERS)) @ _ORDERS**-2.0)
    near, far = (np.interp((distances + side * widths / 2) / reach, _DISTANCES, integrals) for side in (-1, 1))
    return (depth * (far - near) / widths).reshape(grid.shape)
