"""Writing a Result's files. The numbers are kept even if the fields, the report or the case cannot be written."""

import shutil
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from heatinv.analysis.record import ResultRecord, Stored
from heatinv.errors import HeatinvError
from heatinv.io.case.holding import foreign_files, hold_case
from heatinv.io.output.record import as_record
from heatinv.io.output.samples import write_samples
from heatinv.io.output.staging import Staging, unchanged, writing
from heatinv.io.output.stored import write_arrays
from heatinv.io.output.tables import write_tables
from heatinv.parallel import Ranks, all_arrive, patience

REPORT = "report.html"


def save(result: ResultRecord, folder: Path) -> None:
    """Every rank calls this. Anything that had to be left out gives a Python warning."""
    for omission in save_what_can_be(result, folder):
        warnings.warn(omission, stacklevel=3)


def save_what_can_be(result: ResultRecord, folder: Path) -> list[str]:
    """Every rank calls this. Returns a sentence for each part that was left out, as result.json also has it."""
    ranks = result._live.ranks if result._live else Ranks()
    staging = ranks.from_first(lambda: Staging(folder))
    try:
        return _Saving(result, folder, staging, ranks).run()
    finally:
        if ranks.rank == 0:
            staging.discard()


class _Saving:
    """All the ranks write the fields, and the first writes the rest."""

    def __init__(self, result: ResultRecord, folder: Path, staging: Staging, ranks: Ranks) -> None:
        self._result = result
        self._folder = folder
        self._staging = staging
        self._ranks = ranks
        self._omissions: list[str] = []
        self._case_files: list[str] = []  # the case file first

    def run(self) -> list[str]:
        live = self._result._live
        self._ranks.from_first(self._write_numbers)
        outline = None
        if live and live.outline and self._result.strategy:
            outline = self._attempt("The report's drawing of the body", live.outline)
        if live and live.write_fields:
            self._write_fields(live.write_fields)
        return self._ranks.from_first(lambda: self._finish(outline))

    def _write_numbers(self) -> None:
        with writing(self._folder):
            write_tables(self._result, self._staging.path)
            write_arrays(self._result, self._staging.path)
            # A loaded result takes its file along, and so needs no netCDF library.
            if self._result.samples and self._result._live:
                write_samples(self._result, self._staging.path)

    def _write_fields(self, write: Callable[[Path], None]) -> None:
        """In a folder of their own, so that half-written ones can be dropped."""
        fields = self._ranks.from_first(lambda: Staging(self._folder))
        earlier_omissions = len(self._omissions)
        try:
            with threadpool_limits(1, "blas"):
                self._attempt("The fields", lambda: write(fields.path), fields)
            if self._ranks.rank == 0 and len(self._omissions) == earlier_omissions:
                with writing(self._folder):
                    for path in fields.path.iterdir():
                        path.rename(self._staging.path / path.name)
        finally:
            if self._ranks.rank == 0:
                fields.discard()

    def _attempt(self, part: str, work: Callable[[], Any], scratch: Staging | None = None) -> Any:
        """What collective `work` returns; None, and an omission, if it fails on any rank."""
        # A failure may leave the others waiting in any call on the main communicator.
        side_channel = self._ranks.comm.Dup() if self._ranks.size > 1 else None
        returned = None
        omission = None
        try:
            returned = work()
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            omission = _omission(part, error)
            if side_channel is not None and not all_arrive(side_channel, patience(self._ranks)):
                self._save_alone(omission, scratch)
                raise HeatinvError(f"{omission} They are saved in {self._folder}") from error
        else:
            if side_channel is not None:
                all_arrive(side_channel)
        if side_channel is not None:
            side_channel.Free()
        omissions = [one for one in self._ranks.gather(omission) if one]
        self._omissions += omissions[:1]
        return None if omissions else returned

    def _save_alone(self, omission: str, scratch: Staging | None) -> None:
        """The other ranks wait for this one for ever, and are about to be ended."""
        self._omissions.append(omission)
        if scratch:
            scratch.discard()
        if self._staging.path.exists():  # or else another failed rank has done this
            self._commit()

    def _finish(self, outline: Any) -> list[str]:
        result = self._result
        self._hold_case()
        if result._stored:
            with writing(self._folder):
                self._copy_rest(result._stored)
        elif result._live and result.strategy:
            report = self._staging.path / REPORT
            try:
                from heatinv.report import render

                page = render(self._with_omissions(), result._live.problem, outline, self._staging.path)
                report.write_text(page, encoding="utf-8")
            except Exception as error:
                report.unlink(missing_ok=True)
                self._omissions.append(_omission("The report", error))
        self._commit()
        return self._omissions

    def _hold_case(self) -> None:
        result = self._result
        case = getattr(result, "_case", None)
        if case is None:
            return
        # The plugins are named, so that others installed later do not take their place.
        case = replace(case, backend=result.backend, strategy=result.strategy or case.strategy)
        try:
            self._case_files = hold_case(case, result.inputs, self._staging.path, self._folder)
        except Exception as error:
            self._omissions.append(_omission("The case", error))

    def _copy_rest(self, stored: Stored) -> None:
        """The report, the fields and the case are not in a loaded result, so it takes along those of its folder."""
        names = unchanged(stored.folder, stored.record["files"])
        case_files = list(stored.record.get("case", ()))
        if names.issuperset(case_files) and not foreign_files(self._folder, case_files):
            self._case_files = case_files
        else:
            names -= set(case_files)
            cause = "its files have changed, or the folder has others of their names"
            self._omissions.append(_omission("The case", HeatinvError(cause)))
        for name in names:
            if not (self._staging.path / name).exists():
                shutil.copyfile(stored.folder / name, self._staging.path / name)

    def _commit(self) -> None:
        held = {"case": self._case_files} if self._case_files else {}
        with writing(self._folder):
            self._staging.commit(as_record(self._with_omissions()) | held)

    def _with_omissions(self) -> ResultRecord:
        if not self._omissions:
            return self._result
        return replace(self._result, warnings=(*self._result.warnings, *self._omissions))


def _omission(part: str, error: BaseException) -> str:
    cause = str(error) if isinstance(error, HeatinvError) else f"{type(error).__name__}: {error}"
    return f"{part} could not be written ({cause:.300}). The numbers are not affected."
