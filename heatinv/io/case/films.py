"""How a written case holds a camera's film and its other arrays."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.io.films.base import Frames
from heatinv.problem.parts import Camera

_NUMBERS_A_WRITE = 10_000_000  # so that a film on disk is never in memory whole


def film_in_place(camera: Camera, refer: Callable[[Path], str], largest_copy: int) -> dict[str, Any] | None:
    """The keys that name the film where it lies; None if it is to be written anew, as one up to so many bytes is."""
    film = camera.frames
    if not isinstance(film, Frames) or math.prod(film.shape) * film.dtype.itemsize <= largest_copy:
        return None
    # A case file settles the order of such a film's axes by its keys, and a Camera from Python has not.
    if film.may_end_with_frames and camera.file is None:
        return None
    # With a `scale`, the unit that the file states does not overrule the camera's.
    return {"file": refer(film.path), "dataset": getattr(film, "name", None), "scale": camera.scale}


def write_npy(path: Path, array: Any) -> None:
    """`array` is anything that gives arrays when it is sliced."""
    shape = tuple(array.shape)
    step = max(1, _NUMBERS_A_WRITE // math.prod(shape[1:]))
    header = {"descr": np.lib.format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, shape[0], step):
            file.write(np.ascontiguousarray(array[start : start + step], array.dtype).data)
