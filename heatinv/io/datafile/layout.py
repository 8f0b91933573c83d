"""Where the readings begin, and which of the rows above them name the columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from heatinv.io.datafile.numbers import is_missing, is_number
from heatinv.io.datafile.preamble import UNIT_WORD
from heatinv.io.datafile.rows import Row, is_comment, is_value
from heatinv.io.datafile.units import fold, is_unit, says_time, temperature_unit, time_unit

HEAD_ROWS = 1000  # in which the readings must begin; loggers' preambles are far shorter
_SAMPLE_ROWS = 20  # of a block, which are enough to show its shape
_COMMENT_MARKS = "#%/ "


@dataclass(frozen=True)
class Layout:
    start: int  # the index of the first row of readings
    names: Row | None
    labels: list[Row]  # rows of units and the like, aligned with the columns
    settings: list[Row] = field(default_factory=list)  # the other rows above the readings, and any beside them
    margin: int = 0  # how many columns at the left hold settings

    @property
    def headings(self) -> list[str]:
        """Empty if no row names the columns."""
        return self.names.cells if self.names else []

    def labels_of(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.labels if column < len(row.cells) and row.cells[column]]


def leads_with_value(cells: list[str]) -> bool:
    """Whether the first cell that is not missing is a number or a time."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    return is_value(first)


def find_layout(rows: list[Row]) -> Layout | None:
    """The layout of a file that begins with these rows; None if they hold no readings."""
    # Settings such as "Samples, 10, 10" begin with a word, so rows that do are readings only as a last resort.
    strict = _search(rows, leads_with_value)
    if strict and (strict.names or strict.start == 0):
        return strict
    loose = _search(rows, _holds_values)
    if loose and loose.names:
        return loose
    return strict or loose


def _holds_values(cells: list[str]) -> bool:
    return not is_comment(cells) and sum(map(is_value, cells)) >= 2


def _search(rows: list[Row], is_data: Callable[[list[str]], bool]) -> Layout | None:
    """The layout of the first block of data, or of a later one with its own header if the first is only settings."""
    blocks = _blocks(rows, is_data)
    if not blocks:
        return None
    chosen = blocks[0]
    layout = layout_above(rows, 0, chosen)
    for previous, block in pairwise(blocks):
        if not _may_be_settings([rows[index].cells for index in chosen], len(block)):
            break
        later = layout_above(rows, previous[-1] + 1, block)
        if later.names and later.headings != layout.headings:
            chosen = block
            layout = later
    return layout


def _blocks(rows: list[Row], is_data: Callable[[list[str]], bool]) -> list[list[int]]:
    """The indices of the rows of data, split wherever text stands between them. Blanks and comments do not split."""
    blocks: list[list[int]] = []
    after_text = True
    for index, (_, cells) in enumerate(rows):
        if is_data(cells):
            if after_text:
                blocks.append([])
            blocks[-1].append(index)
            after_text = False
        elif any(cells) and not is_comment(cells):
            after_text = True
    return blocks


def _may_be_settings(block: list[list[str]], next_length: int) -> bool:
    """Whether these rows may be a date in the title or a table of channels, and not the readings."""
    if len(block) <= 2 and next_length > len(block):
        return True
    sample = block[:_SAMPLE_ROWS]
    cells = [cell for row in sample for cell in row if not is_missing(cell)]
    words = sum(not is_value(cell) for cell in cells)
    if not any(map(is_number, cells)):  # such as a table of events
        return True
    # Readings may have a column or two of words, such as an alarm's state. A table of channels has more.
    return words > len(cells) / 3 and words > 2 * len(sample)


def layout_above(rows: list[Row], top: int, block: list[int], *, is_start_sure: bool = False) -> Layout:
    """The header of a block of data, sought from the row `top` down to the block."""
    sample = [rows[index].cells for index in block[:_SAMPLE_ROWS]]
    value_columns = {column for cells in sample for column, cell in enumerate(cells) if is_value(cell)}
    widths = {len(cells) for cells in sample}
    start = block[0]
    while not is_start_sure and start > top and _is_spoilt_reading(rows[start - 1].cells, widths):
        start -= 1
    above = [row for row in rows[top:start] if any(row.cells)]
    candidates = _header_candidates(above, value_columns, widths)
    if not candidates:
        return Layout(start, None, [])
    return under_names(start, _row_of_names(candidates, widths, value_columns), above)


def under_names(start: int, names: Row, above: list[Row]) -> Layout:
    """The layout with this row of names. `above` holds the filled rows above the readings."""
    if is_comment(names.cells):
        names = _uncommented(names)
    return Layout(start, names, _rows_of_labels(above, names))


def _is_spoilt_reading(cells: list[str], widths: set[int]) -> bool:
    """Whether this is a row of readings whose time is spoilt, and so no header."""
    if len(cells) not in widths or is_comment(cells) or says_time(cells[0]):
        return False
    values = [cell for cell in cells if is_value(cell)]
    # Whole numbers may be the names of channels.
    return 2 * len(values) >= len(cells) and not all(cell.isdigit() for cell in values)


