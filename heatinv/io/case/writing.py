"""From a Problem and its solver to a case file, which `load_case` reads back to the same numbers."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.io.case.source import LARGEST_MB
from heatinv.io.case.toml import Section, as_toml
from heatinv.io.datafile.verbatim import write_verbatim
from heatinv.problem.callback import callbacks_in
from heatinv.problem.experiments import Experiments
from heatinv.problem.parts import Camera
from heatinv.problem.problem import Problem
from heatinv.problem.settling import column_uses
from heatinv.problem.values import Column, Table, Uncertain, Unknown

# The first line. It tells a case file that may be replaced from one of the user's.
MARK = "# Written by heatinv, which may replace it. Delete this line to keep your changes.\n"
# In a file, these forms of a value have a word of their own in place of their first field.
WORDS = {Unknown: "unknown", Table: "table", Column: "column"}

type Writer = Callable[[Path], Any]


class Draft:
    """A case file and its companions, before any is written.

    Args:
        name: The case file's. The names of its companions begin with its stem and a dot.
        refer: Gives the text by which the case is to name a file that lies elsewhere, such as its mesh.
        largest_copy: A film on disk that has no more bytes than this is written beside the case.

    Attributes:
        files: What writes each file to a path, by its name. The case file is the first.
        numbers: How many numbers its logs hold.
    """

    def __init__(self, name: str, refer: Callable[[Path], str], largest_copy: int) -> None:
        self.files: dict[str, Writer] = {}
        self.numbers = 0
        self._name = name
        self._refer = refer
        self._largest_copy = largest_copy

    def add_case(self, problem: Problem, solver: Mapping[str, Any], folder: Path) -> None:
        """`solver` is the table [solver], and `folder` is the one from which the paths in its options count."""
        stem = Path(self._name).stem
        self.files[self._name] = Path.touch  # keeps its place at the front
        if isinstance(problem, Experiments):
            listed = Section({label: f"{stem}.{label}.toml" for label in problem.parts})
            tables = {"title": problem.title, "experiment": listed}
            for label, part in problem.parts.items():
                self._add_text(listed[label], self._tables(part, f"{stem}.{label}", ("experiment", label)))
        else:
            tables = self._tables(problem, stem, ())
        options = self._plain(solver, ("solver",))
        if options:
            tables["solver"] = _as_sections(_with_paths(options, folder))
        self._add_text(self._name, tables)

    def _add_text(self, name: str, tables: Mapping[str, Any]) -> None:
        content = (MARK + as_toml(tables)).encode("utf-8", "backslashreplace")
        if len(content) > LARGEST_MB * 10**6:
            raise InputError(f"the case file would exceed the limit of {LARGEST_MB} MB; shorten its tables")
        self.files[name] = partial(Path.write_bytes, data=content)

    def _tables(self, problem: Problem, stem: str, key: Key) -> dict[str, Any]:
        tables: dict[str, Any] = {}
        for name, value in _given(problem).items():
            if name == "data":
                tables[name] = self._data(problem, stem)
                continue
            if name == "camera":
                tables[name] = [self._camera(camera, stem) for camera in value]
                continue
            plain = self._plain(value, (*key, name))
            if isinstance(plain, list):
                tables[name] = [Section(entry) for entry in plain]
            elif isinstance(value, Mapping) and name != "define":
                tables[name] = _as_sections(plain)
            else:
                tables[name] = Section(plain) if isinstance(plain, dict) else plain
        return tables

    def _data(self, problem: Problem, stem: str) -> Section:
        """Only the columns in use are written."""
        data = problem.data
        assert data is not None
        columns = {use.name: data.columns[use.name] for use in column_uses(problem) if use.name in data.columns}
        name = f"{stem}.data.csv"
        self.files[name] = partial(write_verbatim, times=data.times, columns=columns)
        self.numbers += len(data.times) * (len(columns) + 1)
        return Section(file=name, verbatim=True)

    def _camera(self, camera: Camera, stem: str) -> Section:
        """Its arrays become npy files, which are read as they stand."""
        from heatinv.io.case.films import film_in_place, write_npy

        table = _given(camera) | {"file": None, "dataset": None}
        arrays = {key: table.pop(key) for key in ("frames", "times", "mask", "positions") if key in table}
        in_place = film_in_place(camera, self._refer, self._largest_copy)
        if in_place:
            table |= in_place
            del arrays["frames"]
        for key, array in arrays.items():
            name = f"{stem}.{camera.name}.{key}.npy"
            self.files[name] = partial(write_npy, array=array)
            table["file" if key == "frames" else key] = name
        return Section(self._plain(table, ()))

    def _plain(self, value: Any, key: Key) -> Any:
        """In TOML's types."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, str):
            _refuse_callbacks(value, key)
            return str(value)
        if isinstance(value, bool | int | float):
            return value
        if isinstance(value, Path):
            return self._refer(value)
        if isinstance(value, list | tuple):
            return [self._plain(entry, (*key, index)) for index, entry in enumerate(value)]
        if isinstance(value, Mapping):
            given = {str(name): entry for name, entry in value.items() if entry is not None}
            return {name: self._plain(entry, (*key, name)) for name, entry in given.items()}
        if dataclasses.is_dataclass(value) and _is_part_of_a_case(value):
            return self._record(value, key)
        raise InputError(f"is a Python object, which a case file cannot hold: {value!r:.60}", key)

    def _record(self, part: Any, key: Key) -> dict[str, Any]:
        table = self._plain(_given(part), key)
        if type(part) in WORDS:
            first = dataclasses.fields(part)[0].name
            return {WORDS[type(part)]: table.pop(first), **table}
        if isinstance(part, Uncertain) and isinstance(table["value"], dict):
            return table.pop("value") | table
        return table


