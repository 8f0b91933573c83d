"""From a case file to a Case."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from heatinv.errors import InputError, suggest
from heatinv.io.case.files import Files
from heatinv.io.case.lines import line_of
from heatinv.io.case.slips import unit_slips
from heatinv.io.datafile import decode_text
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.problem.record import build

FORMAT = 1
_DATA_FILES = (".csv", ".tsv", ".dat", ".lvm")
_LARGEST = 50_000_000  # bytes


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a case came from."""

    path: Path
    text: str
    files: Files

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Add the file and the line to an error about a key."""
        try:
            yield
        except InputError as error:
            key, row = self.files.as_written(error.key)
            line = line_of(self.text, key)
            raise InputError(
                row + error.message, key, f"{self.path}, line {line}" if line else str(self.path)
            ) from None


@dataclass(frozen=True, eq=False)
class Case:
    """A Problem, with the plugins that its file asks for and their options by plugin name."""

    problem: Problem
    backend: str | None = None
    strategy: str | None = None
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _origin: Origin | None = field(default=None, repr=False)


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file, and the data and tables that it names."""
    return _load(Path(path), within=False)


def _load(path: Path, *, within: bool) -> Case:
    text = _read(path)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() in _DATA_FILES:
            advice = f"is a data file and not a case. Start a case for it with: heatinv new case.toml --data {path}"
            raise InputError(advice, source=str(path)) from None
        raise InputError(f"is not valid TOML: {error}. {_toml_hint(text, str(error))}", source=str(path)) from None
    origin = Origin(path, text, Files(path.parent))
    with origin.named_in_errors():
        if (version := tables.pop("format", FORMAT)) != FORMAT:
            raise InputError(
                f"this heatinv reads case files of format {FORMAT}, not {version!r}; upgrade it", ("format",)
            )
        solver = tables.pop("solver", {})
        if not isinstance(solver, dict):
            raise InputError("should be a table of keys", ("solver",))
        for key, value in solver.items():
            if not isinstance(value, str if key in ("backend", "strategy") else dict):
                raise InputError(
                    "[solver] takes the names `backend` and `strategy`; a plugin's options go under [solver.ITS_NAME]",
                    ("solver", key),
                )
        names = [*(field.name for field in fields(Problem)), "experiment"]
        if stray := [key for key in tables if key not in names]:
            raise InputError(f"is not a known key. {suggest(stray[0], [*names, 'solver', 'format'])}", (stray[0],))
        if "experiment" not in tables:
            origin.files.resolve(tables)
            problem = build(Problem, tables)
            origin.files.warnings += unit_slips(problem)
        elif within:
            raise InputError("an experiment cannot list experiments of its own", ("experiment",))
        else:
            problem = _experiments(tables, origin)
    return Case(problem, solver.pop("backend", None), solver.pop("strategy", None), solver, origin)


def _experiments(tables: dict[str, Any], origin: Origin) -> Problem:
    listed, title = tables.pop("experiment"), tables.pop("title", "")
    if tables:
        raise InputError("belongs in each experiment's own case file", (next(iter(tables)),))
    if not isinstance(listed, dict) or not all(isinstance(file, str) for file in listed.values()):
        raise InputError('should name a case file for each experiment, as in first = "first.toml"', ("experiment",))
    parts = {}
    for name, file in listed.items():
        try:
            case = _load(origin.path.parent / file.replace("\\", "/"), within=True)
        except InputError as error:
            raise InputError(str(error), ("experiment", name)) from None
        assert case._origin
        parts[name] = case.problem
        origin.files.paths += [case._origin.path, *case._origin.files.paths]
        origin.files.warnings += case._origin.files.warnings
        if case.backend or case.strategy or case.options:
            origin.files.warnings.append(f"The [solver] of {file} had no effect; that of {origin.path.name} counts.")
    return Experiments(parts, str(title))


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except IsADirectoryError:
        raise InputError("is a folder; name the case file in it", source=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the case file: {error.strerror}. Check its path", source=str(path)) from None
    except ValueError:
        raise InputError(f"{str(path)!r:.80} cannot be the name of a file") from None
    if len(data) > _LARGEST:
        raise InputError("is too large for a case file (50 MB); keep tables in files of their own", source=str(path))
    return decode_text(data, path).replace("\r\n", "\n").replace("\r", "\n")


def _toml_hint(text: str, error: str) -> str:
    # Judge by the line at fault: a comment elsewhere may hold anything.
    if place := re.search(r"at line (\d+)", error):
        text = text.split("\n")[int(place[1]) - 1]
    if "?" in text.partition("#")[0] and place:
        return "Replace each ? with your own value"
    if re.match(r"\s*\[+\s*sensor\s*\]", text):
        return "Write [[sensor]], with double brackets, once for each sensor"
    if "\\" in text or "escape" in error.lower() or "hex" in error.lower():
        return "Write a Windows path with / or in single quotes"
    if set(text) & set("“”‘’"):
        return "Use straight quotes and not curly ones"
    if "\xa0" in text:
        return "The file holds no-break spaces; replace them with plain ones"
    return "Text and expressions need quotes, numbers a decimal point and no unit, and each key may stand only once"
