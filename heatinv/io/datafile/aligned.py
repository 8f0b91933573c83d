"""The header of a table whose cells stand between blanks. Names may hold blanks too, so their places count."""

import re

from heatinv.io.datafile.rows import Row, is_comment
from heatinv.io.datafile.units import is_unit, says_time, time_unit

type Span = tuple[int, int]

_MOST_ROWS = 6  # of one header: names that are wrapped, and units
_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")  # words with single blanks between them
_RULE = re.compile(r"[-=_*+#%|\s]*")
_SETTING = re.compile(r"[#%/\s]*[\w .]{1,40}(?::\s|=)")
_MARK = re.compile(r"^\s*(?:[#%]+|//)")
# Names that overflow their columns run into each other: "Temperature (K), Point: 4Temperature (K), Point: 8".
_NEXT_NAME = re.compile(r"(?<=[0-9)]) ?(?=[A-Za-z][A-Za-z .]{0,60}\([^()]*\))")
_LISP_LIST = re.compile(r'\s*\((".*")\)\s*')  # ("Time Step" "flow-time")


def realigned(rows: list[Row], lines: list[str], start: int, header_line: int | None) -> list[Row]:
    """The rows, with a cell for each column in those of the header. `start` is the first reading's index."""
    rows = list(rows)
    columns = _spans(_WORD, lines[start])
    if len(columns) != len(rows[start].cells):
        return rows
    above = [index for index in reversed(range(start)) if rows[index].cells]
    for index in above:
        if _RULE.fullmatch(lines[index]):
            rows[index] = Row(rows[index].line, [])
    header = [index for index in above if rows[index].cells][:_MOST_ROWS]
    if header_line and header_line <= start:
        header = [index for index in header if index >= header_line] + [header_line - 1]
    has_names = False
    for order, index in enumerate(header):
        if has_names and not (rows[index].cells and _are_units(rows[index].cells)):
            break
        cells = _cells(rows[index], lines[index], columns, rows[start : start + 2], is_header=index + 1 == header_line)
        if cells is None:
            if _is_misplaced_units(rows, header[order:], len(columns)):
                # As a comment, it is named in a warning and gives no column another's unit.
                rows[index] = Row(rows[index].line, ["# " + " ".join(rows[index].cells)])
            continue
        was_split_anew = cells != rows[index].cells
        rows[index] = Row(rows[index].line, cells)
        if was_split_anew and all(cells) and not _are_units(cells):
            _join_wrapped(rows, lines, header[order:], columns)
            has_names = True
    return rows


def as_phrases(settings: list[Row], lines: list[str]) -> list[Row]:
    """The rows of settings with their words together again, as in "Sample rate: 10 Hz"."""
    return [Row(row.line, _PHRASE.findall(lines[row.line - 1]) or row.cells) for row in settings]


def _spans(pattern: re.Pattern[str], line: str) -> list[Span]:
    return [match.span() for match in pattern.finditer(line.expandtabs())]


def _are_units(cells: list[str]) -> bool:
    return all(is_unit(cell.lstrip("#%")) for cell in cells if cell.lstrip("#%"))


def _cells(row: Row, line: str, columns: list[Span], first_readings: list[Row], *, is_header: bool) -> list[str] | None:
    """One cell for each column, by the first rule that gives so many; None if none does."""
    width = len(columns)
    listed = _LISP_LIST.fullmatch(line)
    if listed:
        return re.findall(r'"([^"]*)"', listed[1])
    if len(row.cells) == width:
        return row.cells
    if len(row.cells) == width - 1 and line.split()[:1] == ["#"]:
        names = [row.cells[0].removeprefix("#"), *row.cells[1:]]
        if any(map(says_time, names)) and _numbers_rows(first_readings):
            return ["#", *names]  # a counter's name, and no comment
    text = _MARK.sub(lambda mark: " " * len(mark[0]), line.expandtabs())
    phrases = _PHRASE.findall(text)
    if not is_header and _SETTING.match(phrases[0] + " " if phrases else "") and len(phrases) < 3:
        return None
    run_together = [name for phrase in phrases for name in _NEXT_NAME.split(phrase)]
    for cells in (phrases, run_together):
        if len(cells) == width:
            return [cell.strip('"') for cell in cells]
    if _are_units(row.cells):
        return _by_place(text, _WORD, columns)
    if len(row.cells) == width - 1 and not is_comment(row.cells):  # over all but a column of row numbers
        placed = _by_place(text, _WORD, columns)
        if placed and not placed[0]:
            return placed
    return _cut_at_columns(text, columns)


def _numbers_rows(rows: list[Row]) -> bool:
    return ["".join(row.cells[:1]) for row in rows] in (["0", "1"], ["1", "2"])


def _by_place(text: str, pattern: re.Pattern[str], columns: list[Span]) -> list[str] | None:
    """Each word or phrase under the column that it overlaps; None unless each has one to itself."""
    cells = [""] * len(columns)
    for start, end in _spans(pattern, text):
        overlapped = [index for index, (left, right) in enumerate(columns) if left < end and start < right]
        if len(overlapped) != 1 or cells[overlapped[0]]:
            return None
        cells[overlapped[0]] = text[start:end].strip('"')
    return cells


def _cut_at_columns(text: str, columns: list[Span]) -> list[str] | None:
    """For columns that are flush left. The first name must be padded, which tells it from prose."""
    cuts = [left for left, _ in columns[1:]]
    pieces = [text[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    if pieces[0].strip() and pieces[0].endswith("  ") and all(piece[:1].strip() for piece in pieces[1:]):
        return [piece.strip() for piece in pieces]
    return None


def _is_misplaced_units(rows: list[Row], upwards: list[int], width: int) -> bool:
    """Whether the first of these rows has too few units, and nothing shows that they begin at the first column."""
    cells = rows[upwards[0]].cells
    if len(cells) >= width or not _are_units(cells):
        return False
    names = rows[upwards[1]].cells if len(upwards) > 1 else [""]
    return not (time_unit(cells[0].lstrip("#%")) and says_time(names[0].lstrip("#%")))


def _join_wrapped(rows: list[Row], lines: list[str], upwards: list[int], columns: list[Span]) -> None:
    """Put the beginnings of long names, from the lines right above, in front of the row of names."""
    last = upwards[0]
    for distance, index in enumerate(upwards[1:], 1):
        if index != last - distance or is_comment(rows[index].cells):
            return
        beginnings = _by_place(lines[index].expandtabs(), _PHRASE, columns)
        if not beginnings or beginnings[0] or _are_units(beginnings):
            return
        names = [f"{first} {rest}".strip() for first, rest in zip(beginnings, rows[last].cells, strict=True)]
        rows[last] = Row(rows[last].line, names)
        rows[index] = Row(rows[index].line, [])
