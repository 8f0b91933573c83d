"""Ways from a System to its modes. Loads are given as g(t) = mix @ signals(t), as `Loads.at` returns them."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np

from heatinv.plugin import ComputationError, Context, Problem
from heatinv_backends.conduction.formulas import shaping_unknowns
from heatinv_backends.linear.convergence import remaining_error
from heatinv_backends.linear.krylov import Krylov, used_columns
from heatinv_backends.linear.system import Projected, System
from heatinv_backends.modal.modes import Modes, mean_decay
from heatinv_backends.modal.signals import Signal
from heatinv_backends.timescales import shift_for, time_scales

_MOST_BLOCKS = 200  # added at one go; a space that needs more is not converging
_DELAYS = 16  # after a step, spread over the record's time scales, at which the responses are watched
_SIZES_COMPARED = 3  # which give two changes, and so a rate of convergence
# On the root mean square change of any snapshot, relative to the largest one; finer than a picture shows.
_FIELD_TOLERANCE = 1e-4
# The same under a recovered load, which is itself far less certain than a known one.
_RECOVERED_FIELD_TOLERANCE = 1e-3
# The field is also watched at about so many of the readings' times, so that few snapshots cannot end it early.
_FIELD_TIMES = 300

# Blocks of fields, and their amplitudes as times by fields.
type History = tuple[list[np.ndarray], np.ndarray]


class Reduction(Protocol):
    @property
    def modes(self) -> Modes: ...

    @property
    def mode_fields(self) -> np.ndarray:
        """Nodes by modes."""

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        """The fields at `times` which, with the lift, are the answer to these loads."""

    def reloaded(self, system: System) -> "Reduction":
        """For a System that differs only in its loads. It needs no new factorisation."""

    def converge_for_steps(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        """Bring each sensor's error under `tolerance`, for sudden loads of `sizes`. Says whether the modes changed.

        The size of the `guessed` loads is not known yet. A NaN tolerance asks for a millionth of the signal.
        """

    def converge_for_loads(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        """The same for these very loads, which ask far less than sudden ones of their size.

        Says whether their readings changed by more than the tolerance.
        """


class Subspace:
    """All the modes within some given fields."""

    def __init__(self, system: System, problem: Problem, fields: np.ndarray) -> None:
        self._problem = problem
        self._fields = fields
        self._projected = system.project(fields)
        self.modes, vectors = self._projected.diagonalised(shift_for(problem))
        self.mode_fields = fields @ vectors

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        return [self._fields], _amplitudes(self._projected, self._problem, mix, signals, times)

    def reloaded(self, system: System) -> "Subspace":
        return Subspace(system, self._problem, self._fields)

    def converge_for_steps(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        return False

    def converge_for_loads(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        return False


class KrylovReduction:
    """The modes of a Krylov space, grown until the sensors' responses stop changing.

    With a `mix` of the load columns the space holds those loads' fields too, as sensitivities to properties need.
    If it is for `only` those loads, it starts from them or from the sensors, whichever are fewer.
    """

    def __init__(
        self, system: System, problem: Problem, context: Context, mix: np.ndarray | None = None, *, only: bool = False
    ) -> None:
        self._system = system
        self._problem = problem
        self._context = context
        self._shift = shift_for(problem)
        with context.progress("Factorising"):
            self._solve = system.factorise(system.conductance + self._shift * system.capacity)
        serves_any_load = not only and bool(shaping_unknowns(problem))
        self._krylov = Krylov(system, self._solve, _starting_block(system, mix, only, serves_any_load))
        self._delays = np.geomspace(*time_scales(problem), _DELAYS)
        self._recent: list[Modes] = []  # at the last few sizes
        self._for_fields: tuple[np.ndarray, Krylov] | None = None  # the last mix of loads, and the space of its fields

    @property
    def mode_fields(self) -> np.ndarray:
        return self._krylov.fields(self._vectors)

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        problem = self._problem
        if self._for_fields and np.array_equal(self._for_fields[0], mix):
            krylov = self._for_fields[1]
            return krylov.blocks, _amplitudes(krylov.projected(), problem, mix, signals, times)
        # The sensors' space is right only at the sensors, so add to it from the loads.
        start = used_columns(self._system, *(source @ mix for source in self._system.sources))
        krylov = Krylov(self._system, self._solve, start, within=self._krylov)
        tolerance = _RECOVERED_FIELD_TOLERANCE if problem.unknowns else _FIELD_TOLERANCE
        reading_times = problem.readings.times
        watched = np.union1d(times, reading_times[:: len(reading_times) // _FIELD_TIMES + 1])
        before = np.zeros((len(watched), 0))
        for _ in range(_MOST_BLOCKS):
            krylov.grow()
            amplitudes = _amplitudes(krylov.projected(), problem, mix, signals, watched)
            change = amplitudes - np.pad(before, ((0, 0), (0, krylov.size - before.shape[1])))
            # The fields are orthonormal, so the amplitudes' norm is the field's.
            largest_change = np.linalg.norm(change, axis=1).max()
            largest_field = np.linalg.norm(amplitudes, axis=1).max()
            if krylov.exhausted or largest_change <= tolerance * largest_field:
                self._for_fields = mix, krylov
                return krylov.blocks, amplitudes[np.searchsorted(watched, times)]
            before = amplitudes
        raise ComputationError("the temperature field did not converge. The record spans too many time scales")

    def reloaded(self, system: System) -> "KrylovReduction":
        other = copy(self)
        other._system = system
        other._krylov = self._krylov.reloaded(system)
        other._for_fields = None
        other._recent = []
        blocks = len(self._krylov.blocks)
        for count in range(blocks - len(self._recent) + 1, blocks + 1):
            other.modes, other._vectors = other._krylov.projected(count).diagonalised(self._shift)
            other._recent.append(other.modes)
        return other

    def converge_for_steps(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        @cache
        def responses(modes: Modes) -> np.ndarray:
            return modes.step_responses(self._delays)

        return self._grow(responses, sizes, guessed, tolerance)

    def converge_for_loads(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        @cache
        def responses(modes: Modes) -> np.ndarray:
            """The readings, as the response to one load of size one."""
            return modes.mixed(mix).respond(signals, self._problem.start, self._problem.readings.times)[:, :, None]

        before = responses(self.modes) if self._recent else np.inf
        self._grow(responses, np.ones(1), [], tolerance)
        change = np.abs(responses(self.modes) - before)[:, :, 0]
        return bool((change > tolerance).any())

    def _grow(
        self, responses: Callable[[Modes], np.ndarray], sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray
    ) -> bool:
        """Add blocks until the responses have converged, and say whether any were added."""

        def has_converged() -> bool:
            if self._recent and self._krylov.exhausted:
                return True
            if len(self._recent) < _SIZES_COMPARED:
                return False
            history = [responses(modes) for modes in self._recent]
            readings = self._problem.readings
            return remaining_error(readings, history, sizes, guessed, tolerance, self._newest_share()) <= 1

        with self._context.progress("Computing the sensors' responses") as tick:
            for added in range(_MOST_BLOCKS):
                if has_converged():
                    return added > 0
                self._krylov.grow()
                self.modes, self._vectors = self._krylov.projected().diagonalised(self._shift)
                self._recent = [*self._recent, self.modes][-_SIZES_COMPARED:]
                self._for_fields = None
                tick()
        raise ComputationError(
            "the sensors' responses did not converge. The record spans too many time scales; thin its fastest part"
        )

    def _newest_share(self) -> float:
        """The newest block's share in the fields that the first block, as a load, makes over the whole record."""
        first = self._krylov.blocks[0].shape[1]
        newest = self._krylov.blocks[-1].shape[1]
        rise = mean_decay(self.modes.rates * self._delays[-1])
        fields = (self._vectors * rise) @ self._vectors[:first].T
        in_newest = fields[len(fields) - newest :]
        return float((np.linalg.norm(in_newest, axis=0) / np.linalg.norm(fields, axis=0)).max())


def _starting_block(system: System, mix: np.ndarray | None, only: bool, serves_any_load: bool) -> np.ndarray:
    sensors = used_columns(system, system.reads.T, system.reads_rate.T)
    sources = list(system.sources) if mix is None else [source @ mix for source in system.sources]
    if mix is not None and not only:
        return np.hstack([sensors, used_columns(system, *sources)])
    if serves_any_load or sensors.shape[1] <= sources[0].shape[1]:
        return sensors
    # Either end gives the same responses, so begin at the narrower one.
    loads = used_columns(system, *sources)
    return loads if loads.shape[1] < sensors.shape[1] else sensors


def _amplitudes(
    projected: Projected, problem: Problem, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray
) -> np.ndarray:
    """Times by fields: the readings of sensors that watch each field's own amplitude."""
    size = len(projected.capacity)
    none = np.zeros((size, mix.shape[1]))
    watched = replace(
        projected.mixed(mix),
        reads=np.eye(size),
        reads_rate=np.zeros((size, size)),
        direct=none,
        direct_rate=none,
        at_start=none,
    )
    if "steady start" in problem.features:
        watched = watched.from_steady_state()
    modes, _ = watched.diagonalised(shift_for(problem))
    return modes.respond(signals, problem.start, times)
