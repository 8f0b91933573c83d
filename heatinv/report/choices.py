"""The automatic choices as rows of a table. A plugin's are shown under its own words, whatever they are."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from heatinv.io.output.record import plain
from heatinv.report.words import number, short

type Rows = list[tuple[str, str]]  # a label and a value each

# A plugin may record anything, so these keep the table readable. All of it is in result.json.
_MOST_ROWS = 60
_MOST_ITEMS = 6  # of a list or a mapping
_LONGEST_VALUE = 200  # characters


class ChoiceRows(NamedTuple):
    main: Rows  # single values
    details: Rows  # lists and mappings


def choice_rows(choices: Mapping[str, Any], experiments: Collection[str] = ()) -> ChoiceRows:
    """The rows for a result's `choices`. `experiments` holds the labels of a joint fit's experiments."""
    groups = plain(choices)
    basis_sizes = groups.pop("basis_size", {})
    main: Rows = []
    details: Rows = []
    for role, own in groups.items():
        for label, value in _labelled(role, own, experiments):
            rows = details if isinstance(value, list | dict) else main
            rows.append((label, short(_in_words(value), _LONGEST_VALUE)))
    for name, sizes in basis_sizes.items():
        if sizes:
            counts = " × ".join(f"{size:,} in {argument}" for argument, size in sizes.items())
            main.append((f"Functions that make up {name}", counts))
    return ChoiceRows(_capped(main), _capped(details))


def _labelled(role: str, choices: Mapping[str, Any], experiments: Collection[str]) -> Iterator[tuple[str, Any]]:
    for key, value in choices.items():
        if key in experiments and isinstance(value, dict):
            # Each experiment has a model of its own.
            yield from _labelled(f"{role}, in {key}", value, ())
        else:
            yield f"{role[:1].upper()}{role[1:]}: {key.replace('_', ' ')}", value


def _capped(rows: Rows) -> Rows:
    if len(rows) <= _MOST_ROWS:
        return rows
    return [*rows[:_MOST_ROWS], ("…", "the rest is in result.json")]


def _in_words(item: Any) -> str:
    match item:
        case None:
            return "–"
        case bool():
            return "yes" if item else "no"
        case int():
            return f"{item:,}"
        case float():
            return number(item, 4)
        case dict():
            shown = [f"{key}: {_nested(value)}" for key, value in islice(item.items(), _MOST_ITEMS)]
            return _listed(shown, len(item))
        case list():
            numbers = [value for value in item if isinstance(value, int | float)]
            if len(item) > _MOST_ITEMS and len(numbers) > len(item) / 2:
                return f"{len(item):,} values from {number(min(numbers))} to {number(max(numbers))}"
            return _listed([_nested(value) for value in item[:_MOST_ITEMS]], len(item))
    return str(item)


def _listed(shown: list[str], total: int) -> str:
    if total > len(shown):
        shown = [*shown, f"… ({total:,} in all)"]
    return ", ".join(shown) or "none"


def _nested(item: Any) -> str:
    if isinstance(item, dict | list) and item:
        return f"({_in_words(item)})"
    return _in_words(item)
