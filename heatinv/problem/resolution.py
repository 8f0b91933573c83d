"""From the values of a problem, in the forms in which they were given, to its quantities."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.definitions import Definitions, expanded, kinds_of_unknowns, operand_word, with_names_written_out
from heatinv.problem.expression import parse
from heatinv.problem.kinds import ANY_VALUE, ParameterName
from heatinv.problem.quantity import KINDS, Quantity, kind_in
from heatinv.problem.record import FrozenDict
from heatinv.problem.values import Column, Table, Uncertain, Unknown


class Quantities(FrozenDict[Key, Quantity]):
    """A problem's quantities by key. Some keys can be looked up although they are not listed:

    that of a list, such as an orthotropic conductivity, gives its first entry, and ("define", NAME) a known definition.
    """

    defined: Mapping[Key, Quantity] = {}

    def __missing__(self, key: Key) -> Quantity:
        if (*key, 0) in self:
            return self[*key, 0]
        return self.defined[key]


def unknowns_in(key: Key, value: Any, definitions: Definitions) -> Iterator[tuple[Key, Unknown]]:
    """Those that stand at a key, or in its formula, each with the key at which it is stated."""
    stated = {key: value}
    if isinstance(value, str):
        stated = {("define", name): definitions[name] for name in _names_left(value, definitions, key)}
    for own_key, own in stated.items():
        if isinstance(own, Unknown):
            yield own_key, with_names_written_out(own, definitions, own_key)


def _names_left(text: str, definitions: Definitions, key: Key) -> list[str]:
    """The names of tables, columns, uncertain values and unknowns that an expression comes down to."""
    whole = expanded(text, definitions, key)
    return [name for name in definitions if name in parse(whole).names] if isinstance(whole, str) else []


class Resolver:
    """`column` gives the data's times and one of its columns, from its name and the key that asks for it."""

    def __init__(
        self,
        definitions: Definitions,
        unknowns: Mapping[str, Unknown],
        column: Callable[[str, Key], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self._definitions = definitions
        self._unknowns = unknowns
        self._column = column

    def quantities(self, values: Mapping[Key, Any]) -> Quantities:
        """Each unknown within a formula is listed too, after all the others, since it stands at the formula's place."""
        listed = {key: self.quantity(key, value) for key, value in values.items()}
        operands = [operand for quantity in listed.values() for operand in quantity.operands.values()]
        found = Quantities(listed | {operand.key: operand for operand in operands if operand.unknown})
        found.defined = {
            ("define", name): self.quantity(("define", ParameterName.of(name, ANY_VALUE)), value)
            for name, value in self._definitions.items()
            if not any(unknowns_in(("define", name), value, self._definitions))
        }
        return found

    def quantity(self, key: Key, value: Any) -> Quantity:
        if isinstance(value, Uncertain):
            value = value.value
            if isinstance(value, str) and self._holds(value, key, (Uncertain, Unknown)):
                raise InputError("has a deviation, so it may use no name that is uncertain or unknown", key)
        if isinstance(value, Unknown):
            return Quantity(key, self._unknowns[value.name])
        if isinstance(value, Column):
            times, column = self._column(value.name, key)
            rows = np.column_stack([times, column])[np.isfinite(column)]
            return Quantity(key, Table(rows, of=("t",)), value.name)
        if isinstance(value, str):
            return self._formula(key, expanded(value, self._definitions, key))
        return Quantity(key, value)

    def _holds(self, text: str, key: Key, forms: type | tuple[type, ...]) -> bool:
        return any(isinstance(self._definitions[name], forms) for name in _names_left(text, self._definitions, key))

    def _formula(self, key: Key, text: float | str) -> Quantity:
        if isinstance(text, float) or not parse(text).names:
            return Quantity(key, text)
        values = {name: self._definitions[name] for name in _names_left(text, self._definitions, key)}
        root = parse(text).root
        if isinstance(root, str):
            # A name alone stands for its value, which is then of this key's kind.
            return self.quantity(key, values[root])
        unknowns = {name: self._unknowns[value.name] for name, value in values.items() if isinstance(value, Unknown)}
        kinds = kinds_of_unknowns(text, unknowns, KINDS[kind_in(key)], key)
        operands = {
            name: self.quantity((*key, operand_word(name, kinds.get(name, ANY_VALUE))), value)
            for name, value in values.items()
        }
        return Quantity(key, text, operands=FrozenDict(operands))
