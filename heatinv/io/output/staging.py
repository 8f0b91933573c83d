"""Replaces the result in a folder whole or not at all, and never touches a file that heatinv did not write.

Files are first written to a hidden folder inside the destination, which may be a mount point or hold the user's own
files. One rename then marks them complete, and they are moved out. If that is cut short, the next use finishes it.
"""

import json
import os
import shutil
import signal
import socket
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from heatinv.errors import InputError
from heatinv.io.hashing import digest

RECORD = "result.json"
_WRITING = ".heatinv-writing-"  # the hidden folder, followed by the host and the process that write it
_COMPLETE = ".heatinv-complete"  # the same folder, once it holds the whole result
_EARLIER = ".earlier-record"  # the replaced record, inside the complete folder


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write the result ({error.strerror or error}). Free some space or choose another folder; "
            "any earlier result there is untouched",
            source=str(folder),
        ) from None


def check_destination(folder: Path, names: list[str]) -> None:
    """Refuse a folder that cannot take files of these names. Call it before the work, so that none is wasted."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(
            f"cannot hold the result, as {nearest} is not a folder that can be written to", source=str(folder)
        )
    with writing(folder), _alone_in(folder):
        _make_ready(folder, names)


def _make_ready(folder: Path, names: list[str]) -> None:
    finish_moving(folder)
    _refuse_foreign(folder, names, _own_files(folder, folder / RECORD))


def _refuse_foreign(folder: Path, names: list[str], own: set[str]) -> None:
    """Refuse to replace a file of one of these names, unless it is among heatinv's `own`."""
    foreign = [name for name in names if name not in own and os.path.lexists(folder / name)]
    if foreign:
        raise InputError(
            f"holds {', '.join(foreign)}, which heatinv did not write or which changed since. "
            "Move that away, or choose another folder",
            source=str(folder),
        )


class Staging:
    """`path` is where the new result's files go until `commit`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        check_destination(folder, [RECORD])
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            prefix = f"{_WRITING}{socket.gethostname()}-"
            _remove_abandoned(folder, prefix)
            self.path = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=folder))

    def commit(self, record: dict[str, Any]) -> None:
        """Write the record, with the hash of each file, and put the whole in the earlier result's place."""
        paths = sorted(self.path.iterdir())
        # A film's maps run to gigabytes, so the disk works while they are hashed.
        with ThreadPoolExecutor(1) as disk:
            flushing = disk.submit(_flush, paths)
            new_files = {path.name: digest(path) for path in paths}
            flushing.result()
        # An earlier output that this run read, such as simulated readings, stays a part of the result.
        input_hashes = set(record.get("inputs", {}).values())
        kept_files = {name: hashed for name, hashed in _listed(self._folder / RECORD).items() if hashed in input_hashes}
        text = json.dumps(record | {"files": kept_files | new_files}, indent=2, ensure_ascii=False)
        (self.path / RECORD).write_text(text + "\n", "utf-8", errors="backslashreplace")
        _flush([self.path / RECORD])
        with _alone_in(self._folder):
            _make_ready(self._folder, [*new_files, RECORD])
            with _uninterrupted():
                self.path.rename(self._folder / _COMPLETE)
                finish_moving(self._folder)

    def discard(self) -> None:
        """Remove whatever was not committed."""
        shutil.rmtree(self.path, ignore_errors=True)


def _flush(paths: list[Path]) -> None:
    for path in paths:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Remove the hidden folders that killed runs left. Only of this host's can it be told whether they still run."""
    for hidden in folder.glob(f"{prefix}*"):
        process = hidden.name.removeprefix(prefix).partition("-")[0]
        if not _may_be_running(process):
            shutil.rmtree(hidden, ignore_errors=True)


def finish_moving(folder: Path) -> None:
    """Put a complete result in place. Without its record, a folder never passes for a whole result meanwhile."""
    complete = folder / _COMPLETE
    earlier_record = complete / _EARLIER
    if (complete / RECORD).is_file():
        new_files = _listed(complete / RECORD)
        # The earlier record is set aside and not deleted: after a crash, it alone tells our files from the user's.
        if _listed(folder / RECORD):
            (folder / RECORD).replace(earlier_record)
        earlier_files = _own_files(folder, earlier_record) - {RECORD}
        waiting = [name for name in [*new_files, RECORD] if (complete / name).is_file()]  # the record last
        _refuse_foreign(folder, waiting, earlier_files)
        for name in earlier_files - new_files.keys():
            (folder / name).unlink()
        for name in waiting:
            (complete / name).replace(folder / name)
    if complete.is_dir():
        earlier_record.unlink(missing_ok=True)
        complete.rmdir()


def _listed(path: Path) -> dict[str, str]:
    """The files that a record lists, with their hashes; none if it is not a record of heatinv's."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads(path.read_text("utf-8")) if _is_plain(path) else {}
        if record["program"] == "heatinv":
            return {name: str(hashed) for name, hashed in record["files"].items() if _is_bare(name)}
    return {}


def _own_files(folder: Path, record: Path) -> set[str]:
    """The files in the folder that heatinv wrote and nobody changed, according to this record."""
    listed = _listed(record)
    if not listed:
        return set()
    return unchanged(folder, listed) | {RECORD}


def unchanged(folder: Path, hashes: Mapping[str, str]) -> set[str]:
    """Which of these files are in the folder as they were written."""
    present = [name for name in hashes if _is_bare(name) and _is_plain(folder / name)]
    return {name for name in present if digest(folder / name) == hashes[name]}


def _is_bare(name: str) -> bool:
    """A name with a folder in it could lead outside the result."""
    return Path(name).name == name


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Make runs that share a folder take turns, where the file system has locks."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _may_be_running(process: str) -> bool:
    if os.name != "posix" or not process.isdigit():
        return True
    try:
        os.kill(int(process), 0)  # Signal 0 only asks whether it exists.
    except ProcessLookupError:
        return False
    except OSError:
        pass
    return True


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends."""
    caught: list[int] = []
    handlers = {}
    # Only the main thread receives signals; in any other, setting a handler raises ValueError.
    with suppress(ValueError):
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)
