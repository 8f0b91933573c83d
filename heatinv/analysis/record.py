"""The record of a result: what the report and the result folder are made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import suggest
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Recovered:
    """An unknown's estimate with its 95 % band, point by point.

    Attributes:
        name: The unknown's name.
        quantity: What it is, such as "flux" or "conductivity".
        unit: That of `value`, `lower` and `upper`, such as "W/m²".
        axes: The points along each argument, in the order of the unknown's `of`: t in seconds, x, y, z and s in
            metres, and T in the case's temperature unit. Empty for a constant.
        value: The estimate, with one dimension for each of `axes`. NaN off the unknown's region or boundary.
        lower, upper: The band, in the same shape. All NaN if the strategy gives no covariance, or the fit failed.

    Example:
        q = result["q"]
        time_of_peak = q.axes["t"][q.value.argmax()]
    """

    name: str
    quantity: str
    unit: str
    axes: Mapping[str, np.ndarray]
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One sensor's readings beside the model's.

    Attributes:
        name: The sensor's name.
        quantity: What it measures, such as "temperature".
        unit: That of its readings; empty behind a gain, where they are in the instrument's own unit.
        use: "fit"; "check" if it was only compared with the model; or "calibrate" for a reference gauge.
        measured: Its readings at the result's `times`, shape (times,), or (1,) if steady. NaN where there is none.
        model: What the model reads, in the same shape. NaN outside the sensor's window.
        noise: The root mean square of its standard deviation, stated or estimated; NaN if neither.
    """

    name: str
    quantity: str
    unit: str
    use: str
    measured: np.ndarray
    model: np.ndarray
    noise: float

    @property
    def misfit(self) -> float:
        """The root mean square of measured minus model, in `unit`; NaN without readings."""
        residual = (self.measured - self.model)[np.isfinite(self.measured)]
        return float(np.sqrt(np.mean(residual**2))) if len(residual) else np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Film:
    """One camera's frames beside the model's. Of a large film it holds evenly spaced frames.

    Attributes:
        name: The camera's name.
        on: The boundary that it sees.
        unit: That of its readings.
        use: "fit", or "check" if it was only compared with the model.
        times: Those of the frames here, in s.
        axes: The coordinate down the rows, then that along the columns, with the pixels' centres in m, as in
            {"y": ..., "x": ...}. A line of pixels has only the second. A view at an angle or of a curved part has
            the pixels' numbers, as "row" and "column".
        measured: Shape (times, rows, columns), or (times, columns) for a line. NaN where a pixel was left out.
        model: What the model reads, in the same shape.
        noise: The standard deviation of a pixel's reading, stated or estimated.
        misfit: The root mean square of measured minus model, over all the frames.
        left_out: The number of readings that did not count, by cause, such as {"dead": 300}.
    """

    name: str
    on: str
    unit: str
    use: str
    times: np.ndarray
    axes: Mapping[str, np.ndarray]
    measured: np.ndarray
    model: np.ndarray
    noise: float
    misfit: float
    left_out: Mapping[str, int]


@dataclass(frozen=True)
class Derived:
    """One figure that follows from the unknowns, with its 95 % interval.

    Attributes:
        value, lower, upper: The estimate and the ends of its interval, in `unit`.
        unit: Such as "W/m²".
        at: For an extreme, where the estimate has it, such as `{"t": 12.5}`; or else empty.

    Example:
        peak = result.derived["q.highest"]
        print(peak.value, peak.lower, peak.upper, peak.at["t"])
    """

    value: float
    lower: float
    upper: float
    unit: str
    at: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Live:
    """What only the process that computed a result has."""

    problem: Problem
    ranks: Ranks
    outline: Callable[[], Mapping[str, np.ndarray]] | None
    write_fields: Callable[[Path], None] | None
    sources: Mapping[str, str]  # the distribution and version of the backend and of the strategy


@dataclass(frozen=True, eq=False)
class Stored:
    """Where a loaded result came from."""

    folder: Path
    record: Mapping[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class ResultRecord:
    """The contents of a `heatinv.Result`, whose docstring describes them."""

    title: str
    temperature_unit: str = "degC"
    backend: str
    strategy: str | None
    converged: bool
    times: np.ndarray | None
    unknowns: Mapping[str, Recovered]
    sensors: Mapping[str, Trace]
    correlations: Mapping[str, Mapping[str, float]]
    cameras: Mapping[str, Film] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    findings: Mapping[str, Any] = field(default_factory=dict)
    samples: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...]
    choices: Mapping[str, Any]
    timings: Mapping[str, float]
    inputs: Mapping[str, str]
    _live: Live | None = None
    _stored: Stored | None = None

    def __getitem__(self, name: str) -> Recovered:
        """The unknown of this name."""
        if name not in self.unknowns:
            raise KeyError(f"there is no unknown {name!r}. {suggest(str(name), self.unknowns)}")
        return self.unknowns[name]

    # Or `"q" in result` would ask for result[0].
    __iter__ = None
