"""PETSc's solvers on matrices and loads that are given as each rank's unassembled share."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from heatinv.plugin import ComputationError, InputError
from heatinv_backends.conduction.space import Refactorise, Solve
from heatinv_backends.fenicsx.sharing import Sharing

# Beyond this many unknowns a 3D factorisation takes too much memory, though its many solves would still be faster.
_LARGEST_DIRECT_3D = 400_000
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
_MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10, "ksp_max_it": 500, "pc_gamg_threshold": 0.02}
_UNSYMMETRIC: dict[Any, str] = {"cholesky": "lu", "cg": "gmres", "icc": "ilu"}
_prefixes = itertools.count()


class Distributed:
    """The NodeAlgebra of a distributed mesh. `petsc` holds the user's options."""

    def __init__(self, sharing: Sharing, dimension: int, petsc: Mapping[str, Any]) -> None:
        self.sharing, self._dimension, self._petsc = sharing, dimension, petsc
        self.solver_chosen = bool(petsc)
        # A user who names the preconditioner gets none of the defaults that belong to another one.
        self.options = ({"ksp_rtol": 1e-10} if "pc_type" in petsc else self._defaults()) | dict(petsc)

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return self.sharing.spread(self.sharing.collect(shares[:, None]))[:, 0]

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        if self.sharing.ranks.size == 1:
            operator = _whole(matrix, held, self.sharing)
        else:
            entries = matrix.tocoo()
            operator = _shared(entries.row, entries.col, held, self.sharing)(entries.data)
        operator.setOption(PETSc.Mat.Option.SPD, True)
        return Solver(operator, held, self.sharing, self.options)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, held: np.ndarray) -> Refactorise:
        options = {key: _UNSYMMETRIC.get(value, value) for key, value in self.options.items()}
        fill, solvers = _shared(rows, columns, held, self.sharing), list[Solver]()

        def refactorise(entries: np.ndarray) -> Solve:
            # A solver notices that its matrix has changed.
            operator = fill(entries)
            solvers[:] = solvers or [Solver(operator, held, self.sharing, options)]
            return solvers[0]

        return refactorise

    def with_copies(self, extra: np.ndarray) -> "Distributed":
        return Distributed(self.sharing.with_copies(extra), self._dimension, self._petsc)

    def _defaults(self) -> dict[str, Any]:
        serial = self.sharing.ranks.size == 1
        if self._dimension == 3 and self.sharing.total > _LARGEST_DIRECT_3D:
            return dict(_MULTIGRID)
        if PETSc.Sys.hasExternalPackage("mumps") and (self._dimension > 1 or not serial):
            # In 2D, finding a better ordering than minimum degree takes longer than the whole factorisation.
            ordering = {"mat_mumps_icntl_7": 0} if self._dimension == 2 and self.sharing.total < 500_000 else {}
            return _DIRECT | {"pc_factor_mat_solver_type": "mumps"} | ordering
        return _DIRECT | {"pc_factor_mat_ordering_type": "nd"} if serial else dict(_MULTIGRID)


def _whole(matrix: sparse.csr_array, held: np.ndarray, sharing: Sharing) -> Any:
    """One rank's matrix, in which a held node's row and column are the identity's."""
    if held.any():
        free = sparse.diags_array(~held, dtype=float)
        matrix = sparse.csr_array(free @ matrix @ free + sparse.diags_array(held, dtype=float))
    matrix.sum_duplicates()
    rows, columns = (index.astype(PETSc.IntType, copy=False) for index in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJ(matrix.shape, csr=(rows, columns, matrix.data), comm=sharing.ranks.comm)


def _shared(rows: np.ndarray, columns: np.ndarray, held: np.ndarray, sharing: Sharing) -> Callable[[np.ndarray], Any]:
    """The same for the sum of the ranks' shares: a function that fills it with entries at these places."""
    free = ~(held[rows] | held[columns])
    # Every diagonal entry is present, even if zero.
    places = (sharing.numbers[np.append(index[free], sharing.mine)].astype(PETSc.IntType) for index in (rows, columns))
    operator = PETSc.Mat().create(sharing.ranks.comm)
    operator.setSizes(((sharing.owned, sharing.total),) * 2)
    operator.setType("aij")
    operator.setPreallocationCOO(*places)

    def fill(entries: np.ndarray) -> Any:
        operator.setValuesCOO(np.append(entries[free], held[sharing.mine]))
        return operator

    return fill


class Solver:
    """Calling it solves for columns of loads."""

    def __init__(self, operator: Any, held: np.ndarray, sharing: Sharing, options: Mapping[str, Any]) -> None:
        self._operator, self._held, self._sharing, self._options = operator, held[sharing.mine], sharing, options
        self._ksp = self._set_up()

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        sharing, ksp = self._sharing, self._ksp
        if loads.shape[1] == 0:
            return loads
        sides = np.array(sharing.collect(loads), order="F")
        sides[self._held] = 0
        shape = ((sharing.owned, sharing.total), (PETSc.DECIDE, loads.shape[1]))
        solved = np.zeros_like(sides)
        given, found = (
            PETSc.Mat().createDense(shape, array=array.ravel("F"), comm=sharing.ranks.comm) for array in (sides, solved)
        )
        ksp.matSolve(given, found)
        given.destroy()
        found.destroy()
        if (reason := ksp.getConvergedReason()) < 0:
            raise ComputationError(
                f"PETSc's solver failed (reason {reason}). Check the mesh and the sizes of the properties, and that "
                "every separate part of a steady body has a `temperature` or an `htc`"
            )
        return np.ascontiguousarray(sharing.spread(solved))

    def _set_up(self) -> Any:
        # In parallel PETSc frees dropped solvers, and their communicators, only when all ranks ask together.
        PETSc.garbage_cleanup(self._operator.comm)
        ksp = PETSc.KSP().create(self._sharing.ranks.comm)
        ksp.setOperators(self._operator)
        ksp.setOptionsPrefix(prefix := f"heatinv{next(_prefixes)}_")
        database = PETSc.Options(prefix)
        for key, value in self._options.items():
            database[key] = value
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc cannot set up its solver with {dict(self._options)}: {str(error).splitlines()[-1]}"
            ) from None
        finally:
            for key in self._options:
                del database[key]
        return ksp
