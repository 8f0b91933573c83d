"""The views of one page, with their numbers and plotly's script, packed for templates/views.js to unpack."""

import base64
import html
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

type Spec = dict[str, Any]  # in plotly's terms, with arrays and Frames among its values

# The numbers of all a page's views, before compression. With plotly, the page then stays under about 11 MB.
MOST_BYTES = 6_000_000
_LEVELS = 65534  # of a frame's values; the next 16-bit number stands for NaN
_ALIGNMENT = 8  # bytes, at which JavaScript can take any typed array from a buffer
_QUICKEST = 1  # zlib's level; the best would save a seventh and take three times as long


class Frames(NamedTuple):
    """Values of shape (frames, …) for one attribute of a trace. The slider chooses the frame."""

    values: np.ndarray


class View(NamedTuple):
    traces: list[Spec]
    layout: Spec
    note: str = ""
    steps: tuple[str, ...] = ()  # the slider's words for each frame
    first_step: int = 0
    is_zoom: bool = False  # whether it takes the place of the printed figure, on request; others stand below it


class Payload:
    """Collects views for as long as there is room."""

    def __init__(self) -> None:
        self.views: list[Spec] = []
        self._chunks: list[bytes] = []
        self._size = 0

    def add(self, view: View | None) -> int | None:
        """The view's number; None if there is no view, or no room for it."""
        if view is None:
            return None
        chunks: dict[bytes, int] = {}
        packed = self._packed(view._asdict(), chunks)
        size = sum(map(len, chunks))
        if self._size + size > MOST_BYTES:
            return None
        self._chunks += chunks
        self._size += size
        self.views.append(packed)
        return len(self.views) - 1

    def numbers(self) -> str:
        return _deflated(b"".join(self._chunks))

    def _packed(self, item: Any, chunks: dict[bytes, int]) -> Any:
        """In JSON's types. Each array goes into `chunks`, once however often it is used, and leaves its place there."""
        match item:
            case Frames(values):
                levels, low, step = _quantised(values)
                return {"frames": self._packed(levels, chunks), "shape": values.shape, "low": low, "step": step}
            case np.ndarray():
                raw = item.astype(item.dtype.newbyteorder("<")).tobytes()
                raw += bytes(-len(raw) % _ALIGNMENT)
                offset = chunks.setdefault(raw, self._size + sum(map(len, chunks)))
                return {"array": item.dtype.name, "offset": offset, "length": item.size}
            case dict():
                return {key: self._packed(value, chunks) for key, value in item.items()}
            case list() | tuple():
                return [self._packed(value, chunks) for value in item]
            case float() if not np.isfinite(item):
                return None
            case np.generic():
                return item.item()
        return item


def _quantised(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """16-bit levels, and the `low` and `step` that give  value = low + step × level."""
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    low = float(finite.min()) if len(finite) else 0.0
    step = (float(finite.max(initial=low)) - low) / _LEVELS or 1.0
    levels = np.full(values.shape, _LEVELS + 1, np.uint16)
    levels[is_finite] = np.rint((finite.astype(float) - low) / step)
    return levels, low, step


def plain(text: str) -> str:
    """Plotly reads tags in any text, and %{…} in a read-out; but it also reads the entities that stand for them."""
    return html.escape(text, quote=False).replace("%", "&#37;")


@cache
def plotly_script() -> str:
    """From the installed package, which is not imported, as that would take longer than the whole page."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ImportError("plotly is not installed")
    return _deflated((Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes())


def _deflated(raw: bytes) -> str:
    return base64.b64encode(zlib.compress(raw, _QUICKEST)).decode("ascii")
