"""The syntax of an Abaqus input file: keyword lines, data lines and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from heatinv.plugin import InputError

_DEEPEST_INCLUDE = 16  # deeper than any real model nests, so a file that gets here includes itself
# A keyword line that ends in a comma goes on in the next.
_CONTINUED = re.compile(r"(?m)^(\*[^*\n].*,)[ \t]*\n(?=\s*[A-Za-z])")


@dataclass
class Card:
    """A keyword line and the data lines under it. The keyword and the options' names are in capitals."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def read_cards(path: Path) -> tuple[list[Card], list[Path]]:
    """The cards of a file with those of its included files in place, and all the files read."""
    cards = [Card("", {})]  # takes any data before the first keyword
    files = []

    def read(file: Path, depth: int) -> None:
        if depth > _DEEPEST_INCLUDE or not file.is_file():
            raise InputError(f"the included file {file} is missing or includes itself. Correct its INPUT= line.")
        files.append(file.resolve())
        for words in _lines(file):
            if not words[0].startswith("*"):
                cards[-1].rows.append(words)
                continue
            card = _card(words)
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
                read(file.parent / card.options["INPUT"], depth + 1)

    read(path, 0)
    return cards, list(dict.fromkeys(files))


def _card(words: list[str]) -> Card:
    options = {}
    for word in words[1:]:
        name, _, value = word.partition("=")
        options[name.strip().upper()] = value.strip(' "')
    return Card(words[0].removeprefix("*").strip().upper(), options)


def _lines(file: Path) -> Iterator[list[str]]:
    """The words of each line that is neither blank nor a comment."""
    text = file.read_text(encoding="utf-8-sig", errors="replace")
    for raw in _CONTINUED.sub(r"\1", text).splitlines():
        line = raw.strip().rstrip(", ")
        if line and not line.startswith("**"):
            yield [word if "=" in word else word.strip().strip('"') for word in line.split(",")]
