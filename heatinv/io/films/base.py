"""What every film on disk has."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.problem.parts.camera import check_film_size


class Frames:
    """A film on disk. It keeps no file open, so it can be sent to other ranks, each of which reads its own share.

    Attributes:
        path: Its file or folder.
        files: All the files that it is read from.
        shape, dtype: As of an array, with the frames first.
        unit: That which the file states for its numbers, or "".
        warnings: About how the file was understood.
        may_end_with_frames: Whether the format leaves open if the frames are the first axis or the last.
    """

    may_end_with_frames = False

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: Any) -> None:
        check_film_size(shape)
        self.path = path.absolute()
        self.files = [self.path]
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype)
        self.unit = ""
        self.warnings: list[str] = []

    def __getitem__(self, frames: slice) -> np.ndarray:
        with reading(self.path):
            return self._read(slice(*frames.indices(self.shape[0])))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<film of {' × '.join(map(str, self.shape))} in {self.path.name}>"

    def _read(self, frames: slice) -> np.ndarray:
        raise NotImplementedError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The formats' libraries raise errors of many types for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}. Check its path") from None
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {error!s:.200}") from None


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path.name} is damaged or cut off ({cause}). Copy or export it again")


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"this format needs {name} ({error}). Install heatinv's `camera` extra") from None


def chosen_array(path: Path, shapes: Mapping[str, tuple[int, ...]], dataset: str | None) -> str:
    """The name that was given, or else that of the only array that can be a film."""
    if dataset is not None:
        name = dataset.strip("/")
        if name not in shapes:
            raise InputError(f"{path.name} has no array of numbers named '{dataset}'. {suggest(name, shapes)}")
        return name
    ranks = {name: sum(count > 1 for count in shape) for name, shape in shapes.items()}
    highest = max(ranks.values(), default=0)
    candidates = [name for name, rank in ranks.items() if rank == highest]
    if len(candidates) != 1:
        raise InputError(
            f"{path.name} holds {len(candidates)} arrays; name one as `dataset`. {suggest('', candidates)}"
        )
    return candidates[0]
