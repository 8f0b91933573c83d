"""The true temperatures and fluxes at the sensors of a linear problem, and their derivatives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from heatinv.plugin import Context, FactoredJacobian, InputError, Jacobian, Parameters, StateSpace
from heatinv_backends.conduction.formulas import constants_at, shaping_unknowns
from heatinv_backends.conduction.space import MANY_LOADS, Solve, SolvesBetween
from heatinv_backends.conduction.terms import FLOATING, FLOATING_START, Balance
from heatinv_backends.linear.krylov import added
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.reduction import KrylovReduction, Reduction
from heatinv_backends.linear.sensitivity import modal_sensitivities, steady_changes
from heatinv_backends.linear.system import System
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.factors import load_factors, worth_factoring
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal, magnitudes, values_at
from heatinv_backends.modal.stages import staged_jacobian
from heatinv_backends.timescales import shift_for

# Makes a System's modes; given a mix of its loads, ones that also hold those loads' fields.
type Reduce = Callable[[System, np.ndarray | None], Reduction]

_SENSORS_AT_ONCE = 64  # each has an adjoint field, so this bounds the memory
_LARGEST_STAGES = 12e9  # bytes on each rank; beyond this a message serves better than running out of memory
_STAGE_BYTES = 12 * 8  # about twelve numbers for each reading and each spatial basis function that varies in time
_UNIFORM = 0.1  # K; how far from one degree an iterative solver may leave an anchored body

# The share of an unknown load's largest singular value below which the others are dropped. Each costs a Krylov start.
_RANK_FOR_PICTURES = 1e-3
_RANK_FOR_CONVERGENCE = 1e-8
_RANK_FOR_READINGS = 1e-10

# Tolerances of the reduced model. Sensitivities to properties converge only half as fast as the readings, so then
# the readings must be this share of the signal from exact.
_FOR_PROPERTIES = 1e-9
# Before a fit, all unknown loads count at their worst, so the tolerance may be this much wider. `sharpen` follows.
_BEFORE_THE_FIT = 20
# Shares of the noise: under the fitted loads themselves, and under an estimate that adds up all errors at their worst.
_UNDER_FITTED_LOADS = 0.2
_UNDER_WORST_LOADS = 0.5
# A state space is never sharpened, so it has this factor on the tolerance, and at most this share of the signal.
_STATE_SPACE_FACTOR = 5
_STATE_SPACE_SHARE = 1e-4
# A rate below this share of the record's own is the rounding of zero.
_ZERO_RATE = 1e-9


class Linear:
    """What steady and transient problems share: the loads, and the System at the last coefficients asked for."""

    def __init__(self, balance: Balance, parameters: Parameters, context: Context) -> None:
        self._balance = balance
        self._problem = balance.problem
        self._ranks = balance.space.ranks
        self._parameters = parameters
        self._context = context
        # The loads are made anew for each value of these constants.
        self._shaping = shaping_unknowns(self._problem)
        self._constants = constants_at(parameters, parameters.guess, self._shaping)
        self._loads = self._loads_at(self._constants)
        # The System is for the rise above the reference. This is what each sensor reads of the reference itself.
        self._level = self._loads.reference * balance.uniform_response
        self._properties = {name for term in balance.terms for factor in term.factors for name in factor.unknowns}
        self._built_at: np.ndarray | None = None
        self._is_anchored = False  # whether a steady state is known to exist
        self._values = Values(parameters, parameters.guess, balance.space.points)

    def system(self, coefficients: np.ndarray) -> System:
        self._update(coefficients)
        return self._system

    def _update(self, coefficients: np.ndarray) -> None:
        """Assemble again if the properties may have changed."""
        was_built = self._built_at is not None
        may_change = self._properties or self._shaping
        if self._built_at is not None and (not may_change or np.array_equal(self._built_at, coefficients)):
            return
        self._built_at = None  # in case that what follows fails
        constants = constants_at(self._parameters, coefficients, self._shaping)
        if constants != self._constants:
            self._loads = self._loads_at(constants)
            self._constants = constants
        self._values = replace(self._values, coefficients=coefficients)
        with self._context.progress("Assembling"):
            self._system = System(self._balance, self._loads, self._values)
        self._prepare(coefficients, only_loads_changed=was_built and not self._properties)
        self._built_at = coefficients.copy()

    def _prepare(self, coefficients: np.ndarray, only_loads_changed: bool) -> None:
        """Make ready to solve a new System."""
        raise NotImplementedError

    def _response(self, system: System, mix: np.ndarray, signals: list[Signal]) -> np.ndarray:
        """Times by sensors, for a System that differs from the present one only in its loads."""
        raise NotImplementedError

    def _loads_at(self, constants: dict[str, float], by: str | None = None) -> Loads:
        balance = self._balance
        rules = {term.load: term.rule for term in balance.terms if term.load and term.rule}
        points = balance.space.points
        with self._context.progress("Assembling"):
            return Loads(self._problem, self._parameters, points, balance.load_nodes, self._ranks, rules, constants, by)

    def _with_shaping(self, properties: dict[str, np.ndarray], coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Add the derivatives by the constants that shape the loads. Each is the response to the loads' derivative."""
        found = dict(properties)
        for name in self._shaping:
            loads = self._loads_at(self._constants, by=name)
            response = self._response(System(self._balance, loads, self._values), *loads.at(coefficients))
            by_coefficient = self._constants[name] if self._parameters.bases[name].logarithmic else 1.0
            found[name] = found.get(name, 0) + by_coefficient * response[:, :, None]
        return found

    def _state_space(self, modes: Modes) -> StateSpace:
        loads = self._loads
        # The reference temperature is part of the constant load, which is the first.
        level = np.zeros(modes.direct.shape)
        level[:, 0] = self._level
        arrays = vars(modes) | {"direct": modes.direct + level, "at_start": modes.at_start + level}
        known = [signal.source for signal in loads.signals if signal.source]
        return StateSpace(**arrays, known=known, unknown=loads.unknown)

    def _jacobian(self, modes: Modes, properties: dict[str, np.ndarray]) -> Jacobian:
        readings = self._problem.readings
        varying = sum(basis.space.size for basis in self._parameters.bases.values() if basis.time)
        size = _STAGE_BYTES * varying * readings.values.size
        if size > _LARGEST_STAGES:
            raise InputError(
                f"the sensitivities would take about {size / 1e9:,.0f} GB. Use a smaller `size` in space, fewer "
                "sensors or fewer rows; up to about 1,000 rows, the default weight and no `bounds` need far less"
            )
        start = self._problem.start
        return staged_jacobian(modes, self._loads.unknown, properties, self._parameters, start, readings.times)


