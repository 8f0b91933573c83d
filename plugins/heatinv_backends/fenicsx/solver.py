"""PETSc's solvers on matrices and loads that are given as each rank's unassembled share."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from heatinv.plugin import ComputationError, InputError
from heatinv_backends.conduction.space import Refactorise, Solve
from heatinv_backends.fenicsx.cholesky.subdomain import Subdomain
from heatinv_backends.fenicsx.merging import merged_sharing
from heatinv_backends.fenicsx.sharing import Sharing

# Beyond this many unknowns a 3D factorisation takes too much memory, though its many solves would still be faster.
_LARGEST_DIRECT_3D = 400_000
# Below this many unknowns in 2D, finding a better ordering than minimum degree takes longer than the factorisation.
_LARGEST_MINIMUM_DEGREE = 500_000
_SMALLEST_DISSECTED = 10_000  # unknowns in 3D on one rank; with fewer, any direct solver is quick
_MINIMUM_DEGREE = {"mat_mumps_icntl_7": 0}
_TOLERANCE = {"ksp_rtol": 1e-10}  # near a direct solver's error, so that the choice of solver does not show in a fit
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
_MULTIGRID = {
    "ksp_type": "cg",
    "pc_type": "gamg",
    **_TOLERANCE,
    "ksp_max_it": 500,  # multigrid needs tens of iterations where it works at all
    "pc_gamg_threshold": 0.02,  # drops weak links when coarsening: fewer iterations on thin cells, dearer coarse grids
}
# The counterpart of each method that needs a symmetric matrix.
_UNSYMMETRIC: dict[Any, str] = {"cholesky": "lu", "cg": "gmres", "icc": "ilu"}
_FACTORISATIONS = ("cholesky", "lu")
_BACKWARD_ERROR = 1e-10  # |A x − b| / (|A| |x|): far above a factorisation's rounding, far below an inexact method's
_prefixes = itertools.count()


class Distributed:
    """The NodeAlgebra of a distributed mesh. `petsc` holds the user's options.

    Given the nodes' `points`, it factorises symmetric matrices itself where that is quicker than PETSc: in 3D, on
    several ranks, or for a Jacobian of `many_adjoints`.
    """

    def __init__(
        self,
        sharing: Sharing,
        dimension: int,
        petsc: Mapping[str, Any],
        points: np.ndarray | None = None,
        many_adjoints: bool = False,
    ) -> None:
        self.sharing = sharing
        self._dimension = dimension
        self._petsc = petsc
        self.solver_chosen = bool(petsc)
        # A user who names the preconditioner gets none of the defaults that belong to another one.
        defaults = _TOLERANCE if "pc_type" in petsc else self._defaults()
        self.options: dict[str, Any] = {**defaults, **petsc}
        self._points = points
        self._many_adjoints = many_adjoints
        self._subdomain: Subdomain | None = None
        self.has_dissected = False  # whether it has factorised any matrix itself

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return self.sharing.spread(self.sharing.collect(shares[:, None]))[:, 0]

    def factorise(self, matrix: sparse.csr_array, dirichlet: np.ndarray) -> Solve:
        if self._points is not None and self._suits_dissection():
            if self._subdomain is None:
                self._subdomain = Subdomain(self._points, self.numbers, self.assembled, self.sharing.ranks)
            cholesky = self._subdomain.factorise(matrix, dirichlet)
            if cholesky:
                self.has_dissected = True
                return cholesky
        uses_mumps = self.options.get("pc_factor_mat_solver_type") == "mumps"
        may_reorder = not uses_mumps and self.options.get("pc_type") != "gamg"
        if self.sharing.ranks.size == 1 and not may_reorder:
            operator = _serial_operator(matrix, dirichlet, self.sharing)
        else:
            entries = _with_symmetric_pattern(matrix) if may_reorder else matrix.tocoo()
            fill = _operator_filler(entries.row, entries.col, dirichlet, self.sharing)
            operator = fill(entries.data)
        operator.setOption(PETSc.Mat.Option.SPD, True)
        return Solver(operator, dirichlet, self.sharing, self.options)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray) -> Refactorise:
        options = {key: _UNSYMMETRIC.get(value, value) for key, value in self.options.items()}
        fill = _operator_filler(rows, columns, dirichlet, self.sharing)
        solver: Solver | None = None

        def refactorise(entries: np.ndarray) -> Solve:
            nonlocal solver
            operator = fill(entries)
            # One solver serves throughout, as it notices that its matrix has changed.
            if solver is None:
                solver = Solver(operator, dirichlet, self.sharing, options)
            return solver

        return refactorise

    @property
    def numbers(self) -> np.ndarray:
        return self.sharing.numbers

    def merged(self, masters: np.ndarray) -> tuple["Distributed", np.ndarray]:
        sharing, index = merged_sharing(self.sharing, masters)
        return Distributed(sharing, self._dimension, self._petsc), index

    def with_copies(self, extra: np.ndarray) -> "Distributed":
        points = None if self._points is None else np.vstack([self._points, self._points.repeat(extra, axis=0)])
        return Distributed(self.sharing.with_copies(extra), self._dimension, self._petsc, points, self._many_adjoints)

    def _suits_dissection(self) -> bool:
        total = self.sharing.total
        if self.solver_chosen or self._dimension == 1 or (self._dimension == 3 and total > _LARGEST_DIRECT_3D):
            return False
        is_large_solid = self._dimension == 3 and total >= _SMALLEST_DISSECTED
        return is_large_solid or self._many_adjoints or self.sharing.ranks.size > 1

    def _defaults(self) -> dict[str, Any]:
        """A direct solver wherever there is one that fits in memory, since it is used for many loads."""
        serial = self.sharing.ranks.size == 1
        if self._dimension == 3 and self.sharing.total > _LARGEST_DIRECT_3D:
            return _MULTIGRID
        if PETSc.Sys.hasExternalPackage("mumps") and (self._dimension > 1 or not serial):
            options: dict[str, Any] = _DIRECT | {"pc_factor_mat_solver_type": "mumps"}
            if self._dimension == 2 and self.sharing.total < _LARGEST_MINIMUM_DEGREE:
                options |= _MINIMUM_DEGREE
            return options
        if serial:
            return _DIRECT | {"pc_factor_mat_ordering_type": "nd"}
        return _MULTIGRID


def _with_symmetric_pattern(matrix: sparse.csr_array) -> sparse.coo_array:
    """The matrix with a zero opposite each entry.

    A sum of sparse matrices drops entries that cancel, perhaps on one side of the diagonal alone. On such a pattern
    PETSc's nested dissection can run for ever.
    """
    entries = matrix.tocoo()
    places = (np.append(entries.row, entries.col), np.append(entries.col, entries.row))
    return sparse.coo_array((np.append(entries.data, np.zeros(entries.nnz)), places), matrix.shape)


def _serial_operator(matrix: sparse.csr_array, dirichlet: np.ndarray, sharing: Sharing) -> Any:
    """One rank's matrix, in which a Dirichlet node's row and column are the identity's."""
    if dirichlet.any():
        free = sparse.diags_array(~dirichlet, dtype=float)
        matrix = sparse.csr_array(free @ matrix @ free + sparse.diags_array(dirichlet, dtype=float))
    matrix.sum_duplicates()
    starts = matrix.indptr.astype(PETSc.IntType, copy=False)
    columns = matrix.indices.astype(PETSc.IntType, copy=False)
    return PETSc.Mat().createAIJ(matrix.shape, csr=(starts, columns, matrix.data), comm=sharing.ranks.comm)


