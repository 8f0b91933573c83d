"""A stepped problem on a subspace, which grows until its readings are those of the whole mesh."""

from dataclasses import replace

import numpy as np

from heatinv.plugin import ComputationError, Parameters
from heatinv_backends.accuracy import SMALL_BESIDE_NOISE, largest_gap
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.algebra import suits_compiling
from heatinv_backends.stepping.instants import Instants, Setting
from heatinv_backends.stepping.march import Guide, History, march
from heatinv_backends.stepping.newton import Newton
from heatinv_backends.stepping.physics import Stepped
from heatinv_backends.stepping.probes import ReducedProbes
from heatinv_backends.stepping.reduced.enrichment import FrozenAdjoints, stage_residuals
from heatinv_backends.stepping.reduced.equations import SLOPES_OF_NEWTON, ReducedAlgebra, ReducedEquations
from heatinv_backends.stepping.reduced.subspace import Subspace
from heatinv_backends.timescales import time_scales

# A front, a carried field or a start that must be solved for lies in no small subspace that the residuals would find.
_WITHOUT_SUBSPACE = frozenset({"latent heat", "moving material", "moving face", "steady start", "periodic start"})
_FEWEST_NODES = 100  # a smaller mesh is solved about as fast as its projection
_MOST_FIELDS = 1000  # the work of a step goes as their cube
_FIELDS_PER_SENSOR = 10  # about what their adjoints take, with room for the temperature

# Newton's tolerances, as shares of the noise: for a fit, which compares objectives, and for judging other errors.
_FOR_THE_FIT = 3e-6
_FOR_JUDGING = 5e-3
_TOLERANCES = (1e-11, 1e-4)  # the least and the most, as shares of the signal
_LOOSE = 5e-7  # above this, one or two iterations do even with factorisations of nearby stages
_CONTRACTION = 5 * SLOPES_OF_NEWTON  # a bound on that of Newton's method; the slopes' error is not the same everywhere
_COMBINATIONS = 16  # of residuals in one round; more find the lacking fields in fewer rounds, but each is a solve
_WORTH_ADDING = 0.03  # of a round's largest error: smaller directions are left to later rounds, which may not need them
# The same for each block that a round adds: the errors themselves, and then what diffusion makes of the block before.
_KRYLOV_LEVELS = (_WORTH_ADDING, 0.1, 0.2, 0.3)
# Root mean square errors, as shares: of the temperature's greatest change, and of each sensor's adjoint.
_FIELD_TOLERANCE = 1e-3
_ADJOINT_TOLERANCE = 1.5e-3
_KEPT_FINER = 0.05  # times the first: the least direction that is kept, which leaves room for the fit's next steps
_FEWEST_KEPT = 48  # fields; with fewer, the steps are hardly quicker
_MOST_KEPT_PER_NODE = 0.6  # with more, the dense algebra costs more than the sparse one of the whole mesh
# The same where that is compiled, over the root of its work for one stage, since a subspace's goes as fields².
_MOST_KEPT_PER_ROOT = 2.5
_COLUMNS_IN_A_MARCH = 32  # of a tangent on the whole mesh, which take as long as the march itself
_TIME_FUNCTIONS_AT_ONCE = 6  # about what a tangent carries of an unknown of time
_ALWAYS_AFFORDABLE = 150  # fields, for the few marches before the subspace is cut
_FINER_CUT = 6.0  # the factor by which the cut falls, if the readings show that too little was kept
_WORTH_A_FIT = 0.2  # of the noise: a smaller change in the readings would add under 4 % to its variance
_LEAST_NOISE = 1e-5  # of the signal; beside a smaller one, the steps' own error would hide the subspace's
_NO_ERROR = 1e-9  # of the temperature's level; a smaller error is rounding
_FROZEN_INSTANTS = 3  # at which the adjoints are held to their tolerance; between them the properties are in between
_RATES = 5  # the same, over the record's time scales
_MOST_ROUNDS = 40
_TINY = 1e-100


class NoSubspace(ComputationError):
    """The temperature or the adjoints need too many fields."""


