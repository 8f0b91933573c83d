"""From a case file to its TOML tables, with advice for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from heatinv.errors import InputError
from heatinv.io.datafile import decode_text

_DATA_SUFFIXES = (".csv", ".tsv", ".dat", ".lvm")
LARGEST_MB = 50  # no case is so long, and a log named by mistake should not be read whole


def read_text(path: Path) -> str:
    """In any encoding that a data file may have, with plain line ends."""
    most_bytes = LARGEST_MB * 10**6
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except IsADirectoryError:
        raise InputError("is a folder; name the case file in it", source=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the case file: {error.strerror}. Check its path", source=str(path)) from None
    except ValueError:
        raise InputError(f"{str(path)!r:.80} cannot be the name of a file") from None
    if len(data) > most_bytes:
        message = f"is too large for a case file ({LARGEST_MB} MB); keep tables in files of their own"
        raise InputError(message, source=str(path))
    return decode_text(data, path).replace("\r\n", "\n").replace("\r", "\n")


def parse_tables(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"is not valid TOML: {error}. {_advice(text, str(error))}"
    if path.suffix.lower() in _DATA_SUFFIXES:
        message = f"is a data file and not a case. Start a case for it with: heatinv new case.toml --data {path}"
    raise InputError(message, source=str(path))


def _advice(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    if place:
        # Judge by the line at fault: a comment elsewhere may hold anything.
        text = text.split("\n")[int(place[1]) - 1]
        if "?" in text.partition("#")[0]:
            return "Replace each ? with your own value"
    if text.lstrip().startswith("```"):
        return "Delete the lines of ``` that were copied with the case"
    if re.match(r"\s*\[+\s*sensor\s*\]", text):
        return "Write [[sensor]], with double brackets, once for each sensor"
    if "\\" in text or "escape" in error.lower() or "hex" in error.lower():
        return "Write a Windows path with / or in single quotes"
    if set(text) & set("“”‘’"):
        return "Use straight quotes and not curly ones"
    if "\xa0" in text:
        return "The file holds no-break spaces; replace them with plain ones"
    return (
        'Text, expressions and numbers with a unit need quotes, as in "10 mm". Numbers take a decimal point, '
        "and each key may stand only once"
    )
