"""The exact derivatives of the sensors' temperatures, carried through the linearised steps and cut into stages.

A stage's working columns are the coefficients that act in it, then the state that it inherits: the few patterns of
temperature that earlier coefficients have left. So the cost grows only linearly with the record.
"""

from collections.abc import Iterator

import numpy as np

from heatinv.plugin import Jacobian, Parameters, Ranks, Stage
from heatinv_backends.fenicsx.weak_form.equations import Equations
from heatinv_backends.fenicsx.weak_form.inputs import Window, Windows
from heatinv_backends.fenicsx.weak_form.march import Step, march, second_base, settle
from heatinv_backends.staging import time_stages, time_window

# A pattern with less than this share of an unknown's largest effect is dropped. Less gives a larger state.
_FORGOTTEN = 1e-9


def steady_jacobian(equations: Equations, coefficients: np.ndarray) -> Jacobian:
    parameters = equations.parameters
    windows = {name: Window(span, slice(None)) for name, span in parameters.slices.items()}
    equations.use(coefficients)
    equations.move_to(settle(equations))
    change = equations.linearised(np.zeros((len(equations.space.points), parameters.size)), windows)
    return Jacobian.dense(equations.space.ranks.sum(equations.balance.probe @ change)[None])


def transient_jacobian(equations: Equations, coefficients: np.ndarray, edges: np.ndarray) -> Jacobian:
    """The temperature is marched again alongside, so that no history of it is stored."""
    problem = equations.problem
    parameters = equations.parameters
    ranks = equations.space.ranks
    times = problem.readings.times
    equations.use(coefficients)
    steps = march(equations, equations.first_temperature(), edges)

    stages: list[Stage] = []
    begin = problem.start
    # An unknown that does not depend on time is in every stage, so its columns go on as they are.
    lasting_change = inherited = np.zeros((len(equations.space.points), 0))
    for rows in time_stages(parameters, times):
        columns, windows = _lay_out(parameters, begin, times, rows)
        lasting = _lasting_columns(parameters, windows)
        change = np.hstack([np.zeros((len(inherited), len(columns))), inherited])
        if stages:
            change[:, lasting] = lasting_change
        else:
            _add_initial(equations, coefficients, change, windows)

        responses = []
        for time in times[rows]:
            if time > problem.start:
                change = _advance(equations, steps, change, windows, time)
                responses.append(equations.balance.probe @ change)
            else:
                responses.append(equations.balance.probe @ _with_dirichlet(equations, change, windows))

        transition = np.zeros((0, change.shape[1]))
        if rows.stop < len(times):
            inherited, transition = _compressed(change, _scales(change, windows, lasting, ranks), ranks)
        stages.append(Stage(columns, ranks.sum(np.array(responses)), transition))
        lasting_change = change[:, lasting]
        begin = times[rows.stop - 1]
    return Jacobian(stages, parameters.size)


def _lay_out(parameters: Parameters, begin: float, times: np.ndarray, rows: slice) -> tuple[np.ndarray, Windows]:
    """The coefficients that act in the stage that runs from `begin` through `times[rows]`."""
    columns: list[int] = []
    windows = {}
    for name, basis in parameters.bases.items():
        in_time = time_window(basis.time, begin, times[rows.stop - 1], rows, len(times))
        functions = slice(in_time.start * basis.space.size, in_time.stop * basis.space.size)
        own = range(parameters.size)[parameters.slices[name]][functions]
        windows[name] = Window(slice(len(columns), len(columns) + len(own)), functions)
        columns += own
    return np.array(columns, dtype=int), windows


def _lasting_columns(parameters: Parameters, windows: Windows) -> list[int]:
    """Those of the unknowns that do not depend on time."""
    spans = [windows[name].columns for name, basis in parameters.bases.items() if not basis.time]
    return [column for span in spans for column in range(span.start, span.stop)]


def _add_initial(equations: Equations, coefficients: np.ndarray, change: np.ndarray, windows: Windows) -> None:
    initial = equations.initial()
    if initial.quantity.unknown:
        columns, slopes = initial.by_coefficients(coefficients, equations.problem.start, np.zeros(len(change)), windows)
        change[:, columns] = slopes


def _with_dirichlet(equations: Equations, change: np.ndarray, windows: Windows) -> np.ndarray:
    """The change at the start, when the boundaries' temperatures have just been imposed."""
    imposed = np.where(equations.balance.dirichlet[:, None], 0, change)
    for columns, slopes in equations.dirichlet_changes(equations.problem.start, windows):
        imposed[:, columns] += slopes
    return imposed


def _advance(
    equations: Equations, steps: Iterator[Step], change: np.ndarray, windows: Windows, until: float
) -> np.ndarray:
    """Carry a change through the next steps, up to the one that ends at `until`."""
    for step in steps:
        equations.move_to(step.first)
        first = equations.linearised(change, windows)
        equations.move_to(step.second)
        change = equations.linearised(second_base(change, first), windows)
        if step.end == until:
            break
    return change


def _scales(change: np.ndarray, windows: Windows, lasting: list[int], ranks: Ranks) -> np.ndarray:
    """For each column, its unknown's largest effect; infinite for one that the state need not carry.

    The inherited patterns are already in such units.
    """
    effects = np.sqrt(ranks.sum(np.einsum("ij,ij->j", change, change)))
    scales = np.ones(change.shape[1])
    for window in windows.values():
        scales[window.columns] = effects[window.columns].max() or 1.0
    scales[lasting] = np.inf
    return scales


def _compressed(change: np.ndarray, scales: np.ndarray, ranks: Ranks) -> tuple[np.ndarray, np.ndarray]:
    """Few `patterns` and a `transition`, such that patterns @ transition is `change` in the columns of finite scale.

    With change / scales = U Σ Vᵀ cut to its large singular values, these are U Σ and Vᵀ × scales.
    """
    scaled = change / scales
    # The ranks' triangular factors, stacked, have the singular values and the V of the whole.
    triangles = np.vstack(ranks.gather(np.linalg.qr(scaled, mode="r")))

    def large_directions() -> np.ndarray:
        _, sizes, directions = np.linalg.svd(triangles, full_matrices=False)
        return directions[sizes > _FORGOTTEN]

    directions = ranks.from_first(large_directions)
    return scaled @ directions.T, directions * np.where(np.isfinite(scales), scales, 0)
