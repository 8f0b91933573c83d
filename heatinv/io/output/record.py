"""result.json: what was run, what was chosen, and how well it fits."""

import math
import platform
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from heatinv.analysis.record import Film, Recovered, ResultRecord
from heatinv.io.output.netcdf import is_kept_as_netcdf
from heatinv.version import __version__

FORMAT = 2
_STRIDE = 7  # of a first look at a band, which spares a large map a second
_LIBRARIES = ("numpy", "scipy", "dolfinx", "petsc4py")  # whose versions are recorded, if the run imported them


def as_record(result: ResultRecord) -> dict[str, Any]:
    """The contents of result.json, but for its list of files."""
    return plain(_contents(result) | _provenance(result))


def _provenance(result: ResultRecord) -> dict[str, Any]:
    if result._stored:
        # The versions and the ranks are those that computed it, and its plugins need not be installed here.
        return {key: result._stored.record.get(key) for key in ("ranks", "versions")}
    versions = {"heatinv": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    if result._live is None:
        return {"ranks": 1, "versions": versions}
    return {"ranks": result._live.ranks.size, "versions": versions | dict(result._live.sources)}


def _contents(result: ResultRecord) -> dict[str, Any]:
    # Format 2 added cameras, and maps that only their NetCDF files hold. Without those, an earlier heatinv can open it.
    return {
        "format": FORMAT if result.cameras else 1,
        "program": "heatinv",
        "title": result.title,
        "temperature_unit": result.temperature_unit,
        "backend": result.backend,
        "strategy": result.strategy,
        "converged": result.converged,
        "transient": result.times is not None,
        "warnings": result.warnings,
        "unknowns": {name: _about_unknown(result, unknown) for name, unknown in result.unknowns.items()},
        "tables": list(result.tables),
        "correlations": result.correlations,
        "derived": {name: vars(figure) for name, figure in result.derived.items()},
        "findings": result.findings,
        "sensors": {
            name: {key: getattr(trace, key) for key in ("quantity", "unit", "use", "noise", "misfit")}
            for name, trace in result.sensors.items()
        },
        **({"cameras": {name: _about_film(film) for name, film in result.cameras.items()}} if result.cameras else {}),
        "choices": result.choices,
        "timings": result.timings,
        "inputs": result.inputs,
    }


def _about_film(film: Film) -> dict[str, Any]:
    about = {key: getattr(film, key) for key in ("on", "unit", "use", "noise", "misfit", "left_out")}
    return about | {"axes": list(film.axes)}


def _about_unknown(result: ResultRecord, unknown: Recovered) -> dict[str, Any]:
    """A function's numbers are in its CSV file; a constant's stand here too."""
    about: dict[str, Any] = {"quantity": unknown.quantity, "unit": unknown.unit, "of": list(unknown.axes)}
    if not unknown.axes:
        about |= {"value": unknown.value, "lower": unknown.lower, "upper": unknown.upper}
    if is_kept_as_netcdf(result, unknown):
        about["file"] = f"{unknown.name}.nc"
    if not has_band(unknown):
        about["band"] = "none"
    return about


def has_band(unknown: Recovered) -> bool:
    """A strategy that gives no band leaves both of its limits NaN throughout."""
    some = (slice(None, None, _STRIDE),) * np.ndim(unknown.lower)
    if not np.isnan(np.asarray(unknown.lower)[some]).all():
        return True
    return not (np.isnan(unknown.lower).all() and np.isnan(unknown.upper).all())


def plain(item: Any) -> Any:
    """The same in JSON's own types, which have no NaN or infinity."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [plain(value) for value in item]
    if isinstance(item, float) and not math.isfinite(item):
        return None
    return item
