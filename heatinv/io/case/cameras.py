"""Puts a camera's film, times, mask and positions in place of their files' names."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.headings import to_si
from heatinv.io.films import read_frames
from heatinv.io.films.base import Frames

type Table = dict[str, Any]  # of TOML

_UNITS = {
    "K": ("k", "kelvin", "degk"),
    "degC": ("c", "°c", "degc", "celsius", "degreecelsius", "degreescelsius", "degreec", "degreesc"),
}
_SQUARE = 0.03  # pixels whose sides differ by less than this share are square
_FEWEST_RISING = 10  # rows; fewer could all rise by chance
_EVEN = 0.02  # steps that differ by less than this share are those of a clock or a counter


def resolve_camera(table: Table, find: Callable[[str], Path], paths: list[Path], warnings: list[str]) -> None:
    """Change the table in place, and add to the case's `paths` and `warnings`."""

    def opened(name: str, dataset: Any = None) -> Frames:
        frames = read_frames(find(name), dataset)
        paths.extend(frames.files)
        warnings.extend(frames.warnings)
        return frames

    if not isinstance(table.get("file"), str) or not isinstance(table.get("dataset", ""), str):
        return  # for the Camera to explain
    with _at("file"):
        film = opened(table["file"], table.get("dataset"))
    if isinstance(table.get("times"), str):
        with _at("times"):
            is_within_film = hasattr(film, "name") and not find(table["times"]).exists()
            times = opened(table["file"], table["times"]) if is_within_film else opened(table["times"])
            table["times"] = _seconds(times, warnings)
    for key in ("mask", "positions"):
        if isinstance(table.get(key), str):
            with _at(key):
                table[key] = opened(table[key])[:]
    if film.may_end_with_frames and len(film.shape) > 1:
        _settle_axes(film, table, warnings)
    with _at("temperature_unit"):
        _settle_unit(film, table, warnings)
    if len(film.shape) == 2 and hasattr(film, "heading"):
        _refuse_column_of_times(film, table)
    table["file"] = film.path
    table["frames"] = film


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.message, (key,)) from None


def _seconds(times: Frames, warnings: list[str]) -> np.ndarray:
    values = np.squeeze(times[:]).astype(float)
    if values.ndim > 1:
        raise InputError(f"{times.path.name} should hold one column, with each frame's time")
    heading = getattr(times, "heading", "") or f"t ({times.unit.partition(' since ')[0]})"
    factor, unit = to_si(heading.splitlines()[-1], "t")
    if factor != 1:
        warnings.append(f"{times.path.name}: the frames' times are in {unit}, and were converted to seconds.")
    elif times.unit and not unit:
        raise InputError(f"{times.path.name} gives the times in {times.unit!r}, which is no unit of time")
    return np.atleast_1d(values * factor)


def _settle_axes(film: Any, table: Table, warnings: list[str]) -> None:
    """MATLAB's own functions put the frames last, and many programs that write its files put them first."""
    fits_first = _fits(film.shape, table)
    fits_last = _fits((film.shape[-1], *film.shape[:-1]), table)
    if fits_first != fits_last:
        ends_with_frames = fits_last
    else:
        ends_with_frames = len(film.shape) == 3
        if ends_with_frames:
            warnings.append(
                f"{film.path.name}: the array of {' × '.join(map(str, film.shape))} was taken as rows by columns by "
                "frames. To settle that, give the frames' `times`."
            )
    if ends_with_frames:
        film.with_frames_last()


def _fits(shape: tuple[int, ...], table: Table) -> bool:
    """Whether it has as many frames as there are times; or without times, whether its pixels are square."""
    if isinstance(table.get("times"), np.ndarray | list):
        return shape[0] == len(table["times"])
    try:
        width, height = (abs(table[axis][1] - table[axis][0]) for axis in "xyz" if axis in table)
        return abs(width * (shape[1] - 1) / (height * (shape[2] - 1)) - 1) < _SQUARE
    except (TypeError, ValueError, IndexError, KeyError, ZeroDivisionError):
        return False


def _settle_unit(film: Frames, table: Table, warnings: list[str]) -> None:
    """A unit that the file states is used, or else named."""
    is_rescaled = "scale" in table or "offset" in table
    if not film.unit or is_rescaled:
        return
    spelling = film.unit.lower().replace("_", "").replace(" ", "")
    unit = next((unit for unit, spellings in _UNITS.items() if spelling in spellings), None)
    if unit is None:
        warnings.append(
            f"{film.path.name} gives its numbers in {film.unit!r}, and they were taken as temperatures as they stand. "
            "Give the camera a `scale` and an `offset`."
        )
    elif table.setdefault("temperature_unit", unit) != unit:
        raise InputError(f"{film.path.name} says that it is in {unit}; correct or remove this key")


def _refuse_column_of_times(film: Frames, table: Table) -> None:
    """A table's first column may be its clock, which would pass for a pixel."""
    if "roi" in table or film.shape[0] < _FEWEST_RISING or film.shape[1] < 2:
        return
    steps = np.diff(film[:][:, :2], axis=0)
    is_even = np.ptp(steps, axis=0) < _EVEN * np.median(steps, axis=0)
    if is_even[0] and not is_even[1]:
        raise InputError(
            f"the first column of {film.path.name} rises evenly, like a clock or a counter. If it is no pixel, leave "
            f"it out with roi = {{ columns = [1, {film.shape[1] - 1}] }}; if it is one, say so with columns from 0",
            ("file",),
        )
