"""Finding a key's line in TOML text, which the parser does not keep."""

import re
from collections import Counter

from heatinv.errors import Key

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")


def line_of(text: str, key: Key) -> int | None:
    """The line of `key`, or else of the nearest table or key that holds it."""
    table: Key = ()
    counts: Counter[Key] = Counter()
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            here = table = _parts(header[2])
            if header[1] == "[[":
                here = table = (*here, counts[here])
                counts[here[:-1]] += 1
        elif assignment := _ASSIGNMENT.match(line):
            here = table + _parts(assignment[1])
        else:
            continue
        shared = min(len(here), len(key))
        if here[:shared] == key[:shared] and shared > depth:
            best, depth = number, shared
    return best


def _parts(dotted: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))
