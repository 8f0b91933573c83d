"""Times in the form that the key `time_format` gives, in the codes of `strptime`."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from heatinv.io.datafile.clock import Clock, offset_text
from heatinv.io.datafile.numbers import CellError
from heatinv.io.datafile.stamps import Stamps, through_midnight

_MOST_CELLS = 7  # that one time may take: from the year to the milliseconds
_LEADING_CELLS = 30  # of a row, among which its time is sought
_DATE_CODES = re.compile("%[djcxUWV]")
_EPOCH = datetime.datetime(1970, 1, 1)
_SECOND = datetime.timedelta(seconds=1)


def _parsed(text: str, form: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(text, form)
    except (ValueError, re.error):
        return None


def formatted_cells(cells: Sequence[str], form: str) -> range | None:
    """The first cells that hold a time of this form. The form has a blank wherever the next cell begins."""
    most = min(form.count(" ") + 1, _MOST_CELLS)
    for start in range(min(len(cells), _LEADING_CELLS)):
        for stop in range(start + 1, min(start + most, len(cells)) + 1):
            if _parsed(" ".join(cells[start:stop]), form):
                return range(start, stop)
    return None


def parse_formatted(cells: Sequence[str], form: str) -> Stamps:
    moments = []
    for row, cell in enumerate(cells):
        moment = _parsed(cell, form)
        if moment is None:
            raise CellError(row, f"does not fit `time_format`, {form!r:.60}. Correct one of them.")
        moments.append(moment)
    first = moments[0]
    times = np.array([(moment - first) / _SECOND for moment in moments])
    start = (first.replace(tzinfo=None) - _EPOCH) / _SECOND
    resolution = 0 if "%f" in form else 1
    if not _DATE_CODES.search(form):
        start = (first - first.replace(hour=0, minute=0, second=0, microsecond=0)) / _SECOND
        return Stamps(through_midnight(times, start + times), Clock(start, "day"), resolution)
    offset = first.utcoffset()
    if offset is None:
        return Stamps(times, Clock(start, "local"), resolution)
    ahead = int(offset.total_seconds())
    return Stamps(times, Clock(start - ahead, "utc", offset_text(ahead)), resolution)
