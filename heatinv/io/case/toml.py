"""Tables as TOML text, laid out as a person writes a case: a section for each part, and a line for each value."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_WIDEST = 100  # characters of a list on one line


class Section(dict[str, Any]):
    """A table that gets a heading. Any other mapping is written inline."""


def as_toml(tables: Mapping[str, Any]) -> str:
    """The values are text, booleans, integers, floats, lists and mappings."""
    return "\n".join(_lines(tables, ())).strip() + "\n"


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    sections = {name: value for name, value in table.items() if _is_section(value)}
    for name, value in table.items():
        if name not in sections:
            yield f"{_key(name)} = {_value(value)}"
    for name, value in sections.items():
        heading = ".".join(map(_key, (*path, name)))
        for section in value if isinstance(value, list) else [value]:
            if isinstance(value, list):
                yield f"\n[[{heading}]]"
            elif not section or not all(map(_is_section, section.values())):
                yield f"\n[{heading}]"
            yield from _lines(section, (*path, name))


def _is_section(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, Section)


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        entries = ", ".join(f"{_key(name)} = {_value(entry)}" for name, entry in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list):
        items = [_value(item) for item in value]
        line = f"[{', '.join(items)}]"
        return line if len(line) <= _WIDEST else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    if isinstance(value, float):
        return repr(value)  # inf and nan too are spelt as in TOML
    # TOML writes the rest as JSON does, but for the character DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
