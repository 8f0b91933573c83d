"""Lines that a terminal has put a timestamp in front of, with something other than the separator after it."""

import re

from heatinv.io.datafile.numbers import is_number
from heatinv.io.datafile.rows import find_separator, is_value, split_rows
from heatinv.io.datafile.stampforms import stamp_kind

_STAMP = r"(?:[0-9][-0-9./]{5,9}[ T])?[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?(?: ?[AP]M|Z|[-+][0-9]{2}:[0-9]{2})?"
_PREFIX = re.compile(
    rf"^(?P<bracket>\[)?(?P<stamp>{_STAMP})(?(bracket)\] *|(?:(?P<arrow> *[-=]?>+ *|: +| - )| +))(?P<rest>.*)",
    re.MULTILINE,
)


def without_prefixes(text: str, sample: list[str]) -> str:
    """The text with each such timestamp as an ordinary first cell. `sample` holds some of its lines."""
    matches = [match for match in map(_PREFIX.match, sample) if match and stamp_kind(match["stamp"])]
    if 2 * len(matches) <= sum(map(bool, sample)):
        return text
    rests = [match["rest"] for match in matches]
    separator = find_separator(rests)
    is_marked = matches[-1]["bracket"] or matches[-1]["arrow"]
    # In "09:30:00 20,5" the comma is a decimal mark.
    separates = separator in ";\t" or (separator == "," and ("." in rests[-1] or ", " in rests[-1]))
    first_cell = rests[-1].partition(separator)[0]
    # What follows the blank may also be the rest of the timestamp, such as "PM" or "+0100".
    is_reading = is_number(first_cell) and not stamp_kind(f"{matches[-1]['stamp']} {first_cell}")
    if not is_marked and not (separates and is_reading and separator in rests[-1]):
        return text
    has_readings = False

    def as_row(match: re.Match[str]) -> str:
        nonlocal has_readings
        rest = match["rest"]
        is_reading = rest[:1].isdigit() or any(map(is_value, next(split_rows([rest], separator)).cells))
        has_readings = has_readings or is_reading
        if is_reading:
            stamp = f'"{match["stamp"]}"' if separator == " " else match["stamp"]
            return stamp + separator + rest
        # The device's own header is stamped too, as are its messages.
        return rest if has_readings else "Time" + separator + rest

    return _PREFIX.sub(as_row, text)
