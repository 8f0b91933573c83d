"""Finding a key's line in TOML text, which the parser does not keep."""

import re
from collections import Counter
from collections.abc import Iterator

from heatinv.errors import Key

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*(?P<opening>\[\[?)\s*(?P<key>{_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*(?P<key>{_DOTTED})\s*=")


def line_of(text: str, key: Key) -> int | None:
    """The line of `key`, or else of the nearest table or key that holds it."""
    best_line = None
    best_depth = 0
    for line, written in _written_keys(text):
        depth = min(len(written), len(key))
        if written[:depth] == key[:depth] and depth > best_depth:
            best_line = line
            best_depth = depth
    return best_line


def _written_keys(text: str) -> Iterator[tuple[int, Key]]:
    """The line and the whole key of each table's header and each assignment."""
    table: Key = ()
    lengths: Counter[Key] = Counter()  # of the lists of tables, so far
    for number, line in enumerate(text.split("\n"), 1):
        header = _HEADER.match(line)
        assignment = _ASSIGNMENT.match(line)
        if header:
            table = _parts(header["key"])
            if header["opening"] == "[[":
                index = lengths[table]
                lengths[table] += 1
                table = (*table, index)
            yield number, table
        elif assignment:
            yield number, table + _parts(assignment["key"])


def _parts(dotted: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))
