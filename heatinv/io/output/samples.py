"""samples.nc: the draws of the posterior, in the netCDF layout that ArviZ reads."""

from pathlib import Path

import numpy as np

from heatinv.analysis.record import ResultRecord
from heatinv.version import __version__

SAMPLES = "samples.nc"
_LEADING = ("chain", "draw")


def write_samples(result: ResultRecord, folder: Path) -> None:
    """The group "posterior" has a variable for each of `result.samples`. A function's axes are NAME_t and the like."""
    import h5netcdf

    with h5netcdf.File(folder / SAMPLES, "w") as file:
        group = file.create_group("posterior")
        group.attrs.update(inference_library="heatinv", inference_library_version=__version__)
        for name, values in result.samples.items():
            axes = {dimension: np.arange(size) for dimension, size in zip(_LEADING, values.shape, strict=False)}
            own_axes = result.findings["sampling"]["axes"].get(name, {})
            axes |= {f"{name}_{argument}": np.array(line) for argument, line in own_axes.items()}
            for dimension, line in axes.items():
                if dimension not in group.dimensions:
                    group.dimensions[dimension] = len(line)
                    group.create_variable(dimension, (dimension,), data=line)
            variable = group.create_variable(_valid(name), tuple(axes), data=values)
            variable.attrs["units"] = result[name].unit if name in result.unknowns else "standard deviations"


def _valid(name: str) -> str:
    """A slash would begin a group, and ArviZ keeps two names for itself."""
    return f"{name}_" if name in _LEADING else name.replace("/", "_")
