"""The whole temperature field of a linear transient problem, from a Krylov space started at its loads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatinv.plugin import ComputationError, Problem
from heatinv_backends.conduction.krylov import Krylov, used_columns
from heatinv_backends.conduction.reduction import shift_for
from heatinv_backends.conduction.system import System
from heatinv_backends.modal.signals import Signal

_TOLERANCE = 1e-4  # on the root mean square change of any snapshot, relative to the largest one


def transient_fields(
    system: System, problem: Problem, mix: np.ndarray, signals: Sequence[Signal], times: np.ndarray
) -> np.ndarray:
    """Nodes by `times`, under the loads mix @ signals."""
    shift = shift_for(problem)
    solve = system.space.factorise(system.conductance + shift * system.capacity, system.held)
    krylov = Krylov(system, solve, used_columns(system, *(source @ mix for source in system.sources)))
    before = np.zeros((len(times), 0))
    for _ in range(200):
        krylov.grow()
        # Sensors that read the fields' amplitudes themselves.
        size, none = krylov.size, np.zeros((krylov.size, len(mix)))
        watched = replace(
            krylov.projected(),
            reads=np.eye(size),
            reads_rate=np.zeros((size, size)),
            direct=none,
            direct_rate=none,
            at_start=none,
        )
        amplitudes = watched.diagonalised(shift)[0].mixed(mix).respond(signals, problem.start, times)
        change = np.linalg.norm(amplitudes - np.pad(before, ((0, 0), (0, size - before.shape[1]))), axis=1).max()
        if krylov.exhausted or change <= _TOLERANCE * np.linalg.norm(amplitudes, axis=1).max():
            loads = mix @ np.hstack([signal.function(times) for signal in signals]).T
            return np.where(
                times > problem.start, krylov.fields @ amplitudes.T + system.lift @ loads, system.start @ loads
            )
        before = amplitudes
    raise ComputationError("the temperature field did not converge. Set `fields = 0` under [solver.fenicsx]")
