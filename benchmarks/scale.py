"""heatinv beside itself: on longer records, with more sensors, on two ranks, and on a million unknowns."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import wall
from benchmarks.harness import ROOT, Figure, isolated, peak_megabytes, timed
from benchmarks.simulation import CASES, inverted, quality


def long_record(file: str) -> dict[str, Any]:
    """The readings come from a file, since making them takes more memory than inverting them."""
    from heatinv import run

    run(wall.Wall(200).problem())
    before, case = peak_megabytes(), wall.Wall(len(readings := np.load(file)))
    problem = case.problem(readings=readings)
    result, seconds = timed(lambda: run(problem))
    return {"seconds": seconds, "error": wall.error(result["q"].value, result["q"].axes["t"]), "idle": before}


def records() -> list[Figure]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10_000, 100_000, 1_000_000):
            np.save(file := str(Path(folder, "readings.npy")), wall.Wall(rows).readings)
            found[rows] = isolated(long_record, file)
    seconds, megabytes = (
        {rows: own["seconds"] for rows, own in found.items()},
        {rows: own["megabytes"] - own["idle"] for rows, own in found.items()},
    )
    work = "1D flux, 10,000, 100,000 and 1,000,000 rows"
    errors = ", ".join(f"{own['error']:.2%}" for own in found.values())
    return [
        Figure(
            work,
            f"{what} per row, longest / middle",
            figures[1_000_000] / figures[100_000] / 10,
            ", ".join(f"{figure:.3g}" for figure in figures.values()) + detail,
            at_most=1.3,
        )
        for what, figures, detail in (
            ("time", seconds, f" s; errors {errors}"),
            ("memory", megabytes, " MB above the imports"),
        )
    ]


def camera() -> list[Figure]:
    """The camera sees the back of a plate 2 mm thick."""
    few, many = (
        inverted({"size": 0.0025, "grid": grid, "height": 0.002, "depth": 0.002, "steps": 200})
        for grid in ((20, 10), (64, 32))
    )
    work = "infrared camera, 2,048 pixels, 200 frames"
    detail = f"{many['run']:.0f} s, {quality(many)}; against {few['run']:.0f} s, {quality(few)}"
    return [
        Figure(work, "time / that with 200 pixels", many["run"] / few["run"], detail, at_most=15),
        Figure(work, "peak memory, GB", many["megabytes"] / 1024, "", at_most=4),
    ]


def split_mesh() -> list[Figure]:
    settings = CASES["q(x,y,t) in 3D"]
    one, two = (inverted(settings, ranks=ranks) for ranks in (1, 2))
    seconds = [own["run"] - own["timings"]["Meshing"] for own in (one, two)]
    detail = f"{seconds[0]:.1f} s against {seconds[1]:.1f} s, all but the meshing"
    detail += f"; {one['megabytes']:.0f} MB, against {two['megabytes'] / 2:.0f} MB on each rank"
    return [
        Figure(
            "the 3D case on one split mesh", "time on one rank / on two", seconds[0] / seconds[1], detail, at_least=1.6
        )
    ]


def pieces() -> list[Figure]:
    """Sixteen cases in one `heatinv run`, as whole processes."""
    tools, case = Path(sys.executable).parent, ROOT / "examples" / "quench"
    with tempfile.TemporaryDirectory() as folder:
        cases = [str(shutil.copytree(case, Path(folder, f"test{number}")) / "case.toml") for number in range(16)]
        one, two = (
            timed(
                partial(
                    subprocess.run,
                    [*launcher, str(tools / "heatinv"), "run", *cases],
                    stdout=subprocess.DEVNULL,
                    check=True,
                )
            )[1]
            for launcher in ([], [str(tools / "mpiexec"), "-n", "2"])
        )
    return [
        Figure(
            "16 quenches in one command",
            "time on one rank / on two",
            one / two,
            f"{one:.1f} s against {two:.1f} s",
            at_least=1.7,
        )
    ]


def million() -> list[Figure]:
    found = inverted({"size": 0.00069, "grid": (4, 2), "height": 0.01, "steps": 60}, ranks=2, check_mesh=False)
    work = f"3D, {found['nodes']:,} unknowns, 8 sensors, two ranks, multigrid"
    return [
        Figure(
            work,
            "peak memory of both ranks, GB",
            found["megabytes"] / 1024,
            f"{found['run']:.0f} s; {quality(found)}",
            at_most=12,
        )
    ]
