"""One plain nonlinear simulation in DOLFINx: quadratic elements, implicit Euler, a step per reading, PETSc's Newton."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401  DOLFINx finds the MPI library only once mpi4py has loaded it.

# isort: split
import dolfinx.fem.petsc
import numpy as np
import ufl

from benchmarks import plates, quench, torch
from benchmarks.march import meshed
from benchmarks.peers.terms import clocked

_NEWTON = {"snes_linesearch_type": "none", "snes_rtol": 1e-6, "snes_stol": 1e-8, "snes_error_if_not_converged": True}
# Each case has the fastest of these.
_MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_ILU = {"ksp_type": "gmres", "pc_type": "ilu"}
_JACOBI = {"ksp_type": "bcgs", "pc_type": "jacobi"}


def _marched(
    balance: Any, new: Any, old: Any, times: np.ndarray, load: Callable[[float], None], solver: dict[str, str]
) -> dict[str, Any]:
    """The processor seconds leave out meshing and compiling."""
    options = _NEWTON | solver
    problem = dolfinx.fem.petsc.NonlinearProblem(balance, new, petsc_options_prefix="march_", petsc_options=options)

    def steps() -> int:
        iterations = 0
        for time in times[1:]:
            old.x.array[:] = new.x.array
            load(time)
            problem.solve()
            iterations += problem.solver.getIterationNumber()
        return iterations

    iterations, seconds = clocked(steps)
    return {"seconds": seconds, "iterations": iterations, "nodes": len(new.x.array), "mean": new.x.array.mean()}


def _face(data: Any, name: str) -> Any:
    return ufl.ds(subdomain_data=data.facet_tags, subdomain_id=data.physical_groups[name].tag, degree=4)


def heated(settings: dict[str, Any]) -> dict[str, Any]:
    """The torch on the nonlinear plate."""
    case = plates.NonlinearTorch(**settings)
    dimension = len(case.grid) + 1
    data = meshed(*case.mesh, dimension)
    space = dolfinx.fem.functionspace(data.mesh, ("Lagrange", 2))
    rise, before, flux = (dolfinx.fem.Function(space) for _ in range(3))
    test = ufl.TestFunction(space)
    factor = 1 + plates.GROWTH * rise
    stored = torch.CAPACITY * factor * (rise - before) / case.times[1] * test
    conducted = torch.CONDUCTIVITY * factor * ufl.inner(ufl.grad(rise), ufl.grad(test))
    balance = (stored + conducted) * ufl.dx(degree=4) - flux * test * _face(data, "top")
    points = space.tabulate_dof_coordinates()
    top = np.flatnonzero(np.isclose(points[:, dimension - 1], case.height))

    def load(time: float) -> None:
        flux.x.array[top] = torch.flux(time, *points[top, : dimension - 1].T)

    return _marched(balance, rise, before, case.times, load, _JACOBI if dimension == 2 else _ILU)


def quenched(settings: dict[str, Any]) -> dict[str, Any]:
    """The bar, whose section is axisymmetric."""
    case = quench.Quench(**settings)
    data = meshed(*case.mesh, 2)
    space = dolfinx.fem.functionspace(data.mesh, ("Lagrange", 2))
    temperature, before = (dolfinx.fem.Function(space) for _ in range(2))
    temperature.x.array[:] = quench.INITIAL
    radius = ufl.SpatialCoordinate(data.mesh)[0]
    test = ufl.TestFunction(space)
    capacity, conductivity = (a + b * temperature for a, b in (quench.CAPACITY, quench.CONDUCTIVITY))
    stored = capacity * (temperature - before) / case.times[1] * test
    conducted = conductivity * ufl.inner(ufl.grad(temperature), ufl.grad(test))
    boiled = quench.htc(radius, temperature, ufl.exp) * (temperature - quench.WATER)
    balance = (stored + conducted) * radius * ufl.dx(degree=4)
    balance += boiled * test * radius * _face(data, "end")
    balance += quench.side_loss(temperature) * test * radius * _face(data, "side")
    return _marched(balance, temperature, before, case.times, lambda _: None, _MUMPS)
