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

TOLERANCES = {"backend": 5e-3, "strategy": 5e-2}


def check_plugin(
    name: str, *, options: Mapping[str, Any] | None = None, tolerance: float | None = None, ranks: int = 2
) -> Report:
    """Check the installed backend or strategy of this name.

    `options` are those of its [solver.NAME] table. `tolerance` is its bearable error as a share of the signal: by
    default 0.005 for a backend's readings and 0.05 for a strategy's estimates. `ranks` = 1 leaves out MPI.
    """
    from heatinv.testing.ranks import check_ranks

    entries = [entry for role in GROUPS for entry in installed(role).values()]
    if name not in (names := [entry.name for entry in entries]):
        raise InputError(f"no plugin '{name}' is installed. {suggest(name, names)}")
    if launched_ranks() > 1:
        raise InputError("the kit starts its own ranks, so run it without mpiexec")
    report = Report(name)
    for entry in entries:
        if entry.name != name or attempt(report, "loads", _loads, entry).outcome != "passed":
            continue
        entry.options(options or {})
        with TemporaryDirectory(prefix="heatinv-kit-") as folder, threadpool_limits(1, "blas"):
            bearable = TOLERANCES[entry.role] if tolerance is None else tolerance
            subject = Subject(entry.role, name, frozenset(entry.plugin.handles), options or {}, bearable, Path(folder))
            if entry.role == "backend":
                check_backend(subject, report)
                check_offers(subject, entry.plugin.offers, report)
            else:
                check_strategy(subject, report)
            if ranks > 1:
                attempt(report, f"one rank against {ranks}", check_ranks, subject, ranks)
    return report


def _loads(entry: Entry) -> None:
    require(not entry.fault, str(entry.fault))
    require(not entry.rivals, f"its name is claimed by {entry.rivals} too, which is not what would be checked")
    try:
        entry.options({})
    except InputError as error:
        raise Failure(f"every option needs a valid default, but {error}") from None
