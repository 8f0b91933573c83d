"""Starting the user's program, and telling why it failed."""

import os
import shutil
import signal
import subprocess
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from heatinv.plugin import ComputationError, InputError
from heatinv_backends.external.input_file import INPUT
from heatinv_backends.external.options import option_key
from heatinv_backends.external.output_file import OUTPUT

# With these in its environment, a program that uses MPI would take itself for one of heatinv's ranks.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_")
# The end of what a failed program printed: enough for a traceback, and little enough to read.
_SHOWN_BYTES = 2000
_SHOWN_LINES = 12


class Program:
    """A command, which runs in another folder than the case's. So words that name files there become whole paths.

    Attributes:
        files: The files of the case's folder that the command names.
    """

    def __init__(self, command: Sequence[str], case_folder: Path, timeout: float | None) -> None:
        self._name = command[0]
        self._timeout = timeout
        self.files: list[Path] = []
        self._words = []
        for word in command:
            path = case_folder.absolute() / word
            # os.path, unlike Path, bears a word that is too long to be a name.
            if word not in (INPUT, OUTPUT) and os.path.isfile(path):  # noqa: PTH113
                self.files.append(path)
                word = str(path)
            self._words.append(word)
        if shutil.which(self._words[0]) is None:
            raise InputError(
                f"there is no program {self._name!r} that can be run, beside the case or on the PATH. Give the program "
                "and each argument as a word of its own",
                option_key("command"),
            )

    def run(self, folder: Path) -> str:
        """Run it to its end in `folder`. Returns the last lines that it printed, as the end of a message."""
        with TemporaryFile() as log:
            status = self._wait(self._start(folder, log))
            printed = _last_lines(log)
        if status is None:
            raise ComputationError(f"the program {self._name!r} outran its `timeout` of {self._timeout:g} s{printed}")
        if status < 0:
            raise ComputationError(f"the program {self._name!r} was ended by signal {-status}{printed}")
        if status > 0:
            raise ComputationError(f"the program {self._name!r} failed with exit status {status}{printed}")
        return printed

    def _start(self, folder: Path, log: IO[bytes]) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}
        try:
            return subprocess.Popen(
                self._words,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # so that its children can be ended with it
            )
        except OSError as error:
            raise InputError(f"cannot start {self._name!r}: {error.strerror}", option_key("command")) from None

    def _wait(self, process: subprocess.Popen[bytes]) -> int | None:
        """Its exit status, or None if it ran out of time. It does not outlive a timeout, Ctrl-C or SIGTERM."""
        try:
            return process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    else:
        process.kill()
    process.wait()


def _last_lines(log: IO[bytes]) -> str:
    size = log.seek(0, os.SEEK_END)
    log.seek(max(size - _SHOWN_BYTES, 0))
    lines = log.read().decode(errors="replace").strip().splitlines()[-_SHOWN_LINES:]
    if not lines:
        return ", and printed nothing"
    return ". It printed:\n" + textwrap.indent("\n".join(lines), "  ")
