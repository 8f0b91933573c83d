"""Parquet files, through pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import FileColumn
from heatinv_readers.libraries import check_size, library, reading

_UNIT_KEYS = (b"unit", b"units")
_UNNAMED_INDEX = "__index_level_"  # how pandas begins the name of an index that has none


class Parquet:
    protocol = 1
    summary = "Parquet tables, with units from the columns' names or metadata"

    def read(self, path: Path) -> list[FileColumn]:
        parquet = library("pyarrow.parquet")
        with reading("Parquet"), parquet.ParquetFile(path) as file:
            check_size(file.metadata.num_rows * file.metadata.num_columns)
            table = file.read(use_threads=False).flatten()
            columns = [_column(field, values) for field, values in zip(table.schema, table.columns, strict=True)]
            metadata = table.schema.metadata or {}
        settings = [FileColumn(_text(key), _text(value)) for key, value in metadata.items() if key != b"pandas"]
        return [column for column in columns if column] + settings


def _text(value: bytes) -> str:
    return value.decode(errors="replace")


def _column(field: Any, values: Any) -> FileColumn | None:
    """None for lists and the like, which hold no single reading in each row."""
    pyarrow = library("pyarrow")
    types = pyarrow.types
    metadata = {key.lower(): value for key, value in (field.metadata or {}).items()}
    unit = next((_text(metadata[key]) for key in _UNIT_KEYS if key in metadata), "")
    name = "index" if field.name.startswith(_UNNAMED_INDEX) else field.name
    if types.is_nested(field.type):
        return None
    if types.is_decimal(field.type) or types.is_boolean(field.type):
        values = values.cast(pyarrow.float64())
    if types.is_timestamp(field.type) and field.type.tz:
        # The numbers count in UTC, whatever the zone.
        return FileColumn(name, np.datetime_as_string(values.to_numpy(), timezone="UTC"), unit)
    if types.is_dictionary(field.type) or types.is_time(field.type):
        values = values.cast(pyarrow.string())
    return FileColumn(name, values.to_numpy(), unit)