def _is_part_of_a_case(part: Any) -> bool:
    return type(part).__module__.startswith(("heatinv.problem.parts", "heatinv.problem.values"))


def _given(part: Any) -> dict[str, Any]:
    """A record's fields, but for those that have their defaults."""
    given = {}
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        if type(value) is not type(default) or value != default:
            given[field.name] = value
    return given


def _as_sections(table: Mapping[str, Any]) -> Section:
    return Section({name: Section(entry) if isinstance(entry, dict) else entry for name, entry in table.items()})


def _refuse_callbacks(text: str, key: Key) -> None:
    for callback in callbacks_in(text):
        raise InputError(
            f"is the Python function {callback.label}, which does more than an expression can, so a case file cannot "
            "hold it. Write it with arithmetic and numpy's functions, or give a Table",
            key,
        )


def _with_paths(option: Any, folder: Path) -> Any:
    """A plugin's options may name files, such as a solver's script, which the new case must still find."""
    if isinstance(option, dict):
        return {name: _with_paths(entry, folder) for name, entry in option.items()}
    if isinstance(option, list):
        return [_with_paths(entry, folder) for entry in option]
    is_relative = isinstance(option, str) and set(option) & set("./") and not Path(option).is_absolute()
    # Unlike Path.is_file, this does not raise for a word that is too long to be a name.
    if is_relative and os.path.isfile(folder / option):  # noqa: PTH113
        return str((folder / option).absolute())
    return option


def write_case(path: Path, drafted: Callable[[str, Callable[[Path], str]], Draft]) -> None:
    """Replace only what heatinv wrote. Several processes may write the same case at once."""
    if path.is_dir():
        raise InputError("is a folder; name the case file in it", source=str(path))
    draft = drafted(path.name, partial(_relative, start=path.parent))
    try:
        # The case file is looked at last and written first, so its companions are never seen without it.
        present = [name for name in reversed(draft.files) if os.path.lexists(path.with_name(name))]
        for name in present:
            if not _is_marked(path.with_name(name) if name.endswith(".toml") else path):
                message = "was not written by heatinv. Move it away, or choose another name for the case"
                raise InputError(message, source=str(path.with_name(name)))
        path.parent.mkdir(parents=True, exist_ok=True)
        for name, write in draft.files.items():
            _replace(path.with_name(name), write)
    except OSError as error:
        raise InputError(f"cannot write the case: {error.strerror or error}", source=str(path)) from None


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return path.resolve().as_posix()


def _is_marked(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(2 * len(MARK)).rstrip() == MARK.rstrip().encode()


def _replace(path: Path, write: Writer) -> None:
    partial_file = path.with_name(f".{os.urandom(4).hex()}-{path.name}")
    try:
        write(partial_file)
        partial_file.replace(path)
    finally:
        partial_file.unlink(missing_ok=True)
