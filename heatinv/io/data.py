"""The public Data, which also comes from frames and from loggers' files."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

from heatinv.errors import InputError
from heatinv.problem.dimensions import array_in, at_key
from heatinv.problem.measure import is_quantity, parts_of_quantity
from heatinv.problem.parts import data as parts
from heatinv.problem.record import build


class _AnyData(type):
    """The core makes the plain record, as it lies below this module. To a program that is a Data too."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, parts.Data) if cls is Data else super().__instancecheck__(instance)


class Data(parts.Data, metaclass=_AnyData):
    """Logged readings: times in seconds, and one array for each column. NaN is a missing reading.

    The arrays are copied, so changing them afterwards does not change the problem.

    Args:
        times: In s, rising; shape (rows,). Or, without `columns`, a pandas DataFrame or an xarray Dataset, whose
            index holds numbers, dates or durations. Dates become seconds since the first row.
        columns: Arrays of shape (rows,), by the names that `Sensor.column` and `Column` use. Without a unit,
            temperatures are in the problem's `temperature_unit`, and all else is in SI units.
        units: The units of some columns, such as {"TC1": "degF"}; "" for none. They overrule those that a frame
            states in its headings or attributes. A Problem converts the columns that it uses.

    Example:
        Data([0, 1, 2], {"TC1": [20.0, 20.4, 21.3]})
        Data(pandas.read_csv("log.csv", index_col="Time"))
        Data.read("log.lvm")
    """

    def __init__(
        self, times: Any, columns: Mapping[str, Any] | None = None, *, units: Mapping[str, str] | None = None
    ) -> None:
        stated: dict[str, str] = {}
        if columns is None:
            from heatinv.io.frames import contents_of

            times, columns, stated, doubts = contents_of(times)
            _warn(doubts)
        if is_quantity(times):
            with at_key("times"):
                times = array_in(times, "s")
        if isinstance(columns, Mapping):
            columns = dict(columns)
            for name in [name for name, column in columns.items() if is_quantity(column)]:
                columns[name], stated[name] = parts_of_quantity(columns[name])
        if not isinstance(units or {}, Mapping):
            raise InputError('should give a unit for each column, as in {"TC1": "degF"}', ("units",))
        super().__init__(times, columns, units=stated | dict(units or {}))

    @classmethod
    def read(cls, path: str | PathLike[str], columns: Sequence[str] | None = None, **keys: Any) -> Self:
        """Read a logger's export, as a case file's [data] does. Doubts about it are given as Python warnings.

        Args:
            path: Of any format that a case file may name.
            columns: The names of those to read; by default all that hold numbers.
            keys: Those of [data], such as time="Clock" or time_zone="Europe/Berlin".

        Returns:
            The columns as the file has them, with the `units` that it states. A Problem converts them.

        Raises:
            InputError: If the file cannot be read, or can be read in two ways.

        Example:
            data = Data.read("examples/burner/export.csv")
        """
        from heatinv.io.case.logs import DataFile
        from heatinv.io.frames import contents_of_log

        table = build(DataFile, keys | {"file": str(path)})
        found = contents_of_log(Path(path), table, [columns] if isinstance(columns, str) else columns)
        _warn(found.doubts)
        return cls(found.times, found.columns, units=found.units)

    def _heading(self, name: str) -> str | None:
        """As in a log, a name may leave out the unit of its heading, if that unit is known and so will be used."""
        if name in self.columns:
            return name
        from heatinv.io.datafile.columns import fitting_headings

        found = fitting_headings(name, list(self.units))
        return found[0] if len(found) == 1 else None


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
