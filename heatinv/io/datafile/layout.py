"""Where the readings begin, and which of the rows above them name the columns."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from heatinv.io.datafile.numbers import is_missing
from heatinv.io.datafile.rows import Row, is_comment, is_value
from heatinv.io.datafile.units import fold, is_unit, says_time, time_unit

HEAD_ROWS = 1000


@dataclass(frozen=True)
class Layout:
    start: int  # the index of the first row of readings
    names: Row | None
    labels: list[Row]  # rows of units and the like, aligned with the columns


def leads_with_value(cells: list[str]) -> bool:
    return is_value(next((cell for cell in cells if not is_missing(cell)), ""))


def _holds_values(cells: list[str]) -> bool:
    return not is_comment(cells) and sum(map(is_value, cells)) >= 2


def find_layout(rows: list[Row]) -> Layout | None:
    # Settings such as "Samples, 10, 10" begin with a word, so rows that do are readings only as a last resort.
    strict = _search(rows, leads_with_value)
    if strict and (strict.names or strict.start == 0):
        return strict
    loose = _search(rows, _holds_values)
    return loose if loose and (loose.names or not strict) else strict


def _search(rows: list[Row], is_data: Callable[[list[str]], bool]) -> Layout | None:
    runs: list[list[int]] = []
    broken = True
    for index, (_, cells) in enumerate(rows):
        if is_data(cells):
            if broken:
                runs.append([])
            runs[-1].append(index)
            broken = False
        elif any(cells) and not is_comment(cells):
            broken = True
    if not runs:
        return None
    best, layout = runs[0], _header(rows, 0, runs[0])
    for before, run in pairwise(runs):
        if not _is_settings([rows[index].cells for index in best], len(run)):
            break
        later = _header(rows, before[-1] + 1, run)
        if later.names and not (layout.names and layout.names.cells == later.names.cells):
            best, layout = run, later
    return layout


def _is_settings(block: list[list[str]], following: int) -> bool:
    """Whether these rows may be a date in the title or a table of channels, and not the readings."""
    cells = [cell for row in block[:20] for cell in row if not is_missing(cell)]
    words = sum(not is_value(cell) for cell in cells)
    return (len(block) <= 2 and following > len(block)) or (words > len(cells) / 3 and words > 2 * len(block[:20]))


def _header(rows: list[Row], top: int, run: list[int]) -> Layout:
    sample = [rows[index].cells for index in run[:20]]
    used = {column for cells in sample for column, cell in enumerate(cells) if is_value(cell)}
    widths = {len(cells) for cells in sample}
    start = run[0]
    # A first row of readings with a spoilt time is still no header. Whole numbers may be the names of channels.
    while start > top and _is_spoilt(rows[start - 1].cells, widths):
        start -= 1
    above = [row for row in rows[top:start] if any(row.cells)]

    def is_wide(cells: list[str]) -> bool:
        filled = {column for column, cell in enumerate(cells) if cell}
        # One word in the first column is a title, unless the table has no other column.
        return len(filled & used) >= min(len(used) / 2, 2) and (filled != {0} or used == {0})

    plain = [row for row in above if not is_comment(row.cells) and is_wide(row.cells)]
    comments = [row for row in above if is_comment(row.cells) and is_wide(row.cells) and len(row.cells) in widths]
    if comments and not any(len(row.cells) >= min(widths) for row in plain):
        plain = [Row(line, [cells[0].lstrip("#%/ "), *cells[1:]]) for line, cells in comments]
    if not plain:
        return Layout(start, None, [])
    # Of a few rows, the names stand above the units; "Avg, Avg" or a description may follow those.
    pick = len(plain) - 1
    if pick >= 2 and _is_units(plain[-2].cells) and not plain[-1].cells[0] and len(plain[-3].cells) in widths:
        pick -= 1
    while pick > 0 and _is_units(plain[pick].cells) and len(plain[pick - 1].cells) >= min(widths):
        pick -= 1
    names = plain[pick]
    below = [row for row in above if row.line > names.line and (not is_comment(row.cells) or _is_units(row.cells))]
    labels = [Row(row.line, [row.cells[0].lstrip("#%/ "), *row.cells[1:]]) for row in below]
    # A row of settings such as "Y_Unit_Label, °C, V" has its own name where the time would be.
    named = [row for row in above if row.line < names.line and "unit" in fold(row.cells[0])]
    labels += [Row(row.line, ["", *row.cells[1:]]) for row in named]
    return Layout(start, names, labels)


def _is_spoilt(cells: list[str], widths: set[int]) -> bool:
    if len(cells) not in widths or is_comment(cells) or says_time(cells[0]):
        return False
    return any(is_value(cell) and not cell.isdigit() for cell in cells) and 2 * sum(map(is_value, cells)) >= len(cells)


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = sum(map(is_unit, filled))
    return known > len(filled) / 2 or (known > 0 and (cells[0] == "TS" or time_unit(cells[0]) == "s"))
