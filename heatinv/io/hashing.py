"""The SHA-256 of files, by which results, checkpoints and prepared files know their inputs."""

import hashlib
import threading
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

# A file is hashed only once if it is this large, and has been as it is for longer than any file system's tick.
_LARGE = 50_000_000  # bytes
_SETTLED = 3.0  # s


def digest(path: Path) -> str:
    """In hexadecimal."""
    status = path.stat()
    if status.st_size < _LARGE or time.time() - max(status.st_mtime, status.st_ctime) < _SETTLED:
        return _digest(path)
    return _remembered(path.absolute(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=64)
def _remembered(path: Path, *_state: int) -> str:
    """Before a result is replaced, its files are checked several times."""
    return _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hash_ahead(paths: list[Path]) -> None:
    """Begin on the large files in the background, so that `digest` will have them at once."""

    def work(path: Path) -> None:
        with suppress(OSError):  # `digest` will meet it again
            if path.stat().st_size >= _LARGE:
                digest(path)

    for path in paths:
        threading.Thread(target=work, args=(path,), daemon=True).start()


def hashes(paths: list[Path]) -> dict[str, str]:
    """By each file's name, or by its whole path if an earlier file has that name."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(path.absolute() for path in paths):
        # A case given through a pipe cannot be read twice.
        if path.is_file():
            label = str(path) if path.name in found else path.name
            found[label] = digest(path)
    return found
