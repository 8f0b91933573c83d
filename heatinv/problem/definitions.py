"""The names that [define] gives to values, and their use in expressions."""

import keyword
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from heatinv.errors import InputError, Key, suggest
from heatinv.problem.expression import ARGUMENTS, FUNCTIONS, is_affine, names_in_switches, parse
from heatinv.problem.kinds import Kind, ParameterName
from heatinv.problem.parts.terms import STARTS
from heatinv.problem.values import Unknown

type Definitions = Mapping[str, Any]

# The last word of the key of a name within a formula begins with this, so that it is never a kind's own word.
_PREFIX = "define."
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_RESERVED = (*ARGUMENTS, "pi", *FUNCTIONS, *STARTS)
_LONGEST_CHAIN = 100  # of names that are defined by each other; expanding them recurses


def check_definitions(definitions: Definitions) -> None:
    for name, value in definitions.items():
        key = ("define", name)
        # Python's parser replaces some letters, such as the micro sign, by others.
        if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
            raise InputError("should be a name of plain letters, digits and _, with no digit first", key)
        if name in _RESERVED or keyword.iskeyword(name):
            raise InputError("has a meaning in expressions already; choose another name", key)
        if isinstance(value, str):
            expanded(value, definitions, key, (name,))


def expanded(text: str, definitions: Definitions, key: Key, trail: tuple[str, ...] = ()) -> float | str:
    """An expression with the names of numbers and expressions written out. Other names stay.

    `trail` holds the names whose definitions led here.
    """
    names = parse(text).names
    if not names:
        return text

    def written_out(match: re.Match[str]) -> str:
        name = match.group()
        if name not in names:
            return name
        if name not in definitions:
            known = [*definitions, *ARGUMENTS, "pi"]
            raise InputError(f"'{name}' has no meaning unless [define] gives it one. {suggest(name, known)}", key)
        if name in trail or len(trail) > _LONGEST_CHAIN:
            cycle = " → ".join([*trail, name])
            raise InputError(f"the names define each other, {cycle:.200}; give one of them a value", key)
        value = definitions[name]
        if isinstance(value, str):
            return f"({expanded(value, definitions, ('define', name), (*trail, name))})"
        return f"({value!r})" if isinstance(value, float) else name

    whole = _WORD.sub(written_out, unicodedata.normalize("NFKC", text))
    try:
        root = parse(whole).root
    except InputError as error:
        raise InputError(error.message, key) from None
    return root if isinstance(root, float) else whole


def with_names_written_out(unknown: Unknown, definitions: Definitions, key: Key) -> Unknown:
    """An unknown whose `guess` and `nominal` hold no names."""
    for option in ("guess", "nominal"):
        text = getattr(unknown, option)
        if not isinstance(text, str) or not parse(text).names:
            continue
        value = expanded(text, definitions, (*key, option))
        if isinstance(value, str) and parse(value).names:
            raise InputError("may use only the names of numbers and expressions", (*key, option))
        try:
            unknown = replace(unknown, **{option: value})  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(error.message, key + error.key) from None
    return unknown


def defined_name(key: Key) -> str | None:
    """The name in [define], if this is the key of a name within a formula."""
    word = key[-1]
    return word.removeprefix(_PREFIX) if isinstance(word, str) and word.startswith(_PREFIX) else None


def operand_word(name: str, kind: Kind) -> ParameterName:
    """The last word of the key of a name within a formula."""
    return ParameterName.of(_PREFIX + name, kind)


def kinds_of_unknowns(text: str, unknowns: Mapping[str, Unknown], host: Kind, key: Key) -> dict[str, Kind]:
    """What sort of quantity each unknown in a formula is, by its name there. `host` is the formula's own Kind."""
    root = parse(text).root
    switching = sorted(names_in_switches(root) & unknowns.keys())
    if switching:
        raise InputError(
            f"the unknown '{switching[0]}' moves a switch, and a fit needs a slope to follow. "
            f"Smooth the switch, as in (1 + tanh(({switching[0]} - t)/0.1))/2",
            key,
        )
    # The readings are linear in these. If a formula is not linear in all, it may be in those that have no size yet.
    linear = set(unknowns)
    if not is_affine(root, linear):
        linear = {name for name, unknown in unknowns.items() if unknown.of or not unknown.guess}
    if not host.is_load or not is_affine(root, linear):
        linear = set()
    is_multiple = len(unknowns) == 1 and is_affine(root, set(unknowns), through_zero=True)
    kinds = {}
    for name, unknown in unknowns.items():
        is_negative = isinstance(unknown.guess, float) and unknown.guess < 0
        sign = host.sign if is_multiple and not is_negative else "any"
        is_load = name in linear
        kinds[name] = Kind("", is_load, sign, feature="formulas of unknowns", needs_guess=not is_load and sign == "any")
    return kinds
