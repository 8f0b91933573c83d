"""A whole inversion beside one forward simulation on the same mesh."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import torch
from benchmarks.harness import Figure, fastest, isolated, timed
from benchmarks.march import march

CASES: dict[str, dict[str, Any]] = {
    "q(x,t) in 2D": {"size": 0.000305},
    "q(x,y,t) in 3D": {"size": 0.00152, "grid": (6, 4), "height": 0.01},
}
# The march has no counterpart of the last two, which come after the answer and its bands. The whole process has them.
_LEFT_OUT = ("Meshing", "Assembling", "Checking the mesh", "Computing the surface temperatures")


def invert(settings: dict[str, Any], file: str, options: dict[str, Any], save: bool) -> dict[str, Any]:
    """`file` holds the readings, as a user's would, so that making them is not timed."""
    import numpy as np

    import heatinv.workflows.pipeline
    from heatinv_backends.fenicsx.installation import loading_dolfinx

    # Imports count in the whole process only. One rank makes these while gmsh works, and counts them as meshing.
    if not save:
        with loading_dolfinx():
            import heatinv_backends.fenicsx.models  # noqa: F401

    problem = torch.Torch(**settings).problem(np.load(file))
    result, seconds = timed(lambda: heatinv.run(problem, options={"fenicsx": options}))
    if save:
        result.save(Path(file).with_name("result"))
    timings = {label: round(spent, 2) for label, spent in result.timings.items()}
    return torch.accuracy(result["q"]) | {
        "seconds": seconds - sum(result.timings.get(label, 0) for label in _LEFT_OUT),
        "run": seconds,
        "timings": timings,
        "nodes": result.choices["backend"]["nodes"],
        "warnings": result.warnings,
    }


def inverted(
    settings: dict[str, Any], repeats: int = 1, ranks: int = 1, save: bool = False, **options: Any
) -> dict[str, Any]:
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        np.save(file := str(Path(folder, "readings.npy")), torch.Torch(**settings).readings)
        return fastest(repeats, "seconds", lambda: isolated(invert, settings, file, options, save, ranks=ranks))


def quality(found: dict[str, Any]) -> str:
    return f"error {found['error']:.2%}, the band covers {found['covered']:.0%}"


def measure(name: str) -> list[Figure]:
    settings = CASES[name]
    flat = "grid" not in settings
    repeats = 3 if flat else 1
    own = inverted(settings, repeats, save=True)
    # The faster factorisation: in 2D that is PETSc's own, which in 3D takes many minutes.
    solver = "petsc" if flat else "mumps"
    peer = fastest(repeats, "seconds", partial(isolated, march, settings, solver))
    work = f"{name}, {own['nodes']:,} unknowns"
    detail = f"{own['seconds']:.2f} s against {peer['seconds']:.2f} s ({solver}); {quality(own)}"
    return [
        Figure(work, "time with bands / one march's", own["seconds"] / peer["seconds"], detail, at_most=0.4),
        Figure(
            work,
            "whole process, with report and fields / the march's",
            own["process"] / peer["process"],
            f"{own['process']:.1f} s against {peer['process']:.1f} s; the march uses one core, and heatinv "
            "runs gmsh on a second while it imports DOLFINx",
            at_most=0.7 if flat else 1,
        ),
    ]
