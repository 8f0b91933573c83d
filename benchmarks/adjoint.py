"""Three inversions on meshes beside dolfinx-adjoint with L-BFGS, and the linear one beside a hand-written adjoint.

Each peer has the same mesh and quadratic elements, and takes one Crank–Nicolson step for each reading. It is given:
- the noise, and splines whose number, weights and preconditioning were tuned against the truth to need the fewest
  evaluations (the conductivity keeps its 32 × 32);
- one factorisation for all the steps and iterations of the linear case; dolfinx-adjoint still assembles at each step;
- a sparse product for the misfit in place of forms, and a memory of 100 pairs;
- a stop as soon as it has heatinv's error, and no band to make.
heatinv is given nothing but the case. Times are processor seconds without gmsh's, after a tiny run of the same kind
has imported and compiled everything. Memory is the whole process's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import peers, torch
from benchmarks.harness import Figure, isolated
from benchmarks.peers.smooth import Smooth
from benchmarks.peers.terms import Referee, account, clocked
from benchmarks.plates import NonlinearTorch, Patchy, conductivity_error
from benchmarks.torch import CONDUCTIVITY, DURATION, LENGTH, Torch

HAND_WRITTEN = "a hand-written adjoint"
TAPED = "dolfinx-adjoint"


@dataclass(frozen=True)
class Contest:
    work: str
    case: Torch | Patchy
    tiny: Torch | Patchy
    error: Callable[..., float]
    smooth: Smooth  # the peer's
    target: float | None  # for the time of dolfinx-adjoint over heatinv's


CONTESTS = {
    "torch": Contest(
        "q(x,t) in 2D, 240 steps",
        Torch(0.001),
        Torch(0.005, steps=12),
        torch.error,
        Smooth((DURATION, LENGTH), (12, 11), 6e4, (10, 10), 1e7),
        None,
    ),
    "conductivity": Contest(
        "steady k(x,y), 1,024 coefficients, 400 sensors",
        Patchy(0.003),
        Patchy(0.01, functions=8, grid=6, volumes=60),
        conductivity_error,
        Smooth((LENGTH, LENGTH), (32, 32), 0.2, (0.03, 0.03), 1e4),
        2,
    ),
    "nonlinear": Contest(
        "q(x,t) in 2D with k(T) and C(T), 60 steps",
        NonlinearTorch(0.003, steps=60),
        NonlinearTorch(0.005, grid=(3,), steps=16),
        torch.error,
        Smooth((DURATION, LENGTH), (12, 11), 6e4, (1, 1), 1e6),
        20,
    ),
}
CONTESTS["large map"] = replace(
    CONTESTS["conductivity"], work="steady k(x,y), 10,000 coefficients, 400 sensors", case=Patchy(0.0015, functions=100)
)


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


def _method(peer: str, case: Torch | Patchy) -> Callable[..., None]:
    if peer == HAND_WRITTEN:
        from benchmarks.peers import plain

        return plain.flux
    peers.beside()
    import h5py  # noqa: F401  dolfinx-adjoint needs it, and it fails to load after DOLFINx's own HDF5.

    from benchmarks.peers import taped

    return taped.flux if isinstance(case, Torch) else taped.conductivity


def theirs(peer: str, name: str, grid: list[list[float]], goal: float, cap: float) -> dict[str, Any]:
    method = _method(peer, CONTESTS[name].case)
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
        method(case, domain, contest.smooth, referee)
        return referee.verdict()

    invert(contest.tiny, 0)
    return invert(contest.case, cap)


def compare(name: str, peer: str = TAPED, cap: float = 200) -> list[Figure]:
    """`cap` is the most seconds that the peer gets."""
    contest = CONTESTS[name]
    own = isolated("benchmarks.adjoint:ours", name)
    other = isolated("benchmarks.adjoint:theirs", peer, name, own["grid"], own["error"], cap)
    work = f"{contest.work}, {own['nodes']:,} nodes"
    ratio = other["seconds"] / own["seconds"]
    detail = f"{account(peer, own, other)}; {own['megabytes']:.0f} and {other['megabytes']:.0f} MB"
    return [Figure(work, f"time of {peer} / heatinv's", ratio, detail, at_least=contest.target)]


def large_map() -> list[Figure]:
    """The steady plate with 100 × 100 coefficients."""
    own = isolated("benchmarks.adjoint:ours", "large map")
    work = f"{CONTESTS['large map'].work}, {own['nodes']:,} nodes"
    detail = f"{own['seconds']:.3g} s, error {own['error']:.2%}"
    return [Figure(work, "peak memory, GB", own["megabytes"] / 1024, detail, at_most=2)]
