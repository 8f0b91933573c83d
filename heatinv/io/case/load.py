"""From a case file to a Case."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

from heatinv.errors import InputError, suggest
from heatinv.io.case.files import Files
from heatinv.io.case.gaps import within_windows
from heatinv.io.case.lines import line_of
from heatinv.io.case.slips import unit_slips
from heatinv.io.case.source import parse_tables, read_text
from heatinv.io.case.writing import Draft, write_case
from heatinv.problem.dimensions import array_in
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.problem.record import build

FORMAT = 1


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
            source = f"{self.path}, line {line}" if line else str(self.path)
            raise InputError(row + error.message, key, source) from None


@dataclass(frozen=True, eq=False)
class Case:
    """A Problem together with the way to solve it, as a case file gives them.

    `run`, `simulate` and the other functions take a Case wherever they take a Problem or a case file's path. Their own
    `backend`, `strategy` and `options` then come before the Case's.

    Attributes:
        problem: The body, its loads, its sensors and their readings, in SI units. For a file that lists several
            experiments, this is an `Experiments`.
        backend: The name of the backend that is to model it; None lets heatinv choose.
        strategy: The name of the strategy that is to find the unknowns; None lets heatinv choose.
        options: For each plugin by name, its options by name, as under [solver.NAME] in a case file.

    Example:
        Run a case file with one value changed, and keep its solver:

            case = heatinv.load_case("examples/wall/case.toml")
            problem = case.problem.with_values({("region", "wall", "conductivity"): 16})
            result = heatinv.run(heatinv.Case(problem, case.backend, case.strategy, case.options))
    """

    problem: Problem
    backend: str | None = None
    strategy: str | None = None
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _origin: Origin | None = field(default=None, repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as a case file, which `load_case` and the commands read back to the same numbers.

        The readings go beside it, as NAME.data.csv. A mesh or a film on disk stays where it is, and is named.

        Args:
            path: The case file, such as "wall.toml". Only one that heatinv wrote is replaced.

        Raises:
            InputError: If a file of the user's is in the way, or a value is a Python object that no case file can
                hold. Its `key` then leads to that value.

        Example:
            heatinv.Case(problem, strategy="tikhonov").save("wall.toml")
        """
        write_case(Path(path), self._draft)

    def _draft(self, name: str, refer: Callable[[Path], str], largest_copy: int = 0) -> Draft:
        problem = Experiments(self.problem) if isinstance(self.problem, Mapping) else self.problem
        solver = {"backend": self.backend, "strategy": self.strategy, **self.options}
        draft = Draft(name, refer, largest_copy)
        draft.add_case(problem, solver, self._origin.path.parent if self._origin else Path())
        return draft


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file, and the log, tables and sensor files that it names. Nothing is solved, and no mesh is read.

    Times become seconds, positions metres, and temperatures take the case's `temperature_unit`. Warnings about the
    files, such as of gaps or converted units, appear in the result of running the Case.

    Args:
        path: The TOML file. The files that it names are sought relative to its folder.

    Returns:
        The Case, whose Problem has been checked. The plugins' names and options are checked only when it is run.

    Raises:
        InputError: If a file cannot be read or a key is wrong. The message names the file, the line and the key.

    Example:
        List a case's unknowns, and then run it:

            case = heatinv.load_case("examples/wall/case.toml")
            print(list(case.problem.unknowns))
            result = heatinv.run(case)
    """
    return _load(Path(path), is_experiment=False)


def _load(path: Path, *, is_experiment: bool) -> Case:
    text = read_text(path)
    tables = parse_tables(text, path)
    origin = Origin(path, text, Files(path.parent))
    with origin.named_in_errors():
        _check_format(tables.pop("format", FORMAT))
        solver = tables.pop("solver", {})
        _check_solver(solver)
        _check_keys(tables)
        if "experiment" not in tables:
            _convert_cameras(tables.get("camera"))
            origin.files.resolve(tables)
            problem = build(Problem, tables)
            origin.files.warnings = [*within_windows(origin.files.warnings, problem), *unit_slips(problem)]
        elif is_experiment:
            raise InputError("an experiment cannot list experiments of its own", ("experiment",))
        else:
            problem = _experiments(tables, origin)
    backend = solver.pop("backend", None)
    strategy = solver.pop("strategy", None)
    return Case(problem, backend, strategy, options=solver, _origin=origin)


def _convert_cameras(cameras: Any) -> None:
    """Reading a film may need the size of its pixels, before the Camera is made. That explains any fault here."""
    for camera in cameras if isinstance(cameras, list) else ():
        for axis in camera.keys() & set("xyz") if isinstance(camera, dict) else ():
            with suppress(InputError):
                camera[axis] = array_in(camera[axis], "m")


def _check_format(version: Any) -> None:
    if version != FORMAT:
        raise InputError(f"this heatinv reads case files of format {FORMAT}, not {version!r}; upgrade it", ("format",))


def _check_solver(solver: Any) -> None:
    if not isinstance(solver, dict):
        raise InputError("should be a table of keys", ("solver",))
    for key, value in solver.items():
        expected = str if key in ("backend", "strategy") else dict
        if not isinstance(value, expected):
            raise InputError(
                "[solver] takes the names `backend` and `strategy`; a plugin's options go under [solver.ITS_NAME]",
                ("solver", key),
            )


def _check_keys(tables: dict[str, Any]) -> None:
    known = [*(member.name for member in fields(Problem)), "experiment", "solver", "format"]
    for key in tables:
        if key not in known:
            raise InputError(f"is not a known key. {suggest(key, known)}", (key,))


def _experiments(tables: dict[str, Any], origin: Origin) -> Problem:
    """The Problem of a file that lists a case file for each experiment. Their inputs and warnings become its own."""
    listed = tables.pop("experiment")
    title = tables.pop("title", "")
    if tables:
        raise InputError("belongs in each experiment's own case file", (next(iter(tables)),))
    if not isinstance(listed, dict) or not all(isinstance(file, str) for file in listed.values()):
        raise InputError('should name a case file for each experiment, as in first = "first.toml"', ("experiment",))
    parts = {}
    for name, file in listed.items():
        try:
            case = _load(origin.path.parent / file.replace("\\", "/"), is_experiment=True)
        except InputError as error:
            raise InputError(str(error), ("experiment", name)) from None
        assert case._origin
        parts[name] = case.problem
        origin.files.paths += [case._origin.path, *case._origin.files.paths]
        origin.files.warnings += case._origin.files.warnings
        origin.files.logs += [log | {"experiment": name} for log in case._origin.files.logs]
        if case.backend or case.strategy or case.options:
            origin.files.warnings.append(f"The [solver] of {file} had no effect; that of {origin.path.name} counts.")
    return Experiments(parts, str(title))
