"""Writing a Result's files."""

import shutil
from pathlib import Path

from threadpoolctl import threadpool_limits

from heatinv.analysis.record import ResultRecord, Stored
from heatinv.io.output.record import as_record
from heatinv.io.output.staging import Staging, unchanged, writing
from heatinv.io.output.stored import write_arrays
from heatinv.io.output.tables import write_tables
from heatinv.parallel import Ranks


def save(result: ResultRecord, folder: Path) -> None:
    """Every rank calls this. All of them write the fields, and the first writes the rest."""
    live = result._live
    ranks = live.ranks if live else Ranks()
    staging = ranks.from_first(lambda: Staging(folder))
    try:
        outline = None
        if live and live.outline and result.strategy:
            outline = live.outline()  # the report's drawing of the mesh needs every rank's part
        if live and live.write_fields:
            with writing(folder), threadpool_limits(1, "blas"):
                live.write_fields(staging.path)
        # No rank may still be writing when the files move.
        ranks.gather(None)

        def finish() -> None:
            with writing(folder):
                write_tables(result, staging.path)
                write_arrays(result, staging.path)
                if result._stored:
                    _copy_rest(result._stored, staging.path)
                elif live and result.strategy:
                    from heatinv.report import render

                    (staging.path / "report.html").write_text(render(result, live.problem, outline), encoding="utf-8")
                staging.commit(as_record(result))

        ranks.from_first(finish)
    finally:
        if ranks.rank == 0:
            staging.discard()


def _copy_rest(stored: Stored, folder: Path) -> None:
    """The report and the fields need the model, so a loaded result takes along those that it was saved with."""
    for name in unchanged(stored.folder, stored.record["files"]):
        if not (folder / name).exists():
            shutil.copyfile(stored.folder / name, folder / name)
