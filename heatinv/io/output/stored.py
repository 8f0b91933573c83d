"""result.npz, which holds a Result's arrays to the last bit, and the way back from a folder to a Result."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.analysis.record import Derived, Film, Recovered, ResultRecord, Stored, Trace
from heatinv.errors import InputError
from heatinv.io.hashing import digest
from heatinv.io.output.netcdf import BAND, is_kept_as_netcdf, read_map, write_maps
from heatinv.io.output.record import FORMAT
from heatinv.io.output.staging import RECORD

ARRAYS = "result.npz"
_OF_A_FILM = ("times", "measured", "model")
# The fields of a result that stand in result.json just as they are.
_PLAIN_FIELDS = (
    *("title", "temperature_unit", "backend", "strategy", "converged"),
    *("correlations", "findings", "choices", "timings", "inputs"),
)


def write_arrays(result: ResultRecord, folder: Path) -> None:
    """Arrays are numbered in the record's order, as a user's names need not be valid in an archive."""
    arrays: dict[str, Any] = {} if result.times is None else {"times": result.times}
    for key in ("measured", "model"):
        arrays[key] = np.array([getattr(trace, key) for trace in result.sensors.values()])
    for number, unknown in enumerate(result.unknowns.values()):
        band = {} if is_kept_as_netcdf(result, unknown) else {key: getattr(unknown, key) for key in BAND}
        parts = {**unknown.axes, **band}
        arrays |= {f"unknown{number}.{key}": part for key, part in parts.items()}
    for number, table in enumerate(result.tables.values()):
        arrays[f"table{number}.names"] = np.array(list(table), str)
        arrays |= {f"table{number}.{index}": column for index, column in enumerate(table.values())}
    for number, film in enumerate(result.cameras.values()):
        parts = {**film.axes, **{key: getattr(film, key) for key in _OF_A_FILM}}
        arrays |= {f"camera{number}.{key}": part for key, part in parts.items()}
    if result.samples:
        arrays["samples.names"] = np.array(list(result.samples), str)
        arrays |= {f"samples.{number}": draws for number, draws in enumerate(result.samples.values())}
    np.savez(folder / ARRAYS, **arrays)
    write_maps(result, folder)


def load(folder: Path) -> ResultRecord:
    """The result in a folder. Whatever is wrong with the folder gives an InputError that names the cause."""
    try:
        return _read(folder)
    except InputError:
        raise
    except OSError as error:
        cause = f"{Path(error.filename or folder).name}: {error.strerror}"
    except json.JSONDecodeError as error:
        cause = f"{RECORD} is damaged on line {error.lineno}"
    except KeyError as error:
        cause = f"{error} is missing from its record"
    except (ValueError, TypeError, AttributeError, RecursionError, zipfile.BadZipFile) as error:
        cause = str(error)
    raise InputError(
        f"holds no whole result ({cause}). Name the folder that heatinv wrote, or run the case again",
        source=str(folder),
    )


def _read(folder: Path) -> ResultRecord:
    record = json.loads((folder / RECORD).read_text("utf-8"))
    if record["program"] != "heatinv":
        raise ValueError(f"{RECORD} is another program's")
    if record["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"holds a result of format {record['format']!r}, and this heatinv reads up to format {FORMAT}; upgrade it",
            source=str(folder),
        )
    with np.load(_unchanged(folder, ARRAYS, record), allow_pickle=False) as archive:
        arrays = dict(archive)
    return ResultRecord(
        **{key: record[key] for key in _PLAIN_FIELDS},
        times=arrays["times"] if record["transient"] else None,
        unknowns=_unknowns(folder, record, arrays),
        cameras=_cameras(record, arrays),
        sensors=_sensors(record, arrays),
        tables=_tables(record, arrays),
        derived={name: Derived(**figure) for name, figure in record.get("derived", {}).items()},
        samples={str(name): arrays[f"samples.{index}"] for index, name in enumerate(arrays.get("samples.names", ()))},
        warnings=tuple(record["warnings"]),
        _stored=Stored(folder.absolute(), record),
    )


def _unchanged(folder: Path, name: str, record: dict[str, Any]) -> Path:
    if Path(name).name != name or digest(folder / name) != record["files"][name]:
        raise ValueError(f"{name} has changed since it was written")
    return folder / name


def _cameras(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Film]:
    cameras = {}
    for number, (name, about) in enumerate(record.get("cameras", {}).items()):
        fields: dict[str, Any] = {key: np.nan if value is None else value for key, value in about.items()}
        fields["axes"] = {axis: arrays[f"camera{number}.{axis}"] for axis in about["axes"]}
        fields |= {key: arrays[f"camera{number}.{key}"] for key in _OF_A_FILM}
        cameras[name] = Film(name=name, **fields)
    return cameras


def _unknowns(folder: Path, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Recovered]:
    unknowns = {}
    for number, (name, about) in enumerate(record["unknowns"].items()):
        axes = {argument: arrays[f"unknown{number}.{argument}"] for argument in about["of"]}
        if "file" in about:
            band = read_map(_unchanged(folder, about["file"], record), about["of"])
        else:
            # Indexing with () makes a constant's array a number, and leaves any other as it is.
            band = {key: arrays[f"unknown{number}.{key}"][()] for key in BAND}
        unknowns[name] = Recovered(name=name, quantity=about["quantity"], unit=about["unit"], axes=axes, **band)
    return unknowns


def _sensors(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Trace]:
    sensors = {}
    rows = zip(record["sensors"].items(), arrays["measured"], arrays["model"], strict=True)
    for (name, about), measured, model in rows:
        sensors[name] = Trace(
            name=name,
            quantity=about["quantity"],
            unit=about["unit"],
            use=about["use"],
            measured=measured,
            model=model,
            noise=np.nan if about["noise"] is None else about["noise"],
        )
    return sensors


def _tables(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    tables = {}
    for number, name in enumerate(record["tables"]):
        headings = arrays[f"table{number}.names"].tolist()
        tables[name] = {heading: arrays[f"table{number}.{index}"] for index, heading in enumerate(headings)}
    return tables
