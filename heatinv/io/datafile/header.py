"""A file's layout, from the user's keys where they are given, and from the file itself otherwise."""

from dataclasses import replace
from pathlib import Path

from heatinv.io.datafile import units
from heatinv.io.datafile.instruments import columns_of_settings, is_start_mark, listed_names, without_trailing_settings
from heatinv.io.datafile.layout import HEAD_ROWS, Layout, find_layout, layout_above, leads_with_value, under_names
from heatinv.io.datafile.messages import counted, fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.rows import Row, is_comment, is_value
from heatinv.io.datafile.timeformat import formatted_cells

_SAMPLE_ROWS = 20  # enough to show how many columns there are


def head_length(options: Options) -> int:
    """How many of a file's lines are looked at to find its layout."""
    return HEAD_ROWS + (options.first_line or options.header_line or 0)


def settle_layout(path: Path, rows: list[Row], options: Options) -> Layout:
    """The layout of a file that begins with these rows."""
    rows, beside = without_trailing_settings(rows)
    margin = 0 if options.header_line else columns_of_settings(rows)
    if margin and not options.first_line:
        start = next(index for index, row in enumerate(rows) if any(row.cells))
        settings = [Row(row.line, row.cells[:margin]) for row in rows if row.cells and row.cells[0]]
        layout = Layout(start, None, [], settings, margin)
    else:
        layout = _with_listed_names(_layout(path, rows, options), rows, options)
        header_lines = {row.line for row in layout.labels} | {layout.names.line if layout.names else 0}
        settings = [row for row in rows[: layout.start] if row.line not in header_lines and any(row.cells)]
        # Some oscilloscopes end the names with "t0 = -1e-3, tInc = 1e-6".
        in_names = [heading for heading in layout.headings if "=" in heading]
        if layout.names and in_names:
            settings.append(Row(layout.names.line, in_names))
        layout = replace(layout, settings=settings + beside)
    return _with_given_names(path, layout, rows, options)


def first_reading(path: Path, rows: list[Row], options: Options) -> int | None:
    """The index of the first row of readings, if the keys settle it."""
    if options.first_line:
        later = [index for index, row in enumerate(rows) if row.line >= options.first_line and any(row.cells)]
        if not later:
            raise fault(path, f"there are no readings from line {options.first_line} on. Correct `first_line`.")
        return later[0]
    below = [(index, row.cells) for index, row in enumerate(rows) if row.line > (options.header_line or 0)]
    if options.time_format:
        start = next((index for index, cells in below if formatted_cells(cells, options.time_format)), None)
        if start is None:
            remedy = "Correct it, or set `first_line` to see which cell fails."
            raise fault(path, f"no row has a time that fits `time_format`, {options.time_format!r:.60}. {remedy}")
        return start
    if not options.header_line:
        return None
    with_values = [(index, cells) for index, cells in below if any(map(is_value, cells)) and not is_comment(cells)]
    if not with_values:
        raise fault(path, f"there are no readings below line {options.header_line}. Correct `header_line`.")
    return next((index for index, cells in with_values if leads_with_value(cells)), with_values[0][0])


def _layout(path: Path, rows: list[Row], options: Options) -> Layout:
    start = first_reading(path, rows, options)
    if start is None:
        layout = find_layout(rows)
        if layout is None:
            remedy = "Check that the file holds readings; if it does, set `separator`, `time_format` or `first_line`."
            raise fault(path, f"there is no row of numbers in the first {HEAD_ROWS} lines. {remedy}")
    else:
        block = [index for index in range(start, len(rows)) if any(rows[index].cells)]
        layout = layout_above(rows, 0, block, is_start_sure=True)
    if options.header_line is None:
        return layout
    if options.header_line == 0:
        return Layout(layout.start, None, [])
    above = [row for row in rows[: layout.start] if any(row.cells)]
    names = next((row for row in above if row.line == options.header_line), None)
    if names is None:
        raise fault(path, "there are no names here. Correct `header_line`.", options.header_line)
    return under_names(layout.start, names, above)


def _width(layout: Layout, rows: list[Row]) -> int:
    """The number of columns, up to the last that has a value in the first rows."""
    sample = [row.cells for row in rows[layout.start : layout.start + _SAMPLE_ROWS]]
    filled = [index for cells in sample for index, cell in enumerate(cells) if is_value(cell)]
    return max(filled, default=0) + 1


def _with_listed_names(layout: Layout, rows: list[Row], options: Options) -> Layout:
    """Where no row can be the header, the settings may list the names one by one."""
    if options.header_line is not None:
        return layout
    width = _width(layout, rows)
    above = rows[: layout.start]
    names_line = layout.names.line if layout.names else 0
    is_cut_off = any(is_start_mark(row.cells) for row in above if row.line > names_line)
    is_narrow = len(layout.headings) < width
    listed = listed_names(above, width)
    is_listed = names_line in [row.line for row in listed]
    if listed and (is_narrow or is_cut_off or is_listed):
        return Layout(layout.start, Row(listed[-1].line, [row.cells[0] for row in listed]), [])
    if is_cut_off and is_narrow:
        return Layout(layout.start, None, [])
    return replace(layout, labels=[row for row in layout.labels if not is_start_mark(row.cells)])


def _with_given_names(path: Path, layout: Layout, rows: list[Row], options: Options) -> Layout:
    if options.names is None:
        return layout
    width = _width(layout, rows) - layout.margin
    most = max(len(layout.headings), len(rows[layout.start].cells) - layout.margin, width)
    if not width <= len(options.names) <= most:
        mismatch = f"`names` has {counted(len(options.names), 'name')}, and the table {counted(width, 'column')}."
        raise fault(path, f"{mismatch} Name each one, or set `separator`.", rows[layout.start].line)
    names = Row(0, [""] * layout.margin + list(options.names))
    if not layout.names:
        return replace(layout, names=names)
    if len(layout.headings) < width:  # It was no header, then.
        return replace(layout, names=names, labels=[], settings=[*layout.settings, layout.names, *layout.labels])
    # New names do not take away the units that the old ones state.
    old_units = Row(layout.names.line, [units.unit_in_name(heading) for heading in layout.headings])
    return replace(layout, names=names, labels=[*layout.labels, old_units])
