"""The wording that the reader's errors and warnings share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from heatinv.errors import InputError

type Lines = np.ndarray | Sequence[int]

# So that a message stays a few lines long, whatever the file holds.
MOST_NAMES = 30
_MOST_LINES = 8
_LONGEST_CELL = 60  # characters


def fault(path: Path, message: str, line: int | None = None) -> InputError:
    place = str(path) if line is None else f"{path}, line {line}"
    return InputError(f"{place}: {message}")


def on_lines(lines: Lines) -> str:
    """Such as "line 4", or "lines 4, 9, … and 12 more"."""
    noun = "lines" if len(lines) > 1 else "line"
    listed = ", ".join(str(line) for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        listed += f" and {len(lines) - _MOST_LINES} more"
    return f"{noun} {listed}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def quoted(cell: str) -> str:
    if len(cell) > _LONGEST_CELL:
        cell = cell[: _LONGEST_CELL - len("...")] + "..."
    return repr(cell)


def check_choice(path: Path, key: str, value: str | None, valid: Iterable[str]) -> None:
    """Refuse a value of a `[data]` key that is given and is not among the valid ones."""
    choices = list(valid)
    if value is not None and value not in choices:
        raise fault(path, f"`{key}` cannot be {value!r}. Choose from: {', '.join(map(repr, choices))}.")
