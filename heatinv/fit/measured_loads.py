"""The noise in a column that serves as a load: a boundary temperature, an ambient, a flux or a source.

Taken as exact, such noise drives the model but not the body. A fit then prefers properties under which the model
answers it weakly, and so is biased. The column's posterior mean has no such part (regression calibration).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from heatinv.errors import Key
from heatinv.fit.regularised import regularised_fit
from heatinv.fit.smoothing import Smoothing
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import Context
from heatinv.problem.parts import Boundary, Data, Geometry, Initial, Layer, Region, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.scatter import FEWEST_READINGS, white_noise
from heatinv.problem.values import Column, Table, Unknown

_FAINTEST = 1e-5  # of a column's range; less is the rounding of a computed column
_ROWS_IN_A_STAGE = 40


@dataclass(frozen=True, eq=False)
class MeasuredLoad:
    """One column, wherever it stands."""

    column: str
    keys: list[Key]
    rows: np.ndarray  # of time and value
    noise: float
    is_stated: bool

    def with_values(self, values: np.ndarray) -> dict[Key, Table]:
        """For `Problem.with_values`."""
        return dict.fromkeys(self.keys, Table(np.column_stack([self.rows[:, 0], values]), of=("t",)))


def measured_loads(problem: Problem) -> list[MeasuredLoad]:
    """Those whose noise is stated or shows in their scatter."""
    uses: dict[tuple[Key, str], list[tuple[Key, Column]]] = {}
    for key, value in problem._values():
        if isinstance(value, Column) and problem.quantities[key].is_load:
            # Each experiment has its own log.
            experiment = key[:2] if key[0] == "experiment" else ()
            uses.setdefault((experiment, value.name), []).append((key, value))
    loads = []
    for (_, name), places in uses.items():
        table = problem.quantities[places[0][0]].value
        assert isinstance(table, Table)
        stated = [column.noise for _, column in places if column.noise is not None]
        noise = max(stated) if stated else white_noise(table.rows[:, 1])
        if noise > _FAINTEST * np.ptp(table.rows[:, 1]):
            loads.append(MeasuredLoad(name, [key for key, _ in places], table.rows, noise, bool(stated)))
    return loads


def without_noise(load: MeasuredLoad) -> np.ndarray:
    """The column's posterior mean under the adaptive prior, which keeps its jumps."""
    times, values = load.rows.T
    if len(times) < FEWEST_READINGS:
        return values
    # The shared fit wants a Problem. This one is a sensor on a face whose temperature is unknown.
    problem = Problem(
        geometry=Geometry(layers=(Layer("body", 1.0),)),
        region={"body": Region(conductivity=1.0, heat_capacity=1.0)},
        boundary={"left": Boundary(temperature=Unknown("load", of=("t",), guess=0.0))},
        initial=Initial(0.0),
        sensor=(Sensor(column="load", at=(0.0,), noise=load.noise if load.is_stated else None),),
        data=Data(times, {"load": values - values.min()}),
    )
    model = _ReadDirectly(problem)
    estimate = regularised_fit(problem, model, Smoothing(loss="squares"), Context())
    return model.predict(estimate.coefficients)[:, 0] + values.min()


class _ReadDirectly:
    """The Model whose one sensor reads its one unknown."""

    def __init__(self, problem: Problem) -> None:
        self.choices: Mapping[str, Any] = {}
        self.parameters = Parameters(problem, lambda _: np.zeros((3, 2)))
        (basis,) = self.parameters.bases.values()
        times = problem.readings.times
        functions, values = basis.axes[0].local(times)
        stages = []
        for start, stop in pairwise([*range(0, len(times), _ROWS_IN_A_STAGE), len(times)]):
            # From where the last stage ended, so that none of the functions in a gap is left out.
            first = functions[max(start - 1, 0), 0]
            columns = np.arange(first, functions[stop - 1, -1] + 1)
            response = np.zeros((stop - start, len(columns)))
            np.put_along_axis(response, functions[start:stop] - first, values[start:stop], axis=1)
            stages.append(Stage(columns, response[:, None], np.zeros((0, len(columns)))))
        self._jacobian = Jacobian(stages, basis.size)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._jacobian.apply(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._jacobian
