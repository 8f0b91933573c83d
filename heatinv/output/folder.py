"""Writing a Result's files."""

from pathlib import Path

from heatinv.output.record import as_record
from heatinv.output.staging import Staging, writing
from heatinv.output.tables import write_tables
from heatinv.result import Result


def save(result: Result, folder: Path) -> None:
    live = result._live
    staging = live.ranks.from_first(lambda: Staging(folder))
    try:
        outline = live.outline() if live.outline and result.strategy else None
        if live.write_fields:
            with writing(folder):
                live.write_fields(staging.path)
        # No rank may still be writing when the files move.
        live.ranks.gather(None)

        def finish() -> None:
            with writing(folder):
                write_tables(result, staging.path)
                if result.strategy:
                    from heatinv.report import render

                    (staging.path / "report.html").write_text(render(result, live.problem, outline), encoding="utf-8")
                staging.commit(as_record(result))

        live.ranks.from_first(finish)
    finally:
        if live.ranks.rank == 0:
            staging.discard()