def suits_subspace(balance: Balance, parameters: Parameters) -> bool:
    """Whether a stepped problem is likely to be solved sooner on a subspace. Collective."""
    problem = balance.problem
    space = balance.space
    if not problem.transient or space.points.shape[1] == 1 or problem.features & _WITHOUT_SUBSPACE:
        return False
    prescribed = [*balance.dirichlet_nodes, *(start.quantity for start in balance.starts)]
    if any(quantity.unknowns for quantity in prescribed):
        return False
    nodes = space.ranks.sum(balance.size)
    if suits_compiling(problem, space) and _most_kept(balance, parameters, nodes) < _FEWEST_KEPT:
        return False
    return nodes >= _FEWEST_NODES and _FIELDS_PER_SENSOR * len(problem.sensor) <= min(nodes, _MOST_FIELDS)


def _most_kept(balance: Balance, parameters: Parameters, nodes: int) -> float:
    """The number of fields beyond which the whole mesh is the quicker."""
    if not suits_compiling(balance.problem, balance.space):
        return _MOST_KEPT_PER_NODE * nodes
    columns = sum(own.space.size * (_TIME_FUNCTIONS_AT_ONCE if own.time else 1) for own in parameters.bases.values())
    work = nodes * (1 + columns / _COLUMNS_IN_A_MARCH)
    return min(_MOST_KEPT_PER_NODE * nodes, _MOST_KEPT_PER_ROOT * np.sqrt(work))