class Steady(Linear):
    """Solves  conductance T = forcing g  directly."""

    @property
    def choices(self) -> dict[str, int]:
        return {}

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column."""
        rise, _ = self._rise(coefficients)
        field = rise + self._loads.reference
        return field if rows is None else self._ranks.sum(rows @ field)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        rise, mix = self._rise(coefficients)
        return self._ranks.sum(self._system.reads @ rise + self._system.direct @ mix).T + self._level

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        modes, properties = self._responses(coefficients)
        return self._jacobian(modes, self._with_shaping(properties, coefficients))

    def state_space(self) -> StateSpace:
        modes, _ = self._responses(self._parameters.guess)
        return self._state_space(modes)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        return False

    def _prepare(self, coefficients: np.ndarray, only_loads_changed: bool) -> None:
        self._last_rise: tuple[np.ndarray, np.ndarray] | None = None  # with its loads
        if only_loads_changed:
            return
        system = self._system
        with self._context.progress("Factorising"):
            self._solve = (
                system.factorise(system.conductance) if self._is_anchored else anchored_solver(system, FLOATING)
            )
        self._is_anchored = True

    def _response(self, system: System, mix: np.ndarray, signals: list[Signal]) -> np.ndarray:
        rise = self._solve(system.sources.forcing @ mix) + system.lift @ mix
        return self._ranks.sum(system.reads @ rise + system.direct @ mix).T

    def _rise(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The temperature above the reference, and the loads g; each is one column."""
        self._update(coefficients)
        mix, _ = self._loads.at(coefficients)
        if self._last_rise is None or not np.array_equal(self._last_rise[1], mix):
            self._last_rise = self._solve(self._system.sources.forcing @ mix) + self._system.lift @ mix, mix
        return self._last_rise

    def _responses(self, coefficients: np.ndarray) -> tuple[Modes, dict[str, np.ndarray]]:
        """To the loads, and to the unknown properties. Each sensor costs one solve:  conductance adjoint = readsᵀ."""
        rise, mix = self._rise(coefficients)
        system = self._system
        with self._context.progress("Computing the sensors' responses") as tick:
            changes = list(steady_changes(self._balance, self._loads, self._values, mix, rise))
            sources = [system.sources.forcing, *(change for _, term, change in changes if term.balances)]
            felt = self._felt(sparse.hstack(sources, format="csr"), tick)
        of_loads, *of_changes = np.split(felt, np.cumsum([source.shape[1] for source in sources[:-1]]), axis=1)
        slopes: dict[str, np.ndarray] = {}
        for name, term, change in changes:
            share = (term.read_by @ change).toarray()
            if term.balances:
                share -= of_changes.pop(0)
            slopes[name] = slopes[name] + share if name in slopes else share
        properties = {name: self._ranks.sum(share)[None] for name, share in slopes.items()}
        return Modes.steady(system.feedthrough.direct + self._ranks.sum(of_loads)), properties

    def _felt(self, sources: sparse.csr_array, tick: Callable[[], None]) -> np.ndarray:
        """This rank's share of  reads conductance⁻¹ sources,  as sensors by sources."""
        reads = self._system.reads
        served = np.flatnonzero(self._balance.served)
        if isinstance(self._solve, SolvesBetween) and len(served) > MANY_LOADS:
            return self._solve.between(sparse.csr_array(reads.T), sources)
        felt = np.zeros((reads.shape[0], sources.shape[1]))
        by_source = sparse.csr_array(sources.T)
        for first in range(0, len(served), _SENSORS_AT_ONCE):
            sensors = served[first : first + _SENSORS_AT_ONCE]
            felt[sensors] = (by_source @ self._solve(reads[sensors].T.toarray())).T
            tick()
        return felt


