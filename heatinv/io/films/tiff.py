"""A TIFF file with a page for each frame."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from heatinv.errors import InputError
from heatinv.io.films.base import Frames, damaged, library


class TiffFrames(Frames):
    def __init__(self, path: Path) -> None:
        with _strictly(path), library("tifffile").TiffFile(path) as file:
            pages = [page for page in file.pages if not page.is_reduced]  # which leaves out thumbnails
            first = pages[0]
            for number, page in enumerate(pages, 1):
                if (page.shape, page.dtype) != (first.shape, first.dtype):
                    raise InputError(
                        f"the frames of {path.name} are unlike: frame {number} has {_size(page.shape)} pixels of "
                        f"{page.dtype}, and the first {_size(first.shape)} of {first.dtype}"
                    )
                if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
                    raise damaged(path, f"it ends within frame {number}")
            if len(first.shape) != 2 or first.photometric == library("tifffile").PHOTOMETRIC.PALETTE:
                raise InputError(f"{path.name} holds colours, and not readings. Export the radiometric film")
            stated = (file.imagej_metadata or {}).get("images", len(pages))
            if stated != len(pages):
                raise damaged(path, f"it states {stated} frames and has {len(pages)} pages")
            super().__init__(path, first.shape if len(pages) == 1 else (len(pages), *first.shape), first.dtype)
            self._pages = [page.index for page in pages]

    def _read(self, frames: slice) -> np.ndarray:
        with _strictly(self.path), library("tifffile").TiffFile(self.path) as file:
            if len(self._pages) == 1:
                return file.pages[self._pages[0]].asarray()[frames]
            return np.array([file.pages[index].asarray() for index in self._pages[frames]])


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


@contextmanager
def _strictly(path: Path) -> Iterator[None]:
    """Of a file that is cut off, tifffile only logs an error, and goes on with the pages that it found."""
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        # A maker's own tags often cannot be read, and do not matter.
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise damaged(path, errors[0])
