"""The wording that the reader's errors and warnings share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from heatinv.errors import InputError

type Lines = np.ndarray | Sequence[int]


def fault(path: Path, message: str, line: int | None = None) -> InputError:
    return InputError(f"{path}: {message}" if line is None else f"{path}, line {line}: {message}")


def on_lines(lines: Lines) -> str:
    listed = ", ".join(str(line) for line in lines[:8])
    more = f" and {len(lines) - 8} more" if len(lines) > 8 else ""
    return f"line{'s' * (len(lines) > 1)} {listed}{more}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def check_choice(path: Path, key: str, value: str | None, valid: Iterable[str]) -> None:
    choices = list(valid)
    if value is not None and value not in choices:
        raise fault(path, f"`{key}` cannot be {value!r}. Choose from: {', '.join(map(repr, choices))}.")
