"""The case that a result's folder holds, so that it can be run again from there."""

import itertools
import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.io.case.writing import Writer
from heatinv.io.hashing import digest
from heatinv.io.output.staging import RECORD, unchanged

# A mesh or a film that is larger stays where it is, or a study of many runs would fill the disk with copies.
_LARGEST_COPY = 100 * 10**6  # bytes
# Of readings that came from Python or from logs. As text, more would near the size of the largest log that is read.
_MOST_NUMBERS = 40_000_000


def hold_case(case: Case, inputs: Mapping[str, str], staging: Path, folder: Path) -> list[str]:
    """Write the case to `staging`, under names that are free there and in `folder`. The case file's name comes first.

    `inputs` are the result's: the hashes of the files that the run read.
    """
    for stem in _stems():
        files = _files(case, inputs, stem)
        if not any((staging / name).exists() for name in files) and not foreign_files(folder, files):
            break
    try:
        for name, write in files.items():
            write(staging / name)
    except OSError:
        for name in files:
            (staging / name).unlink(missing_ok=True)
        raise
    return list(files)


def _stems() -> Iterator[str]:
    yield "case"
    yield "case-as-run"
    yield from (f"case-as-run-{number}" for number in itertools.count(2))


def foreign_files(folder: Path, names: Collection[str]) -> set[str]:
    """Those of these names that the folder has, and that are not an earlier result's files as it wrote them."""
    present = {name for name in names if os.path.lexists(folder / name)}
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / RECORD).read_text("utf-8"))["files"]
        return present - unchanged(folder, {name: listed[name] for name in present if name in listed})
    return present


def _files(case: Case, inputs: Mapping[str, str], stem: str) -> dict[str, Writer]:
    named: list[Path] = []

    def in_place(path: Path) -> str:
        named.append(path)
        return path.absolute().as_posix()

    draft = case._draft(f"{stem}.toml", in_place, _LARGEST_COPY)
    if draft.numbers > _MOST_NUMBERS:
        raise InputError(f"its readings are more than {_MOST_NUMBERS:,} numbers")
    copies = _copies(case, list(dict.fromkeys(named)), inputs, stem)
    if not copies:
        return draft.files
    draft = case._draft(f"{stem}.toml", lambda path: copies.get(path) or in_place(path), _LARGEST_COPY)
    return draft.files | {name: partial(_copy, path, inputs.values()) for path, name in copies.items()}


def _copies(case: Case, paths: list[Path], inputs: Mapping[str, str], stem: str) -> dict[Path, str]:
    """The names for the copies of those files that can be copied."""
    of_case = [case._origin.path, *case._origin.files.paths] if case._origin else []
    known = {path.name for path in [*paths, *of_case]}
    read = {Path(label).name for label in inputs}
    # Any other input may be one that a mesh includes, which a copy of that mesh would not find.
    if read - known:
        return {}
    copies: dict[Path, str] = {}
    for path in paths:
        if path.name in read and path.is_file() and path.stat().st_size <= _LARGEST_COPY:
            copies[path] = f"{stem}.input{len(copies) + 1}{''.join(path.suffixes[-1:])}"
    return copies


def _copy(source: Path, hashes: Collection[str], target: Path) -> None:
    shutil.copyfile(source, target)
    if digest(target) not in hashes:
        raise OSError(f"{source.name} has changed since the run")
