"""Memory that the processes on one computer share: a file that each of them maps."""

import mmap
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatinv.errors import ComputationError

_ARRAYS_OF_A_RUN = 3  # that may yet be filled when the free space is looked at
_IN_MEMORY = Path("/dev/shm")
_HUGE_PAGE = 2**21  # bytes
# Linux's MADV_POPULATE_WRITE and MADV_COLLAPSE, for which Python has no names.
_POPULATE_FOR_WRITING = 23
_COLLAPSE_INTO_HUGE_PAGES = 25


def reserved_file(size: int) -> Path:
    """A new file of zeros, from which a `Mapping` can take `size` bytes. The caller removes it."""
    length = (_huge_pages(size) + 2) * _HUGE_PAGE  # with room to align a mapping
    # A container often has little shared memory.
    has_room = (
        _IN_MEMORY.is_dir()
        and os.access(_IN_MEMORY, os.W_OK)
        and shutil.disk_usage(_IN_MEMORY).free > _ARRAYS_OF_A_RUN * length
    )
    handle, name = tempfile.mkstemp(prefix="heatinv-", dir=_IN_MEMORY if has_room else None)
    try:
        # Space that is only promised would end the process when it runs out.
        if not has_room and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(handle, 0, length)
        os.ftruncate(handle, length)
    except OSError as error:
        Path(name).unlink()
        raise ComputationError(
            f"the ranks cannot share {size / 1e9:.2g} GB through {Path(name).parent} ({error.strerror}). "
            "Set TMPDIR to a local folder with more room, or use one rank"
        ) from None
    finally:
        os.close(handle)
    return Path(name)


def _huge_pages(size: int) -> int:
    return -(-size // _HUGE_PAGE)


class Mapping:
    """This process's view of a reserved file. `bytes` begin one huge page into the file, in every process."""

    def __init__(self, path: Path, size: int) -> None:
        self._pages = _huge_pages(size)
        length = (self._pages + 1) * _HUGE_PAGE
        with path.open("r+b") as file:
            # Huge pages need an address and an offset in the file that are aligned alike. The system chooses the
            # address, and nearly always repeats its choice. If it does not, the pages are only smaller.
            with mmap.mmap(file.fileno(), length) as trial:
                offset = np.frombuffer(trial, np.uint8).ctypes.data % _HUGE_PAGE
            self._memory = mmap.mmap(file.fileno(), length, offset=offset)
        self._start = _HUGE_PAGE - offset
        self.bytes = np.frombuffer(self._memory, np.uint8, size, self._start)

    def map_pages(self, part: int = 0, parts: int = 1) -> None:
        """Map one of so many parts at once, which is far quicker than at each first touch. Huge pages are quickest."""
        first = self._pages * part // parts * _HUGE_PAGE
        last = self._pages * (part + 1) // parts * _HUGE_PAGE
        if sys.platform != "linux" or first == last:
            return
        self.bytes[first:last:_HUGE_PAGE].max()  # Only a stretch that has been touched can become a huge page.
        for advice in (_COLLAPSE_INTO_HUGE_PAGES, _POPULATE_FOR_WRITING):
            try:
                self._memory.madvise(advice, self._start + first, last - first)
            except OSError:
                continue  # An older system lacks the one or both, and maps pages as they are touched.
            return


class Tickets:
    """Numbers of which each goes to only one of several processes. Each appends a byte to a file, and sees where."""

    def __init__(self, path: Path, processes: int) -> None:
        self._handle = os.open(path, os.O_WRONLY | os.O_APPEND)
        weakref.finalize(self, os.close, self._handle)
        self._processes = processes
        self._first = path.stat().st_size

    def drawn_below(self, count: int) -> Iterator[int]:
        """This process's numbers from 0 until `count`. All must have drawn their last before any begins anew."""
        first = self._first
        self._first += count + self._processes  # Each draws one too many.
        while True:
            os.write(self._handle, b".")
            ticket = os.lseek(self._handle, 0, os.SEEK_CUR) - 1 - first
            if ticket >= count:
                return
            yield ticket