def _operator_filler(
    rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray, sharing: Sharing
) -> Callable[[np.ndarray], Any]:
    """The same for the sum of the ranks' shares: a function that fills it with entries at these places."""
    free = ~(dirichlet[rows] | dirichlet[columns])

    def global_numbers(nodes: np.ndarray) -> np.ndarray:
        # The diagonal is appended, so that all its entries are present, even if zero.
        return sharing.numbers[np.append(nodes[free], sharing.mine)].astype(PETSc.IntType)

    operator = PETSc.Mat().create(sharing.ranks.comm)
    sizes = (sharing.owned, sharing.total)
    operator.setSizes((sizes, sizes))
    operator.setType("aij")
    operator.setPreallocationCOO(global_numbers(rows), global_numbers(columns))
    diagonal = dirichlet[sharing.mine].astype(float)

    def fill(entries: np.ndarray) -> Any:
        operator.setValuesCOO(np.append(entries[free], diagonal))
        return operator

    return fill


class Solver:
    """Calling it solves A x = b for columns of loads b, with x = 0 at the Dirichlet nodes."""

    def __init__(self, operator: Any, dirichlet: np.ndarray, sharing: Sharing, options: Mapping[str, Any]) -> None:
        self._operator = operator
        self._owned_dirichlet = dirichlet[sharing.mine]
        self._sharing = sharing
        self._options = options
        self._ksp = self._set_up()
        self._field, self._load = operator.createVecs()

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        if loads.shape[1] == 0:
            return loads
        sides = np.array(self._sharing.collect(loads), order="F")
        sides[self._owned_dirichlet] = 0
        solved = np.zeros_like(sides)
        is_direct = self._ksp.getType() == "preonly"
        if is_direct and sides.shape[1] > 1:
            self._solve_block(sides, solved)
        else:
            # For a block of loads an iterative solver reports the convergence of the last column alone.
            for column in range(sides.shape[1]):
                solved[:, column] = self._solve_one(sides[:, column])
        if is_direct and self._ksp.getPC().getType() not in _FACTORISATIONS:
            self._check_residuals(sides, solved)
        return np.ascontiguousarray(self._sharing.spread(solved))

    def _solve_one(self, side: np.ndarray) -> np.ndarray:
        self._load.array[:] = side
        self._ksp.solve(self._load, self._field)
        self._check_convergence()
        return self._field.array_r.copy()

    def _solve_block(self, sides: np.ndarray, solved: np.ndarray) -> None:
        given = self._dense_view(sides)
        found = self._dense_view(solved)
        self._ksp.matSolve(given, found)
        given.destroy()
        found.destroy()
        self._check_convergence()

    def _check_convergence(self) -> None:
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise ComputationError(
                f"PETSc's solver failed (reason {reason}). Check the mesh and the sizes of the properties, and that "
                "every separate part of a steady body has a `temperature` or an `htc`"
            )

    def _check_residuals(self, sides: np.ndarray, solved: np.ndarray) -> None:
        """`preonly` applies the preconditioner once and reports success, whether or not that solves A x = b."""
        field = self._field
        residual = self._load
        size = self._operator.norm(PETSc.NormType.INFINITY)
        for side, solution in zip(sides.T, solved.T, strict=True):
            field.array[:] = solution
            self._operator.mult(field, residual)
            residual.array[:] -= side
            if residual.norm() > _BACKWARD_ERROR * size * field.norm():
                raise InputError(
                    f"PETSc does not solve the equations with {dict(self._options)}: `preonly` needs an exact "
                    'preconditioner. Set `pc_type = "lu"`, or an iterative `ksp_type`'
                )

    def _dense_view(self, owned: np.ndarray) -> Any:
        """A PETSc matrix on the memory of an array in Fortran's order."""
        sharing = self._sharing
        shape = ((sharing.owned, sharing.total), (PETSc.DECIDE, owned.shape[1]))
        return PETSc.Mat().createDense(shape, array=owned.ravel("F"), comm=sharing.ranks.comm)

    def _set_up(self) -> Any:
        # In parallel PETSc frees dropped solvers, and their communicators, only when all ranks ask together.
        PETSc.garbage_cleanup(self._operator.comm)
        ksp = PETSc.KSP().create(self._sharing.ranks.comm)
        ksp.setOperators(self._operator)
        prefix = f"heatinv{next(_prefixes)}_"
        ksp.setOptionsPrefix(prefix)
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
