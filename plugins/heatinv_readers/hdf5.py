"""HDF5 files, through h5py."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import FileColumn, InputError
from heatinv_readers.arrays import Variable, as_columns
from heatinv_readers.libraries import check_size, library, reading

_UNIT_KEYS = ("units", "unit", "unit_string", "engineering_units")
_LABEL_KEYS = ("columns", "column_names", "channels", "channel_names", "names", "labels")
_FILL_KEYS = ("_fillvalue", "missing_value")
_SINCE = re.compile(r"(\w+) since .*")  # "seconds since 2024-03-14", as in netCDF


class Hdf5:
    protocol = 1
    summary = "HDF5 files: vectors, matrices and records, with units from their attributes"

    def read(self, path: Path) -> list[FileColumn]:
        h5py = library("h5py")
        with reading("HDF5"), h5py.File(path, "r") as file:
            return as_columns(list(_variables(file)))


def items_of(file: Any) -> dict[str, Any]:
    """Every group and dataset by its path. Links to other files are not followed."""
    items: dict[str, Any] = {"": file}
    file.visititems(items.__setitem__)
    check_size(sum(getattr(item, "size", 0) or 0 for item in items.values()))
    for name, item in items.items():
        if getattr(item, "external", None) or getattr(item, "is_virtual", False):
            raise InputError(f"the dataset {name!r} is stored in other files. Save it in one file.")
    return items


def _variables(file: Any) -> Iterator[Variable]:
    for path, item in items_of(file).items():
        attributes = _attributes(item)
        if "pandas_type" in attributes:
            raise InputError("this is pandas's own layout of HDF5. Save the table with `to_parquet` or `to_csv`.")
        group, _, name = path.rpartition("/")
        is_dataset = hasattr(item, "shape")
        if is_dataset and item.size:
            yield _dataset(group, name, item, attributes)
        for key, value in attributes.items():
            # A dataset's own unit must not pass for that of its whole group.
            if value.size == 1 and not (is_dataset and "unit" in key):
                yield Variable(group if is_dataset else path, key, value)


def _attributes(item: Any) -> dict[str, np.ndarray]:
    """Those that are numbers or text, by their names in lower case."""
    found = {}
    for key in item.attrs:
        value = np.asarray(item.attrs[key])
        if value.dtype.kind == "S" or (
            value.dtype.kind == "O" and all(isinstance(one, str | bytes) for one in value.flat)
        ):
            value = np.array([_text(one) for one in value.flat])
        if value.dtype.kind in "iufU":
            found[key.lower()] = value
    return found


def _text(value: str | bytes) -> str:
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    try:
        return value.decode()
    except UnicodeError:
        return value.decode("latin-1")


def _dataset(group: str, name: str, dataset: Any, attributes: Mapping[str, np.ndarray]) -> Variable:
    values = np.asarray(dataset[()])
    if values.dtype.kind in "iuf":
        values = _unpacked(values, attributes)
    units: list[object] = next((attributes[key].ravel().tolist() for key in _UNIT_KEYS if key in attributes), [])
    labels: list[object] = next((attributes[key].ravel().tolist() for key in _LABEL_KEYS if key in attributes), [])
    return Variable(
        group, name, values, [_SINCE.sub(r"\1", str(unit)) for unit in units], [str(label) for label in labels]
    )


def _unpacked(values: np.ndarray, attributes: Mapping[str, np.ndarray]) -> np.ndarray:
    """By netCDF's convention: a fill value is missing, and the rest is scaled and then offset."""
    numbers = {key: value.item() for key, value in attributes.items() if value.size == 1 and value.dtype.kind != "U"}
    is_filled = np.isin(values, [numbers[key] for key in _FILL_KEYS if key in numbers])
    if "scale_factor" in numbers or "add_offset" in numbers:
        values = values * float(numbers.get("scale_factor", 1)) + float(numbers.get("add_offset", 0))
    return np.where(is_filled, np.nan, values) if is_filled.any() else values
