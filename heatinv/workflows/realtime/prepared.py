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
    """All that the online estimate of one problem needs. It holds no mesh, and works without FEniCSx and MPI."""

    def __init__(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], ranks: Ranks) -> None:
        self._header, self._arrays, self._ranks = header, arrays, ranks

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Prepared":
        return cls(*archive.read(Path(path)), Ranks())

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, whole or not at all. Under MPI every rank calls this."""
        self._ranks.from_first(lambda: archive.write(Path(path), self._header, self._arrays))

    @property
    def inputs(self) -> Mapping[str, str]:
        """The SHA-256 of each file that it was made from."""
        return dict(self._header["inputs"])

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._header["warnings"])

    @property
    def points(self) -> Mapping[str, Mapping[str, np.ndarray]]:
        """Each unknown's output points, as one array for each argument but time."""
        return {
            unknown["name"]: {argument: np.array(line) for argument, line in unknown["points"].items()}
            for unknown in self._header["unknowns"]
        }

    def stream(self, warn: Callable[[str], None] | None = None) -> Stream:
        """Start an estimate from the initial state. Warnings go to `warn`, or else to Python's own."""
        return Stream(self._header, self._arrays, warn)
