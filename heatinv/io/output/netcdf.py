"""The maps and the films of a case with cameras, as chunked NetCDF files that xarray and ParaView open."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.errors import InputError
from heatinv.version import __version__

BAND = ("value", "lower", "upper")
_MOST_ROWS = 1_000_000  # of a map's CSV file
_VALUES_A_CHUNK = 250_000
# Viewers expect time first, and then the coordinates from the slowest to the fastest.
_ORDER = ("t", "T", "s", "z", "row", "y", "column", "x")
_UNITS = {"t": "s", "x": "m", "y": "m", "z": "m", "s": "m", "row": "1", "column": "1"}
_SPELLINGS = str.maketrans({"²": "2", "³": "3", "·": " ", "°": "deg"})


def is_large(result: ResultRecord, unknown: Recovered) -> bool:
    """Whether it is a camera's map with too many points for a CSV file."""
    return bool(result.cameras) and np.size(unknown.value) > _MOST_ROWS


def is_kept_as_netcdf(result: ResultRecord, unknown: Recovered) -> bool:
    """Whether its NetCDF file alone holds it, and result.npz does not."""
    return is_large(result, unknown) and can_write_netcdf()


@cache
def can_write_netcdf() -> bool:
    try:
        import_module("h5py")
        import_module("h5netcdf")
    # h5py raises the second if a program has loaded another HDF5 library first, as `dolfinx.fem.petsc` does.
    except (ImportError, ValueError):
        return False
    return True


def write_maps(result: ResultRecord, folder: Path) -> None:
    """NAME.nc for each function of several arguments, and for each camera."""
    if not result.cameras or not can_write_netcdf():
        return
    temperature = result.temperature_unit
    for name, unknown in result.unknowns.items():
        if len(unknown.axes) > 1:
            variables = {key: getattr(unknown, key) for key in BAND}
            _write(folder / f"{name}.nc", unknown.axes, variables, unknown.unit, temperature)
    for name, film in result.cameras.items():
        variables = {"measured": film.measured, "model": film.model}
        _write(folder / f"{name}.nc", {"t": film.times, **film.axes}, variables, film.unit, temperature)


def _write(
    path: Path, axes: Mapping[str, np.ndarray], variables: Mapping[str, np.ndarray], unit: str, temperature_unit: str
) -> None:
    import h5netcdf

    dimensions = sorted(axes, key=_ORDER.index)
    order = [list(axes).index(dimension) for dimension in dimensions]
    count, *others = (len(axes[dimension]) for dimension in dimensions)
    length = min(count, max(1, _VALUES_A_CHUNK // int(np.prod(others))))
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(_texts(Conventions="CF-1.8", source=f"heatinv {__version__}"))
        for dimension in dimensions:
            file.dimensions[dimension] = len(axes[dimension])
            line = file.create_variable(dimension, (dimension,), data=np.asarray(axes[dimension], float))
            line.attrs.update(_texts(units=_UNITS.get(dimension, temperature_unit)))
            if dimension == "t":
                line.attrs.update(_texts(axis="T"))
        for key, values in variables.items():
            variable = file.create_variable(key, dimensions, values.dtype, chunks=(length, *others))
            variable.attrs.update(_texts(units=unit.translate(_SPELLINGS)))
            in_order = values.transpose(order)
            for first in range(0, count, length):
                variable[first : first + length] = in_order[first : first + length]


def _texts(**attributes: str) -> dict[str, np.bytes_]:
    """As arrays of characters, since ParaView reads no other kind of text."""
    return {key: np.bytes_(text.encode()) for key, text in attributes.items() if text}


def read_map(path: Path, arguments: Sequence[str]) -> dict[str, np.ndarray]:
    """The value and its band, with their axes in the order of `arguments`."""
    if not can_write_netcdf():
        raise InputError("is a NetCDF file, which needs heatinv's `camera` extra; install that", source=str(path))
    import h5netcdf

    with h5netcdf.File(path, "r") as file:
        order = [file["value"].dimensions.index(argument) for argument in arguments]
        return {key: file[key][:].transpose(order) for key in BAND}
