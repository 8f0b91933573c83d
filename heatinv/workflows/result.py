"""What a run or a simulation gives back."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heatinv.analysis.record import ResultRecord
from heatinv.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ResultRecord):
    """`result["q"]` is the unknown q, and `result.sensors["TC1"]` that sensor's readings and model."""

    @staticmethod
    def load(folder: str | PathLike[str]) -> "Result":
        """The result that a command or `save` wrote to this folder."""
        from heatinv.io.output.stored import load

        return Result(**vars(load(Path(folder))))

    def __repr__(self) -> str:
        from heatinv.analysis.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from heatinv.report.display import as_html

        return as_html(self)

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure of an unknown with its band; without a name, of the readings against the model."""
        from heatinv.report.display import figure_of

        if name is not None and name not in self.unknowns:
            raise InputError(f"there is no unknown '{name}'. {suggest(str(name), self.unknowns)}")
        return figure_of(self, name)

    def to_table(self, name: str | None = None) -> dict[str, np.ndarray]:
        """The columns of NAME.csv; without a name, the sensors'. `pandas.DataFrame` and its like take them as is."""
        from heatinv.io.output.tables import recovered_columns, sensor_columns

        if name is None:
            return sensor_columns(self)
        if name in self.unknowns:
            return recovered_columns(self[name])
        if name not in self.tables:
            raise InputError(f"there is no table '{name}'. {suggest(str(name), [*self.unknowns, *self.tables])}")
        return dict(self.tables[name])

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables, the record, the report and any fields. Under MPI every rank calls this."""
        from heatinv.workflows.saving import save

        save(self, Path(folder))
