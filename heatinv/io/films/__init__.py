"""Reads the films of infrared cameras, a few frames at a time."""

from os import PathLike
from pathlib import Path

from heatinv.errors import InputError
from heatinv.io.films.arrays import Hdf5Frames, MatlabFrames, NetCdf3Frames, NpyFrames
from heatinv.io.films.base import Frames, reading
from heatinv.io.films.folder import FolderFrames
from heatinv.io.films.matrix import MatrixFrames
from heatinv.io.films.tiff import TiffFrames

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf")


def read_frames(path: str | PathLike[str], dataset: str | None = None) -> Frames:
    """Open a film, to give to a `Camera` as its `frames`. The frames are read only when they are needed.

    Args:
        path: An npy, TIFF, HDF5, NetCDF or MAT file; a matrix in a text file; or a folder with a text or TIFF file
            for each frame, which are taken in natural order.
        dataset: The film's name, in a file that holds several arrays.

    Returns:
        The film. It has a `shape` and a `dtype`, and a slice of it is a numpy array of those frames.

    Raises:
        InputError: If the file is damaged, cut off, too large, or of another format.

    Example:
        Camera(frames=read_frames("film.tif"), rate=25, on="top", x=(0.0005, 0.0635), y=(0.0475, 0.0005))
    """
    path = Path(path)
    with reading(path):
        if path.is_dir():
            _refuse_dataset(path, dataset)
            return FolderFrames(path, read_frames)
        with path.open("rb") as file:
            opening = file.read(16)
        suffix = path.suffix.lower()
        if suffix == ".mat":
            is_hdf5 = opening.startswith(b"MATLAB 7.3")
            return Hdf5Frames(path, dataset, is_matlab=True) if is_hdf5 else MatlabFrames(path, dataset)
        if suffix in _HDF5_SUFFIXES:
            return NetCdf3Frames(path, dataset) if opening.startswith(b"CDF") else Hdf5Frames(path, dataset)
        _refuse_dataset(path, dataset)
        if suffix == ".npy":
            return NpyFrames(path)
        if suffix in (".tif", ".tiff"):
            return TiffFrames(path)
        if suffix in _TEXT_SUFFIXES:
            return MatrixFrames(path)
    raise InputError(f"{path.name} is of no format that holds a film. Save it as npy, TIFF, HDF5, NetCDF, MAT or CSV")


def _refuse_dataset(path: Path, dataset: str | None) -> None:
    if dataset is not None:
        raise InputError(f"{path.name} holds no named arrays, so `dataset` has no meaning for it")
