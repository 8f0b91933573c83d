"""A 1D flux with an automatic weight and bands, beside dense Tikhonov with GCV and beside CUQIpy.

Both peers get the finished matrix of the linear model, on heatinv's splines, and the penalty's, for free; heatinv's
time includes making its model. CUQIpy also gets GCV's weight and noise, a whitened prior, and leave to use its direct
sampler at this size. In a second contest dense Tikhonov gets the fewest splines with which it reaches heatinv's error,
which only the truth can tell. Times are processor seconds after imports.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.harness import Figure, isolated
from benchmarks.peers import matrices
from benchmarks.peers.terms import SLACK, account, clocked
from benchmarks.wall import AMBIENT, Wall, error


def ours(rows: int) -> dict[str, Any]:
    from heatinv import run

    run(Wall(200).problem())  # imports
    problem = Wall(rows).problem()
    result, seconds = clocked(lambda: run(problem))
    return {
        "seconds": seconds,
        "error": error(result["q"].value, result["q"].axes["t"]),
        "timings": dict(result.timings),
    }


def write_model(file: str, rows: int, functions: int | None) -> dict[str, Any]:
    from heatinv.plugin import build_model

    case = Wall(rows)
    model = build_model(case.problem(functions))
    size, breaks = model.parameters.size, model.parameters.bases["q"].axes[0].breaks
    matrix = model.jacobian(np.zeros(size)).apply(np.eye(size))[:, 0]
    np.savez(file, matrix=matrix, rise=case.readings - AMBIENT, times=case.times, breaks=breaks)
    return {"functions": size}


def measure() -> list[Figure]:
    rows = 4500
    work, own = f"1D flux, {rows:,} uneven rows, with bands", isolated("benchmarks.dense:ours", rows)
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "model.npz"))

        def tikhonov(functions: int | None) -> dict[str, Any]:
            return isolated("benchmarks.dense:write_model", file, rows, functions) | isolated(matrices.tikhonov, file)

        dense = tikhonov(None)
        cuqi = isolated(matrices.cuqipy, file, dense["weight"], dense["variance"], python=peers.cuqipy())
        fewer = (tikhonov(rows // spacing) for spacing in (8, 6, 4, 3))
        least = next((found for found in fewer if found["error"] <= SLACK * own["error"]), dense)
    return [
        Figure(
            work,
            "time of the faster of dense Tikhonov and CUQIpy / heatinv's",
            min(dense["seconds"], cuqi["seconds"]) / own["seconds"],
            f"{account('dense', own, dense)}; CUQIpy {cuqi['seconds']:.3g} s, error {cuqi['error']:.2%}; "
            f"{dense['functions']:,} splines",
            at_least=20,
        ),
        Figure(
            work,
            "time of dense Tikhonov on the fewest splines that suffice / heatinv's",
            least["seconds"] / own["seconds"],
            f"{account('dense', own, least)}; {least['functions']:,} splines",
        ),
    ]