def _header_candidates(above: list[Row], value_columns: set[int], widths: set[int]) -> list[Row]:
    """The rows that have text over the columns of values. Comments count only if no other row is wide enough."""
    spanning = [row for row in above if _spans(row.cells, value_columns)]
    plain = [row for row in spanning if not is_comment(row.cells) and not _is_unit_setting(row.cells)]
    comments = [row for row in spanning if is_comment(row.cells) and len(row.cells) in widths]
    comments = [row for row in comments if not row.cells[0].endswith(":")]  # "% Model:  m.mph" is a setting
    if comments and not any(len(row.cells) >= min(widths) for row in plain):
        return [_uncommented(row) for row in comments]
    return plain


def _spans(cells: list[str], value_columns: set[int]) -> bool:
    """Whether a row has text over two columns of values, or over half of them."""
    filled = {column for column, cell in enumerate(cells) if cell}
    # One word in the first column is a title, unless the table has no other column.
    if filled == {0} and value_columns != {0}:
        return False
    return len(filled & value_columns) >= min(len(value_columns) / 2, 2)


def _row_of_names(candidates: list[Row], widths: set[int], value_columns: set[int]) -> Row:
    """The last candidate, but for rows of units under it, which "Avg, Avg" or a description may follow."""
    index = len(candidates) - 1
    if index >= 2:
        names, units, last = (row.cells for row in candidates[-3:])
        if _is_units(units) and not last[0] and len(names) in widths:
            index -= 1
    fewest_names = min(*widths, max(value_columns, default=0) + 1)  # The readings may end in a separator.
    while index > 0 and _is_units(candidates[index].cells) and len(candidates[index - 1].cells) >= fewest_names:
        index -= 1
    return candidates[index]


def _rows_of_labels(above: list[Row], names: Row) -> list[Row]:
    width = len(names.cells)
    labels = []
    for row in above:
        if row.line == names.line:
            continue
        cells = _uncommented(row).cells
        if _is_unit_setting(cells):
            labels += [Row(row.line, aligned) for aligned in _units_by_column(cells, width)]
        elif row.line > names.line and (not is_comment(row.cells) or _is_units(row.cells) or all(map(is_unit, cells))):
            labels.append(Row(row.line, cells))
    earlier = [_uncommented(row) for row in above if row.line < names.line]
    if earlier and len(earlier[-1].cells) == width and _is_units_above(earlier[-1].cells):
        return [*labels, earlier[-1]]
    # Further up, only a unit of time at its head shows a row to be one of units.
    labels += [row for row in earlier if len(row.cells) == width and time_unit(row.cells[0]) and _is_units(row.cells)]
    return labels


def _is_units_above(cells: list[str]) -> bool:
    """Stricter than under the names, as "Type, K" and "Channel, A" are settings."""
    fits_first_column = not cells[0] or is_unit(cells[0])
    return fits_first_column and _is_units(cells) and not _is_unit_setting(cells)


def _is_unit_setting(cells: list[str]) -> bool:
    """Whether the first cell says that the row gives units, as "Y_Unit_Label" and "Unit:" do."""
    key, _, first_unit = fold(cells[0]).partition(":")
    has_units = any(map(is_unit, filter(None, [first_unit.strip(), *cells[1:]])))
    return bool(UNIT_WORD.search(key)) and (has_units or "label" in key)


def _units_by_column(cells: list[str], width: int) -> list[list[str]]:
    """Such a row with each unit over its column; nothing if it gives one unit for all, or for the time."""
    key, _, first_unit = cells[0].partition(":")
    key = fold(key).replace("_", " ")
    filled = [cell for cell in cells[1:] if cell]
    if first_unit.strip():
        return [[first_unit.strip(), *cells[1:]]] if filled and len(cells) == width else []
    is_about_time = says_time(UNIT_WORD.sub(" ", key).strip() or "?") or key.startswith(("x ", "horizontal"))
    is_one_unit = (len(filled) == 1 and cells[1]) or temperature_unit(" ".join(filled))  # "deg", "F" between blanks
    is_one_for_all = is_one_unit and "label" not in key
    if is_about_time or is_one_for_all or any(cell.endswith((":", "=")) for cell in filled):
        return []
    has_own_cell = len(cells) > width and cells[width] and "label" not in key
    # Otherwise the row's name stands where the time's unit would.
    return [cells[1:] if has_own_cell else ["", *cells[1:]]]


def _uncommented(row: Row) -> Row:
    return Row(row.line, [row.cells[0].lstrip(_COMMENT_MARKS), *row.cells[1:]])


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = sum(map(is_unit, filled))
    if known > len(filled) / 2:
        return True
    # "TS" opens the row of units in Campbell's files, and "Sequence" in an oscilloscope's.
    return known > 0 and (cells[0] in ("TS", "Sequence") or time_unit(cells[0]) == "s")