class Transient(Linear):
    """Reduces  capacity T' + conductance T = forcing g  to modes, which are exact in time."""

    def __init__(
        self, balance: Balance, parameters: Parameters, context: Context, reduce: Reduce, tolerance: np.ndarray
    ) -> None:
        """`tolerance` is the error that each sensor can bear, as far as is known before the fit."""
        super().__init__(balance, parameters, context)
        self._reduce = reduce
        self._tolerance = tolerance
        self._known_sizes: tuple[Loads, np.ndarray] | None = None

    @property
    def choices(self) -> dict[str, int]:
        return {} if self._built_at is None else {"modes": len(self.reduction.modes.rates)}

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column for each of `times`."""

        def seen(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
            return matrix if rows is None else self._ranks.sum(rows @ matrix)

        self._update(coefficients)
        mix, signals = self._loads.at(coefficients, _RANK_FOR_PICTURES)
        blocks, amplitudes = self.reduction.history(mix, signals, times)
        loads = mix @ np.hstack([signal.function(times) for signal in signals]).T
        rise = added(seen(self._system.lift) @ loads, [seen(block) for block in blocks], amplitudes.T)
        if not self._system.starts_steady:
            at_start = times <= self._problem.start
            rise[:, at_start] = seen(self._system.start) @ loads[:, at_start]
        return rise + seen(np.full((self._balance.size, 1), self._loads.reference))

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        modes = self.reduction.modes.mixed(mix)
        return modes.respond(signals, self._problem.start, self._problem.readings.times) + self._level

    def predict_once(self, coefficients: np.ndarray) -> np.ndarray:
        """The same to within the tolerance, without the responses to any other loads."""
        problem = self._problem
        loads = self._loads
        if self._shaping:
            loads = self._loads_at(constants_at(self._parameters, coefficients, self._shaping))
        mix, signals = loads.at(coefficients, _RANK_FOR_READINGS)
        system = System(self._balance, loads, Values(self._parameters, coefficients, self._balance.space.points))
        reduction = KrylovReduction(system, problem, self._context, mix, only=True)
        reduction.converge_for_loads(mix, signals, self._tolerance)
        return reduction.modes.mixed(mix).respond(signals, problem.start, problem.readings.times) + self._level

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        self._update(coefficients)
        problem = self._problem
        times = problem.readings.times
        modes = self.reduction.modes
        with self._context.progress("Computing the sensitivities"):
            if problem.is_linear_in_unknowns and not self._shaping and worth_factoring(self._parameters, times):
                factors = load_factors(modes, self._loads.unknown, self._parameters, problem.start, times)
                return FactoredJacobian(factors, lambda: self._jacobian(modes, {}))
            properties = {}
            if self._properties:
                mix, signals = self._loads.at(coefficients)
                properties = modal_sensitivities(
                    self._balance, self._loads, self._values, self._system, self.reduction, mix, signals
                )
            return self._jacobian(modes, self._with_shaping(properties, coefficients))

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Make the error that is not the grid's small beside `noise`, and say whether that changed anything."""
        self._update(coefficients)
        if (self._loads.unknown or self._shaping) and not self._properties:
            mix, signals = self._loads.at(coefficients, _RANK_FOR_CONVERGENCE)
            return self.reduction.converge_for_loads(mix, signals, _UNDER_FITTED_LOADS * noise)
        tolerance = _UNDER_WORST_LOADS * noise
        self._tolerance = np.fmin(self._tolerance, tolerance)
        return self.reduction.converge_for_steps(self._sizes(coefficients), [], tolerance)

    def state_space(self) -> StateSpace:
        """To at least a fixed share of every load's response, since the loads to come are not known."""
        guess = self._parameters.guess
        readings = self._problem.readings
        reduction = self._reduce(self.system(guess), None)
        tolerance = np.fmin(_STATE_SPACE_FACTOR * self._tolerance, _STATE_SPACE_SHARE * readings.span(readings.values))
        reduction.converge_for_steps(self._sizes(guess), list(self._loads.unknown.values()), tolerance)
        return self._state_space(reduction.modes)

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the decay under loads that keep their first values, with the residues as poles by sensors."""
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        first_loads = mix @ values_at(signals, self._problem.start)
        return self.reduction.modes.poles(first_loads, _ZERO_RATE * shift_for(self._problem))

    def _response(self, system: System, mix: np.ndarray, signals: list[Signal]) -> np.ndarray:
        modes = self.reduction.reloaded(system).modes
        return modes.mixed(mix).respond(signals, self._problem.start, self._problem.readings.times)

    def _prepare(self, coefficients: np.ndarray, only_loads_changed: bool) -> None:
        if only_loads_changed:
            # The modes stay as they are, so that the readings are smooth in the unknowns. `sharpen` adds to them.
            self.reduction: Reduction = self.reduction.reloaded(self._system)
            return
        if self._system.starts_steady and not self._is_anchored:
            anchored_solver(self._system, FLOATING_START)
            self._is_anchored = True
        mix = None
        tolerance = self._tolerance
        if self._properties:
            mix, _ = self._loads.at(coefficients, _RANK_FOR_CONVERGENCE)
            readings = self._problem.readings
            tolerance = np.fmin(tolerance, _FOR_PROPERTIES * readings.span(readings.values))
        elif self._loads.unknown or self._shaping:
            tolerance = _BEFORE_THE_FIT * tolerance
        self.reduction = self._reduce(self._system, mix)
        self.reduction.converge_for_steps(self._sizes(coefficients), list(self._loads.unknown.values()), tolerance)

    def _sizes(self, coefficients: np.ndarray) -> np.ndarray:
        """The greatest value that each entry of g takes."""
        if self._known_sizes is None or self._known_sizes[0] is not self._loads:
            span = self._problem.start, self._problem.readings.times[-1]
            self._known_sizes = self._loads, np.concatenate([magnitudes(own, *span) for own in self._loads.signals])
        sizes = [self._known_sizes[1]]
        for name, entries in self._loads.unknown.items():
            in_time = coefficients[self._parameters.slices[name]].reshape(-1, entries.stop - entries.start)
            sizes.append(np.abs(in_time).max(axis=0))
        return np.concatenate(sizes)


def anchored_solver(system: System, otherwise: str) -> Solve:
    """The steady solver, if every part of the body has something that sets its level; `otherwise` is the error."""
    ranks = system.space.ranks
    prescribed = system.dirichlet.astype(float)
    if ranks.sum(prescribed.sum() + system.exchange.sum()) == 0:
        raise InputError(otherwise, ("boundary",))
    solve = system.factorise(system.conductance)
    # With all its surroundings at one degree, an anchored body is at one degree.
    lift = system.space.lift(system.dirichlet, sparse.csr_array(prescribed[:, None]), {}).toarray()
    uniform = solve(system.exchange[:, None] - system.conductance @ lift) + lift
    if ranks.sum(int(not np.allclose(uniform, 1, atol=_UNIFORM))):
        raise InputError(otherwise, ("boundary",))
    return solve
