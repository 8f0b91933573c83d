"""Cameras on flat bodies, against solvers that impose the readings on the face and read off the flux.

The peers are in `benchmarks.peers.imposed`. They get the frames from memory or an npy file, and make no band and no
report; their time leaves out the start of Python. heatinv's whole process reads the case, makes its bands, and writes
its NetCDF files and its report.
"""

import shutil
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Figure, isolated, timed
from validation.films import Scene, spot, swell

_DIVERTOR = ROOT.parent / "shared" / "cases" / "divertor-line"
_NOISE = 0.2  # K
_LAYERS = (10, 20, 40, 80)  # of the explicit solver, of which the fewest that are converged are used
_CONVERGED = 0.01  # the change of its flux without noise, when its layers are halved
_CASE = """
geometry.box = [{width}, {height}, {scene.thickness}]
region.body = {{ conductivity = {scene.conductivity}, heat_capacity = {scene.capacity} }}
boundary.top.flux = {{ unknown = "q", of = ["t", "y", "x"] }}
initial.temperature = 20
[[camera]]
file = "film.npy"
rate = {scene.rate}
on = "top"
x = [{half}, {last_x}]
y = [{half}, {last_y}]
"""


def scene_of(columns: int, rows: int, frames: int, microns: int = 1000) -> Scene:
    """Graphite under pixels of so many `microns` at 100 Hz: a strike line, a broad load and a small hot spot."""
    pixel = microns / 1e6
    width = columns * pixel
    height = rows * pixel
    end = frames / 100
    terms = [
        (swell(3e6, 0.1 * end, 0.9 * end), lambda x, y: spot(0.3 * width, 0, 8 * pixel)(x, 0 * y)),
        (swell(5e5, 0, end), spot(0.6 * width, 0.5 * height, 0.3 * height)),
        (swell(2e6, 0.4 * end, 0.4 * end + 0.3), spot(0.8 * width, 0.3 * height, 3 * pixel)),
    ]
    return Scene(terms=terms, columns=columns, rows=rows, frames=frames, pixel=pixel, rate=100.0, fineness=1)


def _write_case(scene: Scene, folder: Path) -> None:
    shape = (scene.frames, scene.rows, scene.columns)
    film = np.lib.format.open_memmap(folder / "film.npy", "w+", np.float32, shape)
    for index, frame in enumerate(scene.each_frame(_NOISE)):
        film[index] = frame
    half = scene.pixel / 2
    width = scene.columns * scene.pixel
    height = scene.rows * scene.pixel
    text = _CASE.format(scene=scene, half=half, width=width, height=height, last_x=width - half, last_y=height - half)
    (folder / "case.toml").write_text(text)


