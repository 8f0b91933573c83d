"""All the checks of one plugin."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from heatinv.errors import InputError, suggest
from heatinv.parallel import launched_ranks
from heatinv.testing.backends import check_backend
from heatinv.testing.offers import check_offers
from heatinv.testing.report import Failure, Report, attempt, require
from heatinv.testing.strategies import check_strategy
from heatinv.testing.subject import Subject
from heatinv.workflows.registry import GROUPS, Entry, installed

# Shares of the signal: loose enough for a modest grid or a plain method, and far below a wrong sign or factor.
TOLERANCES = {"backend": 5e-3, "strategy": 5e-2}


def check_plugin(
    name: str, *, options: Mapping[str, Any] | None = None, tolerance: float | None = None, ranks: int = 2
) -> Report:
    """Hold an installed backend or strategy against closed forms, and against what it declares.

    Args:
        name: The name of its entry point.
        options: The keys of its [solver.NAME] table.
        tolerance: Its bearable error, as a share of the signal. By default 0.005 for a backend's readings, and 0.05
            for a strategy's estimates.
        ranks: The number of MPI ranks whose answers are compared with those of one rank; 1 leaves that out.

    Raises:
        InputError: If there is no such plugin, or it has no such options. A check that fails raises nothing.

    Example:
        report = check_plugin("plain", ranks=1)
        assert report.passed, str(report)
    """
    entries = [entry for role in GROUPS for entry in installed(role).values()]
    names = [entry.name for entry in entries]
    if name not in names:
        raise InputError(f"no plugin '{name}' is installed. {suggest(name, names)}")
    if launched_ranks() > 1:
        raise InputError("the kit starts its own ranks, so run it without mpiexec")
    report = Report(name)
    # A backend and a strategy may have the same name.
    for entry in entries:
        if entry.name == name and attempt(report, "loads", _loads, entry).outcome == "passed":
            _check_entry(entry, options or {}, tolerance, ranks, report)
    return report


def _check_entry(entry: Entry, options: Mapping[str, Any], tolerance: float | None, ranks: int, report: Report) -> None:
    # Not at the top, as each of the ranks runs that module as a program after it has imported this one.
    from heatinv.testing.ranks import check_ranks

    entry.options(options)  # wrong ones are the caller's fault, and no finding
    with TemporaryDirectory(prefix="heatinv-kit-") as folder, threadpool_limits(1, "blas"):
        subject = Subject(
            role=entry.role,
            name=entry.name,
            handles=frozenset(entry.plugin.handles),
            offers=frozenset(entry.plugin.offers if entry.role == "backend" else ()),
            options=options,
            tolerance=TOLERANCES[entry.role] if tolerance is None else tolerance,
            folder=Path(folder),
        )
        if entry.role == "backend":
            check_backend(subject, report)
            check_offers(subject, report)
        else:
            check_strategy(subject, report)
        if ranks > 1:
            attempt(report, f"one rank against {ranks}", check_ranks, subject, ranks)


def _loads(entry: Entry) -> None:
    require(not entry.fault, str(entry.fault))
    require(not entry.rivals, f"its name is claimed by {entry.rivals} too, which is not what would be checked")
    try:
        entry.options({})
    except InputError as error:
        raise Failure(f"every option needs a valid default, but {error}") from None
