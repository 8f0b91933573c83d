"""What a run or a simulation gives back."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heatinv.analysis.record import ResultRecord
from heatinv.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

    from heatinv.io.case.load import Case


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ResultRecord):
    """What a run, a simulation or a plan found. Printing it gives a summary.

    Attributes:
        unknowns: A `Recovered` for each unknown, by name. `result["q"]` is short for `result.unknowns["q"]`.
        sensors: A `Trace` for each sensor, by name.
        cameras: A `Film` for each camera, by name.
        times: Those of the readings, shape (times,), in seconds; None for a steady problem.
        warnings: Reasons to doubt the answer, in plain words. They are not raised, so read them.
        converged: False only for the best state of a fit that failed, which is no answer.
        derived: Single figures that follow from the unknowns, such as "q.highest" and "q.heat". Each has a
            `value`, the ends `lower` and `upper` of its 95 % interval, and a `unit`.
        correlations: Between the constant unknowns, as `correlations["k"]["C"]`.
        tables: More output tables by name, such as "q.surface"; each holds equally long columns by heading.
        findings: What the diagnostics or a plan measured, in JSON's types.
        samples: If the posterior was sampled, the draws of each unknown, as chains by draws by some of its points.
        title, temperature_unit: The case's.
        backend, strategy: The plugins' names. A simulation's strategy is None.
        choices: What the plugins chose automatically.
        timings: The seconds that each part of the work took.
        inputs: The SHA-256 hash of each file that was read.

    Example:
        result = heatinv.run("examples/wall/case.toml")
        print(result["q"].value.max(), result.sensors["TC1"].misfit)
        result.save("out/wall")
    """

    _case: "Case | None" = None  # as it was given, for the result's folder to hold

    @staticmethod
    def load(folder: str | PathLike[str]) -> "Result":
        """The result that a command or `save` wrote to `folder`. It needs only result.json and result.npz.

        Raises:
            InputError: If those are missing, damaged or of a newer format.
        """
        from heatinv.io.output.stored import load

        return Result(**vars(load(Path(folder))))

    def __repr__(self) -> str:
        from heatinv.analysis.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from heatinv.report.display import as_html

        return as_html(self)

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure.

        Args:
            name: The unknown to draw with its band. Without one, the figure shows the readings against the model.
        """
        from heatinv.report.display import figure_of

        if name is not None and name not in self.unknowns:
            raise InputError(f"there is no unknown '{name}'. {suggest(str(name), self.unknowns)}")
        return figure_of(self, name)

    def to_table(self, name: str | None = None) -> dict[str, np.ndarray]:
        """The columns of one of the CSV files, by heading. `pandas.DataFrame` and its like take them as they are.

        Args:
            name: An unknown, or one of `tables`. Without one, the table holds the sensors' readings and model.
        """
        from heatinv.io.output.tables import recovered_columns, sensor_columns

        if name is None:
            return sensor_columns(self)
        if name in self.unknowns:
            return recovered_columns(self[name])
        if name not in self.tables:
            raise InputError(f"there is no table '{name}'. {suggest(str(name), [*self.unknowns, *self.tables])}")
        return dict(self.tables[name])

    def to_frame(self, name: str | None = None) -> "pandas.DataFrame":
        """One of the tables as a pandas DataFrame. Its arguments are the index, and `attrs["units"]` has the units.

        Args:
            name: An unknown, or one of `tables`. Without one, the frame holds the sensors' readings and model.

        Example:
            result.to_frame("q")["value"].idxmax()  # the time of the peak
        """
        from heatinv.io.labelled import as_frame

        return as_frame(self, name, self.to_table(name))

    def to_xarray(self) -> "xarray.Dataset":
        """The unknowns with their bands, the readings with the model's, and the derived figures, as an xarray Dataset.

        An unknown q gives the variables q, q_lower and q_upper, and a sensor or a camera TC gives TC and TC_model.
        Each has its `units` among its attributes. The Dataset shares the result's arrays, and does not copy them.

        Example:
            result.to_xarray()["q"].sel(t=slice(10, 20)).mean()
        """
        from heatinv.io.labelled import as_dataset

        return as_dataset(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the tables, the record, the case, the report and any fields. Under MPI every rank calls this.

        Args:
            folder: It is made if need be. An earlier result in it is replaced whole or not at all.

        Raises:
            InputError: If it cannot be written, or a file of the user's has a name that the result needs.
        """
        from heatinv.workflows.saving import save

        save(self, Path(folder))
