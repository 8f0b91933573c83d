"""What the commands `check`, `design` and `simulate` do besides plain solving."""

from collections.abc import Callable
from pathlib import Path

from heatinv.cli.exits import guarded
from heatinv.cli.progress import progress_display
from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.io.output.staging import RECORD, check_destination, writing
from heatinv.model.protocols import Context
from heatinv.workflows.pipeline import as_case
from heatinv.workflows.planning.candidates import Within
from heatinv.workflows.planning.check import Check, checked
from heatinv.workflows.result import Result

# Tells a drawing that may be replaced from a file of the user's.
_MARK = "<!-- Drawn by heatinv check -->\n"
# A file needs the namespaces that a picture within a page does without.
_SVG = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" font-family="sans-serif"'


def save_work(
    work: Callable[[Case, Context], Result],
    path: Path,
    folder: Path,
    backend: str | None,
    strategy: str | None,
    allow_commands: bool,
) -> None:
    """Do `work` on a case file, save its result in `folder`, and print a summary."""
    with guarded() as ranks:
        with progress_display(ranks) as display:
            case = as_case(path, ranks, backend, strategy, None)
            ranks.from_first(lambda: check_destination(folder, [RECORD]))
            result = work(case, Context(ranks, allow_commands, display=display))
            result.save(folder)
        if ranks.rank == 0:
            _print_summary(result, folder)


def _print_summary(result: Result, folder: Path) -> None:
    print(result)
    if result.strategy:
        from heatinv.report.plans import sentences

        print(*sentences(result), f"Report: {folder / 'report.html'}", sep="\n")
    else:
        readings = "points.csv" if "points" in result.tables else "sensors.csv"
        print(f"Readings: {folder / readings}")


def parse_within(text: str | None) -> Within | None:
    """A box such as 0:0.06,0.006, where one number fixes its coordinate; anything else is a region's name."""
    if text is None or not set(text) & set(":,"):
        return text
    try:
        ends = [[float(end) for end in piece.split(":")] for piece in text.split(",")]
    except ValueError:
        return text
    return [[pair[0], pair[0]] if len(pair) == 1 else pair for pair in ends]


def check_case(
    path: Path, drawing: Path, backend: str | None, strategy: str | None, allow_commands: bool, *, timing: bool
) -> None:
    with guarded() as ranks:
        with progress_display(ranks) as display:
            case = as_case(path, ranks, backend, strategy, None)
            found = checked(case, Context(ranks, allow_commands, display=display), timing=timing)
        if ranks.rank == 0:
            print(found)
        ranks.from_first(lambda: _draw(found, drawing))
        if ranks.rank == 0:
            print(f"Drawing: {drawing}")


def _draw(found: Check, path: Path) -> None:
    from heatinv.report.svg import inline

    picture = _SVG + str(inline(found.plot(), "The sensors in the body")).removeprefix("<svg")
    with writing(path):
        is_ours = path.is_file() and path.read_bytes().startswith(_MARK.encode())
        if path.exists() and not is_ours:
            raise InputError("is not a drawing of heatinv's. Move it away, or choose another file", source=str(path))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_MARK + picture, encoding="utf-8")
