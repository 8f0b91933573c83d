"""Lets gmsh, which has a process of its own, make a run's first mesh while this process imports DOLFINx."""

import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from heatinv.plugin import Context, InputError, Problem
from heatinv_backends.fenicsx.installation import loading_dolfinx
from heatinv_backends.fenicsx.options import ElementOptions


def key_of_early_mesh(problem: Problem) -> tuple[Any, ...]:
    """Under which its arrays wait among a run's loaded meshes."""
    geometry = problem.geometry
    return ("read early", geometry.mesh, geometry.scale, *geometry.parameters.items())


def read_early(problem: Problem, options: ElementOptions, context: Context, loaded: dict[Any, Any]) -> None:
    """If anything fails here it is done again in its usual place, which reports it."""
    geometry = problem.geometry
    is_for_gmsh = geometry.mesh is not None and geometry.mesh.suffix.lower() in (".geo", ".msh")
    if "dolfinx" in sys.modules or context.ranks.size > 1 or not is_for_gmsh or options.auto_mesh:
        return
    assert geometry.mesh
    with context.progress("Meshing"), suppress(InputError, ImportError, OSError, RuntimeError):
        from heatinv_backends.fenicsx.meshing import read_arrays
        from heatinv_backends.fenicsx.meshing.read_gmsh import while_gmsh_works

        with while_gmsh_works(_import_models):
            loaded[key_of_early_mesh(problem)] = read_arrays(
                geometry.mesh,
                scale=geometry.scale,
                parameters=geometry.parameters,
                allow_commands=context.allow_commands,
            )


def _import_models() -> None:
    with loading_dolfinx():
        import_module("heatinv_backends.fenicsx.models")
