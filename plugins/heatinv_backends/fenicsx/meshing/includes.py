"""The files that an Abaqus or Nastran deck includes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heatinv.plugin import InputError

_DEEPEST = 16  # deeper than any real model nests
_MOST = 2_000  # inclusions in all; a few files that include each other many times would otherwise fill the memory


class Includes:
    """`files` are all that have been read, the deck itself first."""

    def __init__(self, deck: Path) -> None:
        self.files = [deck.resolve()]
        self._open = [deck]
        self._count = 0

    @contextmanager
    def entering(self, name: str) -> Iterator[Path]:
        """The file of this name, while it is being read.

        The solvers look for it from the deck's folder. Other programs write it from the including file's.
        """
        names = (name, name.replace("\\", "/"))
        paths = [including.parent / one for including in (self._open[0], self._open[-1]) for one in names]
        found = [path for path in paths if os.path.isfile(path)]  # noqa: PTH113  Unlike Path's, this takes any text.
        if not found:
            raise InputError(f"the file '{name}', which {self._open[-1].name} includes, is missing.")
        path = next((path for path in found if not any(map(path.samefile, self._open))), None)
        if path is None:
            raise InputError(f"the file '{name}' includes itself. Correct the line that names it.")
        self._count += 1
        if len(self._open) > _DEEPEST or self._count > _MOST:
            raise InputError(f"files are included more than {_DEEPEST} deep or {_MOST:,} times. Export one flat file.")
        if path.resolve() not in self.files:
            self.files.append(path.resolve())
        self._open.append(path)
        yield path
        self._open.pop()
