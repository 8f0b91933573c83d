"""A folder with a file for each frame."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from heatinv.errors import InputError
from heatinv.io.films.base import Frames

_SUFFIXES = (".csv", ".tsv", ".txt", ".asc", ".tif", ".tiff", ".npy")
_DIGITS = re.compile(r"(\d+)")
_DECIMAL = re.compile(r"(\d+(?:\.\d+)?)")


class FolderFrames(Frames):
    def __init__(self, path: Path, open_file: Callable[[Path], Frames]) -> None:
        files = _numbered_files(path)
        first = open_file(files[0])
        if len(first.shape) != 2:
            raise InputError(f"{files[0].name} holds more than one frame. Name that file, and not its folder")
        super().__init__(path, (len(files), *first.shape), first.dtype)
        self._open_file = open_file
        self.files = [file.absolute() for file in files]
        self.unit = first.unit
        self.warnings += first.warnings + _gaps(path, files)

    def _read(self, frames: slice) -> np.ndarray:
        return np.array([self._frame(file) for file in self.files[frames]])

    def _frame(self, file: Path) -> np.ndarray:
        frame = self._open_file(file)
        if (frame.shape, frame.dtype) != (self.shape[1:], self.dtype):
            size = " × ".join(map(str, frame.shape))
            raise InputError(
                f"the frames in {self.path.name} are unlike: {file.name} has {size} pixels "
                f"of {frame.dtype}, and {self.files[0].name} {self.shape[1]} × {self.shape[2]} of {self.dtype}"
            )
        return frame[:]


def _numbered_files(folder: Path) -> list[Path]:
    """Those whose names differ only in their numbers, in the order of those. So frame2 comes before frame10."""
    series: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".") and _DIGITS.search(file.stem):
            series.setdefault(_DECIMAL.sub("#", file.name), []).append(file)
    if not series:
        raise InputError(f"the folder {folder.name} holds no numbered CSV, TIFF or npy files")
    if len(series) > 1:
        kinds = " and ".join(sorted(series)[:3])
        raise InputError(f"the folder {folder.name} holds several series of files ({kinds}). Keep one film in it")
    (files,) = series.values()
    return sorted(files, key=lambda file: [float(number) for number in _DECIMAL.findall(file.stem)])


def _gaps(folder: Path, files: list[Path]) -> list[str]:
    """A missing file would move every later frame in time."""
    numbers = [int(_DIGITS.findall(file.stem)[-1]) for file in files]
    steps = np.diff(numbers)
    usual = np.median(steps) if len(steps) else 0
    for (before, after), step in zip(pairwise(files), steps, strict=True):
        if step > usual > 0 and "." not in before.stem:
            return [
                f"The numbers of the files in {folder.name} jump from {before.name} to {after.name}. "
                "If frames are missing there, give each frame's time with `times`."
            ]
    return []
