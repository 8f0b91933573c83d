"""What a run or a simulation gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(frozen=True, eq=False)
class Stored:
    """Where a loaded result came from."""

    folder: Path
    record: Mapping[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """`result["q"]` is the unknown q, and `result.sensors["TC1"]` that sensor's readings and model."""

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

    @staticmethod
    def load(folder: str | PathLike[str]) -> "Result":
        """The result that a command or `save` wrote to this folder."""
        from heatinv.output.stored import load

        return load(Path(folder))

    def __getitem__(self, name: str) -> Recovered:
        if name not in self.unknowns:
            raise KeyError(f"there is no unknown {name!r}. {suggest(str(name), self.unknowns)}")
        return self.unknowns[name]

    # Or `"q" in result` would ask for result[0].
    __iter__ = None

    def __repr__(self) -> str:
        from heatinv.output.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from heatinv.output.display import as_html

        return as_html(self)

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure of an unknown with its band; without a name, of the readings against the model."""
        from heatinv.output.display import figure_of

        if name is not None and name not in self.unknowns:
            raise InputError(f"there is no unknown '{name}'. {suggest(str(name), self.unknowns)}")
        return figure_of(self, name)

    def to_table(self, name: str | None = None) -> dict[str, np.ndarray]:
        """The columns of NAME.csv; without a name, the sensors'. `pandas.DataFrame` and its like take them as is."""
        from heatinv.output.tables import recovered_columns, sensor_columns

        if name is None:
            return sensor_columns(self)
        if name in self.unknowns:
            return recovered_columns(self[name])
        if name not in self.tables:
            raise InputError(f"there is no table '{name}'. {suggest(str(name), [*self.unknowns, *self.tables])}")
        return dict(self.tables[name])

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables, the record, the report and any fields. Under MPI every rank calls this."""
        from heatinv.output.folder import save

        save(self, Path(folder))
