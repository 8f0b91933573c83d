"""The ranks on one computer, which work on the same arrays. Each computer repeats the whole."""

import math
import mmap
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import ComputationError
from heatinv.parallel import Ranks

_ARRAYS_OF_A_RUN = 3  # that may yet be filled when the free space is looked at
_IN_MEMORY = Path("/dev/shm")
_POPULATE_FOR_WRITING = 23  # Linux's MADV_POPULATE_WRITE, for which Python has no name
_VALUES_A_PIECE = 500_000  # so that a piece and its copies stay in the cache


class Team:
    """Every method is collective."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        hosts = ranks.gather(socket.gethostname())
        self._members = [rank for rank, host in enumerate(hosts) if host == hosts[ranks.rank]]
        self._number = self._members.index(ranks.rank)
        self._scratch: np.ndarray | None = None

    def array(self, shape: tuple[int, ...], dtype: Any = np.float32, *, is_sparse: bool = False) -> np.ndarray:
        """Zeros that all the members see. It is a mapped file without a name, which ends with its last view.

        One that `is_sparse` takes memory only where it is touched.
        """
        if self._ranks.size == 1:
            return np.zeros(shape, dtype)
        path = self.once(lambda: _reserved_file(math.prod(shape) * np.dtype(dtype).itemsize))
        try:
            with self._ranks.together():
                with path.open("r+b") as file:
                    memory = mmap.mmap(file.fileno(), 0)
                if not is_sparse:
                    self._map_pages(memory)
        finally:
            if self._number == 0:
                path.unlink()
        return np.frombuffer(memory, dtype).reshape(shape)

    def _map_pages(self, memory: mmap.mmap) -> None:
        """All at once, which is far quicker than at each first touch. Each member begins with another part."""
        start = len(memory) * self._number // len(self._members) // mmap.PAGESIZE * mmap.PAGESIZE
        with suppress(OSError, AttributeError):  # an older system maps them as they are touched
            if sys.platform == "linux":
                memory.madvise(_POPULATE_FOR_WRITING, start)
                memory.madvise(_POPULATE_FOR_WRITING, 0, start)

    def scratch(self, shape: tuple[int, ...]) -> np.ndarray:
        """An array with any contents. It is the same one for as long as the shape is, since fresh memory is slow."""
        self._ranks.gather(None)  # until every member has done with the work before
        if self._scratch is None or self._scratch.shape != shape:
            self._scratch = None
            self._scratch = self.array(shape)
        return self._scratch

    def each[Item, Answer](self, items: Sequence[Item], work: Callable[[Item], Answer]) -> list[Answer]:
        """Share out the items, and wait until all are done. Every member gets all the answers, in order."""
        count = len(self._members)
        # Back and forth, which is fair if the items shrink.
        turns = (self._number, 2 * count - 1 - self._number)
        with self._ranks.together():
            own = {index: work(item) for index, item in enumerate(items) if index % (2 * count) in turns}
        shares = self._ranks.gather(own)
        answers = {index: answer for member in self._members for index, answer in shares[member].items()}
        return [answers[index] for index in range(len(items))]

    def once[Answer](self, work: Callable[[], Answer]) -> Answer:
        """Work that cannot be shared. The first member does it."""
        return self.each([work], lambda own: own())[0]


def pieces(count: int, values_in_each: int) -> list[slice]:
    """`count` rows or columns, in runs of a handy size."""
    length = max(1, _VALUES_A_PIECE // values_in_each)
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]


def _reserved_file(size: int) -> Path:
    # A container often has little shared memory.
    has_room = (
        _IN_MEMORY.is_dir()
        and os.access(_IN_MEMORY, os.W_OK)
        and shutil.disk_usage(_IN_MEMORY).free > _ARRAYS_OF_A_RUN * size
    )
    handle, name = tempfile.mkstemp(prefix="heatinv-", dir=_IN_MEMORY if has_room else None)
    try:
        # Space that is only promised would end the process when it runs out.
        if not has_room and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(handle, 0, size)
        os.ftruncate(handle, size)
    except OSError as error:
        Path(name).unlink()
        raise ComputationError(
            f"the ranks cannot share {size / 1e9:.2g} GB through {Path(name).parent} ({error.strerror}). "
            "Set TMPDIR to a local folder with more room, or use one rank"
        ) from None
    finally:
        os.close(handle)
    return Path(name)
