"""Three inversions on meshes, beside dolfinx-adjoint with L-BFGS.

The peer has the same mesh and quadratic elements, and takes one Crank–Nicolson step for each reading. It is given:
- the noise, and splines whose number, weights and preconditioning were tuned against the truth to need the fewest
  evaluations (the conductivity keeps its 32 × 32);
- one factorisation for all the steps and iterations of the linear case; the library still assembles at each step;
- a sparse product for the misfit in place of forms, and a memory of 100 pairs;
- a stop as soon as it has heatinv's error, and no band to make.
heatinv is given nothing but the case. Times are processor seconds without gmsh's, after a tiny run of the same kind
has imported and compiled everything. Memory is the whole process's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks import peers, torch
from benchmarks.harness import Figure, isolated
from benchmarks.peers.smooth import Smooth
from benchmarks.peers.terms import Referee, account, clocked
from benchmarks.plates import NonlinearTorch, Patchy, conductivity_error
from benchmarks.torch import CONDUCTIVITY, DURATION, LENGTH, Torch


@dataclass(frozen=True)
class Contest:
    work: str
    case: Torch | Patchy
    tiny: Torch | Patchy
    error: Callable[..., float]
    smooth: Smooth  # the peer's
    target: float


CONTESTS = {
    "torch": Contest(
        "q(x,t) in 2D, 240 steps",
        Torch(0.001),
        Torch(0.005, steps=12),
        torch.error,
        Smooth((DURATION, LENGTH), (12, 11), 6e4, (10, 10), 1e7),
        200,
    ),
    "conductivity": Contest(
        "steady k(x,y), 1,024 coefficients, 400 sensors",
        Patchy(0.003),
        Patchy(0.01, functions=8, grid=6, volumes=60),
        conductivity_error,
        Smooth((LENGTH, LENGTH), (32, 32), 0.2, (0.03, 0.03), 1e4),
        5,
    ),
    "nonlinear": Contest(
        "q(x,t) in 2D with k(T) and C(T), 60 steps",
        NonlinearTorch(0.003, steps=60),
        NonlinearTorch(0.01, grid=(3,), steps=6),
        torch.error,
        Smooth((DURATION, LENGTH), (12, 11), 6e4, (1, 1), 1e6),
        5,
    ),
}


def ours(name: str) -> dict[str, Any]:
    from heatinv import run

    contest = CONTESTS[name]
    run(contest.tiny.problem())
    problem = contest.case.problem()
    result, seconds = clocked(lambda: run(problem))
    (found,) = result.unknowns.values()
    return {
        "seconds": seconds,
        "error": contest.error(found.value, *found.axes.values()),
        "nodes": result.choices["backend"]["nodes"],
        "grid": [line.tolist() for line in found.axes.values()],
        "timings": dict(result.timings),
    }


def theirs(name: str, grid: list[list[float]], goal: float, cap: float) -> dict[str, Any]:
    peers.beside()
    from benchmarks.peers import taped
    from heatinv.plugin import Ranks
    from heatinv_backends.fenicsx.installation import loading_dolfinx

    with loading_dolfinx():
        from heatinv_backends.fenicsx.meshing import load_domain

    contest, lines = CONTESTS[name], [np.array(line) for line in grid]
    first, second = contest.smooth.shapes(*lines)

    def error(amplitudes: np.ndarray) -> float:
        values = first @ amplitudes @ second.T
        return contest.error(values if isinstance(contest.case, Torch) else CONDUCTIVITY * np.exp(values), *lines)

    def invert(case: Any, cap: float) -> dict[str, Any]:
        (file, parameters), _ = case.mesh, case.readings
        domain = load_domain(file, Ranks.world(), parameters=parameters)
        referee = Referee(error, goal, cap)
        (taped.flux if isinstance(case, Torch) else taped.conductivity)(case, domain, contest.smooth, referee)
        return referee.verdict()

    invert(contest.tiny, 0)
    return invert(contest.case, cap)


def compare(name: str, cap: float = 200) -> list[Figure]:
    """`cap` is the most seconds that the peer gets."""
    contest, own = CONTESTS[name], isolated("benchmarks.adjoint:ours", name)
    peer = isolated("benchmarks.adjoint:theirs", name, own["grid"], own["error"], cap)
    work = f"{contest.work}, {own['nodes']:,} nodes"
    ratio, detail = peer["seconds"] / own["seconds"], account("dolfinx-adjoint", own, peer)
    figures = [Figure(work, "time of dolfinx-adjoint / heatinv's", ratio, detail, at_least=contest.target)]
    if name == "torch":
        ratio, detail = own["megabytes"] / peer["megabytes"], f"{own['megabytes']:.0f} and {peer['megabytes']:.0f} MB"
        figures.append(Figure(work, "memory / that of dolfinx-adjoint", ratio, detail, at_most=0.25))
    return figures


def measure() -> list[Figure]:
    peers.beside()
    return [figure for name in CONTESTS for figure in compare(name)]
