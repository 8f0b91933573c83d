"""What `prepare` gives."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.parallel import Ranks
from heatinv.workflows.realtime import archive
from heatinv.workflows.realtime.stream import Stream


class Prepared:
    """All that the online estimate of one problem needs. It holds no mesh, and works without FEniCSx and MPI.

    Get one from `prepare` or from `Prepared.load`. It never changes, and can start any number of streams.

    Example:
        prepared = heatinv.Prepared.load("plate.prepared")
        x = prepared.points["q"]["x"]
        stream = prepared.stream()
    """

    def __init__(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], ranks: Ranks) -> None:
        self._header = header
        self._arrays = arrays
        self._ranks = ranks

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Prepared":
        """Read a prepared file.

        Args:
            path: A file that `save` or `heatinv prepare` wrote, in this version or an earlier one.

        Raises:
            InputError: The file is missing, damaged, of another kind or of a newer format.
        """
        header, arrays = archive.read(Path(path))
        return cls(header, arrays, Ranks())

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, whole or not at all. Under MPI every rank calls this.

        Args:
            path: The file. Missing folders are made, and an earlier prepared file is replaced.

        Raises:
            InputError: Something else is in that place, or the file cannot be written.
        """
        self._ranks.from_first(lambda: archive.write(Path(path), self._header, self._arrays))

    @property
    def inputs(self) -> Mapping[str, str]:
        """The SHA-256 of each file that it was made from, in hexadecimal, by the file's name."""
        return dict(self._header["inputs"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was found in reading and preparing the case, such as a doubtful unit or a mesh that is too coarse."""
        return tuple(self._header["warnings"])

    @property
    def points(self) -> Mapping[str, Mapping[str, np.ndarray]]:
        """Each unknown's output points, as `points["q"]["x"]`: an array of shape (points,), in metres.

        There is one array for each argument but time, and none for an unknown that does not depend on position.
        """
        return {
            unknown["name"]: {argument: np.array(line) for argument, line in unknown["points"].items()}
            for unknown in self._header["unknowns"]
        }

    def stream(self, warn: Callable[[str], None] | None = None) -> Stream:
        """Start an estimate from the initial state.

        Args:
            warn: Is called with each warning that arises on the way, such as of a dead sensor. By default they go to
                Python's `warnings`.

        Raises:
            InputError: The strategy that it was prepared for is not installed here.
        """
        return Stream(self._header, self._arrays, warn)
