"""Nonlinear inversions on meshes, with their bands, beside one nonlinear simulation.

heatinv's time holds all of `run`, with its assembly and its checks of the steps and the mesh. Times are processor
seconds, and leave out gmsh's. Memory is the whole process's.
"""

import resource
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import quench, torch
from benchmarks.harness import Figure, isolated
from benchmarks.peers.terms import clocked
from benchmarks.plates import NonlinearTorch
from benchmarks.simulation import quality

# Each one's work, and its settings. Those with a `growth` are quenches.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "flux": ("nonlinear q(x,t) in 2D", {"size": 0.00069, "steps": 60}),
    "quench": ("h(r,T) in 2D", {"size": 0.00012, "growth": 0.024}),
    "solid": ("nonlinear q(x,y,t) in 3D", {"size": 0.00152, "grid": (6, 4), "height": 0.01, "steps": 60}),
}
_JOMINY = {"size": 0.001, "growth": 0.2}


def _case(settings: dict[str, Any]) -> quench.Quench | NonlinearTorch:
    return quench.Quench(**settings) if "growth" in settings else NonlinearTorch(**settings)


def invert(settings: dict[str, Any], file: str, save: bool) -> dict[str, Any]:
    """`file` holds the readings. `whole` is the processor seconds of the process so far, and of gmsh's."""
    from heatinv import run

    problem = _case(settings).problem(np.load(file))
    result, seconds = clocked(lambda: run(problem))
    if save:
        result.save(Path(file).with_name("result"))
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    accuracy = quench.accuracy(result["h"]) if "growth" in settings else torch.accuracy(result["q"])
    return accuracy | {
        "seconds": seconds,
        "whole": sum(usage.ru_utime + usage.ru_stime for usage in usages),
        "nodes": result.choices["backend"]["nodes"],
    }


def _inverted(settings: dict[str, Any], save: bool = False) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "readings.npy"))
        np.save(file, _case(settings).readings)
        return isolated(invert, settings, file, save)


def beside_a_march(name: str) -> list[Figure]:
    title, settings = CASES[name]
    own = _inverted(settings)
    peer = isolated(f"benchmarks.newton:{'quenched' if 'growth' in settings else 'heated'}", settings)
    work = f"{title}, {own['nodes']:,} unknowns"
    times = f"{own['seconds']:.1f} s against {peer['seconds']:.1f} s in {peer['iterations']} iterations; {quality(own)}"
    memory = f"{own['megabytes']:.0f} MB against {peer['megabytes']:.0f} MB"
    time = Figure(work, "time with bands / one Newton march's", own["seconds"] / peer["seconds"], times, at_most=5)
    if name == "solid":
        return [time, Figure(work, "peak memory, GB", own["megabytes"] / 1024, memory, at_most=8)]
    return [time, Figure(work, "memory / the march's", own["megabytes"] / peer["megabytes"], memory, at_most=3)]


def jominy() -> list[Figure]:
    """The march is the one that makes the readings."""
    own = _inverted(_JOMINY, save=True)
    _, explicit = clocked(lambda: quench.explicit_march(quench.Quench.steps))
    return [
        Figure(
            f"Jominy end quench, h(r,T), {own['nodes']:,} unknowns",
            "whole process / an explicit numpy march's, 26 × 79 nodes and 30,000 steps",
            own["whole"] / explicit,
            f"{own['whole']:.1f} s against {explicit:.2f} s; {quality(own)}",
            at_most=10,
        )
    ]
