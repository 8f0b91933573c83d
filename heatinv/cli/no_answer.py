"""Where `run` keeps the best state of a failed fit: in a folder of its own, inside that of the result."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from heatinv.errors import InputError
from heatinv.io.output.staging import RECORD, unchanged
from heatinv.parallel import Ranks
from heatinv.workflows.result import Result

NO_ANSWER = "no-answer"


def save_best_state(best: Result, folder: Path, ranks: Ranks) -> str:
    """Save it beside any earlier result in `folder`. Returns a sentence that says where, or why it could not."""
    place = folder / NO_ANSWER
    if ranks.from_first(lambda: _record(place).get("converged")):
        return f"The best state that it reached was not saved, as {place} holds a good result."
    try:
        best.save(place)
    except InputError as error:
        # The failure of the fit is what the user must hear of, and what the exit status must show.
        return f"The best state that it reached was not saved: {error}"
    return f"The best state that it reached is no answer, but can be examined: {place / 'report.html'}"


def remove_best_state(folder: Path) -> None:
    """Remove what an earlier failure left, which a good result has overtaken. The user's own files stay."""
    place = folder / NO_ANSWER
    record = _record(place)
    if record.get("converged") is not False:
        return
    with suppress(OSError):
        for name in [*unchanged(place, record.get("files", {})), RECORD]:
            (place / name).unlink()
        place.rmdir()


def _record(folder: Path) -> dict[str, Any]:
    """The contents of a folder's result.json; empty if it has none of heatinv's."""
    with suppress(OSError, ValueError):
        record = json.loads((folder / RECORD).read_text("utf-8"))
        if isinstance(record, dict) and record.get("program") == "heatinv":
            return record
    return {}
