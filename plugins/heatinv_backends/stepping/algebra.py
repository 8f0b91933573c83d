"""The linear algebra of a run of steps: dense for a small body, banded for a narrow one, compiled for a long record
on a modest mesh, or the Space's own solver.

Matrices come as `entries`: instants by the places of `Equations.pattern`.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from heatinv.plugin import Problem
from heatinv_backends.conduction.space import NodeAlgebra, Solve, Space
from heatinv_backends.conduction.ties import Ties
from heatinv_backends.stepping.band import Band
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import SINGULAR, Unphysical
from heatinv_backends.stepping.inverses import inverses
from heatinv_backends.stepping.scheme import KAPPA, sweep
from heatinv_jit import is_worth_compiling

if TYPE_CHECKING:
    from heatinv_backends.stepping.fill import Fill

# Up to these sizes, products with whole inverses beat banded solves.
_LARGEST_DENSE = 130  # nodes
_MOST_DENSE_ROWS = 4 * _LARGEST_DENSE  # nodes and sensors
_LARGEST_BAND = 300_000  # nodes times the band's width; beyond it a sparse factorisation does less work
_MOST_BANDED_NODES = 30_000  # a larger mesh is seldom narrow enough to be worth renumbering
# Numbers held at once; more would leave the cache.
_DENSE_MEMORY = 400_000  # in a batch of matrices
_RUN_MEMORY = 40_000  # the nodes times the band's width, over a run of steps
_BAND_MEMORY = 600_000  # the same, over a batch
_LEAST_WIDTH = 8  # a narrower band still needs about this many numbers for each node, in its other arrays
_MOST_BANDED_STEPS = 256  # in a run; a longer one saves no calls to speak of, and wastes more when it fails
_BLOCKS_PAY = 1000  # columns of loads times the band's width
_NARROW = 12  # a band whose factorisation costs less than deciding whether to keep it
_ALIKE = 0.02  # a change in the diffusivity or the step's length that a factorisation outlasts
_WORTH_COMPILING = 15_000  # nodes times steps; a shorter march takes less time than loading the compiled loops
# Compiled factors are made for every stage. Beyond these sizes, one factorisation that is kept for long does less work.
_MOST_COMPILED_NODES = {2: 6000, 3: 2000}  # by dimension
_MOST_FILL = 700_000  # entries in one stage's factors
_FILL_MEMORY = 400_000  # the same, over a run of steps; more would leave the cache
_FEWEST_COMPILED_STEPS = 4  # whose stages fill the lanes

# From the stages' residuals to the changes in their temperatures, and that in the last one's heat content.
type Corrector = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Algebra(Protocol):
    @property
    def batch(self) -> int:
        """How many steps to take the `matrices` and `solvers` of together."""

    @property
    def run(self) -> int:
        """The same for a `corrector`."""

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        """One for each instant."""

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        """For each instant, from columns of loads on all rows to temperatures that are zero at the Dirichlet nodes."""

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """For Newton's method, which can do with nearby matrices; if `rough`, even with those of earlier steps."""


class Shape(NamedTuple):
    """What an Algebra needs to know of the equations."""

    nodes: int
    rows: int  # the nodes and then the sensors
    pattern: tuple[np.ndarray, np.ndarray]
    dirichlet: np.ndarray
    solver: NodeAlgebra


def suits_compiling(problem: Problem, space: Space, steps: int = 0) -> bool:
    """Whether a march on this Space, of so many steps or of one for each reading, should get the `Compiled` algebra."""
    nodes, dimension = space.points.shape
    if not problem.transient or space.ranks.size > 1 or space.solver_chosen:
        return False
    is_modest = _LARGEST_DENSE < nodes <= _MOST_COMPILED_NODES.get(dimension, 0)
    return is_modest and is_worth_compiling(nodes * max(steps, len(problem.readings.times)), _WORTH_COMPILING)


def algebra_for(equations: Equations, compiled: bool = False) -> Algebra:
    shape = Shape(equations.nodes, equations.rows, equations.pattern, equations.dirichlet, equations.space)
    if equations.ties:
        return Tied(shape, equations.ties, equations.space)
    if compiled and not shape.dirichlet.all():
        from heatinv_backends.stepping.fill import fill_of

        fill = fill_of(*shape.pattern, shape.dirichlet, _MOST_FILL)
        if fill:
            return Compiled(shape, fill)
    return _quickest(shape, equations.space)


def _quickest(equations: Shape, space: Space) -> Algebra:
    nodes = equations.nodes
    rows, columns = equations.pattern
    small = nodes <= _LARGEST_DENSE and equations.rows <= _MOST_DENSE_ROWS
    may_be_narrow = nodes < _MOST_BANDED_NODES and not space.solver_chosen
    can_solve_here = space.ranks.size == 1 and not equations.dirichlet.all()
    if can_solve_here and (small or may_be_narrow):
        of_nodes = rows < nodes
        band = Band(rows[of_nodes], columns[of_nodes], equations.dirichlet)
        if nodes * band.width <= _LARGEST_BAND:
            return Dense(equations, band) if small else Banded(equations, band)
    return Sparse(equations)