def _error(flux: np.ndarray, scene: Scene) -> float:
    """In about twenty of the frames."""
    some = slice(None, None, scene.frames // 20)
    truth = scene.flux(some)
    return float(np.linalg.norm(flux[some] - truth) / np.linalg.norm(truth))


def with_heatinv(folder: str, size: list[int]) -> dict[str, Any]:
    import heatinv

    result, run = timed(lambda: heatinv.run(Path(folder, "case.toml")))
    _, save = timed(lambda: result.save(Path(folder, "out")))
    error, judging = timed(lambda: _error(result["q"].value, scene_of(*size)))
    return {"run": run, "save": save, "judging": judging, "error": error}


def with_explicit(folder: str, size: list[int], layers: int) -> dict[str, Any]:
    from benchmarks.peers.imposed import explicit_flux

    scene = scene_of(*size)
    start = time.perf_counter()
    flux = explicit_flux(np.load(Path(folder, "film.npy")), scene, layers)
    np.save(Path(folder, "flux.npy"), flux)
    return {"seconds": time.perf_counter() - start, "error": _error(flux, scene)}


def _whole(found: dict[str, Any]) -> float:
    return float(found["process"] - found["judging"])


def _converged_layers(scene: Scene) -> int:
    """Judged on the briefest load, all over a few pixels. This also compiles the peer."""
    from benchmarks.peers.imposed import explicit_flux

    column = replace(scene, rows=3, columns=3, terms=[(scene.terms[-1][0], lambda x, y: 1 + 0 * x)])
    film = column.film()
    fluxes = {layers: explicit_flux(film, column, layers) for layers in _LAYERS}
    changes = {one: np.linalg.norm(fluxes[one] - fluxes[finer]) for one, finer in pairwise(_LAYERS)}
    return next(layers for layers, change in changes.items() if change < _CONVERGED * np.linalg.norm(column.flux()))


def tiles() -> list[Figure]:
    """An explicit solver's cost goes as 1 / pixel², so there is a tile 64 mm wide, and a plate five times as wide."""
    return [*_tile(200), *_tile(1000)]


def _tile(microns: int) -> list[Figure]:
    size = [320, 256, 300, microns]
    layers = _converged_layers(scene_of(*size))
    with tempfile.TemporaryDirectory() as folder:
        _write_case(scene_of(*size), Path(folder))
        ours = isolated(with_heatinv, folder, size)
        peer = isolated(with_explicit, folder, size, layers)
    work = f"camera, 320 × 256 pixels of {microns / 1000:g} mm by 300 frames"
    times = f"{_whole(ours):.1f} s against {peer['seconds']:.1f} s, with {layers} layers"
    errors = f"{ours['error']:.1%} against {peer['error']:.1%}"
    return [
        Figure(work, "whole process / a compiled explicit solver's", _whole(ours) / peer["seconds"], times, at_most=1),
        Figure(work, "error / that solver's", ours["error"] / peer["error"], errors, at_most=0.5),
    ]


def _afresh(folder: str, size: list[int], ranks: int) -> dict[str, Any]:
    """An earlier result would have to be checked and removed."""
    shutil.rmtree(Path(folder, "out"))
    return isolated(with_heatinv, folder, size, ranks=ranks)


def large() -> list[Figure]:
    size = [640, 512, 1000]
    eighth = [count // 2 for count in size]
    with tempfile.TemporaryDirectory() as folder:
        _write_case(scene_of(*eighth), Path(folder))
        small = isolated(with_heatinv, folder, eighth)
        _write_case(scene_of(*size), Path(folder))
        one, two = (_afresh(folder, size, ranks) for ranks in (1, 2))
    work = "camera, 640 × 512 pixels by 1,000 frames"
    scaling = f"{one['run']:.0f} s against {small['run']:.1f} s; error {one['error']:.1%}"
    of_runs = f"{one['run']:.0f} s against {two['run']:.0f} s"
    of_wholes = f"{_whole(one):.0f} s against {_whole(two):.0f} s; one rank writes the 4 GB"
    return [
        Figure(work, "peak memory, GB", one["megabytes"] / 1024, "the whole process", at_most=8),
        Figure(work, "time per reading / that of an eighth", one["run"] / small["run"] / 8, scaling, at_most=1.3),
        Figure(work, "time of the inversion on one rank / on two", one["run"] / two["run"], of_runs, at_least=1.7),
        Figure(work, "the same for the whole process", _whole(one) / _whole(two), of_wholes, at_least=1.7),
    ]


def line_with_heatinv() -> dict[str, Any]:
    import heatinv

    result, seconds = timed(lambda: heatinv.run(_DIVERTOR / "case.toml"))
    return {"seconds": seconds, "error": _line_error(result["q"].value.T)}


def line_with_march() -> dict[str, Any]:
    import heatinv
    from benchmarks.peers.imposed import marched_flux

    problem = heatinv.load_case(_DIVERTOR / "case.toml").problem
    flux, seconds = timed(lambda: marched_flux(problem))
    return {"seconds": seconds, "error": _line_error(flux)}


def _line_error(flux: np.ndarray) -> float:
    """Against the flux that the TACO code made of the same frames, at one pixel."""
    table = np.genfromtxt(_DIVERTOR / "truth.csv", delimiter=",", names=True)
    published = np.interp(np.loadtxt(_DIVERTOR / "time132406.csv"), table["t"], table["p16"])
    return float(np.linalg.norm(flux[:, 16] - published) / np.linalg.norm(published))


def line() -> list[Figure]:
    if not _DIVERTOR.exists():
        print("The measured divertor line is not here, so its row is left out.")
        return []
    ours = isolated(line_with_heatinv)
    peer = isolated(line_with_march)
    errors = f"{ours['error']:.1%} and {peer['error']:.1%} from TACO's flux"
    detail = f"{ours['seconds']:.1f} s against {peer['seconds']:.1f} s; {errors}"
    work = "camera, a measured line of 61 pixels by 3,083 frames, nonlinear"
    return [Figure(work, "time with bands / one plain march's", ours["seconds"] / peer["seconds"], detail, at_most=5)]
