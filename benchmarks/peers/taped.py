"""The plates in dolfinx-adjoint. Call `benchmarks.peers.beside()` before importing this."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401  DOLFINx finds the MPI library only once mpi4py has loaded it.

# isort: split
import dolfinx
import dolfinx_adjoint as taped  # type: ignore[import-not-found]
import numpy as np
import pyadjoint  # type: ignore[import-not-found]
import ufl

from benchmarks import plates, torch
from benchmarks.peers.plain import face, probe
from benchmarks.peers.smooth import Smooth
from benchmarks.peers.terms import Referee

_CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_LU = {"ksp_type": "preonly", "pc_type": "lu"}
_NEWTON = {"snes_linesearch_type": "none", "snes_rtol": 1e-4, "snes_atol": 1e-2, "snes_error_if_not_converged": True}


class _Misfit(pyadjoint.Block):
    """χ²/2 of point readings, by a sparse product, which is far quicker than a form would be."""

    def __init__(self, space: Any, sensors: np.ndarray, readings: np.ndarray, noise: float) -> None:
        super().__init__()
        self._space, self._probe, self._readings = space, probe(space, sensors) / noise, readings / noise

    def recompute_component(self, inputs: Sequence[Any], *_: Any) -> Any:
        return pyadjoint.AdjFloat(sum(np.sum(self._residual(inputs, row) ** 2) for row in range(len(inputs))) / 2)

    def evaluate_adj_component(self, inputs: Sequence[Any], seeds: Sequence[float], _: Any, row: int, *__: Any) -> Any:
        vector = taped.Function(self._space).x
        vector.array[:] = float(seeds[0]) * (self._residual(inputs, row) @ self._probe)
        return vector

    def of(self, controls: Sequence[Any]) -> Callable[[Sequence[np.ndarray], Any], tuple[float, np.ndarray]]:
        """Close the tape. The result takes the controls' values at some nodes, and gives χ²/2 and its gradient."""
        total = pyadjoint.AdjFloat(0.0)
        pyadjoint.get_working_tape().add_block(self)
        self.add_output(total.block_variable)
        reduced = pyadjoint.ReducedFunctional(total, [pyadjoint.Control(control) for control in controls])
        pyadjoint.pause_annotation()

        def evaluate(values: Sequence[np.ndarray], nodes: Any) -> tuple[float, np.ndarray]:
            for control, row in zip(controls, values, strict=True):
                control.x.array[nodes] = row
            return float(reduced(controls)), np.array([slope.x.array[nodes] for slope in reduced.derivative()])

        return evaluate

    def _residual(self, inputs: Sequence[Any], row: int) -> np.ndarray:
        return self._probe @ inputs[row].x.array - self._readings[row]


def _start(domain: Any) -> Any:
    pyadjoint.set_working_tape(pyadjoint.Tape())
    pyadjoint.continue_annotation()
    return dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2))


def flux(case: torch.Torch, domain: Any, smooth: Smooth, referee: Referee) -> None:
    """Crank–Nicolson steps of the temperature's rise, one for each reading."""
    space, step = _start(domain), torch.DURATION / case.steps
    (top, nodes), test = face(domain, space, "top"), ufl.TestFunction(space)
    new, old, load = (taped.Function(space) for _ in range(3))

    def balance(rise: Any, growth: float) -> Any:
        after, before = (value + growth / 2 * value**2 if growth else value for value in (rise, old))
        stored = torch.CAPACITY / step * (after - before) * test
        conducted = torch.CONDUCTIVITY / 2 * ufl.dot(ufl.grad(after + before), ufl.grad(test))
        return (stored + conducted) * ufl.dx(degree=4) - load * test * top

    if isinstance(case, plates.NonlinearTorch):
        problem = taped.NonlinearProblem(
            balance(new, plates.GROWTH), new, petsc_options=_LU | _NEWTON, adjoint_petsc_options=_LU
        )
    else:
        once = _CHOLESKY | {"ksp_reuse_preconditioner": True}
        forms = ufl.system(balance(ufl.TrialFunction(space), 0))
        problem = taped.LinearProblem(*forms, u=new, petsc_options=once, adjoint_petsc_options=once)
    misfit = _Misfit(space, case.sensors, case.readings[1:] - torch.INITIAL, torch.NOISE)
    controls = [taped.Function(space) for _ in range(case.steps)]
    for control in controls:
        taped.assign(control, load)
        problem.solve()
        misfit.add_dependency(new)
        taped.assign(new, old)
    evaluate = misfit.of(controls)
    in_time, along = smooth.shapes(case.times[1:] - step / 2, space.tabulate_dof_coordinates()[nodes, 0])

    def by_amplitudes(amplitudes: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(in_time @ amplitudes @ along.T, nodes)
        return value, in_time.T @ gradient @ along

    smooth.fit(by_amplitudes, referee)


def conductivity(case: plates.Patchy, domain: Any, smooth: Smooth, referee: Referee) -> None:
    """The unknown is the logarithm of the conductivity over its guess."""
    space = _start(domain)
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    rise, logarithm = taped.Function(space), taped.Function(space)
    problem = taped.LinearProblem(
        torch.CONDUCTIVITY * ufl.exp(logarithm) * ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx(degree=4),
        plates.INFLOW * test * face(domain, space, "right")[0],
        u=rise,
        bcs=[dolfinx.fem.dirichletbc(0.0, face(domain, space, "left")[1], space)],
        petsc_options=_CHOLESKY,
        adjoint_petsc_options=_CHOLESKY,
    )
    problem.solve()
    misfit = _Misfit(space, case.sensors, case.readings[None] - torch.INITIAL, plates.STEADY_NOISE)
    misfit.add_dependency(rise)
    evaluate = misfit.of([logarithm])
    along_x, along_y = smooth.shapes(*space.tabulate_dof_coordinates().T[:2])

    def by_amplitudes(amplitudes: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate([np.sum(along_x @ amplitudes * along_y, axis=1)], slice(None))
        return value, along_x.T @ (gradient.T * along_y)

    smooth.fit(by_amplitudes, referee)
