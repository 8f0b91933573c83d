"""A nonlinear 1D flux: a long record beside a short one, and a short one beside scipy's `least_squares`.

scipy works round heatinv's own forward model, unrefined, with the same splines and penalty. It gets the noise and the
weight that is best against the truth for free, its first trust region admits a whole step, it makes no band, and it is
stopped as soon as it has heatinv's error. Times are processor seconds after imports.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.harness import Figure, isolated, peak_megabytes
from benchmarks.peers.terms import Finished, Referee, account, clocked, root_of_gram, splines
from benchmarks.slab import NOISE, Slab, error

_UNIT = 1e5  # W/m²; scipy's variables are 1 + flux / unit, so that its relative differences work at zero flux


def ours(rows: int) -> dict[str, Any]:
    from heatinv import run

    run(Slab(50).problem())  # imports
    idle = peak_megabytes()
    problem = Slab(rows).problem()
    result, seconds = clocked(lambda: run(problem))
    found = {"seconds": seconds, "idle": idle, "peak": peak_megabytes(), "timings": dict(result.timings)}
    return found | {"error": error(result["q"].value, result["q"].axes["t"])}


def differences(rows: int, goal: float, cap: float) -> dict[str, Any]:
    from scipy.optimize import least_squares

    from heatinv.plugin import build_model

    case = Slab(rows)
    model, readings = build_model(case.problem()), case.readings[:, 0]
    start, breaks = np.zeros(model.parameters.size), model.parameters.bases["q"].axes[0].breaks
    design, bending = splines(breaks, case.times), root_of_gram(breaks, 2).toarray()
    matrix = model.jacobian(start).apply(np.eye(len(start)))[:, 0] / NOISE
    pull = matrix.T @ (readings - model.predict(start)[:, 0]) / NOISE

    def linearised_error(root: np.ndarray) -> float:
        return error(design @ np.linalg.solve(matrix.T @ matrix + root.T @ root, pull), case.times)

    root = min((factor * bending for factor in np.logspace(-4, 1, 26)), key=linearised_error)
    referee = Referee(lambda coefficients: error(design @ coefficients, case.times), goal, cap)

    def residuals(variables: np.ndarray) -> np.ndarray:
        referee.judge(coefficients := _UNIT * (variables - 1))
        return np.concatenate([(model.predict(coefficients)[:, 0] - readings) / NOISE, root @ coefficients])

    with suppress(Finished):
        least_squares(residuals, start + 1, diff_step=1e-4)
    return referee.verdict()


def measure() -> list[Figure]:
    few, some, many = 600, 3000, 30_000
    own, short, long = (isolated("benchmarks.nonlinear:ours", rows) for rows in (few, some, many))
    peer = isolated("benchmarks.nonlinear:differences", few, own["error"], 30 * own["seconds"])
    work, ratio = f"1D nonlinear flux, {many:,} rows", many / some
    grown = [found["peak"] - found["idle"] for found in (long, short)]
    return [
        Figure(
            work,
            f"time per row / that at {some:,} rows",
            long["seconds"] / short["seconds"] / ratio,
            f"{long['seconds']:.3g} s, error {long['error']:.2%}; {short['seconds']:.3g} s, error {short['error']:.2%}",
            at_most=1.5,
        ),
        Figure(
            work,
            f"memory per row / that at {some:,} rows",
            grown[0] / max(grown[1], 1) / ratio,
            f"{grown[0]:.0f} MB and {grown[1]:.0f} MB more than a run of 50 rows",
            at_most=1.5,
        ),
        Figure(work, "peak memory, MB", long["peak"], "the whole process", at_most=500),
        Figure(
            f"1D nonlinear flux, {few:,} rows",
            "time of least_squares with finite differences / heatinv's",
            peer["seconds"] / own["seconds"],
            account("least_squares", own, peer),
            at_least=20,
        ),
    ]
