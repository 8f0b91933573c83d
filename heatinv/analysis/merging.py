"""Warnings that share a cause, as one."""

import re
from collections.abc import Iterable

_NAME = re.compile(r"(?<!\w)'[^']+'")
_MOST_NAMED = 6


def merged(warnings: Iterable[str]) -> tuple[str, ...]:
    """Those that differ only in the first name that they quote, such as one gap in every column, become one."""
    groups: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        groups.setdefault(_NAME.sub("''", warning, count=1), []).append(warning)
    return tuple(_as_one(first, others) for first, *others in groups.values())


def _as_one(first: str, others: list[str]) -> str:
    if not others:
        return first
    names = [_NAME.findall(warning)[0] for warning in others]
    unnamed = len(names) - _MOST_NAMED
    more = f" and {unnamed} more" if unnamed > 0 else ""
    return f"{first} The same holds for {', '.join(names[:_MOST_NAMED])}{more}."
