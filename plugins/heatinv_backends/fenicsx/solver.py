"""PETSc's solvers on matrices and loads that are given as each rank's unassembled share."""

import itertools
from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from heatinv.plugin import ComputationError, InputError, Ranks

# Beyond this many unknowns a 3D factorisation costs more time and memory than multigrid.
_LARGEST_DIRECT_3D = 250_000
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
_MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10, "ksp_max_it": 500, "pc_gamg_threshold": 0.02}
_prefixes = itertools.count()


class Sharing:
    """Moves values between a rank's nodes, which overlap with other ranks', and the nodes that it owns."""

    def __init__(self, index_map: Any, ranks: Ranks) -> None:
        self.ranks, self.owned, self.total = ranks, index_map.size_local, index_map.size_global
        self.numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts]).astype(PETSc.IntType)
        self._vector = dolfinx.la.vector(index_map)

    def collect(self, shares: np.ndarray) -> np.ndarray:
        """The sums at the owned nodes, for each column."""
        if self.ranks.size == 1:
            return shares
        sums = np.empty((self.owned, shares.shape[1]), order="F")
        for column in range(shares.shape[1]):
            self._vector.array[:] = shares[:, column]
            self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
            sums[:, column] = self._vector.array[: self.owned]
        return sums

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """The owners' values at all of this rank's nodes, for each column."""
        if self.ranks.size == 1:
            return owned
        fields = np.empty((len(self.numbers), owned.shape[1]))
        for column in range(owned.shape[1]):
            self._vector.array[: self.owned] = owned[:, column]
            self._vector.scatter_forward()
            fields[:, column] = self._vector.array
        return fields


def default_options(sharing: Sharing, dimension: int) -> dict[str, Any]:
    if dimension == 3 and sharing.total > _LARGEST_DIRECT_3D:
        return dict(_MULTIGRID)
    if PETSc.Sys.hasExternalPackage("mumps") and (dimension > 1 or sharing.ranks.size > 1):
        return _DIRECT | {"pc_factor_mat_solver_type": "mumps"}
    return _DIRECT | {"pc_factor_mat_ordering_type": "nd"} if sharing.ranks.size == 1 else dict(_MULTIGRID)


class Solver:
    """Factorises once, and then solves for columns of loads."""

    def __init__(
        self, matrix: sparse.csr_array, held: np.ndarray, sharing: Sharing, options: Mapping[str, Any]
    ) -> None:
        self._held, self._sharing = held, sharing
        entries = matrix.tocoo()
        free = ~(held[entries.row] | held[entries.col])
        own = np.arange(sharing.owned)
        # A held node's row is the identity's; every other diagonal entry is present, even if zero.
        rows, columns = (sharing.numbers[np.append(index[free], own)] for index in (entries.row, entries.col))
        operator = PETSc.Mat().create(sharing.ranks.comm)
        operator.setSizes(((sharing.owned, sharing.total),) * 2)
        operator.setType("aij")
        operator.setPreallocationCOO(rows, columns)
        operator.setValuesCOO(np.append(entries.data[free], held[own]))
        operator.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = PETSc.KSP().create(sharing.ranks.comm)
        self._ksp.setOperators(operator)
        self._ksp.setOptionsPrefix(prefix := f"heatinv{next(_prefixes)}_")
        database = PETSc.Options(prefix)
        for key, value in options.items():
            database[key] = value
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc cannot set up its solver with {dict(options)}: {str(error).splitlines()[-1]}"
            ) from None
        finally:
            for key in options:
                del database[key]

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        sharing = self._sharing
        if loads.shape[1] == 0:
            return loads
        sides = np.array(sharing.collect(loads), order="F")
        sides[self._held[: sharing.owned]] = 0
        shape = ((sharing.owned, sharing.total), (PETSc.DECIDE, loads.shape[1]))
        solved = np.zeros_like(sides)
        given, found = (
            PETSc.Mat().createDense(shape, array=array.ravel("F"), comm=sharing.ranks.comm) for array in (sides, solved)
        )
        self._ksp.matSolve(given, found)
        given.destroy(), found.destroy()
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise ComputationError(
                f"PETSc's solver failed (reason {reason}). Check the mesh and the sizes of the properties, and that "
                "every separate part of a steady body has a `temperature` or an `htc`"
            )
        return np.ascontiguousarray(sharing.spread(solved))
