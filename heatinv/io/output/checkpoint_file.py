"""The checkpoint of a run, as one file in its result's folder."""

import json
import os
import sys
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import ComputationError, InputError
from heatinv.fit.checkpoint import Checkpoint, Resumable, State
from heatinv.io.case.load import Case
from heatinv.io.hashing import digest
from heatinv.model.protocols import Context

FORMAT = 1
NAME = ".heatinv-checkpoint"
# Seconds between writes, and before the first, so that a short run writes nothing.
_INTERVAL = 10.0
_RETRY_INTERVALS = 60  # to wait after a failed write, so that a full disk does not flood the terminal
_AFRESH = "Leave out --resume to start afresh"


@contextmanager
def checkpointed(context: Resumable, case: Case, folder: Path, resume: bool) -> Iterator[None]:
    """Keep a checkpoint of the fits that are made in the block, until their result is safe."""
    file = CheckpointFile(folder / NAME, case, context, resume)
    context.checkpoint = Checkpoint(file, context)
    try:
        yield
    except ComputationError:
        # It would only lead to the same failure again.
        file.remove()
        raise
    except BaseException as error:
        was_interrupted = not isinstance(error, Exception)  # by Ctrl-C or SIGTERM
        if was_interrupted:
            file.write()
        raise
    file.remove()


class CheckpointFile:
    """Keeps the state of each fit of a run, with the hashes of its inputs. Only the first rank touches the file."""

    def __init__(self, path: Path, case: Case, context: Context, resume: bool) -> None:
        self._path = path
        self._is_first = context.ranks.rank == 0
        self._plugins = {"backend": case.backend, "strategy": case.strategy}
        self._hashes: dict[Path, str] = {}
        self._fits: list[State] = []
        self._due = time.monotonic() + _INTERVAL
        self._saved: list[State] = []
        self._saved_header: dict[str, Any] = {}
        context.ranks.from_first(lambda: self._begin(case, resume))

    def _begin(self, case: Case, resume: bool) -> None:
        if case._origin:
            self._hash([case._origin.path, *case._origin.files.paths])
        if resume and self._path.exists():
            self._saved_header, self._saved = read_checkpoint(self._path)
            self._check_inputs()
        elif resume:
            self._tell("there is no checkpoint, so the run starts from the beginning.")
        elif self._path.exists():
            self._tell("starting afresh. With --resume, an interrupted run would carry on from its checkpoint.")

    def earlier(self, context: Context) -> list[State]:
        """The fits of the run that is being resumed, on every rank."""

        def checked() -> list[State]:
            # By now the backend has named its files too, such as the mesh.
            self._hash(context.inputs)
            if self._saved:
                self._check_inputs()
                self._tell(f"resuming at iteration {self._saved[-1]['iteration']} of fit {len(self._saved)}.")
            return self._saved

        return context.ranks.from_first(checked)

    def update(self, fits: list[State]) -> None:
        """Take note of the fits so far, and write them if it is time."""
        self._fits = list(fits)
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Replace the file whole, by way of a draft."""
        if not self._is_first or not self._fits:
            return
        header = {
            "program": "heatinv",
            "format": FORMAT,
            "plugins": self._plugins,
            "fits": len(self._fits),
            "inputs": sorted(self._hashes.values()),
        }
        arrays: dict[str, Any] = {}
        for number, fit in enumerate(self._fits):
            arrays |= {f"{number}.{key}": array for key, array in fit.items()}
        draft = self._path.with_name(f"{NAME}-{os.getpid()}")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, header=json.dumps(header), **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self._due = time.monotonic() + _INTERVAL
        except OSError as error:
            # The run itself may yet succeed.
            self._tell(f"cannot write a checkpoint ({error.strerror}).")
            self._due = time.monotonic() + _RETRY_INTERVALS * _INTERVAL
        finally:
            with suppress(OSError):
                draft.unlink()

    def remove(self) -> None:
        """Remove the file, and any draft that a killed run left."""
        if not self._is_first:
            return
        for path in [self._path, *self._path.parent.glob(f"{NAME}-[0-9]*")]:
            with suppress(OSError):
                path.unlink()

    def _hash(self, paths: list[Path]) -> None:
        for path in map(Path.absolute, paths):
            if path not in self._hashes and path.is_file():
                self._hashes[path] = digest(path)

    def _check_inputs(self) -> None:
        saved = self._saved_header
        changed = [path.name for path, hashed in self._hashes.items() if hashed not in saved["inputs"]]
        changed += [f"the {role}" for role, name in self._plugins.items() if name != saved["plugins"][role]]
        if changed:
            raise InputError(
                f"cannot resume, as {' and '.join(changed)} changed since the checkpoint in {self._path.parent}. "
                + _AFRESH
            )

    def _tell(self, news: str) -> None:
        print(f"{self._path.parent}: {news}", file=sys.stderr, flush=True)


def read_checkpoint(path: Path) -> tuple[dict[str, Any], list[State]]:
    """The header and the state of each fit. The archive's own checksums reveal damage."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            version = header["format"]
            if version == FORMAT:
                fits: list[State] = [{} for _ in range(header["fits"])]
                for name in set(archive) - {"header"}:
                    number, key = name.split(".")
                    fits[int(number)][key] = archive[name]
                return header, fits
    except (OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise InputError(f"the checkpoint is damaged. {_AFRESH}", source=str(path)) from None
    raise InputError(
        f"the checkpoint is of format {version!r}, and this heatinv reads format {FORMAT}. {_AFRESH}, or upgrade",
        source=str(path),
    )
