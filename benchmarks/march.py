"""One plain forward simulation of the torch in DOLFINx: implicit Euler, a step per reading, one factorisation."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import torch
from benchmarks.harness import timed

FACTORISATIONS = ("petsc", "mumps")


def meshed(file: Path, parameters: dict[str, float], dimension: int) -> Any:
    """DOLFINx's mesh, with its tags, from a gmsh script."""
    from mpi4py import MPI  # isort: skip  DOLFINx finds the MPI library only once mpi4py has loaded it.
    import dolfinx.io.gmsh
    import gmsh

    gmsh.initialize(["gmsh", *(word for key, value in parameters.items() for word in ("-setnumber", key, str(value)))])
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(file))
    gmsh.model.mesh.generate(dimension)
    data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=dimension)
    gmsh.finalize()
    return data


def march(settings: dict[str, Any], factorisation: str) -> dict[str, Any]:
    """With quadratic elements, as heatinv has. The times leave out meshing and assembly."""
    from mpi4py import MPI  # isort: skip
    import dolfinx.fem.petsc
    import ufl
    from petsc4py import PETSc

    case = torch.Torch(**settings)
    dimension = len(case.grid) + 1
    data = meshed(*case.mesh, dimension)
    space, step = dolfinx.fem.functionspace(data.mesh, ("Lagrange", 2)), torch.DURATION / case.steps
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    storage = torch.CAPACITY / step * u * v * ufl.dx
    heated = u * v * ufl.ds(subdomain_data=data.facet_tags, subdomain_id=data.physical_groups["top"].tag)
    forms = storage + torch.CONDUCTIVITY * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, storage, heated
    operator, capacity = (dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form)) for form in forms[:2])
    operator.assemble()
    capacity.assemble()
    operator.setOption(PETSc.Mat.Option.SPD, True)
    points = space.tabulate_dof_coordinates()
    top = np.flatnonzero(np.isclose(points[:, dimension - 1], case.height))
    face = dolfinx.fem.assemble_matrix(dolfinx.fem.form(heated)).to_scipy()[top][:, top]
    rise, heat = operator.createVecs()
    solver = PETSc.KSP().create(MPI.COMM_WORLD)
    solver.setOperators(operator)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType(factorisation)
    solver.getPC().setFactorOrdering("nd") if factorisation == "petsc" else None

    def steps() -> None:
        for time in case.times[1:]:
            capacity.mult(rise, heat)
            heat.array[top] += face @ torch.flux(time, *points[top, : dimension - 1].T)
            solver.solve(heat, rise)

    factorising, stepping = timed(solver.setUp)[1], timed(steps)[1]
    return {
        "seconds": factorising + stepping,
        "step": stepping / case.steps,
        "nodes": len(points),
        "peak": rise.max()[1],
    }
