"""Solvers that impose a camera's readings on the face, march, and read off the flux. They smooth nothing."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heatinv import Problem
    from validation.films import Scene

_STABLE = 0.95  # of the longest explicit step
# In depth, for the line. The first is then half as thick as heat reaches in one frame.
_CELLS = 26
_GROWTH = 1.2


def explicit_flux(film: np.ndarray, scene: "Scene", layers: int) -> np.ndarray:
    """Explicit differences on even nodes, compiled and in single precision: the kind of THEODOR."""
    from benchmarks.peers.stencil import advance

    depth = scene.thickness / layers
    diffusivity = scene.conductivity / scene.capacity
    substeps = int(np.ceil(diffusivity * (2 / depth**2 + 4 / scene.pixel**2) / scene.rate / _STABLE))
    step = 1 / (scene.rate * substeps)
    down, along = (np.float32(diffusivity * step / size**2) for size in (depth, scene.pixel))
    # With a ghost row and a ghost column on each side.
    field = np.full((layers + 1, film.shape[1] + 2, film.shape[2] + 2), 20, np.float32)
    spare = field.copy()
    flux = np.zeros(film.shape, np.float32)
    for index in range(1, len(film)):
        rise = film[index] - film[index - 1]
        for done in range(1, substeps + 1):
            advance(field, spare, down, along)
            unheated = spare[0, 1:-1, 1:-1].copy() if done == substeps else None
            spare[0, 1:-1, 1:-1] = film[index - 1] + rise * np.float32(done / substeps)
            field, spare = spare, field
        # What the face's half cell has had to take in, to reach the reading.
        flux[index] = (film[index] - unheated) * (scene.capacity * depth / 2 / step)
    return flux


def marched_flux(problem: "Problem") -> np.ndarray:
    """Explicit finite volumes in numpy, graded in depth, for a 2D box with k(T), C(T) and a film on its top."""
    assert problem.geometry.box
    camera = problem.camera[0]
    film = np.asarray(camera.frames)
    times = np.asarray(camera.times)
    width, thickness = problem.geometry.box
    pixel = width / film.shape[1]
    sizes = _GROWTH ** np.arange(_CELLS)[:, None]
    sizes *= thickness / sizes.sum()
    gaps = (sizes[1:] + sizes[:-1]) / 2
    conductivities, specific_heats = (
        problem.quantities["region", "body", key].value.rows.T  # type: ignore[union-attr]
        for key in ("conductivity", "specific_heat")
    )
    density = float(problem.quantities["region", "body", "density"]())
    resistance = float(problem.quantities["boundary", "top", "surface_resistance"]())
    diffusivity = conductivities[1].max() / (density * np.interp(film.min(), *specific_heats))
    longest = _STABLE * sizes[0, 0] ** 2 / (2 * diffusivity)

    field = np.tile(film[0], (_CELLS, 1))
    flux = np.zeros(film.shape)
    for index in range(1, len(film)):
        substeps = int(np.ceil((times[index] - times[index - 1]) / longest))
        step = (times[index] - times[index - 1]) / substeps
        for done in range(1, substeps + 1):
            k = np.interp(field, *conductivities)
            outer = film[index - 1] + (film[index] - film[index - 1]) * done / substeps
            flux[index] = (outer - field[0]) / (resistance + sizes[0] / 2 / k[0])
            downwards = (k[1:] + k[:-1]) / 2 * (field[:-1] - field[1:]) / gaps
            sideways = (k[:, 1:] + k[:, :-1]) / 2 * (field[:, :-1] - field[:, 1:]) / pixel**2
            gain = -np.diff(np.vstack([flux[index], downwards, 0 * outer]), axis=0) / sizes
            gain[:, 1:] += sideways
            gain[:, :-1] -= sideways
            field += step * gain / (density * np.interp(field, *specific_heats))
    return flux