class ReducedStepped(Stepped):
    """Its histories hold the amplitudes of the subspace's fields.

    Those change only in `sharpen` and `enrich`. In between, the readings are smooth in the unknowns, and `jacobian` is
    their derivative.
    """

    _equations: ReducedEquations

    def __init__(self, stepped: Stepped, coefficients: np.ndarray, subspace: Subspace | None) -> None:
        """The projection of `stepped`. It may go on with the `subspace` of other parameters. Raises NoSubspace."""
        balance = stepped._balance
        context = stepped._context
        whole = stepped._equations
        super().__init__(balance, stepped._parameters, context, stepped._clock, whole)
        self._random = np.random.default_rng(0)
        nodes = self._ranks.sum(balance.size)
        self._nodes_per_rank = nodes // self._ranks.size
        self._most_kept = _most_kept(balance, self._parameters, nodes)
        setting = Setting(self._parameters, coefficients.copy(), None)
        opening = Instants(setting, self._clock.edges[:1])
        with context.progress("Factorising"):
            self.subspace = subspace or Subspace(balance, whole, opening)
        self._equations = ReducedEquations(whole, opening, balance.first_field)
        self._equations.adopt(self.subspace.fields, 0)
        if not self.subspace.size:
            with context.progress("Reducing the model"):
                self._seed(setting)
        self._adopt_fields()

    @property
    def choices(self) -> dict[str, int]:
        return super().choices | {"modes": self.subspace.size}

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        before = self.predict(coefficients)
        reachable = self._reachable(noise, before)
        self._renew(coefficients, reachable)
        limits = _WORTH_A_FIT * reachable
        has_changed = bool((largest_gap(self._problem, self.predict(coefficients), before) > limits).any())
        has_more_steps = super().sharpen(coefficients, noise)
        self._aim_at(_FOR_THE_FIT * noise, before)
        self._take_as_guess(self._solved(coefficients))
        return has_changed or has_more_steps

    def enrich(self, coefficients: np.ndarray, noise: np.ndarray) -> None:
        """Add fields until the temperature's error is small, and the last of them changed no reading by much."""
        predicted = self.predict(coefficients)
        noise = self._reachable(noise, predicted)
        self._aim_at(_FOR_JUDGING * noise, predicted)
        with self._context.progress("Reducing the model") as tick:
            for _ in range(_MOST_ROUNDS):
                history = self._solved(coefficients)
                before = self._readings(history)
                tolerance = self._field_tolerance(history, noise)
                error = self._add_errors_of(history)
                self._adopt_fields()
                gap = largest_gap(self._problem, self.predict(coefficients), before)
                if error <= tolerance and (gap <= SMALL_BESIDE_NOISE * noise).all():
                    return
                if self.subspace.size > max(self._most_kept, _ALWAYS_AFFORDABLE):
                    break
                tick()
        raise NoSubspace("the reduced model did not converge")

    def _renew(self, coefficients: np.ndarray, noise: np.ndarray) -> None:
        """Grow the subspace, and then cut it to the main directions of what it must hold."""
        self.enrich(coefficients, noise)
        history = self._solved(coefficients)
        exact = self._readings(history)
        with self._context.progress("Reducing the model"):
            adjoints = self._hold_adjoints(history).snapshots()
        amplitudes = np.pad(history.temperatures, ((0, 0), (0, self.subspace.size - self._equations.nodes)))
        bearable = _KEPT_FINER * self._field_tolerance(history, noise) * np.sqrt(len(amplitudes))
        snapshots = np.vstack([amplitudes / max(bearable, _TINY), adjoints / _ADJOINT_TOLERANCE])
        _, sizes, directions = np.linalg.svd(snapshots, full_matrices=False)
        fields = self.subspace.fields
        while True:
            needed = np.count_nonzero(np.maximum(sizes, _TINY) >= self.subspace.least_kept)
            mixes = directions[: max(needed, _FEWEST_KEPT)].T
            if needed > self._most_kept:
                raise NoSubspace("the mesh is hardly larger than the subspace")
            self.subspace.fields = fields @ mixes
            self._adopt_fields(replace(history, temperatures=amplitudes @ mixes))
            gap = largest_gap(self._problem, self.predict(coefficients), exact)
            if (gap <= SMALL_BESIDE_NOISE * noise).all() or mixes.shape[1] == len(sizes):
                return
            self.subspace.least_kept /= _FINER_CUT

    def _reachable(self, noise: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return np.maximum(noise, _LEAST_NOISE * self._problem.readings.span(predicted))

    def _aim_at(self, errors: np.ndarray, predicted: np.ndarray) -> None:
        """Set Newton's tolerance, which is a share of the signal."""
        shares = errors / self._problem.readings.span(predicted)
        self.subspace.tolerance = float(shares.min().clip(*_TOLERANCES))

    def _field_tolerance(self, history: History, noise: np.ndarray) -> float:
        """In kelvin. While the fit can bear errors of a larger share of the signal, so can the field."""
        share = (SMALL_BESIDE_NOISE * noise / self._problem.readings.span(self._readings(history))).min()
        return max(share, _FIELD_TOLERANCE) * np.linalg.norm(history.temperatures, axis=1).max()

    def _seed(self, setting: Setting) -> None:
        """The adjoints at the start, and the first response of a body that stays at its initial temperature."""
        edges = self._clock.edges
        resting = History(setting, edges, np.zeros((2 * len(edges) - 1, 0)), np.zeros(0))
        self._hold_adjoints(replace(resting, edges=edges[:1], temperatures=resting.temperatures[:1]))
        self._adopt_fields()
        self._add_errors_of(replace(resting, temperatures=np.zeros((len(resting.temperatures), self.subspace.size))))

    def _add_errors_of(self, history: History) -> float:
        """Take in the main directions of the error in a history's temperatures, and return its root mean square."""
        subspace = self.subspace
        residuals = stage_residuals(self._equations, history, _COMBINATIONS, self._algebra.run, self._random)
        directions, sizes = subspace.new_directions(subspace.solve(residuals))
        error = float(np.linalg.norm(sizes))
        if error <= _NO_ERROR * max(abs(self._balance.typical_temperature), 1):
            return 0.0
        for level, share in enumerate(_KRYLOV_LEVELS):
            if level:
                directions, sizes = subspace.new_directions(subspace.diffused(directions * sizes))
            kept = sizes > share * sizes.max(initial=0)
            directions = directions[:, kept]
            sizes = sizes[kept]
            if level and not self._has_room_for(directions):
                break
            self._add(directions)
        return error

    def _hold_adjoints(self, history: History) -> FrozenAdjoints:
        """Add fields until the sensors' adjoints are in the subspace, at instants spread over the history's changes."""
        subspace = self.subspace
        shortest, longest = time_scales(self._problem)
        states = []
        for edge in _telling_edges(history.at_edges):
            instant = Instants(history.setting, history.edges[edge : edge + 1])
            temperatures = self._equations.at_stages(instant, history.at_edges[edge : edge + 1])
            states.append(self._equations.whole.evaluate(instant, temperatures))
        rates = np.geomspace(1 / longest, 1 / shortest, _RATES)
        adjoints = FrozenAdjoints(self._equations, self._balance.probe, states, rates)
        if not subspace.size:
            block = subspace.solve(adjoints.right_sides())
            sizes = subspace.sizes(block)
            self._add(subspace.new_directions(block[:, sizes > 0] / sizes[sizes > 0])[0])
        if not subspace.size:
            raise NoSubspace("no sensor sees the inside of the body")
        count = max(_COMBINATIONS, len(self._problem.sensor))
        for _ in range(_MOST_ROUNDS):
            residuals = adjoints.residuals(subspace.fields, count, self._random)
            directions, sizes = subspace.new_directions(subspace.solve(residuals))
            if not (sizes > _ADJOINT_TOLERANCE).any():
                return adjoints
            self._add(directions[:, sizes > max(_ADJOINT_TOLERANCE, _WORTH_ADDING * sizes[0])])
        raise NoSubspace("the sensors' responses did not converge")

    def _has_room_for(self, directions: np.ndarray) -> bool:
        return self.subspace.size + directions.shape[1] <= _MOST_FIELDS

    def _add(self, directions: np.ndarray) -> None:
        if not self._has_room_for(directions):
            raise NoSubspace("the reduced model grew too large")
        self.subspace.add(directions)

    def _adopt_fields(self, guess: History | None = None) -> None:
        """Project on the subspace as it now is. Unless it has only grown, a `guess` must be given in its fields."""
        fields = self.subspace.fields
        added = fields.shape[1] - self._equations.nodes
        if guess:
            self._equations.adopt(fields, 0)
        elif added:
            self._equations.adopt(fields, self._equations.nodes)
            if self._history:
                guess = replace(self._history, temperatures=np.pad(self._history.temperatures, ((0, 0), (0, added))))
        self._algebra = ReducedAlgebra(self._equations, self._nodes_per_rank)
        self._probes = ReducedProbes(self._ranks.sum(self._balance.probe @ fields))
        if guess:
            self._take_as_guess(guess)

    def _take_as_guess(self, history: History) -> None:
        # A copy of the edges marks it as not solved.
        self._history = replace(history, edges=history.edges.copy())

    def _march(self, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        tolerance = self.subspace.tolerance
        algebra = ReducedAlgebra(self._equations, self._nodes_per_rank, shares_factors=tolerance > _LOOSE)
        newton = Newton(self._equations.for_newton(), algebra, tolerance, _CONTRACTION)
        with self._context.progress("Stepping") as tick:
            return march(self._equations, newton, self._algebra.run, setting, edges, like, tick)

    def _at_nodes(self, history: History, times: np.ndarray) -> np.ndarray:
        return self._equations.lifted(history.setting, times, history.at(times))

    def _at_edges(self, history: History) -> np.ndarray:
        return self._equations.lifted(history.setting, history.edges, history.at_edges)

    def _readings(self, history: History) -> np.ndarray:
        offsets = self._equations.offsets(self._balance.probe, history.setting, self._problem.readings.times)
        return super()._readings(history) + offsets


def _telling_edges(amplitudes: np.ndarray) -> list[int]:
    """A few states that lie far from the start and from each other, chosen one by one."""
    distances = np.linalg.norm(amplitudes, axis=1)
    chosen = []
    for _ in range(_FROZEN_INSTANTS):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(amplitudes - amplitudes[chosen[-1]], axis=1))
    return sorted(set(chosen))
