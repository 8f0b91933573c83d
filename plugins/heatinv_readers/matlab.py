"""MATLAB's files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import FileColumn, InputError
from heatinv_readers.arrays import Variable, as_columns
from heatinv_readers.hdf5 import items_of
from heatinv_readers.libraries import check_size, library, reading

_HDF5_VERSION = 2  # SciPy's number for version 7.3
_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")


class Matlab:
    protocol = 1
    summary = "MATLAB files: vectors, matrices and structs of them"

    def read(self, path: Path) -> list[FileColumn]:
        from scipy.io import matlab

        with reading("MAT"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of variables that are passed over anyway
            if matlab.matfile_version(str(path))[0] == _HDF5_VERSION:
                variables = list(_from_hdf5(path))
            else:
                check_size(sum(math.prod(shape) for _, shape, _ in matlab.whosmat(str(path))))
                variables = list(_from_structs("", matlab.loadmat(str(path), simplify_cells=True)))
            columns = as_columns(variables)
        if not columns:
            remedy = "A table, timetable or timeseries can be read only by MATLAB: save it with `writetable`."
            raise InputError(f"the file holds no vectors or matrices of numbers. {remedy}")
        return columns


def _from_structs(group: str, fields: Mapping[str, Any]) -> Iterator[Variable]:
    for name, value in fields.items():
        if name.startswith("__"):
            continue
        inner = f"{group}/{name}".lstrip("/")
        if isinstance(value, Mapping):
            yield from _from_structs(inner, value)
        elif isinstance(value, list):  # an array of structs
            yield from _from_structs(group, {f"{name}({number})": one for number, one in enumerate(value, 1)})
        elif isinstance(value, str) or np.asarray(value).dtype.kind in "biuf":
            yield Variable(group, name, np.asarray(value))


def _from_hdf5(path: Path) -> Iterator[Variable]:
    with library("h5py").File(path, "r") as file:
        for place, item in items_of(file).items():
            is_array = hasattr(item, "shape") and not place.startswith("#") and "MATLAB_empty" not in item.attrs
            kind = np.asarray(item.attrs.get("MATLAB_class", b"")).astype(str).item() if is_array else ""
            group, _, name = place.rpartition("/")
            if kind == "char":
                yield Variable(group, name, np.asarray("".join(map(chr, item[()].T.ravel().tolist()))))
            elif kind.startswith(_NUMERIC_CLASSES):
                yield Variable(group, name, item[()].T)  # MATLAB stores a matrix by columns