class Dense:
    """Whole inverses for many columns, and the band for Newton's single one."""

    def __init__(self, equations: Shape, band: Band) -> None:
        self._band = band
        self._rows = equations.rows
        self._nodes = equations.nodes
        self._dirichlet = np.flatnonzero(equations.dirichlet)
        rows, columns = equations.pattern
        self._places = rows * self._nodes + columns
        is_solved_for = np.append(~equations.dirichlet, np.zeros(self._rows - self._nodes, bool))
        self._free_entries = np.flatnonzero(is_solved_for[rows] & is_solved_for[columns])
        self._width = int(np.abs(rows - columns)[self._free_entries].max(initial=0))
        self.batch = max(1, _DENSE_MEMORY // (2 * self._rows * self._nodes))
        self.run = max(1, _RUN_MEMORY // (self._nodes * (band.width + 1)))

    def matrices(self, entries: np.ndarray) -> Any:
        matrices = np.zeros((len(entries), self._rows * self._nodes))
        matrices[:, self._places] = entries
        return matrices.reshape(len(entries), self._rows, self._nodes)

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        nodes = self._nodes
        return [lambda loads, inverse=inverse: inverse.dot(loads[:nodes]) for inverse in self._inverses(entries)]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        if len(entries) > 1:
            return self._band.for_steps(stores, entries)
        # A steady problem, which has no heat content.
        solve = self._band.for_vectors(entries[0])
        return lambda residual: (-solve(residual[0])[None], np.zeros_like(residual[0]))

    def _inverses(self, entries: np.ndarray) -> np.ndarray:
        nodes = self._nodes
        dirichlet = self._dirichlet
        matrices = np.zeros((nodes, nodes, len(entries)))
        matrices.reshape(nodes * nodes, -1)[self._places[self._free_entries]] = entries.T[self._free_entries]
        matrices[dirichlet, dirichlet] = 1
        found = inverses(matrices, self._width)
        found[:, dirichlet, dirichlet] = 0
        return found


class _Compressed:
    """What the algebras with CSR matrices share."""

    def __init__(self, equations: Shape) -> None:
        rows, columns = equations.pattern
        starts = np.searchsorted(rows, np.arange(equations.rows + 1))
        self._blank = sparse.csr_array((np.zeros(len(rows)), columns, starts), (equations.rows, equations.nodes))

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        # Copies share the pattern, and skip the constructor's checks.
        matrices = [copy(self._blank) for _ in entries]
        for matrix, own in zip(matrices, np.ascontiguousarray(entries), strict=True):
            matrix.data = own
        return matrices

    def _swept(self, stores: np.ndarray, solvers: Sequence[Solve]) -> Corrector:
        capacities = self.matrices(stores)

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, changes, heats = zip(*sweep(np.zeros(residual.shape[1]), solvers, capacities, residual), strict=True)
            return np.array(changes), heats[-1]

        return correct


class _Factorised(NamedTuple):
    solve: Solve
    diagonal: np.ndarray  # of its matrix
    stored_share: np.ndarray  # the heat capacity's share in that, which stands for the diffusivity and the step


class Banded(_Compressed):
    def __init__(self, equations: Shape, band: Band) -> None:
        super().__init__(equations)
        rows, columns = equations.pattern
        self._band = band
        self._diagonal = np.flatnonzero(rows == columns)
        self._has_full_diagonal = len(self._diagonal) == equations.nodes
        fitting = _BAND_MEMORY // (equations.nodes * max(band.width, _LEAST_WIDTH))
        self.batch = self.run = max(1, min(fitting, _MOST_BANDED_STEPS))
        self._kept: _Factorised | None = None

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        def solve(own: np.ndarray, loads: np.ndarray) -> np.ndarray:
            many = loads.shape[1] * self._band.width >= _BLOCKS_PAY
            factorise = self._band.for_columns if many else self._band.for_vectors
            return factorise(own)(loads)

        return [partial(solve, own) for own in entries]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """Properties multiply the matrix's columns, so a factorisation with rescaled columns serves nearby stages."""
        if len(entries) > 1 and self._band.width <= _NARROW:
            return self._band.for_steps(stores, entries)
        if len(entries) == 1 or not self._has_full_diagonal:
            return self._swept(stores, [self._band.for_vectors(own) for own in entries])
        diagonals = np.ascontiguousarray(entries[:, self._diagonal])
        stored_shares = stores[:, self._diagonal] / diagonals
        solvers = []
        for index, (diagonal, share) in enumerate(zip(diagonals, stored_shares, strict=True)):
            is_second_stage = index % 2
            kept = self._kept if rough or is_second_stage else None
            if not (kept and (np.abs(share - kept.stored_share) <= _ALIKE * np.abs(share)).all()):
                kept = self._kept = _Factorised(self._band.for_vectors(entries[index]), diagonal, share)
            solvers.append(_rescaled(kept.solve, kept.diagonal / diagonal))
        return self._swept(stores, solvers)


def _rescaled(solve: Solve, factors: np.ndarray) -> Solve:
    return lambda loads: factors * solve(loads)


class Compiled(_Compressed):
    """Every stage has its own sparse factors."""

    def __init__(self, equations: Shape, fill: "Fill") -> None:
        from heatinv_backends.stepping import stage_lu

        super().__init__(equations)
        self._kernels = stage_lu
        self._pattern, self._sources = fill
        self._nodes = equations.nodes
        self._rows = (self._blank.indptr.astype(np.int64), self._blank.indices.astype(np.uint32))
        fitting = _FILL_MEMORY // (2 * len(fill.sources))
        self.batch = self.run = max(fitting // _FEWEST_COMPILED_STEPS, 1) * _FEWEST_COMPILED_STEPS

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        def solve(factors: np.ndarray, loads: np.ndarray) -> np.ndarray:
            found = np.zeros((self._nodes, loads.shape[1]))
            self._kernels.solve_columns(self._pattern, factors, np.ascontiguousarray(loads), found)
            return found

        return [partial(solve, factors) for factors in self._factors(entries)]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        matrices = (self._pattern, self._factors(entries), *self._rows, np.ascontiguousarray(stores))

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            changes = np.zeros((len(residual), self._nodes))
            return changes, self._kernels.sweep(*matrices, KAPPA, np.ascontiguousarray(residual), changes)

        return correct

    def _factors(self, entries: np.ndarray) -> np.ndarray:
        factors = np.empty((len(entries), len(self._sources)))
        self._kernels.factorise(self._pattern, self._sources, np.ascontiguousarray(entries.T), factors)
        if not np.isfinite(factors[:, self._pattern.diagonal]).all():
            raise Unphysical(SINGULAR)
        return factors


class Sparse(_Compressed):
    """Holds one factorisation, so its solvers are best used one after the other."""

    batch = run = 1

    def __init__(self, equations: Shape) -> None:
        super().__init__(equations)
        rows, columns = equations.pattern
        self._nodes = equations.nodes
        self._of_nodes = slice(np.searchsorted(rows, equations.nodes))  # the entries before the sensors' rows
        self._factorise = equations.solver.refactoriser(
            rows[self._of_nodes], columns[self._of_nodes], equations.dirichlet
        )
        self._factorised: np.ndarray | None = None  # the entries that `_solve` is for
        self._solve: Solve

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        return [self._solver(own) for own in entries]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """A step's two stages share the derivatives at its end."""
        count = len(stores)
        return self._swept(stores[[-1] * count], [self._solver(entries[-1])] * count)

    def _solver(self, entries: np.ndarray) -> Solve:
        def solve(loads: np.ndarray) -> np.ndarray:
            if self._factorised is not entries:
                self._solve = self._factorise(entries[self._of_nodes])
                self._factorised = entries
            nodal = loads[: self._nodes]
            columns = nodal if nodal.ndim == 2 else nodal[:, None]
            return self._solve(columns).reshape(nodal.shape)

        return solve


class Tied(_Compressed):
    """Adds up the rows and the columns of nodes that are tied together, and hands them to another Algebra."""

    def __init__(self, equations: Shape, ties: Ties, space: Space) -> None:
        super().__init__(equations)
        self._index = ties.index
        nodes = len(ties.dirichlet)
        sensors = equations.rows - equations.nodes
        merged_rows = np.append(ties.index, nodes + np.arange(sensors))
        rows, columns = equations.pattern
        places, entry_of = np.unique(
            merged_rows[rows].astype(np.int64) * nodes + ties.index[columns], return_inverse=True
        )
        self._add_entries = _adding(entry_of, len(places))
        self._add_rows = _adding(merged_rows, nodes + sensors)
        self._inner = _quickest(
            Shape(nodes, nodes + sensors, np.divmod(places, nodes), ties.dirichlet, ties.algebra), space
        )
        self.batch = self._inner.batch
        self.run = self._inner.run

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        def solve(inner: Solve, loads: np.ndarray) -> np.ndarray:
            return inner(self._add_rows @ loads)[self._index]

        return [partial(solve, inner) for inner in self._inner.solvers(self._merged(entries))]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        inner = self._inner.corrector(self._merged(stores), self._merged(entries), rough)
        (last_capacity,) = self.matrices(stores[-1:])

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            changes, _ = inner((self._add_rows @ residual.T).T)
            changes = changes[:, self._index]
            return changes, last_capacity @ changes[-1]

        return correct

    def _merged(self, entries: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self._add_entries @ entries.T).T)


def _adding(targets: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds each row of another to its target, among `count`."""
    return sparse.csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))), (count, len(targets)))
