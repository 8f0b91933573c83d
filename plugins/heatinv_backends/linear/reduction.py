"""Ways from a System to its modes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np

from heatinv.plugin import ComputationError, Context, Problem
from heatinv_backends.linear.krylov import Krylov, used_columns
from heatinv_backends.linear.system import Projected, System
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal
from heatinv_backends.timescales import shift_for, time_scales

_DEEPEST = 200
_FIELD_TOLERANCE = 1e-4  # on the root mean square change of any snapshot, relative to the largest one

type History = tuple[list[np.ndarray], np.ndarray]


class Reduction(Protocol):
    @property
    def modes(self) -> Modes: ...

    @property
    def shapes(self) -> np.ndarray:
        """The modes as fields."""

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        """Blocks of fields, and their amplitudes at `times`. With the lift they are the answer to mix @ signals."""

    def meet(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        """Bring each sensor's error under `tolerance`, for loads of `sizes`. Says whether that changed the modes.

        The size of the `guessed` loads is not known yet. A NaN tolerance asks for a millionth of the signal.
        """

    def settle(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        """The same for the very loads mix @ signals, which ask far less than sudden ones of their size.

        Says whether their readings changed by more than the tolerance.
        """


class Subspace:
    """All the modes within some given fields."""

    def __init__(self, system: System, problem: Problem, fields: np.ndarray) -> None:
        self._problem, self._fields, self._projected = problem, fields, system.project(fields)
        self.modes, mix = self._projected.diagonalised(shift_for(problem))
        self.shapes = fields @ mix

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        return [self._fields], _amplitudes(self._projected, self._problem, mix, signals, times)

    def meet(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        return False

    def settle(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        return False


class KrylovReduction:
    """The modes of a Krylov space, grown until the sensors' step responses stop changing.

    With a `mix` of the load columns the space holds those loads' fields too, as sensitivities to properties need.
    If it is for `only` those loads, it starts from them or from the sensors, whichever are fewer.
    """

    def __init__(
        self, system: System, problem: Problem, context: Context, mix: np.ndarray | None = None, *, only: bool = False
    ) -> None:
        self._problem, self._context, self._shift = problem, context, shift_for(problem)
        with context.progress("Factorising"):
            self._system, self._solve = (
                system,
                system.space.factorise(system.conductance + self._shift * system.capacity, system.held),
            )
        start = used_columns(system, system.reads.T, system.reads_rate.T)
        sources = system.sources if mix is None else [source @ mix for source in system.sources]
        if mix is not None and not only:
            start = np.hstack([start, used_columns(system, *sources)])
        elif start.shape[1] > sources[0].shape[1]:
            # Either end gives the same responses, so begin at the narrower one.
            start = min(start, used_columns(system, *sources), key=lambda block: block.shape[1])
        self._krylov = Krylov(system, self._solve, start)
        self._delays = np.geomspace(*time_scales(problem), 16)
        self._history: list[Modes] = []  # at the last three sizes
        self._whole: tuple[np.ndarray, Krylov] | None = None  # for the last mix of loads

    @property
    def shapes(self) -> np.ndarray:
        return self._krylov.fields(self._mix)

    def history(self, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray) -> History:
        # The sensors' space is right only at the sensors, so add to it from the loads.
        system, problem = self._system, self._problem
        if self._whole and np.array_equal(self._whole[0], mix):
            return self._whole[1].blocks, _amplitudes(self._whole[1].projected(), problem, mix, signals, times)
        start = used_columns(system, *(source @ mix for source in system.sources))
        krylov = Krylov(system, self._solve, start, self._krylov)
        # A recovered load is itself far less certain than a known one.
        tolerance = _FIELD_TOLERANCE * (10 if problem.unknowns else 1)
        tried = np.union1d(times, problem.readings.times[:: len(problem.readings.times) // 300 + 1])
        before = np.zeros((len(tried), 0))
        for _ in range(_DEEPEST):
            krylov.grow()
            amplitudes = _amplitudes(krylov.projected(), problem, mix, signals, tried)
            change = amplitudes - np.pad(before, ((0, 0), (0, krylov.size - before.shape[1])))
            change, size = (np.linalg.norm(own, axis=1).max() for own in (change, amplitudes))
            if krylov.exhausted or change <= tolerance * size:
                self._whole = mix, krylov
                return krylov.blocks, amplitudes[np.searchsorted(tried, times)]
            before = amplitudes
        raise ComputationError("the temperature field did not converge. The record spans too many time scales")

    def meet(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        steps = cache(lambda modes: modes.step_responses(self._delays))
        return self._grow_until(
            lambda: self._excess([steps(modes) for modes in self._history], sizes, guessed, tolerance)
        )

    def settle(self, mix: np.ndarray, signals: Sequence[Signal], tolerance: np.ndarray) -> bool:
        problem = self._problem
        readings = cache(
            lambda modes: modes.mixed(mix).respond(signals, problem.start, problem.readings.times)[:, :, None]
        )
        before = readings(self.modes) if self._history else np.inf
        self._grow_until(lambda: self._excess([readings(modes) for modes in self._history], np.ones(1), [], tolerance))
        return bool((np.abs(readings(self.modes) - before)[:, :, 0] > tolerance).any())

    def _grow_until(self, excess: Callable[[], float]) -> bool:
        with self._context.progress("Computing the sensors' responses") as tick:
            for added in range(_DEEPEST):
                if self._history and (self._krylov.exhausted or (len(self._history) == 3 and excess() <= 1)):
                    return added > 0
                self._krylov.grow()
                self.modes, self._mix = self._krylov.projected().diagonalised(self._shift)
                self._history, self._whole = [*self._history[-2:], self.modes], None
                tick()
        raise ComputationError(
            "the sensors' responses did not converge. The record spans too many time scales; thin its fastest part"
        )

    def _excess(
        self, history: list[np.ndarray], sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray
    ) -> float:
        """The error that remains, as a multiple of `tolerance`, if the changes go on shrinking as they do.

        `history` holds the last three sizes' responses, as times by sensors by loads.
        """
        readings, responses, sizes = self._problem.readings, np.abs(history[-1]), sizes.copy()
        span = readings.span(readings.values)
        for columns in guessed:
            sizes[columns] = 1 / max((responses[:, :, columns].sum(axis=2) / span).max(), 1e-100)
        reach, quantities = (responses @ sizes).max(axis=0), np.array(readings.quantities)
        for quantity in set(readings.quantities):
            reach[quantities == quantity] = max(reach[quantities == quantity].max(), 1e-100)
        tolerance = np.maximum(np.where(np.isnan(tolerance), 1e-6 * reach, tolerance), 1e-10 * reach)
        changes = np.abs(np.diff(history, axis=0))
        errors = changes * sizes
        for columns in guessed:
            # Soon after a step the shapes' errors have no common sign. Later they have, and a real load feels those.
            early, late = np.split(errors[..., columns], 2, axis=1)
            early *= early / np.linalg.norm(early, axis=-1, keepdims=True).clip(1e-300)
            late *= 3
        before, now = (errors.sum(axis=-1) / tolerance).max(axis=(1, 2))
        ratio = np.clip(now / max(before, 1e-100), 0.2, 0.9)
        # Each block reaches a little farther. Until it reaches a sensor or a load, small changes there mean nothing.
        moved, seen = (array.max(axis=0) * sizes / tolerance[:, None] for array in (changes[-1], responses))
        waiting = (moved.sum(axis=1) > 0.1 * seen.sum(axis=1)) | (moved.sum(axis=0) > 0.1 * seen.sum(axis=0)).any()
        unseen = self._frontier() * (reach / tolerance)[waiting].max(initial=0)
        return float(max(now * ratio / (1 - ratio), unseen))

    def _frontier(self) -> float:
        """The newest block's share in the fields that the first one's loads make over the whole record."""
        first, newest = (self._krylov.blocks[end].shape[1] for end in (0, -1))
        exponents = np.maximum(self.modes.rates * self._delays[-1], 1e-100)
        fields = (self._mix * (-np.expm1(-exponents) / exponents)) @ self._mix[:first].T
        return float((np.linalg.norm(fields[len(fields) - newest :], axis=0) / np.linalg.norm(fields, axis=0)).max())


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
    return watched.diagonalised(shift_for(problem))[0].respond(signals, problem.start, times)
