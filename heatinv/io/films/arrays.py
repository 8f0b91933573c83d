"""Films that are one array in a binary file: npy, HDF5, NetCDF and MAT."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.io.films.base import Frames, chosen_array, damaged, library

_NAMES_OF_TIME = ("t", "time", "times", "frame", "frames")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_MATLAB_NUMBERS = ("double", "single", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")


class NpyFrames(Frames):
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            version = np.lib.format.read_magic(file)
            read_header = (
                np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read_header(file)
            needed = file.tell() + math.prod(shape) * dtype.itemsize
        super().__init__(path, shape, dtype)
        if path.stat().st_size < needed:
            raise damaged(path, f"it has {path.stat().st_size:,} bytes of {needed:,}")

    def _read(self, frames: slice) -> np.ndarray:
        # Mapped anew each time, so that the pages that have been read do not stay in this process's memory.
        return np.array(np.load(self.path, mmap_mode="r")[frames])


class _Stored(Frames):
    """An array whose axes may stand in another order than frames, rows, columns."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: Any, order: list[int]) -> None:
        """`order` lists the stored axes as they are wanted."""
        super().__init__(path, tuple(shape[axis] for axis in order), dtype)
        self.name = name
        self._order = order
        self._packing: dict[str, float] = {}

    def with_frames_last(self) -> None:
        """Take what is now the last axis as the frames."""
        self._order = [self._order[-1], *self._order[:-1]]
        self.shape = (self.shape[-1], *self.shape[:-1])

    def _note(self, attributes: Mapping[str, Any]) -> None:
        """The attributes by which NetCDF packs numbers, marks missing ones and names their unit."""
        self._packing = {key: float(np.ravel(attributes[key])[0]) for key in _PACKING if key in attributes}
        if self._packing:
            self.dtype = np.dtype(float)
        unit = attributes.get("units", "")
        self.unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)

    def _taken(self, stored: Any, frames: slice) -> np.ndarray:
        index = tuple(frames if axis == self._order[0] else slice(None) for axis in range(len(self._order)))
        values = np.array(stored[index]).transpose(self._order)
        if not self._packing:
            return values
        marks = [self._packing[key] for key in ("_FillValue", "missing_value") if key in self._packing]
        unpacked = values * self._packing.get("scale_factor", 1.0) + self._packing.get("add_offset", 0.0)
        return np.where(np.isin(values, np.array(marks).astype(values.dtype)), np.nan, unpacked)


def _time_first(dimensions: list[str]) -> list[int]:
    return sorted(range(len(dimensions)), key=lambda axis: dimensions[axis].lower() not in _NAMES_OF_TIME)


class Hdf5Frames(_Stored):
    """NetCDF-4 and MATLAB 7.3 files are HDF5 too. MATLAB stores the axes in reverse."""

    def __init__(self, path: Path, dataset: str | None, *, is_matlab: bool = False) -> None:
        h5py = library("h5py")
        shapes: dict[str, tuple[int, ...]] = {}

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf" and item.shape:
                shapes[name] = item.shape

        with h5py.File(path, "r") as file:
            file.visititems(note)
            name = chosen_array(path, shapes, dataset)
            stored = file[name]
            if stored.is_virtual or stored.external:
                raise InputError(f"'{name}' in {path.name} points to other files. Save the film itself in it")
            labels = [Path(axis[0].name).name if len(axis) else axis.label for axis in stored.dims]
            order = list(range(stored.ndim))[::-1] if is_matlab else _time_first(labels)
            super().__init__(path, name, stored.shape, stored.dtype, order)
            self._note(stored.attrs)
        self.may_end_with_frames = is_matlab

    def _read(self, frames: slice) -> np.ndarray:
        with library("h5py").File(self.path, "r") as file:
            return self._taken(file[self.name], frames)


class NetCdf3Frames(_Stored):
    def __init__(self, path: Path, dataset: str | None) -> None:
        from scipy.io import netcdf_file

        with netcdf_file(path) as file:
            shapes = {name: own.shape for name, own in file.variables.items() if own.typecode() != "c" and own.shape}
            name = chosen_array(path, shapes, dataset)
            order = _time_first(list(file.variables[name].dimensions))
            super().__init__(path, name, shapes[name], file.variables[name].data.dtype, order)
            self._note(file.variables[name]._attributes)

    def _read(self, frames: slice) -> np.ndarray:
        from scipy.io import netcdf_file

        with netcdf_file(self.path) as file:
            return self._taken(file.variables[self.name].data, frames)


class MatlabFrames(_Stored):
    """Before version 7.3 a variable can only be read whole."""

    may_end_with_frames = True

    def __init__(self, path: Path, dataset: str | None) -> None:
        from scipy.io import loadmat, whosmat

        shapes = {name: shape for name, shape, kind in whosmat(path) if kind in _MATLAB_NUMBERS}
        name = chosen_array(path, shapes, dataset)
        super().__init__(path, name, shapes[name], float, list(range(len(shapes[name]))))
        self._values = loadmat(path, variable_names=[name])[name]
        self.dtype = self._values.dtype

    def _read(self, frames: slice) -> np.ndarray:
        return self._taken(self._values, frames)
