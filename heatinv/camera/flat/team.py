"""The ranks on one computer, which work on the same arrays. Each computer repeats the whole."""

import math
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.camera.flat.shared_memory import Mapping, Tickets, reserved_file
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
        self._tickets: Tickets | None = None
        if ranks.size > 1:
            with self._shared_file(lambda: reserved_file(0)) as path:
                self._tickets = Tickets(path, len(self._members))

    def array(self, shape: tuple[int, ...], dtype: Any = np.float32, *, is_sparse: bool = False) -> np.ndarray:
        """Zeros that all the members see. It is a mapped file without a name, which ends with its last view.

        One that `is_sparse` takes memory only where it is touched.
        """
        if self._ranks.size == 1:
            return np.zeros(shape, dtype)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        with self._shared_file(lambda: reserved_file(size)) as path:
            mapping = Mapping(path, size)
            if not is_sparse:
                mapping.map_pages(self._number, len(self._members))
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
        # Whoever is free takes the next, since neither the items nor the cores are equally quick.
        indices = self._tickets.drawn_below(len(items)) if self._tickets else range(len(items))
        answers = self._pooled(lambda: {index: work(items[index]) for index in indices})
        return [answers[index] for index in range(len(items))]

    def once[Answer](self, work: Callable[[], Answer]) -> Answer:
        """Work that cannot be shared. The first member does it."""
        return self._pooled(lambda: {0: work()} if self._number == 0 else {})[0]

    def _pooled[Answer](self, work: Callable[[], dict[int, Answer]]) -> dict[int, Answer]:
        with self._ranks.together():
            own = work()
        shares = self._ranks.gather(own)
        return {index: answer for member in self._members for index, answer in shares[member].items()}

    @contextmanager
    def _shared_file(self, make: Callable[[], Path]) -> Iterator[Path]:
        """Every member opens it within the block, after which it has no name."""
        path = self.once(make)
        try:
            with self._ranks.together():
                yield path
        finally:
            if self._number == 0:
                path.unlink()


def pieces(count: int, values_in_each: int) -> list[slice]:
    """`count` rows or columns, in runs of a handy size."""
    length = max(1, _VALUES_A_PIECE // values_in_each)
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]
