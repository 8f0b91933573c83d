"""From delimited text to a Grid."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from heatinv.io.datafile.aligned import as_phrases, realigned
from heatinv.io.datafile.bulk import read_bulk
from heatinv.io.datafile.gathering import gather, gather_from_bulk
from heatinv.io.datafile.grid import Grid
from heatinv.io.datafile.header import first_reading, head_length, settle_layout
from heatinv.io.datafile.layout import HEAD_ROWS, Layout, find_layout, leads_with_value
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.numbers import is_number, proven_marks
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.prefixed import without_prefixes
from heatinv.io.datafile.rows import SEPARATORS, Row, find_separator, is_value, split_rows
from heatinv.io.datafile.text import ascii_digits
from heatinv.io.datafile.timeformat import formatted_cells

_LONGEST_LINE = 1 << 20  # characters; a longer one means that the file's line ends were lost
_END_CHARACTERS = 1 << 22  # looked at from either end of the text, which spares splitting all of a long file
_SAMPLE_ROWS = 100  # enough to show the separator, the decimal mark and each column's type


def read_delimited(path: Path, text: str, options: Options) -> Grid:
    text = ascii_digits(_with_plain_line_ends(text))
    top = _top_lines(path, text, options)
    if not options.separator and not options.time_format:
        rewritten = without_prefixes(text, _sample_lines(top, options))
        if rewritten is not text:
            text = rewritten
            top = _top_lines(path, text, options)
    separator = options.separator or _separator(_sample_lines(top, options), options.time_format)
    head = list(split_rows(top, separator))
    if separator == " ":
        head = _with_aligned_header(path, head, top, options)
    layout = settle_layout(path, head, options)
    decimal = options.decimal
    sample = head[layout.start : layout.start + _SAMPLE_ROWS]
    usual_mark, certain_mark = _decimal_marks(sample, separator)

    first_line = sample[0].line
    start = sum(len(line) + 1 for line in top[: first_line - 1])
    stop, warnings = _end_of_readings(path, text, start, separator)

    grid = None
    # As a number, the time 093000 would lose its first digit.
    mark = None if options.time_format else decimal or certain_mark
    bulk = read_bulk(text, range(start, stop), separator, _first_cells(layout, sample), mark)
    if bulk:
        grid = gather_from_bulk(path, bulk, first_line, layout, separator)
    if grid is None:
        rows = split_rows(text[:stop].split("\n"), separator, first_line - 1)
        grid = gather(path, rows, layout, separator)
    return replace(
        grid,
        preamble=as_phrases(layout.settings, top) if separator == " " else layout.settings,
        decimal=decimal,
        usual_decimal=usual_mark,
        warnings=warnings + grid.warnings,
    )


def _with_plain_line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    # "\r\r\n" is what a program writes that translates Windows' line ends twice.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _sample_lines(top: list[str], options: Options) -> list[str]:
    lines = top[options.first_line - 1 if options.first_line else options.header_line or 0 :]
    # Every tenth line further down too, as the first lines may all be settings.
    return lines[:_SAMPLE_ROWS] + lines[_SAMPLE_ROWS::10]


def _separator(sample: list[str], time_format: str | None) -> str:
    """With a `time_format`, the first separator that sets such a time apart from a number."""
    if time_format:
        for separator in SEPARATORS:
            rows = [row.cells for row in split_rows(sample, separator) if len(row.cells) > 1]
            if any(formatted_cells(cells, time_format) and any(map(is_number, cells)) for cells in rows):
                return separator
    return find_separator(sample)


def _with_aligned_header(path: Path, head: list[Row], top: list[str], options: Options) -> list[Row]:
    start = first_reading(path, head, options)
    if start is None:
        found = find_layout(head)
        start = found.start if found else 0
    return realigned(head, top, start, options.header_line)


def _top_lines(path: Path, text: str, options: Options) -> list[str]:
    if not text or text.isspace():
        raise fault(path, "the file is empty. Export the readings again.")
    count = min(head_length(options), len(text))
    reach = len(text) if count > HEAD_ROWS else _END_CHARACTERS
    top = text[:reach].split("\n", count)[:count]
    if max(map(len, top)) > _LONGEST_LINE:
        raise fault(path, "a line is over a million characters long. Export the readings with one row a line.")
    return top


def _decimal_marks(sample: list[Row], separator: str) -> tuple[str | None, str | None]:
    """The decimal mark that the first rows suggest, and the one that they leave in no doubt. Either may be None."""
    cells = [cell for row in sample for cell in row.cells]
    proven = proven_marks(cells)
    if len(proven) == 1:
        (mark,) = proven
        return mark, mark
    if separator == ",":
        return None, "."
    if not proven and separator == ";" and any("," in cell and is_number(cell) for cell in cells):
        # Spreadsheets write semicolons where the comma is the decimal mark.
        return ",", None
    return None, None


def _end_of_readings(path: Path, text: str, start: int, separator: str) -> tuple[int, list[str]]:
    """The position at which the last whole row ends, and a warning if a row after it was cut off."""
    if text.endswith("\n"):
        return len(text) - 1, []
    tail = text[max(start, len(text) - _END_CHARACTERS) :]
    if not _ends_in_mid_row(tail, separator):
        return len(text), []
    last_line = text.count("\n") + 1
    return text.rfind("\n"), [f"{path.name}: skipped line {last_line}, which ends the file in mid-row."]


def _ends_in_mid_row(tail: str, separator: str) -> bool:
    """Whether the last row has readings, but fewer cells than the two rows above it agree on."""
    rows = [row.cells for row in split_rows(tail.rsplit("\n", 3)[-3:], separator)]
    if len(rows) < 3:
        return False
    earlier, previous, last = rows
    return any(map(is_value, last)) and len(last) < len(previous) == len(earlier)


def _first_cells(layout: Layout, sample: list[Row]) -> list[list[str]]:
    """The first cells of each column. Without names, the first row says how many columns there are."""
    first_row = sample[0].cells
    rows = [first_row, *(row.cells for row in sample if leads_with_value(row.cells))]
    columns = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    return columns if layout.names else columns[: len(first_row)]
