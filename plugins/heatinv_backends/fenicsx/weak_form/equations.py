"""A user's weak form on one space: the residual F(T, Ṫ, a) of the nodal temperatures, their rates and the inputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from heatinv.plugin import ComputationError, Parameters, Problem, Quantity
from heatinv_backends.conduction.kelvin import absolute_zero
from heatinv_backends.conduction.space import Refactorise, Solve
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.fenicsx.options import ElementOptions
from heatinv_backends.fenicsx.space import Entities, MeshSpace
from heatinv_backends.fenicsx.weak_form.inputs import Input, Windows
from heatinv_backends.fenicsx.weak_form.place import Place
from heatinv_backends.fenicsx.weak_form.refusals import refuse_hidden_nonlinearity, refuse_unused
from heatinv_backends.fenicsx.weak_form.terms import Derivative, Term

_SAME_SHIFT = 1e-10  # relative: steps that differ by the rounding of their times share a factorisation


class Integrands(NamedTuple):
    """What the user wrote, and the options to show it."""

    in_region: Callable[[Place], Any]
    on_boundary: Callable[[Place], Any]
    options: ElementOptions


@dataclass(frozen=True, eq=False)
class State:
    """The temperature at one time, with its rate Ṫ = shift × (T − base). A steady state has a shift of zero."""

    time: float
    temperature: np.ndarray
    base: np.ndarray
    shift: float


class Equations:
    """Call `use` with the unknowns' coefficients and `move_to` with a state; the rest is evaluated there.

    All methods are collective. Residuals and matrices are this rank's unassembled share.
    """

    def __init__(self, problem: Problem, parameters: Parameters, space: MeshSpace, integrands: Integrands) -> None:
        self.problem = problem
        self.parameters = parameters
        self.space = space
        # The sensors and the Dirichlet nodes are those of the built-in physics, whose terms are left unused.
        self.balance = Balance(problem, space)
        self._dirichlet = [self._input(quantity, nodes) for quantity, nodes in self.balance.dirichlet_nodes.items()]
        self._temperature = dolfinx.fem.Function(space.functions)
        self._rate = dolfinx.fem.Function(space.functions)
        self._symbols: dict[Quantity, Any] = {}
        self._inputs: dict[Input, Any] = {}  # those that are no plain number, each with its Function
        self._terms = [term for term in self._make_terms(integrands) if not term.empty]

        used = set().union(*(term.symbols for term in self._terms))
        refuse_unused(problem, {quantity for quantity, symbol in self._symbols.items() if symbol in used})
        unknown_loads = [
            symbol for own, symbol in self._inputs.items() if own.quantity.unknown and own.quantity.is_load
        ]
        refuse_hidden_nonlinearity(problem, self._is_affine(*unknown_loads))
        self.linear = self._is_affine() and not any(own.depends_on_temperature for own in self._inputs)

        self._by_temperature = self._derivatives(self._temperature)
        self._by_rate = self._derivatives(self._rate)
        self._by_input = [
            (own, derivative)
            for own, symbol in self._inputs.items()
            if own.quantity.unknown or own.depends_on_temperature
            for derivative in self._derivatives(symbol)
        ]
        self._every_derivative = [*self._by_temperature, *self._by_rate, *(found for _, found in self._by_input)]
        varying = {self._temperature, self._rate, *(symbol for own, symbol in self._inputs.items() if own.varies)}
        self._varying_derivatives = [found for found in self._every_derivative if found.symbols & varying]
        self._matrix_is_constant = self.linear and not any(
            found.symbols & varying for found in [*self._by_temperature, *self._by_rate]
        )
        self._refactorise: Refactorise | None = None
        self._factorised: tuple[float, Solve] | None = None  # with its shift

    def use(self, coefficients: np.ndarray) -> None:
        """Set the unknowns."""
        self._coefficients = coefficients
        steady_inputs = [own for own in self._inputs if not own.varies]
        self._update(steady_inputs, self.problem.start, np.zeros(len(self.space.points)))
        for derivative in self._every_derivative:
            derivative.forget()
        self._factorised = None

    def move_to(self, state: State) -> None:
        self._state = state
        self._temperature.x.array[:] = state.temperature
        self._rate.x.array[:] = state.shift * (state.temperature - state.base)
        self._update([own for own in self._inputs if own.varies], state.time, state.temperature)
        for derivative in self._varying_derivatives:
            derivative.forget()
        if not self._matrix_is_constant:
            self._factorised = None

    def initial(self) -> Input:
        """The initial temperature of a transient problem."""
        return self._input(self.problem.quantities["initial", "temperature"], np.arange(len(self.space.points)))

    def first_temperature(self) -> np.ndarray:
        """Its values at the nodes, before any boundary's temperature is imposed."""
        with self.space.ranks.together():
            values = self.initial().values(self._coefficients, self.problem.start, np.zeros(len(self.space.points)))
        return np.array(values, dtype=float)

    def with_dirichlet(self, temperature: np.ndarray, time: float) -> np.ndarray:
        """A copy that has the boundaries' temperatures at the Dirichlet nodes."""
        imposed = temperature.copy()
        with self.space.ranks.together():
            for own in self._dirichlet:
                imposed[own.nodes] = own.values(self._coefficients, time, temperature)
        return imposed

    def dirichlet_changes(self, time: float, windows: Windows) -> Iterator[tuple[slice, np.ndarray]]:
        """For each unknown boundary temperature, its columns and its derivatives by them."""
        for own in self._dirichlet:
            if own.quantity.unknown:
                yield own.by_coefficients(self._coefficients, time, np.zeros(len(self.space.points)), windows)

    def residual(self) -> np.ndarray:
        residual = np.zeros(len(self.space.points))
        for term in self._terms:
            term.add_to(residual)
        with self.space.ranks.together():
            if not np.isfinite(residual).all():
                raise ComputationError("the weak form gives a value that is not finite")
        _, factor = self.space.weight
        return factor * residual

    def factorise(self) -> Solve:
        """A solver for Newton's matrix A = ∂F/∂T + shift ∂F/∂Ṫ + Σ ∂F/∂a ∂a/∂T. It ends any earlier one."""
        shift = self._state.shift
        if self._factorised and abs(self._factorised[0] - shift) <= _SAME_SHIFT * shift:
            return self._factorised[1]
        parts = list(self._newton_parts())
        if self._refactorise is None:
            rows = [np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) for matrix, _ in parts]
            columns = [matrix.indices for matrix, _ in parts]
            self._refactorise = self.space.refactoriser(
                np.concatenate(rows), np.concatenate(columns), self.balance.dirichlet
            )
        solve = self._refactorise(np.concatenate([matrix.data * factors[matrix.indices] for matrix, factors in parts]))
        self._factorised = (shift, solve)
        return solve

    def diagonal(self) -> np.ndarray:
        """Of Newton's matrix."""
        return np.sum([matrix.diagonal() * factors for matrix, factors in self._newton_parts()], axis=0)

    def linearised(self, base_change: np.ndarray, windows: Windows) -> np.ndarray:
        """The changes δT that keep F = 0, as nodes by columns, where `windows` gives each unknown's columns:

        A δT = shift ∂F/∂Ṫ δbase − Σ ∂F/∂a δa,   with δT given at the Dirichlet nodes.
        """
        state = self._state
        loads = np.zeros_like(base_change)
        for derivative in self._by_rate:
            loads += derivative.matrix() @ base_change
        loads *= state.shift
        for own, derivative in self._by_input:
            if own.quantity.unknown:
                columns, slopes = own.by_coefficients(self._coefficients, state.time, state.temperature, windows)
                loads[:, columns] -= derivative.matrix() @ slopes
        imposed = list(self.dirichlet_changes(state.time, windows))
        for columns, slopes in imposed:
            for matrix, factors in self._newton_parts():
                loads[:, columns] -= matrix @ (factors[:, None] * slopes)
        change = self.factorise()(loads)
        for columns, slopes in imposed:
            change[:, columns] += slopes
        return change

    def _newton_parts(self) -> Iterator[tuple[sparse.csr_array, np.ndarray]]:
        """Newton's matrix is the sum of these matrices, each with its columns scaled by its factors."""
        state = self._state
        ones = np.ones(len(self.space.points))
        for derivative in self._by_temperature:
            yield derivative.matrix(), ones
        for derivative in self._by_rate:
            yield derivative.matrix(), state.shift * ones
        for own, derivative in self._by_input:
            if own.depends_on_temperature:
                yield derivative.matrix(), own.by_temperature(self._coefficients, state.time, state.temperature)

    def _update(self, inputs: list[Input], time: float, temperature: np.ndarray) -> None:
        if not inputs:
            return
        with self.space.ranks.together():
            for own in inputs:
                self._inputs[own].x.array[own.nodes] = own.values(self._coefficients, time, temperature)

    def _make_terms(self, integrands: Integrands) -> Iterator[Term]:
        space = self.space
        for name in self.problem.region:
            site = space.region(name)
            place = self._place("region", name, site, integrands.options)
            yield Term(integrands.in_region(place), site, space, ("region", name))
        for name, boundary in self.problem.boundary.items():
            if boundary.temperature is None:
                site = space.face(name)
                place = self._place("boundary", name, site, integrands.options)
                yield Term(integrands.on_boundary(place), site, space, ("boundary", name))

    def _place(self, table: str, name: str, site: Entities, options: ElementOptions) -> Place:
        problem = self.problem
        values = {
            str(quantity.kind): self._symbol(quantity, site)
            for key, quantity in problem.quantities.items()
            if key[:2] == (table, name)
        }
        if "density" in values:
            values["heat_capacity"] = values["density"] * values["specific_heat"]
        if table == "region":
            values.setdefault("heat_capacity", ufl.zero())  # only a steady case can lack it
        return Place(
            name=name,
            T=self._temperature,
            rate=self._rate if problem.transient else ufl.zero(),
            v=ufl.TestFunction(self.space.functions),
            mesh=self.space.domain.mesh,
            absolute_zero=absolute_zero(problem),
            options=options,
            _table=table,
            _values=values,
        )

    def _symbol(self, quantity: Quantity, site: Entities) -> Any:
        """What stands for a quantity in UFL. Its value is never part of the form, so a new value needs no compiling."""
        if isinstance(quantity.value, float):
            symbol = dolfinx.fem.Constant(self.space.domain.mesh, quantity.value)
        else:
            symbol = dolfinx.fem.Function(self.space.functions)
            self._inputs[self._input(quantity, site.nodes)] = symbol
        self._symbols[quantity] = symbol
        return symbol

    def _input(self, quantity: Quantity, nodes: np.ndarray) -> Input:
        return Input(quantity, nodes, self.space.points, self.parameters)

    def _is_affine(self, *symbols: Any) -> bool:
        """In the temperature, its rate and these symbols together."""
        return all(term.is_affine([self._temperature, self._rate, *symbols]) for term in self._terms)

    def _derivatives(self, symbol: Any) -> list[Derivative]:
        derivatives = (term.derivative(symbol) for term in self._terms if symbol in term.symbols)
        return [derivative for derivative in derivatives if derivative]
