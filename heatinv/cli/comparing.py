"""The command `compare`."""

import os
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from heatinv.cli.exits import guarded
from heatinv.errors import InputError
from heatinv.io.output.staging import RECORD, writing
from heatinv.report.comparison.members import Member
from heatinv.report.comparison.page import MARK, MOST_RESULTS, comparison_lines, render_comparison
from heatinv.workflows.result import Result

_MARK_WITHIN = 200  # bytes from the start of the page
_ABOUT_THE_TEST = ("number", "author", "date")


def compare_folders(folders: Sequence[Path], page: Path) -> None:
    with guarded() as ranks:
        lines = ranks.from_first(lambda: _compare(folders, page))
        if ranks.rank == 0:
            print(*lines, f"Comparison: {page}", sep="\n")


def _compare(folders: Sequence[Path], page: Path) -> list[str]:
    """Writes the page, and returns what to tell the user."""
    if not 2 <= len(folders) <= MOST_RESULTS:
        raise InputError(f"name from 2 to {MOST_RESULTS} result folders; got {len(folders)}")
    _check_page(page)
    members = []
    for number, (folder, label) in enumerate(zip(folders, _labels(folders), strict=True)):
        result = _load(folder)
        members.append(Member(number, label, result, _test_of(result)))
    first, *others = members
    for member in others:
        if member.result.temperature_unit != first.result.temperature_unit:
            raise InputError(
                f"{first.label} has its temperatures in {first.result.temperature_unit}, and {member.label} in "
                f"{member.result.temperature_unit}. Run both cases with the same `temperature_unit`"
            )
    text = render_comparison(members)
    with writing(page):
        page.parent.mkdir(parents=True, exist_ok=True)
        # So that a full disk leaves any earlier page whole.
        unfinished = page.with_name(f".{page.name}.{os.getpid()}")
        try:
            unfinished.write_text(text, encoding="utf-8", errors="replace")
            unfinished.replace(page)
        finally:
            unfinished.unlink(missing_ok=True)
    return list(comparison_lines(members))


def _check_page(page: Path) -> None:
    with writing(page):
        if not page.exists():
            return
        if page.is_file():
            with page.open("rb") as file:
                if MARK.encode() in file.read(_MARK_WITHIN):
                    return
    raise InputError("is not a comparison of heatinv's. Move it away, or name another file with -o", source=str(page))


def _labels(folders: Sequence[Path]) -> list[str]:
    """The last parts of the folders' paths: as many as tell them apart, less any that they all end in."""
    paths = [Path(os.path.normpath(folder.absolute())).parts for folder in folders]
    for folder, path in zip(folders, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError("is named twice", source=str(folder))
    while len({path[-1] for path in paths}) == 1 and min(map(len, paths)) > 1:
        paths = [path[:-1] for path in paths]
    count = 1
    while len({path[-count:] for path in paths}) < len(paths):
        count += 1
    return [Path(*path[-count:]).as_posix() for path in paths]


def _load(folder: Path) -> Result:
    if folder.is_file():
        raise InputError(f"is a file. Name the folder that `run` wrote, which holds {RECORD}", source=str(folder))
    result = Result.load(folder)
    if not result.converged:
        raise InputError("holds the best state of a failed fit, which is no answer. Leave it out", source=str(folder))
    return result


def _test_of(result: Result) -> dict[str, str]:
    """What the folder's copy of the case says of the test. Older folders have no copy."""
    stored = result._stored
    if stored is None or not stored.record.get("case"):
        return {}
    with suppress(OSError, ValueError, AttributeError):
        case_file = stored.folder / Path(stored.record["case"][0]).name
        test = tomllib.loads(case_file.read_text("utf-8")).get("test", {})
        return {key: str(test[key]) for key in _ABOUT_THE_TEST if test.get(key)}
    return {}
