"""The linear torch by a hand-written adjoint in plain DOLFINx, with one factorisation and conjugate gradients."""

from typing import Any

from mpi4py import MPI  # DOLFINx finds the MPI library only once mpi4py has loaded it.

# isort: split
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from scipy import sparse

from benchmarks import torch
from benchmarks.peers.smooth import Smooth
from benchmarks.peers.terms import Referee


def probe(space: Any, sensors: np.ndarray) -> sparse.csr_array:
    """Sensors by nodes."""
    mesh, points = space.mesh, np.pad(sensors, ((0, 0), (0, 1)))
    near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 2), points)
    holders = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
    cells = holders.array[holders.offsets[:-1]]
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :2]
    local = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, (sensors - corners[:, 0])[..., None])[..., 0]
    values, nodes = space.element.basix_element.tabulate(0, local)[0, :, :, 0], space.dofmap.list[cells]
    starts = np.arange(len(cells) + 1) * nodes.shape[1]
    return sparse.csr_array((values.ravel(), nodes.ravel(), starts), (len(cells), space.dofmap.index_map.size_local))


def face(domain: Any, space: Any, name: str) -> tuple[Any, np.ndarray]:
    """A boundary's measure and nodes."""
    facets = np.sort(domain.boundaries[name]).astype(np.int32)
    tags = dolfinx.mesh.meshtags(domain.mesh, 1, facets, 1)
    return ufl.ds(1, domain=domain.mesh, subdomain_data=tags), dolfinx.fem.locate_dofs_topological(space, 1, facets)


class _CrankNicolson:
    """(M / h + K / 2) T⁺ = (M / h − K / 2) T + load.  The matrices are symmetric, so it serves the adjoint too."""

    def __init__(self, space: Any, step: float) -> None:
        u = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        stored = torch.CAPACITY / step * u * v * ufl.dx
        conducted = torch.CONDUCTIVITY / 2 * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        implicit, self._explicit = map(_assembled, (stored + conducted, stored - conducted))
        self._solver = PETSc.KSP().create(MPI.COMM_SELF)
        self._solver.setOperators(implicit)
        self._solver.setType("preonly")
        self._solver.getPC().setType("cholesky")
        self._solver.getPC().setFactorOrdering("nd")
        self._field, self._side = implicit.createVecs()

    def march(self, loaded: np.ndarray, loads: np.ndarray, watched: np.ndarray) -> np.ndarray:
        """From rest, under steps by `loaded` nodes of loads. Returns steps by `watched` nodes."""
        self._field.zeroEntries()
        seen = np.empty((len(loads), len(watched)))
        for load, row in zip(loads, seen, strict=True):
            self._explicit.mult(self._field, self._side)
            self._side.array[loaded] += load
            self._solver.solve(self._side, self._field)
            row[:] = self._field.array_r[watched]
        return seen


def _assembled(form: Any) -> Any:
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def flux(case: torch.Torch, domain: Any, smooth: Smooth, referee: Referee) -> None:
    """One step for each reading. An iteration is one march forward and one backward."""
    space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2))
    step = torch.DURATION / case.steps
    steps = _CrankNicolson(space, step)
    top, heated = face(domain, space, "top")
    on_top = dolfinx.fem.form(ufl.TrialFunction(space) * ufl.TestFunction(space) * top)
    in_time, along = smooth.shapes(case.times[1:] - step / 2, space.tabulate_dof_coordinates()[heated, 0])
    patterns = dolfinx.fem.assemble_matrix(on_top).to_scipy()[heated][:, heated] @ along
    weights = probe(space, case.sensors) / torch.NOISE
    read = np.unique(weights.indices)
    at_sensors = weights[:, read].toarray()

    def forward(amplitudes: np.ndarray) -> np.ndarray:
        return steps.march(heated, in_time @ amplitudes @ patterns.T, read) @ at_sensors.T

    def backward(residuals: np.ndarray) -> np.ndarray:
        return in_time.T @ steps.march(read, residuals[::-1] @ at_sensors, heated)[::-1] @ patterns

    smooth.fit_linear(forward, backward, (case.readings[1:] - torch.INITIAL) / torch.NOISE, referee)
