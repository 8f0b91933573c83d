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
    """An estimate with its 95 % band, on the grid `axes`. It is NaN off its region or boundary."""

    name: str
    quantity: str
    unit: str
    axes: Mapping[str, np.ndarray]
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One sensor at the result's times. Both arrays are NaN outside its window."""

    name: str
    quantity: str
    unit: str
    use: str
    measured: np.ndarray
    model: np.ndarray
    noise: float  # root mean square, stated or estimated; NaN if neither

    @property
    def misfit(self) -> float:
        """The root mean square of measured minus model; NaN without readings."""
        residual = (self.measured - self.model)[np.isfinite(self.measured)]
        return float(np.sqrt(np.mean(residual**2))) if len(residual) else np.nan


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
    """The contents of a `heatinv.Result`."""

    title: str
    temperature_unit: str = "degC"
    backend: str
    strategy: str | None  # None for a simulation
    converged: bool
    times: np.ndarray | None  # None for a steady problem
    unknowns: Mapping[str, Recovered]
    sensors: Mapping[str, Trace]
    correlations: Mapping[str, Mapping[str, float]]  # between the constant unknowns
    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)  # more CSV files, by name
    findings: Mapping[str, Any] = field(default_factory=dict)  # what the diagnostics measured, in JSON's types
    warnings: tuple[str, ...]
    choices: Mapping[str, Any]
    timings: Mapping[str, float]
    inputs: Mapping[str, str]  # SHA-256 of each file that was read
    _live: Live | None = None
    _stored: Stored | None = None

    def __getitem__(self, name: str) -> Recovered:
        if name not in self.unknowns:
            raise KeyError(f"there is no unknown {name!r}. {suggest(str(name), self.unknowns)}")
        return self.unknowns[name]

    # Or `"q" in result` would ask for result[0].
    __iter__ = None
