"""The syntax of an Abaqus input file: keyword lines, data lines and included files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from heatinv.plugin import InputError

from .includes import Includes
from .source import decoded

# Abaqus ignores blanks and case in these words, and takes any start of one that is long enough to tell it.
_KEYWORDS = ("ELEMENT", "ELSET", "SURFACE", "INCLUDE", "INSTANCE", "SYSTEM", "ASSEMBLY", "EQUATION")
_OPTIONS = ("GENERATE", "INPUT", "INSTANCE", "INTERNAL", "ELSET", "NSET", "TYPE", "NAME", "PART", "SYSTEM", "OFFSET")
_SHORTEST_KEYWORD = 4
_QUOTED_OR_COMMA = re.compile(r'"[^"]*"|(,)')


@dataclass
class Card:
    """A keyword line and the data lines under it. The keyword and the options' names are in capitals."""

    keyword: str
    options: dict[str, str]
    place: str  # for messages
    rows: list[list[str]] = field(default_factory=list)

    def option(self, name: str) -> str:
        """The value of an option that the keyword needs."""
        if not self.options.get(name):
            raise InputError(f"it lacks {name}=")
        return self.options[name]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Around the reading of this card, to say where a fault is."""
        try:
            yield
        except InputError as error:
            raise InputError(f"*{self.keyword} in {self.place} cannot be read: {error.message}.") from None


def read_cards(path: Path) -> tuple[list[Card], list[Path]]:
    """The cards of a file with those of its included files in place, and all the files read."""
    cards = [Card("", {}, "")]  # takes any data before the first keyword
    includes = Includes(path)

    def read(file: Path) -> None:
        for number, line in _lines(file):
            words = _words(line)
            if not line.startswith("*"):
                cards[-1].rows.append([word.strip('"') for word in words])
                continue
            card = _card(words, f"line {number} of {file.name}")
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword == "INCLUDE" or (card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options):
                with card.blamed():
                    name = card.option("INPUT")
                with includes.entering(name) as included:
                    read(included)

    read(path)
    return cards, includes.files


def _card(words: list[str], place: str) -> Card:
    options = {}
    for word in words[1:]:
        name, _, value = word.partition("=")
        options[_in_full(name, _OPTIONS, 1)] = value.strip().strip('"')
    return Card(_in_full(words[0].removeprefix("*"), _KEYWORDS, _SHORTEST_KEYWORD), options, place)


def _in_full(word: str, known: tuple[str, ...], shortest: int) -> str:
    word = "".join(word.split()).upper()
    matches = [name for name in known if name.startswith(word)]
    return matches[0] if len(matches) == 1 and len(word) >= shortest else word


def _words(line: str) -> list[str]:
    line = line.rstrip(", \t")
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    commas = [match.start() for match in _QUOTED_OR_COMMA.finditer(line) if match[1]]
    return [line[start + 1 : end].strip() for start, end in zip([-1, *commas], [*commas, len(line)], strict=True)]


def _lines(file: Path) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers. A continued keyword line is one."""
    lines: list[tuple[int, list[str]]] = []
    may_continue = False
    for number, raw in enumerate(re.split(r"\r\n?|\n", decoded(file.read_bytes())), 1):
        line = raw.strip()
        if not line.strip(", \t") or line.startswith("**"):
            continue
        # Some writers end a keyword line with a comma though data follow, and data may start with a set's name.
        if may_continue and ("=" in line or _in_full(_words(line)[0], _OPTIONS, 3) in ("GENERATE", "INTERNAL")):
            lines[-1][1].append(line)
        else:
            lines.append((number, [line]))
        may_continue = lines[-1][1][0].startswith("*") and line.endswith(",")
    return [(number, "".join(parts)) for number, parts in lines]
