"""The ranks on one computer, which work on the same arrays. Each computer repeats the whole."""

import math
import socket
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from heatinv.camera.flat.shared_memory import Mapping, reserved_file
from heatinv.parallel import Ranks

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
        size = math.prod(shape) * np.dtype(dtype).itemsize
        path = self.once(lambda: reserved_file(size))
        try:
            with self._ranks.together():
                mapping = Mapping(path, size)
                if not is_sparse:
                    mapping.map_pages(self._number, len(self._members))
        finally:
            if self._number == 0:
                path.unlink()
        if not is_sparse:
            mapping.map_pages()  # The others' parts exist by now, so this is quick.
        return mapping.bytes.view(dtype).reshape(shape)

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
