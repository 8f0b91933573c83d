"""The true temperatures and fluxes at the sensors of a linear problem, and their derivatives."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.plugin import Context, FactoredJacobian, InputError, Jacobian, Parameters, StateSpace
from heatinv_backends.conduction.space import Solve
from heatinv_backends.conduction.terms import FLOATING, Balance
from heatinv_backends.linear.krylov import added
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.reduction import KrylovReduction, Reduction
from heatinv_backends.linear.sensitivity import modal_sensitivities, steady_sensitivities
from heatinv_backends.linear.system import System
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.factors import load_factors, worth_factoring
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import magnitudes, values_at
from heatinv_backends.modal.stages import staged_jacobian
from heatinv_backends.timescales import shift_for

# Makes a System's modes; given a mix of its loads, ones that also hold those loads' fields.
type Reduce = Callable[[System, np.ndarray | None], Reduction]

_SENSORS_AT_ONCE = 64
_LARGEST_STAGES = 12e9  # bytes, on each rank


class Linear:
    """What steady and transient problems share: the loads, and the System at the last coefficients asked for."""

    def __init__(self, balance: Balance, parameters: Parameters, context: Context) -> None:
        problem, space = balance.problem, balance.space
        self._balance, self._problem, self._parameters, self._context = balance, problem, parameters, context
        with context.progress("Assembling"):
            self._loads = Loads(problem, parameters, space.points, balance.load_nodes, space.ranks)
        self._properties = {factor.unknown for term in balance.terms for factor in term.factors if factor.unknown}
        self._built_at: np.ndarray | None = None

    def system(self, coefficients: np.ndarray) -> System:
        self._update(coefficients)
        return self._system

    def _update(self, coefficients: np.ndarray) -> None:
        """Assemble again if the properties may have changed."""
        if self._built_at is not None and (not self._properties or np.array_equal(self._built_at, coefficients)):
            return
        self._built_at = None
        self._values = Values(self._parameters, coefficients, self._balance.space.points)
        with self._context.progress("Assembling"):
            self._system = System(self._balance, self._loads, self._values)
        self._prepare(coefficients)
        self._built_at = coefficients.copy()

    def _prepare(self, coefficients: np.ndarray) -> None:
        raise NotImplementedError

    def _state_space(self, modes: Modes) -> StateSpace:
        loads = self._loads
        level = np.outer(loads.level, np.arange(loads.width) == 0)
        arrays = vars(modes) | {"direct": modes.direct + level, "at_start": modes.at_start + level}
        return StateSpace(
            **arrays, known=[signal.source for signal in loads.signals if signal.source], unknown=loads.unknown
        )

    def _jacobian(self, modes: Modes, properties: dict[str, np.ndarray]) -> Jacobian:
        times = self._problem.readings.times
        # A stage holds about twelve numbers for each reading and each shape that varies in time.
        shapes = sum(basis.space.size for basis in self._parameters.bases.values() if basis.time)
        if (size := 12 * 8 * shapes * self._problem.readings.values.size) > _LARGEST_STAGES:
            raise InputError(
                f"the sensitivities would take about {size / 1e9:,.0f} GB. Use a smaller `size` in space, fewer "
                "sensors or fewer rows; up to about 1,000 rows, the default weight and no `bounds` need far less"
            )
        return staged_jacobian(modes, self._loads.unknown, properties, self._parameters, self._problem.start, times)


class Steady(Linear):
    def _prepare(self, coefficients: np.ndarray) -> None:
        system = self._system
        with self._context.progress("Factorising"):
            self._solve = anchored_solver(system)

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column."""
        field = self._rise(coefficients)[0] + self._loads.reference
        return field if rows is None else self._system.space.ranks.sum(rows @ field)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        rise, mix = self._rise(coefficients)
        return self._system.space.ranks.sum(self._system.reads @ rise + self._system.direct @ mix).T + self._loads.level

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._jacobian(*self._responses(coefficients))

    def state_space(self) -> StateSpace:
        return self._state_space(self._responses(self._parameters.guess)[0])

    def _responses(self, coefficients: np.ndarray) -> tuple[Modes, dict[str, np.ndarray]]:
        """To the loads, and to the unknown properties."""
        rise, mix = self._rise(coefficients)
        system, response = self._system, self._system.bypass[0].copy()
        slopes: list[dict[str, np.ndarray]] = []
        with self._context.progress("Computing the sensors' responses") as tick:
            for first in range(0, len(response), _SENSORS_AT_ONCE):
                sensors = slice(first, first + _SENSORS_AT_ONCE)
                adjoints, served = system.reads[sensors].T.toarray(), self._balance.served[sensors]
                adjoints[:, served] = self._solve(adjoints[:, served])
                response[sensors] += system.space.ranks.sum(system.sources[0].T @ adjoints).T
                slopes.append(
                    steady_sensitivities(self._balance, self._loads, self._values, mix, rise, adjoints, sensors)
                )
                tick()
        properties = {name: np.vstack([part[name] for part in slopes])[None] for name in self._properties}
        return Modes.steady(response), properties

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        return False

    @property
    def choices(self) -> dict[str, int]:
        return {}

    def _rise(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._update(coefficients)
        mix = self._loads.at(coefficients)[0]
        return self._solve(self._system.sources[0] @ mix) + self._system.lift @ mix, mix


class Transient(Linear):
    def __init__(
        self, balance: Balance, parameters: Parameters, context: Context, reduce: Reduce, tolerance: np.ndarray
    ) -> None:
        """`tolerance` is the error that each sensor can bear, as far as is known before the fit."""
        super().__init__(balance, parameters, context)
        self._reduce, self._tolerance = reduce, tolerance

    def _prepare(self, coefficients: np.ndarray) -> None:
        mix = self._loads.at(coefficients, 1e-8)[0] if self._properties else None
        self.reduction = self._reduce(self._system, mix)
        tolerance = self._tolerance
        if self._properties:
            # Sensitivities converge only half as fast as the readings.
            readings = self._problem.readings
            tolerance = np.fmin(tolerance, 1e-9 * readings.span(readings.values))
        elif self._loads.unknown:
            # This is for all the loads at their worst. What the fitted ones need is seen to afterwards.
            tolerance = 20 * tolerance
        self.reduction.meet(self._sizes(coefficients), list(self._loads.unknown.values()), tolerance)

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column for each of `times`."""
        self._update(coefficients)
        system, (mix, signals) = self._system, self._loads.at(coefficients, 1e-3)
        blocks, amplitudes = self.reduction.history(mix, signals, times)
        loads, later = mix @ np.hstack([signal.function(times) for signal in signals]).T, times > self._problem.start
        level = np.full((len(system.held), 1), self._loads.reference)
        parts = [system.lift, system.start, level, *blocks]
        lift, start, level, *blocks = parts if rows is None else [system.space.ranks.sum(rows @ part) for part in parts]
        fields = added(lift @ loads, blocks, amplitudes.T)
        fields[:, ~later] = start @ loads[:, ~later]
        return fields + level

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        modes = self.reduction.modes.mixed(mix)
        return modes.respond(signals, self._problem.start, self._problem.readings.times) + self._loads.level

    def predict_once(self, coefficients: np.ndarray) -> np.ndarray:
        """The same to within the tolerance, without the responses to any other loads."""
        problem, (mix, signals) = self._problem, self._loads.at(coefficients, 1e-10)
        system = System(self._balance, self._loads, Values(self._parameters, coefficients, self._balance.space.points))
        reduction = KrylovReduction(system, problem, self._context, mix, only=True)
        reduction.settle(mix, signals, self._tolerance)
        return reduction.modes.mixed(mix).respond(signals, problem.start, problem.readings.times) + self._loads.level

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        self._update(coefficients)
        with self._context.progress("Computing the sensitivities"):
            properties, modes, problem = {}, self.reduction.modes, self._problem
            if "unknown properties" not in problem.features and worth_factoring(
                self._parameters, problem.readings.times
            ):
                factors = load_factors(
                    modes, self._loads.unknown, self._parameters, problem.start, problem.readings.times
                )
                return FactoredJacobian(factors, lambda: self._jacobian(modes, {}))
            if self._properties:
                mix, signals = self._loads.at(coefficients)
                properties = modal_sensitivities(
                    self._balance, self._loads, self._values, self._system, self.reduction, mix, signals
                )
            return self._jacobian(modes, properties)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Make the error that is not the grid's small beside `noise`, and say whether that changed anything."""
        self._update(coefficients)
        if self._loads.unknown and not self._properties:
            return self.reduction.settle(*self._loads.at(coefficients, 1e-8), noise / 5)
        # The estimate adds up all the loads' errors at their worst, so half the noise is a wide margin.
        tolerance = noise / 2
        self._tolerance = np.fmin(self._tolerance, tolerance)
        return self.reduction.meet(self._sizes(coefficients), [], tolerance)

    @property
    def choices(self) -> dict[str, int]:
        return {} if self._built_at is None else {"modes": len(self.reduction.modes.rates)}

    def state_space(self) -> StateSpace:
        """To at least a fixed share of every load's response, since the loads to come are not known."""
        guess, readings = self._parameters.guess, self._problem.readings
        reduction = self._reduce(self.system(guess), None)
        tolerance = np.fmin(5 * self._tolerance, 1e-4 * readings.span(readings.values))
        reduction.meet(self._sizes(guess), list(self._loads.unknown.values()), tolerance)
        return self._state_space(reduction.modes)

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the decay under loads that keep their first values, with the residues as poles by sensors."""
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        return self.reduction.modes.poles(
            mix @ values_at(signals, self._problem.start), 1e-9 * shift_for(self._problem)
        )

    @cached_property
    def _known_sizes(self) -> np.ndarray:
        start, end = self._problem.start, self._problem.readings.times[-1]
        return np.concatenate([magnitudes(signal, start, end) for signal in self._loads.signals])

    def _sizes(self, coefficients: np.ndarray) -> np.ndarray:
        """The greatest value that each load column takes."""
        unknown = [
            np.abs(coefficients[self._parameters.slices[name]]).reshape(-1, columns.stop - columns.start).max(axis=0)
            for name, columns in self._loads.unknown.items()
        ]
        return np.concatenate([self._known_sizes, *unknown])


def anchored_solver(system: System) -> Solve:
    """The steady solver, if every part of the body has something that sets its temperature level."""
    ranks, held = system.space.ranks, system.held.astype(float)
    floating = InputError(FLOATING, ("boundary",))
    if ranks.sum(held.sum() + system.exchange.sum()) == 0:
        raise floating
    solve = system.space.factorise(system.conductance, system.held)
    # With all its surroundings at one degree, an anchored body is at one degree.
    lift = system.space.lift(system.held, sparse.csr_array(held[:, None]), {}).toarray()
    uniform = solve(system.exchange[:, None] - system.conductance @ lift) + lift
    if ranks.sum(int(not np.allclose(uniform, 1, atol=0.1))):
        raise floating
    return solve
