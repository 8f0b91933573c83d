"""A camera in a stream: each frame becomes the readings of its blocks of pixels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.camera.blocks import Blocks, block_means
from heatinv.errors import InputError

MOST_BLOCKS = 200  # unless the camera has a `block`; each update costs their square


def stored_camera(blocks: Blocks, number: int, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Add a camera's blocks and offsets to `arrays`, and give its entry in the header."""
    footage = blocks.footage
    camera = footage.camera
    arrays[f"cameras/{number}/pixels"] = blocks.members.indices
    arrays[f"cameras/{number}/starts"] = blocks.members.indptr
    arrays[f"cameras/{number}/offsets"] = np.broadcast_to(footage.offset, footage.shape)
    return {
        "name": camera.name,
        "shape": camera._shape[1:],
        "window": [[span.start, span.stop] for span in camera._window],
        "scale": camera.scale,
        "saturation": footage.saturation,  # which JSON stores as null if it is infinite
        "columns": [sensor.name for sensor in blocks.sensors],
    }


class StreamedCamera:
    def __init__(self, stored: Mapping[str, Any], number: int, arrays: Mapping[str, np.ndarray]) -> None:
        self.name: str = stored["name"]
        self.columns: list[str] = stored["columns"]
        self._shape = tuple(stored["shape"])
        self._window = tuple(slice(*ends) for ends in stored["window"])
        self._scale = stored["scale"]
        self._saturation = np.inf if stored["saturation"] is None else stored["saturation"]
        pixels, starts, self._offsets = (arrays[f"cameras/{number}/{key}"] for key in ("pixels", "starts", "offsets"))
        shape = (len(self.columns), self._offsets.size)
        self._members = sparse.csr_array((np.ones(len(pixels)), pixels, starts), shape)

    def readings(self, frame: Any) -> dict[str, float]:
        """Of each block, from a whole frame in the film's own numbers."""
        try:
            raw = np.atleast_2d(np.asarray(frame, float))
        except (TypeError, ValueError):
            raw = np.zeros(0)
        if raw.shape != self._shape:
            rows, columns = self._shape
            raise InputError(f"'{self.name}' should be a frame of {rows} × {columns} numbers, given from Python")
        raw = raw[self._window]
        temperatures = np.where(raw < self._saturation, self._scale * raw + self._offsets, np.nan)
        return dict(zip(self.columns, block_means(temperatures[None], self._members)[0].tolist(), strict=True))
